"""Fits on a real cluster of two worker processes."""

import pickle

import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from planted import mixed_info, planted, unit_scales

import mne_tensor as mt
from mne_tensor.core.solve import loop
from mne_tensor.fit.options import Options, prepare

FIXED = {"tol": 0, "max_iter": 4, "rng": 0}


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def tensors():
    info = mixed_info()
    data = (
        planted((8, 52, 5, 6), nonneg=True, noise=0.1)[0]
        * unit_scales(info)[:, None, None]
    )
    info["bads"] = ["Cz"]
    modes = ["epoch", "channel", "freq", "time"]
    lazy = da.from_array(data, chunks=(5, 30, 5, 4))
    return [mt.LabeledTensor(values, modes, info=info) for values in (data, lazy)]


def assert_same(a, b):
    np.testing.assert_allclose(b.history, a.history, rtol=1e-8)
    np.testing.assert_allclose(b.factors["time"], a.factors["time"], atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"graph": "montage"},
        {"loss": "kl"},
        {"mask": np.arange(30).reshape(5, 6) % 7 > 0},
    ],
    ids=["graph", "kl", "mask"],
)
def test_a_dask_array_gives_the_local_result(options):
    local, lazy = tensors()
    a, b = (mt.decompose(tensor, 3, **options, **FIXED) for tensor in (local, lazy))
    assert_same(a, b)
    if not options.keys() & {"loss", "mask"}:
        np.testing.assert_allclose(a.transform(lazy), a.transform(local))
        sweeps = [mt.sweep_ranks(tensor, 2, **FIXED) for tensor in (local, lazy)]
        np.testing.assert_allclose(
            sweeps[0].core_consistency, sweeps[1].core_consistency
        )


def test_a_worker_may_restart_midway(client, monkeypatch):
    local, lazy = tensors()
    expected = mt.decompose(local, 3, **FIXED)
    assert_same(expected, mt.decompose(lazy, 3, **FIXED))
    before, calls, sweep = set(client.nthreads()), [], loop.sweep

    def restarting(*arguments):
        calls.append(None)
        if len(calls) == 2:
            holder = max(client.has_what().items(), key=lambda item: len(item[1]))
            assert holder[1], "the chunks should be kept on the workers"
            client.restart_workers([holder[0]])
        return sweep(*arguments)

    monkeypatch.setattr(loop, "sweep", restarting)
    assert_same(expected, mt.decompose(lazy, 3, **FIXED))
    assert set(client.nthreads()) != before


def test_restarts_run_on_the_cluster_through_joblib(client, monkeypatch):
    local, _ = tensors()
    options = {"method": "restarts", "n_init": 2, **FIXED}
    expected = mt.sweep_ranks(local, 3, **options)
    here = mt.bootstrap(local, expected[2], n=4, rng=0, verbose="error")
    monkeypatch.setattr(loop, "sweep", None)  # No sweep can run in this process now.
    with joblib.parallel_config(backend="dask"):
        found = mt.sweep_ranks(local, 3, n_jobs=2, **options)
        remote = mt.bootstrap(local, expected[2], n=4, rng=0, n_jobs=2, verbose="error")
    assert_same(expected[3], found[3])
    np.testing.assert_allclose(remote.congruence, here.congruence, rtol=1e-6)


def test_a_problem_is_pickled_with_one_copy_of_the_data():
    problem = prepare(
        mt.as_tensor(np.random.default_rng(0).random((30, 30, 30))), 2, Options()
    )
    assert len(pickle.dumps(problem.problem)) < 1.1 * 30**3 * 8
