"""Describe each component by where and when, or at which frequency, it is largest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.model import TINY, Array
from .fitted import Fitted
from .record import REPLICATES, TWINS

if TYPE_CHECKING:
    from pandas import DataFrame

# Below this many Hz, a frequency is written with a decimal.
_WHOLE_HERTZ = 5
# A peak later than this, in s, is written in seconds.
_MILLISECONDS = 2


def peaks_of(dec: Fitted) -> dict[str, list]:
    """Return, by mode, each component's largest entry: in place, and frequency or else time."""
    labels, peaks = dec.labels, {}
    course = "freq" if "freq" in labels.modes else "time"
    for mode in ("channel", "source", "label", "edge", course):
        if mode in labels.modes:
            rows = dec.factors[mode].T
            if mode == "channel":
                rows = dec.record.units.maps_to_compare(rows, labels.info)
            peaks[mode] = [labels.coords[mode][i] for i in np.abs(rows).argmax(axis=1)]
    return peaks


def titles_of(dec: Fitted) -> list[str]:
    """Return a few words for each component, such as "C3, 11 Hz"."""
    peaks = peaks_of(dec)
    return [
        ", ".join(_written(mode, own[k]) for mode, own in peaks.items())
        or f"Component {k}"
        for k in range(len(dec.weights))
    ]


def _written(mode: str, value: str | float) -> str:
    if mode not in ("freq", "time") or not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if mode == "freq":
        return f"{value:.{int(value < _WHOLE_HERTZ)}f} Hz"
    return f"{1e3 * value:.0f} ms" if abs(value) < _MILLISECONDS else f"{value:.1f} s"


def shares_of(dec: Fitted) -> Array:
    """Return shares of the variance that add up to no more than the model explains."""
    own = dec.record.component_variance
    return own * min(max(dec.record.explained_variance, 0) / (own.sum() or 1.0), 1.0)


def reliability_of(dec: Fitted) -> Array | None:
    """Return the agreement between halves, if it was measured."""
    return dec.record.recipe.reliability if dec.record.recipe else None


def twins_of(dec: Fitted) -> list[int | None]:
    """Return for each component another with nearly its map and profile, or None."""
    course = "freq" if "freq" in dec.labels.modes else "time"
    maps = dec.record.units.maps_to_compare(dec.factors["channel"].T, dec.labels.info)
    maps = maps / (np.linalg.norm(maps, axis=1, keepdims=True) + TINY)
    alike = np.abs(maps @ maps.T * (dec.factors[course].T @ dec.factors[course]))
    np.fill_diagonal(alike, 0)
    return [int(row.argmax()) if row.max() > TWINS else None for row in alike]


def _polarities(dec: Fitted, channels: list[str]) -> list[str]:
    """Return the sign of each wave at its peak channel, for a positive loading."""
    names = list(dec.labels.coords["channel"])
    return [
        "negative" if dec.factors["channel"][names.index(name), k] < 0 else "positive"
        for k, name in enumerate(channels)
    ]


def component_table(dec: Fitted) -> DataFrame:
    """Return the table of `Decomposition.describe`."""
    import pandas as pd

    columns = {"component": range(len(dec.weights)), "title": titles_of(dec)}
    table = pd.DataFrame(columns | peaks_of(dec) | {"variance": shares_of(dec)})
    if dec.record.recipe and "time" in table:
        table["polarity"] = _polarities(dec, list(table["channel"]))
    if (scores := reliability_of(dec)) is not None:
        table = table.assign(reliability=scores, replicates=scores >= REPLICATES)
    if dec.record.recipe and any(twin is not None for twin in twins_of(dec)):
        table["twin"] = pd.array(twins_of(dec), dtype="Int64")
    return table
