"""Draw a graph between its sensors, or as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import mne
import numpy as np

from ..aliases import AxesLike
from ..core.model import Array
from ..figures import canvas, text
from ..tensors.geometry import (
    INTRACRANIAL,
    measure_groups,
    positions,
    to_metres,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More edges than this hide one another, so only the strongest are drawn.
_EDGES_PER_NODE = 5
# More names would overlap on the axes.
_MOST_TICKS = 32


class Drawable(Protocol):
    """What is drawn of a `Graph`."""

    weights: Array
    grounding: Array
    names: list[str] | None
    info: mne.Info | None


def draw_graph(graph: Drawable, axes: AxesLike, show: bool) -> Figure:
    """Draw one panel per channel type, or the matrix if there are no positions."""
    groups = {}
    if graph.info is not None:
        points, placed = positions(graph.info)
        groups = {k: i[placed[i]] for k, i in measure_groups(graph.info).items()}
        groups = {kind: index for kind, index in groups.items() if len(index)}
    with canvas(1, len(groups) or 1, (4.8, 4.2), axes, show) as (fig, grid):
        if not groups:
            _draw_matrix(graph, grid[0, 0])
        for ax, (kind, index) in zip(grid[0], groups.items()):
            _draw_sensors(graph, index, points[index], kind, ax)
    return fig


def _draw_matrix(graph: Drawable, ax: Axes) -> None:
    image = ax.imshow(graph.weights, cmap="Blues", vmin=0, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="Edge weight", shrink=0.8)
    ax.set(xlabel="Node", ylabel="Node")
    if graph.names is not None and len(graph.names) <= _MOST_TICKS:
        names = [text(name) for name in graph.names]
        ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
        ax.set_yticks(range(len(names)), names, fontsize="small")


def _draw_sensors(
    graph: Drawable, index: Array, points: Array, kind: str, ax: Axes
) -> None:
    from matplotlib.collections import LineCollection

    if kind in INTRACRANIAL:
        centred = points - points.mean(axis=0)
        flat = 1e3 * to_metres(points) * centred @ np.linalg.svd(centred)[2][:2].T
        ax.set(xlabel="First principal axis (mm)", ylabel="Second principal axis (mm)")
    else:
        flat = _seen_from_above(points)
        _draw_head(ax)
    weights = np.triu(graph.weights[np.ix_(index, index)])
    edges = np.argwhere(weights)
    order = np.argsort(weights[*edges.T], kind="stable")
    title = f"{kind}: {len(edges)} edges"
    if len(edges) > (most := _EDGES_PER_NODE * len(index)):
        cut = weights[*edges[order[-most]]]
        order = order[weights[*edges[order].T] >= cut]
        title += f", strongest {len(order)} shown" * (len(order) < len(edges))
    strengths = weights[*edges[order].T]
    lines = LineCollection(
        list(flat[edges[order]]), array=strengths, cmap="Blues", lw=1.2
    )
    lines.set_clim(0, strengths.max(initial=0) or 1)
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="Edge weight", shrink=0.7)
    faces = np.where(graph.grounding[index] > 0, "white", "black")
    ax.scatter(
        flat[:, 0],
        flat[:, 1],
        s=16,
        c=faces,
        edgecolors="black",
        linewidths=0.6,
        zorder=3,
    )
    ax.set(title=title, aspect="equal")


def _seen_from_above(points: Array) -> Array:
    """Project by the angle from the vertex; the head's outline has radius 1."""
    angle = np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]) / (np.pi / 2)
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    return angle[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def _draw_head(ax: Axes) -> None:
    turn = np.linspace(0, 2 * np.pi, 101)
    ax.plot(np.cos(turn), np.sin(turn), color="0.3", lw=1)
    ax.plot([-0.15, 0, 0.15], [0.989, 1.15, 0.989], color="0.3", lw=1)
    ax.set_axis_off()
