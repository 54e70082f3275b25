"""Stack a group's averages, with the subjects and the conditions as modes of their own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.memory import require_memory
from ..labeled import LabeledTensor, Stack, attach
from .members import Members, Reading
from .nesting import Entry, nesting_of

if TYPE_CHECKING:
    from pandas import DataFrame


def stack_group(group: Any, how: Reading, mask_all_bads: bool = False) -> LabeledTensor:
    """Align the items by channel name; what is bad or missing in some is masked there.

    A person's sessions are separate entries of the mode ``subject``.
    """
    members = Members(group, how, pooling=False, mask_all_bads=mask_all_bads)
    entries = members.entries
    recordings = {e.recording: e for e in entries if e.recording is not None}
    levels: dict[str, list[Any]] = {}
    cells = []
    if recordings:
        levels["subject"] = list(recordings)
        cells.append([levels["subject"].index(e.recording) for e in entries])
    if members.conditions:
        levels["condition"] = members.conditions
        cells.append([levels["condition"].index(e.condition) for e in entries])
    lead = tuple(map(len, levels.values()))
    rows, count = np.ravel_multi_index(cells, lead), int(np.prod(lead))

    origins = []
    for index, (_, part) in enumerate(members):
        if not index:
            first = part.labels
            require_memory(
                float(count) * part.data.nbytes,
                f"The group tensor of shape {lead + part.shape}",
                "Crop or decimate (decim) the items first.",
            )
            data = np.zeros((count, *part.shape), part.data.dtype)
            missing = np.zeros((1,) * len(part.shape), bool)
            masks = [missing] * count
        data = data.astype(np.result_type(data.dtype, part.data.dtype), copy=False)
        data[rows[index]] = part.data
        masks[rows[index]] = ~missing if part.mask is None else part.mask
        origins.append(part.labels.origin)

    coords = {mode: _coordinates(names) for mode, names in levels.items()}
    labels = replace(
        first,
        modes=(*coords, *first.modes),
        coords={**coords, **first.coords},
        metadata=_subject_table(members, list(recordings.values())),
        stack=Stack(nesting_of(group, entries), origins, rows),
        caps=members.caps,
    )
    mask = np.stack(np.broadcast_arrays(*masks))
    return attach(
        data.reshape(labels.shape), labels, mask.reshape(*lead, *mask.shape[1:])
    )


def _coordinates(names: list[Any]) -> Any:
    numbered = all(isinstance(name, int) for name in names)
    return np.array(names) if numbered else [str(name) for name in names]


def _subject_table(members: Members, entries: list[Entry]) -> DataFrame | None:
    """Return what is known of each recording. It names the people only if they repeat."""
    import pandas as pd

    if not entries:
        return None
    table = members.table(pd.DataFrame(index=range(len(entries))), entries, ())
    if table["subject"].is_unique:
        table = table.drop(columns="subject")
    return table if len(table.columns) else None
