"""The CP model and the small contractions on its factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Keeps a divisor or a logarithm of scaled data finite; float32 can still hold it.
TINY = 1e-30
#: The same for sums of squares in float64, which may be far smaller and still count.
TINIEST = 1e-300


@dataclass
class Model:
    """Nonnegative weights (rank,) and factors (rank, size) with unit rows.

    Arrays are replaced, never written to, so copies may share them.
    """

    weights: Array
    factors: list[Array]

    @classmethod
    def from_factors(
        cls, factors: Sequence[Array], weights: Array | None = None
    ) -> "Model":
        """Normalise factors of any scale; a zero row becomes flat, with weight 0."""
        rank = len(factors[0])
        flat = [np.full(f.shape, f.shape[1] ** -0.5) for f in factors]
        model = cls(np.ones(rank) if weights is None else weights, flat)
        for mode, factor in enumerate(factors):
            model.assign(mode, model.weights[:, None] * factor)
        return model

    @property
    def rank(self) -> int:
        """Number of components."""
        return len(self.weights)

    def copy(self) -> "Model":
        """Return a model whose updates leave this one alone."""
        return Model(self.weights, list(self.factors))

    def take(self, components: Array | Sequence[int]) -> "Model":
        """Return the given components, in the given order."""
        index = np.asarray(components, dtype=int)
        return Model(self.weights[index], [f[index] for f in self.factors])

    def weighted(self, mode: int) -> Array:
        """Return one factor with the weights folded in."""
        return self.weights[:, None] * self.factors[mode]

    def assign(self, mode: int, rows: Array) -> None:
        """Set one factor, and the weights, from weighted rows."""
        norms = np.sqrt(np.vecdot(rows, rows))
        if norms.all():
            self.factors[mode] = rows / norms[:, None]
        else:
            # A vanished component keeps its direction, so that it can come back.
            alive = norms > 0
            factor = self.factors[mode].copy()
            factor[alive] = rows[alive] / norms[alive, None]
            self.factors[mode] = factor
        self.weights = norms

    def gram(self) -> Array:
        """Return the inner products of the unit rank-one terms, (rank, rank)."""
        return hadamard([f @ f.T for f in self.factors])


def hadamard(matrices: Sequence[Array], skip: int | None = None) -> Array:
    """Multiply matrices entry by entry, leaving one out."""
    kept = [m for index, m in enumerate(matrices) if index != skip]
    product = kept[0]
    for matrix in kept[1:]:
        product = product * matrix
    return product


def khatri_rao(factors: Sequence[Array]) -> Array:
    """Return each component's outer product, flattened: (rank, product of sizes)."""
    product = factors[-1]
    for factor in factors[-2::-1]:
        outer = np.einsum("ri,rj->rij", factor, product)
        product = outer.reshape(len(factor), factor.shape[1] * product.shape[1])
    return product


def contract(partial: Array, factors: Sequence[Array], keep: int) -> Array:
    """Contract (rank, *sizes) with the factor of every axis but one: (rank, size)."""
    rank = len(partial)
    for factor in factors[:keep]:
        partial = factor[:, None, :] @ partial.reshape(rank, factor.shape[1], -1)
    for factor in factors[:keep:-1]:
        partial = partial.reshape(rank, -1, factor.shape[1]) @ factor[:, :, None]
    return partial.reshape(rank, -1)


def balanced_split(shape: Sequence[int]) -> int:
    """Return where to cut the modes so that the two groups are of similar size."""
    left = np.cumprod(shape, dtype=float)
    return int(np.argmin(left[:-1] + left[-1] / left[:-1])) + 1


def rebuild(
    weights: Array, factors: Sequence[Array], out: Array | None = None
) -> Array:
    """Return the full tensor in one product, written into ``out`` if given."""
    shape = [f.shape[1] for f in factors]
    split = balanced_split(shape)
    left = weights[:, None] * khatri_rao(factors[:split])
    right = khatri_rao(factors[split:])
    if out is None:
        return (left.T @ right).reshape(shape)
    np.matmul(left.T, right, out=out.reshape(left.shape[1], right.shape[1]))
    return out
