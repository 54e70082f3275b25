"""Loadings on sources and on edges, without a 3-D back end."""

from typing import Any

import numpy as np

from ..figures import text
from .profiles import LOADING, colour_scale
from .view import Profiles

_MOST_NAMES = 12


def draw_sources(ax: Any, view: Profiles, k: int) -> None:
    """Look through the brain from above and from the right, or list the vertices."""
    values = view.factors["source"][:, k]
    if view.positions is None:
        spaces = np.array(
            [str(name).split(":")[0] for name in view.labels.coords["source"]]
        )
        for space in dict.fromkeys(spaces) if len(set(spaces)) < 20 else [spaces]:
            index = np.flatnonzero(spaces == space)
            ax.plot(index, values[index], lw=0.4, rasterized=True)
        ax.set(xlabel="Source (pass graph=src for a map)", ylabel=LOADING)
        return
    cmap, low, high = colour_scale(values, "source" in view.nonneg)
    order = np.argsort(np.abs(np.nan_to_num(values)))
    x, y, z = (view.positions - view.positions.mean(axis=0))[order].T
    size = float(np.clip(1800 / len(values) ** (2 / 3), 2, 30))
    style = {
        "cmap": cmap,
        "vmin": low,
        "vmax": high,
        "linewidths": 0,
        "rasterized": True,
    }
    across = np.column_stack([x, y - y.min() + x.max() + 0.15 * np.ptp(x)]).ravel()
    up = np.column_stack([y, z]).ravel()
    ax.scatter(across, up, 2 * size, "0.85", linewidths=0, rasterized=True)
    dots = ax.scatter(across, up, size, np.repeat(values[order], 2), **style)
    ax.set(
        aspect="equal", xticks=[], yticks=[], xlabel="From above, and from the right"
    )
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(dots, ax=ax, shrink=0.7).ax.tick_params(labelsize="x-small")


def draw_edges(ax: Any, view: Profiles, k: int) -> None:
    """Draw the loadings as a matrix of the nodes; what was not computed is blank."""
    edges, values = view.labels.origin.edges, view.factors["edge"][:, k]
    assert edges is not None
    nodes, pairs = edges.nodes, edges.pairs
    matrix = np.full((len(nodes),) * 2, np.nan)
    matrix[*pairs] = values
    cmap, low, high = colour_scale(values, "edge" in view.nonneg)
    image = ax.imshow(matrix, cmap=cmap, vmin=low, vmax=high, interpolation="nearest")
    ticks = range(0, len(nodes), -(-len(nodes) // _MOST_NAMES))
    names = [text(nodes[i]) for i in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize="xx-small")
    ax.set_yticks(ticks, names, fontsize="xx-small")
    ax.figure.colorbar(image, ax=ax, shrink=0.7).ax.tick_params(labelsize="x-small")
