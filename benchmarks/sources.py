"""Source estimates: whether the graph helps, and what 20,484 vertices cost."""

import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import recordings
from scipy.spatial import ConvexHull
from timing import timed, traced

import mne_tensor as mt

WAVES = np.exp(-0.5 * ((np.arange(100)[:, None] - [30, 55, 75]) / 8) ** 2)


def patches(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return three Gaussian patches with an SD of 15 mm."""
    centres = points[rng.choice(len(points), 3, replace=False)]
    return np.exp(-0.5 * np.sum((points[:, None] - centres) ** 2, axis=2) / 0.015**2)


def errors(group: list, truth: np.ndarray, graph) -> list[float]:
    """Return 1 - congruence of the maps, without a graph and at two strengths."""
    options = [{}, *({"graph": graph, "smoothness": s} for s in (1, 10))]
    fits = [mt.decompose(group, 3, **own) for own in options]
    return [1 - mt.congruence([dec.factors["source"]], [truth]) for dec in fits]


def volume(folder: Path) -> None:
    """Plant patches in the sample subject, through its forward and inverse."""
    forward = mne.read_forward_solution(
        folder / "source" / "sample-vol15-meg-eeg-fwd.fif"
    )
    inverse = mne.minimum_norm.read_inverse_operator(
        folder / "source" / "sample-vol15-meg-inv.fif"
    )
    cov = mne.read_cov(folder / "source" / "sample_audvis-cov.fif")
    evoked = mne.read_evokeds(folder / "source" / "sample-ave.fif", 0).pick(
        "meg", exclude="bads"
    )
    rows = [forward["sol"]["row_names"].index(name) for name in evoked.ch_names]
    leads = forward["sol"]["data"][rows].reshape(len(rows), -1, 3)
    src, rng, found = inverse["src"], np.random.default_rng(0), []
    for _ in range(6):
        truth = patches(forward["source_rr"], rng)
        fields = np.einsum("csd,sk,dk->ck", leads, truth, rng.normal(size=(3, 3)))
        fields *= 2e-12 / np.abs(fields).max(axis=0)
        group = []
        for loadings in rng.uniform(0.3, 1.7, (10, 3)):
            noise = mne.EvokedArray(np.zeros((len(rows), 100)), evoked.info)
            mne.simulation.add_noise(noise, cov, random_state=int(rng.integers(2**31)))
            own = mne.EvokedArray(
                fields * loadings @ WAVES.T + noise.data / 10, evoked.info
            )
            group.append(mne.minimum_norm.apply_inverse(own, inverse, method="sLORETA"))
        found.append(errors(group, truth, src))
    print("Through the inverse:", np.mean(found, axis=0).round(3))


def surface(folder: Path) -> None:
    """Plant patches on two spheres of fsaverage's size, in independent noise."""
    rng, steps = np.random.default_rng(0), np.arange(10242) + 0.5
    height, turn = 1 - 2 * steps / 10242, np.pi * (1 + 5**0.5) * steps
    ring = np.sqrt(1 - height**2)
    ball = 0.08 * np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    faces = ConvexHull(ball).simplices
    graph = mne.spatial_tris_adjacency(np.vstack([faces, faces + 10242]))
    truth = patches(np.vstack([ball, ball + [0.3, 0, 0]]), rng)
    group = [
        mne.SourceEstimate(
            truth * loadings @ WAVES.T + rng.normal(size=(20484, 100)),
            [np.arange(10242)] * 2,
            0,
            0.01,
        )
        for loadings in rng.uniform(0.3, 1.7, (10, 3))
    ]
    fit = partial(mt.decompose, group, 3, graph=graph)
    print(f"10 x 20484 x 100: {timed(fit)[0]:.1f} s, {traced(fit)[0] / 1e6:.0f} MB")
    print("Independent noise:", np.round(errors(group, truth, graph), 3))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recordings.run_parts(__doc__, {"volume": volume, "surface": surface})
