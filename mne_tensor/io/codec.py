"""Python values as JSON plus numeric arrays. Only the types listed here are built."""

import datetime
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..core.model import Array
from ..graphs.graph import Graph
from . import tables


class Encoder:
    """Turns a tree into JSON values, and collects its arrays."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def encode(self, value: Any) -> Any:
        """Return a JSON scalar or list, or ``{tag: content}`` for any other type."""
        if isinstance(value, np.generic) and value.dtype.kind in "fiubU":
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, mne.Info):
            return {"info": json.dumps(value.to_json_dict())}
        if isinstance(value, dict):
            return {"dict": [self.encode(list(item)) for item in value.items()]}
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiubc":
            self.arrays.append(np.asarray(value))
            return {"array": len(self.arrays) - 1}
        tag, content = _take_apart(value)
        return {tag: self.encode(content)}


def _take_apart(value: Any) -> tuple[str, Any]:
    if isinstance(value, tuple):
        return "tuple", list(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return "strings", value.tolist()
    if isinstance(value, Graph):
        return "graph", vars(value)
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


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "tuple": tuple,
    "strings": np.array,
    "info": lambda text: mne.Info.from_json_dict(json.loads(text)),
    "graph": lambda parts: Graph(**parts),
    "annotations": lambda parts: mne.Annotations(**parts),
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "path": Path,
    **tables.BUILDERS,
}


def decode(node: Any, load: Callable[[int], Array]) -> Any:
    """Undo `Encoder.encode`; ``load`` returns an array by its number."""
    if isinstance(node, list):
        return [decode(item, load) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    return load(content) if tag == "array" else _BUILDERS[tag](decode(content, load))
