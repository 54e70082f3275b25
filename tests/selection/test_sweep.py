"""Sweeps over ranks, their criteria, and the simulators."""

from itertools import permutations

import numpy as np
import pytest
from planted import epochs_of, full, model_of, planted, planted_epochs

import mne_tensor as mt
from mne_tensor.selection import criteria
from mne_tensor.simulation import simulate_erp, simulate_group, simulate_networks

pytestmark = pytest.mark.filterwarnings("ignore:The ranks .* did not converge")


@pytest.mark.parametrize("method", ["sequential", "restarts"])
@pytest.mark.parametrize("options", [{}, {"nonneg": True}, {"loss": "kl"}], ids=str)
def test_the_planted_rank_is_suggested(method, options, capsys):
    data, factors = planted((14, 12, 16), 4, nonneg=bool(options), noise=0.05)
    sweep = mt.sweep_ranks(data, 7, method=method, n_init=2, rng=0, tol=1e-5, **options)
    assert sweep.suggest(verbose=True) == 4
    assert "Suggesting rank 4: it adds" in capsys.readouterr().out
    assert mt.congruence(sweep[4], factors) > 0.99 and sweep.stability[3] > 0.99
    assert [dec.rank for dec in sweep] == list(sweep.ranks) == list(range(1, 8))
    errors = [np.sum((data - model_of(dec)) ** 2) / np.sum(data**2) for dec in sweep]
    np.testing.assert_allclose(sweep.explained_variance, 1 - np.array(errors))


def test_sequential_takes_graphs_masks_and_is_also_a_start():
    epochs, factors = planted_epochs()
    mask = np.random.default_rng(0).random((12, 16, 30)) > 0.2
    options = {"graph": {"channel": ["montage", None, "montage"]}, "smoothness": 0.05}
    sweep = mt.sweep_ranks(epochs, 3, mask=mask, rng=0, **options)
    assert np.all(np.diff([dec.history[-1] for dec in sweep]) < 0)
    assert (
        mt.congruence(sweep[3], factors) > 0.99 and len(sweep[2].graphs["channel"]) == 2
    )
    assert np.isnan(sweep.core_consistency).all() and np.isnan(sweep.stability).all()
    assert (
        mt.congruence(mt.decompose(epochs, 3, init="sequential", rng=0), factors) > 0.99
    )


def test_weak_evidence_is_flagged():
    sweep = mt.sweep_ranks(planted(rank=12, noise=0.5)[0], 4, rng=0)
    with pytest.warns(RuntimeWarning, match="evidence for rank . is weak"):
        sweep.suggest()
    with pytest.raises(KeyError, match="ranks 1 to 4"):
        sweep[0]


def test_split_half_equals_separate_fits_and_falls_past_the_rank():
    epochs, _ = planted_epochs(24, noise=0.5)
    sweep = mt.sweep_ranks(epochs, 5, split_half=True, rng=0)
    assert sweep.split_half[2] > 0.98 and sweep.split_half[4] < 0.8
    halves = [mt.decompose(epochs[part], 3) for part in (slice(12), slice(12, 24))]
    separate = mt.congruence(*halves, modes=["channel", "time"])
    assert sweep.split_half[2] == pytest.approx(separate, abs=0.01)


def test_core_consistency_against_the_kronecker_solve():
    data, _ = planted((6, 7, 4), noise=0.3)
    sweep = mt.sweep_ranks(np.asfortranarray(data), 5, rng=0)
    for rank in (2, 3, 4):
        a, b, c = (
            f * sweep[rank].weights ** (1 / 3) for f in sweep[rank].factors.values()
        )
        core = np.linalg.lstsq(np.kron(np.kron(a, b), c), data.ravel())[0]
        ideal = full(np.ones(rank), [np.eye(rank)] * 3).ravel()
        expected = 100 * (1 - np.sum((core - ideal) ** 2) / rank)
        assert sweep.core_consistency[rank - 1] == pytest.approx(expected)
    assert np.isnan(sweep.core_consistency[4])


