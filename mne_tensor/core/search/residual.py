"""Grow a model by a rank-one fit of its residual."""

import numpy as np

from ..model import Model, contract, hadamard
from ..solve.loop import Problem
from .starts import make_feasible

# Candidates share each large product, so several cost little more than one.
_CANDIDATES = 8
# Enough to tell the best candidate; the loop then refines it.
_CANDIDATE_SWEEPS = 6


def add_component(problem: Problem, model: Model, rng: np.random.Generator) -> Model:
    """Append the best of several rank-one fits to the model's residual.

    The residual is never formed: its contraction is the data's less the model's.
    """
    store, penalty = problem.store.in_single_precision(), problem.penalty
    draws = [rng.standard_normal((_CANDIDATES, size)) for size in store.shape]
    # Heavy tails start the nonnegative candidates in different places.
    found = Model.from_factors(
        [d**4 if n else d for d, n in zip(draws, penalty.nonneg)]
    )
    factors = found.factors
    # The lead mode goes first, so that its random draw is never used.
    first = int(problem.lead >= store.split)
    for _ in range(_CANDIDATE_SWEEPS):
        for side in (first, 1 - first):
            group = store.groups[side]
            other = [factors[mode] for mode in store.groups[1 - side]]
            partial = store.product(side, other, model, problem.loss.for_starts)
            for mode in sorted(group, key=lambda mode: mode != problem.lead):
                own = factors[group.start : group.stop]
                overlaps = [new @ old.T for new, old in zip(factors, model.factors)]
                residual = contract(partial, own, mode - group.start)
                residual = residual - hadamard(overlaps, mode) @ model.weighted(mode)
                rows, graphs = residual, penalty.graphs[mode]
                if graphs and (laplacian := graphs.laplacians[model.rank]):
                    strength = penalty.smoothness[mode] if penalty.relative else 0.0
                    rows = laplacian.solve(rows, 1.0, strength)
                found.assign(mode, penalty.feasible(mode, rows))
    best = found.take([int(np.argmax(found.weights))])
    grown = Model(
        np.append(model.weights, best.weights),
        [np.vstack(pair) for pair in zip(model.factors, best.factors)],
    )
    return make_feasible(problem, grown)
