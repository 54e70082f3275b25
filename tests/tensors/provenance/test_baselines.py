"""A guess about preparation may warn, and only knowledge may refuse."""

from functools import cache
from itertools import combinations

import mne
import numpy as np
import pytest
from planted import eeg_info

import mne_tensor as mt

MODES = ["ratio", "logratio", "percent", "zscore", "zlogratio"]


@cache
def noise(seed):
    data = 1e-5 * np.random.default_rng(seed).standard_normal((12, 16, 400))
    return mne.EpochsArray(data, eeg_info(), tmin=-2)


def power(seed, mode, average=False):
    tfr = noise(seed).compute_tfr("morlet", [10, 20], n_cycles=3, average=average)
    return tfr.apply_baseline((-1.8, 0), mode)


@pytest.mark.parametrize(
    "after", [lambda p: p.decimate(5, verbose="error"), lambda p: p.crop(0.1)]
)
def test_modes_that_later_steps_have_blurred(after):
    for mode in MODES:
        mt.as_tensor([after(power(seed, mode)) for seed in (0, 1)])
    for pair in combinations(MODES, 2):
        with pytest.warns(RuntimeWarning, match="baseline differs"):
            mt.as_tensor([after(power(0, mode)) for mode in pair])


def test_decimated_averages():
    group = [
        power(0, mode, True).decimate(5, verbose="error")
        for mode in ("logratio", "zscore")
    ]
    with pytest.warns(RuntimeWarning, match="seemingly zscore"):
        mt.as_tensor(group)


def test_averaged_z_scores_on_both_sides_of_minus_one():
    group = [power(seed, "zscore").average() for seed in range(3)]
    group[1].data[:, :, -50:] -= 1.5
    assert group[0].data.min() > -1 > group[1].data.min()
    assert mt.as_tensor(group).shape[0] == 3


def test_an_interpolated_channel_is_no_other_reference():
    one = noise(0).copy().set_eeg_reference().average()
    other = one.copy()
    other.info["bads"] = ["Cz"]
    other.interpolate_bads(origin=(0, 0, 0.04))
    bare = [mne.EvokedArray(x.data, eeg_info()) for x in (one, other)]
    assert mt.as_tensor(bare).shape[0] == 2
    bare[1].data -= bare[1].data[0] + bare[1].data[1]
    with pytest.raises(ValueError, match="reference differs"):
        mt.as_tensor(bare)


def test_a_member_with_a_dead_channel_is_named():
    group = [noise(seed).average() for seed in range(3)]
    group[0].data[3] = 0
    with pytest.warns(RuntimeWarning, match="flat in subject 0"):
        mt.as_tensor(group)
