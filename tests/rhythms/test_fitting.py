"""Sources from the cross-spectra."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import eeg_info, mixed_info, planted_epochs, planted_tfr, unit_scales
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import mne_tensor as mt
from mne_tensor.cli import main
from mne_tensor.decoding import RhythmFeatures, read_decoder
from mne_tensor.rhythms import unmixing

INFO, BAND = eeg_info("biosemi32"), {"fmin": 6, "fmax": 30}
POINTS = np.array([channel["loc"][:3] for channel in INFO["chs"]])
CENTRES = POINTS[[INFO.ch_names.index(name) for name in ("C3", "C4", "Oz")]]
MAPS = np.exp(-0.5 * np.sum((POINTS[:, None] - CENTRES) ** 2, axis=2) / 0.05**2)


def recording(seed=0, maps=MAPS, info=INFO, trials=30):
    """Two sources share a spectrum, and each drops for 2 s after its own cue."""
    rng, count = np.random.default_rng(seed), 400 * trials
    freqs = np.fft.rfftfreq(count, 0.01)
    shapes = [np.exp(-0.25 * (freqs - f) ** 2) + 0.05 for f in (12, 12, 20)]
    shapes += [0.3 / np.sqrt(freqs + 1)] * len(maps)
    sources = np.fft.irfft(
        np.fft.rfft(rng.standard_normal((len(shapes), count))) * shapes
    )
    onsets, hands = 150 + 400 * np.arange(trials), rng.permutation(trials) % 2
    for onset, hand in zip(onsets, hands):
        sources[1 - hand, onset : onset + 200] *= 0.4
    mixing = np.hstack([maps, 0.5 * rng.standard_normal((len(maps), len(maps)))])
    data = mixing @ sources * unit_scales(info)[:, None]
    raw = mne.io.RawArray(data, info, first_samp=700)
    return raw.set_annotations(
        mne.Annotations(onsets / 100, 0, np.array(["left", "right"])[hands])
    )


def cut(raw):
    options = {"baseline": None, "preload": True, "reject_by_annotation": False}
    events = mne.events_from_annotations(raw)
    return mne.Epochs(raw, *events, -1.2, 2.0, **options)


def matches(model, maps=MAPS, scales=1.0):
    alike = np.abs(np.corrcoef(maps.T, model.patterns.T / scales)[:3, 3:])
    return alike.argmax(axis=1), alike.max(axis=1)


@pytest.fixture(scope="module")
def fitted():
    raw = recording()
    return raw, cut(raw), mt.fit_rhythms(cut(raw), **BAND)


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    white = rng.standard_normal((3, 2, 5, 40)) * rng.uniform(0.3, 2, (3, 1, 1, 40))
    matrix, spectra = np.eye(3) + 0.3 * rng.standard_normal((3, 3)), np.ones((3, 5))
    for _ in range(40):
        spectra = (point := unmixing._evaluate(white, matrix, spectra)).spectra
    step = 1e-6 * rng.standard_normal((3, 3)) * (1 - np.eye(3))
    change = (
        unmixing._evaluate(white, matrix + step @ matrix, spectra).loss - point.loss
    )
    assert change == pytest.approx(
        np.vdot(unmixing._derivatives(point)[0], step), rel=1e-3
    )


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


def test_maps_lead_to_the_planted_dipole():
    sphere, place = (
        mne.make_sphere_model("auto", "auto", INFO),
        np.array([[0.04, 0.0, 0.09]]),
    )
    dipole = mne.Dipole([0.0], place, [1.0], [[0.6, 0.0, 0.8]], [1.0])
    lead = mne.make_forward_dipole(dipole, sphere, INFO)[0]["sol"]["data"].astype(float)
    lead /= np.abs(lead).max()
    raw = recording(maps=np.column_stack([MAPS[:, [0, 2]], 2 * lead]))
    model = mt.fit_rhythms(
        raw.set_eeg_reference(projection=True).apply_proj(), rank=3, **BAND
    )
    evoked = model.to_map(int(model.peak_freqs.argmax()))
    evoked.info["dev_head_t"] = mne.Transform("meg", "head")  # MNE 1.11 needs one.
    found = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)[0]
    assert np.linalg.norm(found.pos - place) < 0.005


def test_maps_of_other_results():
    epochs, factors = planted_epochs(noise=0.01)
    dec = mt.decompose(epochs, 3, normalize=mt.Normalization(scale="channel"))
    maps = np.hstack([dec.to_map(k).data for k in range(3)])
    assert mt.congruence([maps], [factors[1]]) > 0.999
    part = dec.reconstruct(components=0).get_data()
    peak = np.sqrt(np.mean(part**2, axis=0)).max(axis=1)
    assert_allclose(np.abs(maps[:, 0]), peak)
    with pytest.raises(ValueError, match="no sign.*fit_rhythms"):
        mt.decompose(planted_tfr()[0], 3).to_map(0)


def test_sources_are_matched_over_subjects(tmp_path):
    models = {
        f"s{s}": mt.fit_rhythms(cut(recording(s, trials=16)), **BAND) for s in range(5)
    }
    true = np.array([matches(model)[0] for model in models.values()])
    group = mt.match_rhythms(models, {"left": ("C3", 11), "right": ("C4", 11)})
    assert group.members.tolist() == true[:, :2].tolist()
    assert sorted(mt.match_rhythms(models, 3).members.T.tolist()) == sorted(
        true.T.tolist()
    )
    group.save(tmp_path / "g.h5")
    group = mt.read_rhythm_model(tmp_path / "g.h5")
    tests = mt.compare_conditions(group)
    assert tests["t"][0] > 5 > -5 > tests["t"][1] and tests["n"][0] == 5
    assert group.plot_components(show=False) and group.to_map(1).get_peak()[0] == "C4"


def test_features_in_a_pipeline(fitted, tmp_path):
    epochs, y = fitted[1], fitted[1].events[:, 2]
    pipeline = make_pipeline(RhythmFeatures(2), LinearDiscriminantAnalysis())
    for X in (epochs, epochs.copy().crop(0)):
        assert cross_val_score(pipeline, X, y, cv=2).mean() > 0.9
    features = RhythmFeatures().fit(epochs)
    features.save(tmp_path / "f.h5")
    assert_allclose(
        read_decoder(tmp_path / "f.h5").transform(epochs), features.transform(epochs)
    )


def test_the_command(fitted, tmp_path, capsys):
    fitted[0].save(file := tmp_path / "s_raw.fif")
    options = ["--rhythms", "--rank", "3", "--by", "condition", "--out", str(tmp_path)]
    assert main([str(file), *options]) == 0
    assert "left - right" in capsys.readouterr().out
    assert matches(mt.read_rhythm_model(tmp_path / "s-rhythms.h5"))[1].min() > 0.95
