"""Is there anything to decompose? The data against surrogates without structure.

The time courses (or spectra) are reduced to their leading directions. The data's *slice*
along each holds a map for each trial. Two kinds of surrogate shuffle the slices. One
destroys every map. The other keeps the covariance of the channels, and destroys only what
ties a map to a time course: volume conduction gives noise maps too, but the same ones at
every time and frequency, and with no sign that the trials share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.model import TINY, Array, Model
from ..core.objective.losses import Loss
from ..core.solve.problem import Problem
from ..core.store.arrays import Store
from ..tensors.adapters.spaces import PLACES

# Leading time courses that are kept; a strong component lies within them.
_DIRECTIONS = 8
# Random time courses from which the channels' covariance is estimated.
_SKETCH = 64
# In a large tensor fewer of them give enough maps, in about this many values.
_SKETCH_VALUES = 2**20
# So many trials show any structure worth fitting; shuffling more would only take time.
_MOST_TRIALS = 500
# Two rounds find the directions well enough, as the tests hold for any.
_POWER_ITERATIONS = 2
# Noise beats this many surrogates in 1 of 40 sets.
_SURROGATES = 39
# Correlated noise has three statistics to pass by, so each gets three times as many.
_CORRELATED_SURROGATES = 119
# Data this far above the first few surrogates need no more of them.
_FEW, _FAR = 3, 2.0
# A direction below this share of the largest is rounding, in float32 too.
_ROUNDING = 1e-6
# Whitening keeps one dimension for so many maps; with fewer, all would be orthogonal.
_MAPS_PER_DIMENSION = 4
# Scalp maps differ within their leading dimensions; more would only add noise and time.
_MOST_DIMENSIONS = 32
# With fewer trials or subjects, not even a clear component beats its shuffles.
_FEWEST_TRIALS = 8
# Power changes slowly, so it takes about this many samples to add an independent one.
_TIMES_PER_TRIAL = 32


def surrogate_ratios(
    problem: Problem, modes: tuple[str, ...], filler: Model, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the data's structure over the most in any surrogate, for each kind.

    ``filler`` stands in for masked values. A matrix has no surrogates, and gives NaN; so
    does a loss that ignores scale, as a few large values would decide here.
    """
    if len(modes) < 3 or problem.loss.degree == 0:
        return np.nan, np.nan
    split = len(modes) - 1
    if split > 2 and set(modes[-2:]) == {"freq", "time"}:
        split -= 1
    tensor = _Reader(
        replace(problem.store, split=split), filler, problem.loss.for_starts
    )
    independent = _against_independent_noise(tensor, rng)
    if modes == ("channel", "freq", "time"):
        return independent, _against_shuffled_courses(
            _maps_by_frequency(tensor, rng), rng
        )
    if modes[0] in ("channel", *PLACES):
        return independent, np.nan
    channels = next(
        (m for m in range(split) if modes[m] in ("channel", *PLACES)), split - 1
    )
    is_power = "freq" in modes or all(problem.penalty.nonneg)
    return independent, _against_correlated_noise(tensor, channels, is_power, rng)


@dataclass(frozen=True)
class _Reader:
    """The data as a matrix, with the time courses as its rows."""

    store: Store
    filler: Model
    loss: Loss

    def random_courses(self, most: int, rng: np.random.Generator) -> Array:
        shape = self.store.group_shape(1)
        return rng.standard_normal((min(most, math.prod(shape)), *shape))

    def slices(self, courses: Array) -> Array:
        """Return the data along each course: (courses, *the other modes)."""
        return self.store.product(0, courses, self.filler, self.loss)

    def courses(self, slices: Array) -> Array:
        """Return orthonormal courses that span the data along each slice."""
        courses = self.store.product(1, slices, self.filler, self.loss)
        flat = np.linalg.svd(_rows(courses), full_matrices=False)[2]
        return flat.reshape(-1, *courses.shape[1:])


