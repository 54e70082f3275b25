"""The released surface, and the data on which its decoders were pickled."""

import importlib
import inspect

import mne
import numpy as np
from planted import eeg_info

MODULES = ("mne_tensor", "mne_tensor.decoding", "mne_tensor.simulation")


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def surface():
    """Return every exported name, with its parameters; a property has None."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value)
            for key, member in inspect.getmembers(value):
                owner = getattr(getattr(member, "fget", member), "__module__", None)
                if not key.startswith("_") and str(owner).startswith("mne_tensor"):
                    known = parameters(member) if callable(member) else None
                    found[f"{path}.{key}"] = known
    return found


def decoding_data():
    """Return Epochs, their labels, a Raw with two states, and an array of spectra."""
    info = mne.pick_info(eeg_info(sfreq=80.0), range(6))
    # This generator's stream is frozen across NumPy's versions.
    noise = np.random.RandomState(0).standard_normal((24, 6, 160))  # noqa: NPY002
    y = np.arange(24) % 2
    noise[y == 1, 2] += np.sin(2 * np.pi * 12 * np.arange(160) / 80)
    events = np.column_stack([160 * np.arange(24), 0 * y, 1 + y])
    epochs = mne.EpochsArray(1e-5 * noise, info, events, -0.5, baseline=(None, 0))
    raw = mne.io.RawArray(1e-5 * np.hstack(noise), info)
    raw.set_annotations(mne.Annotations(2 * np.arange(24), 2, np.array(["a", "b"])[y]))
    return epochs, y, raw, np.abs(np.fft.rfft(noise))[..., 20:28]
