"""The papers' further variants, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import full, gradient, model_of, planted, planted_epochs, unit_laplacian
from scipy.optimize import minimize

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp


def test_diffit_of_the_mean_fit():
    data = planted(rank=5, noise=1.0)[0]
    options = {"method": "restarts", "init": "random", "tol": 0, "max_iter": 3}
    sweep = mt.sweep_ranks(data, 6, n_init=2, rng=0, **options)
    mean, best = sweep.mean_explained_variance, sweep.explained_variance
    # Both sweeps draw the same first start, which is the best or the other of two.
    first = mt.sweep_ranks(data, 6, n_init=1, rng=0, **options).explained_variance
    assert np.all(np.isclose(first, best) | np.isclose(first, 2 * mean - best))
    assert np.all(mean < best)
    gains = np.diff(mean, prepend=0)
    assert_allclose(sweep.gains(fit="mean"), gains)
    assert_allclose(sweep.diffit(fit="mean")[:-1], gains[:-1] / gains[1:])
    curve = np.polyval(np.polyfit(sweep.ranks, mean, 2), sweep.ranks)
    assert_allclose(sweep.gains(2, fit="mean")[1:], np.diff(curve))


def test_stopping_on_the_factors():
    data = planted(nonneg=True, noise=0.5)[0]
    options = {"nonneg": True, "init": "svd"}
    dec = mt.decompose(data, 3, stop="factors", tol=1e-3, **options)
    changes = []
    for sweeps in range(1, dec.n_iter):
        a, b = (
            mt.decompose(data, 3, tol=0, max_iter=n, **options).factors
            for n in (sweeps, sweeps + 1)
        )
        changes.append(sum(np.abs(a[mode] - b[mode]).sum() for mode in a))
    assert 0 < changes[-1] <= 1e-3 < min(filter(None, changes[:-1]))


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


def test_deflation_fits_each_component_to_the_residual():
    epochs, _ = planted_epochs()
    graphs = [mt.montage_graph(epochs.info), None, None]
    dec = mt.decompose(epochs, 3, graph=graphs, deflation=True, ridge=0, tol=1e-12)
    residual = mt.as_tensor(epochs)
    for k, graph in enumerate(graphs):
        lone = mt.decompose(
            residual, 1, graph=graph, ridge=0, tol=1e-12, n_init=5, rng=0
        )
        part = dec.reconstruct(components=k).get_data()
        assert_allclose(part, model_of(lone), atol=1e-4 * np.abs(part).max())
        residual = mt.LabeledTensor(residual.data - part, dec.modes, info=epochs.info)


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
