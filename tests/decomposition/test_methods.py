"""The methods paragraph of a fit is true, and changes with every option."""

import numpy as np
import pytest
from planted_groups import fit, study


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
