"""The loop and its block updates, against dense references and TensorLy."""

import numpy as np
import pytest
from planted import full, gradient, model_of, planted, unit_laplacian
from scipy.special import kl_div
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition import non_negative_parafac_hals, parafac

import mne_tensor as mt
from mne_tensor.core.objective.laplacians import (
    ChainLaplacian,
    DenseLaplacian,
    ModeGraphs,
)
from mne_tensor.core.objective.penalties import Block
from mne_tensor.core.solve.least_squares import solve_signed
from mne_tensor.core.solve.updates import SOLVERS

SIGNED = [{"solver": s} for s in ("als", "hals", "apg", "gd")]
NONNEG = [{"solver": s, "nonneg": True} for s in ("hals", "apg", "mu")]
EVERY = [*SIGNED, *NONNEG, {"loss": "kl"}]


def is_nonneg(options):
    return options not in SIGNED


def random_graph(size, seed):
    rng = np.random.default_rng(seed)
    return mt.Graph(
        np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.4))
    )


@pytest.mark.parametrize("options", EVERY, ids=str)
@pytest.mark.parametrize("shape", [(12, 10, 14), (6, 2, 8, 5, 7)])
def test_planted_factors_are_recovered(options, shape):
    data, factors = planted(shape, nonneg=is_nonneg(options), noise=0.02)
    dec = mt.decompose(data, 3, n_init=2, rng=0, **options)
    assert mt.congruence(dec, factors) > 0.98
    error = np.sum((data - model_of(dec)) ** 2) / np.sum(data**2)
    assert dec.explained_variance == pytest.approx(1 - error, abs=1e-10)
    assert np.all(np.diff(dec.history) <= 0) and dec.history[-1] < dec.history[0]
    assert np.all(np.diff(dec.weights) <= 0)
    for factor in dec.factors.values():
        np.testing.assert_allclose(np.linalg.norm(factor, axis=0), 1)


@pytest.mark.parametrize("nonneg", [False, True])
def test_error_is_as_low_as_tensorlys(nonneg):
    data, _ = planted(rank=4, nonneg=nonneg, noise=0.3)
    peer = non_negative_parafac_hals if nonneg else parafac
    theirs = np.linalg.norm(data - peer(data, 4, n_iter_max=300, tol=1e-10).to_tensor())
    dec = mt.decompose(data, 4, nonneg=nonneg, ridge=0, tol=1e-10)
    assert np.linalg.norm(data - model_of(dec)) <= theirs * (1 + 1e-7)


def test_one_sweep_equals_tensorlys():
    data, _ = planted(noise=0.3)
    start = CPTensor((np.ones(3), planted(seed=5)[1]))
    theirs = parafac(data, 3, n_iter_max=1, init=start.cp_copy(), tol=0)
    dec = mt.decompose(data, 3, init=start, ridge=0, max_iter=1, tol=0)
    np.testing.assert_allclose(model_of(dec), theirs.to_tensor(), atol=1e-9)


@pytest.mark.parametrize("per_component", [False, True])
@pytest.mark.parametrize("options", EVERY, ids=str)
@pytest.mark.parametrize("masked", [False, True])
def test_fit_meets_the_optimality_conditions(options, per_component, masked):
    """The gradient of the stated objective vanishes, or pushes against a bound."""
    nonneg, kl = is_nonneg(options), "loss" in options
    data, factors = planted(nonneg=nonneg, noise=0.1, seed=3)
    if nonneg:
        data = full(np.ones(3), [f * (f > 0.5) for f in factors]) + 0.02 * data
    data /= np.linalg.norm(data)
    mask = np.random.default_rng(0).random(data.shape) > 0.2 * masked
    data /= np.linalg.norm(data * mask)
    graphs = [random_graph(10, 1), None, random_graph(10, 2)]
    graphs = graphs if per_component else [graphs[0]] * 3
    dec = mt.decompose(
        data, 3, graph={"mode1": graphs if per_component else graphs[0]}, smoothness=0.7,
        ridge=0.01, mask=mask, tol=0, max_iter=700 if kl or "mu" in options.values() else 250,
        **options,
    )  # fmt: skip
    unit, w, model = list(dec.factors.values()), dec.weights, model_of(dec)
    pulls = np.column_stack(
        [0.7 * unit_laplacian(g) @ a if g else 0 * a for g, a in zip(graphs, unit[1].T)]
    )
    roughness = np.sum(unit[1] * pulls, axis=0)
    if kl:
        loss = kl_div(data, model)[mask].sum() / data[mask].sum()
        slope = mask * (1 - data / model) / data[mask].sum()
    else:
        loss, slope = np.sum((data - model)[mask] ** 2) / 2, mask * (model - data)
    assert dec.history[-1] == pytest.approx(loss + w**2 @ (0.01 + roughness) / 2)
    tolerance = 2e-4 if dec.settings["solver"] == "mu" else 1e-6
    for mode, factor in enumerate(unit):
        own = pulls if mode == 1 else roughness * factor
        grad = gradient(slope, unit, mode) + w * (0.01 * factor + own)
        violation = np.minimum(factor, grad) if nonneg else grad
        assert np.abs(violation).max() < tolerance
    if options in NONNEG[:2]:
        assert np.any(unit[1] == 0) or np.any(unit[0] == 0)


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


