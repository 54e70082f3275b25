"""Graphs of regions draw components there."""

import numpy as np
import pytest
from planted import eeg_info, epochs_of, full, planted

import mne_tensor as mt


def points_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def blob(info, name, width=0.03):
    points = points_of(info)
    distance = np.linalg.norm(points - points[info.ch_names.index(name)], axis=1)
    return np.exp(-0.5 * (distance / width) ** 2)


@pytest.mark.parametrize("init", ["svd", "random", "graph", "sequential"])
@pytest.mark.parametrize("nonneg", [False, True])
def test_each_region_graph_gets_its_own_source(init, nonneg):
    info = eeg_info("biosemi64")
    sources = [blob(info, name) for name in ("AFz", "Cz", "POz", "C5", "C6")]
    maps = np.column_stack([*sources, blob(info, "Fz") + blob(info, "Oz")])
    _, factors = planted((30, 64, 40), 6, nonneg=nonneg)
    data = full(np.arange(4.0, 10), [factors[0], maps, factors[2]])
    regions = [["front"], None, ["back"], ["left"], ["right"], ["front", "back"]]
    graphs = [region and mt.region_graph(info, *region) for region in regions]
    dec = mt.decompose(
        epochs_of(data, info), 6, graph=graphs, nonneg=nonneg, init=init, rng=0
    )
    cosines = np.sum(dec.factors["channel"] * maps, axis=0) / np.linalg.norm(
        maps, axis=0
    )
    assert np.abs(cosines).min() > 0.95


def test_a_region_graph_draws_its_component_there():
    """Of two sources, the weaker one is taken if the graph points at it."""
    info = eeg_info("biosemi64")
    _, factors = planted((30, 64, 40), 2)
    maps = np.column_stack([blob(info, "POz"), 0.6 * blob(info, "AFz")])
    epochs = epochs_of(full(np.ones(2), [factors[0], maps, factors[2]]), info)
    front = mt.region_graph(info, "front")
    free = mt.decompose(epochs, 1)
    drawn = mt.decompose(epochs, 1, graph=front, smoothness=10, init="graph")
    inside = front.grounding == 0
    assert np.sum(free.factors["channel"][inside] ** 2) < 0.05
    assert np.sum(drawn.factors["channel"][inside] ** 2) > 0.98
