"""A CP model as the plots take it."""

from dataclasses import replace

import numpy as np

from ..messages import listing
from ..tensors.labeled import LabeledTensor
from ..tensors.normalize.steps import unit_of
from ..tensors.time_pooling import unpool_time
from ..viz.activity import Overlay
from ..viz.view import Profiles
from .applied import parts_of
from .fitted import Fitted
from .latencies import rebuild_shifted
from .naming import reliability_of, shares_of, titles_of, twins_of
from .new_data import aligned, normalizer_for
from .record import REPLICATES
from .states import has_states
from .tested_loadings import entry_loadings


def profiles_of(dec: Fitted) -> Profiles:
    """Return the components, with the channel types scaled alike."""
    labels, record = dec.labels, dec.record
    factors = {mode: entry_loadings(dec, mode) for mode in labels.modes}
    if record.channel_gains is not None:
        maps = record.units.maps_to_compare(factors["channel"].T, labels.info).T
        factors["channel"] = maps / np.sqrt(np.nansum(maps**2, axis=0))
    if record.recipe and has_states(dec):
        # The scale of get_sources, so that a threshold can be read off the figure.
        factors["time"] = factors["time"] * dec.weights
    unit = None
    if record.steps is not None and record.preparation is not None:
        unit = unit_of(record.steps, record.preparation.measure)
    scores, notes = reliability_of(dec), None
    if scores is not None:
        notes = [
            f"reliability {score:.2f}"
            + ("\nNOT REPLICATED" if score < REPLICATES else "")
            + ("" if twin is None else f"\nTWIN OF {twin}")
            for score, twin in zip(scores, twins_of(dec))
        ]
    # Components of a long recording overlap so much that their own shares would mislead.
    overlapping = record.recipe or labels.modes[0] == "channel"
    return Profiles(
        labels,
        factors,
        shares_of(dec) if overlapping else record.component_variance,
        tuple(record.settings["nonneg"]),
        unit,
        notes=notes,
        titles=titles_of(dec) if record.recipe else None,
        failing=None if scores is None else scores < REPLICATES,
        courses=record.activity,
        positions=getattr(record.graphs.get("source"), "positions", None),
    )


def overlay_of(
    dec: Fitted, tensor: LabeledTensor, chosen: list[int], removed: bool
) -> Overlay:
    """Return normalised data and some components' part of them, as (channels, x) each."""
    labels = dec.labels
    if "channel" not in labels.modes or not {"time", "freq"} & set(labels.modes):
        raise ValueError(
            f"plot_overlay needs channels over time or frequency, but the modes are "
            f"{labels.modes}. Use plot_components."
        )
    rows, shifts = parts_of(dec, tensor, chosen)
    tensor = aligned(labels, tensor)
    if normalizer := normalizer_for(dec.record, tensor):
        tensor = replace(normalizer, whitener=None).apply(tensor)
    mode = "time" if "time" in labels.modes else "freq"
    averaged = tuple(
        a for a, m in enumerate(tensor.modes) if m not in ("channel", mode)
    )
    if labels.modes[0] == "channel" and mode == "time" and len(rows) == 3:
        # A long recording's model is averaged without being built.
        part = (rows[0] * rows[1].mean(axis=1, keepdims=True)).T @ rows[2]
    else:
        part = rebuild_shifted(np.ones(len(chosen)), rows, shifts)
        if dec.record.activity is not None:
            part = unpool_time(part, tensor.shape[-1])
        part = part.reshape(tensor.shape).mean(axis=averaged)
    seen = np.broadcast_to(True if tensor.mask is None else tensor.mask, tensor.shape)
    counts = seen.sum(axis=averaged)
    data = np.sum(np.asarray(tensor.data), axis=averaged, where=seen, dtype=float)
    data /= np.where(counts, counts, np.nan)
    steps = dec.record.steps
    rescaled = steps and (
        steps.scale or steps.transform or steps.aperiodic or "freq" in labels.modes
    )
    return Overlay(
        data,
        data - part if removed else part,
        f"Without component {listing(chosen)}" if removed else "Model",
        mode,
        tensor.coords[mode],
        labels.info,
        profiles_of(dec).unit
        if rescaled
        else "value"
        if "freq" in labels.modes
        else None,
    )
