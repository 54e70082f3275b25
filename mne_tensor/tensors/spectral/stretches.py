"""A continuous recording in stretches, each under the annotation that covers it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.model import Array
from ..adapters.bad_samples import is_bad
from ..labeled import LabeledTensor, Labels, attach

if TYPE_CHECKING:
    from pandas import Series

#: The condition of the time outside the annotations, if those are all of one kind.
UNANNOTATED = "unannotated"
#: Briefer annotations, in seconds, mark events such as spindles, not states such as stages.
SHORTEST_STATE = 2.0


def states_at(labels: Labels, times: Array) -> Series | None:
    """Return the annotation at each time of a Raw's tensor; None if it has no lasting one.

    Where several overlap, the longest counts.
    """
    import pandas as pd

    notes, first_time = labels.origin.annotations, labels.origin.first_time
    if notes is None or first_time is None:
        return None
    spans = pd.DataFrame(
        {
            "start": notes.onset - first_time,
            "duration": notes.duration,
            "name": [str(text) for text in notes.description],
        }
    )
    spans = spans[[not is_bad(name) for name in spans["name"]]]
    # A kind is judged as a whole, so that one long spindle does not make a state.
    typical = spans.groupby("name")["duration"].transform("median") if len(spans) else 0
    spans = (
        spans[typical >= min(SHORTEST_STATE, np.ptp(times) / 4)]
        if len(spans)
        else spans
    )
    if not len(spans):
        return None
    alone = spans["name"].nunique() == 1
    states = np.full(len(times), UNANNOTATED if alone else None, object)
    for start, duration, name in spans.sort_values("duration").itertuples(index=False):
        states[slice(*np.searchsorted(times, [start, start + duration]))] = name
    return pd.Series(states, dtype=object, name="condition")


def in_windows(tensor: LabeledTensor, window: float) -> LabeledTensor:
    """Average (channel, freq, time) in windows of so many seconds: (epoch, channel, freq).

    The metadata have each window's centre as ``time``, and its state as ``condition``.
    """
    import pandas as pd

    labels, times = tensor.labels, tensor.coords["time"]
    assert labels.info is not None
    step = 1 / labels.info["sfreq"]
    count = int((times[-1] + 1.5 * step) // window)
    if not count or window < step:
        raise ValueError(
            f"window must be from {step:g} to {times[-1] + step:g} s, got {window:g}. "
            "Change it, or lower decim."
        )
    edges = np.searchsorted(times, np.arange(count + 1) * window - step / 4)
    starts, inside = edges[:-1], np.s_[..., : edges[-1]]
    means = np.add.reduceat(tensor.data[inside], starts, -1)
    means /= np.diff(edges).astype(means.dtype)
    mask = tensor.mask
    if mask is not None:
        mask = np.moveaxis(np.logical_and.reduceat(mask[inside], starts, -1), -1, 0)
    metadata = pd.DataFrame({"time": (np.arange(count) + 0.5) * window})
    if (states := states_at(labels, metadata["time"].to_numpy())) is not None:
        metadata["condition"] = states
    coords = {"epoch": np.arange(count)} | {
        m: labels.coords[m] for m in labels.modes[:2]
    }
    labels = replace(
        labels,
        modes=tuple(coords),
        coords=coords,
        metadata=metadata,
        origin=replace(labels.origin, window=window, annotations=None),
    )
    return attach(np.ascontiguousarray(np.moveaxis(means, -1, 0)), labels, mask)
