"""One recording's states, such as sleep stages, as independent blocks that can be tested."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.model import Array
from ..tensors.spectral.stretches import SHORTEST_STATE, states_at
from .fitted import Fitted, observed
from .naming import reliability_of, titles_of

if TYPE_CHECKING:
    from pandas import DataFrame

# Neighbouring blocks may correlate this much once; their length is then doubled, since a
# small correlation over many blocks still shrinks the standard error.
_INDEPENDENT = 0.1
# With fewer pairs of neighbours the correlation is unknown, so whole spans are the blocks.
_FEWEST_PAIRS = 8


def has_states(dec: Fitted) -> bool:
    """Tell a fit of one continuous recording."""
    return (
        dec.labels.origin.first_time is not None
        and dec.labels.modes[-1] == "time"
        and dec.labels.modes[0] == "channel"
    )


def block_table(dec: Fitted) -> DataFrame:
    """Return each component's mean in blocks that are long beside its autocorrelation.

    A block lies within one annotation, whose description is its ``condition``.
    """
    import pandas as pd

    times, loadings = dec.labels.coords["time"], observed(dec, "time")
    if (states := states_at(dec.labels, times)) is None:
        raise ValueError(
            "One recording is tested by its annotations, and this has none that last "
            f"{SHORTEST_STATE:g} s. Annotate its stages or tasks before the fit."
        )
    names = [f"component_{k}" for k in range(loadings.shape[1])]
    table = pd.DataFrame(loadings, columns=names).assign(condition=states, time=times)
    table["span"] = (states != states.shift()).cumsum()
    table = table.dropna()
    length = SHORTEST_STATE
    while length < np.ptp(times) and not _independent(_blocks(table, length), names):
        length *= 2
    blocks = _blocks(table, 2 * length)[["time", "condition", *names]]
    blocks.attrs = {
        "unit": "blocks",
        "no_zero": "one recording has no level to compare with",
    }
    if dec.record.recipe:
        blocks.attrs["titles"] = titles_of(dec)
    if (reliability := reliability_of(dec)) is not None:
        blocks.attrs["reliability"] = reliability.tolist()
    return blocks


def _blocks(table: DataFrame, length: float) -> DataFrame:
    """Cut each span into equal parts of at least that many seconds, and average them."""
    times = table.groupby("span")["time"]
    start, extent = (
        times.transform("min"),
        times.transform("max") - times.transform("min"),
    )
    parts = np.maximum(extent // length, 1)
    place = np.minimum(
        parts * (table["time"] - start) // extent.where(extent > 0, 1), parts - 1
    )
    groups = table.groupby(["span", place.rename("place"), "condition"])
    return groups.mean().reset_index()


def _independent(blocks: DataFrame, names: list[str]) -> bool:
    """Tell whether what the conditions leave of each block is unrelated to the next."""
    left: Array = (
        blocks[names] - blocks.groupby("condition")[names].transform("mean")
    ).to_numpy()
    if len(left) <= _FEWEST_PAIRS:
        return False
    together = np.vecdot(left[1:].T, left[:-1].T)
    return bool(np.all(together <= _INDEPENDENT * np.vecdot(left.T, left.T)))
