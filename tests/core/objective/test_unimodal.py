"""Unimodal regression against brute force, and fits with one peak per profile."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import epochs_of, full, model_of, unit_laplacian
from scipy.optimize import lsq_linear

import mne_tensor as mt
from mne_tensor.core.objective.unimodal import unimodal_regression, unimodal_rows


def has_one_peak(profile):
    peak, steps = profile.argmax(), np.diff(profile)
    rises, falls = np.all(steps[:peak] >= -1e-12), np.all(steps[peak:] <= 1e-12)
    return profile.min() >= 0 and rises and falls


def brute_force(goal, hessian):
    """Minimise x'Hx - 2 goal'x: a profile is a sum of boxes that hold its peak."""
    size, root = len(goal), np.linalg.cholesky(hessian).T
    index, found = np.arange(size), []
    for peak in index:
        spans = [(a, b) for a in range(peak + 1) for b in range(peak, size)]
        boxes = np.array([(a <= index) & (index <= b) for a, b in spans], float).T
        best = lsq_linear(
            root @ boxes, np.linalg.solve(root.T, goal), (0, np.inf), "bvls"
        )
        found.append((best.cost, boxes @ best.x))
    return min(found, key=lambda pair: pair[0])[1]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 14),
    sparsity=st.sampled_from([0, 0.02, 0.3, 5]),
    ties=st.booleans(),
)
def test_regression_equals_brute_force(seed, size, sparsity, ties):
    goal = np.random.default_rng(seed).normal(0.5, 1, size)
    goal = np.round(goal) if ties else goal
    hessian = np.eye(size) + sparsity
    best = brute_force(goal, hessian)
    # The second is the compiled one, if Numba is in use.
    for ours in (
        unimodal_regression(goal, sparsity),
        *unimodal_rows(goal[None], sparsity),
    ):
        values = [x @ hessian @ x - 2 * goal @ x for x in (ours, best)]
        assert has_one_peak(ours) and values[0] == pytest.approx(values[1], abs=1e-9)


def test_a_broad_peak_beats_a_higher_narrow_one():
    goal = np.array([0, 3, 0, 0, 0, 0, 2, 2.1, 2, 2, 0])
    assert unimodal_regression(goal).argmax() == 7


def peaks(noise=0.3):
    rng = np.random.default_rng(0)
    waves = np.exp(-0.5 * ((np.arange(40)[:, None] - [8, 17, 29]) / [2, 3, 4]) ** 2)
    factors = [rng.normal(1, 0.5, (20, 3)), rng.standard_normal((16, 3)), waves]
    data = full(np.ones(3), factors)
    return epochs_of(1e-6 * (data + noise * rng.standard_normal(data.shape))), factors


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"init": init} for init in ("svd", "random", "sequential")),
        {"init": "graph", "graph": {"time": "chain"}},
        {"sparsity": {"time": 0.05}, "graph": {"time": "chain"}},
        {"solver": "apg"},
        {"solver": "hals"},
        {"loss": "huber"},
        {"mask": np.arange(40) != 16},
        {"max_shift": 0.01, "tol": 1e-3},
    ],
    ids=lambda options: "-".join(options),
)
def test_planted_peaks_are_recovered(options):
    epochs, factors = peaks()
    dec = mt.decompose(epochs, 3, unimodal="time", rng=0, **options)
    assert all(map(has_one_peak, dec.factors["time"].T))
    assert mt.congruence(dec, factors) > 0.96
    assert dec.settings["unimodal"] == dec.settings["nonneg"] == ["time"]


def test_sparsity_and_a_graph_reach_the_constrained_minimum():
    profile = np.array([1.0, -3, 8, 9, -6, -1, 2, 4, -4, 0.5])
    dec = mt.decompose(
        np.outer(np.ones(3), profile), 1, unimodal="mode1", graph={"mode1": "chain"},
        smoothness=3.0, sparsity={"mode1": 0.5}, ridge=0, tol=1e-14,
    )  # fmt: skip
    hessian = np.eye(10) + 3 * unit_laplacian(mt.chain_graph(10)) + 0.5 / 10
    expected = brute_force(profile, hessian)
    np.testing.assert_allclose(model_of(dec)[0], expected, atol=1e-5)


def test_sweeps_and_resamples_keep_one_peak():
    epochs, _ = peaks()
    sweep = mt.sweep_ranks(epochs, 4, unimodal=["time"], rng=0)
    assert all(has_one_peak(wave) for dec in sweep for wave in dec.factors["time"].T)
    assert mt.bootstrap(epochs, sweep[3], n=5, rng=0).replicability.min() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unimodal": "channel"}, "no natural order"),
        ({"unimodal": "epoch"}, "no natural order"),
        ({"unimodal": "freq"}, "Use one of those"),
        ({"unimodal": True}, "a mode's name or a list"),
        ({"unimodal": "time", "solver": "als"}, "Supported"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mt.decompose(peaks()[0], 2, **options)


def test_a_pooled_mode_is_refused():
    group = [peaks()[0][k::2].average() for k in (0, 1)]
    with pytest.raises(ValueError, match="joins the subjects"):
        mt.decompose(group, 2, individual="time", unimodal="time")
