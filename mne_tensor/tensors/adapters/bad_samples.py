"""Which samples are missing: the one rule, for Raw and Epochs and for every model.

They are those under a BAD annotation, at a join between recordings, or in a dropout.
"""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
from mne.utils import logger

from ...core.model import Array
from ...messages import listing
from ..labeled import Labels
from .dropouts import dropouts_in_raw, dropouts_in_spectra, dropouts_in_trials

_JOINS = ("bad boundary", "edge boundary", "boundary")
# Times within this share of a sample are the same instant.
_ROUNDING = 0.02


def is_join(description: str) -> bool:
    """Tell whether an annotation marks where two stretches of signal were joined."""
    name = description.lower()
    # BrainVision marks a pause of the recording so.
    return name in _JOINS or name.startswith("new segment")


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
    per_channel: bool = True,
) -> Array | None:
    """Return (stretches, channels or 1, times), false where bad; None if nothing is.

    Stretch i has its samples at ``origins[i] + times`` on the annotations' clock, and
    was recorded with samples ``step`` seconds apart. A span takes the sample nearest to
    its onset at that rate, and all before its end. One that takes none, being short or
    between decimated samples, takes the nearest. A join lies between two samples, so
    it spares a stretch that starts there; with ``joins=False`` it is left to the caller.
    Without ``per_channel``, a mark on one of these channels counts for all.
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
        if not marked or not per_channel:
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


def good_in_epochs(labels: Labels, data: Array) -> Array | None:
    """Return what counts in trials of signals or of spectra; None if all of it does.

    The result broadcasts to the data, and has one channel if all are alike.
    """
    assert labels.info is not None
    dropped = None
    if labels.kind == "Epochs":
        dropped = dropouts_in_trials(data, labels.info)
    elif "epoch" in labels.modes and data[..., :1].min() >= 0:
        dropped = dropouts_in_spectra(data)
    good = _unmarked_in_epochs(labels)
    if dropped is None:
        return good
    count = dropped.reshape(len(dropped), -1).any(axis=1).sum()
    logger.info(f"Flat or saturated stretches in {count} epochs count as missing.")
    return ~dropped if good is None else good & ~dropped


def _unmarked_in_epochs(labels: Labels) -> Array | None:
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
    raw: mne.io.BaseRaw,
    names: Sequence[str],
    joins: bool = True,
    per_channel: bool = True,
) -> Array | None:
    """Return what counts in some channels of a Raw; None if all of it does.

    The shape is (1, times), or (channels, times) if the channels differ and
    ``per_channel`` is true. It reads the whole Raw, so keep the result.
    """
    origin, step = np.array([raw.first_time]), 1 / raw.info["sfreq"]
    marks = good_samples(
        raw.annotations, names, origin, raw.times, step, joins, per_channel
    )
    good = None if marks is None else marks[0]
    dropouts = dropouts_in_raw(raw, names)
    if not (hit := [names[row] for row, spans in dropouts.items() if len(spans)]):
        return good
    logger.info(f"Flat or saturated stretches count as missing, in {listing(hit)}.")
    first = next(iter(dropouts.values()))
    alike = not per_channel or all(np.array_equal(first, x) for x in dropouts.values())
    if good is None:
        good = np.ones((1, raw.n_times), bool)
    if not alike and len(good) == 1:
        good = np.repeat(good, len(names), axis=0)
    for row, spans in dropouts.items():
        for start, stop in spans:
            good[slice(None) if alike else row, start:stop] = False
    return good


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
    if (good := good_in_raw(raw, names, joins=False, per_channel=False)) is not None:
        bad = np.flatnonzero(~good[0])
        whole &= np.searchsorted(bad, starts) == np.searchsorted(bad, lasts, "right")
    return whole


def _nearest(times: Array, time: float) -> int:
    after = min(int(np.searchsorted(times, time)), len(times) - 1)
    before = max(after - 1, 0)
    # A tie goes to the later sample, as a join lies just before its own.
    closer = time - times[before] < (1 - _ROUNDING) * (times[after] - time)
    return before if closer else after
