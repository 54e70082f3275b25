"""Copies, float32 sweeps, files and chunks change the time, and nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import model_of, planted

import mne_tensor as mt
from mne_tensor.core.store import arrays as storage


@pytest.mark.parametrize(
    "shape", [None, (12, 10, 1), (1, 1, 14), (12, 10, 14)], ids=str
)
@pytest.mark.parametrize("loss", ["squared", "kl", "is", "huber"])
def test_quick_and_lean_fits_agree(monkeypatch, shape, loss):
    data = planted(nonneg=True, noise=0.2)[0]
    mask = (
        np.ones(data.shape, bool)
        if shape is None
        else np.random.default_rng(0).random(shape) > 0.2
    )
    options = {
        "mask": mask,
        "loss": loss,
        "nonneg": True,
        "tol": 1e-10,
        "verbose": "error",
    }
    monkeypatch.setattr(storage, "_LARGE", 0)
    quick = mt.decompose(np.where(mask, data, np.nan), 3, **options)
    monkeypatch.setenv("MNE_TENSOR_LEAN", "1")
    lean = mt.decompose(data, 3, **options)
    assert not np.array_equal(quick.history, lean.history)
    assert quick.converged
    assert_allclose(quick.history[-1], lean.history[-1], rtol=1e-6)
    if loss == "squared":
        error = np.sum((data - model_of(quick)) ** 2 * mask) / np.sum(data**2 * mask)
        assert_allclose(
            [1 - quick.explained_variance, 2 * quick.history[-1]], error, rtol=1e-10
        )


def test_an_exact_fit_stays_exact(monkeypatch):
    monkeypatch.setattr(storage, "_LARGE", 0)
    data = planted()[0]
    assert_allclose(
        model_of(mt.decompose(data, 3, ridge=0, tol=1e-12)), data, atol=1e-8
    )


@pytest.mark.parametrize(
    "options", [{"loss": "is"}, {"loss": "huber"}, {"max_shift": 2}], ids=str
)
def test_new_options_run_on_files_and_on_dask(options, tmp_path):
    da = pytest.importorskip("dask.array")
    data = planted(rank=2, nonneg=True, noise=0.1)[0]
    np.save(tmp_path / "x.npy", data)
    found = []
    for values in (
        data,
        np.load(tmp_path / "x.npy", "r"),
        da.from_array(data, (6, 10, 7)),
    ):
        tensor = mt.LabeledTensor(values, ["epoch", "channel", "time"])
        dec = mt.decompose(tensor, 2, max_iter=4, tol=0, verbose="error", **options)
        found.append(mt.bootstrap(tensor, dec, n=2, rng=0, verbose="error").congruence)
    assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)
