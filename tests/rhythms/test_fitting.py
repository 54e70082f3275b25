"""Sources from the cross-spectra."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import mixed_info, planted_tfr, unit_scales
from planted_rhythms import BAND, INFO, cut, matches, recording

import mne_tensor as mt
from mne_tensor.cli import main


@pytest.fixture(scope="module")
def fitted():
    raw = recording()
    return raw, cut(raw), mt.fit_rhythms(cut(raw), **BAND)


def test_planted_sources_come_first_and_are_described(fitted):
    _, epochs, model = fitted
    found, alike = matches(model)
    assert sorted(found) == [0, 1, 2] and alike.min() > 0.95
    assert_allclose(model.filters @ model.patterns, np.eye(32), atol=1e-8)
    table = model.describe()
    own = table.loc[found]
    assert_allclose(own["peak_freq"], [12, 12, 20], atol=0.4)
    assert own["change"].iloc[:2].max() < -2 and abs(own["change"].iloc[2]) < 1
    assert own["dipolarity"].min() > 0.85 > table["dipolarity"][3:].max()
    assert own["agreement"].min() > 0.9 > table["agreement"][3:].median()
    tests = mt.compare_conditions(model, n_permutations=999).loc[found]
    assert (
        tests["t"].iloc[0] > 5 and tests["t"].iloc[1] < -5 and tests["p"].iloc[2] > 0.01
    )
    welch = model.get_sources(epochs).compute_psd(
        "welch", 6, 30, picks="all", n_fft=50, window="hann"
    )
    assert_allclose(
        model.spectra[3:], welch.get_data("all").mean(axis=0)[3:], rtol=0.25
    )
    assert_allclose(
        model.to_data_frame(epochs).iloc[:, 3:], model.to_data_frame().iloc[:, 3:], 1e-5
    )


def test_blinks_bad_spans_and_a_reference_do_no_harm():
    raw = recording().set_eeg_reference()
    raw[:, 3000:3040] = raw.get_data(start=3000, stop=3040) * 300
    raw[:, 5000:5100] = np.nan
    raw.annotations.append(raw.first_time + 50, 1, "BAD")
    for inst in (raw, cut(raw)):
        model = mt.fit_rhythms(inst, **BAND)
        assert model.rank == 31 and matches(model)[1].min() > 0.9
        assert 0 < np.isnan(model.activity[:, 0]).sum() < 8
    assert model.plot_properties(0, show=False)
    with pytest.raises(ValueError, match="31 dimensions"):
        mt.fit_rhythms(raw, rank=32, **BAND)


def test_a_complex_tfr_and_few_channels(fitted):
    epochs, freqs = fitted[1], np.arange(6.0, 31, 2)
    tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, output="complex")
    assert matches(mt.fit_rhythms(tfr, rank=3, **BAND))[1].min() > 0.95
    for picks in (["C3"], ["C3", "C4"]):
        assert mt.fit_rhythms(epochs, picks=picks, **BAND).rank == len(picks)
    with pytest.raises(TypeError, match="output='complex'"):
        mt.fit_rhythms(planted_tfr()[0], **BAND)


def test_mixed_sensor_types():
    info, maps = mixed_info(), np.random.default_rng(0).standard_normal((52, 3))
    model = mt.fit_rhythms(recording(maps=maps, info=info), rank=3, **BAND)
    assert matches(model, maps, unit_scales(info))[1].min() > 0.97
    assert model.plot_components(show=False) and len(model.to_data_frame()) == len(
        model.times
    )


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.sampled_from([1e-12, 1e6]), st.permutations(range(32)))
def test_units_and_channel_order(fitted, scale, order):
    _, epochs, model = fitted
    other = epochs.copy().reorder_channels([INFO.ch_names[i] for i in order])
    found = mt.fit_rhythms(other.apply_function(lambda x: scale * x), rank=3, **BAND)
    assert_allclose(found.patterns, model.patterns[order, :3], atol=0.02)
    assert_allclose(found.spectra, scale**2 * model.spectra[:3], rtol=0.05)


def test_neighbouring_peaks_are_parted_despite_the_background():
    rng = np.random.default_rng(0)
    freqs = np.fft.rfftfreq(24_000, 0.01)
    shapes = [np.exp(-0.25 * (freqs - f) ** 2) for f in (9, 11, 13)]
    # As many backgrounds as channels, each with a slope and bursts of its own.
    shapes += [0.3 * (freqs / 10 + 0.1) ** -slope for slope in np.linspace(0, 1, 6)]
    sources = np.fft.irfft(np.fft.rfft(rng.standard_normal((9, 24_000))) * shapes)
    sources *= np.repeat(rng.lognormal(0, 0.4, (9, 120)), 200, axis=1)
    maps = rng.standard_normal((6, 9))
    raw = mne.io.RawArray(1e-5 * maps @ sources, mne.create_info(6, 100, "eeg"))
    assert matches(mt.fit_rhythms(raw, **BAND), maps[:, :3])[1].min() > 0.9


def test_the_command(fitted, tmp_path, capsys):
    fitted[0].save(file := tmp_path / "s_raw.fif")
    options = ["--rhythms", "--rank", "3", "--by", "condition", "--out", str(tmp_path)]
    assert main([str(file), *options]) == 0
    assert "left - right" in capsys.readouterr().out
    assert matches(mt.read_rhythm_model(tmp_path / "s-rhythms.h5"))[1].min() > 0.95
