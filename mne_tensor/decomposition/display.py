"""A CP model as the plots take it."""

import numpy as np

from ..tensors.normalize.steps import unit_of
from ..viz.view import Profiles
from .fitted import Fitted, observed


def profiles_of(dec: Fitted) -> Profiles:
    """Return the components, with the channel types scaled alike."""
    labels, record = dec.labels, dec.record
    factors = {mode: observed(dec, mode) for mode in labels.modes}
    if record.channel_gains is not None:
        maps = record.units.maps_to_compare(factors["channel"].T, labels.info).T
        factors["channel"] = maps / np.sqrt(np.nansum(maps**2, axis=0))
    unit = None
    if record.steps is not None and record.preparation is not None:
        unit = unit_of(record.steps, record.preparation.measure)
    return Profiles(
        labels,
        factors,
        record.component_variance,
        tuple(record.settings["nonneg"]),
        unit,
        positions=getattr(record.graphs.get("source"), "positions", None),
    )
