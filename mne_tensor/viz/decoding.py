"""How well a decoder does: accuracy over time, and decoded against true states."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import AxesLike
from ..core.model import Array
from ..figures import canvas, legend, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_accuracy(
    accuracy: ArrayLike | Mapping[str, ArrayLike],
    times: ArrayLike | None = None,
    *,
    chance: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> "Figure":
    """Draw accuracy against the time in the trial.

    Parameters
    ----------
    accuracy : array, shape (n_times,) or (n_folds, n_times) | dict
        From 0 to 1, as from ``TrialDecoder.score_over_time``. Several rows are drawn as
        their mean and range. A dict from name to such arrays gives a curve for each.
    times : array, shape (n_times,) | None
        In seconds; by default the indices are shown.
    chance : float | None
        Marked by a dashed line; 0.5 for two classes of equal size.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> folds = [[0.5, 0.6, 0.9], [0.4, 0.7, 0.8]]
    >>> fig = plot_accuracy(folds, times=[0.0, 1.0, 2.0], chance=0.5, show=False)
    """
    curves = accuracy if isinstance(accuracy, Mapping) else {"": accuracy}
    with canvas(1, 1, (6.0, 3.0), axes, show) as (fig, grid):
        ax, handles = grid[0, 0], []
        for name, values in curves.items():
            rows = np.atleast_2d(np.asarray(values, dtype=float))
            if rows.ndim != 2 or not np.all((rows >= 0) & (rows <= 1)):
                raise ValueError(
                    "accuracy must be (times,) or (folds, times), from 0 to 1, got the "
                    f"shape {rows.shape} with values from {rows.min():g} to {rows.max():g}."
                )
            x, rows = _time_axis(ax, times, rows.shape[1]), 100 * rows
            (line,) = ax.plot(x, rows.mean(axis=0), marker="o" if len(x) == 1 else None)
            label = text(name)
            if len(rows) > 1:
                band = rows.min(axis=0), rows.max(axis=0)
                ax.fill_between(x, *band, color=line.get_color(), alpha=0.2, lw=0)
                extent = f"mean and range of {len(rows)}"
                label = f"{label} ({extent})" if label else extent.capitalize()
            handles += [(line, label)] if label else []
        if chance is not None:
            handles.append((ax.axhline(100 * chance, color="0.4", ls="--"), "Chance"))
        ax.set(ylabel="Accuracy (%)", ylim=(0, 102))
        ax.margins(x=0)
        if handles:
            legend(ax, *zip(*handles), loc="lower right")
    return fig


def plot_states(
    decoded: ArrayLike,
    true: ArrayLike | None = None,
    times: ArrayLike | None = None,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> "Figure":
    """Draw the decoded state of each sample over the true one.

    Parameters
    ----------
    decoded : array-like, shape (n_samples,)
        Labels, as from ``ContinuousDecoder.predict``.
    true : array-like, shape (n_samples,) | None
        The true labels. With them, errors get their own colour, and the title gives the
        accuracy.
    times : array, shape (n_samples,) | None
        In seconds; by default the indices are shown. Gaps stay blank.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool
        Show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> true = ["rest", "rest", "move", "move"]
    >>> fig = plot_states(["rest", "rest", "rest", "move"], true, show=False)
    """
    decoded = np.asarray(decoded)
    truth = decoded if true is None else np.asarray(true)
    if decoded.ndim != 1 or not decoded.size or truth.shape != decoded.shape:
        raise ValueError(
            "decoded and true must each hold one label per sample, got the shapes "
            f"{decoded.shape} and {truth.shape}."
        )
    names, codes = np.unique(np.concatenate([decoded, truth]), return_inverse=True)
    guess, actual = codes.reshape(2, -1)
    right = guess == actual
    layers = [(guess, right, 0.3, "#0072B2", "Decoded")]
    with canvas(1, 1, (8.0, 1.4 + 0.35 * len(names)), axes, show) as (fig, grid):
        ax = grid[0, 0]
        x = _time_axis(ax, times, len(decoded))
        if true is not None:
            layers = [
                (actual, np.ones_like(right), 0.8, "0.82", "True"),
                (guess, right, 0.3, "#0072B2", "Decoded, correct"),
                (guess, ~right, 0.3, "#D55E00", "Decoded, wrong"),
            ]
            ax.set_title(f"Accuracy {right.mean():.1%}", loc="left")
        for states, shown, height, colour, label in layers:
            for row in range(len(names)):
                ax.broken_barh(
                    _stretches(x, shown & (states == row)),
                    (row - height / 2, height),
                    facecolor=colour,
                    label=None if row else label,
                )
        ax.set_yticks(range(len(names)), [text(name) for name in names])
        ax.set(ylabel="State", ylim=(len(names) - 0.4, -0.6))
        ax.margins(x=0)
        ax.legend(
            frameon=False,
            ncols=3,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
        )
    return fig


def _time_axis(ax: Any, times: Any, count: int) -> Array:
    ax.set_xlabel("Sample" if times is None else "Time (s)")
    values = np.arange(count) if times is None else np.asarray(times, dtype=float)
    if values.shape != (count,) or np.any(np.diff(values) <= 0):
        raise ValueError(
            f"times must be {count} rising values, one per point, got the shape "
            f"{values.shape}."
        )
    return values


def _stretches(times: Array, on: Array) -> list[tuple[float, float]]:
    """Return the start and length of each unbroken stretch where ``on`` holds."""
    step = np.median(np.diff(times)) if len(times) > 1 else 1.0
    linked = on[1:] & on[:-1] & (np.diff(times) < 1.5 * step)
    starts = times[on & ~np.r_[False, linked]]
    return list(zip(starts, times[on & ~np.r_[linked, False]] + step - starts))
