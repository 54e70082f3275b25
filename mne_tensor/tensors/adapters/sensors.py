"""Read the array and the labels of one MNE object."""

from __future__ import annotations

from copy import deepcopy
from datetime import datetime
from typing import Any

import mne
import numpy as np
from mne import time_frequency as tf

from ...core.memory import require_memory
from ...core.model import Array
from ..labeled import Labels

MODES = {
    "Epochs": ("epoch", "channel", "time"),
    "EpochsTFR": ("epoch", "channel", "freq", "time"),
    "AverageTFR": ("channel", "freq", "time"),
    "RawTFR": ("channel", "freq", "time"),
    "EpochsSpectrum": ("epoch", "channel", "freq"),
    "Evoked": ("channel", "time"),
    "Spectrum": ("channel", "freq"),
}
#: What MNE calls the content of a TFR, by our ``output``.
DATA_TYPES = {"power": "Power Estimates", "amplitude": "Amplitude"}
_CARRIED = ("baseline", "nave", "comment", "kind", "method", "selection", "drop_log")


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
        return copied_epochs(inst)
    return inst


def copied_epochs(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return a copy of Epochs that has its data in memory."""
    shape = len(epochs.events), len(epochs.ch_names), len(epochs.times)
    require_memory(
        8 * np.prod(shape, dtype=float),
        f"A copy of the Epochs of shape {shape}",
        "Make them with decim or fewer picks, or use tfr_tensor on the Raw.",
    )
    return epochs.copy().load_data()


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
    if kind == "Epochs" and not len(inst.events):
        raise ValueError("No epoch is left. See drop_log, and loosen the rejection.")
    data = values(inst)
    if not len(data):
        raise ValueError(f"This {kind} is empty. Check how it was selected.")
    # Power, phase and coherence are told apart only in what MNE saves of an object.
    content = inst.__getstate__()["data_type"] if "freq" in modes else None
    phase = content == "Phase"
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
        for name in _CARRIED
        if getattr(inst, name, None) is not None
    }
    if content is not None:
        extras["data_type"] = content
    events = event_id = metadata = None
    if "epoch" in modes:
        coords["epoch"] = epoch_numbers(extras, len(data))
        if inst.events is not None:
            events, event_id = np.array(inst.events), deepcopy(inst.event_id)
        metadata = deepcopy(inst.metadata)
    if kind == "Epochs":
        extras["raw_sfreq"] = _event_rate(inst)
        if inst.annotations is not None:
            extras["annotations"] = dated(inst.annotations, None)
    coords = {mode: coords[mode] for mode in modes}
    return data, Labels(
        kind, modes, coords, inst.info, events, event_id, metadata, extras
    )


def epoch_numbers(extras: dict[str, Any], count: int) -> Array:
    """Return MNE's number of each epoch: its place among the events before any drop."""
    selection = extras.get("selection", ())
    return np.array(selection if len(selection) == count else range(count))


def dated(annotations: mne.Annotations, date: datetime | None) -> mne.Annotations:
    """Copy annotations with another origin. Results keep the date in the Info alone."""
    return mne.Annotations(
        annotations.onset,
        annotations.duration,
        annotations.description,
        date,
        annotations.ch_names,
        extras=[dict(extra) for extra in annotations.extras],
    )


def with_state(inst: Any, **changes: Any) -> Any:
    """Set, in place, what MNE saves of a TFR or spectrum but lets no one assign."""
    given = {name: value for name, value in changes.items() if value is not None}
    inst.__setstate__(inst.__getstate__() | given)
    return inst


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
