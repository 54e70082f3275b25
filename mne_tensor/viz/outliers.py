"""Leverage against residual, for each trial or subject."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.model import Array
from ..figures import canvas, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMES = 12


def plot_outliers(
    columns: dict[str, Array],
    names: list[str],
    title: str,
    limits: tuple[float, float],
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw a dot per entry, and name those furthest beyond a limit."""
    x, y, unusual = columns["leverage"], columns["residual"], columns["outlier"]
    with canvas(1, 1, (5.2, 3.4), axes, show) as (fig, grid):
        ax = grid[0, 0]
        ax.scatter(x, y, s=18, c=np.where(unusual, "C3", "C0"), linewidths=0)
        ax.axvline(limits[0], color="0.5", ls="--", lw=0.8)
        ax.axhline(limits[1], color="0.5", ls="--", lw=0.8)
        excess = np.nan_to_num(np.maximum(x / limits[0], y / limits[1]))
        for index in np.argsort(-excess)[: min(unusual.sum(), _MOST_NAMES)]:
            place = x[index], y[index]
            ax.annotate(
                text(names[index]),
                place,
                (4, 3),
                textcoords="offset points",
                size="small",
            )
        ax.margins(0.1)
        ax.set(xlabel="Leverage", ylabel="RMS residual over the median's")
        ax.set_title(
            f"{unusual.sum()} of {len(x)} {title} stand out", fontsize="medium"
        )
        ax.spines[["top", "right"]].set_visible(False)
    return fig
