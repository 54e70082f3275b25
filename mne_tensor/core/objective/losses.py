"""The losses, value by value: what each costs, and what a sweep contracts for it.

``level`` is Huber's threshold, or for Itakura-Saito a trace that is added to data and
model so that zeros stay finite. Masked data are zero, and ``missing`` marks them.
"""

from typing import Literal

import numpy as np

from ..model import Array

Loss = Literal["squared", "kl", "is", "huber"]
#: By loss, the power of 1 / model in the tensor that its multiplicative update reads.
DIVERGENCES = {"kl": 1, "is": 2}


def pulls(
    loss: Loss, data: Array, estimate: Array, missing: Array | None, level: float
) -> list[Array]:
    """Return the tensors to contract; ``data`` and ``estimate`` are overwritten.

    For squared loss and Huber's, it is data whose least squares bound the loss. For the
    divergences it is the numerator of the update, and for Itakura-Saito its denominator.
    """
    if loss == "kl":
        data /= _positive(estimate)
        if missing is not None:
            data += missing
    elif loss == "is":
        estimate += level
        inverse = np.reciprocal(estimate, out=estimate)
        if missing is not None:
            inverse *= ~missing
        data += level
        data *= inverse
        data *= inverse
        return [data, inverse]
    elif loss == "huber":
        data -= estimate
        np.clip(data, -level, level, out=data)
        if missing is not None:
            data *= ~missing
        data += estimate
    elif missing is not None:
        np.copyto(data, estimate, where=missing)
    return [data]


def cost(
    loss: Loss, data: Array, estimate: Array, missing: Array | None, level: float
) -> float:
    """Sum the squared error, its Huber form or a divergence; ``estimate`` is overwritten."""
    if missing is not None:
        estimate *= ~missing
    if loss == "kl":
        total = _dot(estimate - data, np.ones(data.shape[1], data.dtype))
        ratio = np.divide(data, _positive(estimate), out=estimate)
        return total + _dot(data, np.log(_positive(ratio), out=ratio))
    if loss == "is":
        estimate += level
        ratio = np.divide(data + level, estimate, out=estimate)
        ratio -= np.log(ratio)
        return _dot(ratio, np.ones(data.shape[1], data.dtype)) - ratio.size
    estimate -= data
    if loss == "huber":
        inner = np.clip(estimate, -level, level)
        return 2 * _dot(inner, estimate) - _dot(inner, inner)
    return _dot(estimate, estimate)


def _dot(a: Array, b: Array) -> float:
    return np.vecdot(a, b).sum(dtype=float)


def _positive(values: Array) -> Array:
    """Lift zeros in place, so that 0/0 and 0 log 0 come out as zero."""
    values += 1e-30
    return values
