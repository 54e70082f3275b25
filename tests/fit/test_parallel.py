"""Fits side by side give what they give alone, whatever the system allows."""

import subprocess
import sys

import numpy as np
import pytest
from planted import planted

import mne_tensor as mt


def test_more_starts_are_no_worse_and_jobs_do_not_matter(monkeypatch):
    monkeypatch.setattr("mne_tensor.fit.parallel._LEAST_THREADED_WORK", 0)
    data, _ = planted(rank=8, nonneg=True, noise=0.5)
    options = {"nonneg": True, "init": "random", "rng": 4}
    one, serial, threaded = (
        mt.decompose(data, 5, n_init=n, n_jobs=jobs, **options)
        for n, jobs in ((1, 1), (4, 1), (4, 2))
    )
    assert serial.history[-1] <= one.history[-1]
    np.testing.assert_allclose(threaded.weights, serial.weights, rtol=1e-9)


UNDER_A_LIMIT = """
import resource, numpy as np, psutil, mne_tensor as mt
data = np.random.default_rng(0).standard_normal((64, 128, 128))
options = dict(max_iter=3, tol=0, rng=0, verbose="error")
mt.decompose(data[:4], 2, **options)
limit = psutil.Process().memory_info().vms + 100 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(mt.decompose(data, 2, n_init=24, n_jobs=2, **options).history[-1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced on Linux")
def test_many_starts_end_with_little_address_space():
    command = [sys.executable, "-c", UNDER_A_LIMIT]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=120
    )
    data = np.random.default_rng(0).standard_normal((64, 128, 128))
    free = mt.decompose(data, 2, n_init=24, max_iter=3, tol=0, rng=0, verbose="error")
    assert float(done.stdout) == pytest.approx(free.history[-1], rel=1e-9)
