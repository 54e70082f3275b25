"""A fit in which each trial has time courses of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted, planted_tfr

import mne_tensor as mt


@pytest.fixture(scope="module")
def tfr():
    tfr = planted_tfr()[0].shift_time(-0.03)
    rows, _ = planted((80, 16, 6), 2, nonneg=True, noise=0.01)
    tfr.data = 1e-10 * rows.reshape(8, 10, 16, 6).transpose(0, 2, 3, 1)
    return tfr


@pytest.mark.parametrize("masked", [False, True])
def test_it_is_the_fit_of_the_reshaped_array(tfr, masked):
    mask = np.ones((8, 1, 1, 10), bool)
    mask[2, ..., 4:6] = mask[5] = not masked
    dec = mt.decompose(tfr, 2, pool_time=True, mask=mask)
    flat = tfr.data.transpose(0, 3, 1, 2).reshape(80, 16, 6)
    plain = mt.decompose(flat, 2, nonneg=True, mask=mask.reshape(80, 1, 1))
    activity = (plain.factors["mode0"] * plain.weights).reshape(8, 10, 2).swapaxes(1, 2)
    activity = np.where(mask[:, 0], activity, np.nan)
    assert_allclose(dec.activity, activity, rtol=1e-3)
    assert mt.congruence(dec.to_tensorly(), plain) == pytest.approx(1)
    means = np.ma.masked_invalid(activity[..., 3:]).mean(axis=2).filled(np.nan)
    assert_allclose(dec.transform(tfr, mask=mask), means, rtol=1e-2)
    assert_allclose(
        dec.to_data_frame().filter(like="component") * dec.weights, means, rtol=1e-3
    )


def test_the_model_comes_back_unpooled(tfr):
    dec, close = mt.decompose(tfr, 2, pool_time=True), {"atol": 0.01 * tfr.data.max()}
    assert_allclose(dec.reconstruct().data, tfr.data, **close)
    assert_allclose(dec.reconstruct(tfr).data, tfr.data, **close)
    assert_allclose(dec.apply(tfr.copy(), exclude=[0, 1]).data, 0, **close)
    assert_allclose(
        dec.to_tfr([0, 1], condition="left").data, tfr["left"].average().data, **close
    )
    assert mt.bootstrap(tfr, dec, n=4, rng=0).replicability.min() == 1


@pytest.mark.parametrize("options", [{"graph": {"time": "chain"}}, {"max_shift": 0.01}])
def test_the_pooled_mode_is_free(tfr, options):
    with pytest.raises(ValueError, match="one free mode"):
        mt.decompose(tfr, 2, pool_time=True, **options)