@pytest.mark.parametrize("solver", ["als", "gd", "apg"])
def test_factor_penalty_is_the_published_objective(solver):
    from scipy.optimize import minimize

    data, factors = planted((5, 6, 4), rank=2, noise=0.1)
    data /= np.linalg.norm(data)
    graph = random_graph(6, 0)
    laplacian = unit_laplacian(graph)

    def objective(x):
        a, b, c = np.split(x.reshape(-1, 2), [5, 11])
        misfit = np.sum((data - full(np.ones(2), [a, b, c])) ** 2)
        return (misfit + 0.01 * x @ x + 0.05 * np.trace(b.T @ laplacian @ b)) / 2

    start = np.vstack([f / np.linalg.norm(f, axis=0) for f in factors]).ravel()
    dec = mt.decompose(
        data, 2, graph={"mode1": graph}, penalty="factor", ridge=0.01, smoothness=0.05,
        solver=solver, tol=1e-12,
    )  # fmt: skip
    assert dec.history[-1] == pytest.approx(minimize(objective, start).fun, rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "hals", "apg"])
def test_sparsity_finds_the_support_at_any_scale(solver):
    _, factors = planted((15, 30, 20), rank=2)
    factors[1] = np.zeros((30, 2))
    factors[1][:4, 0] = factors[1][10:14, 1] = 1
    data = full(np.ones(2), factors) + 0.3 * np.random.default_rng(0).standard_normal(
        (15, 30, 20)
    )
    for scale in (1e-20, 1e5):
        dec = mt.decompose(
            scale * data, 2, sparsity={"mode1": 1.0}, solver=solver, tol=1e-10
        )
        support = {tuple(np.flatnonzero(column)) for column in dec.factors["mode1"].T}
        assert support == {(0, 1, 2, 3), (10, 11, 12, 13)}
        costs = 1e-3 + np.abs(dec.factors["mode1"]).sum(axis=0) ** 2 / 30
        total = np.sum((scale * data - model_of(dec)) ** 2) + dec.weights**2 @ costs
        assert dec.history[-1] == pytest.approx(total / 2 / np.sum((scale * data) ** 2))


def test_divergence_is_safe_on_zeros_and_matches_scikit_learn():
    from sklearn.decomposition import NMF

    counts = np.random.default_rng(0).poisson(planted((30, 20), 2, nonneg=True)[0] / 2)
    counts[3] = 0
    nmf = NMF(2, beta_loss=1, solver="mu", init="nndsvda", tol=1e-8, max_iter=2000)
    theirs = kl_div(counts, nmf.fit_transform(counts) @ nmf.components_ + 1e-30).sum()
    dec = mt.decompose(counts, 2, loss="kl", n_init=3, rng=0, tol=1e-9)
    assert kl_div(counts, model_of(dec)).sum() <= theirs * (1 + 1e-4)


@pytest.mark.parametrize(("dtype", "floor"), [(np.float64, 1e-18), (np.float32, 1e-11)])
def test_error_of_a_nearly_exact_fit_is_right(dtype, floor):
    data = planted(noise=floor**0.5 * 30)[0].astype(dtype)
    dec = mt.decompose(data, 3, ridge=0)
    assert dec.weights.dtype == dec.factors["mode0"].dtype == dtype
    model = full(
        dec.weights.astype(float), [f.astype(float) for f in dec.factors.values()]
    )
    error = np.sum((data - model) ** 2) / np.sum(data.astype(float) ** 2)
    assert 2 * dec.history[-1] == pytest.approx(error, rel=1e-2, abs=0)


