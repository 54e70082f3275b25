"""The simulators give what their truth says."""

import numpy as np
import pytest
from planted import full

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp, simulate_group, simulate_networks

pytestmark = pytest.mark.filterwarnings("ignore:The ranks .* did not converge")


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
