"""The loadings of a fit as they are exported and tested, and what a test has to know."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.model import Array, contract, hadamard
from ..core.solve.problem import Latencies
from ..results.tables import loading_table
from ..tensors.count_bias import biased_measure, trial_counts
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.normalize.steps import Normalization
from ..tensors.spectral.stretches import states_at
from ..tensors.units_of_analysis import UNIT_MODES, units_of
from .fitted import Fitted, latencies, observed, scaled_model
from .naming import reliability_of, titles_of
from .record import FitRecord, preparation_of
from .states import has_states

if TYPE_CHECKING:
    from pandas import DataFrame

# Components whose Gram matrix has an eigenvalue below this share one pattern.
_COLLINEAR = 1e-6


def entry_loadings(dec: Fitted, mode: str) -> Array:
    """Return a mode's loadings (size, rank) as they are exported, drawn and tested.

    They are the factor, with NaN where nothing was observed. If the normalisation took
    each subject's own size or level, the subjects get it back: without it, a group whose
    response is twice another's would look the same.
    """
    loadings, normalizer = observed(dec, mode), dec.record.normalizer
    if normalizer is None or mode != dec.labels.modes[0] or mode not in UNIT_MODES:
        return loadings
    return _with_own_size_and_level(dec, normalizer, loadings)


def loadings_table(dec: Fitted, mode: str | None) -> DataFrame:
    """Return the table of `Decomposition.to_data_frame`."""
    labels, of_recording = dec.labels, bool(dec.record.recipe) and has_states(dec)
    if mode is None and of_recording:
        mode = "time"
    mode = labels.modes[0 if mode is None else labels.axis(mode)]
    columns = {f"component_{k}": c for k, c in enumerate(entry_loadings(dec, mode).T)}
    if mode == labels.modes[0] and (delays := latencies(dec)) is not None:
        columns |= {f"latency_{k}": c for k, c in enumerate(delays.T)}
    table = loading_table(labels, mode, columns)
    if of_recording and mode == "time":
        if (states := states_at(labels, labels.coords["time"])) is not None:
            table.insert(1, "condition", states.to_numpy())
    return describe_loadings(table, dec, mode) if mode in UNIT_MODES else table


def describe_loadings(table: DataFrame, dec: Fitted, mode: str) -> DataFrame:
    """Add to a table of a mode's loadings the ``attrs`` that `loading_table` lists."""
    labels, record = dec.labels, dec.record
    known, nonneg = preparation_of(record, labels), mode in record.settings["nonneg"]
    reliability = reliability_of(dec)
    facts = {
        "no_zero": _why_no_zero(dec, nonneg),
        "circular": _why_circular(record, mode),
        "shaped_by": list(known.shaped_by),
        "titles": record.recipe and titles_of(dec),
        "reliability": reliability is not None and reliability.tolist(),
        "latency_kept": record.latencies and _latency_kept(record.latencies),
    }
    measure = biased_measure(labels, known, record.steps, nonneg)
    if measure and (counts := trial_counts(labels)) is not None:
        if len(counts) == len(table) and np.ptp(counts.round(6)):
            facts["biased_by_count"] = measure
            if "nave" not in table:
                table.insert(list(table).index("component_0"), "nave", counts)
    table.attrs = {k: v for k, v in (table.attrs | facts).items() if v}
    return table


def _why_no_zero(dec: Fitted, nonneg: bool) -> str | None:
    """Say why the loadings cannot be tested against zero, unless they can.

    They can if a change of sign in one unit's data would only change the sign of its
    loadings. A two-sided test by sign flips then holds, though the fit chose the
    patterns and their signs from the same data.
    """
    record, steps = dec.record, dec.record.steps or Normalization()
    relative = steps.baseline or steps.common_baseline
    if steps.center:
        return "the data were centred, so their mean is zero by construction"
    if nonneg or steps.keep:
        return "they cannot be negative"
    if preparation_of(record, dec.labels).signed is False and not relative:
        return "the data cannot be negative, so their zero means no signal at all"
    # Only the fits of fit_erp have this setting.
    if record.latencies is not None or "automatic_rank" in record.settings:
        return "the fit of latencies aligns noise so that it looks like a response"
    if record.recipe is not None:
        return (
            "fit_components looks for patterns in their mean, so it finds some in noise"
        )
    labels, units = dec.labels, units_of(dec.labels)
    # In a group of trials, the noise is measured about each subject's own mean.
    if steps.whiten and not (labels.pool and labels.has_trials and labels.has_repeats):
        return "the whitening takes their mean for signal, and so favours it"
    if steps.common_baseline and (units is None or units.name != "subjects"):
        return "all trials share the noise of the common baseline"
    return None


