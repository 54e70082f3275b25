"""The graph on one mode."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..aliases import AxesLike
from ..core.model import Array
from ..messages import check_count, listing
from ..records import stored
from ..tensors.adapters.spaces import is_connectivity
from ..tensors.channels import find_channels
from ..tensors.labeled import sensors_of
from .drawing import draw_graph
from .weights import connectivity_weights, symmetric_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity.base import BaseConnectivity

#: Diagonalising a larger graph would take many minutes.
MAX_NODES = 10_000


@stored("weights names grounding info")
class Graph:
    """Says which channels, times or frequencies should have similar values in a fit.

    Pass it as ``graph=`` to `decompose`. The fit then pays for the squared difference
    between two linked nodes, times the weight of their edge, which keeps noise out of the
    profiles. The functions under See Also make the usual graphs; use this class for
    weights of your own.

    Parameters
    ----------
    weights : array-like, shape (n, n) | mne_connectivity object
        Edge weights, dense or sparse. Signs and the diagonal are dropped, and a
        triangular matrix is mirrored; any other asymmetry is an error. A connectivity
        object brings its own names, and its magnitude is averaged over frequencies,
        times and epochs.
    names : list of str | None
        Node names. A graph with names is matched to the data by name, and may have
        more nodes than the data; one without must be in the data's order.
    grounding : array-like, shape (n,) | None
        The weight of an edge from each node to a node fixed at zero, which draws that
        node's loading towards zero.
    info : mne.Info | None
        Holds the positions of the named nodes, for `plot`.

    Attributes
    ----------
    weights : ndarray, shape (n, n)
        Symmetric and nonnegative, with a zero diagonal.
    names : list of str | None
        The node names.
    grounding : ndarray, shape (n,)
        Zero but in a region graph.
    info : mne.Info | None
        The sensors that the nodes stand for, without any trace of the subject.

    See Also
    --------
    montage_graph, chain_graph, connectivity_graph, region_graph

    Examples
    --------
    >>> Graph([[0, 0], [-2, 0]], ["C3", "C4"]).laplacian
    array([[ 2., -2.],
           [-2.,  2.]])
    """

    def __init__(
        self,
        weights: "ArrayLike | sparse.sparray | sparse.spmatrix | BaseConnectivity",
        names: Sequence[str] | None = None,
        *,
        grounding: ArrayLike | None = None,
        info: mne.Info | None = None,
    ) -> None:
        matrix: Any = weights
        if is_connectivity(matrix):
            matrix, own_names = connectivity_weights(matrix)
            names = own_names if names is None else names
        check_size(np.shape(matrix)[0] if np.ndim(matrix) else 0)
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        self.weights = symmetric_weights(dense)
        size = len(self.weights)
        self.names = None if names is None else [str(name) for name in names]
        if self.names is not None and not size == len(self.names) == len(
            set(self.names)
        ):
            raise ValueError(
                f"names must be {size} distinct names, one per node, got "
                f"{len(self.names)}: {listing(self.names)}."
            )
        self.grounding = (
            np.zeros(size) if grounding is None else np.array(grounding, float)
        )
        valid = np.isfinite(self.grounding) & (self.grounding >= 0)
        if self.grounding.shape != (size,) or not valid.all():
            raise ValueError(
                f"grounding must be {size} finite values of 0 or more, got {grounding!r}."
            )
        self.info = None
        if info is not None:
            if self.names is None:
                raise ValueError(
                    "info is matched to the nodes by name. Pass names too."
                )
            find_channels(self.names, info["ch_names"], "info")
            self.info = sensors_of(info, self.names)

    @property
    def laplacian(self) -> Array:
        """The Laplacian (n, n): degrees plus grounding, less the weights.

        A fit scales it to a largest eigenvalue of 1.
        """
        return np.diag(self.weights.sum(axis=1) + self.grounding) - self.weights

    def fourier_basis(self, n: int | None = None) -> Array:
        """Return the patterns that vary least along the edges, from the smoothest on.

        They are to a graph what slow sinusoids are to time. ``init="graph"`` starts a fit
        from them.

        Parameters
        ----------
        n : int | None
            How many; by default one per node.

        Returns
        -------
        basis : ndarray, shape (n_nodes, n)
            Eigenvectors of the Laplacian, by rising eigenvalue.
        """
        size = len(self.weights)
        if n is not None and check_count("n", n) > size:
            raise ValueError(
                f"A graph of {size} nodes has {size} basis vectors, not {n}."
            )
        basis = np.linalg.eigh(self.laplacian)[1][:, :n]
        return basis * np.sign(
            basis[np.abs(basis).argmax(axis=0), range(basis.shape[1])]
        )

    def plot(self, *, axes: AxesLike = None, show: bool = True) -> "Figure":
        """Draw the edges between the sensors, or else the weights as a matrix.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | list of Axes | None
            Where to draw; a sensor graph needs one per channel type.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Grounded sensors are hollow. Of a dense sensor graph, only the
            strongest edges are drawn.
        """
        return draw_graph(self, axes, show)

    def __repr__(self) -> str:
        edges = np.count_nonzero(self.weights) // 2
        return f"<Graph | {len(self.weights)} nodes, {edges} edges>"


def check_size(n_nodes: int) -> None:
    """Refuse a graph that is too large to hold as a matrix."""
    if n_nodes > MAX_NODES:
        raise ValueError(
            f"A Graph has at most {MAX_NODES} nodes, got {n_nodes}. Decimate (decim), "
            "or pass graph={mode: 'chain'}, which has no limit."
        )


def chain_graph(n: int, *, order: int = 1) -> Graph:
    """Link each time point or frequency to its neighbours, for smooth profiles.

    For direct neighbours, ``decompose(..., graph={"time": "chain"})`` is enough. Use this
    function to link points that lie further apart.

    Parameters
    ----------
    n : int
        Number of nodes: the length of the mode, such as ``len(epochs.times)``.
    order : int
        Link nodes up to this many steps apart, with weight 1 / steps.

    Returns
    -------
    graph : Graph
        With ``order=1``, the same penalty as ``graph={mode: "chain"}``.

    Examples
    --------
    >>> chain_graph(5)
    <Graph | 5 nodes, 4 edges>
    """
    check_size(check_count("n", n))
    steps = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return Graph((steps <= check_count("order", order)) / np.maximum(steps, 1))
