"""Small recordings, and the folders that hold them."""

import mne
import numpy as np
from planted import eeg_info

EVENTS = ["a/left", "a/right", "b"] * 3


def recording(seed=0, events=EVENTS, seconds=22):
    data = 1e-5 * np.random.default_rng(seed).standard_normal((16, 100 * seconds))
    raw = mne.io.RawArray(data, eeg_info())
    return raw.set_annotations(
        mne.Annotations(1 + 2 * np.arange(len(events)), 0, events)
    )


def trials(seed=0, events=EVENTS):
    return cut(recording(seed, events))


def cut(raw):
    events, names = mne.events_from_annotations(raw, regexp="^(?!BAD|EDGE)")
    return mne.Epochs(raw, events, names, -0.2, 0.8, preload=True)


def save(inst, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(inst, list):
        mne.write_evokeds(path, inst, verbose="error")
    elif path.suffix in (".edf", ".vhdr", ".set"):
        inst.export(path, verbose="error")
    else:
        inst.save(path, verbose="error", **options)
    return path
