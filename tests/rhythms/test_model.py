"""What a model of rhythms makes of new data."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_rhythms import BAND, cut, matches, recording

import mne_tensor as mt


@pytest.fixture(scope="module")
def fitted():
    raw = recording()
    return raw, cut(raw), mt.fit_rhythms(cut(raw), **BAND)


def test_sources_and_their_removal(fitted, tmp_path):
    raw, epochs, model = fitted
    model.save(tmp_path / "m.h5")
    model = mt.read_rhythm_model(tmp_path / "m.h5")
    sources = model.get_sources(raw.copy().reorder_channels(raw.ch_names[::-1]))
    assert_allclose(sources.get_data(), model.filters @ raw.get_data(), atol=1e-15)
    assert_allclose(
        cut(sources).get_data(), model.get_sources(epochs).get_data(), atol=1e-15
    )
    for inst in (raw, epochs, epochs.average()):
        cleaned = model.apply(
            inst.copy().reorder_channels(raw.ch_names[::-1]), exclude=[0, 2]
        )
        before, after = (
            np.moveaxis(model.get_sources(x).get_data(), -2, 0) for x in (inst, cleaned)
        )
        before[[0, 2]] = 0
        assert_allclose(after, before, atol=1e-13)
    with pytest.raises(ValueError, match="channel type"):
        model.get_sources(mne.preprocessing.compute_current_source_density(epochs))
    mt.add_to_report(
        mne.Report(), mt.fit_rhythms(epochs, rank=2, **BAND), title="Rhythms"
    )


@pytest.mark.parametrize("decim", [1, 4])
def test_a_tfr_has_the_power_of_its_epochs(fitted, decim):
    _, epochs, model = fitted
    tfr = epochs.compute_tfr(
        "morlet", model.freqs, n_cycles=model.freqs / 2, output="complex", decim=decim
    )
    for own in (model, mt.fit_rhythms(tfr, **BAND)):
        one, other = (own.to_data_frame(x).filter(like="comp") for x in (tfr, epochs))
        assert_allclose(one.mean()[:3], other.mean()[:3], atol=0.5)


def test_a_tfr_that_cannot_be_compared_is_named(fitted):
    _, epochs, model = fitted
    options = {"n_cycles": 4, "output": "complex"}
    faster = epochs.copy().resample(125).compute_tfr("morlet", model.freqs, **options)
    with pytest.warns(RuntimeWarning, match="not to be of signals at 100 Hz"):
        model.to_data_frame(faster)
    with pytest.warns(RuntimeWarning, match="lack the peaks"):
        table = model.to_data_frame(epochs.compute_tfr("morlet", [10, 14], **options))
    for k, peak in enumerate(model.peak_freqs[:3]):
        assert table[f"component_{k}"].isna().all() == (peak > 16)


def test_a_dropout_does_no_harm():
    raw = recording()
    raw[:, : int(0.3 * raw.n_times)] = 0
    model = mt.fit_rhythms(raw, **BAND)
    assert matches(model)[1].min() > 0.98
    assert (
        f"Another {np.isnan(model.activity[0, 0]).sum()} were left" in model.methods()
    )
