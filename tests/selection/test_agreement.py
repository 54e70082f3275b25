"""Congruence against brute force."""

from itertools import permutations

import numpy as np
import pytest
from planted import planted

import mne_tensor as mt


def test_congruence_against_brute_force():
    a, b = planted(rank=4, seed=1)[1], planted(rank=4, seed=2)[1]
    cosines = [x.T @ y / len(x) for x, y in zip(a, b)]
    products = np.abs(np.prod(cosines, axis=0))
    best = max(products[range(4), order].mean() for order in permutations(range(4)))
    assert mt.congruence(a, b) == pytest.approx(best)
    with pytest.raises(ValueError, match="sizes 12 and 5"):
        mt.congruence(a, planted((5, 10, 14))[1])
