"""Stack subjects and conditions into one tensor."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ...aliases import OnMismatch, Picks
from ...core.memory import require_memory
from ...messages import with_suggestions
from ..adapters.registry import is_container, read_container
from ..adapters.spaces import read_courses
from ..channels import find_channels, resolve_picks
from ..labeled import LabeledTensor, Labels, Stack, attach
from ..provenance.mismatch import check_members, require_same_axes
from ..provenance.preparation import describe
from .nesting import Entry, condition_order, entries_of, facts_of, nesting_of


def stack_group(
    group: Any,
    picks: Picks,
    on_mismatch: OnMismatch,
    mask_all_bads: bool = False,
    subjects: Any = None,
) -> LabeledTensor:
    """Align the items by channel name; what is bad or missing in some is masked there."""
    entries = entries_of(group)
    if subjects is not None and entries[0].subject is None:
        raise ValueError(
            "subjects needs a group of subjects, but this one has conditions."
        )
    levels: dict[str, list[Any]] = {
        "subject": list(
            dict.fromkeys(e.subject for e in entries if e.subject is not None)
        ),
        "condition": condition_order(group, entries),
    }
    levels = {mode: names for mode, names in levels.items() if names}
    coords: dict[str, Any] = {
        mode: np.array(names)
        if all(isinstance(n, int) for n in names)
        else [*map(str, names)]
        for mode, names in levels.items()
    }
    cells = [
        [names.index(getattr(e, mode)) for e in entries]
        for mode, names in levels.items()
    ]
    lead = tuple(map(len, levels.values()))
    rows = np.ravel_multi_index(cells, lead)

    parts = {entry.place: read_entry(entry) for entry in entries}
    (first_place, first), *_ = parts.items()
    for place, part in parts.items():
        check_kind(first.labels, part.labels, first_place, place)
    names, sizes = None, dict(zip(first.modes, first.shape))
    if "channel" in first.modes:
        names = shared_channels(
            {place: part.labels for place, part in parts.items()}, picks
        )
        sizes["channel"] = len(names)
    shape = (int(np.prod(lead)), *sizes.values())
    dtype = np.result_type(*(part.data.dtype for part in parts.values()))
    require_memory(
        np.prod(shape, dtype=float) * dtype.itemsize,
        f"The group tensor of shape {lead + shape[1:]}",
        "Crop or decimate (decim) the items first.",
    )
    data, masks = np.zeros(shape, dtype), [np.zeros((1,) * len(sizes), bool)] * shape[0]
    # A channel that is bad everywhere is only here because it was picked by name.
    bads = [set(part.info["bads"] if part.info else ()) for part in parts.values()]
    spared, prepared, own = set() if mask_all_bads else set.intersection(*bads), {}, []
    for row, (place, part) in zip(rows, parts.items()):
        part = on_channels(part, names, place, spared)
        data[row], masks[row] = (
            part.data,
            ~masks[row] if part.mask is None else part.mask,
        )
        own.append(part.labels)
        if on_mismatch != "ignore":
            prepared[place] = describe(part)
    check_members(prepared, on_mismatch)

    labels = replace(
        own[0],
        modes=(*coords, *first.modes),
        coords={**coords, **own[0].coords},
        metadata=facts_of(subjects, levels["subject"])
        if subjects is not None
        else None,
        stack=Stack(nesting_of(group, entries), [part.origin for part in own], rows),
    )
    mask = np.stack(np.broadcast_arrays(*masks))
    return attach(
        data.reshape(labels.shape), labels, mask.reshape(*lead, *mask.shape[1:])
    )


def read_entry(entry: Entry) -> LabeledTensor:
    """Load an item if need be, and return it with all of its channels."""
    item = entry.item() if callable(entry.item) else entry.item
    if isinstance(item, np.ndarray):
        return read_courses(item)
    if not is_container(item):
        raise TypeError(
            f"A group holds averages (Evoked, AverageTFR, Spectrum) or trials, but "
            f"{entry.place} is a {type(item).__name__}. Nest as "
            "{condition: [one per subject]}; for plain numbers pass an array."
        )
    return read_container(item)


def on_channels(
    tensor: LabeledTensor,
    names: list[str] | None,
    place: str,
    spared: Collection[str] = (),
) -> LabeledTensor:
    """Return these channels, with those that are bad here masked unless ``spared``."""
    if names is None:
        return tensor
    labels, data, mask = tensor.labels, tensor.data, tensor.mask
    index, axis = (
        find_channels(names, labels.coords["channel"], place),
        labels.axis("channel"),
    )
    if index != list(range(data.shape[axis])):
        data = np.take(data, index, axis)
        if mask is not None and mask.shape[axis] > 1:
            mask = mask.take(index, axis)
    good = ~np.isin(
        names, [*set(labels.info["bads"] if labels.info else ()) - {*spared}]
    )
    good = good.reshape([-1 if mode == "channel" else 1 for mode in labels.modes])
    return attach(
        data, labels.with_channels(index), good if mask is None else good & mask
    )


def check_kind(
    first: Labels, other: Labels, first_place: str, place: str, own: str | None = None
) -> None:
    """Require one kind of object, with the same axes but for each subject's ``own``."""
    if other.kind != first.kind or other.modes != first.modes:
        raise TypeError(
            f"A group holds one kind of object, but {first_place} is {first.kind} "
            f"and {place} is {other.kind}."
        )
    require_same_axes(
        first.coords,
        other.coords,
        [m for m in first.modes if m not in ("epoch", "channel", own)],
        (first_place, place),
    )


def shared_channels(parts: dict[str, Labels], picks: Any) -> list[str]:
    """Return the channels picked in any item, in the order of the first."""
    infos: dict[str, Any] = {place: labels.info for place, labels in parts.items()}
    infos = {
        place: info or mne.create_info(parts[place].coords["channel"], 1.0, "eeg")
        for place, info in infos.items()
    }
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
