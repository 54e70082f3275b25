"""Turn arrays back into the MNE objects, or the group, that their labels came from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.model import Array
from .adapters.registry import adapter_of, build_container
from .channels import find_channels
from .groups.nesting import ListedGroup, is_group, items_at, nested
from .groups.pooling import unpool
from .labeled import LabeledTensor, Labels, is_lazy


def build(labels: Labels, data: Array) -> Any:
    """Make a new object of the kind, and with the nesting, that the labels came from."""
    if labels.pool:
        parts = unpool(labels, data)
        items = [build(own, np.ascontiguousarray(part)) for own, part in parts]
        return nested(labels.pool.nesting, items)
    if not labels.stack:
        return build_container(labels, data)
    modes = labels.modes[len(_lead_of(labels)) :]
    coords = {mode: labels.coords[mode] for mode in modes}
    own = replace(labels, modes=modes, coords=coords, metadata=None, stack=None)
    items = [
        build_container(replace(own, origin=origin), part)
        for origin, part in zip(labels.stack.origins, _unstacked(labels, data))
    ]
    return nested(labels.stack.nesting, items)


def _unstacked(labels: Labels, data: Array) -> list[Array]:
    """Return each item's part of a stacked group."""
    assert labels.stack
    flat = data.reshape(-1, *data.shape[len(_lead_of(labels)) :])
    return [flat[row] for row in labels.stack.rows]


def _lead_of(labels: Labels) -> tuple[str, ...]:
    """Return the modes that a group adds to its items'."""
    return tuple(mode for mode in labels.modes[:2] if mode in ("subject", "condition"))


def copy_of(inst: Any) -> Any:
    """Return a copy with its data in memory, ready to be written to."""
    if inst is None:
        return None
    if callable(inst):
        return copy_of(inst())
    if isinstance(inst, Mapping):
        return {name: copy_of(item) for name, item in inst.items()}
    if is_group(inst):
        return [copy_of(item) for item in inst]
    return adapter_of(inst).copy(inst)


def write(inst: Any, labels: Labels, model: Array, subtract: bool) -> None:
    """Put a model with these labels into the good channels, or take it away."""
    names, parts = labels.coords.get("channel"), [model]
    pooled = labels.pooled and not (
        isinstance(inst, LabeledTensor) and inst.labels.pooled
    )
    if isinstance(inst, ListedGroup):
        raise TypeError(
            "A study's data are in files, which are never changed. Use "
            "reconstruct(study, components=), or read them first with dict(study)."
        )
    if labels.caps is not None and labels.caps.rereferenced:
        raise ValueError(
            "This model has other channels and another reference than these data, so it "
            "cannot change them in place. Use reconstruct(inst, components=)."
        )
    group = labels.pool or labels.stack
    items = items_at(inst, group.nesting) if group and is_group(inst) else [inst]
    each = [names] * len(items)
    if pooled:
        own, parts = map(list, zip(*unpool(labels, model)))
        each = [part.coords.get("channel") for part in own]
    elif is_group(inst):
        parts = _unstacked(labels, model)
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
    if (values := adapter_of(item).values) is None:
        raise TypeError(
            f"A {type(item).__name__} cannot be changed in place. Use "
            "reconstruct(inst, components=) with the components to keep."
        )
    array, present, axis, bads = values(item)
    if is_lazy(array) or not array.flags.writeable or array.dtype.kind != "f":
        raise ValueError(
            "apply works in place, but these data are read-only, lazy or not floating "
            "point. Pass a copy, or use reconstruct(inst, components=)."
        )
    if names is None or present is None:
        return array, None, [(..., ...)]
    pairs = enumerate(find_channels(names, present, "the data"))
    return array, axis, [pair for pair in pairs if names[pair[0]] not in bads]
