"""What every plot does first and last: get its axes, then show or close."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def text(label: Any) -> str:
    """Keep a user's name from being read as mathematics."""
    return str(label).replace("$", r"\$")


def legend(ax: Any, handles: Any, names: Any, **options: Any) -> None:
    """Add a legend of users' names; Matplotlib 3.9 drops those that start with "_"."""
    box = ax.legend(handles, [""] * len(handles), frameon=False, **options)
    for entry, name in zip(box.get_texts(), names):
        entry.set_text(name)


@contextmanager
def canvas(
    n_rows: int,
    n_columns: int,
    size: tuple[float, float],
    axes: Any,
    show: bool,
    **options: Any,
) -> Iterator[tuple[Any, Any]]:
    """Yield a figure and its (rows, columns) axes; ``size`` is in inches.

    The caller's ``axes`` are used if given. A figure made here is closed on an error.
    """
    import matplotlib.pyplot as plt

    if axes is None:
        width, height = size
        fig, grid = plt.subplots(
            n_rows,
            n_columns,
            figsize=(width * n_columns, height * n_rows + 0.4),
            squeeze=False,
            layout="constrained",
            **options,
        )
    else:
        grid = np.array(axes, dtype=object).ravel()
        if grid.size != n_rows * n_columns or not isinstance(grid[0], plt.Axes):
            raise ValueError(
                f"axes must be {n_rows * n_columns} Matplotlib axes ({n_rows} by "
                f"{n_columns}), got {grid.size} of type {type(grid[0]).__name__}."
            )
        fig, grid = grid[0].get_figure().figure, grid.reshape(n_rows, n_columns)
    try:
        yield fig, grid
    except BaseException:
        if axes is None:
            plt.close(fig)
        raise
    # A canvas without a window has nothing to show, and would warn.
    windowed = fig.canvas.required_interactive_framework is not None
    if show and (windowed or plt.get_backend().startswith(("module:", "inline"))):
        plt.show()


@contextmanager
def panel_grid(
    count: int, per_row: int, size: tuple[float, float], axes: Any, show: bool
) -> Iterator[tuple[Any, Any]]:
    """Yield a figure and ``count`` axes, which wrap into rows."""
    per_row = min(per_row, count) if axes is None else count
    with canvas(-(-count // per_row), per_row, size, axes, show) as (fig, grid):
        for spare in grid.flat[count:]:
            spare.remove()
        yield fig, grid.flat[:count]
