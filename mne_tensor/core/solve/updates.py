"""The solvers: each is one way to improve one mode's block."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..model import TINIEST, Array
from ..objective.laplacians import Laplacian
from ..objective.penalties import Block
from .least_squares import solve_signed

# Multiplicative updates cannot leave zero, so their entries stay above this.
FLOOR = 1e-14
#: Nor can they start there: entries are lifted to this share of their mean.
START_LIFT = 0.01
# Xu and Yin's proof needs an extrapolation strictly below their bound.
_BELOW_BOUND = 0.9999
# HALS passes per update, and more in the first updates of a fit:
# a rough first update can wipe out a component, and so lead to a worse minimum.
_HALS_PASSES, _FIRST_PASSES, _FIRST_UPDATES = 3, 10, 12
# Enough for a smoothness of 1000; beyond that the later sweeps finish the work.
_MOST_NESTEROV_STEPS = 200


class Solver(ABC):
    """A block update. One instance serves one fit."""

    #: Whether the loop may extrapolate between sweeps and revisit blocks.
    accelerated = True
    #: Whether entries must stay above zero.
    multiplicative = False

    @abstractmethod
    def update(self, mode: int, block: Block, rows: Array) -> Array:
        """Return better weighted rows; ``rows`` may be overwritten."""

    def restart(self) -> bool:
        """Drop the solver's own momentum, and tell whether it had any."""
        return False


class Alternating(Solver):
    """Least squares on signed modes, and HALS where entries are constrained."""

    def update(self, mode: int, block: Block, rows: Array) -> Array:  # noqa: D102
        if block.nonneg or block.sparsity:
            return hals(block, rows)
        return solve_signed(block, rows)


class Hierarchical(Solver):
    """One component at a time on every mode (Cichocki and Phan, 2009)."""

    _count = 0

    def update(self, mode: int, block: Block, rows: Array) -> Array:  # noqa: D102
        self._count += 1
        return hals(
            block,
            rows,
            _FIRST_PASSES if self._count <= _FIRST_UPDATES else _HALS_PASSES,
        )


class Gradient(Solver):
    """Maki's gradient step. The block is quadratic, so the best length is known."""

    def update(self, mode: int, block: Block, rows: Array) -> Array:  # noqa: D102
        gradient = block.curvature(rows) - block.target
        curvature = np.vdot(gradient, block.curvature(gradient))
        if curvature <= 0:
            return rows
        return rows - np.vdot(gradient, gradient) / curvature * gradient


class ProximalGradient(Solver):
    """Xu and Yin's (2013) alternating proximal gradient, with their extrapolation."""

    accelerated = False

    def __init__(self) -> None:
        self._momentum = 1.0
        self._weight = 0.0
        self._last: dict[int, tuple[Array, float]] = {}

    def restart(self) -> bool:  # noqa: D102
        extrapolated = self._weight > 0
        self._momentum, self._weight, self._last = 1.0, 0.0, {}
        return extrapolated

    def update(self, mode: int, block: Block, rows: Array) -> Array:  # noqa: D102
        # A sweep begins with the mode that was visited first.
        if mode == next(iter(self._last), mode):
            previous = self._momentum
            self._momentum = (1 + math.sqrt(1 + 4 * previous**2)) / 2
            self._weight = (previous - 1) / self._momentum
        hessian = block.hessian()
        if block.graphs is not None:
            hessian += np.diag(block.smooth)
        lipschitz = np.linalg.eigvalsh(hessian)[-1]
        point = rows
        if mode in self._last:
            step, last_lipschitz = self._last[mode]
            weight = min(
                self._weight, _BELOW_BOUND * math.sqrt(last_lipschitz / lipschitz)
            )
            point = rows + weight * np.linalg.norm(rows, axis=1, keepdims=True) * step
        point = point - (block.curvature(point) - block.target) / lipschitz
        new = block.proximal(point, 1 / lipschitz)
        # The other modes rescale these rows before the next visit, so the step is
        # kept relative to their length.
        norms = np.linalg.norm(new, axis=1, keepdims=True)
        self._last[mode] = (new - rows) / np.where(norms > 0, norms, np.inf), lipschitz
        return new


