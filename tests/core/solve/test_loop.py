"""The loop, against dense references and TensorLy."""

import numpy as np
import pytest
from planted import full, gradient, model_of, planted, unit_laplacian
from scipy.special import kl_div
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition import non_negative_parafac_hals, parafac

import mne_tensor as mt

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
