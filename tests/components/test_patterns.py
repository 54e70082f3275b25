"""Leading patterns keep the second moments of the data, under their weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import eeg_info, epochs_of

import mne_tensor as mt

WEIGHT = st.floats(0.1, 5)


@given(group=WEIGHT, subject=WEIGHT, trial=WEIGHT, scalp=WEIGHT)
def test_moments_against_the_weighted_trials(group, subject, trial, scalp):
    rng = np.random.default_rng(0)
    data = [1 + rng.standard_normal((count, 16, 3)) for count in (4, 7, 5)]
    weights = {"group": group, "subject": subject, "trial": trial, "scalp": scalp}
    patterns = mt.leading_patterns([epochs_of(x) for x in data], weights=weights)
    grand = np.concatenate(data).mean(axis=0)
    rows = np.concatenate(
        [
            group * grand + subject * (x.mean(0) - grand) + trial * (x - x.mean(0))
            for x in data
        ]
    )
    rows = (rows - (1 - scalp) * rows.mean(axis=1, keepdims=True)).reshape(16, -1)
    found = patterns.data.reshape(-1, 48)
    assert_allclose(found.T @ found, rows.T @ rows, atol=1e-4 * np.sum(rows**2) / 48)


def test_each_time_of_a_recording_is_a_sample_and_gaps_count_for_nothing():
    data = np.random.default_rng(0).standard_normal((16, 2, 300))
    mask = np.arange(300) % 7 > 0
    coords = {"time": np.arange(300) / 2}
    tensor = mt.LabeledTensor(
        np.where(mask, data, np.nan),
        ["channel", "freq", "time"],
        coords=coords,
        info=eeg_info(),
        mask=mask,
    )
    found, rows = (
        mt.leading_patterns(tensor).data.reshape(-1, 32),
        data[..., mask].reshape(32, -1),
    )
    assert_allclose(found.T @ found, rows @ rows.T, atol=1e-2)


def test_unknown_weights_are_named():
    with pytest.raises(ValueError, match="'group'"):
        mt.leading_patterns(epochs_of(np.ones((3, 16, 4))), weights={"condition": 2})
