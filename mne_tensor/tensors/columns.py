"""What is known of each trial or observation, as the columns of a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..messages import listing, with_suggestions
from .labeled import Labels

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def trial_table(labels: Labels) -> DataFrame:
    """Return the metadata, and the events' names unless they have a ``condition``."""
    import pandas as pd

    table = pd.DataFrame(index=range(len(labels.coords["epoch"])))
    if labels.metadata is not None:
        table = labels.metadata.reset_index(drop=True)
    if "condition" not in table and labels.events is not None:
        table = table.assign(condition=labels.conditions())
    return table


def column_of(table: DataFrame, name: str, argument: str = "by") -> Series:
    """Return the column that an argument names, as `sortable` gives it."""
    if name not in table:
        known = [str(column) for column in table]
        raise ValueError(
            f"{argument} names {with_suggestions([str(name)], known)}, which is no column. "
            f"There are: {listing(known, 20) or 'none'}. Before the fit, add a fact about "
            "subjects with subjects= or study.facts, and one about trials to epochs.metadata."
        )
    return sortable(table[name])


def is_continuous(column: Series) -> bool:
    """Tell numbers with more than two values from categories."""
    return column.dtype.kind in "fiu" and column.nunique() > 2


def sortable(column: Any) -> Any:
    """Return a table's column as numbers, dates, categories or text, or say why not."""
    if column.ndim > 1:
        raise ValueError(
            f"Several metadata columns are named {column.columns[0]!r}. Rename them."
        )
    column = column.reset_index(drop=True)
    kind = getattr(column.dtype, "kind", "O")
    if kind == "m":
        column = column.dt.total_seconds()
    elif column.dtype == object or kind == "c":
        column = column.infer_objects()
    if column.dtype == object or kind == "c":
        column = column.map(str, na_action="ignore").astype(object)
    elif column.dtype.kind in "fiu":
        column = column.astype(float) if column.hasnans else column
        column = column.where(np.isfinite(column.astype(float)))
    if column.isna().all():
        raise ValueError(
            f"The column {column.name!r} has no usable value: all are missing or "
            "infinite. Choose another."
        )
    return column
