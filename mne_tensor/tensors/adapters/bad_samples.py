"""Which samples are bad: the one rule, for Raw and Epochs."""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np

from ...core.model import Array
from ..labeled import Labels

_JOINS = ("bad boundary", "edge boundary", "boundary")
# Times within this share of a sample are the same instant.
_ROUNDING = 0.02


def is_join(description: str) -> bool:
    """Tell whether an annotation marks where two stretches of signal were joined."""
    return description.lower() in _JOINS


def is_bad(description: str) -> bool:
    """Tell whether an annotation marks signal that must not be used."""
    return description.lower().startswith("bad") or is_join(description)


def good_samples(
    annotations: mne.Annotations,
    names: Sequence[str],
    origins: Array,
    times: Array,
    step: float,
    joins: bool = True,
) -> Array | None:
    """Return (stretches, channels or 1, times), false where bad; None if nothing is.

    Stretch i has its samples at ``origins[i] + times`` on the annotations' clock, and
    was recorded with samples ``step`` seconds apart. A span takes the sample nearest to
    its onset at that rate, and all before its end. One that takes none, being short or
    between decimated samples, takes the nearest. A join lies between two samples, so
    it spares a stretch that starts there; with ``joins=False`` it is left to the caller.
    """
    position = {name: index for index, name in enumerate(names)}
    good = np.ones((len(origins), 1, len(times)), dtype=bool)
    slack = _ROUNDING * step
    for onset, duration, description, marked in zip(
        annotations.onset,
        annotations.duration,
        annotations.description,
        annotations.ch_names,
    ):
        rows: list[int] | slice = [position[n] for n in marked if n in position]
        if not is_bad(description) or (marked and not rows):
            continue
        # The duration of EEGLAB's boundary is that of the data which were cut out.
        duration *= description.lower().startswith("bad")
        starts = onset - origins
        hit = starts < times[-1] + step / 2
        if is_join(description) and not duration:
            hit &= joins & (starts > times[0] + slack) & (starts < times[-1] + slack)
        else:
            hit &= np.maximum(starts + duration - slack, starts + step / 2) > times[0]
        if not marked:
            rows = slice(None)
        elif hit.any() and good.shape[1] == 1:
            good = np.repeat(good, len(names), axis=1)
        for stretch in np.flatnonzero(hit):
            start = starts[stretch]
            edges = start - step / 2, start + duration - slack
            first, stop = np.searchsorted(times, edges)
            if stop <= first:
                first = _nearest(times, start + duration / 2)
            good[stretch, rows, first : max(stop, first + 1)] = False
    return None if good.all() else good


def good_in_epochs(labels: Labels) -> Array | None:
    """Return `good_samples` (epochs, channels or 1, times) for the labels of Epochs."""
    if (annotations := labels.origin.annotations) is None:
        return None
    assert labels.events is not None and labels.info is not None
    rate = labels.origin.raw_sfreq or labels.info["sfreq"]
    return good_samples(
        annotations,
        labels.coords["channel"],
        labels.events[:, 0] / rate,
        labels.coords["time"],
        1 / max(rate, labels.info["sfreq"]),
    )


def good_in_raw(
    raw: mne.io.BaseRaw, names: Sequence[str], joins: bool = True
) -> Array | None:
    """Return `good_samples` (channels or 1, times) for some channels of a Raw."""
    origin, step = np.array([raw.first_time]), 1 / raw.info["sfreq"]
    good = good_samples(raw.annotations, names, origin, raw.times, step, joins)
    return None if good is None else good[0]


def joins_in_raw(raw: mne.io.BaseRaw) -> Array:
    """Return the first sample after each join, in order."""
    notes = raw.annotations
    onsets = notes.onset[[is_join(str(text)) for text in notes.description]]
    samples = (onsets - raw.first_time) * raw.info["sfreq"]
    return np.unique(np.floor(samples + 0.5 + _ROUNDING).astype(int))


def whole_windows(
    raw: mne.io.BaseRaw, names: Sequence[str], starts: Array, length: int
) -> Array:
    """Tell which windows of a Raw have no bad sample in these channels, and no join."""
    joins = joins_in_raw(raw)
    lasts = starts + length - 1
    whole = np.searchsorted(joins, starts, "right") == np.searchsorted(
        joins, lasts, "right"
    )
    if (good := good_in_raw(raw, names, joins=False)) is not None:
        bad = np.flatnonzero(~good.all(axis=0))
        whole &= np.searchsorted(bad, starts) == np.searchsorted(bad, lasts, "right")
    return whole


def _nearest(times: Array, time: float) -> int:
    after = min(int(np.searchsorted(times, time)), len(times) - 1)
    before = max(after - 1, 0)
    # A tie goes to the later sample, as a join lies just before its own.
    closer = time - times[before] < (1 - _ROUNDING) * (times[after] - time)
    return before if closer else after
