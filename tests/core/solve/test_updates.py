"""The updates of one mode, against dense solves."""

import numpy as np
import pytest
from planted import model_of, unit_laplacian

import mne_tensor as mt
from mne_tensor.core.objective.laplacians import (
    ChainLaplacian,
    DenseLaplacian,
    ModeGraphs,
)
from mne_tensor.core.objective.penalties import Block
from mne_tensor.core.solve.least_squares import solve_signed
from mne_tensor.core.solve.updates import SOLVERS


def random_graph(size, seed):
    rng = np.random.default_rng(seed)
    return mt.Graph(
        np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.4))
    )


def test_constrained_block_is_not_a_clipped_one():
    from scipy.optimize import nnls

    graph = mt.chain_graph(12)
    profile = np.array([-3.0, -3, 8, 9, -6, -1, 2, 4, -4, 0.5, 3, -2])
    dec = mt.decompose(
        np.outer(np.ones(3), profile), 1, nonneg=["mode1"], graph={"mode1": graph},
        smoothness=3.0, ridge=0, tol=1e-14, init=(None, [np.ones((3, 1)), np.ones((12, 1))]),
    )  # fmt: skip
    hessian = np.eye(12) + 3 * unit_laplacian(graph)
    root = np.linalg.cholesky(hessian).T
    exact = nnls(root, np.linalg.solve(root.T, profile))[0]
    np.testing.assert_allclose(model_of(dec)[0], exact, atol=1e-6)
    assert np.abs(exact - np.maximum(np.linalg.solve(hessian, profile), 0)).max() > 0.3


def random_block(graphs, nonneg=False, sparsity=0.0, seed=0):
    rng = np.random.default_rng(seed)
    other = rng.random((4, 9))
    other /= np.linalg.norm(other, axis=1, keepdims=True)
    target = other @ rng.random((9, 10))
    ridge, smooth = 0.1 * rng.random(4), 5 * rng.random(4)
    return Block(target, other @ other.T, ridge, smooth, graphs, sparsity, nonneg)


def dense_hessian(block):
    hessian = np.kron(block.gram + np.diag(block.ridge), np.eye(10))
    for r, laplacian in enumerate(block.graphs.laplacians):
        if laplacian is not None:
            span = slice(10 * r, 10 * r + 10)
            hessian[span, span] += block.smooth[r] * laplacian.apply(np.eye(10))
    return hessian


def graph_sets():
    a, b = (DenseLaplacian(random_graph(10, seed).laplacian) for seed in (1, 2))
    return [ModeGraphs([a] * 4), ModeGraphs([a, None, b, ChainLaplacian(10)])]


@pytest.mark.parametrize("graphs", graph_sets())
def test_sylvester_solves_equal_the_kronecker_solve(graphs):
    block = random_block(graphs)
    dense = np.linalg.solve(dense_hessian(block), block.target.ravel())
    np.testing.assert_allclose(
        solve_signed(block, np.zeros((4, 10))).ravel(), dense, atol=1e-6
    )


@pytest.mark.parametrize("graphs", graph_sets())
@pytest.mark.parametrize("name", SOLVERS)
def test_every_update_lowers_its_block(name, graphs):
    """The loop drops a sweep that rises, so the updates are checked without it."""
    constrained = name in ("hals", "apg", "mu")
    block = random_block(graphs, constrained, 0.05 * constrained)
    hessian = dense_hessian(block)

    def value(rows):
        x, l1 = rows.ravel(), np.abs(rows).sum(axis=1)
        return (
            x @ hessian @ x / 2
            - block.target.ravel() @ x
            + block.sparsity * l1 @ l1 / 2
        )

    rows = np.random.default_rng(1).random((4, 10))
    values = [value(rows)]
    for _ in range(8):
        rows = SOLVERS[name]().update(1, block, rows.copy())
        values.append(value(rows))
    assert np.all(np.diff(values) <= 1e-12) and values[-1] < values[0]
