"""Join the subjects and one other mode, so that each subject has values of their own."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ...aliases import FileName, OnMismatch, Picks
from ...core.model import Array
from ...messages import check_choice, listing
from ..channels import resolve_picks, type_groups
from ..files import stacked_rows
from ..labeled import GroupMember, LabeledTensor, Labels, Pool, attach, select_info
from ..provenance.mismatch import check_members
from ..provenance.preparation import describe
from .nesting import Entry, condition_order, entries_of, facts_of, nesting_of
from .stacking import check_kind, on_channels, read_entry, shared_channels

if TYPE_CHECKING:
    from pandas import DataFrame

Individual: TypeAlias = Literal["condition", "channel", "time"] | None
_MODES = {
    "condition": "observation",
    "channel": "subject_channel",
    "time": "subject_time",
}


class Pooling(NamedTuple):
    """How to pool: the arguments of `as_tensor`."""

    individual: str
    picks: Picks = None
    on_mismatch: OnMismatch = "raise"
    subjects: Any = None
    filename: FileName | None = None
    overwrite: bool = False


def individual_of(labels: Labels) -> str | None:
    """Return the ``individual`` that gave these labels."""
    return next((name for name, mode in _MODES.items() if mode == labels.pooled), None)


def pool(group: Any, how: Pooling) -> LabeledTensor:
    """Stack the subjects one at a time; only one of them need be in memory."""
    import pandas as pd

    check_choice("individual", how.individual, tuple(_MODES))
    entries = entries_of(group, pooling=True)
    conditions = condition_order(group, entries)
    own_mode = None if how.individual == "condition" else how.individual
    parts: dict[str, Labels] = {}
    masks, tables, prepared = [], [], {}
    names = None if own_mode == "channel" else _names(entries, how)

    def blocks() -> Iterator[Array]:
        nonlocal names
        for subject, own in groupby(entries, lambda entry: entry.subject):
            found, chosen = {}, names
            for entry in own:
                tensor = read_entry(entry)
                _require_mode(tensor.labels, how.individual, entry)
                if chosen is None and "channel" in tensor.modes:
                    chosen = _own_names(tensor.labels, how.picks, own_mode != "channel")
                    names = None if own_mode == "channel" else chosen
                tensor = on_channels(tensor, chosen, entry.place)
                parts[entry.place] = tensor.labels
                check_kind(
                    next(iter(parts.values())),
                    tensor.labels,
                    entries[0].place,
                    entry.place,
                    own_mode,
                )
                if how.on_mismatch != "ignore":
                    prepared[entry.place] = describe(tensor)
                found[entry.place] = entry.condition, tensor
            for data, mask, table in _rows(found, own_mode, conditions):
                table.insert(0, "subject", 0 if subject is None else subject)
                masks.append((mask, len(data)))
                tables.append(table)
                yield data
        # Before a file is put in its place.
        check_members(prepared, how.on_mismatch)

    data = stacked_rows(blocks(), how.filename, how.overwrite)
    table = pd.concat(tables, ignore_index=True)
    codes, subjects = pd.factorize(table["subject"])
    if how.subjects is not None:
        facts = facts_of(how.subjects, subjects.tolist()).iloc[codes]
        table = table.drop(columns=facts.columns, errors="ignore")
        table = pd.concat([table, facts.reset_index(drop=True)], axis=1)

    first, mode = next(iter(parts.values())), _MODES[how.individual]
    coords: dict[str, Any] = {mode: np.arange(len(data))}
    if own_mode and conditions:
        coords["condition"] = conditions
    coords |= {m: first.coords[m] for m in first.modes if m not in ("epoch", own_mode)}
    events = dict.fromkeys(name for p in parts.values() for name in p.event_id or ())
    members = [
        GroupMember(0 if entry.subject is None else entry.subject, entry.condition, own)
        for entry, own in zip(entries, parts.values())
    ]
    pooled = Pool(
        nesting_of(group, entries), members, codes, conditions or list(events)
    )
    kind = (
        "EpochsTFR"
        if first.kind == "LabeledTensor" and "epoch" in first.modes
        else first.kind
    )
    info = None if own_mode == "channel" else first.info
    labels = Labels(
        kind,
        tuple(coords),
        coords,
        info,
        metadata=table,
        origin=first.origin,
        pool=pooled,
    )
    return attach(data, labels, _joined_masks(masks))


def unpool(labels: Labels, data: Array) -> Iterator[tuple[Labels, Array]]:
    """Yield each item's labels and its part of a pooled array."""
    own_mode, start = individual_of(labels), 0
    assert labels.pool
    for _, own in groupby(labels.pool.members, lambda member: member.subject):
        for _, condition, part in own:
            if own_mode == "condition":
                size = len(part.coords["epoch"]) if "epoch" in part.modes else 1
                yield part, data[start : start + size].reshape(part.shape)
                start += size
                continue
            axis = part.axis(own_mode)
            rows = data[start : start + (size := part.shape[axis])]
            if condition is not None:
                rows = rows[:, labels.coords["condition"].index(condition)]
            yield part, np.moveaxis(rows, 0, axis)
        start += size * (own_mode != "condition")


