"""Tests that are refused, and results that are named as biased."""

import mne
import numpy as np
import pytest
from planted import epochs_of
from planted_groups import INFO, MAPS, fit, study, waves
from planted_tables import table_of

import mne_tensor as mt


def spectra(kind, counts):
    rng, group = np.random.default_rng(0), {"a": [], "b": []}
    options = {"method": "morlet", "freqs": [10.0, 20.0], "n_cycles": 2, "decim": 10}
    for name, count in list(zip(group, counts)) * 6:
        epochs = epochs_of(1e-6 * rng.normal(size=(count, 16, 60)))
        power, itc = epochs.compute_tfr(**options, average=True, return_itc=True)
        evoked = epochs.average().compute_tfr(**options)
        group[name].append({"power": power, "itc": itc, "evoked": evoked}[kind])
    return group


@pytest.mark.parametrize(
    "kind, steps, name",
    [
        ("itc", None, "inter-trial coherence"),
        ("evoked", None, "power of an evoked response"),
        ("power", mt.Normalization(transform="log"), "log of average power"),
    ],
)
def test_unequal_counts_are_named(kind, steps, name):
    dec = fit(spectra(kind, (5, 7)), 1, normalize=steps)
    for result in (dec, dec.to_data_frame()):
        with pytest.warns(RuntimeWarning, match=f"nave from 5 to 7.*{name}"):
            assert name in mt.compare_conditions(result).methods()


@pytest.mark.parametrize("kind, counts", [("itc", (5, 5)), ("power", (5, 7))])
def test_counts_that_bias_nothing_are_silent(kind, counts):
    assert mt.compare_conditions(fit(spectra(kind, counts), 1))["note"][0] == ""


def test_against_zero_holds_though_the_fit_chose_the_sign():
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        group = [mne.EvokedArray(x, INFO) for x in 1e-6 * rng.normal(size=(10, 16, 8))]
        dec = mt.decompose(group, 1, verbose="error")
        found.append(mt.compare_conditions(dec, None)["p"][0])
    assert 0.35 < np.mean(found) < 0.65
    assert mt.compare_conditions(fit(study()), None)["p_corrected"].max() < 0.01


def test_against_zero_is_refused_where_zero_is_no_null():
    centred = mt.Normalization(center=["subject", "channel", "time"])
    for dec, reason in (
        (fit(study(), nonneg=["observation"]), "cannot be negative"),
        (fit(spectra("power", (5, 5)), 1, nonneg=False), "cannot be negative"),
        (fit(study(), normalize=centred), "centred"),
        (fit(study(), normalize=mt.Normalization(whiten=True)), "whitening"),
        (mt.fit_components(study(), 2, verbose="error"), "fit_components"),
    ):
        for result in (dec, dec.to_data_frame()):
            with pytest.raises(ValueError, match=f"against zero.*{reason}"):
                mt.compare_conditions(result, None)
        difference = mt.compare_conditions(dec, None, condition=("a", "b"))
        assert difference["t"].equals(mt.compare_conditions(dec)["t"])


def test_codes_of_groups_are_said_to_get_a_slope():
    table = table_of((6, 6, 6), ["a"])
    table["code"] = table["group"].map({"x": 1, "y": 2, "z": 3})
    with pytest.warns(RuntimeWarning, match=r"slope.*levels=\{'code': \[1, 2, 3\]\}"):
        mt.compare_conditions(table, "code")
    levels = mt.compare_conditions(table, "code", levels={"code": [1, 2, 3]})
    assert levels["F"][0] == mt.compare_conditions(table, "group")["F"][0]
    assert mt.compare_conditions(table, "code", levels="slope")["note"][0] == ""


def test_labels_that_shaped_the_data():
    table = table_of((1,), repeats=10).assign(rt=np.arange(20.0))
    table.attrs["shaped_by"] = ["condition"]
    with pytest.raises(ValueError, match="circular"):
        mt.compare_conditions(table)
    with pytest.warns(RuntimeWarning, match="as far as rt"):
        mt.compare_conditions(table, "rt")


def test_latencies_are_said_to_be_shrunken():
    rng = np.random.default_rng(0)
    shifts = np.resize([0.015, -0.015], 100)
    data = np.array([np.outer(MAPS[:, 0], waves((s, s))[:, 0]) for s in shifts])
    epochs = epochs_of(1e-6 * (0.3 * data + rng.normal(size=data.shape)))
    table = mt.decompose(epochs, 1, max_shift=0.05, verbose="error").to_data_frame()
    with pytest.warns(RuntimeWarning, match="shrinks the latencies"):
        found = mt.compare_conditions(
            table.assign(late=shifts > 0), "late", measure="latency"
        )
    kept = table.attrs["latency_kept"][0]
    assert -found["effect"][0] / 0.03 == pytest.approx(kept, abs=0.2) and kept < 0.8
    assert found["contrast"][0] == "latency: False - True"
