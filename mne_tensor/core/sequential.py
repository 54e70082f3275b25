"""Li's sequential CP: each rank starts from the last and a fit of its residual."""

from collections.abc import Iterator

import numpy as np

from .loop import Fit, Problem, Tick, run
from .model import Model, contract, hadamard
from .starts import make_feasible

# Candidates share each large product, so several cost little more than one.
_CANDIDATES = 8
_CANDIDATE_SWEEPS = 6


def sequential_fits(
    problem: Problem, max_rank: int, rng: np.random.Generator, tick: Tick | None = None
) -> Iterator[Fit]:
    """Yield the fits of rank 1 to ``max_rank``."""
    model = _empty_model(problem)
    for rank in range(1, max_rank + 1):
        smaller = problem.first(rank)
        fit = run(smaller, add_component(smaller, model, rng), tick)
        model = fit.model
        yield fit


def sequential_start(
    problem: Problem, rank: int, rng: np.random.Generator, tick: Tick | None = None
) -> Model:
    """Return the point from which the sequential fit of this rank sets out."""
    model = _empty_model(problem)
    for fit in sequential_fits(problem, rank - 1, rng, tick):
        model = fit.model
    return add_component(problem, model, rng)


def _empty_model(problem: Problem) -> Model:
    return Model(np.zeros(0), [np.zeros((0, size)) for size in problem.store.shape])


def add_component(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """Append the best of several rank-one fits to the model's residual.

    The residual is never formed: its contraction is the data's less the model's.
    """
    store, penalty = problem.store, problem.penalty
    draws = [rng.standard_normal((_CANDIDATES, size)) for size in store.shape]
    # Heavy tails start the nonnegative candidates in different places.
    found = Model.from_factors(
        [d**4 if n else d for d, n in zip(draws, penalty.nonneg)]
    )
    factors = found.factors
    for _ in range(_CANDIDATE_SWEEPS):
        for side, group in enumerate(store.groups):
            other = [factors[mode] for mode in store.groups[1 - side]]
            partial = store.product(side, other, model)
            for mode in group:
                own = factors[group.start : group.stop]
                overlaps = [new @ old.T for new, old in zip(factors, model.factors)]
                residual = contract(partial, own, mode - group.start)
                residual = residual - hadamard(overlaps, mode) @ model.weighted(mode)
                rows, graphs = residual, penalty.graphs[mode]
                if graphs and (laplacian := graphs.laplacians[model.rank]):
                    strength = penalty.smoothness[mode] if penalty.relative else 0.0
                    rows = laplacian.solve(rows, 1.0, strength)
                found.assign(
                    mode, np.maximum(rows, 0) if penalty.nonneg[mode] else rows
                )
    best = found.take([int(np.argmax(found.weights))])
    grown = Model(
        np.append(model.weights, best.weights),
        [np.vstack(pair) for pair in zip(model.factors, best.factors)],
    )
    return make_feasible(problem, grown)
