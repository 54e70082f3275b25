"""Spectra of sliding windows, and labels back in the Raw."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted_states import HANDS, NAMES, make_raw
from scipy.signal import welch
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from mne_tensor.decoding import (
    ContinuousDecoder,
    sliding_spectra,
)


def test_sliding_spectra_are_welch_spectra_of_the_past(monkeypatch):
    monkeypatch.setattr("mne_tensor.decoding.sliding._PIECE_SIZE", 5000)
    raw = make_raw(first_samp=777)
    spectra = sliding_spectra(raw, HANDS, step=0.25, fmin=0, fmax=50)
    assert spectra.coords["channel"] == NAMES[:4]
    assert_allclose(spectra.times, np.arange(99, 6400, 25) / 100)
    assert_array_equal(spectra.states == "left", spectra.times // 4 % 2 == 0)
    windows = [raw.get_data("eeg", end - 100, end) for end in range(100, 6401, 25)]
    freqs, expected = welch(np.array(windows), 100, nperseg=50)
    assert_allclose(spectra.coords["freq"], freqs)
    assert_allclose(spectra.data, expected, rtol=1e-7)


def test_bad_spans_and_boundaries_are_left_out_and_break_the_chain():
    raw = mne.concatenate_raws([make_raw(0), make_raw(1)])
    raw.annotations.append(11.5, 1.0, "BAD_jump")
    raw[:, 1150:1250] = np.nan
    spectra = sliding_spectra(raw, HANDS, step=0.01, picks=["C3", "C4"])
    gaps = np.flatnonzero(np.diff(spectra.times) > 0.015)
    assert_allclose(
        spectra.times[np.c_[gaps, gaps + 1]], [[11.49, 13.49], [63.99, 64.99]]
    )
    assert_array_equal(spectra.runs, spectra.times > 64)
    spectra = sliding_spectra(raw, HANDS, step=0.5)
    decoder = ContinuousDecoder(pseudocount=0, rng=0).fit(spectra, spectra.states)
    # Of 16 changes from left to right, the gap hides one; right ends both runs.
    followed = np.bincount(spectra.states == "right") - [1, 2]
    assert_allclose(decoder.transitions_[[0, 1], [1, 0]], np.array([15, 14]) / followed)
    scores = cross_val_score(
        decoder, spectra, spectra.states, groups=spectra.runs, cv=LeaveOneGroupOut()
    )
    assert scores.min() > 0.85
    assert_array_equal(
        decoder.stream().push(spectra[:40]), decoder.predict(spectra)[:40]
    )
    with pytest.raises(ValueError, match="2 spectra per second.*have 4"):
        decoder.predict(sliding_spectra(raw, HANDS, step=0.25))
    raw.set_annotations(None)
    with pytest.raises(ValueError, match="NaN or infinity.*ends at 11.99 s"):
        sliding_spectra(raw, step=0.5)


def test_the_choice_of_states():
    raw = make_raw()
    assert sliding_spectra(raw, []).states is None
    assert set(sliding_spectra(raw, ["left"]).states) == {"left"}
    filled = sliding_spectra(raw, ["left"], other="right")
    assert_array_equal(filled.states, sliding_spectra(raw, HANDS).states)
    with pytest.raises(ValueError, match="did you mean 'left'"):
        sliding_spectra(raw, ["Left"])
    raw.annotations.append(1.0, 1.0, "talking")
    with pytest.raises(ValueError, match="'left' and 'talking' overlap at 1 s"):
        sliding_spectra(raw, [*HANDS, "talking"])


@pytest.mark.parametrize("date", [None, 1e9])
def test_labels_return_to_their_place_in_the_raw(date):
    raw = make_raw(first_samp=777).set_meas_date(date).crop(2.0)
    spectra = sliding_spectra(raw, HANDS, step=0.1)
    raw.set_annotations(spectra.to_annotations(spectra.states))
    assert_allclose(
        raw.annotations.onset[:3] - raw.first_time, [0.99, 2.09, 6.09], atol=1e-5
    )
    assert_array_equal(sliding_spectra(raw, HANDS, step=0.1).states, spectra.states)
