"""MNE objects into and out of the decoders, bad input, and the plots."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted_states import FREQS, NAMES, make_raw, power
from sklearn.model_selection import cross_val_score

import mne_tensor as mt
from mne_tensor.decoding import (
    ContinuousDecoder,
    TensorFeatures,
    TrialDecoder,
    sliding_spectra,
)


@pytest.fixture
def epochs():
    raw = make_raw()
    events, names = mne.events_from_annotations(raw)
    return mne.Epochs(raw, events, names, 0.5, 2.5, baseline=None, preload=True)


@pytest.fixture
def y():
    return np.array(["left", "right"] * 8)


def test_epochs_their_power_and_its_array_agree(epochs, y):
    before, tfr = epochs.get_data(), power(epochs)
    found = [TensorFeatures(2, rng=0).fit_transform(X) for X in (epochs, tfr, tfr.data)]
    assert_allclose(found[0], found[2], atol=1e-6)
    assert_allclose(found[1], found[2], atol=1e-6)
    assert_array_equal(epochs.get_data(), before)
    assert_allclose(TrialDecoder(rng=0).fit(epochs, y).times_, tfr.times)


def test_cross_validation_of_epochs_and_spectra(epochs, y):
    assert cross_val_score(TrialDecoder(rng=0), epochs, y, cv=2).min() == 1
    spectra = epochs.compute_psd(fmin=8, fmax=30)
    assert (
        TrialDecoder(rng=0).fit(spectra[:10], y[:10]).score(spectra[10:], y[10:]) == 1
    )


def test_pending_rejection_is_done_on_a_copy(y):
    raw = make_raw()
    raw[0, 100] = 1.0
    events, names = mne.events_from_annotations(raw)
    lazy = mne.Epochs(raw, events, names, 0.5, 2.5, baseline=None, reject={"eeg": 1e-3})
    with pytest.raises(ValueError, match="16 labels for 15 samples.*drop_bad"):
        TrialDecoder().fit(lazy, y)
    assert_array_equal(TrialDecoder(rng=0).fit(lazy, y[1:]).predict(lazy), y[1:])
    assert len(lazy.events) == 16


@pytest.mark.parametrize("convert", [lambda epochs: epochs, power])
def test_channels_go_by_name(epochs, y, convert):
    X = convert(epochs)
    X.info["bads"] = ["Pz"]
    decoder = TrialDecoder(rng=0).fit(X, y)
    assert decoder.features_[0].decomposition_.ch_names == ["C3", "Cz", "C4"]
    moved = X.copy().reorder_channels(["C4", "Cz", "C3"])
    assert_allclose(decoder.predict_proba(moved), decoder.predict_proba(X))
    with pytest.raises(ValueError, match="Missing from the new data: 'C4'"):
        decoder.predict(X.copy().drop_channels(["C4"]))
    moved.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match="bad in the new data: Cz"):
        decoder.predict(moved)
    picked = TrialDecoder(TensorFeatures(2, picks=["Pz", "C3"]), rng=0).fit(X, y)
    assert picked.features_[0].decomposition_.ch_names == ["Pz", "C3"]
    assert picked.score(X, y) == 1


def test_other_axes_are_refused(epochs, y):
    decoder = TrialDecoder(rng=0).fit(epochs, y)
    with pytest.raises(ValueError, match="time axes differ.*from 0.5.*from 1.5"):
        decoder.predict(epochs.copy().shift_time(1.0))
    with pytest.raises(ValueError, match="Epochs at 100 Hz.*Epochs at 200 Hz"):
        decoder.predict(epochs.copy().resample(200))
    decoder.fit(power(epochs), y)
    with pytest.raises(ValueError, match="freq axes differ.*from 8.*from 9"):
        decoder.predict(epochs.compute_tfr("morlet", FREQS + 1, n_cycles=4, decim=6))
    with pytest.raises(ValueError, match=r"shape \(12, 4, 34\).*\(4, 12, 34\)"):
        decoder.predict(power(epochs).data.swapaxes(1, 2))


@pytest.mark.parametrize("compress", ["log", None])
def test_channel_types_count_alike(epochs, compress):
    data = power(epochs).data
    info = mne.create_info(NAMES[:4], 100.0, ["eeg", "eeg", "mag", "mag"])
    modes = ["epoch", "channel", "freq", "time"]
    features = TensorFeatures(2, compress=compress, graph=None, rng=0)
    found = [
        features.fit_transform(mt.LabeledTensor(x, modes, info=info))
        for x in (data, data * np.array([1, 1, 1e-16, 1e-16])[:, None, None])
    ]
    assert_allclose(*found, atol=1e-6)


def test_a_montage_graph_reaches_the_fit(epochs):
    dec = TensorFeatures(2, graph="montage", rng=0).fit(epochs).decomposition_
    assert dec.graphs["channel"].names == NAMES[:4]


def test_negative_values(epochs, y):
    tfr = power(epochs)
    signed = np.log(tfr.data / tfr.data.mean())
    for decoder, X in (
        (TrialDecoder(rng=0), signed),
        (ContinuousDecoder(rng=0), signed.mean(-1)),
    ):
        assert decoder.fit(X[:10], y[:10]).score(X[10:], y[10:]) == 1
    for option in ({"loss": "kl"}, {"normalize": True}, {"compress": "sqrt"}):
        with pytest.raises(ValueError, match=f"negative values.*{[*option][0]}="):
            TensorFeatures(**option).fit(signed)
    with pytest.raises(ValueError, match="negative values.*fitted data had none"):
        TrialDecoder().fit(tfr, y).predict(tfr.data - tfr.data.mean())


def test_values_that_cannot_be_decoded(epochs, y):
    for X in (
        power(epochs, output="complex"),
        power(epochs, output="phase"),
        np.ones((16, 2, 2), complex),
    ):
        with pytest.raises(ValueError, match="power"):
            TrialDecoder().fit(X, y)
    tfr = power(epochs)
    decoder = TrialDecoder().fit(tfr, y)
    tfr.data[3, 2, 0, 0] = np.nan
    for method in (decoder.predict, TensorFeatures().fit):
        with pytest.raises(
            ValueError, match="NaN or infinity, at sample 3; channel C4"
        ):
            method(tfr)
    with pytest.raises(ValueError, match="All values of X are zero"):
        decoder.fit(np.zeros((16, 2, 2)), y)
    with pytest.raises(ValueError, match="longer than the signal"):
        decoder.fit(epochs.copy().crop(0.5, 0.9), y)
    with pytest.raises(TypeError, match="sliding_spectra"):
        ContinuousDecoder().fit(make_raw(), y)
    with pytest.raises(ValueError, match="34 times within each sample"):
        ContinuousDecoder().fit(epochs, y)
    epochs.set_annotations(mne.Annotations([9.0], [0.2], ["BAD_blink"]))
    with pytest.raises(ValueError, match="BAD annotations, at epoch index 2"):
        decoder.fit(epochs, y)


@pytest.mark.parametrize("decoder", [TrialDecoder(rng=0), ContinuousDecoder(rng=0)])
def test_constant_data_and_flat_channels(decoder, epochs, y):
    with pytest.warns(RuntimeWarning, match="constant"):
        decoder.fit(np.ones((16, 2, 3)), y)
    assert_allclose(decoder.predict_proba(np.ones((1, 2, 3))), 0.5, atol=1e-3)
    X = power(epochs).data.mean(axis=-1)
    X[:, 1] = 0
    assert decoder.fit(X[:12], y[:12]).score(X[12:], y[12:]) == 1


def test_a_rank_too_high_warns(epochs, y):
    X = power(epochs).data[:, :1, 1:3]
    with pytest.warns(RuntimeWarning, match="Only 2 of the 5 components"):
        decoder = TrialDecoder(TensorFeatures(5), rng=0).fit(X, y)
    assert decoder.score(X, y) == 1


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (TensorFeatures(0), "rank must be 1 or more"),
        (TensorFeatures(2.5), "rank must be an integer"),
        (TensorFeatures(10**9), "Lower"),
        (TensorFeatures(layout="cube"), "layout must be one of"),
        (TensorFeatures(layout="time"), "there is one time"),
        (TensorFeatures(layout="contrast", keep=0.5), "Use keep=1"),
        (TensorFeatures(layout="contrast", loss="kl"), "is signed"),
        (TensorFeatures(layout="matrix", graph="montage"), "no channel or freq mode"),
        (TensorFeatures(keep=43), "at most 1"),
        (TensorFeatures(picks=["C3"]), "needs channel names"),
        (TrialDecoder(shrinkage=2), "from 0 to 1"),
        (TrialDecoder("nmf"), "must be a TensorFeatures"),
        (ContinuousDecoder(tempering=0), "ignore the data"),
        (ContinuousDecoder(drift=0.1), "time constant"),
    ],
)
def test_wrong_options_are_named(estimator, message, y):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        estimator.fit(np.random.default_rng(0).random((16, 3, 4)), y)


def test_the_time_of_a_raw_tfr_is_the_sample_mode():
    tfr = make_raw().compute_tfr("morlet", FREQS, decim=20)
    states = tfr.times // 4 % 2
    decoder = ContinuousDecoder(rng=0).fit(tfr, states)
    assert_allclose(
        decoder.predict_proba(tfr), decoder.predict_proba(tfr.data.transpose(2, 0, 1))
    )
    assert decoder.score(tfr, states) > 0.9


def test_each_recording_is_decoded_afresh_and_whole():
    values = np.random.default_rng(0).normal(size=(2, 3000))
    raw = mne.io.RawArray(values, mne.create_info(2, 100.0, "eeg"))
    raw.set_annotations(mne.Annotations([0, 10, 20], 10, ["a", "b", "blink"]))
    train = sliding_spectra(raw, ["a", "b"], step=0.5)
    decoder = ContinuousDecoder(TensorFeatures(2), rng=0).fit(train, train.states)
    once = sliding_spectra(raw, step=0.5)
    assert len(once) == 59 and once.states is None
    twice = sliding_spectra(mne.concatenate_raws([raw.copy(), raw.copy()]), step=0.5)
    assert_allclose(
        decoder.predict_proba(twice), np.tile(decoder.predict_proba(once), (2, 1))
    )
