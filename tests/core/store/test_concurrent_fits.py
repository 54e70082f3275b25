"""Fits that share their passes over the tensor."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted

import mne_tensor as mt
from mne_tensor.core.store.concurrent_fits import multiply, together
from mne_tensor.fit import parallel


def test_shared_passes_give_each_start_its_own_result(monkeypatch):
    data, options = planted(noise=0.3)[0], {"method": "restarts", "n_init": 3, "rng": 0}
    alone = mt.sweep_ranks(data, 3, split_half=True, **options)
    monkeypatch.setattr(parallel, "_LEAST_SHARED", 0)
    shared = mt.sweep_ranks(data, 3, split_half=True, **options)
    for name in ("mean_explained_variance", "stability", "split_half"):
        assert_allclose(getattr(shared, name), getattr(alone, name), rtol=1e-6)


def test_an_error_in_one_fit_stops_them_all():
    matrix = np.eye(3)

    def endless():
        while True:
            multiply(matrix, matrix)

    with pytest.raises(ZeroDivisionError):
        list(together([endless, lambda: len(multiply(matrix, matrix)) / 0, endless], 3))


@pytest.mark.parametrize("allowed", [0, 1, 3])
def test_the_threads_that_the_system_allows_do_all_the_work(monkeypatch, allowed):
    start, started = threading.Thread.start, []

    def limited(thread):
        if len(started) == allowed:
            raise RuntimeError("can't start new thread")
        started.append(start(thread))

    monkeypatch.setattr(threading.Thread, "start", limited)
    matrix = np.eye(2)
    calls = [lambda k=k: multiply(k * matrix, matrix)[0, 0] for k in range(8)]
    assert together(calls, 6) == list(range(8))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_a_large_product_is_right_for_any_number_of_rows(dtype, order):
    rng = np.random.default_rng(0)
    matrix = np.asarray(rng.random((600, 500)), dtype, order=order)
    for count in range(17):
        rows = rng.random((count, 600), dtype)
        assert_allclose(multiply(rows, matrix), rows @ matrix, rtol=1e-5, strict=True)
