"""Choosing a graph's strength by the error on held-out values."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model import Array, Model
from ..solve.loop import Fit, Problem, Tick, run
from ..solve.sweep import squared_error

#: From no smoothing to a nearly flat profile, in steps of about 2 to 3.
STRENGTHS = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 2.0, 4.0, 8.0, 16.0, 40.0, 100.0])
#: Each fit then has 80% of the values, so its best strength is nearly that of all.
N_FOLDS = 5
# The factor penalty needs strengths this many times smaller.
_FACTOR_SCALE = 100
# The curve is flat at small strengths, so no turn is believed before this many.
_LEAST_STRENGTHS = 6
# The held-out error settles long before the objective does.
_FIRST_SWEEPS, _FURTHER_SWEEPS, _TOL = 60, 15, 3e-5


class Curve(NamedTuple):
    """Strengths tried (n,) and their relative held-out errors (n, folds)."""

    strengths: Array
    errors: Array

    @property
    def best(self) -> float:
        """The strength of least mean error."""
        return float(self.strengths[np.argmin(self.errors.mean(axis=1))])


def fold_labels(shape: tuple[int, ...], mode: int, rng: np.random.Generator) -> Array:
    """Deal the values into folds, as an array that broadcasts to the tensor.

    Whole slices are held out, such as one channel of one trial: neighbouring samples
    share their noise, so single values could be predicted by fitting that noise.
    """
    others = [m for m in range(len(shape)) if m != mode]
    partner = next((m for m in others if shape[m] >= N_FOLDS), None)
    axes = [partner] if partner is not None else others
    sizes = [size if m == mode or m in axes else 1 for m, size in enumerate(shape)]
    per_node = int(np.prod(sizes)) // shape[mode]
    labels = np.arange(per_node) + np.arange(shape[mode])[:, None]
    labels = rng.permuted(labels % N_FOLDS, axis=1)
    rest = sizes[:mode] + sizes[mode + 1 :]
    return np.moveaxis(labels.reshape(shape[mode], *rest), 0, mode)


def smoothness_curve(
    problem: Problem,
    mode: int,
    order: Array,
    first_fit: Callable[[Problem], Fit],
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> Curve:
    """Raise one mode's smoothness until the held-out error has clearly turned.

    Each fold starts from its own training values, and each strength from the last.
    ``order`` sorts the mode by name, so that the folds follow a reordered channel.
    """
    labels = fold_labels(problem.store.shape, mode, rng).take(np.argsort(order), mode)
    sweeps, tol = min(problem.max_iter, _FIRST_SWEEPS), max(problem.tol, _TOL)
    quick = replace(problem, max_iter=sweeps, tol=tol, stop="objective")
    training = [quick.restricted(labels != fold) for fold in range(N_FOLDS)]
    held_out = [problem.store.restricted(labels == fold) for fold in range(N_FOLDS)]
    strengths = STRENGTHS if problem.penalty.relative else STRENGTHS / _FACTOR_SCALE
    models: list[Model | None] = [None] * N_FOLDS
    errors: list[list[float]] = []
    for strength in strengths:
        penalty = problem.penalty.smoothed(mode, strength)
        errors.append([])
        for fold, part in enumerate(training):
            part = replace(part, penalty=penalty)
            last = models[fold]
            further = replace(part, max_iter=min(sweeps, _FURTHER_SWEEPS))
            fit = run(further, last, tick) if last else first_fit(part)
            models[fold] = fit.model
            if problem.loss.quadratic:
                error = (
                    squared_error(problem.store, fit.model, problem.energy) - fit.error
                )
            else:
                error = problem.misfit(held_out[fold], fit.model)
            errors[-1].append(N_FOLDS * error)
        if (
            len(errors) >= _LEAST_STRENGTHS
            and np.argmin(np.mean(errors, 1)) < len(errors) - 2
        ):
            break
    return Curve(strengths[: len(errors)], np.array(errors))
