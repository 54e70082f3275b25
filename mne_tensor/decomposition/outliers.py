"""Trials or subjects that sway a model, or that it does not describe."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from ..aliases import Mask, OnMismatch
from ..core.model import Array, Model, contract, hadamard
from ..core.store.arrays import Store
from ..tensors.convert import Data
from ..tensors.labeled import Labels
from .fitted import Fitted, scaled_model
from .latencies import squared_errors
from .new_data import aligned, free_axis, matched, project_onto, store_of

# Robust SDs of the log residual beyond which an entry stands out.
_FAR = 3.5


def outlier_columns(
    store: Store,
    model: Model,
    axis: int,
    fitted: Array,
    rows: Array,
    shifts: Array | None,
    n_times: tuple[int, int] = (1, 1),
) -> dict[str, Any]:
    """Return each entry's leverage and residual, and whether either is unusual.

    ``fitted`` and ``rows`` are the weighted loadings (rank, n) of the fit and the data.
    If time was pooled, each entry of those has ``n_times`` columns.
    """
    factors = [*model.factors[:axis], rows, *model.factors[axis + 1 :]]
    own, side = Model(np.ones(model.rank), factors), int(axis >= store.split)
    group, counts = store.groups[side], store.counts(axis)
    other = [factors[mode] for mode in store.groups[1 - side]]

    def products(filler: Model | None) -> Array:
        partial = store.product(side, other, filler)
        return np.vecdot(
            rows.T,
            contract(partial, factors[group.start : group.stop], axis - group.start).T,
        )

    # Filling the gaps from the model adds its sum of squares there to the products.
    seen = products(None)
    unseen = 0.0 if store.mask is None else products(own) - seen
    gram = hadamard([f @ f.T for f in factors], skip=axis)
    errors = (
        store.summary(axis).energy - 2 * seen + np.sum(rows * (gram @ rows), 0) - unseen
    )
    if shifts is not None:
        errors = squared_errors(store, own, shifts)
    fitted = fitted.reshape(len(fitted), -1, n_times[0]).mean(axis=2)
    rows = rows.reshape(len(rows), -1, n_times[1]).mean(axis=2)
    errors, counts = (x.reshape(-1, n_times[1]).sum(axis=1) for x in (errors, counts))
    residual = np.sqrt(np.maximum(errors, 0) / np.where(counts > 0, counts, np.nan))
    residual /= np.nanmedian(residual) or 1.0
    leverage = np.sum(rows * (np.linalg.pinv(fitted @ fitted.T) @ rows), axis=0)
    leverage = np.where(counts > 0, leverage, np.nan)
    most_leverage, most_residual = limits(residual, *fitted.shape)
    unusual = (leverage > most_leverage) | (residual > most_residual)
    return {"leverage": leverage, "residual": residual, "outlier": unusual}


def limits(residual: Array, rank: int, count: int) -> tuple[float, float]:
    """Return the leverage and the residual beyond which an entry is unusual."""
    spread = 1.4826 * np.nanmedian(np.abs(np.log(np.maximum(residual, 1e-12))))
    leverage = min(chdtri(rank, 0.01 / count) / count, max(0.9, 0.5 + rank / count / 2))
    return float(leverage), float(max(np.exp(_FAR * spread), 1.25))


def outliers_of(
    dec: Fitted, inst: Data, mask: Mask, on_mismatch: OnMismatch
) -> tuple[Labels, str, dict[str, Array]]:
    """Return the labels of the data, their free mode, and its `outlier_columns`."""
    if (axis := free_axis(dec.labels)) is None:
        raise ValueError(
            f"outliers compares trials or subjects, but the modes are {dec.labels.modes}. "
            "Decompose the single trials, or a group."
        )
    tensor = matched(dec.labels, dec.record, inst, mask, on_mismatch)
    model, store = scaled_model(dec), store_of(dec.labels, dec.record, tensor)
    rows, shifts = project_onto(model, dec.labels, dec.record, tensor, store)
    labels = aligned(dec.labels, tensor).labels
    pooled = dec.record.activity is not None
    n_times = (dec.labels.shape[-1], labels.shape[-1]) if pooled else (1, 1)
    columns = outlier_columns(
        store, model, axis, model.weighted(axis), rows, shifts, n_times
    )
    return labels, labels.modes[axis], columns
