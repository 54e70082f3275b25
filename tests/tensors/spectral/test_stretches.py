"""Mirrored edges, and a recording's power in windows under its annotations."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_sources import recording

import mne_tensor as mt

FREQS = np.array([4.0, 10.0])


@pytest.mark.parametrize("decim", [1, 7])
def test_mirrored_edges_against_mne_on_padded_signals(decim, monkeypatch):
    monkeypatch.setattr("mne_tensor.tensors.spectral.tfr._STRETCH", 300)
    raw = recording(seconds=20).pick([0, 1]).apply_function(lambda x: x + 1e-2)
    padded = np.pad(raw.get_data(), ((0, 0), (200, 200)), "reflect")[None]
    power = mne.time_frequency.tfr_array_morlet(padded, 100, FREQS, 3, output="power")[
        0, ..., 200:-200
    ]
    for inst in (raw, mne.EpochsArray(raw.get_data()[None], raw.info)):
        tensor = mt.tfr_tensor(inst, FREQS, n_cycles=3, decim=decim, edges="mirror")
        samples = np.round(100 * tensor.coords["time"]).astype(int)
        assert_allclose(tensor.data.squeeze(), power[..., samples], rtol=1e-6)
        assert samples[0] == decim // 2 and len(samples) == 2000 // decim


def test_windows_are_means_under_the_longest_annotation():
    raw = recording(seconds=21, first_samp=700).pick([0, 1])
    raw.set_annotations(
        mne.Annotations(
            [0, 8, 2.6, 12.2], [8, 10, 0.8, 0.2], ["N1", "N2", "spindle", "BAD"]
        )
    )
    fine, windows = (
        mt.tfr_tensor(raw, FREQS, n_cycles=3, window=w) for w in (None, 2.0)
    )
    means = fine.data[..., :2000].reshape(2, 2, 10, 200).mean(axis=3)
    assert_allclose(windows.data, means.transpose(2, 0, 1))
    assert windows.labels.metadata["condition"].fillna("").tolist() == ["N1"] * 4 + [
        "N2"
    ] * 5 + [""]
    assert np.flatnonzero(~windows.mask.all(axis=(1, 2))).tolist() == [5, 6]
