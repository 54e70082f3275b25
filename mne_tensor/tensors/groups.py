"""Stack subjects and conditions into one tensor."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..aliases import OnMismatch, Picks
from ..core.memory import require_memory
from ..messages import with_suggestions
from .channels import find_channels, resolve_picks
from .containers import kind_of, read
from .labeled import LabeledTensor, Labels, attach, select_info
from .mismatch import check_members, require_same_axes
from .nesting import condition_order, entries_of, facts_of, skeleton
from .preparation import describe

ITEM_KINDS = ("Evoked", "AverageTFR", "Spectrum")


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
    items = {e.place: e.item() if callable(e.item) else e.item for e in entries}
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
    for place, item in items.items():
        if kind_of(item) not in ITEM_KINDS:
            raise TypeError(
                f"A group holds averages (Evoked, AverageTFR, Spectrum) or trials, but {place} "
                f"is a {type(item).__name__}. Nest as "
                "{condition: [one per subject]}; for plain numbers pass an array."
            )
    parts = {place: read(item) for place, item in items.items()}
    (first_place, (_, first)), *_ = parts.items()
    for place, (_, labels) in parts.items():
        check_kind(first, labels, first_place, place)
    names = shared_channels(
        {place: labels for place, (_, labels) in parts.items()}, picks
    )
    assert first.info is not None
    lead = tuple(len(values) for values in coords.values())
    rows = np.ravel_multi_index(cells, lead)
    shape = (int(np.prod(lead)), len(names), *first.shape[1:])
    dtype = np.result_type(*(array.dtype for array, _ in parts.values()))
    require_memory(
        np.prod(shape, dtype=float) * dtype.itemsize,
        f"The group tensor of shape {lead + shape[1:]}",
        "Crop or decimate (decim) the items first.",
    )
    data = np.zeros(shape, dtype)
    good = np.zeros(shape[:2], dtype=bool)
    for row, (place, (array, _)) in zip(rows, parts.items()):
        item = items[place]
        position = {name: index for index, name in enumerate(item.ch_names)}
        data[row] = array[[position[name] for name in names]]
        good[row] = [name not in item.info["bads"] for name in names]
    if not mask_all_bads:
        # A channel that is bad everywhere is only here because it was picked by name.
        good[rows] |= ~good.any(axis=0)
    if on_mismatch != "ignore":
        prepared = {}
        for array, own, (place, (_, labels)) in zip(
            (data[r] for r in rows), good[rows], parts.items()
        ):
            index = find_channels(names, labels.coords["channel"], place)
            own = own.reshape(-1, *[1] * (array.ndim - 1))
            prepared[place] = describe(attach(array, labels.with_channels(index), own))
        check_members(prepared, on_mismatch)
    labels = replace(
        first,
        modes=(*coords, *first.modes),
        coords={**coords, **first.coords, "channel": names},
        info=select_info(first.info, names),
        metadata=facts_of(subjects, levels["subject"])
        if subjects is not None
        else None,
        extras={
            "items": [labels.extras for _, labels in parts.values()],
            "rows": rows,
            "keys": [entry.keys for entry in entries],
            "nesting": skeleton(group),
        },
    )
    mask = good.reshape(*lead, len(names), *[1] * (len(shape) - 2))
    return attach(data.reshape(labels.shape), labels, mask)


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
