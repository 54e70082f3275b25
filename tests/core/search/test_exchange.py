"""The exchange of a component leaves poor minima."""

import numpy as np
import pytest
from planted import full

import mne_tensor as mt
from mne_tensor.core.model import Model
from mne_tensor.core.search.exchange import exchange
from mne_tensor.core.solve.loop import run
from mne_tensor.fit.options import Options, prepare


def test_only_a_start_that_is_no_guess_is_exchanged():
    factors = [np.kron(np.eye(3), np.ones((4, 1)))] * 3
    data = full(np.array([3.0, 2, 1]), factors)
    guess = [f[:, [0, 2]] for f in factors]
    # One entry of each block leads to the same poor minimum, and resembles nothing.
    hint = [f * (np.arange(12) % 4 == 0)[:, None] for f in guess]
    fits = [mt.decompose(data, 2, nonneg=True, init=(None, f)) for f in (guess, hint)]
    assert [dec.explained_variance for dec in fits] == pytest.approx([10 / 14, 13 / 14])


def test_an_exchange_leaves_a_poor_minimum():
    factors = [np.kron(np.eye(3), np.ones((4, 1)))] * 3
    data = full(np.array([3.0, 2, 1]), factors)
    problem = prepare(mt.as_tensor(data), 2, Options(nonneg=True)).problem
    stuck = run(problem, Model.from_factors([f.T[[0, 2]] for f in factors]))
    freed = exchange(problem, stuck, np.random.default_rng(0))
    assert (stuck.error, freed.error) == pytest.approx((4 / 14, 1 / 14))


def test_an_exchange_sees_a_component_whose_residual_is_clipped():
    """The blocks lie above Huber's threshold, and the second is left out."""
    factors = [np.kron(np.eye(3), np.ones((4, 1)))] * 3
    noise = np.random.default_rng(0).random((12, 12, 12)) / 2
    data = full(np.array([3.0, 2, 1]), factors) + noise
    options = Options(nonneg=True, loss="huber")
    problem = prepare(mt.as_tensor(data), 2, options).problem
    weights = np.array([3, 1]) * problem.store.gain
    stuck = run(problem, Model.from_factors([f.T[[0, 2]] for f in factors], weights))
    freed = exchange(problem, stuck, np.random.default_rng(0))
    in_second = [
        fit.model.factors[0][:, 4:8].sum(axis=1).max() for fit in (stuck, freed)
    ]
    assert in_second[0] < 1.5 < in_second[1] and freed.error < 0.9 * stuck.error
