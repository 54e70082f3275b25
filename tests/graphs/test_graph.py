"""Graph builders, and what graphs do to a fit."""

import numpy as np
import pytest
from planted import eeg_info, planted_epochs

import mne_tensor as mt


def edge(graph, a, b):
    return graph.weights[graph.names.index(a), graph.names.index(b)]


def test_triangular_and_signed_matrices():
    lower = np.tril(np.random.default_rng(0).standard_normal((5, 5)), -1)
    expected = np.abs(lower + lower.T)
    for matrix in (lower, lower.T, lower - lower.T, lower + lower.T + np.eye(5)):
        np.testing.assert_array_equal(mt.Graph(matrix).weights, expected)
    with pytest.raises(ValueError, match="neither symmetric nor triangular"):
        mt.Graph(lower + 2 * lower.T)
    with pytest.raises(ValueError, match="NaN"):
        mt.Graph(lower * np.nan)
    with pytest.raises(ValueError, match="at most 10000 nodes.*'chain'"):
        mt.chain_graph(120_000)


def test_fourier_basis_of_a_chain_is_the_cosine_basis():
    cosines = np.cos(np.pi * np.outer(np.arange(8) + 0.5, np.arange(4)) / 8)
    basis = mt.chain_graph(8).fourier_basis(4)
    overlap = basis.T @ cosines / np.linalg.norm(cosines, axis=0)
    np.testing.assert_allclose(np.abs(overlap), np.eye(4), atol=1e-12)


def test_graphs_are_matched_by_name():
    epochs, _ = planted_epochs(noise=0.5)
    graph = mt.montage_graph(epochs.info, sigma=0.05)
    backwards = mt.Graph(graph.weights[::-1, ::-1], graph.names[::-1])
    epochs.info["bads"] = ["Cz"]
    direct = mt.decompose(epochs, 3, graph=mt.montage_graph(epochs.info, sigma=0.05))
    np.testing.assert_allclose(
        mt.decompose(epochs, 3, graph=backwards).weights, direct.weights
    )
    shouting = mt.Graph(graph.weights, [f"{name.upper()}." for name in graph.names])
    with pytest.raises(ValueError, match="'Fp1' .did you mean 'FP1.'"):
        mt.decompose(epochs, 3, graph=shouting)
    with pytest.raises(ValueError, match="16 nodes.*size 15"):
        mt.decompose(epochs, 3, graph=mt.Graph(graph.weights))
    with pytest.raises(ValueError, match="2 graphs for rank 3"):
        mt.decompose(epochs, 3, graph=[graph, None])
    with pytest.raises(ValueError, match="'Fc5.' .did you mean 'FC5'"):
        mt.region_graph(eeg_info("biosemi64"), ["Fc5."])
