"""Read the array and the labels of one MNE object."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne import time_frequency as tf

from ..core.model import Array
from .labeled import Labels

MODES = {
    "Epochs": ("epoch", "channel", "time"),
    "EpochsTFR": ("epoch", "channel", "freq", "time"),
    "AverageTFR": ("channel", "freq", "time"),
    "RawTFR": ("channel", "freq", "time"),
    "EpochsSpectrum": ("epoch", "channel", "freq"),
    "Evoked": ("channel", "time"),
    "Spectrum": ("channel", "freq"),
}


def kind_of(inst: Any) -> str | None:
    """Return the key in `MODES` of an MNE object, or None for anything else."""
    if isinstance(inst, mne.BaseEpochs):
        return "Epochs"
    if isinstance(inst, mne.Evoked):
        return "Evoked"
    return next((k for k in MODES if isinstance(inst, getattr(tf, k, ()))), None)


def loaded(inst: Any) -> Any:
    """Return Epochs with their data in memory and rejection done, as a copy if need be."""
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        return inst.copy().load_data()
    return inst


def values(inst: Any) -> Array:
    """Return the object's own array, with a row for every channel, bad or not."""
    if isinstance(inst, mne.BaseEpochs):
        return inst.get_data(copy=False, verbose="error")
    return inst.data


def read(inst: Any) -> tuple[Array, Labels]:
    """Return the array of a loaded object, not copied, and its labels."""
    kind = kind_of(inst)
    assert kind is not None
    modes = MODES[kind]
    if modes[0] == "epoch" and not len(inst.events):
        raise ValueError("No epoch is left. See drop_log, and loosen the rejection.")
    data = values(inst)
    # MNE tells phase from power in the repr alone.
    phase = "TFR" in kind and repr(inst).startswith("<Phase")
    if phase or np.iscomplexobj(data):
        raise ValueError(
            f"This {kind} holds {'phase angles' if phase else 'complex values'}, which "
            "a real CP model cannot describe. Compute power instead, for instance "
            "with compute_tfr(..., output='power')."
        )
    if data.ndim != len(modes):
        raise ValueError(
            f"This {kind} has the shape {data.shape}, with an axis of tapers or "
            "segments. Compute it with output='power' and the default average."
        )
    coords: dict[str, Any] = {"channel": list(inst.ch_names)}
    if "time" in modes:
        coords["time"] = np.array(inst.times)
    if "freq" in modes:
        coords["freq"] = np.array(inst.freqs)
    extras = {
        name: deepcopy(getattr(inst, name))
        for name in ("baseline", "nave", "comment", "method", "selection", "drop_log")
        if getattr(inst, name, None) is not None
    }
    events = event_id = metadata = None
    if "epoch" in modes:
        coords["epoch"] = np.arange(len(data))
        events, event_id = np.array(inst.events), dict(inst.event_id)
        metadata = deepcopy(inst.metadata)
    if kind == "Epochs":
        extras["raw_sfreq"] = _event_rate(inst)
        if inst.annotations is not None:
            extras["annotations"] = inst.annotations.copy()
    coords = {mode: coords[mode] for mode in modes}
    return data, Labels(
        kind, modes, coords, inst.info, events, event_id, metadata, extras
    )


def _event_rate(epochs: mne.BaseEpochs) -> float:
    """Return the rate at which events are counted, which decimation does not change.

    MNE has no attribute for it, but shows it in where an annotation falls.
    """
    probe = epochs[int(np.argmax(epochs.events[:, 0]))]
    if not probe.events[0, 0]:
        return float(epochs.info["sfreq"])
    try:
        probe.set_annotations(
            mne.Annotations([0.0], [1e12], ["probe"]), verbose="error"
        )
        return float(-probe.events[0, 0] / probe.get_annotations_per_epoch()[0][0][0])
    except IndexError:  # The epoch ends before the recording starts.
        return float(epochs.info["sfreq"])


def is_bad(description: str) -> bool:
    """Tell whether an annotation marks a bad span, as MNE does."""
    return description.lower().startswith("bad")


def good_samples(labels: Labels) -> Array | None:
    """Return (epochs, 1, times), false under BAD annotations; None if there are none."""
    annotations = labels.extras.get("annotations")
    if annotations is None:
        return None
    assert labels.events is not None and labels.info is not None
    onsets = labels.events[:, 0] / labels.extras["raw_sfreq"]
    # Each sample stands for the half step on either side of it.
    times = labels.coords["time"] + 0.5 / labels.info["sfreq"]
    good = np.ones((len(onsets), 1, len(times)), dtype=bool)
    spans = zip(annotations.onset, annotations.duration, annotations.description)
    for onset, duration, description in spans:
        if is_bad(description):
            start = onset - onsets
            hit = (start <= times[-1]) & (start + duration > times[0])
            since = times - start[hit, None]
            good[hit, 0] &= (since < 0) | (since >= duration)
    return None if good.all() else good
