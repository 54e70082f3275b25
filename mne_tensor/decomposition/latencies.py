"""Shifted CP (Morup et al., 2008): a latency for each component in each first entry.

The shifts spoil the Gram matrices of the first and the last mode, so those two have
their own update: expectation maximisation, one component at a time. The modes between
them are blocks of the usual kind.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ..core.delays import aligned, shifted
from ..core.memory import require_memory
from ..core.model import TINY, Array, Model, contract, hadamard, khatri_rao, rebuild
from ..core.solve.loop import Fit, Latencies, Problem, Tick
from ..core.solve.updates import Alternating
from ..core.store.arrays import Store

# Added to the noise spectrum as a share of its mean, for what a filter has removed.
_FLOOR = 0.02
# Sweeps that each start gets before the best goes on alone.
_TRIAL_SWEEPS = 15
# The objective is an estimate, which wavers: it is not followed further than this, nor
# judged relative to a value below _LEAST_OBJECTIVE.
_MOST_SWEEPS, _LEAST_TOL, _LEAST_OBJECTIVE = 200, 1e-5, 1e-2
# Passes over the components, in which those that overlap share out a trial.
_SETTLING = 12
# The loadings' prior variance, as a share of their square: added at the start, and the
# least later. A prior of no width would never let them differ.
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 1e-3
# The SD of the smoothing of a noise spectrum and of a signal-to-noise ratio, in cosines.
_NOISE_SMOOTHING, _RATIO_SMOOTHING = 1.0, 2.0
# A cosine's gain rises from a ratio of 2 to reach 1 at a ratio of 12, and is never zero.
_NOISE_RATIO, _GAIN_SLOPE, _LEAST_GAIN = 2.0, 1.2, 0.02
# The SDs that a prior of the shifts may have, in largest shifts: from sharp to flat.
_PRIOR_WIDTHS = np.geomspace(0.05, 3, 80)
# No shift is ruled out, as the prior's logarithm is taken.
_LEAST_CHANCE = 1e-12
# Varimax of a few waves has settled long before.
_VARIMAX_STEPS = 50


def rebuild_shifted(
    weights: Array, rows: list[Array], shifts: Array | None, out: Array | None = None
) -> Array:
    """Return the full tensor, each component delayed by its shifts (rank, entries)."""
    if shifts is None or not len(weights):
        return rebuild(weights, rows, out)
    courses = (weights[:, None] * rows[0])[..., None] * _delayed(rows[-1], shifts)
    shape = [factor.shape[1] for factor in rows]
    flat = None if out is None else out.reshape(shape[0], -1, shape[-1])
    return np.matmul(
        khatri_rao(rows[1:-1]).T, courses.swapaxes(0, 1), out=flat
    ).reshape(shape)


def fit_shifted(
    problem: Problem, plain: Model, tick: Tick | None, fresh: bool = True
) -> Fit:
    """Go on from a plain fit or, if ``fresh`` and better, from the mean's patterns."""
    assert problem.shifts is not None
    data, missing = dense_values(problem.store)
    grid, whiten = problem.shifts
    metric = _spectrum(data - data.mean(axis=0)) if whiten else np.ones(data.shape[-1])
    metric = metric.mean() / metric
    fresh = fresh and not problem.fixed
    starts = [plain, *(_from_the_mean(problem, data, metric, plain) if fresh else ())]
    states = [_State.starting(data, missing, model, grid) for model in starts]

    def sweep(state: _State) -> float:
        if tick is not None:
            tick()
        return state.sweep(problem, metric)

    brief = min(_TRIAL_SWEEPS, problem.max_iter)
    histories = [[sweep(state) for _ in range(brief)] for state in states]
    history, state = min(zip(histories, states), key=lambda pair: pair[0][-1])
    tol, converged = max(problem.tol, _LEAST_TOL), False
    while len(history) < min(problem.max_iter, _MOST_SWEEPS) and not converged:
        history.append(sweep(state))
        converged = np.ptp(history[-3:]) <= tol * max(history[-1], _LEAST_OBJECTIVE)

    rows, values = state.settled(problem.penalty.nonneg[0])
    model = Model.from_factors([rows, *state.middle, state.waves])
    found = Latencies(
        values, grid, state.priors, state.powers, abs(state.means), state.variances
    )
    if problem.fixed:
        for mode in problem.fixed:  # Also in a component that has vanished.
            model.factors[mode] = plain.factors[mode]
    else:
        order = np.argsort(-model.weights, kind="stable")
        found = Latencies(*(x if x is grid else x[order] for x in found))
        model = model.take(order)
    error = float(np.sum(squared_errors(problem.store, model, found.values)))
    return Fit(model, np.array(history) / 2, bool(converged), error, found)


