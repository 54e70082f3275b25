"""One call, against planted rhythms and waves."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import mixed_info, unit_scales
from planted_sources import (
    RHYTHMS,
    WAVES,
    as_epochs,
    background,
    nearest,
    patch,
    recording,
    rhythm_epochs,
    wave_epochs,
)

import mne_tensor as mt

BAND = {"fmin": 6, "fmax": 30}


@pytest.fixture(scope="module")
def power():
    epochs = rhythm_epochs()
    return epochs, mt.fit_components(epochs, **BAND, verbose=False)


@pytest.fixture(scope="module")
def waves():
    epochs = wave_epochs()
    return epochs, mt.fit_components(epochs, verbose=False)


def test_power_finds_each_rhythm_and_the_one_effect(power):
    _, dec = power
    table, tests = dec.describe(), mt.compare_conditions(dec)
    for name, freq in RHYTHMS.items():
        found = table.loc[nearest(dec, name, freq)]
        assert found["channel"] == name and found["freq"] == pytest.approx(freq, 0.15)
        assert found["replicates"]
        effect = tests.loc[found["component"]]
        assert (effect["p"] < 0.05 and effect["t"] < 0) == (name == "C3")
    assert dec.titles[nearest(dec, "C3", 11)] == "C3, 11 Hz"
    assert_array_equal(tests["reliability"], dec.reliability)
    assert table["replicates"].is_monotonic_decreasing
    assert min(dec.factors[mode].min() for mode in ("channel", "freq")) >= 0
    assert "channel" in dec.graphs and table["variance"].sum() <= 1


def test_waves_have_one_peak_and_their_polarity(waves):
    _, dec = waves
    slopes = np.sign(np.diff(dec.factors["time"], axis=0).round(9))
    assert all(np.all(np.diff(s[s != 0]) <= 0) for s in slopes.T)
    table, tests = dec.describe(), mt.compare_conditions(dec)
    assert table["time"].is_monotonic_increasing
    for name, (latency, sign) in WAVES.items():
        k = np.argmax(dec.weights * (abs(table["time"] - latency) < 0.035))
        truth = sign * patch(name, 0.06)
        assert dec.factors["channel"][:, k] @ truth > 0.9 * np.linalg.norm(truth)
        assert table["replicates"][k]
        assert (tests["p_corrected"][k] < 0.05) == (name == "Pz")


@pytest.mark.parametrize("kind", ["power", "waves"])
def test_the_logged_calls_give_the_same_fit(kind, request):
    inst, dec = request.getfixturevalue(kind)
    scope = {"mt": mt, "inst": inst}
    with mne.use_log_level("error"):
        exec(dec.calls, scope)
    again, first = scope["dec"], dec.modes[0]
    assert mt.congruence(again, dec) == pytest.approx(1, abs=1e-4)
    assert_allclose(np.sort(again.weights), np.sort(dec.weights), rtol=1e-3)
    assert again.factors[first].shape == dec.factors[first].shape


@pytest.mark.parametrize("kind", ["power", "waves"])
def test_no_label_seed_unit_or_order_changes_the_fit(kind, request):
    epochs, dec = request.getfixturevalue(kind)
    other = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    other.apply_function(lambda x: 1e6 * x)
    other.events[:, 2] = np.random.default_rng(0).permutation(other.events[:, 2])
    again = mt.fit_components(other, **BAND if kind == "power" else {}, rng=5, n_jobs=2)
    assert again.rank == dec.rank and mt.congruence(again, dec) > 0.999


@pytest.mark.parametrize("kind", ["power", "waves"])
def test_the_result_is_like_any_other(kind, request, tmp_path):
    epochs, dec = request.getfixturevalue(kind)
    before = epochs.get_data()
    dec.save(tmp_path / "dec.h5")
    read = mt.read_decomposition(tmp_path / "dec.h5")
    assert read.methods() == dec.methods() and "halves of the trials" in dec.methods()
    assert_array_equal(read.reliability, dec.reliability)
    fitted = dec.factors["epoch"] * dec.weights
    close = {"atol": 1e-3 * abs(fitted).max()}
    assert_allclose(read.transform(epochs), fitted, **close)
    assert_allclose(read.transform(epochs[3:9]), fitted[3:9], **close)
    assert len(dec.outliers(epochs)) == len(dec.to_data_frame()) == len(epochs)
    assert len(dec.penalties()) == dec.rank
    assert_array_equal(epochs.get_data(), before)


@pytest.mark.parametrize("make", [rhythm_epochs, wave_epochs])
def test_the_bootstrap_brings_planted_components_back(make):
    epochs = make()
    dec = mt.fit_components(epochs, 3, **BAND if make is rhythm_epochs else {})
    result = mt.bootstrap(epochs, dec, n=8, rng=0)
    assert result.replicability.min() > 0.8 and result.unit == "trials"
    low, high = result.intervals["channel"]
    assert (
        np.all(low <= dec.factors["channel"] + 1e-6) and 0 < np.mean(high - low) < 0.2
    )
    assert_array_equal(result.to_data_frame()["reliability"], dec.reliability)
    assert result.plot(show=False).axes


def test_a_group_is_tested_within_and_between_subjects():
    sizes = [1.0] * 4 + [2.0] * 4
    group = {f"s{n}": rhythm_epochs(n, 12, size) for n, size in enumerate(sizes)}
    group["s0"].info["bads"] = ["C4"]
    facts = pd.DataFrame({"size": sizes}, list(group))
    dec = mt.fit_components(group, 3, subjects=facts, **BAND)
    assert sorted(dec.describe()["channel"]) == sorted(RHYTHMS)
    assert "halves of the subjects" in dec.methods()
    within = mt.compare_conditions(dec)
    assert within["t"].idxmin() == nearest(dec, "C3") and within["n"][0] == 8
    assert mt.compare_conditions(dec, "size", levels=[2, 1])["t"].min() > 3
    one = (dec.factors["observation"] * dec.weights)[12:24:2]
    assert_allclose(dec.transform(group["s1"]["move"]), one, atol=1e-2 * abs(one).max())


@pytest.mark.parametrize(
    "kind", ["tfr", "log ratio", "spectra", "average tfrs", "spectrum each"]
)
def test_every_spectral_container_gives_the_rhythms(kind):
    epochs, freqs = rhythm_epochs(count=48), np.arange(6.0, 40, 2)
    if kind in ("spectra", "spectrum each"):
        inst = epochs.compute_psd("welch", n_fft=50, n_overlap=25)
    else:
        inst = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=10)
    if kind == "log ratio":
        inst.data = np.log10(inst.data / inst.data.mean(axis=(0, 3), keepdims=True))
    elif kind in ("average tfrs", "spectrum each"):
        inst = [inst[n : n + 1].average() for n in range(48)]
    dec = mt.fit_components(inst, 5, **BAND)
    assert dec.freqs[[0, -1]].tolist() == [6, 30]
    table = dec.describe()
    for name in ["C3"] if kind == "average tfrs" else RHYTHMS:
        assert table["channel"][nearest(dec, name, RHYTHMS[name])] == name
    assert dec.transform(inst).shape == (48, 5)


def test_channel_types_count_alike():
    info, rng = mixed_info(), np.random.default_rng(0)
    times = np.arange(60) / 100
    maps = rng.standard_normal((2, info["nchan"]))
    courses = np.exp(-0.5 * ((times - [[0.15], [0.4]]) / 0.03) ** 2)
    gains = 1 + 0.3 * rng.standard_normal((40, 2))
    data = np.einsum("nr,rc,rt->nct", gains, maps, courses) + 0.5 * rng.standard_normal(
        (40, len(maps.T), 60)
    )
    dec = mt.fit_components(mne.EpochsArray(data * unit_scales(info)[:, None], info), 2)
    found = dec.factors["channel"] / unit_scales(info)[:, None]
    assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(found.T, maps)) > 0.98
    assert dec.reliability.min() > 0.9


def test_a_rare_event_keeps_its_component_and_is_no_noise():
    raw = recording(seconds=400, bursts=[("T7", 5.0, 250, 10, 6.0)])
    dec = mt.fit_components(raw, fmin=2, fmax=30)
    k = nearest(dec, "T7", 5)
    assert dec.describe()["channel"][k] == "T7" and dec.reliability[k] > 0.8
    assert 250 < dec.times[dec.factors["time"][:, k].argmax()] < 260


@pytest.mark.parametrize("store", ["file", "dask"])
def test_a_recording_beyond_memory_gives_the_same(store, monkeypatch):
    raw = recording(seconds=60, bursts=[("T7", 5.0, 30, 10, 4.0)]).pick(range(12))
    dec = mt.fit_components(raw, 2, fmin=2, fmax=20)
    if store == "file":
        monkeypatch.setattr(
            "mne_tensor.tensors.spectral.power.fits_in_memory", lambda _: False
        )
        inst = raw
    else:
        import dask.array as da

        scope = {"mt": mt, "inst": raw}
        exec(dec.calls.splitlines()[0], scope)
        inst = scope["tensor"]
        inst.data = da.from_array(inst.data, (-1, -1, 100))
    assert mt.congruence(mt.fit_components(inst, 2, fmin=2, fmax=20), dec) > 0.999


def test_raws_of_different_lengths_and_rates_are_a_group():
    group = {}
    for n in range(8):
        bursts = [("Fz", 6.0, 0, 99, 0.3 + (n >= 4)), ("O2", 10.0, 0, 8, 1.5)]
        raw = recording(n, 16 + 2 * n, bursts)
        raw.set_annotations(mne.Annotations([0, 8], [8, 8 + 2 * n], ["closed", "open"]))
        group[f"s{n}"] = raw.resample(128) if n % 2 else raw
    facts = pd.DataFrame({"ill": np.arange(8) >= 4}, list(group))
    dec = mt.fit_components(group, 2, fmin=3, fmax=25, subjects=facts)
    between = mt.compare_conditions(dec, "ill", levels=[True, False])
    within = mt.compare_conditions(dec, levels=["closed", "open"])
    assert between["t"].idxmax() == nearest(dec, "Fz", 6) and between["t"].max() > 5
    assert within["t"].idxmax() == nearest(dec, "O2", 10) and within["n"][0] == 8
    alpha = dec.get_sources(group["s3"]).get_data()[nearest(dec, "O2", 10)]
    assert alpha[:4].min() > alpha[5:].max()
    assert "twin" not in dec.describe()

    # A third component can only split one of the two sources.
    split = mt.fit_components(group, 3, fmin=3, fmax=25)
    twins = split.describe().dropna(subset="twin")
    assert list(twins["channel"]) == ["O2", "O2"]
    assert list(twins["twin"]) == list(twins["component"])[::-1]
    notes = [t.get_text() for ax in split.plot_components().axes for t in ax.texts]
    assert sum("TWIN OF" in note for note in notes) == 2


@pytest.mark.parametrize("kind", ["power", "waves", "raw", "one channel"])
def test_noise_is_named(kind):
    inst = recording(1, 60)
    if kind in ("power", "waves"):
        inst = as_epochs(background(np.random.default_rng(1), 40, 32, 200), -0.5)
    options = {"power": BAND, "one channel": {"picks": ["Cz"]}}.get(kind, {})
    with pytest.warns(RuntimeWarning, match="Nothing was found"):
        dec = mt.fit_components(inst, **options)
    assert not dec.describe()["replicates"].any()
    if kind == "waves":
        assert "Not replicated" in mt.compare_conditions(dec).summary()


def test_too_few_data_are_named():
    with pytest.warns(RuntimeWarning, match=r"not measured.*too few subjects \(1\)"):
        dec = mt.fit_components(wave_epochs().average(), 3)
    assert dec.reliability is None
    assert_allclose(dec.describe()["time"], [0.1, 0.2, 0.4], atol=0.021)
    assert list(dec.describe()["polarity"]) == ["negative", "positive", "positive"]
    with pytest.warns(RuntimeWarning, match=r"too few trials \(6\)"):
        mt.fit_components(wave_epochs(count=6, size=0.05))


@pytest.mark.parametrize(
    "inst, options, message",
    [
        (lambda e: e.average(), BAND, "lost what is not locked"),
        (lambda e: e, {"fmin": 20, "fmax": 10}, "below fmax"),
        (lambda e: e, {"fmin": 20, "fmax": 90}, "up to 50 Hz"),
        (lambda e: e, {"channels": "all"}, "for groups"),
        (lambda e: e, {"rank": 100}, "up to 48"),
        (lambda e: e.get_data(), {}, "sensor data"),
        (lambda e: e.compute_psd().average(), {}, "One average spectrum"),
    ],
)
def test_what_cannot_be_fitted_is_explained(inst, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mt.fit_components(inst(wave_epochs(count=4)), **options)


def test_without_positions_there_is_no_graph():
    epochs = rhythm_epochs().set_montage(None)
    dec = mt.fit_components(epochs, 3, **BAND)
    assert not dec.graphs and sorted(dec.describe()["channel"]) == sorted(RHYTHMS)
