"""A search on a sample against one on the whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted

import mne_tensor as mt
from mne_tensor.core.search import subsampling


@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize("masked", [False, True])
def test_a_search_on_a_sample_ends_as_low(monkeypatch, nonneg, masked):
    data = planted((8, 7, 2000), nonneg=nonneg, noise=0.1)[0]
    # A fourth component, in one sample of 2000.
    data[:2, :3, 777] += 0.1 * np.linalg.norm(data)
    mask = (np.arange(2000) % 500 > 40) if masked else None
    options = {
        "mask": mask,
        "n_init": 2,
        "split_half": "mode2",
        "rng": 0,
        "verbose": "error",
    }
    whole = mt.sweep_ranks(data, 4, **options)
    for name, value in (("_LARGE", 0), ("_LONG", 1000), ("_SAMPLE", 200)):
        monkeypatch.setattr(subsampling, name, value)
    sampled = mt.sweep_ranks(data, 4, **options)
    assert not np.array_equal(sampled[4].history, whole[4].history)
    assert_allclose(sampled.explained_variance, whole.explained_variance, atol=1e-3)
    assert mt.congruence(sampled[4], whole[4]) > 0.99
