"""The plot of a test: every unit's value in each cell of each term."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..aliases import AxesLike
from ..core.model import Array
from ..figures import canvas, legend, panel_grid, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A panel's width and height in inches, and how many of one term share a row.
_PANEL, _PER_ROW = (3.3, 2.5), 4
# Half the width of a cloud of points and of its mean's bar, in steps between cells.
_JITTER, _BAR = 0.14, 0.3
# With more units than this, their points and lines fade, so that the dense part shows.
_CROWD = 30
# More cells than this get slanted labels.
_UPRIGHT = 4


class UnitValues(NamedTuple):
    """The ``values`` (units, cells, components) of one term, and the axis's ``label``.

    ``cells`` are the levels within a unit, and ``groups`` the units of each level between
    them; either has one empty name if there are none. ``covariate`` is the name and the
    values of a number that differs between units.
    """

    values: Array
    cells: list[str]
    groups: dict[str, Array]
    covariate: tuple[str, Array] | None
    label: str


class Panel(NamedTuple):
    """One ``column`` of a term's values, and its title."""

    shown: UnitValues
    column: int
    title: str


def plot_effects(
    panels: Sequence[Sequence[Panel | None]], axes: AxesLike, show: bool
) -> Figure:
    """Draw a row for each component and a column for each term; one term wraps."""
    flat = [panel for row in panels for panel in row]
    layout = (
        panel_grid(len(flat), _PER_ROW, _PANEL, axes, show)
        if len(panels[0]) == 1
        else canvas(len(panels), len(panels[0]), _PANEL, axes, show)
    )
    with layout as (fig, grid):
        for ax, panel in zip(np.ravel(grid), flat):
            if panel is None:
                ax.set_axis_off()
                continue
            values = panel.shown.values[..., panel.column]
            fade = min(1.0, (_CROWD / len(values)) ** 0.5)
            draw = _draw_slopes if panel.shown.covariate else _draw_cells
            draw(ax, panel.shown, values, fade)
            ax.set_title(text(panel.title), fontsize="medium")
            ax.set_ylabel(text(panel.shown.label))
            ax.spines[["top", "right"]].set_visible(False)
    return fig


def _draw_cells(ax: Axes, shown: UnitValues, values: Array, fade: float) -> None:
    """Draw a point per unit and cell, joined within units, and a bar at each mean."""
    count, ticks, names = len(shown.cells), [], []
    for number, (group, units) in enumerate(shown.groups.items()):
        places, colour = number * (count + 0.5) + np.arange(count), f"C{number % 10}"
        x = places + np.linspace(-_JITTER, _JITTER, len(units))[:, None]
        if count > 1:
            ax.plot(x.T, values[units].T, color=colour, lw=0.6, alpha=0.3 * fade)
        ax.scatter(x, values[units], s=12, color=colour, lw=0, alpha=0.8 * fade)
        ax.hlines(
            values[units].mean(axis=0), places - _BAR, places + _BAR, "k", zorder=3
        )
        ticks += list(places)
        names += [text(f"{cell}\n{group}".strip()) for cell in shown.cells]
    if len(names) == 1:
        ax.axhline(0, color="0.5", lw=0.8, ls="--")
    if len(names) > _UPRIGHT:
        names = [name.replace("\n", ", ") for name in names]
        ax.set_xticks(ticks, names, rotation=40, ha="right", fontsize="small")
    else:
        ax.set_xticks(ticks, names, fontsize="small")
    ax.set_xlim(ticks[0] - 0.6, ticks[-1] + 0.6)


def _draw_slopes(ax: Axes, shown: UnitValues, values: Array, fade: float) -> None:
    """Draw each unit against the covariate, with a line for each cell and group."""
    assert shown.covariate
    (name, x), lines, names = shown.covariate, [], list[str]()
    for group, units in shown.groups.items():
        for cell, own in zip(shown.cells, values[units].T):
            colour, ends = f"C{len(names) % 10}", np.sort(x[units])[[0, -1]]
            ax.scatter(x[units], own, s=12, color=colour, lw=0, alpha=0.8 * fade)
            fitted = np.polynomial.Polynomial.fit(x[units], own, 1)
            lines += ax.plot(ends, fitted(ends), color=colour)
            names.append(text(f"{cell}\n{group}".strip().replace("\n", ", ")))
    ax.set_xlabel(text(name))
    if len(names) > 1:
        legend(
            ax, lines, names, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
        )
