"""Trials with a known common response, and known effects."""

import mne
import numpy as np
import pandas as pd
from planted import eeg_info
from scipy.signal import lfilter

INFO = eeg_info(sfreq=50.0)
TIMES = np.arange(40) / 50 - 0.1


def bump(channel, time):
    scalp = np.exp(-0.5 * ((np.arange(16) - channel) / 1.5) ** 2)
    return np.outer(scalp, np.exp(-0.5 * ((TIMES - time) / 0.04) ** 2))


COMMON, EFFECT, SLOPE = bump(3, 0.15) - bump(8, 0.25), bump(12, 0.45), bump(0, 0.55)


def noise(rng, *shape):
    values = lfilter(
        [0.6], [1, -0.8], rng.standard_normal((*shape[:-1], shape[-1] + 20))
    )
    return (0.8 * values + 0.6 * np.roll(values, 1, axis=-2))[..., 20:]


def trials(signal, codes, seed=0, **metadata):
    data = signal + noise(np.random.default_rng(seed), len(codes), 16, 40)
    events = np.column_stack([100 * np.arange(1, len(codes) + 1), 0 * codes, codes + 1])
    names = {"abc"[code]: code + 1 for code in range(codes.max() + 1)}
    table = pd.DataFrame(metadata) if metadata else None
    return mne.EpochsArray(1e-6 * data, INFO, events, -0.1, names, metadata=table)


def study(count=120, size=1.0, seed=0):
    codes = np.arange(count) % 2
    return trials(2 * COMMON + size * codes[:, None, None] * EFFECT, codes, seed)


def difference(epochs, a="a", b="b"):
    return 1e6 * (epochs[b].get_data().mean(axis=0) - epochs[a].get_data().mean(axis=0))


def share(found, true):
    return np.vdot(found, true) / np.vdot(true, true)


def overlapping(jitter, decim=1, seed=0):
    rng = np.random.default_rng(seed)
    samples = 50 + np.cumsum(10 + rng.integers(-jitter, jitter + 1, 600))
    codes = rng.random(600) < 0.3
    # Targets tend to come in pairs, so overlap also distorts the difference.
    codes |= np.roll(codes, 1) & (rng.random(600) < 0.8)
    data = 0.2 * noise(rng, 16, samples[-1] + 100)
    for sample, code in zip(samples, codes):
        data[:, sample - 5 : sample + 35] += 2 * COMMON + code * EFFECT
    events = np.column_stack([samples, 0 * samples, codes + 1])
    raw = mne.io.RawArray(1e-6 * data, INFO)
    return mne.Epochs(
        raw,
        events,
        {"a": 1, "b": 2},
        -0.1,
        0.68,
        decim=decim,
        preload=True,
        verbose="error",
    )