class Multiplicative(Solver):
    """Lee and Seung's updates; each minimises a bound that touches the objective."""

    multiplicative = True

    def update(self, mode: int, block: Block, rows: Array) -> Array:  # noqa: D102
        rows = np.maximum(rows, FLOOR**2)
        push = block.ridge[:, None] * rows
        if block.sparsity:
            push += block.sparsity * rows.sum(axis=1, keepdims=True)
        pull = block.target
        if block.graphs is not None:
            degree = block.graphs.diagonals(rows.shape[1]) * rows
            push += block.smooth[:, None] * degree
            pull = pull + block.smooth[:, None] * (degree - block.graphs.apply(rows))
        pull = np.maximum(pull, 0.0)
        if block.mass is None:
            rows = rows * pull / (block.gram @ rows + push)
        elif block.power == 2:
            # Fevotte and Idier (2011); a penalty needs the shorter step.
            ratio = pull / np.maximum(block.mass + push, TINIEST)
            rows = rows * (np.cbrt(ratio) if push.any() else np.sqrt(ratio))
        else:
            mass = block.mass
            rows = rows * 2 * pull / (mass + np.sqrt(mass**2 + 4 * push * pull))
        return np.maximum(rows, FLOOR * rows.max(axis=1, keepdims=True))


SOLVERS: dict[str, type[Solver]] = {
    "als": Alternating,
    "hals": Hierarchical,
    "apg": ProximalGradient,
    "mu": Multiplicative,
    "gd": Gradient,
}


def hals(block: Block, rows: Array, passes: int = _HALS_PASSES) -> Array:
    """Minimise the block over one component after another, in place.

    A block with any penalty but the ridge gets one pass, as each costs much more.
    """
    plain = block.nonneg and not (block.graphs or block.sparsity or block.unimodal)
    shared = block.graphs and block.graphs.shared
    graph = shared.matrices if shared and block.kernels else None
    if block.kernels and (graph or not block.graphs):
        rows, scratch = np.ascontiguousarray(rows), (4, rows.shape[1])
        block.kernels.hals(
            np.ascontiguousarray(block.target),
            block.gram,
            block.ridge,
            block.smooth,
            graph,
            block.sparsity,
            block.nonneg,
            np.empty(scratch) if block.unimodal else None,
            passes if plain else 1,
            _MOST_NESTEROV_STEPS,
            np.empty(scratch),
            rows,
        )
        return rows
    coupling = block.hessian()
    diagonal = coupling.diagonal().copy()
    coupling /= diagonal[:, None]
    np.fill_diagonal(coupling, 0.0)
    target = block.target / diagonal[:, None]
    if plain:
        components = list(zip(rows, target, coupling))
        for row, goal, weights in components * passes:
            np.maximum(goal - weights.dot(rows), 0.0, out=row)
        return rows
    for r, scale in enumerate(diagonal):
        free = target[r] - coupling[r] @ rows
        laplacian = block.graphs.laplacians[r] if block.graphs else None
        if laplacian is None:
            rows[r] = block.proximal(free, 1 / scale)
        else:
            rows[r] = _smooth_row(
                block, free, rows[r], laplacian, block.smooth[r], scale
            )
    return rows


def _smooth_row(
    block: Block,
    goal: Array,
    row: Array,
    laplacian: Laplacian,
    strength: float,
    scale: float,
) -> Array:
    """Minimise ``scale |x - goal|^2 + strength x'Lx``, with the block's sparsity and constraint.

    Clipping the unconstrained solution would be wrong: the clipped entries would still
    have pulled their neighbours down.
    """
    smooth, sparsity = strength / scale, block.sparsity / scale
    only_a_sign = not (sparsity or block.unimodal)
    if only_a_sign:
        free = laplacian.solve(goal, 1.0, smooth)
        if not block.nonneg or free.min() >= 0:
            return free

    def value(x: Array) -> float:
        quadratic = x @ (x + smooth * laplacian.apply(x) - 2 * goal)
        return quadratic + sparsity * np.abs(x).sum() ** 2

    # Nesterov's method for a condition number of 1 + smooth; the steps taken cut the
    # error in the objective about 400-fold.
    lipschitz = 1 + smooth
    root = math.sqrt(lipschitz)
    momentum = (root - 1) / (root + 1)
    new = point = fallback = row
    for step in range(min(math.ceil(6 * root) - 4, _MOST_NESTEROV_STEPS)):
        moved = (goal + smooth * (point - laplacian.apply(point))) / lipschitz
        if only_a_sign:
            np.maximum(moved, 0.0, out=moved)
        else:
            moved = block.proximal(moved, 1 / (scale * lipschitz))
        if block.unimodal and step == 0:
            # An extrapolated row may have two peaks. The first step has no momentum,
            # so it is as good as any row that has one.
            fallback = moved
        point = moved + momentum * (moved - new)
        new = moved
    return new if value(new) <= value(fallback) else fallback