def _against_independent_noise(tensor: _Reader, rng: np.random.Generator) -> float:
    """Deal the time courses out anew among all trials and channels.

    That keeps their mean, their colour and their baseline.
    """
    slices = _centred(tensor.slices(tensor.random_courses(_DIRECTIONS, rng)))
    for _ in range(_POWER_ITERATIONS):
        slices = _centred(tensor.slices(tensor.courses(slices)))
    rows, width = _rows(slices), slices.shape[-1]
    sizes = np.linalg.norm(rows, axis=1)
    if not sizes.any():
        return np.nan
    alive = sizes > _ROUNDING * sizes.max()
    rows = rows[alive] / sizes[alive, None]

    def strongest(rows: Array) -> float:
        return _strongest(rows.reshape(len(rows), -1, width))

    return _ratio(
        strongest(rows), lambda: strongest(rng.permutation(rows, axis=1)), _SURROGATES
    )


def _against_correlated_noise(
    tensor: _Reader, channels: int, is_power: bool, rng: np.random.Generator
) -> float:
    """Look for maps that differ between the time courses, or for a mean over the trials."""
    shape = list(tensor.store.group_shape(0))
    shape.append(shape.pop(channels))

    def maps_along(courses: Array) -> Array:
        slices = np.moveaxis(tensor.slices(courses), 1 + channels, -1)
        return slices.reshape(len(slices), -1, shape[-1])

    count = min(max(_SKETCH_VALUES // math.prod(shape), _DIRECTIONS), _SKETCH)
    sketch = maps_along(tensor.random_courses(count, rng))
    seen = np.count_nonzero(sketch, axis=(0, 2)) > 0
    if seen.sum() < _FEWEST_TRIALS:
        return np.nan

    def varying(maps: Array) -> Array:
        return (
            maps - maps[:, seen].mean(axis=1, keepdims=True) * seen[:, None] * is_power
        )

    # The leading courses are those of the whitened data. Otherwise each would be chosen
    # for the chance values of one strong pattern, and so be tied to it even in noise.
    maps, whitener = sketch, _whitener(varying(sketch))
    for _ in range(_POWER_ITERATIONS):
        weighted = _decorrelated(varying(maps) @ whitener) @ whitener.T
        if not len(weighted):
            return np.nan
        slices = np.moveaxis(weighted.reshape(-1, *shape), -1, 1 + channels)
        maps = maps_along(tensor.courses(slices))
    tested = np.flatnonzero(seen)[:: math.ceil(seen.sum() / _MOST_TRIALS)]
    maps, sketch = maps[:, tested] @ whitener, sketch[:, tested] @ whitener
    if is_power:
        maps, trials = (
            _contrasts(maps),
            _rows(_without_background(sketch).swapaxes(0, 1)),
        )
    else:
        # Each trial counts alike, so that an artefact cannot hide an evoked response.
        trials = _unit(_rows(sketch.swapaxes(0, 1)))
    by_course = _against_shuffled_courses(maps, rng)
    return float(np.maximum(by_course, _against_flipped_signs(trials, rng)))


def _maps_by_frequency(tensor: _Reader, rng: np.random.Generator) -> Array:
    """Return whitened maps of one recording's power, whose windows act as trials."""
    n_times = tensor.store.shape[-1]
    courses = np.zeros((np.clip(n_times // _TIMES_PER_TRIAL, 1, _SKETCH), n_times))
    for course, window in zip(courses, np.array_split(range(n_times), len(courses))):
        weights = rng.standard_normal(len(window))
        course[window] = weights - weights.mean()
    maps = tensor.slices(courses).transpose(2, 0, 1)
    return maps @ _whitener(maps)


def _against_shuffled_courses(maps: Array, rng: np.random.Generator) -> float:
    """Deal each trial's maps (courses, trials, dimensions) out anew among the courses."""
    maps = _decorrelated(maps)
    if min(maps.shape) < 2 or maps.shape[1] < _FEWEST_TRIALS - 1:
        return np.nan
    maps = maps @ _whitener(maps)
    courses, trials = np.indices(maps.shape[:2])

    def ratio(statistic: Callable[[Array], float], maps: Array) -> float:
        def shuffled() -> float:
            return statistic(maps[rng.permuted(courses, axis=0), trials])

        return _ratio(statistic(maps), shuffled, _CORRELATED_SURROGATES)

    # The first finds one clear component. The second finds many faint ones, and looks
    # only at the maps' directions, so that a few artefacts cannot decide.
    return max(ratio(_strongest, maps), ratio(_spread, _unit(maps)))


def _against_flipped_signs(trials: Array, rng: np.random.Generator) -> float:
    """Flip some of the trials (trials, values), which destroys their mean."""

    def flipped() -> float:
        signs = rng.choice([-1.0, 1.0], len(trials))
        return float(np.linalg.norm(signs @ trials)) if np.ptp(signs) else 0.0

    return _ratio(
        float(np.linalg.norm(trials.sum(axis=0))), flipped, _CORRELATED_SURROGATES
    )


def _contrasts(maps: Array) -> Array:
    """Return Helmert's contrasts of the trials: without their mean, yet uncorrelated."""
    counts = np.arange(1.0, maps.shape[1])[:, None]
    earlier = maps.cumsum(axis=1)[:, :-1] / counts
    return (maps[:, 1:] - earlier) * np.sqrt(counts / (counts + 1))


def _without_background(maps: Array) -> Array:
    """Remove one spectrum times, or plus, a level per channel: the mean power of noise."""
    left, sizes, right = np.linalg.svd(maps.mean(axis=1), full_matrices=False)
    # A product has the rank 1 and a sum, as of logarithms, the rank 2.
    return maps - ((left[:, :2] * sizes[:2]) @ right[:2])[:, None]


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def _strongest(slices: Array) -> float:
    """Return the largest share of a slice that one outer product explains."""
    wide = slices if slices.shape[1] <= slices.shape[2] else slices.mT
    values = np.linalg.eigvalsh(wide @ wide.mT)
    return float(np.max(values[:, -1] / (values.sum(axis=1) + TINY)))


def _spread(maps: Array) -> float:
    """Return how much the courses differ in the covariance of their maps."""
    return float(np.var(maps.mT @ maps, axis=0).sum())


def _ratio(real: float, surrogate: Callable[[], float], most: int) -> float:
    """Return a statistic over its largest value in up to ``most`` surrogates."""
    chance = TINY
    for count in range(1, most + 1):
        chance = max(chance, surrogate())
        if count == _FEW and real > _FAR * chance:
            break
    return real / chance


def _whitener(maps: Array) -> Array:
    """Return the matrix (channels, dimensions) that gives the leading patterns one variance."""
    rows = maps.reshape(-1, maps.shape[-1])
    rows = rows[:: math.ceil(len(rows) / (_DIRECTIONS * _MOST_TRIALS))]
    _, sizes, patterns = np.linalg.svd(rows, full_matrices=False)
    most = min(len(rows) // _MAPS_PER_DIMENSION, _MOST_DIMENSIONS)
    count = min(np.sum(sizes > _ROUNDING * sizes[0]), most)
    return patterns[:count].T / sizes[:count]


def _decorrelated(slices: Array) -> Array:
    """Return the leading orthonormal mixtures of some slices."""
    _, sizes, rows = np.linalg.svd(_rows(slices), full_matrices=False)
    rows = rows[sizes > _ROUNDING * sizes.max(initial=0)][:_DIRECTIONS]
    return rows.reshape(len(rows), *slices.shape[1:])


def _centred(slices: Array) -> Array:
    return slices - slices.mean(axis=tuple(range(1, slices.ndim)), keepdims=True)


def _rows(slices: Array) -> Array:
    return slices.reshape(len(slices), math.prod(slices.shape[1:]))
