"""Sources and annotations, on the clock of their recording."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted_sources import nearest, recording, rhythm_epochs, wave_epochs

import mne_tensor as mt

ONSETS = np.arange(10, 110, 12.0)


def spindles(seed=0, **options):
    return recording(
        seed, bursts=[("Cz", 13.0, at, 1.0, 2.0) for at in ONSETS], **options
    )


@pytest.fixture(scope="module")
def dec():
    return mt.fit_components(spindles(), 3, fmin=4, fmax=25, verbose=False)


@pytest.mark.parametrize("dated", [False, True])
def test_another_night_after_crop_keeps_its_clock(dec, dated):
    raw, k = spindles(1, first_samp=1234), nearest(dec, "Cz", 13)
    raw.set_meas_date(datetime(2020, 1, 1, tzinfo=UTC) if dated else None)
    raw.set_annotations(mne.Annotations([22.0], [1.0], ["spindle"]))
    raw = raw.resample(128).crop(15.03, 100)
    expected = 12.34 + ONSETS[1:-1]
    sources = dec.get_sources(raw)
    assert set(sources.get_channel_types()) == {"misc"} and len(sources.ch_names) == 3
    assert_allclose(sources.annotations.onset, raw.annotations.onset)
    clock, activity = sources.first_time + sources.times, sources.get_data()[k]
    assert_allclose(clock[[0, -1]], raw.first_time + raw.times[[0, -1]], atol=0.11)
    peaks = [
        clock[abs(clock - at) < 5][activity[abs(clock - at) < 5].argmax()]
        for at in expected
    ]
    assert_allclose(peaks, expected + 0.5, atol=0.31)
    notes = raw.set_annotations(dec.to_annotations(raw, k)).annotations
    assert_allclose(notes.onset + notes.duration / 2, expected + 0.5, atol=0.3)
    assert notes.description[0].endswith("Hz)") and notes.duration.max() < 2.5


def test_bad_spans_and_dropouts_are_missing(dec):
    raw = spindles()
    raw[:, 4000:4400] = 1e-2 * np.random.default_rng(0).standard_normal((32, 400))
    raw[:, 7400:7800] = 0.0
    raw.set_annotations(mne.Annotations([40], [4], ["BAD_move"]))
    again = mt.fit_components(raw, 3, fmin=4, fmax=25)
    k, own = nearest(dec, "Cz", 13), nearest(again, "Cz", 13)
    assert dec.factors["channel"][:, k] @ again.factors["channel"][:, own] > 0.97
    assert np.isnan(
        again.to_data_frame("time")["component_0"][abs(again.times - 42) < 2]
    ).all()
    notes = again.get_sources(raw).annotations
    assert_allclose(notes.onset[notes.description == "BAD_missing"], [40, 74], atol=0.7)
    assert_allclose(again.to_annotations(raw, own).onset, ONSETS, atol=0.7)


def test_a_state_that_fills_most_of_a_recording_is_on():
    raw = recording(seconds=60, bursts=[("T7", 6.0, 20, 40, 4.0)])
    dec = mt.fit_components(raw, 2, fmin=3, fmax=20)
    notes = dec.to_annotations(raw, nearest(dec, "T7", 6))
    assert_allclose([notes.onset, notes.duration], [[20], [40]], atol=0.5)
    assert not len(dec.to_annotations(raw, 0, threshold=1e9))


def test_epochs_give_epochs_with_their_events(dec):
    epochs = rhythm_epochs()
    power = mt.fit_components(epochs, 3, fmin=6, fmax=30)
    sources = power.get_sources(epochs)
    assert_array_equal(sources.events, epochs.events)
    assert sources.metadata.equals(epochs.metadata)
    assert_allclose(sources.times, epochs.times, atol=1e-9)
    assert_allclose(
        sources.get_data()[..., sources.time_as_index(power.times, use_rounding=True)],
        power.activity,
        atol=1e-3 * abs(power.activity).max(),
    )
    mu = sources["move"].get_data()[:, nearest(power, "C3")].mean(axis=0)
    assert mu[sources.times < 0].min() > mu[sources.times > 0.7].max()
    # A model of trials reads a recording, and the other way round.
    assert power.get_sources(spindles()).times[-1] == pytest.approx(120, abs=0.3)
    cut = mne.Epochs(
        spindles(),
        np.c_[100 * ONSETS, 0 * ONSETS, 1 + 0 * ONSETS].astype(int),
        None,
        -2,
        3,
        None,
    )
    mean = dec.get_sources(cut).average("all")
    assert mean.times[mean.data[nearest(dec, "Cz", 13)].argmax()] == pytest.approx(
        0.5, abs=0.3
    )


@pytest.mark.parametrize("max_shift", [None, 0.03])
def test_the_sources_of_waves_rebuild_the_model(max_shift):
    epochs = wave_epochs(count=20)
    dec = mt.decompose(epochs, 3, max_shift=max_shift, verbose="error")
    sources, model = dec.get_sources(epochs), dec.reconstruct(epochs).get_data()
    assert_allclose(
        dec.factors["channel"] @ sources.get_data(), model, atol=1e-6 * abs(model).max()
    )
    assert dec.get_sources(epochs.average()).data.shape == (3, 90)
    with pytest.raises(TypeError, match="follow an event"):
        dec.get_sources(spindles())


@pytest.mark.parametrize("spectral", [False, True])
def test_sources_that_start_between_samples_survive_a_file(spectral, tmp_path):
    inst = rhythm_epochs(count=30).crop(-0.9, 1.09)
    if spectral:
        inst = inst.compute_tfr("morlet", [9.0, 11.0, 21.0], n_cycles=3, decim=20)
    sources = mt.fit_components(inst, 2, fmin=8, fmax=25).get_sources(inst)
    assert_allclose(sources.times, inst.times, atol=1e-9)
    sources.save(tmp_path / "sources-epo.fif")
    again = mne.read_epochs(tmp_path / "sources-epo.fif")
    assert_allclose(again.get_data(), sources.get_data(), rtol=1e-6)


def test_the_level_of_the_activity_does_not_depend_on_the_rate(dec):
    levels = [
        dec.get_sources(spindles().resample(rate)).get_data() for rate in (100, 400)
    ]
    assert_allclose(*(x.mean(axis=1) for x in levels), atol=0.05 * levels[0].std())


def test_power_knows_the_reference_of_its_signals():
    raw = spindles().set_eeg_reference()
    dec = mt.fit_components(raw, 2, fmin=8, fmax=20)
    dec.get_sources(spindles(1).set_eeg_reference())
    with pytest.warns(RuntimeWarning, match="reference differs"):
        dec.get_sources(raw.set_eeg_reference(["T7", "T8"]))
    with pytest.raises(ValueError, match="no phase"):
        dec.reconstruct(raw)


def test_a_new_subject_needs_all_conditions_at_once():
    *group, new = (rhythm_epochs(seed, 12) for seed in range(5))
    dec = mt.fit_components(group, 2, fmin=8, fmax=25)
    dec.transform(new)
    dec.transform(group[0]["move"])
    with pytest.warns(RuntimeWarning, match="new subject has one condition"):
        dec.transform(new["move"])