def project_shifted(
    store: Store, model: Model, known: Latencies, nonneg: bool
) -> tuple[Array, Array]:
    """Return the weighted loadings and the shifts of new data, both (rank, entries)."""
    data, missing = dense_values(store)
    means = known.means * np.where(model.factors[0].sum(axis=1) < 0, -1, 1)
    courses = np.zeros((model.rank, len(data), data.shape[-1]))
    state = _State(
        data, missing, model.factors[1:-1], model.factors[-1], courses, known.grid,
        known.priors, known.powers, means, known.variances,
    )  # fmt: skip
    return state.settled(nonneg)


def squared_errors(store: Store, model: Model, shifts: Array) -> Array:
    """Return the squared error of each entry of the first mode."""
    data, missing = dense_values(store)
    data -= rebuild_shifted(model.weights, model.factors, shifts).reshape(data.shape)
    return np.sum(data**2, axis=(1, 2), where=True if missing is None else ~missing)


def dense_values(store: Store) -> tuple[Array, Array | None]:
    """Return the scaled values as (entries, middle modes, times), and what is missing."""
    shape = store.shape
    require_memory(
        32.0 * np.prod(shape, dtype=float),
        f"A fit with max_shift to the shape {shape}",
        "Decimate (decim) or crop the data.",
    )
    data = np.multiply(np.asarray(store.data), store.gain, dtype=float, order="C")
    for axis, gains in store.mode_gains:
        np.moveaxis(data, axis, -1)[:] *= gains
    data = data.reshape(shape[0], -1, shape[-1])
    if store.mask is None:
        return data, None
    missing = ~np.broadcast_to(store.mask, shape).reshape(data.shape)
    data[missing] = 0.0
    return data, missing


