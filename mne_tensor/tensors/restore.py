"""The way out: arrays as MNE objects."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne import time_frequency as tf

from ..core.memory import require_memory
from ..core.model import Array
from .adapters.sensors import MODES, copied_epochs, dated, kind_of, values, with_state
from .adapters.spaces import (
    ESTIMATES,
    build_connectivity,
    build_estimate,
    is_connectivity,
    is_estimate,
)
from .channels import find_channels
from .groups.nesting import entries_of, is_group, nested
from .groups.pooling import unpool
from .labeled import LabeledTensor, Labels, attach, is_lazy


def build(labels: Labels, data: Array) -> Any:
    """Make a new object of the kind, and with the nesting, that the labels came from."""
    extras = labels.extras
    if labels.pooled:
        items = [
            build(part, np.ascontiguousarray(x)) for part, x in unpool(labels, data)
        ]
        return nested(extras["nesting"], extras["keys"], items)
    if "items" not in labels.extras:
        return _build_one(labels, data)
    lead = _lead_of(labels)
    modes = labels.modes[len(lead) :]
    own = replace(
        labels, modes=modes, coords={m: labels.coords[m] for m in modes}, metadata=None
    )
    flat = data.reshape(-1, *data.shape[len(lead) :])
    rows = extras.get("rows", range(len(flat)))
    items = [
        _build_one(replace(own, extras=extras), part)
        for extras, part in zip(labels.extras["items"], (flat[r] for r in rows))
    ]
    if "nesting" in extras:
        return nested(extras["nesting"], extras["keys"], items)
    # Files of version 1 have whole lists only.
    if lead == ("subject",):
        return items
    conditions = labels.coords["condition"]
    if lead == ("condition",):
        return dict(zip(conditions, items))
    return {name: items[c :: len(conditions)] for c, name in enumerate(conditions)}


def _lead_of(labels: Labels) -> tuple[str, ...]:
    """Return the modes that a group adds to its items'."""
    return tuple(mode for mode in labels.modes[:2] if mode in ("subject", "condition"))


def _build_one(labels: Labels, data: Array) -> Any:
    if labels.kind == "ndarray":
        return data
    if labels.kind == "LabeledTensor":
        return attach(data, deepcopy(labels))
    if labels.kind in ESTIMATES:
        return build_estimate(labels, data)
    if labels.kind == "Connectivity":
        return build_connectivity(labels, data)
    assert labels.info is not None
    info, extras = labels.info.copy(), deepcopy(labels.extras)
    times, freqs = (np.array(labels.coords.get(mode, [])) for mode in ("time", "freq"))
    events = {"events": deepcopy(labels.events), "event_id": deepcopy(labels.event_id)}
    history = {name: extras.get(name) for name in ("selection", "drop_log")}
    metadata = deepcopy(labels.metadata)
    average = {"nave": extras.get("nave", 1), "comment": extras.get("comment")}
    state = {name: extras.get(name) for name in ("baseline", "method", "data_type")}
    with mne.use_log_level("error"):
        if labels.kind == "Epochs":
            # Passing the baseline or the projectors on would apply them again.
            inst = mne.EpochsArray(
                data,
                info,
                tmin=times[0],
                proj=False,
                on_missing="ignore",
                metadata=metadata,
                raw_sfreq=extras.get("raw_sfreq"),
                **events,
                **history,
            )
            if (annotations := extras.get("annotations")) is not None:
                annotations = dated(annotations, info["meas_date"])
            inst.set_annotations(annotations, on_missing="ignore")
        elif labels.kind == "Evoked":
            kind = extras.get("kind", "average")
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
            state |= {"nave": extras.get("nave")}
        else:
            inst = tf.EpochsSpectrumArray(data, info, freqs, **events)
            state |= {"metadata": metadata, **history}
            # MNE's tables take a spectrum to have epochs only if it came from Epochs.
            state["inst_type_str"] = None if labels.events is None else "Epochs"
    if "freq" in labels.coords:
        return with_state(inst, **state)
    inst.baseline = extras.get("baseline")
    # The constructors round the first time to a whole sample.
    if abs(inst.times[0] - times[0]) > 1e-9:
        inst.shift_time(times[0], relative=False)
    return inst


