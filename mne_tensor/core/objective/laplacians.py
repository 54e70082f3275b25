"""Graph Laplacians, scaled to a largest eigenvalue of 1 and diagonalised once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from ..model import TINIEST, Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Conjugate gradients end at this share of the first squared residual. They need about
# 10 sqrt(1 + smoothness) steps, so the limit serves a smoothness up to 1000.
_CG_TOL, _MOST_STEPS = 1e-18, 300
# The largest eigenvalue only sets the scale of the smoothness.
_EIGENVALUE_TOL = 1e-6
# On more nodes, plain loops over dense matrices are no faster than NumPy.
_MOST_DENSE_NODES = 384


class GraphMatrices(NamedTuple):
    """A Laplacian as dense arrays. No edge joins nodes more than ``reach`` apart."""

    laplacian: Array
    reach: int
    basis: Array
    inverse_basis: Array
    eigenvalues: Array


class Laplacian(ABC):
    """Acts on the last axis of its argument. Eigenvalues ascend."""

    eigenvalues: Array
    diagonal: Array
    #: Whether it has eigenvalues and a Fourier basis.
    diagonalised = True

    @abstractmethod
    def apply(self, rows: Array) -> Array:
        """Multiply by the Laplacian."""

    @abstractmethod
    def analyse(self, rows: Array) -> Array:
        """Go to the graph Fourier basis."""

    @abstractmethod
    def synthesise(self, rows: Array) -> Array:
        """Come back from the graph Fourier basis."""

    def solve(self, rows: Array, shift: Array | float, scale: Array | float) -> Array:
        """Multiply by the inverse of ``shift * I + scale * L``."""
        return self.synthesise(self.analyse(rows) / (shift + scale * self.eigenvalues))

    @cached_property
    def matrices(self) -> GraphMatrices | None:
        """What the compiled kernels need; None for a graph that is too large."""
        size = len(self.diagonal)
        if size > _MOST_DENSE_NODES or not self.diagonalised:
            return None
        matrix, basis = self.apply(np.eye(size)), self.analyse(np.eye(size))
        reach = int(np.subtract(*matrix.nonzero()).max(initial=0))
        return GraphMatrices(
            matrix.copy(), reach, basis.copy(), basis.T.copy(), self.eigenvalues
        )


class DenseLaplacian(Laplacian):
    """Any Laplacian, from its matrix."""

    def __init__(self, matrix: Array) -> None:
        eigenvalues, self._basis = np.linalg.eigh(matrix)
        largest = eigenvalues[-1] or 1.0
        self._matrix = matrix / largest
        self.eigenvalues = np.maximum(eigenvalues / largest, 0.0)
        self.diagonal = np.diag(self._matrix)

    def apply(self, rows: Array) -> Array:  # noqa: D102
        return rows.dot(self._matrix)

    def analyse(self, rows: Array) -> Array:  # noqa: D102
        return rows @ self._basis

    def synthesise(self, rows: Array) -> Array:  # noqa: D102
        return rows @ self._basis.T


class ChainLaplacian(Laplacian):
    """A path of any length: its Fourier basis is the cosine transform."""

    def __init__(self, size: int) -> None:
        eigenvalues = 4 * np.sin(np.pi * np.arange(size) / (2 * size)) ** 2
        self._largest = eigenvalues[-1] or 1.0
        self.eigenvalues = eigenvalues / self._largest
        nodes = np.arange(size)
        self.diagonal = (1.0 * (nodes > 0) + (nodes < size - 1)) / self._largest

    def apply(self, rows: Array) -> Array:  # noqa: D102
        steps = (rows[..., 1:] - rows[..., :-1]) / self._largest
        out = np.zeros(rows.shape)
        out[..., :-1] -= steps
        out[..., 1:] += steps
        return out

    def analyse(self, rows: Array) -> Array:  # noqa: D102
        return scipy.fft.dct(rows, norm="ortho")

    def synthesise(self, rows: Array) -> Array:  # noqa: D102
        return scipy.fft.idct(rows, norm="ortho")


class ModeGraphs:
    """The Laplacian of each component on one mode; None leaves a component free."""

    def __init__(self, laplacians: Sequence[Laplacian | None]) -> None:
        self.laplacians = list(laplacians)
        distinct = dict.fromkeys(lap for lap in laplacians if lap is not None)
        self._members = [
            (lap, np.flatnonzero([other is lap for other in laplacians]))
            for lap in distinct
        ]
        self.shared = laplacians[0] if len(set(laplacians)) == 1 else None

    def apply(self, rows: Array) -> Array:
        """Multiply each row by its own Laplacian."""
        if self.shared is not None:
            return self.shared.apply(rows)
        out = np.zeros(rows.shape)
        for laplacian, members in self._members:
            out[members] = laplacian.apply(rows[members])
        return out

    def solve(self, rows: Array, shift: Array, scale: Array) -> Array:
        """Multiply row r by the inverse of ``shift[r] * I + scale[r] * L_r``."""
        out = rows / shift[:, None]
        for laplacian, members in self._members:
            out[members] = laplacian.solve(
                rows[members], shift[members, None], scale[members, None]
            )
        return out

    def diagonals(self, size: int) -> Array:
        """Return each component's Laplacian diagonal, (rank, size)."""
        out = np.zeros((len(self.laplacians), size))
        for laplacian, members in self._members:
            out[members] = laplacian.diagonal
        return out


