"""What the figures of activity draw."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_sources import nearest, recording, rhythm_epochs, wave_epochs

import mne_tensor as mt


def texts(fig):
    return [text.get_text() for ax in fig.axes for text in ax.texts]


def test_a_night_of_one_channel_has_minutes_stages_and_no_map():
    raw = recording(seconds=600, bursts=[("Cz", 13.0, 400, 60, 2.0)]).pick(["Cz"])
    raw.set_annotations(
        mne.Annotations([0, 300], 300, ["Sleep stage 2", "Sleep stage W"])
    )
    dec = mt.fit_components(raw, 2, fmin=4, fmax=25)
    fig, k = dec.plot_components(show=False), nearest(dec, "Cz", 13)
    spectrum, activity = np.reshape(fig.axes, (2, 2))[k]
    assert_allclose(spectrum.lines[0].get_ydata(), dec.factors["freq"][:, k])
    minutes, means = activity.lines[0].get_data()
    assert (
        400 < 60 * minutes[means.argmax()] < 460
        and fig.axes[-1].get_xlabel() == "Time (min)"
    )
    (lanes,) = fig.axes[1].child_axes
    assert [label.get_text()[-1] for label in lanes.get_yticklabels()] == ["W", "2"]
    assert f"reliability {dec.reliability[k]:.2f}" in texts(fig)[k]

    browser = dec.plot_sources(raw, k, start=380, stop=480, show=False)
    times, trace = browser.mne.traces[0].get_data()
    assert browser.mne.ch_names.tolist() == [f"{k}: {dec.titles[k]}"]
    assert 400 < times[trace.argmin()] < 460  # The browser's axis points down.


def test_contacts_are_named():
    raw = recording(seconds=30, bursts=[("T7", 6.0, 10, 9, 5.0)])
    names = [f"{'AB'[n // 16]}{n % 16 + 1}" for n in range(32)]
    raw = mne.io.RawArray(raw.get_data(), mne.create_info(names, 100.0, "seeg"))
    fig = mt.fit_components(raw, 1, fmin=3, fmax=20).plot_components(show=False)
    assert texts(fig)[0].startswith("A7, ")


def test_trials_are_drawn_by_condition_and_failures_are_marked():
    dec = mt.fit_components(rhythm_epochs(), 8, fmin=6, fmax=30)
    fig = dec.plot_components(show=False)
    assert ["NOT REPLICATED" in text for text in texts(fig)] == (
        dec.reliability < 0.7
    ).tolist()
    assert 0 < np.sum(dec.reliability < 0.7) < 8
    drawn = [line.get_ydata() for line in fig.axes[2].lines[:2]]
    means = [
        dec.activity[start::2, 0].mean(axis=0) / dec.weights[0] for start in (0, 1)
    ]
    assert_allclose(drawn, means, atol=1e-6)
    assert len(dec.plot_overlay(rhythm_epochs(), show=False).axes[0].lines) == 64


@pytest.mark.parametrize("exclude", [None, 1])
def test_the_overlay_has_the_data_and_the_model_or_the_rest(exclude):
    epochs = wave_epochs()
    dec = mt.fit_components(epochs, 3)
    other = (
        dec.reconstruct(epochs)
        if exclude is None
        else dec.apply(epochs.copy(), exclude=exclude)
    )
    drawn = [
        line.get_ydata()
        for line in dec.plot_overlay(epochs, exclude, show=False).axes[0].lines
    ]
    assert_allclose(
        drawn, 1e6 * np.vstack([epochs.average().data, other.average().data]), atol=1e-6
    )
    assert len(dec.plot_sources(epochs, show=False).mne.traces) == 3


def test_a_wave_has_a_time_frequency_map():
    model = mt.fit_erp(wave_epochs(), rank=1)
    power = model.plot_tfr(show=False).axes[0].collections[0].get_array()
    peak = np.abs(model.decomposition.factors["time"][:, 0]).argmax()
    assert abs(power.max(axis=0).argmax() - peak) < 5
