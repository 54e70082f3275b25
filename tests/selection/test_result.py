"""The curves of a sweep, against their definitions."""

import numpy as np
from numpy.testing import assert_allclose
from planted import planted

import mne_tensor as mt


def test_diffit_of_the_mean_fit():
    data = planted(rank=5, noise=1.0)[0]
    options = {"method": "restarts", "init": "random", "tol": 0, "max_iter": 3}
    sweep = mt.sweep_ranks(data, 6, n_init=2, rng=0, **options)
    mean, best = sweep.mean_explained_variance, sweep.explained_variance
    # Both sweeps draw the same first start, which is the best or the other of two.
    first = mt.sweep_ranks(data, 6, n_init=1, rng=0, **options).explained_variance
    assert np.all(np.isclose(first, best) | np.isclose(first, 2 * mean - best))
    assert np.all(mean < best)
    gains = np.diff(mean, prepend=0)
    assert_allclose(sweep.gains(fit="mean"), gains)
    assert_allclose(sweep.diffit(fit="mean")[:-1], gains[:-1] / gains[1:])
    curve = np.polyval(np.polyfit(sweep.ranks, mean, 2), sweep.ranks)
    assert_allclose(sweep.gains(2, fit="mean")[1:], np.diff(curve))
