"""A recording with three known rhythms."""

import mne
import numpy as np
from planted import eeg_info, unit_scales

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