def copy_of(inst: Any) -> Any:
    """Return a copy with its data in memory, ready to be written to."""
    if inst is None:
        return None
    if isinstance(inst, Mapping):
        return {name: copy_of(item) for name, item in inst.items()}
    if is_group(inst):
        return [copy_of(item) for item in inst]
    if isinstance(inst, LabeledTensor):
        return attach(copy_of(inst.data), deepcopy(inst.labels), deepcopy(inst.mask))
    if isinstance(inst, mne.BaseEpochs):
        return copied_epochs(inst)
    if kind_of(inst) or is_estimate(inst):
        return inst.copy()
    dtype = np.dtype(np.float32 if inst.dtype == np.float32 else np.float64)
    require_memory(
        inst.size * dtype.itemsize,
        f"A copy of the tensor of shape {inst.shape}",
        "Write the model to a memory map with reconstruct(filename=).",
    )
    return np.array(inst, dtype=dtype)


def write(inst: Any, labels: Labels, model: Array, subtract: bool) -> None:
    """Put a model with these labels into the good channels, or take it away."""
    names, parts = labels.coords.get("channel"), [model]
    pooled = labels.pooled and not (
        isinstance(inst, LabeledTensor) and inst.labels.pooled
    )
    items = (
        [e.item for e in entries_of(inst, bool(pooled))] if is_group(inst) else [inst]
    )
    each = [names] * len(items)
    if pooled:
        own, parts = map(list, zip(*unpool(labels, model)))
        each = [part.coords.get("channel") for part in own]
    elif is_group(inst):
        flat = model.reshape(-1, *model.shape[len(_lead_of(labels)) :])
        parts = [flat[row] for row in labels.extras["rows"]]
    # Every member is checked before any is changed.
    targets = [_target(item, names) for item, names in zip(items, each)]
    for (array, axis, channels), part, names in zip(targets, parts, each):
        size = len(names) if names and axis is not None else array.shape[0]
        axis = axis or 0
        part = part.reshape(*array.shape[:axis], size, *array.shape[axis + 1 :])
        array, part = np.moveaxis(array, axis, 0), np.moveaxis(part, axis, 0)
        for source, target in channels:
            array[target] = array[target] - part[source] if subtract else part[source]


def _target(item: Any, names: list[str] | None) -> tuple[Array, int | None, list[Any]]:
    """Return an object's own array, its channel axis, and (model row, its row) pairs."""
    if isinstance(item, mne.BaseEpochs) and not item.preload:
        raise RuntimeError("The Epochs are not in memory. Call load_data() first.")
    if is_connectivity(item):
        raise TypeError(
            "Connectivity cannot be changed in place. Use reconstruct(inst, components=) "
            "with the components to keep."
        )
    present, axis, array = None, 0, item.data if is_estimate(item) else item
    if isinstance(item, LabeledTensor):
        array, present = item.data, item.coords.get("channel")
        axis = item.modes.index("channel") if present else 0
    elif kind := kind_of(item):
        array, present, axis = values(item), item.ch_names, MODES[kind].index("channel")
    if is_lazy(array) or not array.flags.writeable or array.dtype.kind != "f":
        raise ValueError(
            "apply works in place, but these data are read-only, lazy or not floating "
            "point. Pass a copy, or use reconstruct(inst, components=)."
        )
    if names is None or present is None:
        return array, None, [(..., ...)]
    bads = item.info["bads"] if item.info is not None else ()
    pairs = enumerate(find_channels(names, present, "the data"))
    return array, axis, [pair for pair in pairs if names[pair[0]] not in bads]
