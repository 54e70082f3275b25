"""Leave a local minimum by exchanging a component for a better one.

A typical poor minimum merges two sources into one component, and spends another on
noise or on a copy. Only the sweeps that improve on a fit join its history.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model import Array, Model
from ..solve.loop import Fit, Problem, Tick, run
from .residual import add_component


class Trial(NamedTuple):
    """How long a new start is given to beat a fit."""

    sweeps: int
    tol: float


# Each costs about a fit, and a poor minimum seldom misplaces more components.
_MOST_EXCHANGES = 3
#: A trial need only show whether it passes the fit, which a good one does at once.
BRIEF = Trial(sweeps=10, tol=1e-4)
# Itakura-Saito's updates take short steps, so a better minimum shows much later.
_PATIENT = Trial(sweeps=100, tol=1e-6)
# A trial must gain this many times tol, or it has only gone on converging.
_CLEAR_GAIN = 10
# Keeps the Gram matrix of duplicate components invertible.
_JITTER = 1e-9
# A newcomer must explain this share of what the most dispensable component does.
_PROMISING = 0.3
# `worth` is in squared errors. Where errors are clipped it is only a guide, and this many
# components are tried in turn.
_DOUBTFUL_SPARES = 3


def exchange(
    problem: Problem, fit: Fit, rng: np.random.Generator, tick: Tick | None = None
) -> Fit:
    """Add a component and drop the most dispensable, for as long as that pays."""
    # The newcomer is treated as the last component is.
    penalty = problem.penalty.take([*range(fit.model.rank), -1])
    larger = replace(_brief(problem), penalty=penalty)
    trial = _PATIENT if problem.loss.power > 1 else BRIEF
    n_spares = _DOUBTFUL_SPARES if problem.loss.clips else 1
    for _ in range(_MOST_EXCHANGES):
        if not _may_go_on(problem, fit):
            break
        grown = add_component(larger, fit.model, rng)
        weak = grown.weights[-1] ** 2 < _PROMISING * worth(fit.model).min()
        # A clipped residual makes every newcomer look weak.
        if weak and not problem.loss.clips:
            break
        grown, before = run(larger, grown, tick).model, fit
        costs = np.minimum(worth(grown), _merging_cost(grown))[:-1]
        for spare in np.argsort(costs, kind="stable")[:n_spares]:
            fit = attempt_from(problem, fit, _without(grown, spare), tick, trial)
            if fit is not before:
                break
        else:
            break
    return fit


def prune(problem: Problem, fit: Fit, grown: Model, tick: Tick | None = None) -> Fit:
    """Return the better of a fit, and its grown model less an old component."""
    weakest = int(np.argmin(worth(grown)))
    if weakest == grown.rank - 1 or not _may_go_on(problem, fit):
        return fit
    return attempt_from(problem, fit, _without(grown, weakest), tick)


def _without(model: Model, component: int) -> Model:
    return model.take(np.delete(range(model.rank), component))


def attempt_from(
    problem: Problem,
    fit: Fit,
    start: Model,
    tick: Tick | None,
    trial: Trial = BRIEF,
) -> Fit:
    """Try a start briefly, and go on from there if it beats the fit."""
    attempt = run(_brief(problem, trial), start, tick)
    if attempt.history[-1] >= fit.history[-1] * (1 - _CLEAR_GAIN * problem.tol):
        return fit
    rest = replace(problem, max_iter=problem.max_iter - len(fit.history))
    better = run(rest, attempt.model, tick)
    return better._replace(history=np.append(fit.history, better.history))


def _may_go_on(problem: Problem, fit: Fit) -> bool:
    """Tell whether a fit has settled, and its components have no fixed places."""
    return has_settled(problem, fit) and not problem.penalty.paired_modes


def has_settled(problem: Problem, fit: Fit) -> bool:
    """Tell whether a fit has converged with sweeps to spare."""
    return problem.tol > 0 and fit.converged and len(fit.history) < problem.max_iter


def _brief(problem: Problem, trial: Trial = BRIEF) -> Problem:
    return replace(problem, max_iter=trial.sweeps, tol=trial.tol, stop="objective")


def worth(model: Model) -> Array:
    """Return the squared error that dropping each component would add."""
    gram = model.gram() + _JITTER * np.eye(model.rank)
    return model.weights**2 / np.diag(np.linalg.inv(gram))


def _merging_cost(model: Model) -> Array:
    """Return the error added if the likest other component took each over, in one mode."""
    cosines = np.sort(np.abs([f @ f.T for f in model.factors]), axis=0)[1:].prod(axis=0)
    np.fill_diagonal(cosines, 0.0)
    return model.weights**2 * (1 - cosines.max(axis=1) ** 2)
