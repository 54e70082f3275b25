"""The tensors on which speed is measured: the papers' shapes, from real data."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from recordings import eegbci_raw, motor_epochs, motor_group

import mne_tensor as mt
from mne_tensor.simulation import simulate_networks


class Workload(NamedTuple):
    """A tensor of norm 1, and the model to fit."""

    data: np.ndarray
    rank: int
    nonneg: bool


def _group(folder):
    return mt.as_tensor(motor_group(folder)[1]).data, 20, True


def _erp(folder):
    raw = eegbci_raw(folder, 1).resample(200).pick(np.linspace(0, 63, 25).astype(int))
    epochs = mne.make_fixed_length_epochs(raw, 0.85, preload=True)
    return epochs.get_data()[:200], 20, False


def _networks(folder):
    return simulate_networks(10, rng=0)[0].data.transpose(0, 2, 1), 10, True


def _windows(folder):
    # The recordings have 64 channels, so two subjects are laid side by side.
    halves = []
    for subject in (1, 2):
        epochs = mne.make_fixed_length_epochs(eegbci_raw(folder, subject), 1.5)
        spectra = mt.windowed_spectrum(
            epochs.load_data()[:50], fmin=2, output="amplitude"
        )
        halves.append(spectra.data / spectra.data.std())
    return np.concatenate(halves, axis=1), 6, False


def _trials(folder):
    freqs = np.linspace(6, 40, 40)
    parts = []
    for subject in range(1, 6):
        epochs = motor_epochs(folder, subject)[:40]
        part = mt.tfr_tensor(
            epochs, freqs, n_cycles=freqs / 2, decim=6, output="amplitude"
        )
        parts.append(part.data[..., 4:104] / part.data.std())
    return np.concatenate(parts), 10, True


BUILDERS = {
    "group": _group,
    "erp": _erp,
    "networks": _networks,
    "windows": _windows,
    "trials": _trials,
}


def workload(name: str, folder: Path, cache: Path | None = None) -> Workload:
    """Build a workload from the recordings, or read it from the folder ``cache``."""
    if cache and (cache / f"{name}.npz").exists():
        with np.load(cache / f"{name}.npz") as saved:
            return Workload(saved["data"], int(saved["rank"]), bool(saved["nonneg"]))
    data, rank, nonneg = BUILDERS[name](folder)
    data = np.ascontiguousarray(data)
    work = Workload(data / np.linalg.norm(data), rank, nonneg)
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(cache / f"{name}.npz", **work._asdict())
    return work


def random_start(work: Workload, seed: int) -> list[np.ndarray]:
    """Return factors (size, rank) whose model has about the data's norm."""
    rng = np.random.default_rng(seed)
    draw = rng.random if work.nonneg else rng.standard_normal
    factors = [draw((size, work.rank)) for size in work.data.shape]
    norm = np.sqrt(np.prod([f.T @ f for f in factors], axis=0).sum())
    return [f / norm ** (1 / len(factors)) for f in factors]
