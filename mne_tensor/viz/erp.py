"""Single-trial ERPs before and after denoising, and the scores of their components."""

from typing import TYPE_CHECKING

import numpy as np
from mne.defaults import DEFAULTS

from ..aliases import AxesLike
from ..core.model import Array
from ..figures import canvas, legend, text
from ..tensors.columns import sortable
from ..tensors.labeled import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import Series

# With more conditions than this, only the average of all trials is drawn.
_MOST_CONDITIONS = 8
# The colours end here, so that one artefact does not wash out the image.
_COLOUR_QUANTILE = 0.98
# More trials than the image has pixels are blended, not skipped.
_MOST_SHARP_ROWS = 300


def plot_scores(
    scores: Array, kept: list[int], label: str, axes: AxesLike, show: bool
) -> "Figure":
    """Draw a bar per component."""
    index = np.arange(len(scores))
    is_kept = np.isin(index, kept)
    with canvas(1, 1, (5.5, 2.6), axes, show) as (fig, grid):
        ax = grid[0, 0]
        for name, part, color in (
            ("Kept", is_kept, "C0"),
            ("Left out", ~is_kept, "0.7"),
        ):
            if part.any():
                ax.bar(index[part], scores[part], color=color, label=name)
        ax.axhline(0, color="0.3", lw=0.6)
        ax.set(xlabel="Component", ylabel=label, xticks=index[:: 1 + len(index) // 25])
        ax.margins(y=0.2)
        ax.legend(frameon=False, ncols=2, loc="upper right")
    return fig


def plot_image(
    before: Array,
    after: Array,
    labels: Labels,
    channel: int,
    keys: "Series | None",
    axes: AxesLike,
    show: bool,
) -> "Figure":
    """Draw two sets of (trials, times), sorted by the Series ``keys``, with averages."""
    assert labels.info is not None
    kind, name = (
        labels.info.get_channel_types()[channel],
        labels.coords["channel"][channel],
    )
    unit, scale = DEFAULTS["units"].get(kind, "a.u."), DEFAULTS["scalings"].get(kind, 1)
    times, half = labels.coords["time"], 0.5 / labels.info["sfreq"]
    rows = np.arange(len(before))
    if keys is not None:
        rows = sortable(keys).sort_values(kind="stable").index.to_numpy()
    conditions = np.array(labels.conditions())
    if len(set(conditions)) > _MOST_CONDITIONS:
        conditions = np.full(len(rows), "All trials")
    both = [np.ma.masked_invalid(scale * trials) for trials in (before, after)]
    limit = max(np.quantile(np.abs(x.filled(0)), _COLOUR_QUANTILE) for x in both) or 1.0
    extent = (times[0] - half, times[-1] + half, -0.5, len(rows) - 0.5)
    layout = {"height_ratios": (2.2, 1), "sharex": True, "sharey": "row"}
    with canvas(2, 2, (4.4, 2.6), axes, show, **layout) as (fig, grid):
        for (top, bottom), trials, title in zip(grid.T, both, ("Recorded", "Denoised")):
            image = top.imshow(
                trials[rows],
                cmap="RdBu_r",
                vmin=-limit,
                vmax=limit,
                aspect="auto",
                origin="lower",
                extent=extent,
                interpolation="nearest"
                if len(rows) < _MOST_SHARP_ROWS
                else "antialiased",
            )
            top.set_title(text(f"{title}, {name}"))
            lines = [
                bottom.plot(times, trials[conditions == condition].mean(axis=0))[0]
                for condition in sorted(set(conditions))
            ]
            bottom.axhline(0, color="0.6", lw=0.6)
            bottom.set(xlabel="Time (s)", xlim=extent[:2])
        sorting = "" if keys is None else f", sorted by {keys.name}"
        grid[0, 0].set_ylabel(text(f"Trial{sorting}"))
        grid[1, 0].set_ylabel(f"Average ({unit})")
        reach = np.ravel([ax.get_ylim() for ax in grid[1]])
        for ax in grid[1]:
            ax.set_ylim(reach.min(), reach.max())
        names = [text(condition) for condition in sorted(set(conditions))]
        legend(grid[1, 1], lines, names, fontsize="small")
        fig.colorbar(image, ax=grid[0, 1], label=unit, extend="both")
    return fig
