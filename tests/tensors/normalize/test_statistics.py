"""The statistics of a normalisation: whose they are, and which frequencies count."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info
from planted_sources import rhythm_epochs

import mne_tensor as mt


def spectra(seed):
    own = rhythm_epochs(seed, 4).compute_psd("welch", 4, 30, n_fft=50)
    return {name: own[name].average() for name in ("move", "rest")}


def test_one_condition_keeps_its_loadings_in_the_group():
    group = [spectra(seed) for seed in range(6)]
    dec = mt.decompose(
        group, 2, individual="condition", normalize="auto", verbose="error"
    )
    whole = dec.transform(group)
    assert_allclose(
        dec.transform([own["rest"] for own in group[::-1]]), whole[::-2], rtol=1e-6
    )
    with pytest.warns(RuntimeWarning, match="their loadings are zero"):
        dec.transform([spectra(9)["rest"], group[0]["rest"]])


def test_relative_power_knows_no_gain():
    group = [spectra(seed)["rest"] for seed in range(6)]
    steps = mt.Normalization(relative=True, transform="log", center=["channel", "freq"])
    first = mt.decompose(group, 1, normalize=steps).to_data_frame()["component_0"]
    group[2].data[:] *= 9
    assert_allclose(
        mt.decompose(group, 1, normalize=steps).to_data_frame()["component_0"],
        first,
        atol=1e-6,
    )


def test_the_stop_band_does_not_bend_the_background():
    info, freqs = eeg_info(sfreq=250.0), np.arange(2.0, 101)
    info = mne.io.RawArray(np.zeros((16, 1000)), info).filter(None, 30).info
    shape = (
        (1 + 4 * np.exp(-0.5 * (freqs - 10) ** 2)) / freqs / (1 + (freqs / 34) ** 30)
    )
    data = shape * np.random.default_rng(0).gamma(8, size=(30, 16, len(freqs)))
    dec = mt.decompose(
        mne.time_frequency.EpochsSpectrumArray(data, info, freqs), 1, normalize="auto"
    )
    assert dec.titles[0].endswith(" 10 Hz")


def two_types(inst):
    half = inst.ch_names[::2]
    inst.apply_function(lambda x: 1e-7 * x, picks=half)
    return inst.set_channel_types(dict.fromkeys(half, "mag"), on_unit_change="ignore")


@pytest.mark.parametrize(
    "steps",
    [
        {"relative": True, "transform": "log", "center": ["channel", "freq"]},
        {"transform": "log", "center": ["subject", "channel", "freq"]},
        {"transform": "sqrt", "scale": ["subject", "channel"]},
    ],
    ids=["relative", "center", "scale"],
)
def test_a_bad_channel_does_not_move_a_subjects_level(steps):
    """Subjects are copies at several gains, and the louder ones lack a channel."""
    own, gains = two_types(rhythm_epochs(count=8)), np.array([1.0, 1.5, 2.0, 3.0])
    levels = []
    for bads in ([], ["Fp2"]):
        group = [own.compute_psd("welch", 4, 30, n_fft=50) for _ in gains]
        for spectrum, gain in zip(group, gains):
            spectrum.data[:] *= gain
            spectrum.info["bads"] = bads * bool(gain >= 2)
        dec = mt.decompose(
            group, 1, normalize=mt.Normalization(**steps), verbose="error"
        )
        table = dec.to_data_frame()
        levels.append(table.groupby("subject")["component_0"].mean())
    assert_allclose(*levels, atol=0.03 * table["component_0"].std())


def test_relative_power_allows_for_gaps_at_low_frequencies():
    power = rhythm_epochs(count=8).compute_psd("welch", 2, 30, n_fft=50)
    tensor = mt.as_tensor([power, power])
    mask = np.ones(tensor.shape, bool)
    mask[8:14, :, :4] = False
    steps = mt.Normalization(relative=True, transform="log")
    dec = mt.decompose(tensor, 1, normalize=steps, mask=mask, verbose="error")
    assert_allclose(*dec.record.normalizer.values["relative"], rtol=0.03)
