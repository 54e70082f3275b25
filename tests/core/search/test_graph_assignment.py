"""A fit whose components hold each other's graphs is repaired."""

import numpy as np

import mne_tensor as mt
from mne_tensor.core.model import Model, rebuild
from mne_tensor.core.search.graph_assignment import improve_pairing
from mne_tensor.core.solve.loop import run
from mne_tensor.fit.options import Options, prepare


def test_swapped_graphs_are_swapped_back():
    rng = np.random.default_rng(0)
    halves = np.repeat(np.eye(2), 4, axis=1)
    planted = [rng.normal(size=(2, 12)), halves, rng.normal(size=(2, 15))]
    data = rebuild(np.ones(2), planted) + 0.05 * rng.normal(size=(12, 8, 15))
    graphs = [mt.Graph(np.outer(half, half), grounding=1 - half) for half in halves]
    options = Options(graph={"mode1": graphs}, smoothness=0.1)
    problem = prepare(mt.as_tensor(data), 2, options).problem
    swapped = Model.from_factors([f[::-1] for f in planted])
    stuck = run(problem, swapped)

    def share_inside(fit):
        return np.sum(halves * fit.model.factors[1] ** 2, axis=1)

    assert share_inside(stuck).max() < 0.1
    assert share_inside(improve_pairing(problem, stuck, rng, None)).min() > 0.99
