"""A fitted trial is measured by a fit that left it out."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_effects import (
    COMMON,
    study,
    trials,
)
from scipy import stats

import mne_tensor as mt


def test_fitted_and_new_trials_have_one_gain():
    gains = []
    for seed in range(20, 32):
        epochs = trials(0.6 * COMMON, np.zeros(300, int), seed)
        gain = mt.fit_erp(epochs[:100], max_shift=0).amplitudes(epochs)["gain"]
        gains.append([gain[:100].mean(), gain[100:].mean()])
    assert_allclose(np.mean(gains, axis=0), 1, atol=0.15)


@pytest.mark.parametrize("options", [{}, {"by": "condition"}, {"target": "b"}], ids=str)
def test_null_tests_with_bad_spans_in_one_condition(options):
    codes, values = np.arange(60) % 2, []
    for seed in range(16):
        codes = np.random.default_rng(seed).permutation(codes)
        epochs = trials(0.8 * COMMON, codes, seed)
        onsets = epochs.events[codes == 1, 0] / 50 + 0.5
        epochs.set_annotations(mne.Annotations(onsets, 0.02, "BAD"))
        table = mt.fit_erp(epochs, max_shift=0, **options).amplitudes(epochs)
        columns = table[["gain", "component_0"]]
        values.append(stats.ttest_ind(columns[codes == 1], columns[codes == 0])[0])
    assert np.abs(np.mean(values, axis=0)).max() < 0.7
    assert np.mean(np.abs(values) > 2) < 0.2


def with_other_events(epochs):
    epochs.events[:, 0] += 7
    return epochs


CHANGES = {
    "baseline": lambda e: e.apply_baseline((None, 0.02)),
    "gain": lambda e: e.apply_function(lambda x: 1.5 * x),
    "filter": lambda e: e.filter(None, 8, method="iir"),
    "reference": lambda e: e.set_eeg_reference(),
    "events": with_other_events,
    "events and gain": lambda e: with_other_events(e).apply_function(lambda x: 1.1 * x),
}


@pytest.fixture(scope="module")
def model():
    return mt.fit_erp(study(60).apply_baseline((None, 0)), by="condition", max_shift=0)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("index", [slice(None), slice(50, 10, -3)])
def test_fitted_trials_are_known_after_processing(model, change, index):
    for seed, expected in ((0, np.arange(60)[index]), (1, -1)):
        epochs = change(study(60, seed=seed).apply_baseline((None, 0)))[index]
        assert (model._fit.places(mt.as_tensor(epochs)) == expected).all()


def test_a_longer_baseline_hardly_moves_the_amplitudes(model):
    epochs = study(60).apply_baseline((None, 0))
    later = CHANGES["baseline"](epochs.copy())
    one, other = (model.amplitudes(x, on_mismatch="ignore") for x in (epochs, later))
    assert_allclose(one["gain"], other["gain"], atol=0.03)
    with pytest.raises(ValueError, match="read the labels of 60"):
        model.kept_share(later, on_mismatch="ignore")


def test_what_labels_have_shaped_says_so(model, tmp_path):
    epochs = study(60).apply_baseline((None, 0))
    model.denoise(epochs).save(tmp_path / "clean-epo.fif")
    clean = mne.read_epochs(tmp_path / "clean-epo.fif")
    dec = mt.decompose(clean, 1)
    assert dec.record.preparation.shaped_by == ("condition",)
    assert not mt.decompose(epochs, 1).record.preparation.shaped_by
    assert not model.amplitudes(epochs).attrs["shaped_by"]
    for shaped in (dec, model.amplitudes(epochs, shrink=True), model.amplitudes(clean)):
        with pytest.raises(ValueError, match="circular"):
            mt.compare_conditions(shaped)
