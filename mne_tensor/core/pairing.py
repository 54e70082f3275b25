"""Give each component the graph that suits it."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .exchange import exchange
from .loop import Problem, Tick, run
from .model import Model


def pair_with_graphs(problem: Problem, start: Model, tick: Tick | None) -> Model:
    """Find the components without their graphs, then give each the one that suits it.

    Weights do not enter the matching, or the largest component would always take the
    free place.
    """
    penalty = problem.penalty
    if not penalty.paired_modes:
        return start
    free = replace(problem, penalty=penalty.unpaired(), max_iter=200, tol=1e-5)
    model = exchange(free, run(free, start, tick), np.random.default_rng(0), tick).model
    cost = np.zeros((model.rank, model.rank))
    for mode in penalty.paired_modes:
        factor, graphs = model.factors[mode], penalty.graphs[mode]
        assert graphs is not None
        for place, laplacian in enumerate(graphs.laplacians):
            if laplacian is not None and (typical := laplacian.eigenvalues.mean()):
                cost[place] += np.vecdot(factor, laplacian.apply(factor)) / typical
    return model.take(linear_sum_assignment(cost)[1])
