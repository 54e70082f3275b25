"""Laplacians against their matrices."""

import numpy as np
import pytest
from planted import planted, unit_laplacian

import mne_tensor as mt
from mne_tensor.core.objective.laplacians import (
    ChainLaplacian,
)


def random_graph(size, seed):
    rng = np.random.default_rng(seed)
    return mt.Graph(
        np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.4))
    )


def test_chain_laplacian_equals_the_matrix():
    chain, dense = ChainLaplacian(9), unit_laplacian(mt.chain_graph(9))
    np.testing.assert_allclose(chain.apply(np.eye(9)), dense, atol=1e-14)
    np.testing.assert_allclose(chain.diagonal, np.diag(dense))
    inverse = np.linalg.inv(2 * np.eye(9) + 3 * dense)
    np.testing.assert_allclose(chain.solve(np.eye(9), 2.0, 3.0), inverse, atol=1e-14)


def test_lone_component_is_filtered_by_the_graph():
    data, factors = planted(rank=1)
    graph = random_graph(10, 0)
    dec = mt.decompose(1e-13 * data, 1, graph={"mode1": graph}, smoothness=2.0, ridge=0)
    expected = np.linalg.solve(np.eye(10) + 2 * unit_laplacian(graph), factors[1])
    assert mt.congruence([dec.factors["mode1"]], [expected]) == pytest.approx(1)
