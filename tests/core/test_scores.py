"""Core consistency against a dense solve."""

import numpy as np
import pytest
from planted import full, planted

import mne_tensor as mt

pytestmark = pytest.mark.filterwarnings("ignore:The ranks .* did not converge")


def test_core_consistency_against_the_kronecker_solve():
    data, _ = planted((6, 7, 4), noise=0.3)
    sweep = mt.sweep_ranks(np.asfortranarray(data), 5, rng=0)
    for rank in (2, 3, 4):
        a, b, c = (
            f * sweep[rank].weights ** (1 / 3) for f in sweep[rank].factors.values()
        )
        core = np.linalg.lstsq(np.kron(np.kron(a, b), c), data.ravel())[0]
        ideal = full(np.ones(rank), [np.eye(rank)] * 3).ravel()
        expected = 100 * (1 - np.sum((core - ideal) ** 2) / rank)
        assert sweep.core_consistency[rank - 1] == pytest.approx(expected)
    assert np.isnan(sweep.core_consistency[4])
