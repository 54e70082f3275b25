"""How a group is written: which item is which subject's, in which condition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...messages import listing, warn, with_suggestions
from ..adapters.spaces import is_connectivity
from ..labeled import Nesting

if TYPE_CHECKING:
    from pandas import DataFrame


class Entry(NamedTuple):
    """An item, or a function that loads it, and its ``keys`` in the caller's nesting."""

    subject: Any
    condition: str | None
    keys: tuple
    item: Any

    @property
    def place(self) -> str:
        """The entry's name in a message."""
        parts = [f"subject {self.subject}"] * (self.subject is not None)
        parts += [f"condition {self.condition!r}"] * (self.condition is not None)
        return ", ".join(parts)


def is_group(inst: Any) -> bool:
    """Tell a list or dict of MNE objects from other input."""
    return isinstance(inst, Mapping | list | tuple)


def entries_of(group: Any, pooling: bool = False) -> list[Entry]:
    """Return the items, subject after subject. None stands for one that is missing.

    A plain dict has conditions; it has subjects if it is pooled, or holds trials.
    """
    pairs = _pairs(group)
    nested = [is_group(value) for _, value in pairs]
    if not any(nested):
        by_subject = not isinstance(group, Mapping) or (
            (pooling or has_trials(group)) and not _named_by_event(pairs)
        )
        found = [
            Entry(k, None, (k,), v) if by_subject else Entry(None, str(k), (k,), v)
            for k, v in pairs
        ]
    elif not isinstance(group, Mapping) and not all(
        isinstance(v, Mapping) for _, v in pairs
    ):
        raise TypeError(
            "A group's list holds MNE objects, but this one holds a list. Nest as "
            "{condition: [one per subject]}; for plain numbers pass an array."
        )
    else:
        _require_lists_alike(pairs)
        cells = [(a, b, v) for a, inner in pairs for b, v in _pairs(inner)]
        swap = not isinstance(group, Mapping) or _subjects_first(group, cells)
        found = [
            Entry(a, str(b), (a, b), v) if swap else Entry(b, str(a), (a, b), v)
            for a, b, v in cells
        ]
    found = [entry for entry in found if entry.item is not None]
    if not found:
        raise ValueError("The group is empty. Give at least one subject or condition.")
    subjects = list(dict.fromkeys(entry.subject for entry in found))
    if all(isinstance(name, int) for name in subjects):
        subjects.sort()
    return sorted(found, key=lambda entry: subjects.index(entry.subject))


def has_trials(group: Any) -> bool:
    """Tell whether a group's first item holds single trials."""
    while is_group(group):
        group = next((value for _, value in _pairs(group) if value is not None), None)
    if is_connectivity(group):
        return "epochs" in group.dims
    return hasattr(group, "events") or "epoch" in getattr(group, "modes", ())


def condition_order(group: Any, entries: list[Entry]) -> list[str]:
    """Return the conditions as the caller listed them."""
    names = [e.condition for e in entries if e.condition is not None]
    outer = [str(key) for key, _ in _pairs(group) if str(key) in names]
    return list(dict.fromkeys([*outer, *names]))


def skeleton(group: Any) -> Any:
    """Return a group's nesting with None for each item."""
    if isinstance(group, Mapping):
        return {key: skeleton(value) for key, value in group.items()}
    return [skeleton(value) for value in group] if is_group(group) else None


def nesting_of(group: Any, entries: list[Entry]) -> Nesting:
    """Return how a group was written."""
    return Nesting(skeleton(group), [entry.keys for entry in entries])


def nested(nesting: Nesting, items: Iterable[Any]) -> Any:
    """Put items into new lists and dicts, nested as a group's were."""
    out = skeleton(nesting.skeleton)
    for path, item in zip(nesting.keys, items):
        (out[path[0]] if len(path) > 1 else out)[path[-1]] = item
    return out


def facts_of(subjects: Any, names: list[Any]) -> DataFrame:
    """Return a row of facts for each subject, in their order."""
    import pandas as pd

    table = pd.DataFrame(subjects)
    for column in ("subject", "participant_id"):
        if column in table:
            table = table.set_index(column)
            break
    table.index = table.index.map(str)
    wanted, known = [str(name) for name in names], list(table.index)
    unnamed = all(isinstance(name, int) for name in names)
    if unnamed and not set(wanted) <= set(known) and len(table) == max(names) + 1:
        return table.iloc[names].reset_index(drop=True)
    missing = [name for name in wanted if known.count(name) != 1]
    if missing:
        raise ValueError(
            f"subjects needs one row for each subject, and has none or several for "
            f"{with_suggestions(missing, known)}. Name them in its index, or in a column "
            "'subject'."
        )
    return table.loc[wanted].reset_index(drop=True)


def _pairs(group: Any) -> list[tuple[Any, Any]]:
    return list(group.items() if isinstance(group, Mapping) else enumerate(group))


def _named_by_event(pairs: list[tuple[Any, Any]]) -> bool:
    """Tell one subject's conditions, as in {"left": epochs["left"], ...}."""
    for key, item in pairs:
        names = getattr(item, "event_id", None) or [
            getattr(item, "comment", None) or ""
        ]
        if not all(set(str(key).split("/")) <= set(name.split("/")) for name in names):
            return False
    return len(pairs) > 1


def _require_lists_alike(pairs: list[tuple[Any, Any]]) -> None:
    if all(isinstance(value, Mapping) for _, value in pairs):
        return
    sizes = {k: len(v) if isinstance(v, list | tuple) else None for k, v in pairs}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        counts = (
            f"{k!r} has {'no list' if n is None else n}" for k, n in sizes.items()
        )
        raise ValueError(
            f"The conditions differ in their subjects: {listing(counts)}. Give every "
            "condition one item per subject, in the same order and with None for one that "
            "is missing; or name them, as in {condition: {subject: item}}."
        )


def _subjects_first(group: Mapping, cells: list[tuple[Any, Any, Any]]) -> bool:
    """Tell {subject: {condition: item}}, if the items' own names show it."""
    if not all(isinstance(value, Mapping) for value in group.values()):
        return False
    given = [cell for cell in cells if cell[2] is not None]
    if _named_by_event([(b, item) for _, b, item in given]) and not _named_by_event(
        [(a, item) for a, _, item in given]
    ):
        return len({b for _, b, _ in given}) < len(given)
    if len(group) > max(np.array([len(value) for value in group.values()]).max(), 4):
        warn(
            f"The outer keys ({listing(group, 3)}) are read as {len(group)} conditions, "
            "and the inner ones as subjects. If they are the subjects, nest as "
            "{condition: {subject: item}}."
        )
    return False
