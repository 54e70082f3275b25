"""The methods paragraph of a fit is true, and changes with every option."""

import numpy as np
import pytest
from planted_groups import fit, study

import mne_tensor as mt


def test_the_share_of_variance_is_about_the_mean():
    data = 10 + np.random.default_rng(0).normal(size=(20, 8, 30))
    dec = mt.decompose(data, 1)
    share = 1 - np.mean((data - dec.reconstruct()) ** 2) / data.var()
    assert share < 0.05 and f"{share:.1%} of the variance about" in dec.methods()


@pytest.mark.parametrize(
    "options, words",
    [
        ({"max_shift": 0.03}, "Gaussian priors"),
        ({"unimodal": "time", "nonneg": ["time"]}, "one peak (Bro"),
        (
            {"mask": np.random.default_rng(0).random((8, 16, 60)) > 0.01},
            "Missing values",
        ),
        ({"normalize": "auto"}, "own size again"),
        ({"sparsity": {"channel": 0.1}}, "0.1 on channel"),
        ({"loss": "huber"}, "of the loss"),
    ],
)
def test_options_are_named(options, words):
    group = study(4)
    assert words not in fit(group).methods()
    assert words in fit(group, max_iter=5, verbose="error", **options).methods()
