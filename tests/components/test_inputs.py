"""The band that a recording gets by default."""

import mne
import numpy as np
import pytest
from planted_sources import recording, rhythm_epochs

from mne_tensor.components.inputs import Request, tensor_of


def band_of(inst):
    return tensor_of(inst, Request(None, None, None, None, None, "raise"))[0].coords[
        "freq"
    ][[0, -1]]


def test_the_band_follows_the_rate_the_filters_and_the_length():
    raw = recording(seconds=30).pick(range(4))
    assert band_of(raw).tolist() == [1, 40]
    assert band_of(raw.copy().filter(4, 20)) == pytest.approx([4, 20], rel=0.05)
    assert band_of(raw.copy().crop(0, 1.49)).tolist() == [2, 40]
    assert band_of(
        raw.copy().filter(None, 20).compute_tfr("morlet", np.arange(5.0, 45, 3))
    ).tolist() == [5, 20]


def test_a_filter_that_the_info_does_not_know_is_seen():
    slow = recording(seconds=30).pick(range(4)).resample(50).resample(100)
    raw = mne.io.RawArray(slow.get_data(), mne.create_info(4, 100.0, "eeg"))
    assert 18 < band_of(raw)[1] < 25
    raw.apply_function(lambda x: x + 1e-2 * np.sin(2 * np.pi * 10 * raw.times))
    assert band_of(raw)[1] > 18


@pytest.mark.parametrize("order", [1, -1])
def test_every_recording_of_a_group_bounds_the_band(order):
    raw = recording(seconds=30).pick(range(4))
    slow = mne.io.RawArray(raw.copy().resample(50).resample(100).get_data(), raw.info)
    low, high = band_of([raw, slow, raw.copy().crop(0, 1.49)][::order])
    assert low == 2 and 18 < high < 25


def test_epochs_whose_power_falls_on_different_times():
    epochs = rhythm_epochs(count=4)
    with pytest.raises(ValueError, match=r"rates \(100, 128 Hz\).*Resample"):
        tensor_of(
            [epochs, epochs.copy().resample(128)],
            Request(6, 30, None, None, None, "raise"),
        )
