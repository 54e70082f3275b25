"""Metadata tables, column by column, so that types and missing values survive."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


def take_apart(value: Any) -> tuple[str, Any] | None:
    """Return a tag and plain content for a pandas value, or None for anything else."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        columns = [_column(value.iloc[:, i]) for i in range(value.shape[1])]
        return "table", [value.index, value.columns, columns]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.Index):
        levels = [_column(value.get_level_values(i)) for i in range(value.nlevels)]
        return "index", [levels, list(value.names)]
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    if isinstance(value, pd.Timestamp):
        return "timestamp", value.isoformat()
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.value
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    return None


def _column(values: Any) -> dict[str, Any]:
    dtype = values.dtype
    if str(dtype) == "category":
        codes = np.asarray(values.array.codes)
        return {
            "codes": codes,
            "categories": dtype.categories,
            "ordered": dtype.ordered,
        }
    plain = isinstance(dtype, np.dtype) and dtype.kind in "fiubc"
    return {"dtype": str(dtype), "values": values.to_numpy() if plain else list(values)}


def _series(column: dict[str, Any]) -> Any:
    import pandas as pd

    if "codes" in column:
        return pd.Series(pd.Categorical.from_codes(**column))
    # Before pandas 3, "str" would turn a missing value into the text "nan".
    old_text = column["dtype"] == "str" and pd.Series([""]).dtype == object
    return pd.Series(column["values"], dtype=object if old_text else column["dtype"])


def _build(tag: str, content: Any) -> Any:
    import pandas as pd

    if tag == "table":
        index, names, columns = content
        parts = dict(enumerate(map(_series, columns)))
        table = pd.DataFrame(parts, index=range(len(index)))
        return table.set_axis(index).set_axis(names, axis=1)
    if tag == "index":
        levels, names = [_series(level) for level in content[0]], content[1]
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return pd.Index(levels[0], name=names[0], dtype=levels[0].dtype)
    if tag == "range":
        return pd.RangeIndex(*content[:3], name=content[3])
    if tag == "missing":
        return pd.NA if content == "NA" else pd.NaT
    if tag == "interval":
        return pd.Interval(*content)
    return pd.Timestamp(content) if tag == "timestamp" else pd.Timedelta(content)


BUILDERS: dict[str, Callable[[Any], Any]] = {
    tag: partial(_build, tag)
    for tag in (
        "table",
        "index",
        "range",
        "missing",
        "interval",
        "timestamp",
        "timedelta",
    )
}
