"""Activity over time: of a long recording, of trials by condition, and over the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from mne.defaults import DEFAULTS

from ..core.model import Array
from ..figures import canvas, legend, text
from ..tensors.channels import type_groups
from ..tensors.spectral.stretches import UNANNOTATED, states_at
from ..tensors.time_pooling import observed_mean
from .view import Profiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACTIVITY = "Activity (a.u.)"
# A panel is a few hundred pixels wide; more columns would only blacken it.
_COLUMNS = 300
# Each unit of time, its seconds, and the seconds of recording from which it is used.
_CLOCKS = (("h", 3600.0, 7200.0), ("min", 60.0, 300.0), ("s", 1.0, 0.0))
# More conditions or states than this cannot be told apart by colour.
_MOST_COLOURS = 8
# A hypnogram has these stages from the top down, under whatever names.
_STAGES = ("w", "wake", "r", "rem", "1", "n1", "2", "n2", "3", "n3", "4", "n4")
# Seconds that the browser shows at first: many samples, yet a spindle still stands out.
_FIRST_VIEW = 300.0
# The characters that fit in the margin of MNE's browser.
_BROWSER_LABEL = 13


class Overlay(NamedTuple):
    """The ``data`` (channels, x), an ``other`` version under its ``name``, and their axis.

    ``unit`` names the values, unless they are in the channels' own.
    """

    data: Array
    other: Array
    name: str
    mode: str
    x: Array
    info: mne.Info | None
    unit: str | None


def is_recording(view: Profiles) -> bool:
    """Tell the components of one continuous recording."""
    labels = view.labels
    continuous = labels.origin.first_time is not None or labels.kind == "RawTFR"
    return continuous and labels.modes == ("channel", "freq", "time")


def draw_recording(ax: Any, view: Profiles, k: int) -> None:
    """Draw the mean and the range of each short stretch, over the recording's states."""
    times, values = view.labels.coords["time"], view.factors["time"][:, k]
    unit, seconds = _clock(times)
    x, low, mean, high = _in_columns(times / seconds, values)
    if len(x) < len(times):
        ax.fill_between(x, low, high, color="0.65", lw=0)
    ax.plot(x, mean, color="k", lw=0.8)
    for number, (_, spans) in enumerate(_states(view)):
        ax.broken_barh(
            spans / seconds,
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color=f"C{number}",
            alpha=0.2,
            lw=0,
            zorder=0,
        )
    ax.set(xlabel=f"Time ({unit})", ylabel=ACTIVITY, xlim=times[[0, -1]] / seconds)


def draw_states(ax: Any, view: Profiles) -> None:
    """Draw a lane for each lasting annotation; for sleep stages, that is the hypnogram."""
    times, states = view.labels.coords["time"], _states(view)
    _, seconds = _clock(times)
    for number, (_, spans) in enumerate(states):
        ax.broken_barh(spans / seconds, (number - 0.4, 0.8), color=f"C{number}", lw=0)
    ax.set_yticks(
        range(len(states)), [text(name) for name, _ in states], fontsize="x-small"
    )
    ax.set(xlim=times[[0, -1]] / seconds, ylim=(len(states) - 0.5, -0.5), xticks=[])
    ax.spines[["top", "right", "bottom"]].set_visible(False)


def has_states(view: Profiles) -> bool:
    """Tell whether a recording has lasting annotations to draw."""
    return is_recording(view) and bool(_states(view))


def _states(view: Profiles) -> list[tuple[str, Array]]:
    """Return the commonest states, each with the start and the length of its spans."""
    times = view.labels.coords["time"]
    if (states := states_at(view.labels, times)) is None:
        return []
    names = states[states != UNANNOTATED].value_counts().index[:_MOST_COLOURS]
    edges, found = np.append(times, times[-1]), []
    for name in sorted(names, key=_depth):
        changes = np.diff((states == name).to_numpy(), prepend=False, append=False)
        ends = edges[np.flatnonzero(changes)].reshape(-1, 2)
        found.append((name, np.column_stack([ends[:, 0], np.diff(ends)])))
    return found


def _depth(name: str) -> tuple[int, str]:
    last = name.lower().replace("_", " ").rpartition(" ")[2]
    return _STAGES.index(last) if last in _STAGES else len(_STAGES), name


def _clock(times: Array) -> tuple[str, float]:
    return next((unit, s) for unit, s, least in _CLOCKS if np.ptp(times) >= least)


