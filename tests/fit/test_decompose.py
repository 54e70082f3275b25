"""Units, layouts, shapes, masks and limits."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import model_of, planted

import mne_tensor as mt

PENALTIES = {
    "graph": {"mode1": "chain"},
    "sparsity": {"mode0": 0.1},
    "tol": 0,
    "max_iter": 15,
}


def assert_same(a, b, scale=1.0, tolerance=1e-7):
    np.testing.assert_allclose(b.weights / scale, a.weights, rtol=tolerance)
    for mode in a.modes:
        np.testing.assert_allclose(b.factors[mode], a.factors[mode], atol=tolerance)
    assert b.explained_variance == pytest.approx(a.explained_variance, abs=tolerance)


@given(
    scale=st.sampled_from([1e-26, 1e-6, 1e6]),
    dtype=st.sampled_from([np.float32, np.float64]),
    options=st.sampled_from(
        [{}, {"nonneg": True}, {"loss": "kl"}, {"penalty": "factor"}]
    ),
)
def test_units_do_not_matter(scale, dtype, options):
    data, _ = planted(nonneg=True, noise=0.1)
    a = mt.decompose(data, 3, **PENALTIES, **options)
    b = mt.decompose((scale * data).astype(dtype), 3, **PENALTIES, **options)
    assert_same(a, b, scale, 5e-3 if dtype == np.float32 else 1e-7)


@given(order=st.permutations(range(4)), masked=st.booleans(), kl=st.booleans())
def test_memory_order_does_not_matter(order, masked, kl):
    data, _ = planted((5, 6, 4, 7), nonneg=True, noise=0.1)
    stored = np.ascontiguousarray(data.transpose(order)).transpose(np.argsort(order))
    mask = np.random.default_rng(0).random((5, 1, 4, 7)) > 0.2 * masked
    options = {**PENALTIES, "mask": mask, "loss": "kl" if kl else "squared"}
    assert_same(mt.decompose(data, 3, **options), mt.decompose(stored, 3, **options))


def test_views_integers_and_read_only_arrays():
    data = np.round(100 * planted(noise=0.1)[0])
    frozen = data.copy()
    frozen.flags.writeable = False
    expected = mt.decompose(data.copy(), 3)
    strided = np.repeat(data, 2, axis=1)[:, ::2]
    for variant in (frozen, strided, data.astype(np.int16), np.asfortranarray(data)):
        assert_same(expected, mt.decompose(variant, 3))
        np.testing.assert_array_equal(variant, data)


@pytest.mark.filterwarnings("ignore:.*(redundant|vanished|converge):RuntimeWarning")
@pytest.mark.parametrize("init", ["svd", "random", "graph", "sequential"])
@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("shape", [(1, 9, 8), (9, 2, 8), (3, 4, 1, 9)])
def test_small_modes_and_a_rank_above_them(init, nonneg, shape):
    data, _ = planted(shape, 4, nonneg=nonneg)
    dec = mt.decompose(
        data,
        5,
        nonneg=nonneg,
        init=init,
        graph={"mode1": "chain"},
        smoothness=1e-3,
        rng=0,
    )
    assert dec.explained_variance > 0.98
    assert np.sum((data - model_of(dec)) ** 2) < 0.02 * np.sum(data**2)


@pytest.mark.parametrize(
    "options", [{}, {"ridge": 0}, {"nonneg": True}, {"loss": "kl"}]
)
@pytest.mark.parametrize(
    "data", [np.full((6, 5, 7), 2.0), planted(rank=1, nonneg=True)[0]]
)
def test_too_high_a_rank_is_finite_and_warns(data, options):
    with pytest.warns(RuntimeWarning) as caught:
        dec = mt.decompose(data, 3, **options)
    assert any("ower" in str(w.message) and "rank" in str(w.message) for w in caught)
    np.testing.assert_allclose(model_of(dec), data, atol=2e-3 * data.max())


def test_unusable_values_are_located():
    data, _ = planted()
    with pytest.raises(ValueError, match="All values are zero.*mask"):
        mt.decompose(0 * data, 2)
    with pytest.raises(ValueError, match="complex.*power"):
        mt.decompose(1j * data, 2)
    for bad in (np.nan, np.inf):
        data[4, 7, 2] = bad
        with pytest.raises(ValueError, match="mode0 4; mode1 7; mode2 2.*mask="):
            mt.decompose(data, 2)


@pytest.mark.parametrize(
    "options", [{}, {"nonneg": True}, {"solver": "apg"}, {"solver": "mu"}, {"loss": "kl"},
                {"init": "sequential"}, {"solver": "gd"}],
)  # fmt: skip
def test_masked_values_do_not_count(options):
    data, factors = planted(nonneg=True, noise=0.02)
    mask = np.random.default_rng(0).random(data.shape) > 0.3
    a, b, c = (
        mt.decompose(np.where(mask, data, fill), 3, mask=mask, rng=0, **options)
        for fill in (data, np.nan, -1e30)
    )
    assert_same(a, b, tolerance=1e-12)
    assert_same(a, c, tolerance=1e-12)
    assert mt.congruence(a, factors) > 0.99
    error = np.sum((data - model_of(a))[mask] ** 2) / np.sum(data[mask] ** 2)
    assert a.explained_variance == pytest.approx(1 - error)


def test_a_wholly_masked_slice_is_as_if_dropped():
    data, _ = planted(noise=0.1)
    keep = np.arange(12) != 3
    masked = mt.decompose(
        np.ma.array(data, mask=~keep[:, None, None] | (0 * data > 1)), 3, tol=1e-12
    )
    dropped = mt.decompose(data[keep], 3, tol=1e-12)
    np.testing.assert_allclose(model_of(masked)[keep], model_of(dropped), atol=1e-4)
    assert not masked.factors["mode0"][3].any()
    assert masked.to_data_frame()["component_0"].isna().tolist() == list(~keep)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((12, 10, 14)), "boolean"),
        (np.ones(5, bool), "broadcast"),
        (False, "every value"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mt.decompose(planted()[0], 2, mask=mask)


def test_impossible_sizes_are_refused_at_once():
    data, _ = planted()
    with pytest.raises(ValueError, match="rank must be 1 or more, got 0"):
        mt.decompose(data, 0)
    with pytest.raises(TypeError, match="integer.*2.5"):
        mt.decompose(data, 2.5)
    with pytest.raises(MemoryError, match="needs .* PB.*Lower the rank"):
        mt.decompose(data, 10**9)
    with pytest.raises(MemoryError, match="80 TB.*decim.*filename"):
        mt.decompose(np.broadcast_to(1.0, (10**3, 10**3, 10**3, 10**4)), 1)


@pytest.mark.parametrize(
    "options", [{}, {"init": "sequential"}, {"loss": "kl"}, {"mask": np.arange(50) > 2}]
)
def test_the_tensor_is_never_copied(options):
    data = np.random.default_rng(0).random((32, 40, 40, 50)).transpose(1, 0, 2, 3)
    decompose = mt.decompose  # The first use imports it.
    tracemalloc.start()
    decompose(data, 3, max_iter=2, tol=0, rng=0, verbose="error", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_data_and_no_work_behind(monkeypatch, n_jobs):
    import time

    from mne_tensor.core.solve import loop

    monkeypatch.setattr("mne_tensor.fit.parallel._LEAST_THREADED_WORK", 0)
    data, _ = planted(noise=0.1)
    before, calls, sweep = data.copy(), [], loop.sweep

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return sweep(*arguments)

    monkeypatch.setattr(loop, "sweep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mt.decompose(data, 3, n_init=2, n_jobs=n_jobs, tol=0, max_iter=3000, rng=0)
    count = len(calls)
    time.sleep(0.05)
    assert len(calls) <= count + 1
    np.testing.assert_array_equal(data, before)


def test_a_long_fit_shows_progress(monkeypatch, capsys):
    data, _ = planted(noise=0.1)
    mt.decompose(data, 3, verbose=True)
    assert "Sweeps" not in capsys.readouterr().err
    monkeypatch.setattr("mne_tensor.messages._PROGRESS_DELAY", 0)
    mt.decompose(data, 3, verbose=True)
    assert "Sweeps" in capsys.readouterr().err
