"""Join the subjects and one other mode, so that each subject has values of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ...aliases import FileName, OnMismatch, Picks, SubjectFacts
from ...core.model import Array
from ...messages import check_choice
from ..files import stacked_rows
from ..labeled import GroupMember, LabeledTensor, Labels, Pool, attach
from .caps import Caps, Channels
from .facts import unused_name
from .members import Members, Reading, check_kind
from .nesting import Entry, nesting_of

if TYPE_CHECKING:
    from pandas import DataFrame

Individual: TypeAlias = Literal["condition", "channel", "time"] | None
_MODES = {
    "condition": "observation",
    "channel": "subject_channel",
    "time": "subject_time",
}


def individual_of(labels: Labels) -> str | None:
    """Return the ``individual`` that gave these labels."""
    return next((name for name, mode in _MODES.items() if mode == labels.pooled), None)


def pool_reduced(
    group: Any,
    reduce: Callable[[Any], LabeledTensor],
    *,
    picks: Picks = None,
    subjects: SubjectFacts = None,
    channels: Channels = None,
    on_mismatch: OnMismatch = "raise",
    caps: Caps | None = None,
) -> LabeledTensor:
    """Pool what ``reduce`` makes of each member as observations. Members may be Raws.

    ``reduce`` gets an item that has only the group's channels, and must not change it.
    Channels that are marked bad there, or that its result lacks, are masked. For new data,
    pass a model's channels as ``picks`` and its ``labels.caps``.
    """
    how = Reading(picks, subjects, channels, on_mismatch, caps, reduce)
    return pool(group, how, "condition")


def pool(
    group: Any,
    how: Reading,
    individual: str,
    filename: FileName | None = None,
    overwrite: bool = False,
) -> LabeledTensor:
    """Stack the recordings one at a time; only one of them need be in memory."""
    import pandas as pd

    check_choice("individual", individual, tuple(_MODES))
    own_mode = None if individual == "condition" else individual
    members = Members(group, how, pooling=True, own_mode=own_mode)
    conditions = members.conditions
    parts: list[GroupMember] = []
    masks, tables, sources = [], [], []

    def blocks() -> Iterator[Array]:
        for recording, own in groupby(members, lambda pair: pair[0].recording):
            found = list(own)
            for entry, tensor in found:
                _require_mode(tensor.labels, individual, entry)
                name = 0 if recording is None else recording
                parts.append(GroupMember(name, entry.condition, tensor.labels))
            for entry, data, mask, table in _rows(found, own_mode, conditions):
                masks.append((mask, len(data)))
                tables.append(table)
                sources.extend([entry] * len(data))
                yield data

    data = stacked_rows(blocks(), filename, overwrite)
    rows = pd.concat(tables, ignore_index=True)
    ours = ["epoch", individual]
    if "condition" in rows and not conditions and rows["condition"].nunique() < 2:
        # The one name of all events says nothing, so a fact may have its place.
        ours.remove("condition")
    table = members.table(rows, sources, ours)
    # Sessions share their person's scale, but each has maps or time courses of its own.
    owners = [entry.recording if own_mode else entry.subject for entry in sources]
    codes = pd.factorize(pd.Series(owners, dtype=object), use_na_sentinel=False)[0]

    first, mode = parts[0].labels, _MODES[individual]
    coords: dict[str, Any] = {mode: np.arange(len(data))}
    if own_mode and conditions:
        coords["condition"] = conditions
    coords |= {m: first.coords[m] for m in first.modes if m not in ("epoch", own_mode)}
    events = dict.fromkeys(name for p in parts for name in p.labels.event_id or ())
    nesting = nesting_of(group, members.entries)
    trials = first.kind == "LabeledTensor" and "epoch" in first.modes
    labels = Labels(
        "EpochsTFR" if trials else first.kind,
        tuple(coords),
        coords,
        None if own_mode == "channel" else first.info,
        metadata=table,
        origin=first.origin,
        pool=Pool(nesting, parts, codes, conditions or list(events)),
        caps=members.caps,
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
    found: list[tuple[Entry, LabeledTensor]],
    own_mode: str | None,
    conditions: list[str],
) -> Iterator[tuple[Entry, Array, Array | None, DataFrame]]:
    """Yield one recording's entries of the pooled mode: whose, values, mask and labels."""
    import pandas as pd

    if own_mode is None:
        for entry, tensor in found:
            data, mask, condition = (
                np.asarray(tensor.data),
                tensor.mask,
                entry.condition,
            )
            if "epoch" in tensor.modes:
                yield entry, data, mask, _trial_rows(tensor.labels, condition)
                continue
            table = pd.DataFrame(
                {"condition": [condition]} if condition else {}, index=[0]
            )
            yield entry, data[None], None if mask is None else mask[None], table
        return

    lead, first = found[0]
    axis = first.labels.axis(own_mode)
    stack = np.zeros((max(len(conditions), 1), *first.shape), first.data.dtype)
    missing = np.zeros((1,) * len(first.shape), bool)
    goods = [missing] * len(stack)
    for entry, tensor in found:
        check_kind(first.labels, tensor.labels, lead.place, entry.place)
        row = conditions.index(entry.condition) if entry.condition else 0
        stack[row] = tensor.data
        goods[row] = ~missing if tensor.mask is None else tensor.mask
    good = np.stack(np.broadcast_arrays(*goods))
    data, mask = np.moveaxis(stack, axis + 1, 0), np.moveaxis(good, axis + 1, 0)
    if not conditions:
        data, mask = data[:, 0], mask[:, 0]
    table = pd.DataFrame({own_mode: first.coords[own_mode]})
    yield lead, data, None if mask.all() else mask, table


def _trial_rows(labels: Labels, condition: str | None) -> DataFrame:
    import pandas as pd

    lead = pd.DataFrame(
        {"condition": condition or labels.conditions(), "epoch": labels.coords["epoch"]}
    )
    if condition is None and labels.events is None:
        lead = lead.drop(columns="condition")
    if labels.metadata is None:
        return lead
    # The group's own names come first; the metadata's gain an underscore.
    metadata = labels.metadata.reset_index(drop=True)
    if "condition" in metadata and condition is None and len(labels.event_id or ()) < 2:
        lead = lead.drop(columns="condition", errors="ignore")
    taken = {name: unused_name(f"{name}_", metadata) for name in ("subject", *lead)}
    return pd.concat([lead, metadata.rename(columns=taken)], axis=1)


def _joined_masks(masks: list[tuple[Array | None, int]]) -> Array | None:
    if not (given := [mask.shape[1:] for mask, _ in masks if mask is not None]):
        return None
    rest = np.broadcast_shapes(*given)
    return np.concatenate(
        [np.broadcast_to(True if m is None else m, (n, *rest)) for m, n in masks]
    )