def _latency_kept(found: Latencies) -> list[float]:
    """Return the variance of the estimates as a share of the fitted prior's.

    The estimates are posterior means, so that share is also their slope on the truth.
    """
    shares = np.nanvar(found.values, axis=1) / (found.priors @ found.grid**2)
    return np.minimum(shares, 1).tolist()


def tested_table(dec: Fitted, by: str, between: bool) -> DataFrame:
    """Return the loadings to test, which suit tests between subjects and within."""
    labels = dec.labels
    if by == "condition" and "condition" in labels.modes:
        raise ValueError(
            "With condition as a mode the fit has seen the labels, and gives all subjects "
            "one loading for each: a test would be circular. Fit with "
            "individual='condition', or fit the single trials."
        )
    modes = [m for m in UNIT_MODES if m in labels.modes]
    if not modes:
        raise ValueError(
            f"The modes {labels.modes} have no loading per trial, observation or subject "
            "to test. Fit Epochs, or a group with individual='condition'."
        )
    return loadings_table(dec, modes[0])


def _why_circular(record: FitRecord, mode: str) -> str | None:
    """Say why no test of a mode's loadings is valid, unless one is."""
    if record.settings.get("read_labels"):
        return (
            "This fit read the condition labels, so a test of its loadings would be "
            "circular. Test the cross-fitted model.amplitudes(epochs) instead."
        )
    if record.settings["smoothness"].get(mode):
        return (
            f"The graph on {mode} makes the loadings depend on each other, so a test "
            "would be circular. Fit without it."
        )
    return None


def _with_own_size_and_level(
    dec: Fitted, normalizer: Normalizer, loadings: Array
) -> Array:
    """Give back to (entries, rank) what each subject lost, relative to the group."""
    labels, steps = dec.labels, {"center", "scale"} & set(normalizer.personal)
    codes = labels.subjects()
    sizes = normalizer.values.get("scale", 1.0)
    if "scale" in steps:
        logs = normalizer.of_subjects("scale", labels)
        own, sizes = logs.reshape(len(logs), -1).mean(axis=1), np.exp(logs.mean(axis=0))
        loadings = loadings * np.exp(own - own.mean())[codes, None]
    if "center" in steps:
        centres = normalizer.of_subjects("center", labels)
        centres = (centres - centres.mean(axis=0)) / sizes
        loadings = loadings + _projected(dec, centres)[codes]
    return loadings


def _projected(dec: Fitted, values: Array) -> Array:
    """Return the loadings (n, rank) that the fit would give to normalised values.

    Those have the tensor's axes, each but the first of full size or of size 1.
    """
    record, model, modes = dec.record, scaled_model(dec), dec.labels.modes
    if "channel" in modes:
        maps = np.moveaxis(values, axis := modes.index("channel"), -1)
        maps = np.broadcast_to(maps, (*maps.shape[:-1], dec.labels.shape[axis]))
        values = np.moveaxis(record.units.maps_to_fit(maps), -1, axis)
    # Time is no mode of a model in which each trial has its own course.
    values = values.mean(axis=tuple(range(len(model.factors), values.ndim)))
    rows = model.factors[1:]
    sums = [
        f if n > 1 else f.sum(axis=1, keepdims=True)
        for f, n in zip(rows, values.shape[1:])
    ]
    stack = np.broadcast_to(record.gain * values, (model.rank, *values.shape))
    products = contract(stack, [np.ones((model.rank, len(values))), *sums], 0)
    gram = hadamard([f @ f.T for f in rows]) + np.diag(record.shrinkage[0])
    weighted = np.linalg.pinv(gram, _COLLINEAR) @ products
    return weighted.T / np.where(model.weights > 0, model.weights, np.inf)
