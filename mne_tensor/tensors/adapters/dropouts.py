"""Find dropouts: stretches in which an amplifier recorded nothing, or was saturated.

A live channel never holds one value for long. Four things do, and are not dropouts: a
channel that is flat throughout (a reference), a coarsely quantised signal, padding that
all trials share, and a simulation without noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from ...core.model import Array

# A change below this share of a channel's mean change is the rounding of a filter.
_ROUNDING = 1e-8
# Seconds. Shorter plateaus are also made by repeating samples to raise the rate.
_SHORTEST = 0.1
# A plateau is a dropout if independent steps would make it this rarely. It is so strict
# because steps are not independent: quiet spells and the crests of waves last.
_CHANCE = 1e-24
# A channel with fewer levels than this is a switch, or an unused input.
_FEWEST_LEVELS = 16
# A channel's resolution is judged on this many trials, or excerpts of so many samples.
_EXCERPTS, _EXCERPT_LENGTH = 32, 256
# Data of at most this rank are simulated. Maxwell filtering leaves about 70.
_SIMULATED_RANK = 16
# Relative singular values below this are the rounding of single precision.
_NULL = 1e-6
# Fewer trials than this can share a dropout by accident.
_FEWEST_PADDED = 3
# Values of a Raw that are read at once: 16 MB.
_PIECE_SIZE = 2**21


class Resolution(NamedTuple):
    """For each channel, what counts as no change, and how many in a row are not chance."""

    tolerance: Array
    improbable: Array


def dropouts_in_trials(data: Array, info: mne.Info) -> Array | None:
    """Return (trials, channels or 1, times), true in a dropout; None if there is none."""
    sample = data[:: -(-len(data) // _EXCERPTS)]
    resolution, found, live = _resolution(sample), {}, 0
    for channel in _analogue(info, info["ch_names"]):
        rows = data[:, channel]
        spans, moves = _plateaus(rows, resolution, channel, info["sfreq"])
        live += moves
        if moves and len(spans):
            flat = np.zeros(rows.shape, bool)
            for trial, start, stop in _without_padding(spans, rows.shape):
                flat[trial, start:stop] = True
            if flat.any():
                found[channel] = flat
    if not found or _is_simulated(sample, (0, 1)):
        return None
    first = next(iter(found.values()))
    if len(found) == live and all(np.array_equal(first, x) for x in found.values()):
        return first[:, None]
    dropped = np.zeros(data.shape, bool)
    for channel, flat in found.items():
        dropped[:, channel] = flat
    return dropped


def dropouts_in_raw(raw: mne.io.BaseRaw, names: Sequence[str]) -> dict[int, Array]:
    """Return the (n, 2) first and end samples of the dropouts of each live channel.

    The keys are places in ``names``. The Raw is read once, in pieces; spans may overlap.
    """
    names, sfreq = list(names), raw.info["sfreq"]
    length = min(_EXCERPT_LENGTH, raw.n_times)
    count = min(_EXCERPTS, raw.n_times // length)
    starts = np.linspace(0, raw.n_times - length, count).astype(int)
    sample = np.array(
        [raw.get_data(names, s, s + length, verbose="error") for s in starts]
    )
    if _is_simulated(sample, (1,)):
        return {}
    resolution, channels = _resolution(sample), _analogue(raw.info, names)
    step = max(_PIECE_SIZE // len(names), _EXCERPT_LENGTH)
    # Pieces overlap, so that one of them sees enough of a plateau at their border.
    longest = resolution.improbable.max(where=resolution.improbable < step, initial=0)
    overlap = int(max(longest, _SHORTEST * sfreq)) + 2
    found: dict[int, list[Array]] = {channel: [] for channel in channels}
    live = set()
    for start in range(0, raw.n_times, step):
        stop = min(start + step + overlap, raw.n_times)
        piece = raw.get_data(names, start, stop, verbose="error")
        for channel in channels:
            spans, moves = _plateaus(piece[channel, None], resolution, channel, sfreq)
            found[channel].append(start + spans[:, 1:])
            if moves:
                live.add(channel)
    return {channel: np.vstack(found[channel]) for channel in sorted(live)}


def dropouts_in_spectra(values: Array) -> Array | None:
    """Return where spectra (trials, channels, freqs, ...) are empty; None if nowhere.

    The values are power or Fourier coefficients. The result has one frequency.
    """
    # The shortest wavelet is the first to lie wholly in a dropout.
    sizes = np.abs(values[:, :, -1:])
    others = (0, *range(2, values.ndim))
    typical = np.nan_to_num(sizes, posinf=0).mean(axis=others, keepdims=True)
    limit = typical * _ROUNDING ** (1 if np.iscomplexobj(values) else 2)
    empty = sizes <= limit
    empty &= ~empty.all(axis=0)
    if not empty.any():
        return None
    sample = np.abs(values[:: -(-len(values) // _EXCERPTS)])
    return None if _is_simulated(sample, (0, 1)) else empty


def _analogue(info: mne.Info, names: Sequence[str]) -> list[int]:
    """Return the places of the channels that are not meant to hold their value."""
    types = dict(zip(info["ch_names"], info.get_channel_types()))
    return [place for place, name in enumerate(names) if types[name] != "stim"]


def _changes(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        changes = np.diff(values)
    return np.abs(changes, out=changes)


def _resolution(sample: Array) -> Resolution:
    """Judge each channel of (excerpts, channels, times)."""
    changes = np.nan_to_num(_changes(sample), copy=False, posinf=0)
    tolerance = _ROUNDING * changes.sum(axis=(0, 2)) / max(changes[:, 0].size, 1)
    moving = changes > tolerance[:, None]
    quantum = changes.min(axis=(0, 2), where=moving, initial=np.inf)
    # A change of no quantum is about as likely as a change of one.
    single = np.sum(moving & (changes < 1.5 * quantum[:, None]), axis=(0, 2))
    chance = np.maximum(single, 1) / np.maximum(moving.sum(axis=(0, 2)) + 1, 2)
    heights = np.ptp(np.nan_to_num(sample, posinf=0, neginf=0), axis=2).max(axis=0)
    graded = heights >= _FEWEST_LEVELS * quantum
    return Resolution(
        tolerance, np.where(graded, np.log(_CHANCE) / np.log(chance), np.inf)
    )


def _plateaus(
    rows: Array, resolution: Resolution, channel: int, sfreq: float
) -> tuple[Array, bool]:
    """Return the row, start and stop of each dropout, and whether the channel moves."""
    still = _changes(rows) <= resolution.tolerance[channel]
    if not (still[:, 1:] & still[:, :-1]).any():
        return np.zeros((0, 3), int), not still.all()
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False))
    row, start = np.divmod(edges[::2], rows.shape[1])
    steps, improbable = edges[1::2] - edges[::2], resolution.improbable[channel]
    dropped = steps >= max(improbable, min(_SHORTEST * sfreq, still.shape[1]))
    # A clipped signal returns to its limit again and again, so those plateaus add up.
    level = rows[row, start]
    for limit in (rows.min(axis=1), rows.max(axis=1)):
        clipped = (level == limit[row]) & (level != 0) & (steps > 1)
        total = np.bincount(row, steps * clipped, len(rows))
        dropped |= clipped & (total[row] >= improbable)
    return np.column_stack([row, start, start + steps + 1])[dropped], not still.all()


def _without_padding(spans: Array, shape: tuple[int, ...]) -> Array:
    """Leave out the spans that reach a time at which every trial is flat."""
    n_trials, n_times = shape
    if n_trials < _FEWEST_PADDED:
        return spans
    _, start, stop = spans.T
    opened, closed = (
        np.bincount(edge, minlength=n_times + 1) for edge in (start, stop)
    )
    shared = np.flatnonzero(np.cumsum(opened - closed) == n_trials)
    apart = np.searchsorted(shared, start) == np.searchsorted(shared, stop)
    return spans[apart | (stop - start == n_times)]


def _is_simulated(sample: Array, axes: tuple[int, ...]) -> bool:
    """Tell data without noise, by their low rank along one of these axes."""
    sample = np.nan_to_num(sample, posinf=0, neginf=0).astype(float, copy=False)
    for axis in axes:
        rows = np.moveaxis(sample, axis, 0).reshape(sample.shape[axis], -1)
        rows = rows[np.ptp(rows, axis=1) > 0]
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        squares = np.linalg.eigvalsh(rows @ rows.T)
        rank = np.sum(squares > _NULL**2 * squares.max(initial=0))
        if 0 < rank <= min(len(rows) / 2, _SIMULATED_RANK):
            return True
    return False