def _names(entries: list[Entry], how: Pooling) -> list[str] | None:
    """Return the shared channels, if they can be known before any item is loaded."""
    infos = {entry.place: getattr(entry.item, "info", None) for entry in entries}
    if any(info is None for info in infos.values()):
        return None
    return shared_channels(
        {p: Labels("", (), {}, i) for p, i in infos.items()}, how.picks
    )


def _own_names(labels: Labels, picks: Picks, keep_bads: bool) -> list[str]:
    if labels.info is None:
        return list(labels.coords["channel"])
    info = labels.info.copy()
    if keep_bads:
        info["bads"] = []
    names = resolve_picks(info, picks)
    if not keep_bads and len(kinds := type_groups(select_info(info, names))) > 1:
        raise ValueError(
            f"individual='channel' takes one channel type, got {listing(kinds)}. Choose "
            "one with picks."
        )
    return names


def _require_mode(labels: Labels, individual: str, entry: Entry) -> None:
    if individual != "condition" and individual not in labels.modes:
        raise ValueError(
            f"individual={individual!r} needs the mode {individual!r}, but {entry.place} has "
            f"{labels.describe()}."
        )
    if individual != "condition" and "epoch" in labels.modes:
        raise ValueError(
            f"individual={individual!r} needs averages, but {entry.place} holds trials. "
            "Average each condition, or leave individual out to pool the trials."
        )


def _rows(
    found: dict[str, tuple[str | None, LabeledTensor]],
    own_mode: str | None,
    conditions: list[str],
) -> Iterator[tuple[Array, Array | None, DataFrame]]:
    """Yield one subject's entries of the pooled mode: values, mask and labels."""
    import pandas as pd

    if own_mode is None:
        for condition, tensor in found.values():
            data, mask = np.asarray(tensor.data), tensor.mask
            table = pd.DataFrame(
                {"condition": [condition]} if condition else {}, index=[0]
            )
            if "epoch" in tensor.modes:
                table = _trial_rows(tensor.labels, condition)
            else:
                data, mask = data[None], None if mask is None else mask[None]
            yield data, mask, table
        return

    (place, (_, first)), *_ = found.items()
    axis = first.labels.axis(own_mode)
    stack = np.zeros((max(len(conditions), 1), *first.shape), first.data.dtype)
    goods = [np.zeros((1,) * len(first.shape), bool)] * len(stack)
    for other, (condition, tensor) in found.items():
        check_kind(first.labels, tensor.labels, place, other)
        row = conditions.index(condition) if condition else 0
        stack[row], goods[row] = (
            tensor.data,
            ~goods[row] if tensor.mask is None else tensor.mask,
        )
    data, mask = (
        np.moveaxis(x, axis + 1, 0)
        for x in (stack, np.stack(np.broadcast_arrays(*goods)))
    )
    if not conditions:
        data, mask = data[:, 0], mask[:, 0]
    yield (
        data,
        None if mask.all() else mask,
        pd.DataFrame({own_mode: first.coords[own_mode]}),
    )


def _trial_rows(labels: Labels, condition: str | None) -> DataFrame:
    import pandas as pd

    lead = pd.DataFrame(
        {"condition": condition or labels.conditions(), "epoch": labels.coords["epoch"]}
    )
    if labels.metadata is None:
        return lead
    # The group's own names come first; the metadata's gain an underscore.
    metadata = labels.metadata.reset_index(drop=True)
    if "condition" in metadata and condition is None and len(labels.event_id or ()) < 2:
        lead = lead.drop(columns="condition")
    taken = {name: f"{name}_" for name in ("subject", *lead)}
    return pd.concat([lead, metadata.rename(columns=taken)], axis=1)


def _joined_masks(masks: list[tuple[Array | None, int]]) -> Array | None:
    if not (given := [mask.shape[1:] for mask, _ in masks if mask is not None]):
        return None
    rest = np.broadcast_shapes(*given)
    return np.concatenate(
        [np.broadcast_to(True if m is None else m, (n, *rest)) for m, n in masks]
    )
