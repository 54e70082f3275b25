"""A CP model applied to data: their loadings, its part of them, and their cleaning."""

import numpy as np
from mne.utils import logger

from ..aliases import FileName
from ..core.memory import require_memory
from ..core.model import Array, rebuild
from ..messages import listing
from ..tensors import restore
from ..tensors.convert import Data
from ..tensors.files import filled_array
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.provenance.preparation import keep_reference
from ..tensors.time_pooling import trial_means, unpool_time
from .fitted import Fitted, rows_of, scaled_model
from .latencies import rebuild_shifted
from .new_data import (
    aligned,
    free_axis,
    normalizer_for,
    project_onto,
    store_of,
)


def loadings_of(dec: Fitted, tensor: LabeledTensor) -> tuple[Array, Array | None]:
    """Return the loadings (rank, n) of matched data, in their units, and any shifts."""
    labels, record = dec.labels, dec.record
    store = store_of(labels, record, tensor)
    rows, shifts = project_onto(scaled_model(dec), labels, record, tensor, store)
    rows = record.units.loadings_to_data(rows, rows_of(dec).get("channel"))
    if store.mask is not None and (record.activity is not None or record.recipe):
        rows[:, store.counts(free_axis(labels) or 0) == 0] = np.nan
    return rows, shifts


def transformed(dec: Fitted, tensor: LabeledTensor) -> Array:
    """Return the loadings (n, rank) of `Decomposition.transform`."""
    loadings = loadings_of(dec, tensor)[0].T
    if dec.record.activity is None:
        return loadings
    times = tensor.coords["time"]
    return trial_means(unpool_time(loadings, len(times)), times)


def parts_of(
    dec: Fitted, tensor: LabeledTensor, chosen: list[int]
) -> tuple[list[Array], Array | None]:
    """Return factors (components, size) and shifts that give their part of new data."""
    (loadings, shifts), axis = loadings_of(dec, tensor), free_axis(dec.labels)
    rows, loadings = rows_of(dec), np.nan_to_num(loadings)
    if "channel" in rows and not (
        dec.record.normalizer and dec.record.normalizer.active
    ):
        rows["channel"] = keep_reference(rows["channel"], tensor)
    parts = list(rows.values())
    if axis is None:
        parts.insert(0, loadings)
    else:
        parts[axis] = loadings
    return [factor[chosen] for factor in parts], None if shifts is None else shifts[
        chosen
    ]


def fitted_data(
    dec: Fitted,
    chosen: list[int],
    whole: bool,
    filename: FileName | None,
    overwrite: bool,
) -> Data:
    """Return the model of the fitted data, or what some components add to it."""
    rows = [own[chosen].astype(dec.weights.dtype) for own in rows_of(dec).values()]
    shape, dtype = dec.labels.shape, dec.weights.dtype
    remedy = "Take single components with to_tfr"

    def fill(out: Array) -> None:
        known = dec.record.latencies
        shifts = None if known is None else known.values[chosen]
        if dec.record.activity is None:
            rebuild_shifted(dec.weights[chosen], rows, shifts, out)
        else:
            out[:] = unpool_time(rebuild(dec.weights[chosen], rows), shape[-1])
        _restore(out, dec.record.normalizer, dec.labels, whole)

    out = filled_array(shape, dtype, fill, filename, overwrite, remedy)
    return restore.build(dec.labels, out)


def reconstructed(
    dec: Fitted, inst: Data, tensor: LabeledTensor, chosen: list[int], whole: bool
) -> Data:
    """Return a copy of ``inst``, matched as ``tensor``, that holds the model's part."""
    seen = tensor.labels
    model, tensor = _part_of(dec, tensor, chosen), aligned(dec.labels, tensor)
    normalizer = normalizer_for(dec.record, tensor)
    _restore(model, normalizer, tensor.labels, whole)
    if "edge" in dec.labels.modes or dec.labels.caps is not None:
        return restore.build(seen, model.reshape(seen.shape))
    copy = restore.copy_of(inst)
    restore.write(copy, tensor.labels, model, subtract=False)
    return copy


def subtract(dec: Fitted, inst: Data, tensor: LabeledTensor, chosen: list[int]) -> None:
    """Take some components from ``inst``, matched as ``tensor``, in place."""
    model, tensor = _part_of(dec, tensor, chosen), aligned(dec.labels, tensor)
    if chosen and (normalizer := normalizer_for(dec.record, tensor)):
        normalizer.remove(model, tensor)
    restore.write(inst, tensor.labels, model, subtract=True)


def note_losses(normalizer: Normalizer | None) -> None:
    """Log what undoing the normalisation cannot bring back."""
    if normalizer is not None and normalizer.lost:
        relative = "; the values are relative to it" * bool(normalizer.steps.baseline)
        logger.info(
            f"The normalisation is undone but for {listing(normalizer.lost)}{relative}."
        )


def _part_of(dec: Fitted, tensor: LabeledTensor, chosen: list[int]) -> Array:
    """Return some components' part of new data, as normalised but not whitened."""
    shape = aligned(dec.labels, tensor).shape
    require_memory(
        8 * np.prod(shape, dtype=float),
        f"The model's part of data of the shape {shape}",
        "Work on fewer epochs or a shorter stretch at a time.",
    )
    part = rebuild_shifted(np.ones(len(chosen)), *parts_of(dec, tensor, chosen))
    if dec.record.activity is not None:
        return np.ascontiguousarray(unpool_time(part, shape[-1]))
    return part.reshape(shape)


def _restore(
    model: Array, normalizer: Normalizer | None, labels: Labels, whole: bool
) -> None:
    if normalizer is not None:
        note_losses(normalizer)
        normalizer.restore(model, labels, whole)
