"""The compiled kernels give what their NumPy twins give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import model_of, planted

import mne_tensor as mt
from mne_tensor.core.compiled import kernels_for
from mne_tensor.core.model import Model
from mne_tensor.core.objective.laplacians import (
    BlockLaplacian,
    ChainLaplacian,
    DenseLaplacian,
    ModeGraphs,
)
from mne_tensor.core.objective.penalties import Block, Penalty
from mne_tensor.core.solve.iterate import Iterate
from mne_tensor.core.solve.updates import hals

KERNELS = kernels_for(1)
pytestmark = pytest.mark.skipif(KERNELS is None, reason="Numba is not in use")

CHAIN, SPARSE = {"graph": {"mode1": "chain"}}, {"sparsity": {"mode1": 0.5}}


def laplacian_of(kind, size, rng):
    if kind == "chain":
        return ChainLaplacian(size)
    if kind == "blocks":
        return BlockLaplacian([ChainLaplacian(size - 1), ChainLaplacian(1)])
    weights = np.tril(rng.random((size, size)) * (rng.random((size, size)) < 0.4), -1)
    return DenseLaplacian(mt.Graph(weights).laplacian)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    rank=st.integers(1, 5),
    size=st.integers(2, 40),
    graph=st.sampled_from([None, "chain", "blocks", "dense"]),
    sparsity=st.sampled_from([0.0, 0.01, 3.0]),
    constraint=st.sampled_from([None, "nonneg", "unimodal"]),
    offset=st.sampled_from([-4, 0, 4]),
)
def test_hals(seed, rank, size, graph, sparsity, constraint, offset):
    rng = np.random.default_rng(seed)
    others, rows = rng.normal(size=(rank, 9)) / 3, rng.random((rank, size))
    block = Block(
        target=rng.normal(offset, 1, (rank, size)),
        gram=others @ others.T,
        ridge=rng.random(rank),
        smooth=10 ** rng.uniform(-2, 1.5, rank),
        graphs=graph and ModeGraphs([laplacian_of(graph, size, rng)] * rank),
        sparsity=sparsity,
        nonneg=constraint is not None,
        unimodal=constraint == "unimodal",
    )
    compiled = hals(block._replace(kernels=KERNELS), rows.copy())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MNE_USE_NUMBA", "false")
        np.testing.assert_allclose(compiled, hals(block, rows), atol=1e-7)


def test_a_vanished_component_keeps_its_direction():
    rng = np.random.default_rng(0)
    model = Model.from_factors([rng.normal(size=(3, n)) for n in (7, 5)])
    penalty = Penalty((False,) * 2, 0.1, (None,) * 2, (0.0,) * 2, (1.0, 2.0))
    rows = np.asfortranarray(rng.normal(size=(3, 5)) * [[1], [0], [1]])
    compiled, plain = Iterate.of(model, penalty, KERNELS), Iterate.of(model, penalty)
    compiled.assign(1, rows)
    plain.assign(1, rows)
    np.testing.assert_array_equal(compiled.factors[1][1], model.factors[1][1])
    np.testing.assert_allclose(compiled.weights, plain.weights)
    np.testing.assert_allclose(compiled.grams, plain.grams)
    np.testing.assert_allclose(compiled.costs, plain.costs)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nonneg": True},
        {"nonneg": True, "deflation": True},
        {"nonneg": True, "loss": "huber", "max_iter": 30},
        {"nonneg": True, "penalty": "factor"} | CHAIN,
        {"nonneg": True, "graph": {"mode1": ["chain", None, None]}},
        {"nonneg": ["mode1", "mode2"]} | CHAIN | SPARSE,
        {"solver": "hals"} | CHAIN,
        {"unimodal": "mode1"} | SPARSE,
        {"unimodal": "mode1"} | CHAIN,
    ],
    ids=str,
)
def test_whole_fits_agree(options, monkeypatch):
    data, _ = planted(nonneg=True, noise=0.2)
    compiled = mt.decompose(data, 3, **options)
    monkeypatch.setenv("MNE_USE_NUMBA", "false")
    plain = mt.decompose(data, 3, **options)
    np.testing.assert_allclose(compiled.history, plain.history, rtol=1e-9)
    np.testing.assert_allclose(model_of(compiled), model_of(plain), atol=1e-8)
