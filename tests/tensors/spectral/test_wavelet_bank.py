"""The bank of wavelets against MNE's transform."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_tensor.tensors.spectral.wavelets import WaveletBank


@pytest.mark.parametrize("dtype, rtol", [(np.float64, 1e-9), (np.float32, 1e-7)])
@pytest.mark.parametrize("decim", [1, 2, 3, 8])
def test_wavelets_against_mne_with_an_offset(decim, dtype, rtol):
    rows, freqs = (
        1e-13 * (np.random.default_rng(0).normal(size=(20, 301)) + 50),
        [5.0, 21, 48],
    )
    expected = mne.time_frequency.tfr_array_morlet(
        rows[None], 100, freqs, 4, decim=decim
    )
    wavelets = mne.time_frequency.morlet(100, freqs, 4, zero_mean=True)
    out = np.empty(expected.shape[1:], dtype)
    WaveletBank(wavelets, 301, decim).write(rows, out, slice(None), True)
    assert_allclose(out, np.abs(expected[0]), atol=rtol * np.abs(expected).max())