def _in_columns(x: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """Return the centre, the least, the mean and the greatest value of each column."""
    starts = np.arange(0, len(x), -(-len(x) // _COLUMNS))
    counts = np.add.reduceat(~np.isnan(values), starts, -1, int)
    means = np.add.reduceat(np.nan_to_num(values), starts, -1) / np.where(
        counts, counts, np.nan
    )
    centres = np.add.reduceat(x, starts) / np.diff(starts, append=len(x))
    return (
        centres,
        np.fmin.reduceat(values, starts, -1),
        means,
        np.fmax.reduceat(values, starts, -1),
    )


def draw_courses(ax: Any, view: Profiles, k: int) -> None:
    """Draw the mean of the trials' own time courses, in each condition."""
    assert view.courses is not None
    times, courses = view.labels.coords["time"], view.courses[:, k]
    conditions = np.array(view.labels.conditions() or [""] * len(courses), dtype=str)
    present = [
        name
        for name in dict.fromkeys([*view.labels.condition_order, *conditions])
        if name in conditions
    ]
    if not 1 < len(present) <= _MOST_COLOURS:
        ax.plot(times, observed_mean(courses, 0))
    else:
        lines = [
            ax.plot(times, observed_mean(courses[conditions == name], 0))[0]
            for name in present
        ]
        spec = ax.get_subplotspec()
        if spec is None or spec.is_first_row():
            legend(ax, lines, [text(name) for name in present], fontsize="x-small")
    ax.axhline(0, color="0.6", lw=0.6)
    if times[0] < 0 < times[-1]:
        ax.axvline(0, color="0.6", lw=0.6, ls="--")
    ax.margins(x=0)
    ax.set(xlabel="Time (s)", ylabel=ACTIVITY)


def plot_sources(
    sources: Any,
    chosen: list[int],
    titles: list[str],
    start: float,
    stop: float | None,
    show: bool,
) -> Figure:
    """Open MNE's browser on sources, which it may change."""
    names = [f"{k}: {titles[k]}" for k in chosen]
    if not isinstance(sources, mne.Evoked):
        names = [
            name if len(name) <= _BROWSER_LABEL else name.replace(", ", "\n")
            for name in names
        ]
    sources.pick(chosen).rename_channels(dict(zip(sources.ch_names, names)))
    if isinstance(sources, mne.Evoked):
        with canvas(1, 1, (7.0, 3.2), None, show) as (fig, grid):
            lines = grid[0, 0].plot(sources.times, sources.data.T)
            legend(
                grid[0, 0],
                lines,
                [text(name) for name in sources.ch_names],
                fontsize="small",
            )
            grid[0, 0].set(xlabel="Time (s)", ylabel=ACTIVITY)
        return fig

    def within_its_lane(values: Array) -> Array:
        return values / (np.abs(values).max() or 1.0)

    sources.apply_function(
        within_its_lane, picks="all", channel_wise=True, verbose="error"
    )
    options = {
        "picks": "all",
        "scalings": {"misc": 0.6},
        "show_scalebars": False,
        "show": show,
    }
    if isinstance(sources, mne.BaseEpochs):
        return sources.plot(events=True, **options)
    duration = _FIRST_VIEW if stop is None else stop - start
    return sources.plot(
        start=start, duration=duration, remove_dc=False, clipping=None, **options
    )


def plot_overlay(overlay: Overlay, axes: Any, show: bool) -> Figure:
    """Draw every channel, and their RMS, in both versions: a column per channel type."""
    data, other, name, mode, x, info, unit = overlay
    groups = type_groups(info) if info else {"": np.arange(len(data))}
    clock, seconds = _clock(x) if mode == "time" else ("Hz", 1.0)
    with canvas(2, len(groups), (6.0, 2.4), axes, show, sharex=True) as (fig, grid):
        for (top, bottom), (kind, index) in zip(grid.T, groups.items()):
            scale = 1.0 if unit else DEFAULTS["scalings"].get(kind, 1.0)
            lines = []
            for values, colour in ((data, "C3"), (other, "k")):
                at, _, means, _ = _in_columns(x / seconds, scale * values[index])
                top.plot(at, means.T, color=colour, lw=0.5)
                lines += bottom.plot(
                    at, np.sqrt(observed_mean(means**2, 0)), color=colour
                )
            label = unit or DEFAULTS["units"].get(kind, "a.u.")
            top.set(title=kind.upper(), ylabel=label)
            axis = "Time" if mode == "time" else "Frequency"
            bottom.set(xlabel=f"{axis} ({clock})", ylabel="RMS over channels")
            legend(bottom, lines, ["Data", name])
    return fig
