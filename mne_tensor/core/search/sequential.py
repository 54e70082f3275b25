"""Li's sequential CP: each rank starts from the last and a fit of its residual."""

from collections.abc import Iterator

import numpy as np

from ..model import Model
from ..solve.loop import Fit, Problem, Tick, run
from .exchange import exchange, prune
from .residual import add_component


def sequential_fits(
    problem: Problem, max_rank: int, rng: np.random.Generator, tick: Tick | None = None
) -> Iterator[Fit]:
    """Yield the fits of rank 1 to ``max_rank``.

    An early choice can trap the ranks after it, so each rank is also tried as the next
    one less its most dispensable component.
    """
    if problem.deflation:
        yield from _deflated_fits(problem, max_rank, rng, tick)
        return
    first = problem.first(1)
    fit = run(first, add_component(first, _empty_model(problem), rng), tick)
    for rank in range(2, max_rank + 1):
        larger = problem.first(rank)
        following = run(larger, add_component(larger, fit.model, rng), tick)
        yield prune(problem.first(rank - 1), fit, following.model, tick)
        fit = following
    yield exchange(problem.first(max_rank), fit, rng, tick)


def sequential_start(
    problem: Problem, rank: int, rng: np.random.Generator, tick: Tick | None = None
) -> Model:
    """Return the point from which the sequential fit of this rank sets out."""
    model = _empty_model(problem)
    for smaller in map(problem.first, range(1, rank)):
        model = run(smaller, add_component(smaller, model, rng), tick).model
    return add_component(problem, model, rng)


def _deflated_fits(
    problem: Problem, max_rank: int, rng: np.random.Generator, tick: Tick | None
) -> Iterator[Fit]:
    """Fit each component to what the earlier ones left, and never revise it."""
    model, converged = _empty_model(problem), True
    for larger in map(problem.first, range(1, max_rank + 1)):
        grown = add_component(larger, model, rng)
        # Making a start feasible may have lifted the zeros of the earlier components.
        for new, old in zip(
            [grown.weights, *grown.factors], [model.weights, *model.factors]
        ):
            new[:-1] = old
        fit = run(larger, grown, tick)
        model, converged = fit.model, converged and fit.converged
        yield fit._replace(converged=converged)


def _empty_model(problem: Problem) -> Model:
    return Model(np.zeros(0), [np.zeros((0, size)) for size in problem.store.shape])
