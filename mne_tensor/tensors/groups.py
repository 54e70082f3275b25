"""Stack subjects and conditions into one tensor."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..aliases import OnMismatch, Picks
from ..core.memory import require_memory
from ..messages import listing, with_suggestions
from .channels import find_channels, resolve_picks
from .containers import kind_of, read
from .labeled import LabeledTensor, Labels, attach, select_info
from .mismatch import check_members, require_same_axes
from .preparation import describe

ITEM_KINDS = ("Evoked", "AverageTFR", "Spectrum")


def is_group(inst: Any) -> bool:
    """Tell a list or dict of MNE objects from other input."""
    return isinstance(inst, Mapping | list | tuple)


def members(group: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the coords of the group's modes, and its items by name in C order."""
    if not len(group):
        raise ValueError("The group is empty. Give at least one subject or condition.")
    if not isinstance(group, Mapping):
        items = {f"subject {s}": item for s, item in enumerate(group)}
        return {"subject": np.arange(len(group))}, items
    conditions = [str(name) for name in group]
    sizes = {
        name: len(value) if isinstance(value, list | tuple) else None
        for name, value in group.items()
    }
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        counts = (
            f"{k!r} has {'no list' if n is None else n}" for k, n in sizes.items()
        )
        raise ValueError(
            f"The conditions differ in their subjects: {listing(counts)}. Give every "
            "condition one item per subject, in the same order."
        )
    n_subjects = next(iter(sizes.values()))
    if n_subjects is None:
        return {"condition": conditions}, {f"condition {k!r}": group[k] for k in group}
    items = {
        f"subject {s}, condition {name!r}": group[name][s]
        for s in range(n_subjects)
        for name in group
    }
    return {"subject": np.arange(n_subjects), "condition": conditions}, items


def stack_group(
    group: Any, picks: Picks, on_mismatch: OnMismatch, mask_all_bads: bool = False
) -> LabeledTensor:
    """Align the items by channel name; a channel that is bad in some is masked there."""
    coords, items = members(group)
    for place, item in items.items():
        if kind_of(item) not in ITEM_KINDS:
            raise TypeError(
                f"A group holds Evoked, AverageTFR or Spectrum objects, but {place} "
                f"is a {type(item).__name__}. Average the epochs first, and nest as "
                "{condition: [one per subject]}; for plain numbers pass an array."
            )
    parts = {place: read(item) for place, item in items.items()}
    (first_place, (_, first)), *_ = parts.items()
    for place, (_, labels) in parts.items():
        _check_alike(first, labels, first_place, place)
    names = _shared_channels(
        {place: labels for place, (_, labels) in parts.items()}, picks
    )
    assert first.info is not None
    lead = tuple(len(values) for values in coords.values())
    shape = (len(items), len(names), *first.shape[1:])
    dtype = np.result_type(*(array.dtype for array, _ in parts.values()))
    require_memory(
        np.prod(shape, dtype=float) * dtype.itemsize,
        f"The group tensor of shape {lead + shape[1:]}",
        "Crop or decimate (decim) the items first.",
    )
    data = np.empty(shape, dtype)
    good = np.empty(shape[:2], dtype=bool)
    for row, (place, (array, _)) in enumerate(parts.items()):
        item = items[place]
        position = {name: index for index, name in enumerate(item.ch_names)}
        data[row] = array[[position[name] for name in names]]
        good[row] = [name not in item.info["bads"] for name in names]
    if not mask_all_bads:
        # A channel that is bad everywhere is only here because it was picked by name.
        good |= ~good.any(axis=0)
    if on_mismatch != "ignore":
        prepared = {}
        for array, own, (place, (_, labels)) in zip(data, good, parts.items()):
            index = find_channels(names, labels.coords["channel"], place)
            own = own.reshape(-1, *[1] * (array.ndim - 1))
            prepared[place] = describe(attach(array, labels.with_channels(index), own))
        check_members(prepared, on_mismatch)
    labels = replace(
        first,
        modes=(*coords, *first.modes),
        coords={**coords, **first.coords, "channel": names},
        info=select_info(first.info, names),
        extras={"items": [labels.extras for _, labels in parts.values()]},
    )
    mask = good.reshape(*lead, len(names), *[1] * (len(shape) - 2))
    return attach(data.reshape(labels.shape), labels, mask)


def _check_alike(first: Labels, other: Labels, first_place: str, place: str) -> None:
    if other.kind != first.kind:
        raise TypeError(
            f"A group holds one kind of object, but {first_place} is {first.kind} "
            f"and {place} is {other.kind}."
        )
    require_same_axes(first.coords, other.coords, first.modes[1:], (first_place, place))


def _shared_channels(parts: dict[str, Labels], picks: Any) -> list[str]:
    """Return the channels picked in any item, in the order of the first."""
    infos: dict[str, Any] = {place: labels.info for place, labels in parts.items()}
    first = next(iter(infos.values()))
    by_type = picks is None or isinstance(picks, str)
    by_type |= isinstance(picks, list | tuple) and not set(picks) & {
        *first["ch_names"],
        *range(-len(first["ch_names"]), len(first["ch_names"])),
    }
    chosen: dict[str, None] = {}
    for info in infos.values() if by_type else [first]:
        chosen.update(dict.fromkeys(resolve_picks(info, picks)))
    gaps = []
    for place, info in infos.items():
        if missing := [name for name in chosen if name not in info["ch_names"]]:
            gaps.append(f"{place} lacks {with_suggestions(missing, info['ch_names'])}")
    if gaps:
        raise ValueError(
            f"The channel sets differ: {'; '.join(gaps[:6])}. Pass the shared channels "
            "as picks (or use mne.equalize_channels), or keep a subject's bad channels "
            "in its data and in info['bads'] to have them masked: compute_tfr drops "
            "them unless they are picked by name."
        )
    return [n for n in first["ch_names"] if n in chosen] if by_type else list(chosen)
