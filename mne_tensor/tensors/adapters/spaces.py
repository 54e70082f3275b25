"""Source estimates, label time courses and connectivity: as tensors, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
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
# A measure from b to a, as an offset and a sign applied to its value from a to b.
_UNDIRECTED = "coh plv ciplv ppc pli pli2_unbiased wpli wpli2_debiased".split()
_WHEN_TURNED = dict.fromkeys(_UNDIRECTED, (0, 1))
_WHEN_TURNED |= {"imcoh": (0, -1), "phase-slope-index": (0, -1), "dpli": (1, -1)}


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
    nave = None if axis else con.n_epochs_used
    origin = Origin(nave=nave, data_type=f"connectivity ({con.method})", edges=edges)
    events = event_id = metadata = None
    if axis and np.shape(con.events) == (len(data), 3):
        events, event_id = np.array(con.events), deepcopy(con.event_id)
    if axis and con.metadata is not None and len(con.metadata) == len(data):
        metadata = con.metadata.copy()
    labels = Labels(
        "Connectivity", tuple(coords), coords, None, events, event_id, metadata, origin
    )
    return _attach_edges(data, labels, _computed_edges(data, pairs, axis))


def require_one_brain(brains: Mapping[str, str]) -> None:
    """Refuse estimates on several brains, given with where each was seen."""
    if len(brains) > 1:
        seen = " and ".join(f"{brain!r} in {place}" for brain, place in brains.items())
        raise ValueError(
            f"The source estimates are of different brains, {seen}, so a vertex is not one "
            "place. Morph them to one, such as fsaverage, with mne.compute_source_morph."
        )


def on_nodes(
    tensor: LabeledTensor,
    nodes: list[str],
    like: Edges | None,
    place: str,
    uneven: bool,
) -> LabeledTensor:
    """Return connectivity among these nodes, on the edges of ``like`` if that is given.

    Edges are matched by their nodes' names. If the members may be ``uneven``, those that
    were not computed are masked.
    """
    own, axis = tensor.labels.origin.edges, tensor.labels.axis("edge")
    assert own is not None
    like = like or _among(own, nodes)
    if own.nodes == like.nodes and np.array_equal(own.pairs, like.pairs):
        return tensor
    row_of = {
        (own.nodes[a], own.nodes[b]): row for row, (a, b) in enumerate(own.pairs.T)
    }
    wanted = [(like.nodes[a], like.nodes[b]) for a, b in like.pairs.T]
    rows = np.array([row_of.get(pair, row_of.get(pair[::-1], -1)) for pair in wanted])
    if not uneven and (
        rows.min() < 0 or len(set(rows)) < _among(own, nodes).pairs.shape[1]
    ):
        raise ValueError(
            f"The edge axes differ: {place} was computed for other pairs of nodes than the "
            "first member. Give all the same indices."
        )
    turned = np.array([pair not in row_of for pair in wanted]) & (rows >= 0)
    along = [-1 if mode == "edge" else 1 for mode in tensor.modes]
    data = tensor.data.take(rows, axis)
    if turned.any() and not own.mirrored:
        if own.measure not in _WHEN_TURNED:
            raise ValueError(
                f"{place} has its nodes in another order, and it is not known whether "
                f"{own.measure!r} has a direction. Reorder the channels before computing it."
            )
        offset, sign = _WHEN_TURNED[own.measure]
        data = np.where(turned.reshape(along), offset + sign * data, data)
    good = (rows >= 0).reshape(along)
    if tensor.mask is not None:
        good = good & tensor.mask.take(rows, axis)
    edges = replace(like, measure=own.measure)
    labels = replace(
        tensor.labels,
        coords=tensor.coords | {"edge": [f"{a}-{b}" for a, b in wanted]},
        origin=replace(tensor.labels.origin, edges=edges),
    )
    return _attach_edges(data, labels, good)


def _among(edges: Edges, nodes: list[str]) -> Edges:
    """Return the edges that a measure would have had on other nodes."""
    if nodes == edges.nodes:
        return edges
    if edges.listed:
        named = np.array(edges.nodes)[edges.pairs]
        kept = named[:, np.isin(named, nodes).all(axis=0)]
        pairs = np.array([[nodes.index(name) for name in row] for row in kept], int)
    else:
        lower = np.array(np.tril_indices(len(nodes), -1))
        below = edges.pairs[0] > edges.pairs[1]
        pairs = np.hstack(
            [lower] * int(below.any()) + [lower[::-1]] * int(not below.all())
        )
    return replace(edges, nodes=nodes, pairs=pairs)


def _computed_edges(data: Array, pairs: Array, axis: int) -> Array:
    """Tell the edges between good nodes. Of a bad channel, all are left at zero."""
    others = tuple(a for a in range(data.ndim) if a != axis)
    filled = np.any(np.nan_to_num(data), axis=others)
    good = np.isin(pairs, pairs[:, filled]).all(axis=0) | ~filled.any()
    return good.reshape([-1 if a == axis else 1 for a in range(data.ndim)])


def _attach_edges(data: Array, labels: Labels, good: Array) -> LabeledTensor:
    if data.ndim > 1:
        return attach(data, labels, good)
    # One value per edge is a tensor only within a group.
    tensor = attach(data[:, None], Labels("", ("edge", ""), {}))
    tensor.data, tensor.labels, tensor.mask = data, labels, None if good.all() else good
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
        n_epochs_used=labels.origin.nave,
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
