"""Find the components of whitened trials: how many, how smooth, and the CP fit."""

from typing import NamedTuple

import numpy as np

from ..core.model import Array, Model
from ..core.objective.laplacians import DenseLaplacian, ModeGraphs
from ..core.objective.penalties import Penalty
from ..core.solve.loop import Fit, Problem, run
from ..core.store.dask_arrays import open_store
from .noise import Noise, from_cosines

#: The rank that Maki et al. (2018) fit.
MOST_COMPONENTS = 20
#: For the CP fit of a few slices, whose sweeps cost little.
MAX_ITER, TOL = 1000, 1e-5
# An average of noise alone exceeds all of these contrasts one time in 20.
_CONTRASTS = 19
# The smoothnesses that are tried, in steps of half a decade.
_STRENGTHS = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)


class Hyperparameters(NamedTuple):
    """What the user fixed; a rank or smoothness of None is left to the data.

    The dicts have an entry for each of "channel" and "time" that has a graph.
    """

    rank: int | None
    ridge: float
    laplacians: dict[str, Array]
    smoothness: dict[str, float | None]


class Components(NamedTuple):
    """Maps (rank, channels) and waves (rank, times), of unit norm once whitened.

    ``detected`` is the number of patterns in the average that stand out from noise.
    """

    maps: Array
    waves: Array
    detected: int
    smoothness: dict[str, float]
    fit: Fit


def find_components(
    white: Array,
    known: Array,
    varying: Array,
    noise: Noise,
    hyper: Hyperparameters,
    seed: int,
) -> Components:
    """Fit CP to the part of the trials that some regressors (trials, n) explain.

    Leaving out the rest of the trial mode keeps the fit from spending components on the
    background. ``known`` holds the average and any contrast of labels. ``varying`` was
    estimated from these trials, so it has no say in the rank.
    """
    basis = np.linalg.qr(np.hstack([known, varying]))[0]
    draws = np.random.default_rng(seed).standard_normal((_CONTRASTS, len(white)))
    draws -= draws @ basis @ basis.T
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    slices, null = np.tensordot(basis.T, white, 1), np.tensordot(draws, white, 1)
    power = np.mean(null**2, axis=(0, 1))
    gains = _band_gains(slices, power, noise)
    # Gains favour the chance peaks of what they were fitted to, so each contrast is
    # also given gains of its own.
    own = np.array([part * _band_gains(part[None], power, noise) for part in null])
    slices, null = slices * gains, null * gains
    patterns = _patterns(slices[: known.shape[1]])
    sizes = patterns.weights
    threshold = max(_largest(null), _largest(own), 1e-6 * sizes[0])
    detected = min(int(np.sum(sizes > threshold)), MOST_COMPONENTS)
    rank = hyper.rank or max(detected, 1)

    graphs, smoothness = {}, {}
    _, maps, waves = (factor[:rank] for factor in patterns.factors)
    for mode, matrix in hyper.laplacians.items():
        if mode == "channel":
            own, errors, colourer = maps, waves @ null.mT, noise.colourer
        else:
            own, errors = waves, maps @ null
            colourer = from_cosines(np.diag(noise.spectrum)).T
        # The roughness that counts is that of the profile before whitening.
        laplacian = DenseLaplacian(colourer.T @ matrix @ colourer)
        graphs[mode] = ModeGraphs([laplacian] * rank)
        strength = hyper.smoothness[mode]
        if strength is None:
            strength = _least_risk(
                sizes[:rank, None] * own, errors, laplacian, colourer
            )
        smoothness[mode] = strength
    modes = ("epoch", "channel", "time")
    penalty = Penalty(
        (False,) * 3,
        hyper.ridge,
        tuple(graphs.get(mode) for mode in modes),
        tuple(smoothness.get(mode, 0.0) for mode in modes),
        (0,) * 3,
    )
    norm = np.linalg.norm(slices) or 1.0
    problem = Problem(
        open_store(slices / norm, None), penalty, max_iter=MAX_ITER, tol=TOL
    )
    fit = run(problem, _start(patterns, len(slices), rank, float(norm)))
    _, maps, waves = fit.model.factors
    waves = from_cosines(waves * noise.spectrum)
    return Components(maps @ noise.colourer.T, waves, detected, smoothness, fit)


def _band_gains(slices: Array, power: Array, noise: Noise) -> Array:
    """Return the factor on each cosine that takes the noise's power out of its band."""
    gains = np.empty(len(power))
    for band in noise.bands:
        seen = np.mean(slices[..., band] ** 2) or 1.0
        gains[band] = np.sqrt(max(1 - power[band].mean() / seen, 1e-4))
    return gains


def _largest(stack: Array) -> float:
    """Return the largest singular value in a stack of matrices."""
    wide = stack if stack.shape[1] <= stack.shape[2] else stack.mT
    return float(np.sqrt(np.linalg.eigvalsh(wide @ wide.mT).max()))


def _least_risk(
    maps: Array, errors: Array, laplacian: DenseLaplacian, colourer: Array
) -> float:
    """Return the smoothness of least error on the sensors, by Stein's estimate."""

    def risk(strength: float) -> float:
        lost = (laplacian.solve(maps, 1.0, strength) - maps) @ colourer.T
        passed = laplacian.solve(errors, 1.0, strength) @ colourer.T
        return np.sum(lost**2) + 2 * np.vdot(passed, errors @ colourer.T) / len(errors)

    risks = np.array([risk(strength) for strength in _STRENGTHS])
    return _STRENGTHS[int(np.argmax(risks <= risks.min() * (1 + 1e-9)))]


def _patterns(slices: Array) -> Model:
    """Return the singular vectors of the first slices as components, largest first."""
    left, sizes, right = np.linalg.svd(slices, full_matrices=False)
    signs = np.where(np.sum(right**3, axis=2, keepdims=True) < 0, -1, 1)
    places = np.repeat(np.eye(len(slices)), sizes.shape[1], axis=0)
    factors = [places, np.vstack(signs * left.mT), np.vstack(signs * right)]
    return Model(sizes.ravel(), factors).take(np.argsort(-sizes.ravel(), kind="stable"))


def _start(patterns: Model, n_slices: int, rank: int, norm: float) -> Model:
    """Start from the largest patterns, then from mixtures of them if they run out."""
    sizes = patterns.weights / norm
    count = min(rank, max(int(np.sum(sizes > 1e-8 * sizes[0])), 1))
    rng = np.random.default_rng(0)
    factors = [
        np.vstack([rows, rng.standard_normal((rank - count, count)) @ rows])
        for rows in patterns.take(range(count)).factors
    ]
    factors[0] = np.pad(factors[0], ((0, 0), (0, n_slices - factors[0].shape[1])))
    return Model.from_factors(factors, np.pad(sizes[:count], (0, rank - count), "edge"))
