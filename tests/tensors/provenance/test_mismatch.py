"""Data that were prepared differently, at every entry point."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import epochs_of, mixed_info, planted_epochs, unit_scales

import mne_tensor as mt
from mne_tensor.decoding import TensorFeatures, TrialDecoder
from mne_tensor.simulation import simulate_erp


@cache
def _simulated():
    epochs = simulate_erp(24, montage="biosemi16", snr=2, sfreq=64.0, rng=0)[0]
    epochs.info.set_meas_date(0)
    return epochs


def fresh():
    return _simulated().copy()


def power_of(epochs, **options):
    options = {"method": "morlet", "n_cycles": 2} | options
    return epochs.compute_tfr(freqs=[8.0, 12.0, 20.0], decim=2, **options)


def same(epochs):
    return epochs


def pending(epochs):
    return epochs.set_eeg_reference(projection=True)


def times(factor):
    return lambda epochs: epochs.apply_function(lambda x: factor * x)


# How the model's data were prepared, how the new ones, and what the message names.
WRONG = {
    "no baseline": (lambda e: e.apply_baseline((None, 0)), same, "baseline"),
    "a baseline": (same, lambda e: e.apply_baseline((None, 0)), "baseline"),
    "pending": (lambda e: pending(e).apply_proj(), pending, "projector"),
    "applied": (pending, lambda e: pending(e).apply_proj(), "projector"),
    "csd": (same, mne.preprocessing.compute_current_source_density, "channel type"),
    "microvolts": (same, times(1e6), "scale"),
    "volts": (times(1e6), same, "scale"),
    "average": (same, lambda e: e.set_eeg_reference(), "reference"),
    "Cz": (
        lambda e: e.set_eeg_reference(),
        lambda e: e.set_eeg_reference(["Cz"]),
        "reference",
    ),
}
SUSPECT = {
    "filter": (same, lambda e: e.filter(None, 12, method="iir"), "filter"),
    "millivolts": (same, times(1e3), "scale"),
    "interval": (
        lambda e: e.apply_baseline((None, 0)),
        lambda e: e.apply_baseline((-0.1, 0)),
        "baseline",
    ),
}


def uses(fitted):
    """Return every way to use new signals with a model of these."""
    dec, model = mt.decompose(fitted, 2, tol=1e-3), mt.fit_erp(fitted, max_shift=0)
    first = fitted.average()
    return [
        dec.transform,
        dec.reconstruct,
        lambda new, **how: dec.apply(new.copy(), exclude=0, **how),
        model.denoise,
        model.amplitudes,
        lambda new, **how: mt.as_tensor([first, first, new.average()], **how),
        lambda new, **how: mt.decompose([first, first, new.average()], 1, **how),
    ]


@pytest.mark.parametrize(("first", "second", "what"), WRONG.values(), ids=WRONG)
def test_what_is_certainly_wrong_is_refused(first, second, what):
    new = second(fresh())
    for use in uses(first(fresh())):
        with pytest.raises(ValueError, match=f"{what}.* differs.*on_mismatch"):
            use(new)
        with pytest.warns(RuntimeWarning, match=what):
            use(new, on_mismatch="warn")
        use(new, on_mismatch="ignore")


@pytest.mark.parametrize(("first", "second", "what"), SUSPECT.values(), ids=SUSPECT)
def test_what_is_suspect_is_warned_of(first, second, what):
    for use in uses(first(fresh())):
        with pytest.warns(RuntimeWarning, match=f"{what}.* differs"):
            use(second(fresh()))


@pytest.mark.parametrize("prepare", [case[0] for case in WRONG.values()], ids=WRONG)
def test_like_data_pass_in_silence(prepare, tmp_path):
    epochs = prepare(fresh())
    epochs[12:].save(tmp_path / "new-epo.fif")
    new = mne.read_epochs(tmp_path / "new-epo.fif", proj=False)
    for use in uses(epochs[:12]):
        use(new)
    dec = mt.decompose(epochs[:12], 2)
    bare = mne.EpochsArray(new.get_data(), new.info, tmin=new.tmin, proj=False)
    expected = dec.transform(epochs[12:])
    assert_allclose(dec.transform(bare), expected, rtol=1e-4)
    assert_allclose(dec.transform(new.average())[0], expected.mean(0), rtol=1e-4)


def test_two_ways_to_one_reference_agree():
    dec = mt.decompose(pending(fresh()).apply_proj(), 2)
    loadings = dec.transform(fresh().set_eeg_reference())
    assert_allclose(loadings, dec.weights * dec.factors["epoch"], rtol=1e-2)


@pytest.mark.parametrize("mode", ["logratio", "ratio", "zscore", "mean", "percent"])
def test_power_with_another_baseline(mode):
    power, y = power_of(fresh()), fresh().events[:, 2]
    corrected = power.copy().apply_baseline((None, 0), mode)
    other = power.copy().apply_baseline((None, 0), "zlogratio")
    for fitted, new in ((power, corrected), (corrected, power), (other, corrected)):
        dec = mt.decompose(fitted, 1)
        for use in (dec.transform, TrialDecoder(rng=0).fit(fitted, y).predict):
            with pytest.raises(ValueError, match="baseline differs"):
                use(new)
            use(fitted[::2])


def test_the_odd_member_is_named():
    group = [power_of(fresh()[s::4]).average() for s in range(4)]
    for odd in (0, 3):
        members = [member.copy() for member in group]
        members[odd].apply_baseline((None, 0), "logratio")
        with pytest.raises(ValueError, match=f"logratio.* in subject {odd}, but none"):
            mt.decompose(members, 1)
        with pytest.raises(ValueError, match=f"subject {odd}, condition 'b', but"):
            mt.sweep_ranks({"a": group, "b": members}, 2)


def test_measure_and_method():
    dec = mt.decompose(power_of(fresh()).average(), 1)
    with pytest.raises(ValueError, match="measure differs: inter-trial coherence"):
        dec.transform(power_of(fresh(), average=True, return_itc=True)[1])
    with pytest.warns(RuntimeWarning, match="method differs: 'multitaper'"):
        dec.transform(power_of(fresh(), method="multitaper").average())


def test_meg_compensation_and_the_unit_of_one_type():
    info = mixed_info()
    data = planted_epochs(info=info)[0].get_data() * 1e6 * unit_scales(info)[:, None]
    dec, new = mt.decompose(epochs_of(data, info), 2), epochs_of(data, info)
    for channel in new.info["chs"][:36]:
        channel["coil_type"] = int(channel["coil_type"]) + (3 << 16)
    with pytest.raises(ValueError, match="compensation differs: grade 3"):
        dec.transform(new)
    with pytest.raises(ValueError, match="scale of the mag channels"):
        dec.transform(epochs_of(data, info).apply_function(lambda x: 1e15 * x, "mag"))


def test_a_refusal_changes_nothing():
    new = times(1e6)(fresh())
    before = new.get_data()
    with pytest.raises(ValueError, match="scale"):
        mt.decompose(fresh(), 1).apply(new, exclude=0)
    assert_array_equal(new.get_data(), before)


def test_decoders_of_epochs_compare_the_signals():
    y, features = fresh().events[:, 2], TensorFeatures(2, freqs=[10, 20], n_cycles=2)
    decoder = TrialDecoder(features, rng=0).fit(fresh(), y)
    for name in ("csd", "microvolts", "average"):
        with pytest.raises(ValueError, match=WRONG[name][2]):
            decoder.predict(WRONG[name][1](fresh()))
    decoder.on_mismatch = "ignore"
    assert len(decoder.predict(times(1e6)(fresh()))) == len(y)


def test_columns_in_another_order():
    X = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=[*"abc"])
    features = TensorFeatures(1).fit(X)
    assert_array_equal(features.transform(X), features.transform(X.to_numpy()))
    with pytest.raises(ValueError, match="columns differ in their order"):
        features.transform(X[[*"cab"]])


def test_a_rate_that_a_file_rounds(tmp_path):
    info = mne.create_info(3, 1000 / 3, "eeg")
    data = 1e-5 * np.random.default_rng(0).standard_normal((10, 3, 400))
    epochs, y = mne.EpochsArray(data, info, tmin=-0.3), np.arange(10) % 2
    epochs.save(tmp_path / "a-epo.fif")
    back = mne.read_epochs(tmp_path / "a-epo.fif")
    decoder = TrialDecoder(rng=0).fit(epochs, y)
    assert_allclose(decoder.predict_proba(back), decoder.predict_proba(epochs), 1e-3)
    dec = mt.decompose(epochs, 1, tol=1e-3)
    assert_allclose(dec.transform(back), dec.transform(epochs), 1e-3)


def test_an_unknown_choice():
    with pytest.raises(ValueError, match="'raise', 'warn'"):
        mt.decompose(fresh(), 1, on_mismatch="no")
