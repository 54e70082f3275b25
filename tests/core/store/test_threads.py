"""Threads within a pass change nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import model_of, planted
from threadpoolctl import threadpool_info, threadpool_limits

import mne_tensor as mt
from mne_tensor.core.store import arrays as storage
from mne_tensor.core.store import missing as gaps
from mne_tensor.core.store import threads


@pytest.mark.parametrize("loss", ["squared", "kl", "is", "huber"])
def test_threads_share_a_pass_and_change_nothing(monkeypatch, loss):
    data = planted((70, 9, 8), nonneg=True, noise=0.2)[0]
    mask = np.random.default_rng(0).random(data.shape) > 0.2
    options = {"mask": mask, "loss": loss, "tol": 0, "max_iter": 5, "verbose": "error"}
    monkeypatch.setattr(storage, "_LARGE", 0)
    alone = mt.decompose(data, 3, **options)
    for module, name in (
        (storage, "_BLOCK_SIZE"),
        (gaps, "_BLOCK_SIZE"),
        (threads, "_BLOCKS_EACH"),
    ):
        monkeypatch.setattr(module, name, 1)
    with threadpool_limits(2):
        before = threadpool_info()
        shared = mt.decompose(data, 3, **options)
        assert threadpool_info() == before
    assert_allclose(model_of(shared), model_of(alone), rtol=1e-3)
