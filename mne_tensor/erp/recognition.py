"""Tell which trials a model was fitted to, even if they were processed since.

A fitted trial has to be measured by a fit that left it out, and among the neighbours that
it had. The model keeps no data, only a few values of each trial: its probes.
"""

import numpy as np

from ..core.model import Array
from ..tensors.labeled import Labels
from .gaps import Usable

# Files hold this many, at the places that a seed of 0 gives.
_PROBES = 24
# Values are the same if they differ by less than this share, as after a FIF file.
_SAME = 1e-4
# A trial with other events is a fitted one if their probes correlate this well, and if it
# is so many times nearer to that trial than to any other.
_CLOSE, _MARGIN = 0.9, 4
# Trials with the fitted events are those trials if their probes correlate this well on
# average, and by this many standard errors. The first is low, since a new reference and a
# narrow filter together leave little of the values.
_RELATED, _STANDARD_ERRORS = 0.1, 4
# Trials that are compared with all fitted ones at once.
_BATCH = 512


def probes_of(data: Array, usable: Usable) -> Array:
    """Return a few values of each trial, by which it is known again; NaN if masked."""
    rng = np.random.default_rng(0)
    channels, times = (rng.integers(size, size=_PROBES) for size in data.shape[1:])
    good = usable.channels[:, channels] & usable.times[:, times]
    return np.where(good, data[:, channels, times], np.nan)


def by_events(fitted: Array, events: Array) -> Array:
    """Return the row of the ``fitted`` events that has each event's sample, or -1."""
    rows = {sample: row for row, sample in enumerate(fitted[:, 0].tolist())}
    return np.array([rows.get(sample, -1) for sample in events[:, 0].tolist()])


def by_labels(fitted: Labels, labels: Labels) -> Array:
    """Return each trial's place among the fitted, or -1, for a model without probes."""
    assert fitted.events is not None and labels.events is not None
    found = by_events(fitted.events, labels.events)
    same = fitted.events[found, 2] == labels.events[:, 2]
    return np.where(same & same[found >= 0].all(), found, -1)


def by_probes(
    fitted: Array, fitted_events: Array, probes: Array, events: Array
) -> Array:
    """Return each trial's row in the ``fitted`` probes, or -1 if it is a new trial."""
    candidates = by_events(fitted_events, events)
    found = np.where(_unchanged(fitted[candidates], probes), candidates, -1)
    for trial in np.flatnonzero(found < 0):
        if (same := _unchanged(fitted, probes[trial])).any():
            found[trial] = same.argmax()

    # What all trials share says nothing of which one this is.
    centre = _mean(fitted)
    spread = np.sqrt(_mean((fitted - centre) ** 2))
    spread[spread == 0] = np.inf
    index = np.flatnonzero((found < 0) & (candidates >= 0))
    if len(index):
        codes, rows = fitted_events[:, 2], candidates[index]
        means = {code: _mean(fitted[codes == code]) for code in set(codes[rows])}
        shared = np.array([means[code] for code in codes[rows]])
        pair = (_unit((x - shared) / spread) for x in (fitted[rows], probes[index]))
        chance = _STANDARD_ERRORS / np.sqrt(_PROBES * len(index))
        if np.vecdot(*pair).mean() > max(_RELATED, chance):
            found[index] = rows
    known, index = _unit((fitted - centre) / spread), np.flatnonzero(found < 0)
    for part in np.split(index, range(_BATCH, len(index), _BATCH)):
        distances = 1 - _unit((probes[part] - centre) / spread) @ known.T
        best, second = np.partition(distances, 1, axis=1)[:, :2].T
        alone = (best < 1 - _CLOSE) & (_MARGIN * best < second)
        found[part[alone]] = distances.argmin(axis=1)[alone]
    return found


def _unchanged(fitted: Array, probes: Array) -> Array:
    """Tell the rows in which most of the probes that both have are the same."""
    sizes = np.abs(fitted) + np.abs(probes)
    agree = np.count_nonzero(np.abs(fitted - probes) < _SAME * sizes, axis=1)
    return agree > np.count_nonzero(sizes > 0, axis=1) / 2


def _mean(rows: Array) -> Array:
    return np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)


def _unit(rows: Array) -> Array:
    rows = np.nan_to_num(rows)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.spacing(0))