def test_diffit_and_its_smoothing():
    np.testing.assert_allclose(
        criteria.diffit(np.array([0.4, 0.6, 0.65])), [2, 4, np.nan]
    )
    # The polynomial that Wang et al. fitted, whose DIFFIT they found to peak at 4 and 24.
    published = [2.0486e-11, -3.9518e-9, 3.0904e-7, -1.2586e-5, 2.8604e-4, -3.6465e-3,
                 2.6685e-2, 7.3496e-1]  # fmt: skip
    curve = np.polyval(published, np.arange(1, 51))
    smoothed = criteria.smoothed_diffit(curve, 7)
    assert (
        np.nanargmax(smoothed[:15]) + 1 in (3, 4)
        and np.argmax(smoothed[15:35]) + 16 == 24
    )
    assert np.isnan(smoothed[45:]).all() and np.isnan(smoothed[0])
    noisy = curve + 1e-5 * np.random.default_rng(0).standard_normal(50)
    assert criteria.polynomial_order(noisy) >= 7
    cubic = np.polyval(published[4:], np.arange(1, 21) / 5) + noisy[:20] - curve[:20]
    assert criteria.polynomial_order(cubic) <= 4


def test_congruence_against_brute_force():
    a, b = planted(rank=4, seed=1)[1], planted(rank=4, seed=2)[1]
    cosines = [x.T @ y / len(x) for x, y in zip(a, b)]
    products = np.abs(np.prod(cosines, axis=0))
    best = max(products[range(4), order].mean() for order in permutations(range(4)))
    assert mt.congruence(a, b) == pytest.approx(best)
    with pytest.raises(ValueError, match="sizes 12 and 5"):
        mt.congruence(a, planted((5, 10, 14))[1])


def test_jobs_do_not_change_a_sweep(monkeypatch):
    monkeypatch.setattr("mne_tensor.fit.parallel._LEAST_THREADED_WORK", 0)
    data, _ = planted(noise=0.5)
    for method in ("restarts", "sequential"):
        a, b = (
            mt.sweep_ranks(data, 4, method=method, n_init=2, rng=1, n_jobs=n)
            for n in (1, 2)
        )
        np.testing.assert_allclose(a.explained_variance, b.explained_variance)
        np.testing.assert_allclose(a.stability, b.stability)


def test_simulated_erps_are_what_the_truth_says():
    clean, truth = simulate_erp(30, snr=np.inf, rng=0)
    signal = full(truth.weights, list(truth.factors.values()))
    np.testing.assert_allclose(clean.get_data(), signal, atol=1e-18)
    noisy, _ = simulate_erp(30, snr=0.5, rng=0)
    assert np.linalg.norm(noisy.get_data() - signal) == pytest.approx(
        2 * np.linalg.norm(signal)
    )
    name, latency = clean["target"].average().get_peak(mode="pos")
    assert name in ("CPz", "Pz") and latency == pytest.approx(0.38, abs=0.02)


def test_simulated_group_has_mirrored_components():
    group, truth = simulate_group(6, montage="biosemi32", rng=0)
    dec = mt.decompose(group, 6)
    assert mt.congruence(dec, truth) > 0.98
    x = np.array([channel["loc"][0] for channel in dec.info["chs"]])
    side, hand = (
        x @ truth.factors["channel"] ** 2,
        np.diff(truth.factors["condition"], axis=0),
    )
    assert np.all(side[1:] * hand[0, 1:] < 0)


def test_simulated_networks_are_recovered():
    tfr, truth = simulate_networks(3, rng=0)
    assert tfr.data.shape == (100, 100, 400)
    assert mt.congruence(mt.sweep_ranks(tfr, 3, rng=0)[3], truth) > 0.95
    peaks = tfr.freqs[truth.factors["freq"].argmax(axis=0)]
    np.testing.assert_allclose(
        peaks, [float(name[:-3]) for name in truth.names], atol=1
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["baselined drift", "spectra"])
def test_noise_is_never_clear_evidence(kind):
    verdicts = []
    for seed in range(8):
        noise = np.random.default_rng(seed).standard_normal((20, 16, 64))
        if kind == "spectra":
            inst = epochs_of(1e-6 * noise).compute_psd(fmin=2, fmax=40)
        else:
            inst = epochs_of(1e-6 * noise.cumsum(axis=2)).apply_baseline()
        verdicts.append(mt.sweep_ranks(inst, 5, tol=1e-4, rng=0).summary())
    assert sum("no structure" in text for text in verdicts) >= 6
    assert sum(text.endswith("clear") for text in verdicts) <= 1
    planted_sweep = mt.sweep_ranks(planted_epochs()[0], 5, rng=0)
    assert planted_sweep.surrogate_ratio > 1
