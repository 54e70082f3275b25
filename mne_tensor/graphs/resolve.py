"""Match the ``graph`` argument of a fit to the modes of its tensor."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..core.model import Array
from ..core.objective.laplacians import (
    BlockLaplacian,
    ChainLaplacian,
    DenseLaplacian,
    Laplacian,
    ModeGraphs,
    SparseLaplacian,
)
from ..tensors.adapters.spaces import PLACES
from ..tensors.channels import find_channels
from ..tensors.labeled import Labels
from .graph import Graph
from .montage import montage_graph
from .sources import SparseGraph, is_sparse_graph, sparse_graph

_OnMode: TypeAlias = (
    Literal["montage", "chain"]
    | Graph
    | mne.SourceSpaces
    | sparse.sparray
    | Sequence[Literal["montage", "chain"] | Graph | None]
    | None
)
#: A graph on the channels, one for each component, or a dict of those by mode.
GraphLike: TypeAlias = _OnMode | Mapping[str, _OnMode]


def resolve_graphs(graph: GraphLike, labels: Labels, rank: int) -> dict[str, Any]:
    """Return, by mode, "chain", a Graph in the data's order, or a list per component."""
    if graph is None:
        return {}
    if not isinstance(graph, Mapping):
        if isinstance(graph, str) and graph == "chain":
            raise ValueError(
                "Say which mode is a chain, as in graph={'time': 'chain'}."
            )
        place = next((m for m in ("channel", *PLACES) if m in labels.plain_modes), None)
        if place is None:
            raise ValueError(
                f"graph applies to the channel mode, but the modes are {labels.modes}. "
                "Pass a dict from mode to graph, or name the modes with LabeledTensor."
            )
        graph = {place: graph}
    resolved: dict[str, Any] = {}
    for mode, given in graph.items():
        mode = labels.modes[labels.axis(mode, "graph")]
        if is_sparse_graph(given) or not isinstance(given, list | tuple):
            if given is not None:
                resolved[mode] = _align(given, labels, mode)
            continue
        if len(given) != rank:
            raise ValueError(
                f"The mode {mode!r} has {len(given)} graphs for rank {rank}. Give one "
                "per component, with None for a free one."
            )
        aligned = {_key(g): g for g in given if g is not None}
        aligned = {key: _align(g, labels, mode) for key, g in aligned.items()}
        if aligned:
            resolved[mode] = [aligned.get(_key(g)) for g in given]
    return resolved


def without_edges(resolved: Any, nodes: Array) -> Any:
    """Cut some nodes loose in a mode's graph, or in each of its graphs."""
    if isinstance(resolved, list):
        cut = {_key(graph): without_edges(graph, nodes) for graph in resolved}
        return [cut[_key(graph)] for graph in resolved]
    if not isinstance(resolved, Graph) or not nodes.any():
        return resolved
    weights = resolved.weights * np.outer(~nodes, ~nodes)
    return Graph(
        weights, resolved.names, grounding=resolved.grounding, info=resolved.info
    )


def mode_graphs(resolved: Any, sizes: list[int], rank: int) -> ModeGraphs:
    """Diagonalise each distinct graph of a mode, whose unlinked parts have these sizes."""
    each = resolved if isinstance(resolved, list) else [resolved] * rank
    laplacians: dict[Any, Laplacian] = {}
    for graph in each:
        if graph is not None and _key(graph) not in laplacians:
            parts: list[Laplacian] = [ChainLaplacian(size) for size in sizes]
            if isinstance(graph, Graph):
                matrix, ends = graph.laplacian, np.cumsum(sizes)
                blocks = [matrix[e - n : e, e - n : e] for e, n in zip(ends, sizes)]
                unlinked = sum(map(np.count_nonzero, blocks)) == np.count_nonzero(
                    matrix
                )
                parts = [DenseLaplacian(m) for m in (blocks if unlinked else [matrix])]
            elif isinstance(graph, SparseGraph):
                parts = [SparseLaplacian(graph.laplacian)]
            laplacians[_key(graph)] = BlockLaplacian(parts) if parts[1:] else parts[0]
    return ModeGraphs([laplacians.get(_key(graph)) for graph in each])


def _key(graph: Any) -> Any:
    return graph if isinstance(graph, str) else id(graph)


def _align(graph: Any, labels: Labels, mode: str) -> Graph | SparseGraph | str:
    if is_sparse_graph(graph) and mode != "channel":
        return sparse_graph(graph, labels.coords[mode])
    if mode == "subject_channel" and (
        graph == "montage" or getattr(graph, "names", None)
    ):
        assert labels.pool
        parts = {member.subject: member.labels for member in labels.pool.members}
        each: list[Any] = [_align(graph, part, "channel") for part in parts.values()]
        grounding = np.concatenate([own.grounding for own in each])
        return Graph(block_diag(*(own.weights for own in each)), grounding=grounding)
    if isinstance(graph, str):
        if graph == "chain":
            return graph
        if graph != "montage" or mode != "channel":
            raise ValueError(
                f"The graph on the mode {mode!r} is {graph!r}. Use a Graph, 'chain', or "
                "on the channel mode 'montage'; on sources, their SourceSpaces."
            )
        if labels.info is None:
            raise ValueError(
                "graph='montage' needs sensor positions. Give the LabeledTensor an "
                "info on which set_montage was called."
            )
        return montage_graph(labels.info, picks="all")
    if not isinstance(graph, Graph):
        raise TypeError(
            f"The graph on the mode {mode!r} is a {type(graph).__name__}. Wrap a matrix "
            "or a connectivity object in Graph(...)."
        )
    coords = labels.coords[mode]
    if graph.names is not None:
        names = [str(label) for label in coords]
        index = find_channels(names, graph.names, f"the graph on the mode {mode!r}")
    elif len(graph.weights) == len(coords):
        names, index = None, list(range(len(coords)))
    else:
        raise ValueError(
            f"The graph has {len(graph.weights)} nodes, but the mode {mode!r} has size "
            f"{len(coords)} (bad channels are left out). Give the Graph names to have "
            "it matched by name."
        )
    info = graph.info
    if mode == "channel":
        names, info = coords, labels.info or info
    weights = graph.weights[np.ix_(index, index)]
    return Graph(weights, names, grounding=graph.grounding[index], info=info)
