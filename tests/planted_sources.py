"""Signals with known local rhythms and waves, over a background that is no CP model."""

import mne
import numpy as np
import pandas as pd
from planted import eeg_info

SFREQ = 100.0
INFO = eeg_info("biosemi32", SFREQ)
#: The channel under each rhythm, and its frequency.
RHYTHMS = {"C3": 11.0, "O2": 9.0, "Fz": 21.0}
#: The channel under each wave, its latency and its sign.
WAVES = {"Cz": (0.1, -1), "O1": (0.2, 1), "Pz": (0.4, 1)}


def patch(name, width=0.04, info=INFO):
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances = np.linalg.norm(points - points[info.ch_names.index(name)], axis=1)
    return np.exp(-0.5 * (distances / width) ** 2)


def background(rng, *shape):
    """Return 1/f noise (..., channels, times) that neighbouring channels share."""
    spectra = np.fft.rfft(rng.standard_normal(shape))
    pink = np.fft.irfft(spectra / np.sqrt(1 + np.arange(spectra.shape[-1])), shape[-1])
    mixed = np.array([patch(name, 0.03) for name in INFO.ch_names]) @ pink
    return mixed / mixed.std()


def as_epochs(data, tmin):
    count = len(data)
    events = np.column_stack(
        [500 * np.arange(1, count + 1), [0] * count, 1 + np.arange(count) % 2]
    )
    metadata = pd.DataFrame({"rt": np.arange(count) / 10})
    return mne.EpochsArray(
        1e-5 * data, INFO, events, tmin, {"move": 1, "rest": 2}, metadata=metadata
    )


def rhythm_epochs(seed=0, count=40, size=1.0):
    """Return trials whose C3 rhythm falls after the cue, in "move" only."""
    rng, times = np.random.default_rng(seed), np.arange(-1, 2, 1 / SFREQ)
    data = background(rng, count, 32, len(times))
    for name, freq in RHYTHMS.items():
        envelope = (
            size * np.exp(0.6 * rng.standard_normal((count, 1))) * np.ones(len(times))
        )
        if name == "C3":
            envelope[::2, times > 0.2] *= 0.3
        waves = np.sin(2 * np.pi * (freq * times + rng.random((count, 1))))
        data += patch(name)[:, None] * (envelope * waves)[:, None]
    return as_epochs(data, -1)


def wave_epochs(seed=0, count=60, size=1.5):
    """Return trials whose wave at Pz is twice as large in "move"."""
    rng, times = np.random.default_rng(seed), np.arange(-0.2, 0.7, 1 / SFREQ)
    data = background(rng, count, 32, len(times))
    for name, (latency, sign) in WAVES.items():
        gains = size * sign * (1 + 0.2 * rng.standard_normal(count))
        gains[::2] *= 2 if name == "Pz" else 1
        wave = np.exp(-0.5 * ((times - latency) / (0.01 + latency / 10)) ** 2)
        data += gains[:, None, None] * np.outer(patch(name, 0.06), wave)
    return as_epochs(data, -0.2).apply_baseline()


def recording(seed=0, seconds=120, bursts=(), first_samp=0):
    """Return a Raw with bursts, each (channel, Hz, onset, duration, size)."""
    rng, times = np.random.default_rng(seed), np.arange(0, seconds, 1 / SFREQ)
    data = background(rng, 32, len(times))
    for name, freq, onset, duration, size in bursts:
        on = (times >= onset) & (times < onset + duration)
        data += size * np.outer(patch(name), on * np.sin(2 * np.pi * freq * times))
    return mne.io.RawArray(1e-5 * data, INFO, first_samp)


def nearest(dec, channel, freq=None):
    """Return the component whose map is most like a patch, at that frequency if given."""
    likeness = np.abs(patch(channel, info=dec.info) @ dec.factors["channel"])
    if freq is not None:
        likeness = likeness * dec.factors["freq"][np.abs(dec.freqs - freq).argmin()]
    return int(likeness.argmax())
