"""The decoder of evoked responses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_effects import (
    COMMON,
    EFFECT,
    SLOPE,
    share,
    study,
    trials,
)
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score

from mne_tensor.decoding import ERPDecoder, read_decoder


def test_the_decoder_tells_three_classes(tmp_path):
    codes = np.arange(450) % 3
    patterns = 2 * COMMON + 1.2 * np.array([0 * EFFECT, EFFECT, SLOPE])
    epochs, y = trials(patterns[codes], codes), np.array(["x", "y", "z"])[codes]
    decoder = ERPDecoder().fit(epochs[:150], y[:150])
    new = epochs[150:]
    new.events[:, 2] = 1
    chances = decoder.predict_proba(new)
    assert decoder.score(new, y[150:]) > 0.65
    assert chances.max(axis=1).mean() == pytest.approx(
        decoder.score(new, y[150:]), abs=0.08
    )
    assert (
        share(1e6 * (decoder.patterns_[1] - decoder.patterns_[0]), 1.2 * EFFECT) > 0.7
    )
    decoder.save(tmp_path / "d.h5")
    reordered = new.copy().reorder_channels(new.ch_names[::-1])
    assert_allclose(read_decoder(tmp_path / "d.h5").predict_proba(reordered), chances)
    assert_allclose(decoder.predict_proba(new.get_data()), chances)
    assert decoder.plot_components(show=False).axes
    with pytest.raises(ValueError, match="scale"):
        decoder.predict(new.copy().apply_function(lambda x: 1e6 * x))


def test_the_decoder_cross_validates_and_knows_when_it_guesses():
    epochs, y = study(60, size=2), np.arange(60) % 2
    for X in (epochs, epochs.get_data()):
        assert cross_val_score(ERPDecoder(), X, y, cv=2, scoring="roc_auc").min() > 0.85
    null, y = study(400, size=0), np.arange(400) % 2
    chances = ERPDecoder().fit(null[:100], y[:100]).predict_proba(null[100:])
    assert abs(roc_auc_score(y[100:], chances[:, 1]) - 0.5) < 0.1
    assert log_loss(y[100:], chances) < 0.8


@pytest.mark.parametrize(
    "after", [lambda e: e.decimate(2, verbose="error"), lambda e: e.crop(0.05)]
)
def test_an_array_of_trials_whose_baseline_no_longer_shows(after):
    epochs = after(study(40).apply_baseline((None, 0)))
    decoder = ERPDecoder(max_shift=0).fit(epochs, epochs.events[:, 2])
    assert_allclose(
        decoder.predict_proba(epochs.get_data()), decoder.predict_proba(epochs)
    )


def test_a_channel_that_drops_out_in_one_of_a_list_of_trials():
    epochs = study(40)
    decoder = ERPDecoder(max_shift=0).fit(epochs, epochs.events[:, 2])
    epochs.get_data(copy=False)[5, 12] = 1e-3
    singles = [epochs[i] for i in range(10)]
    assert_allclose(decoder.predict_proba(singles), decoder.predict_proba(epochs)[:10])
