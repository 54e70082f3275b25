"""Trials and time as one mode, so that each trial has a time course of its own."""

import numpy as np

from ..core.model import Array
from .labeled import LabeledTensor, Labels, attach


def pooled_labels(labels: Labels) -> Labels:
    """Return labels without the last mode, time, whose first counts trials times samples."""
    modes = labels.modes[:-1]
    coords = {mode: labels.coords[mode] for mode in modes}
    coords[modes[0]] = np.arange(labels.shape[0] * labels.shape[-1])
    return Labels(labels.kind, modes, coords, labels.info, origin=labels.origin)


def pool_time(tensor: LabeledTensor) -> LabeledTensor:
    """Return a copy of (trials, ..., times) as (trials * times, ...)."""

    def pooled(values: Array) -> Array:
        return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])

    mask, shape = tensor.mask, tensor.shape
    if mask is not None:
        mask = pooled(np.broadcast_to(mask, (shape[0], *mask.shape[1:-1], shape[-1])))
    return attach(pooled(tensor.data), pooled_labels(tensor.labels), mask)


def unpool_time(values: Array, n_times: int) -> Array:
    """Undo `pool_time` on an array, as a view."""
    return np.moveaxis(values.reshape(-1, n_times, *values.shape[1:]), 1, -1)


def trial_means(activity: Array, times: Array) -> Array:
    """Return the mean of (trials, rank, times) from the event on; NaN does not count."""
    after = times >= 0 if times[-1] > 0 else slice(None)
    return observed_mean(activity[..., after], -1)


def observed_mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    """Return the mean of what is not NaN, which is NaN if all is."""
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis, dtype=float) / np.where(counts, counts, np.nan)
