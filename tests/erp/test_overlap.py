"""Responses that overlap are separated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_effects import (
    COMMON,
    EFFECT,
    TIMES,
    difference,
    overlapping,
)

import mne_tensor as mt


@pytest.mark.parametrize("decim", [1, 2])
def test_jittered_responses_are_separated(decim):
    epochs = overlapping(5, decim)
    true = 2 * COMMON[:, np.isin(TIMES.round(3), epochs.times.round(3))]
    errors = [
        np.linalg.norm(1e6 * e["a"].get_data().mean(axis=0) - true)
        / np.linalg.norm(true)
        for e in (
            mt.denoise(epochs, by="condition", overlap=o) for o in ("auto", "keep")
        )
    ]
    assert errors[0] < 0.12 and errors[1] > 0.5


def test_regular_events_separate_the_difference_alone(capsys):
    epochs = overlapping(0)
    clean = mt.denoise(epochs, by="condition", verbose=True)
    assert "too regular for their mean" in capsys.readouterr().out
    found, plain = (np.linalg.norm(difference(e) - EFFECT) for e in (clean, epochs))
    assert found < 0.4 * plain
    with pytest.raises(ValueError, match="only 50% of the events"):
        mt.denoise(epochs[::2], overlap="separate")


@pytest.fixture(scope="module")
def speller():
    epochs = overlapping(3)
    return epochs, mt.fit_erp(epochs[:300], by="condition", max_shift=0)


def test_fitted_trials_keep_their_neighbours(speller):
    epochs, model = speller[0][:300], speller[1]
    gain = model.amplitudes(epochs)["gain"].to_numpy()
    clean = model.denoise(epochs).get_data()
    for index in (np.flatnonzero(epochs.events[:, 2] == 2), [250, 3, 4], [77]):
        assert_allclose(model.amplitudes(epochs[index])["gain"], gain[index])
        assert_allclose(
            model.denoise(epochs[index]).get_data(), clean[index], atol=1e-15
        )
    assert_allclose(model.amplitudes(speller[0])["gain"][:300], gain)


@pytest.mark.parametrize("condition", ["a", "b"])
def test_new_trials_without_their_neighbours_are_named(speller, condition):
    new, model = speller[0][300:], speller[1]
    model.amplitudes(new.copy().drop(np.arange(0, 300, 12)))
    with pytest.warns(RuntimeWarning, match="lack .* of the events that overlap"):
        model.amplitudes(new[condition])