class BlockLaplacian(Laplacian):
    """Graphs side by side with no edge between them; eigenvalues ascend within each."""

    def __init__(self, blocks: Sequence[Laplacian]) -> None:
        self._blocks = blocks
        self._edges = np.cumsum([len(block.diagonal) for block in blocks])[:-1]
        self.eigenvalues = np.concatenate([block.eigenvalues for block in blocks])
        self.diagonal = np.concatenate([block.diagonal for block in blocks])

    def _each(self, method: str, rows: Array) -> Array:
        parts = zip(self._blocks, np.split(rows, self._edges, axis=-1))
        return np.concatenate([getattr(b, method)(part) for b, part in parts], axis=-1)

    def apply(self, rows: Array) -> Array:  # noqa: D102
        return self._each("apply", rows)

    def analyse(self, rows: Array) -> Array:  # noqa: D102
        return self._each("analyse", rows)

    def synthesise(self, rows: Array) -> Array:  # noqa: D102
        return self._each("synthesise", rows)


class SparseLaplacian(Laplacian):
    """A graph too large to diagonalise, solved by conjugate gradients."""

    diagonalised = False

    def __init__(self, matrix: "csr_array") -> None:
        from scipy.sparse.linalg import eigsh

        largest = 1.0
        if matrix.count_nonzero():
            start = np.random.default_rng(0).standard_normal(matrix.shape[0])
            largest = eigsh(
                matrix, 1, v0=start, tol=_EIGENVALUE_TOL, return_eigenvectors=False
            )[0]
        self._matrix = (matrix / largest).tocsr()
        self.diagonal = self._matrix.diagonal()

    def apply(self, rows: Array) -> Array:  # noqa: D102
        return (self._matrix @ rows.T).T

    def analyse(self, rows: Array) -> Array:  # noqa: D102
        raise ValueError("A sparse graph has no Fourier basis. Use another init.")

    synthesise = analyse

    def solve(self, rows: Array, shift: Array | float, scale: Array | float) -> Array:  # noqa: D102
        solution, residual, direction = np.zeros(rows.shape), rows, rows
        size = first = np.vecdot(rows, rows)[..., None]
        for _ in range(_MOST_STEPS):
            if np.all(size <= _CG_TOL * first):
                break
            image = shift * direction + scale * self.apply(direction)
            step = size / (np.vecdot(direction, image)[..., None] + TINIEST)
            solution, residual = solution + step * direction, residual - step * image
            size, previous = np.vecdot(residual, residual)[..., None], size
            direction = residual + size / (previous + TINIEST) * direction
        return solution
