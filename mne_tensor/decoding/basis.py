"""Express scaled spectra in the components of a decomposition."""

from dataclasses import dataclass

import numpy as np

from ..core.model import Array
from ..core.solve.least_squares import solve_gram
from ..core.solve.projection import solve_nonnegative
from ..decomposition import Decomposition
from ..records import stored

# A fixed count, so that a sample's loadings do not depend on what it is passed with.
_DIVERGENCE_STEPS = 200
# Relative size below which a direction in the span of the components is rounding.
_NULL = 1e-10


@stored()
@dataclass(frozen=True, eq=False)
class Basis:
    """The components, as rows over (channel, freq), and how to solve for loadings.

    ``filters @ spectrum`` is the right-hand side of the normal equations. ``copies``
    (rank, classes) and ``courses`` (times, rank) are the fourth mode's factor, if any.
    """

    patterns: Array
    filters: Array
    gram: Array
    copies: Array
    courses: Array | None
    solver: str

    def loadings(self, data: Array) -> Array:
        """Map (sample, time, channel, freq) to (sample, time, rank), causally."""
        flat = data.reshape(-1, self.filters.shape[1])
        target = self.filters @ flat.T
        solve = solve_gram if self.solver == "least-squares" else solve_nonnegative
        if self.courses is None:
            rows = solve(self.gram, target)
            if self.solver == "kl":
                rows = self._divergence(flat, rows.T).T
            return rows.T.reshape(*data.shape[:2], -1)
        targets = np.cumsum(
            target.T.reshape(*data.shape[:2], -1) * self.courses, axis=1
        )
        overlaps = np.cumsum(self.courses[:, None] * self.courses[..., None], axis=0)
        for time, overlap in enumerate(overlaps):
            if overlap.any():
                targets[:, time] = solve(self.gram * overlap, targets[:, time].T).T
        return targets

    def orthonormaliser(self) -> Array:
        """Return the map (rank, k) from loadings to orthonormal axes of their span."""
        gram = self.gram
        if self.courses is not None:
            gram = gram * (self.courses.T @ self.courses)
        values, vectors = np.linalg.eigh(gram)
        usable = values > _NULL * values[-1]
        return vectors[:, usable] * np.sqrt(values[usable])

    def _divergence(self, flat: Array, rows: Array) -> Array:
        design = self.copies[:, :, None] * self.patterns[:, None]
        design = design.reshape(len(design), -1)
        flat = np.tile(flat, self.copies.shape[1])
        scaled = design.T / np.maximum(design.sum(axis=1), 1e-300)
        rows = np.maximum(rows, 0.01 * rows.mean(axis=1, keepdims=True))
        for _ in range(_DIVERGENCE_STEPS):
            rows *= (flat / (rows @ design + 1e-30)) @ scaled
        return rows


def make_basis(
    dec: Decomposition, whiteners: tuple[Array, Array] | None, solver: str
) -> Basis:
    """Gather the fixed modes of a fitted layout."""
    factors = dec.factors

    def outer(spatial: Array, spectral: Array) -> Array:
        return np.einsum("cr,fr->rcf", spatial, spectral).reshape(dec.rank, -1)

    if "feature" in factors:
        rows = factors["feature"].T
    else:
        rows = outer(factors["channel"], factors["freq"])
    gram, copies = rows @ rows.T, np.ones((dec.rank, 1))
    if whiteners is not None:
        pairs = list(zip(whiteners, (factors["channel"], factors["freq"])))
        patterns = outer(*(np.linalg.solve(w, factor) for w, factor in pairs))
        filters = outer(*(w @ factor for w, factor in pairs))
        return Basis(patterns, filters, gram, copies, None, solver)
    if "condition" in factors:
        # A new sample has no class, so it stands in for every one.
        copies = factors["condition"].T
    filters = copies.sum(axis=1, keepdims=True) * rows
    gram = gram * (copies @ copies.T)
    return Basis(rows, filters, gram, copies, factors.get("time"), solver)
