"""Noise is not taken for structure, nor structure for noise."""

import numpy as np
import pytest
from planted import epochs_of, full, planted_epochs

import mne_tensor as mt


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


def correlated_noise(seed, n_epochs=24):
    """Return 1/f noise of a few strong patterns and many weak ones."""
    rng = np.random.default_rng(seed)
    spectra = (
        np.fft.rfft(rng.standard_normal((n_epochs, 16, 64))) / np.arange(1, 34) ** 0.5
    )
    mixing = rng.standard_normal((16, 16)) * 0.7 ** np.arange(16)
    return epochs_of(1e-6 * mixing @ np.fft.irfft(spectra))


KINDS = {
    "waves": lambda epochs: epochs,
    "spectra": lambda epochs: epochs.compute_psd(fmin=2, fmax=40),
    "group": lambda epochs: [epochs[k::12].average() for k in range(12)],
}


@pytest.mark.parametrize("kind", KINDS)
def test_correlated_noise_is_named(kind):
    named = 0
    for seed in range(10):
        inst = KINDS[kind](correlated_noise(seed))
        sweep = mt.sweep_ranks(inst, 3, tol=1e-3, rng=0, verbose="error")
        named += "may be no structure" in sweep.summary()
    assert named >= 9


@pytest.mark.parametrize("evoked", [False, True])
def test_a_component_stands_out_from_correlated_noise(evoked, tmp_path):
    for seed in range(4):
        noise, rng = correlated_noise(seed).get_data(), np.random.default_rng(seed + 9)
        loadings = np.ones((24, 1)) if evoked else rng.standard_normal((24, 1))
        signal = full(
            np.ones(1),
            [loadings, rng.standard_normal((16, 1)), np.hanning(64)[:, None] ** 8],
        )
        data = noise + 0.3 * noise.std() / signal.std() * signal
        sweep = mt.sweep_ranks(epochs_of(data), 3, tol=1e-3, rng=0, verbose="error")
        assert (
            sweep.correlated_noise_ratio > 1 and "no structure" not in sweep.summary()
        )
    sweep.save(tmp_path / "sweep.h5")
    again = mt.read_rank_sweep(tmp_path / "sweep.h5")
    assert again.correlated_noise_ratio == sweep.correlated_noise_ratio
