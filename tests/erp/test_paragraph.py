"""The methods paragraph follows every option of the fit."""

import numpy as np
import pytest
from planted_effects import study

import mne_tensor as mt


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"rank": 3}, "of rank 3"),
        ({"ridge": 0.02}, "ridge of 0.02"),
        ({"max_shift": 0}, "no latency"),
        ({"smoothness": 0.7}, "smoothness 0.7"),
        ({"by": "condition"}, "used (by condition)"),
        ({"target": "b"}, "how 'b' differs"),
        ({"mask": np.arange(40) != 7}, "2.50% of the values were missing"),
    ],
)
def test_an_option_is_named_only_if_it_was_used(options, phrase):
    assert phrase not in mt.fit_erp(study(40)).methods()
    assert phrase in mt.fit_erp(study(40), **options).methods()
