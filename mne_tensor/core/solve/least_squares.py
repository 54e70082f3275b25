"""Exact solves of a signed block: plain, Sylvester and generalised Sylvester."""

import numpy as np

from ..model import Array
from ..objective.laplacians import ModeGraphs
from ..objective.penalties import Block

#: Below this, relative to the largest, an eigenvalue of a Gram matrix is rounding.
SINGULAR = 1e-13
# An inverse with larger entries has lost half of its digits.
_LARGEST_INVERSE = 1e7
# The least shift of a sparse Laplacian, relative to the largest, that iterations can solve.
_LEAST_SHIFT = 1e-8
# Conjugate gradients end when the squared residual is this share of the first, or at
# the rounding of the target. Alike components may need hundreds of steps.
_CG_TOL, _CG_ROUNDING, _MAX_CG_STEPS = 1e-14, 1e-26, 500


def solve_signed(block: Block, rows: Array) -> Array:
    """Minimise a block that has no constraint and no sparsity."""
    if block.graphs is None:
        return solve_gram(block.hessian(), block.target)
    if block.graphs.shared is None:
        return _solve_generalised(block, block.graphs, rows)
    # Rescaling the rows gives every component the same multiple of the Laplacian.
    laplacian, scale = block.graphs.shared, block.smooth[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * block.hessian() * scale.T)
    vectors *= scale
    if not laplacian.diagonalised:
        shifts = np.maximum(values, _LEAST_SHIFT * values[-1])[:, None]
        return vectors @ laplacian.solve(vectors.T @ block.target, shifts, 1.0)
    spectrum = laplacian.analyse(vectors.T @ block.target)
    spectrum *= _reciprocal(values[:, None] + laplacian.eigenvalues, values[-1])
    return vectors @ laplacian.synthesise(spectrum)


def solve_gram(gram: Array, target: Array) -> Array:
    """Solve a Gram system; where it is singular, take the smallest solution."""
    try:
        inverse = np.linalg.inv(gram)
        if np.abs(inverse).max() < _LARGEST_INVERSE:
            return inverse @ target
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(gram)
    return (vectors * _reciprocal(values, values[-1])) @ (vectors.T @ target)


def _reciprocal(values: Array, largest: float) -> Array:
    usable = values > SINGULAR * largest
    return np.divide(1.0, values, out=np.zeros(values.shape), where=usable)


def _solve_generalised(block: Block, graphs: ModeGraphs, rows: Array) -> Array:
    """Run conjugate gradients, preconditioned by each component's own system.

    The number of steps then depends on how alike the components are, and not on the
    smoothness or the size of the graphs.
    """
    coupling = block.hessian()
    diagonal = coupling.diagonal().copy()
    np.fill_diagonal(coupling, 0.0)
    residual = block.target - block.curvature(rows)
    direction = graphs.solve(residual, diagonal, block.smooth)
    # The preconditioner's matrix times the direction, kept up by recurrence.
    own_part = residual
    size = np.vdot(residual, direction)
    enough = max(_CG_TOL * size, _CG_ROUNDING * np.vdot(block.target, block.target))
    for _ in range(_MAX_CG_STEPS):
        image = own_part + coupling @ direction
        curvature = np.vdot(direction, image)
        if size <= enough or curvature <= SINGULAR * np.vdot(direction, own_part):
            break
        rows = rows + size / curvature * direction
        residual = residual - size / curvature * image
        update = graphs.solve(residual, diagonal, block.smooth)
        size, previous = np.vdot(residual, update), size
        direction = update + size / previous * direction
        own_part = residual + size / previous * own_part
    return rows
