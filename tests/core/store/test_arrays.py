"""Copies, float32 sweeps and shared passes change the time, and nothing else."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import full, model_of, planted
from threadpoolctl import threadpool_info, threadpool_limits

import mne_tensor as mt
from mne_tensor.core.model import Model
from mne_tensor.core.search import subsampling as thinning
from mne_tensor.core.store import arrays as storage
from mne_tensor.core.store import missing as gaps
from mne_tensor.core.store import threads as strips
from mne_tensor.core.store.concurrent_fits import multiply, together
from mne_tensor.core.store.missing import Gaps
from mne_tensor.fit import parallel
from mne_tensor.tensors.spectral.wavelets import WaveletBank

SHAPE = (7, 6, 5, 8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.tuples(*[st.booleans()] * 4).filter(any), st.integers(1, 3), st.integers(0, 1)
)
def test_the_gaps_product_against_the_dense_one(varying, split, side):
    rng = np.random.default_rng(0)
    mask = rng.random(np.where(varying, SHAPE, 1)) > 0.4
    model = Model.from_factors([rng.normal(size=(3, n)) for n in SHAPE])
    hidden = full(model.weights, [f.T for f in model.factors]) * ~mask
    sides = ["abcd"[:split], "abcd"[split:]]
    operand = [rng.normal(size=(2, SHAPE["abcd".index(m)])) for m in sides[1 - side]]
    formula = f"abcd,{','.join('k' + m for m in sides[1 - side])}->k{sides[side]}"
    found = Gaps(mask, SHAPE, split).product(side, operand, model, np.float64)
    assert_allclose(found, np.einsum(formula, hidden, *operand), atol=1e-10)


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
    assert np.all(np.diff(quick.history) <= 0) and quick.converged
    assert_allclose(quick.history[-1], lean.history[-1], rtol=1e-6)
    if loss == "squared":
        error = np.sum((data - model_of(quick)) ** 2 * mask) / np.sum(data**2 * mask)
        assert_allclose(
            [1 - quick.explained_variance, 2 * quick.history[-1]], error, rtol=1e-10
        )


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
        (strips, "_BLOCKS_EACH"),
    ):
        monkeypatch.setattr(module, name, 1)
    with threadpool_limits(2):
        before = threadpool_info()
        shared = mt.decompose(data, 3, **options)
        assert threadpool_info() == before
    assert_allclose(model_of(shared), model_of(alone), rtol=1e-3)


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
        monkeypatch.setattr(thinning, name, value)
    sampled = mt.sweep_ranks(data, 4, **options)
    assert not np.array_equal(sampled[4].history, whole[4].history)
    assert_allclose(sampled.explained_variance, whole.explained_variance, atol=1e-3)
    assert mt.congruence(sampled[4], whole[4]) > 0.99


def test_an_exact_fit_stays_exact(monkeypatch):
    monkeypatch.setattr(storage, "_LARGE", 0)
    data = planted()[0]
    assert_allclose(
        model_of(mt.decompose(data, 3, ridge=0, tol=1e-12)), data, atol=1e-8
    )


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


@pytest.mark.parametrize("dtype, rtol", [(np.float64, 1e-9), (np.float32, 1e-7)])
@pytest.mark.parametrize("decim", [1, 2, 3, 8])
def test_wavelets_against_mne_with_an_offset(decim, dtype, rtol):
    rows, freqs = (
        1e-13 * (np.random.default_rng(0).normal(size=(20, 301)) + 50),
        [5.0, 21, 48],
    )
    expected = mne.time_frequency.tfr_array_morlet(
        rows[None], 100, freqs, 4, decim=decim
    )
    wavelets = mne.time_frequency.morlet(100, freqs, 4, zero_mean=True)
    out = np.empty(expected.shape[1:], dtype)
    WaveletBank(wavelets, 301, decim).write(rows, out, slice(None), True)
    assert_allclose(out, np.abs(expected[0]), atol=rtol * np.abs(expected).max())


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
