"""The choice of the rank, and what counts as replicating."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_sources import INFO, RHYTHMS, patch, recording, rhythm_epochs, wave_epochs

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp


@pytest.mark.parametrize("snr", [0.3, 3.0])
def test_strong_waves_stay_in_one_piece(snr):
    epochs, truth = simulate_erp(snr=snr, rng=0)
    dec = mt.fit_components(epochs)
    assert dec.rank == 3
    assert np.abs(truth.factors["time"].T @ dec.factors["time"]).max(axis=1).min() > 0.9


@pytest.mark.parametrize("seed", [0, 2])
def test_a_strong_rhythm_has_no_echo_on_the_far_side(seed):
    dec = mt.fit_components(rhythm_epochs(seed, size=3), 8, fmin=6, fmax=30)
    found = dec.describe().query("replicates")
    assert len(found) >= 3
    for channel, freq in zip(found["channel"], found["freq"]):
        near = [n for n in RHYTHMS if patch(n)[INFO.ch_names.index(channel)] > 0.3]
        assert any(RHYTHMS[name] == pytest.approx(freq, 0.25) for name in near)


@pytest.mark.parametrize("kind", ["waves", "power"])
def test_a_group_keeps_the_unit_of_each_channel_type(kind):
    make, band = (wave_epochs, {}) if kind == "waves" else (rhythm_epochs, {"fmin": 6})
    group = [make(seed, 12, size=3) for seed in range(4)]
    plain, half = mt.fit_components(group, 3, **band), INFO.ch_names[::2]
    for epochs in group:
        epochs.apply_function(lambda x: 1e-7 * x, picks=half)
        epochs.set_channel_types(dict.fromkeys(half, "mag"), on_unit_change="ignore")
    mixed = mt.fit_components(group, 3, **band)
    assert_allclose(mixed.explained_variance, plain.explained_variance, rtol=0.15)


@pytest.mark.parametrize("channels, doubted", [("all", True), ("common", False)])
def test_components_of_the_cap_are_named(channels, doubted):
    few = mne.channels.make_standard_montage("biosemi16").ch_names
    group = [
        recording(seed, 20, [("Oz", 10.0, 0, 20, seed / 4)]).pick(
            few if seed % 2 else "eeg"
        )
        for seed in range(12)
    ]
    with mne.use_log_level("error"):
        dec = mt.fit_components(group, 3, fmin=6, fmax=30, channels=channels)
    assert any("between the caps" in text for text in dec.doubts()) == doubted


def test_loadings_are_not_whitened_across_a_members_gap():
    group = [wave_epochs(count=30) for _ in range(4)]
    assert mt.fit_components(group, 3).normalization.whiten
    for epochs in group[2:]:
        epochs.info["bads"] = ["Cz"]
    table = mt.fit_components(group, 3).to_data_frame()
    means = table.groupby("subject")["component_0"].mean()
    assert means.iloc[-1] == pytest.approx(means.iloc[0], rel=0.03)


def test_a_wave_that_bad_spans_hide_is_named():
    epochs = wave_epochs(size=3)
    onsets = epochs.events[::2, 0] / epochs.info["sfreq"] + 0.3
    epochs.set_annotations(mne.Annotations(onsets, 0.2, "BAD_blink"))
    with pytest.warns(RuntimeWarning, match="hide most of component 2 in 50%"):
        mt.fit_components(epochs, 3)
