"""Normalisation, the robust losses, and outliers."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import (
    eeg_info,
    epochs_of,
    full,
    gradient,
    mixed_info,
    model_of,
    planted,
    unit_scales,
)

import mne_tensor as mt
from mne_tensor import Normalization
from mne_tensor.cli import main
from mne_tensor.tensors.normalize.normalizer import fit_normalizer
from mne_tensor.tensors.normalize.statistics import power_law

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge")
FREQS, TIMES = np.arange(6.0, 26.0, 2), np.arange(12) / 10 - 0.3
STEPS = [
    Normalization(5, "subtract", "sqrt"),
    Normalization(20, "divide", "sqrt", smooth=0.15),
    Normalization(transform="log", center=["channel", "freq"], scale="freq"),
    Normalization(transform="log", baseline=(None, 0), whiten=True),
    Normalization(transform="log", common_baseline=(None, 0), keep="decrease"),
]


def tfr_of(data):
    epochs = epochs_of(np.zeros((len(data), 16, 2)))
    return mne.time_frequency.EpochsTFRArray(
        epochs.info, data, TIMES, FREQS, events=epochs.events, event_id=epochs.event_id
    )


def rhythms(seed=0, blinks=True):
    """Return two rhythms over 1/f power, and their factors."""
    rng = np.random.default_rng(seed)
    maps = np.exp(-0.5 * ((np.arange(16)[:, None] - [4, 11]) / 1.5) ** 2)
    spectra = np.exp(-0.5 * ((FREQS[:, None] - [12, 20]) / 1.5) ** 2)
    factors = [rng.uniform(0, 2, (30, 2)), maps, spectra, np.ones((12, 2))]
    data = (1 + full(np.full(2, 6.0), factors)) / FREQS[:, None] ** 2
    data *= rng.gamma(4, 0.25, data.shape)
    for trial, time in ((3, 2), (8, 9), (21, 5)) * blinks:
        data[trial, :3, :3, time] += 100
    return tfr_of(1e-9 * data), factors


def normalised(inst, steps, mask=None):
    tensor = mt.as_tensor(inst)
    tensor.mask = mask
    return fit_normalizer(steps, tensor).apply(tensor).data


def test_auto_finds_the_rhythms_that_blinks_hide(capsys):
    tfr, factors = rhythms()
    with pytest.warns(
        RuntimeWarning, match=r"component \d to trial 21.*normalize='auto'"
    ):
        mt.decompose(tfr, 3)
    dec = mt.decompose(tfr, 3, normalize="auto", verbose=True)
    assert "Normalising as single-trial power" in capsys.readouterr().out
    assert dec.normalization == STEPS[0] and "1/f" in dec.summary()
    assert mt.congruence(dec, factors) > 0.85
    assert "amplitude above 1/f" in dec.plot_components(show=False).get_suptitle()


def test_steps_against_plain_numpy():
    x = (tfr := rhythms()[0]).data
    clipped = np.minimum(x, 3 * np.median(x, axis=(0, 3), keepdims=True))
    assert_allclose(normalised(tfr, Normalization(3, transform="sqrt")), clipped**0.5)
    logs = np.log10(x)
    logs -= logs[..., :4].mean(axis=3, keepdims=True)
    logs -= logs.mean(axis=(0, 2, 3), keepdims=True)
    logs /= np.sqrt(np.mean(logs**2, axis=(0, 1, 3), keepdims=True))
    steps = Normalization(
        transform="log", baseline=(None, 0), center="channel", scale="freq"
    )
    assert_allclose(normalised(tfr, steps), logs, atol=1e-12)


@pytest.mark.parametrize(("keep", "sign"), [("decrease", -1), ("increase", 1)])
def test_each_subject_has_one_baseline_for_all_trials(keep, sign):
    group = [rhythms(seed)[0] for seed in range(2)]
    group[1].data *= np.arange(1, 17)[:, None, None]
    logs = np.log10([tfr.data for tfr in group])
    logs -= logs[..., :4].mean(axis=(1, 4), keepdims=True)
    logs = np.maximum(sign * logs, 0)
    logs /= np.sqrt(np.mean(logs**2, axis=(1, 2, 3, 4), keepdims=True))
    steps = Normalization(
        transform="log", common_baseline=(None, 0), keep=keep, scale="subject"
    )
    assert_allclose(normalised(group, steps), np.concatenate(logs), atol=1e-12)


def test_decreases_come_back_as_less_power():
    _, factors = planted((8, 16, 10, 12), 2, nonneg=True)
    factors[3][:4] = 0
    drops = [full(np.full(1, 0.02), [f[:, [k]] for f in factors]) for k in range(2)]
    rest = 1e-10 / FREQS[:, None]
    tfr = tfr_of(rest * 10 ** -sum(drops))
    dec = mt.decompose(tfr, 2, normalize=STEPS[4], tol=1e-12, verbose="error")
    assert mt.congruence(dec, factors) > 0.999
    assert "decrease in log" in dec.plot_components(show=False).get_suptitle()
    assert_allclose(dec.reconstruct().data, tfr.data, 1e-2)
    k = np.argmax(factors[0][:, 0] @ dec.factors["epoch"])
    assert_allclose(dec.apply(tfr.copy(), exclude=k).data, rest * 10 ** -drops[1], 1e-2)
    assert dec.to_tfr(k).data.max() <= 0


def test_a_baseline_or_a_direction_that_leaves_nothing_is_refused():
    tfr, mask = rhythms()[0], np.ones((1, 16, 1, 12), bool)
    mask[:, 3, :, :4] = False
    with pytest.raises(ValueError, match="masked in every trial"):
        mt.decompose(tfr, 2, normalize=STEPS[4], mask=mask)
    with pytest.raises(ValueError, match="leaves nothing"):
        mt.decompose(tfr, 2, normalize=Normalization(keep="decrease"))
    with pytest.raises(ValueError, match="Give one"):
        Normalization(baseline=(None, 0), common_baseline=(None, 0))
    with pytest.raises(ValueError, match="Leave those out"):
        Normalization(keep="increase", center="freq")


def test_smoothing_is_a_gaussian_mean_of_what_is_observed():
    tfr, mask = rhythms()[0], np.arange(12)[None, None, None] != 5
    weights = np.exp(-0.5 * ((TIMES - TIMES[6]) / 0.1) ** 2) * mask
    found = normalised(tfr, Normalization(smooth=0.1), mask)[..., 6]
    assert_allclose(
        np.median(found / (np.sum(weights * tfr.data, 3) / weights.sum())), 1, 1e-3
    )


def test_the_background_passes_under_a_peak():
    freqs = np.arange(2.0, 40)
    peaked = 3 / freqs**1.5 * (1 + 8 * np.exp(-0.5 * (freqs - 10) ** 2))
    assert_allclose(power_law(freqs, peaked[None])[0], 3 / freqs**1.5, rtol=0.15)


@pytest.mark.parametrize("steps", STEPS, ids=str)
def test_the_steps_belong_to_the_model(steps, tmp_path):
    tfr = rhythms()[0]
    mask = np.random.default_rng(0).random((30, 16, 1, 1)) > 0.05
    spoiled = tfr_of(np.where(mask, tfr.data, np.nan))
    options = {"normalize": steps, "mask": mask, "tol": 1e-10, "verbose": "error"}
    dec, other = (mt.decompose(x, 2, **options) for x in (spoiled, tfr))
    assert_allclose(dec.weights, other.weights)
    dec.save(tmp_path / "d.h5")
    back = mt.read_decomposition(tmp_path / "d.h5")
    assert back.normalization == steps
    expected = (dec.factors["epoch"] * dec.weights)[2:5]
    found = back.transform(tfr[2:5], mask=mask[2:5])
    assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("steps", STEPS, ids=str)
def test_files_and_dask_give_the_same(steps, tmp_path):
    da = pytest.importorskip("dask.array")
    tensor = mt.as_tensor(rhythms()[0])
    np.save(tmp_path / "x.npy", tensor.data)
    weights = []
    for data in (
        tensor.data,
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        da.from_array(tensor.data, (15, 8, 10, 6)),
    ):
        own = mt.LabeledTensor(
            data, tensor.modes, coords=tensor.coords, info=tensor.info
        )
        dec = mt.decompose(own, 2, normalize=steps, max_iter=4, tol=0, verbose="error")
        weights.append(dec.weights)
    assert_allclose(weights[1:], [weights[0]] * 2, rtol=1e-7)
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


def test_a_memory_map_is_not_copied_into_memory(tmp_path):
    import tracemalloc

    data = np.lib.format.open_memmap(
        tmp_path / "x.npy", "w+", float, (600, 16, 10, 200)
    )
    data[:] = np.random.default_rng(0).random((600, 1, 10, 200))
    tensor = mt.LabeledTensor(data, ["epoch", "channel", "freq", "time"])
    tracemalloc.start()
    mt.decompose(tensor, 1, normalize=STEPS[0], max_iter=2, tol=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * data.nbytes


def test_what_can_be_undone_is():
    amplitude, factors = planted((8, 16, 10, 12), 2, nonneg=True)
    tfr = tfr_of(1e-10 * amplitude**2)
    steps = Normalization(transform="sqrt", scale="freq")
    dec = mt.decompose(tfr, 2, normalize=steps, tol=1e-12, verbose="error")
    tiny = {"atol": 1e-5 * tfr.data.max()}
    assert_allclose(dec.reconstruct().data, tfr.data, **tiny)
    assert_allclose(dec.reconstruct(tfr[:3]).data, tfr.data[:3], **tiny)
    k = np.argmax(factors[0][:, 0] @ dec.factors["epoch"])
    first = 1e-10 * full(np.ones(1), [f[:, :1] for f in factors]) ** 2
    assert_allclose(dec.apply(tfr.copy(), exclude=1 - k).data, first, **tiny)
    assert_allclose(dec.to_tfr(k, condition="left").data, first[::2].mean(0), **tiny)


def test_apply_leaves_what_was_clipped_and_the_baseline(capsys):
    tfr = rhythms()[0]
    for steps in (STEPS[0], STEPS[3]):
        dec = mt.decompose(tfr, 3, normalize=steps, verbose="error")
        cleaned = dec.apply(tfr.copy(), exclude=2).data
        assert 0.2 < np.median(cleaned / tfr.data) < 2
        assert cleaned[3, 0, 0, 2] > 0.02 * tfr.data[3, 0, 0, 2]
    with mne.use_log_level("info"):
        assert dec.to_tfr(0).baseline == (None, 0)
    assert "relative to it" in capsys.readouterr().out


def test_whitening_finds_a_response_under_strong_noise():
    rng, info = np.random.default_rng(0), mixed_info()
    factors = [1 + 0.2 * rng.standard_normal((40, 1))]
    factors += [rng.standard_normal((size, 1)) for size in (52, 30)]
    noise = 5 * rng.standard_normal((52, 3)) @ rng.standard_normal((40, 3, 30))
    data = full(np.ones(1), factors) + noise + rng.standard_normal(noise.shape)
    epochs = epochs_of(data * unit_scales(info)[:, None], info)
    plain, white = (mt.decompose(epochs, 1, normalize=n) for n in (None, "auto"))
    maps = [d.factors["channel"][:, 0] / unit_scales(info) for d in (plain, white)]
    alike = np.abs(np.corrcoef(factors[1].T, maps)[0, 1:])
    assert alike[0] < 0.5 and alike[1] > 0.95
    assert_allclose(
        white.transform(epochs), white.factors["epoch"] * white.weights, 1e-3
    )


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.sampled_from([1e-20, 1e9]), st.permutations(range(30)))
def test_auto_knows_no_units_order_or_labels(scale, order):
    tfr = rhythms()[0]
    expected = normalised(tfr, STEPS[0])[order]
    assert_allclose(normalised(tfr_of(scale * tfr.data[order]), STEPS[0]), expected)


def test_auto_by_kind():
    tfr, epochs = rhythms()[0], epochs_of(planted((8, 16, 64), noise=1)[0])
    cases = [
        (epochs, Normalization(whiten=True)),
        (epochs.compute_psd(fmin=2), Normalization(20, "subtract", "sqrt")),
        ([epochs[i].average() for i in range(4)], Normalization(scale="subject")),
        (tfr.average(), Normalization(None, "divide", "sqrt")),
        (tfr.copy().apply_baseline((None, 0), "logratio"), Normalization(clip=8)),
    ]
    for inst, steps in cases:
        assert (
            mt.decompose(inst, 1, normalize="auto", verbose="error").normalization
            == steps
        )


def test_steps_that_do_not_suit_are_explained():
    epochs = epochs_of(planted((8, 16, 20))[0])
    for inst, steps, message in (
        (epochs, Normalization(transform="log"), "negative values"),
        (epochs, Normalization(aperiodic="divide"), "needs the mode 'freq'"),
        (epochs, Normalization(baseline=(5, 6)), "none of the times"),
        (epochs, Normalization(center="epoch"), "differences between conditions"),
        (rhythms()[0], Normalization(whiten=True), "needs signed data"),
        (epochs, "log", "must be 'auto'"),
    ):
        with pytest.raises(ValueError, match=message):
            mt.decompose(inst, 1, normalize=steps)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("loss", ["is", "huber"])
def test_robust_losses_reach_a_stationary_point(loss, masked):
    rng = np.random.default_rng(0)
    data = (planted(rank=2, nonneg=True)[0] + 0.1) * rng.gamma(4, 0.25, (12, 10, 14))
    mask = rng.random(data.shape) > 0.2 * masked
    dec = mt.decompose(
        data, 2, loss=loss, mask=mask, nonneg=True, tol=1e-12, max_iter=4000
    )
    model, factors = model_of(dec), list(dec.factors.values())
    level = 2 * np.median(np.abs(data[mask] - np.median(data[mask])))
    slope = (
        (data - model) / model**2
        if loss == "is"
        else np.clip(data - model, -level, level)
    )
    for mode, factor in enumerate(factors):
        found, size = (
            gradient(x * mask, factors, mode) * factor for x in (slope, abs(slope))
        )
        assert np.abs(found).max() < 2e-3 * size.max()
    assert np.all(np.diff(dec.history) <= 0)
    expected = factors[0] * dec.weights
    assert_allclose(
        dec.transform(data, mask=mask), expected, atol=2e-3 * expected.max()
    )


@pytest.mark.parametrize("loss", ["is", "huber"])
def test_robust_losses_beat_squares_where_they_should(loss):
    rng = np.random.default_rng(1)
    data, factors = planted((20, 16, 20), nonneg=loss == "is")
    if loss == "is":
        data = data * rng.exponential(size=data.shape)
    else:
        data = data + 40 * rng.standard_normal(data.shape) * (
            rng.random(data.shape) < 0.02
        )
    tensor = mt.LabeledTensor(data, ["epoch", "channel", "time"], info=eeg_info())
    options = {"verbose": "error", "graph": "montage", "smoothness": 0.01}
    plain, robust = (
        mt.decompose(tensor, 3, loss=x, **options) for x in ("squared", loss)
    )
    assert mt.congruence(robust, factors) > max(
        0.95, mt.congruence(plain, factors) + 0.05
    )
    sweep = mt.sweep_ranks(
        data, 5, loss=loss, split_half=True, tol=1e-4, rng=0, verbose="error"
    )
    assert sweep.suggest(verbose="error") == 3 and sweep.split_half[2] > 0.85


def test_outliers_against_brute_force():
    data = planted((40, 16, 20), 2, noise=0.3)[0]
    data[9] += 2 * np.random.default_rng(0).standard_normal((16, 20))
    data[17] += (
        8 * planted((40, 16, 20), 2)[0][0] / planted((40, 16, 20), 2)[0][0].std()
    )
    mask = np.random.default_rng(1).random(data.shape) > 0.1
    epochs = epochs_of(data).drop([0])
    dec = mt.decompose(epochs, 2, mask=mask[1:], tol=1e-10, verbose="error")
    table = dec.outliers(epochs, mask=mask[1:])
    errors = np.sqrt(np.mean((data[1:] - model_of(dec)) ** 2, (1, 2), where=mask[1:]))
    assert_allclose(table["residual"], errors / np.median(errors), rtol=1e-3)
    basis = np.linalg.qr(dec.factors["epoch"])[0]
    assert_allclose(table["leverage"], np.sum(basis**2, axis=1), atol=1e-4)
    assert table["epoch"][table["outlier"]].tolist() == [9, 17]
    (ax,) = dec.plot_outliers(epochs, mask=mask[1:], show=False).axes
    assert {label.get_text() for label in ax.texts} == {"9", "17"}


def test_the_command_cuts_a_recording(tmp_path, capsys):
    raw = mne.io.RawArray(
        1e-5 * np.random.default_rng(0).normal(size=(16, 6000)), eeg_info()
    )
    raw.set_annotations(mne.Annotations(np.arange(2, 56, 4), 0, ["a", "b"] * 7))
    raw.save(file := tmp_path / "s_raw.fif")
    common = [str(file), "--rank", "1", "--out", str(tmp_path), "--overwrite"]
    assert main([*common, "--tfr", "6", "30", "--normalize", "--events", "a"]) == 0
    assert "Cut 7 epochs from -1 to 3 s around a" in capsys.readouterr().out
    assert mt.read_decomposition(tmp_path / "s-cp.h5").normalization.smooth == 0.25
    assert "Outliers" in (tmp_path / "s-report.html").read_text(encoding="utf-8")
    assert main([*common, "--window", "5"]) == 0
    assert "Cut 12 epochs of 5 s" in capsys.readouterr().out
    assert main([*common, "--events", "c"]) == 1