@dataclass
class _State:
    """Unit profiles, and each component's expected ``courses`` (rank, entries, times)."""

    data: Array
    missing: Array | None
    middle: list[Array]
    waves: Array
    courses: Array
    grid: Array
    priors: Array
    powers: Array
    means: Array
    variances: Array

    @classmethod
    def starting(
        cls, data: Array, missing: Array | None, model: Model, grid: Array
    ) -> "_State":
        rows, waves = model.weighted(0), model.factors[-1].copy()
        prior = scipy.special.softmax(-2 * (grid / grid[-1]) ** 2)
        return cls(
            data if missing is None else data.copy(), missing, model.factors[1:-1], waves,
            rows[..., None] * waves[:, None], grid, np.tile(prior, (model.rank, 1)),
            np.ones(waves.shape), rows.mean(axis=1),
            rows.var(axis=1) + _FIRST_VARIANCE * np.mean(rows**2, axis=1) + TINY,
        )  # fmt: skip

    def residuals(self) -> Iterator[tuple[int, Array]]:
        """Yield, for each component, the courses that the others leave to it."""
        maps = khatri_rao(self.middle)
        if self.missing is not None:
            np.copyto(
                self.data, maps.T @ self.courses.swapaxes(0, 1), where=self.missing
            )
        sources, gram = (maps @ self.data).swapaxes(0, 1), maps @ maps.T
        for r in range(len(maps)):
            yield (
                r,
                sources[r] - np.tensordot(gram[r], self.courses, 1) + self.courses[r],
            )

    def infer(self, r: int, own: Array) -> tuple[Array, Array, Array, Array]:
        """Return each shift's probability, the loading's moments with it, and the waves."""
        moved = shifted(self.waves[r : r + 1], self.grid)[:, 0]
        filters = _filtered(moved, 1 / self.powers[r])
        precisions = np.vecdot(filters, moved) + 1 / self.variances[r]
        loadings = (own @ filters.T + self.means[r] / self.variances[r]) / precisions
        logs = (loadings**2 * precisions - np.log(precisions)) / 2
        chances = scipy.special.softmax(logs + np.log(self.priors[r]), axis=1)
        self.courses[r] = chances * loadings @ moved
        return (
            chances,
            chances * loadings,
            chances * (loadings**2 + 1 / precisions),
            moved,
        )

    def sweep(self, problem: Problem, metric: Array) -> float:
        """Update everything once; return Stein's estimate of the error."""
        assert problem.shifts is not None
        uncertainty = np.zeros(len(self.waves))
        for r, own in self.residuals():
            rest = own - self.courses[r]
            self.powers[r] = (
                _spectrum(rest) if problem.shifts.whiten else np.mean(rest**2) + TINY
            )
            chances, first, second, moved = self.infer(r, own)
            energies = np.vecdot(_filtered(moved, metric), moved)
            uncertainty[r] = second.sum(axis=0) @ energies
            uncertainty[r] -= np.vdot(
                self.courses[r], _filtered(self.courses[r], metric)
            )

            centre, size = 0.0, 1.0
            if len(self.middle) + 1 not in problem.fixed:
                errors = first.T @ own - second.sum(axis=0)[:, None] * moved
                centre, size = self._update_wave(problem, r, errors, second)
            mean = first.sum() / len(own)
            self.means[r] = mean * size
            self.variances[r] = (
                max(second.sum() / len(own) - mean**2, _LEAST_VARIANCE * mean**2)
                * size**2
                + TINY
            )
            self.priors[r] = _gaussian(
                self.grid, chances.mean(axis=0) @ (self.grid - centre) ** 2
            )

        filtered = _filtered(self.courses, metric)
        partial = np.einsum("ijt,rit->rj", self.data, filtered, optimize=True)
        overlap = np.tensordot(self.courses, filtered, ((1, 2), (1, 2)))
        self._update_middle(
            problem, partial, overlap + np.diag(np.maximum(uncertainty, 0))
        )
        model = khatri_rao(self.middle).T @ self.courses.swapaxes(0, 1)
        errors = scipy.fft.dct(self.data - model, norm="ortho")
        return float(np.sum(errors**2, axis=(0, 1)) @ metric + 2 * uncertainty.sum())

    def _update_wave(
        self, problem: Problem, r: int, errors: Array, squares: Array
    ) -> tuple[float, float]:
        """Add the errors at each shift to a waveform; return its move and its growth.

        ``squares`` (entries, shifts) are the expected squared loadings.
        """
        assert problem.shifts is not None
        total = squares.sum()
        step = aligned(errors[:, None], np.eye(len(errors)), self.grid).sum(axis=0)
        # The shifts' mean belongs to the waveform.
        centre = squares.sum(axis=0) @ self.grid / total
        wave = shifted(self.waves[r] + step / total, np.array([centre]))[0, 0]
        if problem.shifts.whiten:
            wave = _denoised(wave, self.powers[r] / total)
        wave = problem.penalty.feasible(len(self.middle) + 1, wave[None])[0]
        if size := float(np.linalg.norm(wave)):
            self.waves[r] = wave / size
        return centre, size

    def _update_middle(self, problem: Problem, partial: Array, overlap: Array) -> None:
        penalty, sizes = problem.penalty, np.sqrt(np.maximum(np.diag(overlap), TINY**2))
        ends = np.ones((len(sizes), 1))
        model = Model(sizes, [ends, *self.middle, ends])
        partial, overlap = partial / sizes[:, None], overlap / np.outer(sizes, sizes)
        for mode in range(1, len(self.middle) + 1):
            if mode in problem.fixed:
                continue
            middle = model.factors[1:-1]
            gram = hadamard([*(f @ f.T for f in middle), overlap], skip=mode - 1)
            target = contract(partial, middle, mode - 1)
            block = penalty.block(
                mode, model.weights, penalty.costs(model), target, gram
            )
            model.assign(mode, Alternating().update(mode, block, model.weighted(mode)))
        self.middle, change = model.factors[1:-1], model.weights / sizes
        self.courses *= change[:, None, None]
        self.means, self.variances = (
            self.means * change,
            self.variances * change**2 + TINY,
        )

    def settled(self, nonneg: bool) -> tuple[Array, Array]:
        """Return the expected shifts, and with those the loadings of least squares."""
        self.courses[:] = 0.0
        shifts, rows = np.zeros((2, *self.courses.shape[:2]))
        for _ in range(_SETTLING):
            for r, own in self.residuals():
                shifts[r] = self.infer(r, own)[0] @ self.grid
        moved = _delayed(self.waves, shifts)
        filters = _filtered(moved, 1 / self.powers[:, None])
        for _ in range(_SETTLING):
            for r, own in self.residuals():
                rows[r] = np.vecdot(own, filters[r]) / np.vecdot(moved[r], filters[r])
                rows[r] = np.maximum(rows[r], 0) if nonneg else rows[r]
                self.courses[r] = rows[r, :, None] * moved[r]
        return rows, shifts


