"""Effects survive denoising."""

import numpy as np
import pytest
from planted_effects import (
    COMMON,
    EFFECT,
    difference,
    share,
    study,
    trials,
)
from scipy import stats

import mne_tensor as mt


def test_an_effect_is_kept_in_its_place_with_less_noise():
    subjects = [study(seed=seed) for seed in range(6)]
    clean = np.array([difference(mt.denoise(e, by="condition")) for e in subjects])
    plain = np.array([difference(e) for e in subjects])
    assert 0.8 < share(clean.mean(axis=0), EFFECT) < 1.1
    assert abs(share(clean.mean(axis=0), COMMON)) < 0.05
    assert np.linalg.norm(clean - EFFECT) < 0.65 * np.linalg.norm(plain - EFFECT)


def test_tests_across_subjects_hold_their_level_beside_a_true_effect():
    codes = np.repeat([0, 1, 2], [8, 32, 20])
    signal = 2 * COMMON + 1.5 * np.multiply.outer(codes == 2, EFFECT)
    found = [
        difference(mt.denoise(trials(signal, codes, seed), by="condition", max_shift=0))
        for seed in range(20)
    ]
    assert np.mean(stats.ttest_1samp(found, 0).pvalue < 0.05) < 0.08
    assert stats.ttest_1samp([share(x, EFFECT) for x in found], 0).pvalue > 0.01


@pytest.mark.filterwarnings("ignore:The conditions differ reliably")
def test_the_kept_share_is_the_true_one():
    epochs, new = study(300), study(600, seed=1)
    for options in ({}, {"by": "condition"}, {"target": "b"}):
        model = mt.fit_erp(epochs, **options)
        (row,) = model.kept_share(new).itertuples()
        true = share(difference(model.denoise(new)), EFFECT)
        assert row.contrast == "b - a" and row.p < 0.01
        assert row.share == pytest.approx(true, abs=0.12)
    with pytest.raises(ValueError, match="read the labels of 300"):
        model.kept_share(epochs)


def test_no_warning_without_a_difference():
    for seed in range(5):
        assert mt.denoise(study(60, size=0, seed=seed)).get_data().any()


def test_a_rare_condition_does_not_stop_the_check_for_lost_effects():
    codes = np.r_[np.arange(40) % 2, 2]
    assert mt.denoise(trials(2 * COMMON, codes)).get_data().any()
