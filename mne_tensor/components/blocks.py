"""The data cut into independent blocks, each reduced to the little that a search needs.

A fit whose first mode is free sees the data only through their second moments. A block
keeps those as a mean and a few rows of spread about it, so any half or resample of the
blocks can be fitted in a moment, however long the recording.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.model import Array
from ..tensors.channels import type_groups
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.units_of_analysis import units_of

# Blocks of one subject: enough for many distinct halves and resamples.
_BLOCKS = 24
# Values in a block at most, so that a long recording is never in memory twice.
_BLOCK_SIZE = 2**23
# A recording is dealt to the blocks in stretches of this many seconds. They are long
# beside the smoothing, and brief beside a seizure, which so reaches both halves.
_STRETCH = 2.0
# The fewest stretches, in a recording of a few seconds.
_FEWEST_STRETCHES = 8
# Rows of a block's spread that are kept; those of a half are four times the usual rank.
_ROWS = 32
# Further random rows and passes, by which the leading ones are found to a few digits.
_OVERSAMPLING, _PASSES = 16, 2


class Blocks(NamedTuple):
    """By block: its ``counts`` of trials, their ``means``, and their ``spreads`` about it.

    ``means`` is (blocks, samples, values), and each spread (rows, values), where the values
    are those of the modes in ``labels``, flattened and times ``gains``. ``unit`` says
    what the blocks are made of: "subjects", "trials" or "stretches".
    """

    counts: Array
    means: Array
    spreads: list[Array]
    gains: Array
    labels: Labels
    unit: str


def is_continuous(labels: Labels) -> bool:
    """Tell the spectra of one recording over time."""
    return labels.modes == ("channel", "freq", "time")


def blocks_of(tensor: LabeledTensor, every: int = 1) -> Blocks:
    """Reduce a normalised tensor; of spectra over time, every so many samples count."""
    labels = tensor.labels
    rows, unit = _dealt(labels, every)
    counts, means, spreads, gains = [], [], [], None
    for index in rows:
        values = _samples(tensor, index, every)
        if np.isnan(values).all():
            continue
        gains = _type_gains(values, labels) if gains is None else gains
        values = np.asarray(values * gains, np.float32).reshape(*values.shape[:2], -1)
        seen = ~np.isnan(values)
        np.nan_to_num(values, copy=False)
        mean = values.sum(axis=0) / np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
        values -= np.nan_to_num(mean)
        values *= seen
        counts.append(np.count_nonzero(seen.any(axis=(1, 2))))
        means.append(mean.astype(np.float32))
        spreads.append(leading_rows(values.reshape(-1, values.shape[-1]), _ROWS))
    if gains is None:
        raise ValueError(
            "Every value is masked. Check the BAD annotations and channels."
        )
    modes = ("channel", "freq" if "freq" in labels.modes else "time")
    own = Labels(
        "LabeledTensor", modes, {m: labels.coords[m] for m in modes}, labels.info
    )
    return Blocks(np.array(counts), np.array(means), spreads, gains, own, unit)


def leading_rows(matrix: Array, count: int) -> Array:
    """Return so many orthogonal rows, with nearly the same Gram matrix of the columns."""
    if len(matrix) > count + _OVERSAMPLING:
        # The random numbers mix the rows, so the order of the channels does not matter.
        shape = len(matrix), min(count + _OVERSAMPLING, matrix.shape[1])
        basis = np.random.default_rng(0).standard_normal(shape, matrix.dtype)
        for _ in range(_PASSES):
            basis = matrix @ np.linalg.qr(matrix.T @ basis)[0]
        matrix = np.linalg.qr(basis)[0].T @ matrix
    axes = np.linalg.eigh((matrix @ matrix.T).astype(float))[1]
    rows = axes[:, : -count - 1 : -1].T @ matrix
    signs = np.where(np.sum(rows**3, axis=1, keepdims=True) < 0, -1, 1)
    return (signs * rows).astype(matrix.dtype)


def _dealt(labels: Labels, every: int) -> tuple[list[Array], str]:
    """Return each block's entries of the first mode, or of a recording's time."""
    wanted = max(_BLOCKS, math.ceil(math.prod(labels.shape) / every / _BLOCK_SIZE))
    if is_continuous(labels):
        times = labels.coords["time"][::every]
        length = min(_STRETCH, np.ptp(times) / _FEWEST_STRETCHES) or 1.0
        codes = ((times - times[0]) / length * (1 - 1e-9)).astype(int) % wanted
        return [
            every * np.flatnonzero(codes == c) for c in np.unique(codes)
        ], "stretches"
    units, size = units_of(labels), labels.shape[0]
    if units is not None and units.name == "subjects" and units.size > 1:
        return [np.flatnonzero(units.codes == c) for c in range(units.size)], "subjects"
    if not labels.has_trials:
        return [np.arange(size)], "subjects"
    # Neighbouring trials share drifts, or even samples, so they stay together.
    return np.array_split(np.arange(size), min(wanted, size)), "trials"


def _samples(tensor: LabeledTensor, index: Array, every: int) -> Array:
    """Return a copy (trials, samples, channel, freq or time), with NaN where masked."""

    def taken(values: Array) -> Array:
        if is_continuous(tensor.labels):
            values = values[..., index if values.shape[-1] > 1 else [0]]
            return np.moveaxis(np.asarray(values), -1, 0)[:, None]
        values = np.asarray(values[index if len(values) > 1 else [0]])
        return (
            values[:, None]
            if values.ndim == 3
            else np.moveaxis(values[..., ::every], -1, 1)
        )

    values = taken(tensor.data)
    return (
        values if tensor.mask is None else np.where(taken(tensor.mask), values, np.nan)
    )


def _type_gains(values: Array, labels: Labels) -> Array:
    """Return (channels, 1) factors that bring each type near 1, as float32 needs."""
    gains = np.ones((values.shape[2], 1))
    for index in type_groups(labels.info).values() if labels.info else [slice(None)]:
        own = np.abs(values[:, :, index])
        gains[index] = 1 / (float(np.mean(own[own > 0])) if (own > 0).any() else 1.0)
    return gains.astype(values.dtype)
