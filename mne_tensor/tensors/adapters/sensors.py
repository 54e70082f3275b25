"""MNE's containers of sensor data: Epochs, Evoked, TFRs and spectra."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from typing import Any

import mne
import numpy as np
from mne import time_frequency as tf

from ...core.memory import require_memory
from ...core.model import Array
from ..labeled import LabeledTensor, Labels, attach
from ..origin import Origin
from .adapter import Adapter, Values
from .bad_samples import good_in_epochs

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


def kind_of(inst: object) -> str | None:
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


def _read(inst: Any) -> LabeledTensor:
    inst = loaded(inst)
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
    carried = {name: deepcopy(getattr(inst, name, None)) for name in _CARRIED}
    origin = Origin(**carried, data_type=content)
    events = event_id = metadata = None
    if "epoch" in modes:
        coords["epoch"] = epoch_numbers(origin.selection, len(data))
        if inst.events is not None:
            events, event_id = np.array(inst.events), deepcopy(inst.event_id)
        metadata = deepcopy(inst.metadata)
    if kind == "Epochs":
        notes = None if inst.annotations is None else dated(inst.annotations, None)
        origin = replace(origin, raw_sfreq=_event_rate(inst), annotations=notes)
    coords = {mode: coords[mode] for mode in modes}
    labels = Labels(kind, modes, coords, inst.info, events, event_id, metadata, origin)
    return attach(data, labels, good_in_epochs(labels, data))


def epoch_numbers(selection: Array | None, count: int) -> Array:
    """Return MNE's number of each epoch: its place among the events before any drop."""
    known = selection is not None and len(selection) == count
    return np.array(selection if known else range(count))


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


def _build(labels: Labels, data: Array) -> Any:
    """Undo `_read`."""
    assert labels.info is not None
    info, origin = labels.info.copy(), deepcopy(labels.origin)
    times, freqs = (np.array(labels.coords.get(mode, [])) for mode in ("time", "freq"))
    events = {"events": deepcopy(labels.events), "event_id": deepcopy(labels.event_id)}
    history = {"selection": origin.selection, "drop_log": origin.drop_log}
    metadata = deepcopy(labels.metadata)
    average = {
        "nave": 1 if origin.nave is None else origin.nave,
        "comment": origin.comment,
    }
    state: dict[str, Any] = {
        "baseline": origin.baseline,
        "method": origin.method,
        "data_type": origin.data_type,
    }
    with mne.use_log_level("error"):
        if labels.kind == "Epochs":
            # Passing the baseline or the projectors on would apply them again.
            inst = mne.EpochsArray(
                data,
                info,
                # At half a sample, MNE would round the two ends in different directions.
                tmin=round(times[0] * info["sfreq"]) / info["sfreq"],
                proj=False,
                on_missing="ignore",
                metadata=metadata,
                raw_sfreq=origin.raw_sfreq,
                **events,
                **history,
            )
            if (annotations := origin.annotations) is not None:
                annotations = dated(annotations, info["meas_date"])
            inst.set_annotations(annotations, on_missing="ignore")
        elif labels.kind == "Evoked":
            kind = origin.kind or "average"
            inst = mne.EvokedArray(data, info, times[0], kind=kind, **average)
        elif labels.kind == "EpochsTFR":
            inst = tf.EpochsTFRArray(
                info, data, times, freqs, metadata=metadata, **events, **history
            )
        elif labels.kind == "AverageTFR":
            inst = tf.AverageTFRArray(info, data, times, freqs, **average)
        elif labels.kind == "RawTFR":
            inst = tf.RawTFRArray(info, data, times, freqs)
        elif labels.kind == "Spectrum":
            inst = tf.SpectrumArray(data, info, freqs)
            state |= {"nave": origin.nave}
        else:
            inst = tf.EpochsSpectrumArray(data, info, freqs, **events)
            state |= {"metadata": metadata, **history}
            # MNE's tables take a spectrum to have epochs only if it came from Epochs.
            state["inst_type_str"] = None if labels.events is None else "Epochs"
    if "freq" in labels.coords:
        return with_state(inst, **state)
    inst.baseline = origin.baseline
    # The constructors round the first time to a whole sample.
    if abs(inst.times[0] - times[0]) > 1e-9:
        inst.shift_time(times[0], relative=False)
    return inst


def _own_values(inst: Any) -> Values:
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        raise RuntimeError("The Epochs are not in memory. Call load_data() first.")
    axis = MODES[str(kind_of(inst))].index("channel")
    return Values(values(inst), inst.ch_names, axis, tuple(inst.info["bads"]))


SENSORS = Adapter(
    kinds=tuple(MODES),
    accepts=lambda inst: kind_of(inst) is not None,
    read=_read,
    build=_build,
    copy=lambda inst: copied_epochs(inst) if kind_of(inst) == "Epochs" else inst.copy(),
    values=_own_values,
)
