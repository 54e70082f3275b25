"""Figures of components: overview, topomaps, time-frequency maps and properties."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mne.utils import logger

from ..figures import canvas, panel_grid, text
from ..messages import check_components, check_count
from .activity import draw_states, has_states, is_recording
from .groups import mean_maps
from .profiles import TITLES, check_column, draw_profile, draw_tfr
from .sensors import sensor_panels
from .spaces import draw_edges, draw_sources
from .view import Profiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Components in one figure; more rows would not fit a screen or a page.
PAGE_SIZE = 10
# The panel of a long recording, and its width beside the others'.
_RECORDING, _RECORDING_WIDTH = "Activity", 2.4
# The height of the lanes of annotations, as a share of a row's.
_LANES_HEIGHT = 0.5


class _Panel(NamedTuple):
    title: str
    draw: Callable[..., None]
    width: float = 1.0


def _panels(view: Profiles, log_freq: bool, by: str | None = None) -> list[_Panel]:
    """Return where, at what frequency and when, then the other modes."""
    panels = []
    leading = [
        mode
        for mode in ("channel", "source", "edge", "freq", "time")
        if mode in view.modes
    ]
    for mode in dict.fromkeys([*leading, *view.modes]):
        if mode == "subject_channel" and (shared := mean_maps(view)):
            for sensors in sensor_panels(shared):
                panels.append(_Panel(f"{sensors.title}, mean", sensors.draw, 0.75))
        if (
            mode == "channel"
            and len(view.labels.coords[mode]) == 1
            and len(view.modes) > 1
        ):
            continue  # One channel has no map.
        if mode == "time" and is_recording(view):
            draw = partial(draw_profile, view=view, mode=mode, log_freq=log_freq)
            panels.append(_Panel(_RECORDING, draw, _RECORDING_WIDTH))
        elif mode == "channel":
            for sensors in sensor_panels(view):
                width = 0.75 if sensors.on_scalp else 1.4
                panels.append(_Panel(sensors.title, sensors.draw, width))
        elif mode == "source":
            panels.append(_Panel("Sources", partial(draw_sources, view=view), 1.2))
        elif mode == "edge" and view.labels.kind == "Connectivity":
            panels.append(_Panel("Edges", partial(draw_edges, view=view), 0.9))
        else:
            draw = partial(draw_profile, view=view, mode=mode, log_freq=log_freq, by=by)
            title = TITLES.get(mode, text(mode.capitalize()))
            panels.append(
                _Panel(title, draw, 0.6 if len(view.labels.coords[mode]) < 4 else 1.0)
            )
    return panels


def _chosen(view: Profiles, picks: Any) -> list[int]:
    if not (chosen := check_components("picks", picks, view.rank)):
        raise ValueError(f"picks is empty. Give components from 0 to {view.rank - 1}.")
    return chosen


def _heading(view: Profiles, k: int, separator: str = " ") -> str:
    note = f"{separator}{text(view.notes[k])}" if view.notes else ""
    if view.titles:
        return f"{k}: {text(view.titles[k])}\n{view.shares[k]:.1%} of the variance{note}".replace(
            "\n", "\n" if separator == "\n" else ", "
        )
    return f"Component {k}{separator}({view.shares[k]:.1%}){note}"


def _add_title(fig: Any, view: Profiles, axes: Any, title: str = "") -> None:
    """Title a figure that was made here, and say what the loadings are of."""
    parts = [title, view.unit and f"Fitted to {view.unit}"]
    if axes is None and any(parts):
        fig.suptitle(". ".join(part for part in parts if part))


def n_pages(view: Profiles) -> int:
    """Return how many pages the overview of a model has."""
    return -(-view.rank // PAGE_SIZE)


def plot_components(
    view: Profiles,
    picks: Any,
    page: int,
    log_freq: bool,
    by: str | None,
    axes: Any,
    show: bool,
) -> "Figure":
    """Draw a row per component."""
    chosen, title = _chosen(view, picks), ""
    if check_count("page", page, least=0) >= (n_pages(view) if picks is None else 1):
        raise ValueError(
            f"page={page} does not exist: without picks, rank {view.rank} has pages 0 to "
            f"{n_pages(view) - 1}."
        )
    if picks is None and n_pages(view) > 1:
        chosen = chosen[page * PAGE_SIZE :][:PAGE_SIZE]
        title = f"Components {chosen[0]} to {chosen[-1]} of {view.rank}"
        logger.info(f"{title}. Pass page= or picks= for the others.")
    check_column(view, by)
    panels = _panels(view, log_freq, by)
    widths = [panel.width for panel in panels]
    margin = 2.0 if view.titles else 0.5
    size = (2.9 * float(np.mean(widths)) + margin / len(panels), 1.55)
    shape = len(chosen), len(panels)
    with canvas(*shape, size, axes, show, width_ratios=widths) as (fig, grid):
        for row, k in zip(grid, chosen):
            for ax, panel in zip(row, panels):
                panel.draw(ax, k=k)
                if not ax.images:
                    ax.tick_params(axis="y", labelsize="small")
                ax.yaxis.label.set_size("small")
                if k == chosen[0]:
                    ax.set_title(panel.title, fontsize="medium")
                if k != chosen[-1]:
                    ax.set_xlabel("")
                    ax.tick_params(labelbottom=False)
            below = f"\n{row[0].get_ylabel()}" if row[0].get_ylabel() else ""
            if view.titles:
                _name_row(row[0], view, k)
            else:
                row[0].set_ylabel(_heading(view, k, "\n") + below, fontsize="medium")
        if has_states(view):
            top = grid[0, [panel.title for panel in panels].index(_RECORDING)]
            top.set_title("")
            draw_states(top.inset_axes([0, 1.05, 1, _LANES_HEIGHT]), view)
        _add_title(fig, view, axes, title)
    return fig


def _name_row(ax: Any, view: Profiles, k: int) -> None:
    """Write a component's heading level, to the left of its row."""
    ax.annotate(
        _heading(view, k, "\n"),
        (0, 0.5),
        (-8, 0),
        size="small",
        xycoords=(ax.yaxis.label if ax.get_ylabel() else ax, ax),
        textcoords="offset points",
        ha="right",
        va="center",
        color=_colour(view, k),
    )


