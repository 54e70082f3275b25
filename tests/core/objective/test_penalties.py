"""The penalties against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import full, gradient, model_of, planted, planted_epochs, unit_laplacian
from scipy.optimize import minimize

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp


def random_graph(size, seed):
    rng = np.random.default_rng(seed)
    return mt.Graph(
        np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.4))
    )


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


def test_degeneracy_is_reported_and_the_default_ridge_stops_it():
    a, b, c = planted(rank=2)[1]
    data = full(np.ones(3), [a[:, [1, 0, 0]], b[:, [0, 1, 0]], c[:, [0, 0, 1]]])
    with pytest.warns(RuntimeWarning, match="degenerate.*Raise ridge"):
        free = mt.decompose(data, 2, ridge=0, tol=0, max_iter=500)
    assert mt.decompose(data, 2, verbose="error").weights[0] < free.weights[0] / 2


def test_a_ridge_per_mode_is_the_published_objective():
    data = planted((5, 6, 7), 2, noise=0.3)[0]
    data /= np.linalg.norm(data)
    ridges, graph = [0.001, 0.02, 0.005], mt.chain_graph(7)
    laplacian = unit_laplacian(graph)

    def objective(x):
        factors = np.split(x.reshape(18, 2), [5, 11])
        residual = full(np.ones(2), factors) - data
        pulls = [ridge * f for ridge, f in zip(ridges, factors)]
        pulls[2] += 0.01 * laplacian @ factors[2]
        value = np.sum(residual**2) + sum(map(np.vdot, pulls, factors))
        slopes = [gradient(residual, factors, m) + pulls[m] for m in range(3)]
        return value / 2, np.vstack(slopes).ravel()

    starts = 0.3 * np.random.default_rng(0).standard_normal((3, 36))
    best = min(minimize(objective, x, jac=True, tol=1e-10).fun for x in starts)
    ridge = {f"mode{m}": value for m, value in enumerate(ridges)}
    dec = mt.decompose(
        data, 2, penalty="factor", ridge=ridge, graph={"mode2": graph}, tol=1e-10
    )
    assert dec.history[-1] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("penalty", ["relative", "factor"])
def test_the_penalties_add_up_to_the_objective(penalty):
    epochs, _ = planted_epochs()
    graphs = [
        mt.montage_graph(epochs.info),
        mt.region_graph(epochs.info, "front"),
        None,
    ]
    dec = mt.decompose(epochs, 3, graph=graphs, sparsity={"time": 0.1}, penalty=penalty)
    table = dec.penalties()
    misfit = (1 - dec.explained_variance) / 2
    assert misfit + table["total"].sum() == pytest.approx(dec.history[-1])
    assert_allclose(table.filter(regex="^(sm|sp|ri)").sum(axis=1), table["total"])
    for k, graph in enumerate(graphs):
        a = dec.factors["channel"][:, k]
        expected = a @ unit_laplacian(graph) @ a if graph else 0
        assert table["roughness_channel"][k] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "strength"),
    [({}, 30.0), ({"method": "icv", "target": "target", "rank": 3}, 0.1)],
)
def test_a_graph_over_time_smooths_the_waveforms(options, strength):
    epochs, _ = simulate_erp(30, montage="biosemi16", noise="white", rng=0)
    ridge = {"epoch": 1e-3, "channel": 2e-3, "time": 5e-4}
    plain, smooth = (
        mt.fit_erp(epochs, ridge=ridge, **more, **options).decomposition
        for more in (
            {"graph": None},
            {"graph": {"time": "chain"}, "smoothness": {"time": strength}},
        )
    )
    rough = [np.sum(np.diff(d.factors["time"][:, 0]) ** 2) for d in (plain, smooth)]
    assert rough[1] < 0.7 * rough[0] and smooth.smoothness == {"time": strength}
