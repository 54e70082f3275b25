"""Options that cannot be combined are explained."""

import pytest
from planted import planted

import mne_tensor as mt


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "als", "nonneg": True}, "Supported: 'hals'"),
        ({"solver": "gd", "sparsity": {"mode0": 1}}, "and sparsity. Supported"),
        ({"solver": "apg", "loss": "kl"}, "This loss takes 'mu'"),
        ({"solver": "mu", "nonneg": False}, "0 of 3 modes"),
        ({"solver": "newton"}, "must be one of"),
        (
            {"graph": {"mode0": "chain"}, "penalty": "factor", "ridge": 0},
            "ridge above 0",
        ),
        ({"smoothness": 2}, "without a graph"),
        ({"ridge": -1}, "0 or more"),
        ({"nonneg": ["time"]}, "modes 'mode0'"),
        ({"init": "graph"}, "needs a graph"),
        ({"init": (None, planted(rank=2)[1])}, r"needs \[\(12, 3\)"),
    ],
)
def test_unsupported_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        mt.decompose(planted(nonneg=True)[0], 3, **options)
