"""Scores of a model: agreement with another, degeneracy and core consistency."""

from collections.abc import Sequence

import numpy as np
import scipy

from .model import Array, Model, hadamard
from .store.arrays import Store

# A larger Tucker core would take over 128 MB.
_MAX_CORE_SIZE = 2**24
# Beyond this a factor's pseudo-inverse has lost half of its digits.
_MAX_CONDITION = 1e8


def matched_congruence(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """Return the congruence products of the best pairing of unit components.

    Signs are ignored, as they can move between modes.
    """
    products = np.abs(hadamard([x @ y.T for x, y in zip(a, b)]))
    return np.minimum(
        products[scipy.optimize.linear_sum_assignment(products, maximize=True)], 1.0
    )


def flatness_of(model: Model) -> Array:
    """Return each component's congruence with a constant tensor."""
    return np.abs(hadamard([f.sum(axis=1) / f.shape[1] ** 0.5 for f in model.factors]))


def core_consistency(store: Store, model: Model) -> float:
    """Return Bro and Kiers's (2003) diagnostic in percent, or NaN where undefined.

    The least-squares Tucker core is the tensor times each factor's pseudo-inverse. It
    is unique only if every factor has independent columns, and says nothing of a
    matrix or, as it has no closed form there, of masked data.
    """
    order, rank = len(model.factors), model.rank
    if order < 3 or store.mask is not None or not model.weights.all():
        return np.nan
    if rank > min(store.shape) or rank**order > _MAX_CORE_SIZE:
        return np.nan
    if max(np.linalg.cond(factor) for factor in model.factors) > _MAX_CONDITION:
        return np.nan
    # The score depends on where the weights sit: they are spread evenly.
    scale = model.weights[:, None] ** (1 / order)
    core = store.compress([np.linalg.pinv(f.T) / scale for f in model.factors])
    core[(np.arange(rank),) * order] -= 1
    return float(100 * (1 - np.sum(core**2) / rank))
