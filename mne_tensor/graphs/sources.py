"""The graph of a source space, which stays sparse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..core.model import Array
from ..records import stored
from ..tensors.adapters.spaces import source_names
from ..tensors.channels import find_channels

# In grid steps: the neighbours across a face (1) or an edge (1.41), not a corner (1.73).
_NEIGHBOURS_WITHIN = 1.5


@stored("edges values size positions")
class SparseGraph:
    """The ``edges`` (2, n) among ``size`` nodes, listed both ways, and their ``values``.

    ``positions`` (size, 3) are in metres, if they are known.
    """

    def __init__(
        self, edges: Array, values: Array, size: int, positions: Array | None
    ) -> None:
        self.edges, self.values, self.size, self.positions = (
            edges,
            values,
            size,
            positions,
        )

    @property
    def weights(self) -> sparse.csr_array:
        """The symmetric sparse matrix."""
        return sparse.csr_array(
            (self.values, tuple(self.edges)), (self.size, self.size)
        )

    @property
    def laplacian(self) -> sparse.csr_array:
        """The degrees less the weights."""
        return sparse.diags_array(self.weights.sum(axis=1)) - self.weights

    def __repr__(self) -> str:
        return f"<SparseGraph | {self.size} nodes, {len(self.values) // 2} edges>"


def is_sparse_graph(graph: object) -> bool:
    """Tell what `sparse_graph` takes."""
    return isinstance(graph, mne.SourceSpaces | SparseGraph) or sparse.issparse(graph)


def sparse_graph(given: Any, names: Sequence[Any]) -> SparseGraph:
    """Return the graph of a source space on some of its vertices, or of an adjacency."""
    positions = None
    if isinstance(given, SparseGraph):
        given, positions = given.weights, given.positions
    elif isinstance(given, mne.SourceSpaces):
        known = source_names([space["vertno"] for space in given])
        if not set(names) <= set(known):
            raise ValueError(
                f"The source space has {len(known)} vertices, and lacks "
                f"{len(set(names) - set(known))} of the data's {len(names)}. Pass the one that "
                "the estimates were computed on or morphed to."
            )
        index = find_channels(names, known, "the source space")
        positions = np.vstack([space["rr"][space["vertno"]] for space in given])[index]
        given = sparse.block_diag([*map(_adjacency, given)], "csr")[index][:, index]
    if (
        given.shape != (len(names),) * 2
        or not np.isfinite(sparse.csr_array(given).data).all()
    ):
        raise ValueError(
            f"The adjacency must be finite and {len(names)} by {len(names)}, as the mode is; "
            f"got the shape {given.shape}. Pass the source space itself, or cut the matrix."
        )
    weights = abs(sparse.csr_array(given, dtype=float))
    weights = weights.maximum(weights.T).tocoo()
    kept = (weights.row != weights.col) & (weights.data > 0)
    edges = np.array([weights.row, weights.col])[:, kept]
    return SparseGraph(edges, weights.data[kept], len(names), positions)


def _adjacency(space: dict[str, Array]) -> sparse.csr_array:
    """Link a surface's vertices along its triangles, and others to their nearest."""
    vertices = space["vertno"]
    if (triangles := space.get("use_tris")) is not None:
        pairs = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
        pairs = np.searchsorted(vertices, pairs[np.isin(pairs, vertices).all(axis=1)])
    else:
        tree = KDTree(space["rr"][vertices])
        spacing = np.median(tree.query(tree.data, 2)[0][:, 1])
        pairs = tree.query_pairs(_NEIGHBOURS_WITHIN * spacing, output_type="ndarray")
    linked = sparse.csr_array(
        (np.ones(len(pairs)), tuple(pairs.T)), (len(vertices),) * 2
    )
    return linked > 0