def test_stopping_rules():
    data, _ = planted(nonneg=True, noise=0.3)
    assert mt.decompose(data, 3, tol=0, max_iter=137).n_iter == 137
    dec = mt.decompose(data, 3, nonneg=True, solver="apg", stop="error", tol=1e-4)
    steps = -np.diff(np.sqrt(2 * dec.history))
    assert dec.converged and steps[-1] <= 1e-4 < steps[:-1][steps[:-1] > 0].min()
    with pytest.warns(RuntimeWarning, match="did not converge in 2 sweeps.*max_iter"):
        assert not mt.decompose(data, 3, max_iter=2).converged


def test_degeneracy_is_reported_and_the_default_ridge_stops_it():
    a, b, c = planted(rank=2)[1]
    data = full(np.ones(3), [a[:, [1, 0, 0]], b[:, [0, 1, 0]], c[:, [0, 0, 1]]])
    with pytest.warns(RuntimeWarning, match="degenerate.*Raise ridge"):
        free = mt.decompose(data, 2, ridge=0, tol=0, max_iter=500)
    assert mt.decompose(data, 2, verbose="error").weights[0] < free.weights[0] / 2


def test_more_starts_are_no_worse_and_jobs_do_not_matter(monkeypatch):
    monkeypatch.setattr("mne_tensor.fit.parallel._LEAST_THREADED_WORK", 0)
    data, _ = planted(rank=8, nonneg=True, noise=0.5)
    options = {"nonneg": True, "init": "random", "rng": 4}
    one, serial, threaded = (
        mt.decompose(data, 5, n_init=n, n_jobs=jobs, **options)
        for n, jobs in ((1, 1), (4, 1), (4, 2))
    )
    assert serial.history[-1] <= one.history[-1]
    np.testing.assert_allclose(threaded.weights, serial.weights, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "als", "nonneg": True}, "Supported: 'hals'"),
        ({"solver": "gd", "sparsity": {"mode0": 1}}, "and sparsity. Supported"),
        ({"solver": "apg", "loss": "kl"}, "'mu' with squared loss or loss='kl'"),
        ({"solver": "mu", "nonneg": False}, "0 of 3 modes"),
        ({"solver": "newton"}, "must be one of"),
        (
            {"graph": {"mode0": "chain"}, "penalty": "factor", "ridge": 0},
            "ridge above 0",
        ),
        ({"smoothness": 2}, "without a graph"),
        ({"ridge": -1}, "0 or more"),
        ({"nonneg": ["time"]}, "modes 'mode0'"),
        ({"init": "graph"}, "needs a graph"),
        ({"init": (None, planted(rank=2)[1])}, r"needs \[\(12, 3\)"),
    ],
)
def test_unsupported_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        mt.decompose(planted(nonneg=True)[0], 3, **options)


def test_only_a_start_that_is_no_guess_is_exchanged():
    factors = [np.kron(np.eye(3), np.ones((4, 1)))] * 3
    data = full(np.array([3.0, 2, 1]), factors)
    guess = [f[:, [0, 2]] for f in factors]
    # One entry of each block leads to the same poor minimum, and resembles nothing.
    hint = [f * (np.arange(12) % 4 == 0)[:, None] for f in guess]
    fits = [mt.decompose(data, 2, nonneg=True, init=(None, f)) for f in (guess, hint)]
    assert [dec.explained_variance for dec in fits] == pytest.approx([10 / 14, 13 / 14])


def test_an_exchange_leaves_a_poor_minimum():
    from mne_tensor.core.model import Model
    from mne_tensor.core.search.exchange import exchange
    from mne_tensor.core.solve.loop import run
    from mne_tensor.fit.options import Options, prepare

    factors = [np.kron(np.eye(3), np.ones((4, 1)))] * 3
    data = full(np.array([3.0, 2, 1]), factors)
    problem = prepare(mt.as_tensor(data), 2, Options(nonneg=True)).problem
    stuck = run(problem, Model.from_factors([f.T[[0, 2]] for f in factors]))
    freed = exchange(problem, stuck, np.random.default_rng(0))
    assert (stuck.error, freed.error) == pytest.approx((4 / 14, 1 / 14))
    assert np.all(np.diff(freed.history) <= 0)
