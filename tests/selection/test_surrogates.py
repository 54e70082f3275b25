"""Noise is not taken for structure, nor structure for noise."""

import numpy as np
import pytest
from planted import epochs_of, planted_epochs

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
