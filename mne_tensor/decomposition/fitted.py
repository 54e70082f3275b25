"""What the functions of this folder need of a fitted CP model, and its plainest views."""

from typing import Protocol

import numpy as np

from ..core.model import Array, Model
from ..tensors.labeled import Labels
from .record import FitRecord


class Fitted(Protocol):
    """The weights, the factors (size, rank) by mode, their labels, and the fit's record."""

    weights: Array
    factors: dict[str, Array]
    labels: Labels
    record: FitRecord


def rows_of(dec: Fitted) -> dict[str, Array]:
    """Return the factors by mode as the numerics take them: (rank, size), in float64."""
    return {mode: dec.factors[mode].T.astype(float) for mode in dec.labels.modes}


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
