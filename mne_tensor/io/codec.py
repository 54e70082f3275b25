"""Python values as JSON plus numeric arrays. Only the types listed here are built."""

import datetime
import json
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy import sparse

from ..core.model import Array
from ..records import build, fields_of, record_name
from . import tables
from .migration import build_any_version

#: The keys that lead to a part of an Info.
Place = tuple[str | int, ...]


class Encoder:
    """Turns a tree into JSON values, and collects its arrays."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        # Holding the objects keeps their ids from being used again.
        self._records: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        """Return a JSON scalar or list, or ``{tag: content}`` for any other type."""
        if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if name := record_name(value):
            if id(value) in self._records:
                return {"same": self._records[id(value)][0]}
            fields = {k: self.encode(v) for k, v in fields_of(value).items()}
            self._records[id(value)] = len(self._records), value
            return {"record": [name, fields]}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, mne.Info):
            text = json.dumps(value.to_json_dict())
            if lost := list(_lost_in_json(dict(value))):
                return {"whole info": self.encode([text, lost])}
            return {"info": text}
        if isinstance(value, dict):
            return {"dict": [self.encode(list(item)) for item in value.items()]}
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiubc":
            self.arrays.append(np.asarray(value))
            return {"array": len(self.arrays) - 1}
        tag, content = _take_apart(value)
        return {tag: self.encode(content)}


def _lost_in_json(value: object, path: Place = ()) -> Iterator[tuple[Place, object]]:
    """Yield the parts of an Info that MNE's JSON turns into something else.

    A sparse matrix, such as a Maxwell filter's cross-talk, becomes text, and an empty
    array a list.
    """
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _lost_in_json(part, (*path, key))
    elif sparse.issparse(value) or (isinstance(value, np.ndarray) and not value.size):
        yield path, value


def _info(text: str, lost: Sequence[tuple[Place, object]] = ()) -> mne.Info:
    info = mne.Info.from_json_dict(json.loads(text))
    for (*path, last), value in lost:
        reduce(getitem, path, info)[last] = value
    for step in info["proc_history"]:
        # Releases up to 0.2 lost the cross-talk, and MNE cannot write what is left.
        cross_talk = (step.get("max_info") or {}).get("sss_ctc") or {}
        if isinstance(cross_talk.get("decoupler"), str):
            cross_talk.clear()
    return info


def _sparse(parts: list[Any]) -> object:
    layout, shape, values, rows, columns = parts
    return sparse.coo_array((values, (rows, columns)), shape).asformat(layout)


def _take_apart(value: Any) -> tuple[str, Any]:
    if sparse.issparse(value):
        entries = value.tocoo()
        return "sparse", [value.format, value.shape, entries.data, *entries.coords]
    if isinstance(value, tuple):
        return "tuple", list(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return "strings", value.tolist()
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return "objects", value.tolist()
    if isinstance(value, slice | range):
        return f"python {type(value).__name__}", [value.start, value.stop, value.step]
    if isinstance(value, np.random.Generator):
        return "generator", value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return "generator", value.get_state(legacy=False)
    if isinstance(value, mne.Annotations):
        return "annotations", {
            "onset": value.onset,
            "duration": value.duration,
            "description": [str(text) for text in value.description],
            "orig_time": value.orig_time,
            "ch_names": [tuple(names) for names in value.ch_names],
            "extras": [dict(extra) for extra in value.extras],
        }
    if part := tables.take_apart(value):
        return part
    if isinstance(value, datetime.datetime):
        return "datetime", value.isoformat()
    if isinstance(value, datetime.date):
        return "date", value.isoformat()
    if isinstance(value, Path):
        return "path", str(value)
    raise TypeError(
        f"A {type(value).__name__} ({value!r}) cannot be saved without pickling. If it "
        "is in the metadata, convert that column to text or numbers."
    )


def _generator(state: dict[str, Any]) -> np.random.Generator:
    kinds = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
    bits = {name: getattr(np.random, name) for name in kinds}[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "tuple": tuple,
    "strings": lambda texts: np.array(texts, dtype=str),
    "info": _info,
    "whole info": lambda parts: _info(*parts),
    "sparse": _sparse,
    "objects": lambda items: np.array(items, dtype=object),
    "python slice": lambda parts: slice(*parts),
    "python range": lambda parts: range(*parts),
    "generator": _generator,
    "graph": lambda fields: build("Graph", fields),  # Version 1 only.
    "annotations": lambda parts: mne.Annotations(**parts),
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "path": Path,
    **tables.BUILDERS,
}


class Decoder:
    """Undoes `Encoder`; ``load`` returns an array by its number."""

    def __init__(self, load: Callable[[int], Array]) -> None:
        self._load = load
        self._records: list[Any] = []

    def decode(self, node: Any) -> Any:
        """Return the value of a part of the document."""
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "array":
            return self._load(content)
        if tag == "same":
            return self._records[content]
        if tag == "record":
            name, fields = content
            record = build_any_version(
                name, {k: self.decode(v) for k, v in fields.items()}
            )
            self._records.append(record)
            return record
        return _BUILDERS[tag](self.decode(content))
