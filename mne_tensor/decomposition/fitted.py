"""What the functions of this folder need of a fitted CP model, and its plainest views."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..core.model import TINY, Array, Model
from ..tensors.labeled import Labels
from ..tensors.time_pooling import (
    observed_mean,
    pooled_labels,
    trial_means,
    unpool_time,
)
from .record import FitRecord


class Fitted(Protocol):
    """The weights, the factors (size, rank) by mode, their labels, and the fit's record."""

    weights: Array
    factors: dict[str, Array]
    labels: Labels
    record: FitRecord


def model_labels(dec: Fitted) -> Labels:
    """Return the labels of the tensor that the model describes: with time pooled, if it was."""
    return dec.labels if dec.record.activity is None else pooled_labels(dec.labels)


def with_activity(
    factors: dict[str, Array], labels: Labels, record: FitRecord
) -> tuple[dict[str, Array], FitRecord]:
    """Move the pooled factor into the record, and sum it up by trial and by time."""
    first, unobserved = labels.modes[0], dict(record.unobserved)
    pooled = factors[first].copy()
    pooled[unobserved.pop(first, [])] = np.nan
    activity = np.ascontiguousarray(unpool_time(pooled, labels.shape[-1]))
    course = observed_mean(activity, 0).T
    summaries = {
        first: trial_means(activity, labels.coords["time"]),
        "time": course / np.maximum(np.sqrt(np.nansum(course**2, axis=0)), TINY),
    }
    for mode, summary in summaries.items():
        if len(missing := np.flatnonzero(np.isnan(summary[:, 0]))):
            unobserved[mode] = missing
        factors = factors | {mode: np.nan_to_num(summary).astype(pooled.dtype)}
    return factors, replace(record, activity=activity, unobserved=unobserved)


def rows_of(dec: Fitted) -> dict[str, Array]:
    """Return the factors by mode as the numerics take them: (rank, size), in float64."""
    rows = {mode: dec.factors[mode].T.astype(float) for mode in model_labels(dec).modes}
    if (activity := dec.record.activity) is not None:
        pooled = activity.swapaxes(0, 1).reshape(len(dec.weights), -1)
        rows[dec.labels.modes[0]] = np.nan_to_num(pooled.astype(float))
    return rows


def scaled_model(dec: Fitted) -> Model:
    """Return the model as the fit saw it, with channel types scaled alike."""
    return dec.record.units.model_to_fit(dec.weights.astype(float), rows_of(dec))


def observed(dec: Fitted, mode: str) -> Array:
    """Return a factor for display, with NaN where nothing was observed."""
    factor = dec.factors[mode].copy()
    if mode in dec.record.unobserved and not dec.record.settings["smoothness"].get(
        mode
    ):
        factor[dec.record.unobserved[mode]] = np.nan
    return factor


def latencies(dec: Fitted) -> Array | None:
    """Return the delays (n, rank) in seconds, with NaN where nothing was observed."""
    if dec.record.latencies is None:
        return None
    times = dec.labels.coords["time"]
    seconds = dec.record.latencies.values.T * (times[1] - times[0])
    return np.where(np.isfinite(observed(dec, dec.labels.modes[0])), seconds, np.nan)


def rearranged(
    dec: Fitted, order: Array, signs: Array
) -> tuple[Array, dict[str, Array], Labels, FitRecord]:
    """Return the parts of a model in another order, with some maps and loadings negated."""
    flipped, record = ("channel", dec.labels.modes[0]), dec.record
    factors = {
        mode: np.ascontiguousarray(
            (own * signs if mode in flipped else own)[:, order], own.dtype
        )
        for mode, own in dec.factors.items()
    }
    record = replace(
        record,
        component_variance=record.component_variance[order],
        shrinkage=record.shrinkage[:, order],
        activity=None if record.activity is None else record.activity[:, order],
    )
    return dec.weights[order], factors, dec.labels, record