def _delayed(waves: Array, shifts: Array) -> Array:
    """Return (rank, entries, times). Each is padded alike, whatever the others' shifts."""
    reach = waves.shape[1] / 2
    pairs = zip(waves, np.nan_to_num(shifts))
    return np.array([shifted(wave[None], own, reach)[:, 0] for wave, own in pairs])


def _filtered(values: Array, gains: Array) -> Array:
    return scipy.fft.idct(scipy.fft.dct(values, norm="ortho") * gains, norm="ortho")


def _spectrum(values: Array) -> Array:
    cosines = scipy.fft.dct(values, norm="ortho").reshape(-1, values.shape[-1])
    power = scipy.ndimage.gaussian_filter1d(
        np.mean(cosines**2, axis=0), _NOISE_SMOOTHING
    )
    return power + _FLOOR * power.mean() + TINY


def _denoised(wave: Array, noise: Array) -> Array:
    """Damp the cosines that are mostly noise, or trials would be aligned to that."""
    cosines = scipy.fft.dct(wave, norm="ortho")
    ratios = scipy.ndimage.gaussian_filter1d(cosines**2 / noise, _RATIO_SMOOTHING)
    gains = _GAIN_SLOPE * (1 - _NOISE_RATIO / (ratios + TINY))
    return scipy.fft.idct(cosines * np.clip(gains, _LEAST_GAIN, 1), norm="ortho")


def _gaussian(grid: Array, variance: float) -> Array:
    """Return the Gaussian on the grid that, cut at its ends, has this variance."""
    widths = _PRIOR_WIDTHS * grid[-1]
    priors = (
        scipy.special.softmax(-0.5 * (grid / widths[:, None]) ** 2, axis=1)
        + _LEAST_CHANCE
    )
    return np.array(
        [np.interp(variance, priors @ grid**2, column) for column in priors.T]
    )


def _from_the_mean(
    problem: Problem, data: Array, metric: Array, plain: Model
) -> Iterator[Model]:
    """Yield the mean's leading patterns, rotated so that their waves are brief."""
    rank, mean = plain.rank, data.mean(axis=0)
    if any(problem.penalty.nonneg) or len(plain.factors) > 3 or rank > min(mean.shape):
        return
    weighted = _filtered(mean, np.sqrt(metric))
    maps = np.linalg.svd(weighted, full_matrices=False)[0][:, :rank].T
    waves, turn = maps @ mean, np.eye(rank)
    for _ in range(_VARIMAX_STEPS):
        own = turn @ waves
        left, _, right = np.linalg.svd(
            (own**3 - own * np.mean(own**2, 1, keepdims=True)) @ waves.T
        )
        turn = left @ right
    yield Model.from_factors([np.ones((rank, len(data))), turn @ maps, turn @ waves])
