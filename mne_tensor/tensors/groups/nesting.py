"""How a group is written: which item is which subject's, in which condition."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import mne

from ...messages import listing, warn
from ..adapters.spaces import is_connectivity
from ..labeled import Nesting
from .identity import entities_of, people_in

if TYPE_CHECKING:
    from pandas import DataFrame

# A dict with more outer keys than this, and than inner ones, looks like subjects first.
_USUAL_CONDITIONS = 4


@dataclass(frozen=True)
class Loader:
    """A function that reads an item, with the Info that the item will have."""

    read: Callable[[], Any]
    info: mne.Info | None

    def __call__(self) -> Any:
        """Read the item."""
        return self.read()


class Entry(NamedTuple):
    """An item, or a function that loads it, and its ``keys`` in the caller's nesting.

    ``recording`` is the caller's name for whose it is. ``subject`` is the person, whose
    recordings differ in their ``details``, such as the session.
    """

    recording: Hashable
    condition: str | None
    keys: tuple
    item: Any
    subject: Hashable = None
    details: Mapping[str, str] = {}

    @property
    def place(self) -> str:
        """The entry's name in a message."""
        parts = [f"subject {self.recording}"] * (self.recording is not None)
        parts += [f"condition {self.condition!r}"] * (self.condition is not None)
        return ", ".join(parts)

    def load(self) -> Any:
        """Return the item itself."""
        return self.item() if callable(self.item) else self.item


class ListedGroup(Mapping[str, Any]):
    """A group that knows its entries and its facts, and keeps its data in files.

    It maps each recording's name to its item, or to a dict of them by condition. ``facts``
    has a row for each, under that name. ``trials`` tells whether they are single trials,
    and ``bads_dropped`` whether some lack a few channels, which are then masked unasked.
    """

    entries: list[Entry]
    facts: DataFrame
    conditions: list[str]
    trials: bool
    bads_dropped: bool


def is_group(inst: Any) -> bool:
    """Tell a list or dict of MNE objects from other input."""
    return isinstance(inst, Mapping | list | tuple)


def entries_of(group: Any, pooling: bool = False) -> list[Entry]:
    """Return the items, subject after subject. None stands for one that is missing.

    A plain dict has conditions; it has subjects if it is pooled, or holds trials.
    """
    if isinstance(group, ListedGroup):
        return group.entries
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
            "{condition: [one per subject]}, or give each subject a dict, as in "
            "{e.comment: e for e in mne.read_evokeds(file)}; for plain numbers pass an array."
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
    return _by_person(found)


def _by_person(entries: list[Entry]) -> list[Entry]:
    """Name each entry's person, and put a person's recordings side by side."""
    recordings = list(dict.fromkeys(entry.recording for entry in entries))
    if all(isinstance(name, int) for name in recordings):
        recordings.sort()  # type: ignore[call-arg]
    people = dict(zip(recordings, people_in(recordings)))
    first: dict[Hashable, int] = {}
    order = {
        name: (first.setdefault(person, index), index)
        for index, (name, (person, _)) in enumerate(people.items())
    }
    return [
        e._replace(subject=people[e.recording][0], details=people[e.recording][1])
        for e in sorted(entries, key=lambda entry: order[entry.recording])
    ]


def _are_people(keys: Iterable[Hashable]) -> bool:
    """Tell names such as ``sub-01``, which are never conditions."""
    return all("sub" in entities_of(key) for key in keys)


def has_trials(group: Any) -> bool:
    """Tell whether a group's first item holds single trials. A function is called for it."""
    if isinstance(group, ListedGroup):
        return group.trials
    while is_group(group):
        group = next((value for _, value in _pairs(group) if value is not None), None)
    if callable(group):
        group = group()
    if is_connectivity(group):
        return "epochs" in group.dims
    return hasattr(group, "events") or "epoch" in getattr(group, "modes", ())


def condition_order(group: Any, entries: list[Entry]) -> list[str]:
    """Return the conditions as the caller listed them."""
    if isinstance(group, ListedGroup):
        return group.conditions if entries[0].condition is not None else []
    names = [e.condition for e in entries if e.condition is not None]
    outer = [str(key) for key, _ in _pairs(group) if str(key) in names]
    return list(dict.fromkeys([*outer, *names]))


def skeleton(group: Any) -> Any:
    """Return a group's nesting with None for each item."""
    if isinstance(group, ListedGroup):
        return {e.keys[0]: {} if e.keys[1:] else None for e in group.entries}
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


def items_at(group: Any, nesting: Nesting) -> list[Any]:
    """Undo `nested`."""
    return [group[k[0]][k[1]] if k[1:] else group[k[0]] for k in nesting.keys]


def is_list(group: Any) -> bool:
    """Tell a group whose subjects have only their places in a list for names."""
    if isinstance(group, ListedGroup):
        return False
    return not isinstance(group, Mapping) or any(
        isinstance(value, list | tuple) for value in group.values()
    )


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
    if _are_people(group):
        return True
    given = [cell for cell in cells if cell[2] is not None]
    if _named_by_event([(b, item) for _, b, item in given]) and not _named_by_event(
        [(a, item) for a, _, item in given]
    ):
        return len({b for _, b, _ in given}) < len(given)
    if len(group) > max(*map(len, group.values()), _USUAL_CONDITIONS):
        warn(
            f"The outer keys ({listing(group, 3)}) are read as {len(group)} conditions, "
            "and the inner ones as subjects. If they are the subjects, nest as "
            "{condition: {subject: item}}."
        )
    return False
