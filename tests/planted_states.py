"""A recording that moves between known states."""

import mne
import numpy as np

NAMES = ["C3", "Cz", "C4", "Pz", "EOG"]
FREQS = np.arange(8.0, 31.0, 2.0)

HANDS = ["left", "right"]


def make_raw(seed=0, first_samp=0):
    """A 12 Hz rhythm moves between C3 and C4 every 4 s."""
    times = np.arange(6400) / 100
    data = np.random.default_rng(seed).normal(size=(5, len(times)))
    left = times // 4 % 2 == 0
    data[[0, 2]] += np.array([left, ~left]) * 2 * np.sin(2 * np.pi * 12 * times)
    info = mne.create_info(NAMES, 100.0, ["eeg"] * 4 + ["eog"]).set_montage("biosemi64")
    raw = mne.io.RawArray(1e-5 * data, info, first_samp=first_samp)
    return raw.set_annotations(
        mne.Annotations(4.0 * np.arange(16), 4.0, ["left", "right"] * 8)
    )


def power(epochs, **options):
    options = {"n_cycles": FREQS / 2, "decim": 6, "zero_mean": True, **options}
    return epochs.compute_tfr("morlet", FREQS, **options)
