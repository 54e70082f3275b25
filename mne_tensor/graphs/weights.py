"""Matrices and connectivity results as undirected edge weights."""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array

#: Spectral measures that link two channels without a direction.
Measure = Literal[
    "imcoh", "coh", "plv", "ciplv", "ppc", "pli", "pli2_unbiased", "wpli", "wpli2_debiased",
]  # fmt: skip
UNDIRECTED = get_args(Measure)
# These scatter around zero where there is no coupling, so a negative value is no edge.
_DEBIASED = ("ppc", "pli2_unbiased", "wpli2_debiased")
# Directed and multivariate measures, which give no symmetric matrix.
_UNUSABLE = ("dpli", "gc", "gc_tr", "phase-slope-index", "mic", "mim", "cacoh")
# An asymmetry below this share of the largest weight comes from float32.
_ROUNDING = 1e-6


def symmetric_weights(matrix: ArrayLike) -> Array:
    """Return the absolute, symmetric weights, or refuse where that takes a guess."""
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"weights must be a square matrix, got the shape {matrix.shape}. Average "
            "over frequencies or times first."
        )
    if matrix.dtype.kind not in "fiub":
        raise TypeError(
            f"weights must be real numbers, got {matrix.dtype}. Of complex coherency, "
            "pass the magnitude or the imaginary part."
        )
    weights = np.abs(matrix.astype(float))
    np.fill_diagonal(weights, 0.0)
    if not np.isfinite(weights).all():
        row, column = np.argwhere(~np.isfinite(weights))[0]
        raise ValueError(
            f"weights holds NaN or infinity, first at [{row}, {column}]. Write 0 where "
            "there is no edge."
        )
    if not np.triu(weights).any() or not np.tril(weights).any():
        return weights + weights.T
    gap = np.abs(weights - weights.T)
    if gap.max() > _ROUNDING * weights.max():
        row, column = np.unravel_index(gap.argmax(), gap.shape)
        raise ValueError(
            f"weights is neither symmetric nor triangular: [{row}, {column}] is "
            f"{matrix[row, column]:g} and [{column}, {row}] is {matrix[column, row]:g}. "
            "A graph has no direction: pass (abs(W) + abs(W).T) / 2 if you mean that."
        )
    return (weights + weights.T) / 2


def connectivity_weights(connectivity: Any) -> tuple[Array, list[str] | None]:
    """Return the mean magnitude of a connectivity object, and its names if real."""
    method = str(connectivity.method).lower()
    if method in _UNUSABLE or method.startswith("var"):
        raise ValueError(
            f"The measure {method!r} is directed or multivariate. A graph needs one "
            f"of {', '.join(UNDIRECTED)}."
        )
    dense = np.asarray(connectivity.get_data("dense"))
    if connectivity.is_epoched:
        dense = np.moveaxis(dense, 0, -1)
    # Pairs that were not asked for are NaN.
    dense = np.nan_to_num(dense, nan=0.0)
    size = np.maximum(dense, 0) if method in _DEBIASED else np.abs(dense)
    weights = size.reshape(*size.shape[:2], -1).mean(axis=2)
    weights = np.where(weights == 0, weights.T, weights)
    names = [str(name) for name in connectivity.names]
    # Results made from an array number their nodes.
    return weights, None if names == [str(i) for i in range(len(names))] else names