def _colour(view: Profiles, k: int) -> str:
    return "C3" if view.failing is not None and view.failing[k] else "k"


def plot_topomap(
    view: Profiles, picks: Any, ch_type: Any, axes: Any, show: bool
) -> "Figure":
    """Draw each component's channel loadings, type by type."""
    panels = sensor_panels(mean_maps(view) or view, ch_type)
    cells = [(k, panel) for k in _chosen(view, picks) for panel in panels]
    on_scalp = all(panel.on_scalp for panel in panels)
    size = (2.5, 2.0) if on_scalp else (3.8, 2.3)
    per_row = len(panels) * max((5 if on_scalp else 3) // len(panels), 1)
    with panel_grid(len(cells), per_row, size, axes, show) as (fig, flat):
        for ax, (k, panel) in zip(flat, cells):
            panel.draw(ax, k)
            kind = f"\n{panel.title}" if len(panels) > 1 or "RMS" in panel.title else ""
            heading = _heading(view, k, "\n" if view.titles else " ")
            ax.set_title(heading + kind, fontsize="medium", color=_colour(view, k))
        _add_title(fig, view, axes)
    return fig


def has_tfr(view: Profiles) -> bool:
    """Tell whether a model has time-frequency maps."""
    return {"freq", "time"} <= set(view.modes) and not view.scales


def plot_tfr(
    view: Profiles, picks: Any, log_freq: bool, axes: Any, show: bool
) -> "Figure":
    """Draw each component's time-frequency map."""
    if "time" not in view.modes:
        raise ValueError(
            f"plot_tfr needs the mode 'time', but the model has {view.modes}. Use "
            "plot_components."
        )
    chosen = _chosen(view, picks)
    per_row = 3 if len(chosen) < 10 else 4
    with panel_grid(len(chosen), per_row, (3.7, 2.4), axes, show) as (fig, flat):
        for ax, k in zip(flat, chosen):
            draw_tfr(ax, view, k, log_freq)
            heading = _heading(view, k, "\n" if view.titles else " ")
            ax.set_title(heading, fontsize="medium", color=_colour(view, k))
        _add_title(fig, view, axes)
    return fig


def plot_properties(
    view: Profiles, picks: Any, by: str | None, log_freq: bool, axes: Any, show: bool
) -> "list[Figure]":
    """Draw a figure per component."""
    chosen = _chosen(view, picks)[: 5 if picks is None else None]
    check_column(view, by)
    if axes is not None and len(chosen) > 1:
        raise ValueError(f"axes holds one component, but {len(chosen)} are picked.")
    panels = _panels(view, log_freq, by)
    if has_tfr(view):
        panels.append(
            _Panel("Time-frequency", partial(draw_tfr, view=view, log_freq=log_freq))
        )
    panels.append(_Panel("Share of the variance", partial(_draw_shares, view=view)))
    per_row = {4: 2, 7: 4, 8: 4}.get(len(panels), 3)
    figures = []
    for k in chosen:
        last = show and k == chosen[-1]
        with panel_grid(len(panels), per_row, (3.7, 2.7), axes, last) as (fig, flat):
            for ax, panel in zip(flat, panels):
                panel.draw(ax, k=k)
                ax.set_title(panel.title, fontsize="medium")
            _add_title(fig, view, axes, _heading(view, k))
        figures.append(fig)
    return figures


def _draw_shares(ax: Any, view: Profiles, k: int) -> None:
    colours = ["C0" if other == k else "0.8" for other in range(view.rank)]
    ax.bar(range(view.rank), 100 * view.shares, color=colours)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Component", ylabel="Variance (%)")
    ax.spines[["top", "right"]].set_visible(False)
