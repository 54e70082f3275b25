"""Give each component the graph that suits it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from ..model import Array, Model
from ..objective.penalties import Penalty
from ..solve.loop import Fit, Problem, Tick, run
from .exchange import BRIEF, attempt_from, exchange, has_settled, worth
from .residual import add_component
from .starts import graph_start

# Each round tries several fits, and mends one wrong pair.
_MOST_ROUNDS = 3
# Of each kind, the number of most promising moves that are tried.
_MOVES = 3
# Longer than the trial of an exchange, as two components must adapt to new graphs.
_TRIAL = BRIEF._replace(sweeps=30)
# The fit without graphs need only show where each component lies.
_FREE_SWEEPS, _FREE_TOL = 200, 1e-5


def pair_with_graphs(problem: Problem, start: Model, tick: Tick | None) -> Model:
    """Find the components without their graphs, then give each the one that suits it."""
    penalty = problem.penalty
    if not penalty.paired_modes:
        return start
    free = replace(
        problem, penalty=penalty.unpaired(), max_iter=_FREE_SWEEPS, tol=_FREE_TOL
    )
    model = exchange(free, run(free, start, tick), np.random.default_rng(0), tick).model
    return model.take(
        scipy.optimize.linear_sum_assignment(_mismatch(penalty, model))[1]
    )


def improve_pairing(
    problem: Problem, fit: Fit, rng: np.random.Generator, tick: Tick | None
) -> Fit:
    """Swap two components' graphs, or start some afresh, for as long as that pays."""
    for _ in range(_MOST_ROUNDS):
        if not (problem.penalty.paired_modes and has_settled(problem, fit)):
            break
        starts = _rearrangements(problem, fit.model, rng)
        attempts = (attempt_from(problem, fit, start, tick, _TRIAL) for start in starts)
        better = next((attempt for attempt in attempts if attempt is not fit), None)
        if better is None:
            break
        fit = better
    return fit


def _rearrangements(
    problem: Problem, model: Model, rng: np.random.Generator
) -> Iterator[Model]:
    extra = _mismatch(problem.penalty, model)
    extra -= extra.diagonal()
    pairs = np.column_stack(np.triu_indices(model.rank, 1))
    for a, b in pairs[np.argsort((extra + extra.T)[*pairs.T])[:_MOVES]]:
        order = np.arange(model.rank)
        order[[a, b]] = b, a
        yield model.take(order)
    for place in np.argsort(worth(model))[:_MOVES]:
        order = np.append(np.delete(np.arange(model.rank), place), place)
        last = replace(problem, penalty=problem.penalty.take(order))
        yield add_component(last, model.take(order[:-1]), rng).take(np.argsort(order))
    # The one start that owes nothing to the fit without graphs.
    each = (lap for g in problem.penalty.graphs if g for lap in g.laplacians if lap)
    if all(laplacian.diagonalised for laplacian in each):
        yield graph_start(problem, model.rank)


def _mismatch(penalty: Penalty, model: Model) -> Array:
    """Return each component's roughness under each place's graphs: (place, component).

    Weights do not enter, or the largest component would always take the free place.
    """
    cost = np.zeros((model.rank, model.rank))
    for mode in penalty.paired_modes:
        factor, graphs = model.factors[mode], penalty.graphs[mode]
        assert graphs is not None
        for place, laplacian in enumerate(graphs.laplacians):
            if laplacian is not None and (typical := laplacian.diagonal.mean()):
                cost[place] += np.vecdot(factor, laplacian.apply(factor)) / typical
    return cost
