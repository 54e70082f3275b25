"""Source estimates, label time courses and connectivity: as tensors, and back."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import mne
import numpy as np

from ...core.model import Array
from ..labeled import LabeledTensor, Labels, attach
from ..origin import Edges, Origin, SourceGrid
from .adapter import Adapter, Values

ESTIMATES = ("SourceEstimate", "VolSourceEstimate", "MixedSourceEstimate")
_VECTORS = (
    "VectorSourceEstimate",
    "VolVectorSourceEstimate",
    "MixedVectorSourceEstimate",
)
#: The modes that say where, in place of the channels.
PLACES = ("source", "edge", "label")


def is_estimate(inst: Any) -> bool:
    """Tell a source estimate."""
    return isinstance(inst, tuple(getattr(mne, name) for name in ESTIMATES + _VECTORS))


def is_connectivity(inst: Any) -> bool:
    """Tell a result of mne-connectivity without importing it."""
    return hasattr(inst, "get_data") and hasattr(inst, "n_nodes")


def source_names(vertices: Sequence[Array]) -> list[str]:
    """Name each source by the number of its space and of its vertex."""
    return [f"{space}:{vertex}" for space, own in enumerate(vertices) for vertex in own]


def read_estimate(stc: Any) -> LabeledTensor:
    """Return (source, time), not copied."""
    kind = next(
        (name for name in ESTIMATES if isinstance(stc, getattr(mne, name))), None
    )
    if kind is None or np.iscomplexobj(stc.data):
        raise TypeError(
            f"This {type(stc).__name__} holds vectors or complex values. Take their "
            "magnitude(), or project them."
        )
    coords = {"source": source_names(stc.vertices), "time": np.array(stc.times)}
    grid = SourceGrid(deepcopy(stc.vertices), stc.subject, stc.tstep)
    labels = Labels(kind, tuple(coords), coords, origin=Origin(sources=grid))
    return attach(stc.data, labels)


def read_courses(data: Array) -> LabeledTensor:
    """Return one subject's label time courses, as MNE extracts them."""
    if data.ndim != 2:
        raise TypeError(
            f"An array in a group is read as (labels, times), but this has the shape "
            f"{data.shape}. For plain numbers pass one array."
        )
    coords = {"label": np.arange(len(data)), "time": np.arange(data.shape[1])}
    return attach(data, Labels("ndarray", tuple(coords), coords))


def read_connectivity(con: Any) -> LabeledTensor:
    """Return the edges that were computed, each once."""
    listed = not isinstance(con.indices, str | None)
    if "components" in con.dims or (listed and np.ndim(con.indices[0][0])):
        raise ValueError(
            f"{con.method!r} is multivariate, so it has no edges between single nodes. "
            "Use a bivariate measure."
        )
    axis, mirrored = int("epochs" in con.dims), False
    if listed:
        pairs, data = np.array(con.indices, int), con.get_data("raveled")
    else:
        dense = np.moveaxis(con.get_data("dense"), (axis, axis + 1), (0, 1))
        lower = np.array(np.tril_indices(con.n_nodes, -1))
        below, above = (np.nan_to_num(dense[*own]) for own in (lower, lower[::-1]))
        mirrored = np.array_equal(below, above)
        pairs = np.hstack([lower, lower[::-1]])
        if mirrored or not above.any() or not below.any():
            pairs = lower if mirrored or below.any() else lower[::-1]
        data = np.ascontiguousarray(np.moveaxis(dense[*pairs], 0, axis))
    nodes = [str(name) for name in con.names]
    coords: dict[str, Any] = {"epoch": np.arange(len(data))} if axis else {}
    coords["edge"] = [f"{nodes[a]}-{nodes[b]}" for a, b in pairs.T]
    for mode in ("freq", "time"):
        if f"{mode}s" in con.dims:
            coords[mode] = np.array(con.coords[f"{mode}s"], float)
    edges = Edges(nodes, pairs, listed, mirrored, con.method)
    origin = Origin(data_type=f"connectivity ({con.method})", edges=edges)
    events = event_id = metadata = None
    if axis and np.shape(con.events) == (len(data), 3):
        events, event_id = np.array(con.events), deepcopy(con.event_id)
    if axis and con.metadata is not None and len(con.metadata) == len(data):
        metadata = con.metadata.copy()
    labels = Labels(
        "Connectivity", tuple(coords), coords, None, events, event_id, metadata, origin
    )
    if data.ndim < 2:
        # One value per edge is a tensor only within a group.
        tensor = attach(data[:, None], Labels("", ("edge", ""), {}))
        tensor.data, tensor.labels = data, labels
        return tensor
    return attach(data, labels)


def require_same_space(first: Labels, other: Labels, places: tuple[str, str]) -> None:
    """Refuse source estimates of different brains, whose vertices are different places."""
    grids = first.origin.sources, other.origin.sources
    brains = [grid.subject for grid in grids if grid is not None and grid.subject]
    if len(set(brains)) > 1:
        raise ValueError(
            f"The source estimates are of different brains: {brains[0]!r} in {places[0]}, and "
            f"{brains[1]!r} in {places[1]}. Morph them to one, such as fsaverage, with "
            "mne.compute_source_morph."
        )


def on_edges(tensor: LabeledTensor, first: Labels, place: str) -> LabeledTensor:
    """Return a member of a group; its connectivity on the edges of the first member."""
    return tensor


def build_estimate(labels: Labels, data: Array) -> Any:
    """Undo `read_estimate`."""
    grid, start = labels.origin.sources, float(labels.coords["time"][0])
    assert grid is not None
    made = getattr(mne, labels.kind)
    return made(data, deepcopy(grid.vertices), start, grid.tstep, grid.subject)


def build_connectivity(labels: Labels, data: Array) -> Any:
    """Undo `read_connectivity`."""
    import mne_connectivity

    known, axis = labels.origin.edges, labels.axis("edge")
    assert known is not None
    spectral, temporal = ("freq" in labels.modes), ("time" in labels.modes)
    name = (
        "SpectroTemporal"
        if spectral and temporal
        else "Spectral" * spectral + "Temporal" * temporal
    )
    count, pairs = len(known.nodes), known.pairs
    options: dict[str, Any] = {
        f"{m}s": labels.coords[m] for m in ("freq", "time") if m in labels.modes
    }
    if known.listed:
        options["indices"] = tuple(pairs.copy())
    else:
        edges = np.moveaxis(data, axis, 0)
        dense = np.zeros((count, count, *edges.shape[1:]), data.dtype)
        dense[*pairs] = edges
        if known.mirrored:
            dense[*pairs[::-1]] = edges
        data = np.moveaxis(dense.reshape(count**2, *edges.shape[1:]), 0, axis)
    if axis:
        options |= {
            k: deepcopy(getattr(labels, k)) for k in ("events", "event_id", "metadata")
        }
    made = getattr(mne_connectivity, f"{'Epoch' * axis}{name}Connectivity")
    return made(
        data,
        n_nodes=count,
        names=list(known.nodes),
        method=known.measure,
        **options,
    )


SOURCES = Adapter(
    kinds=ESTIMATES,
    accepts=is_estimate,
    read=read_estimate,
    build=build_estimate,
    copy=lambda stc: stc.copy(),
    values=lambda stc: Values(stc.data),
)
CONNECTIVITY = Adapter(
    kinds=("Connectivity",),
    accepts=is_connectivity,
    read=read_connectivity,
    build=build_connectivity,
    copy=deepcopy,
    values=None,
)
