"""The penalties, and the problem that they leave for one mode."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..model import Array, Model
from .laplacians import ModeGraphs
from .unimodal import unimodal_rows

# The factor penalty's slope is infinite at a weight of zero.
_LEAST_WEIGHT = 1e-12


class Block(NamedTuple):
    """The problem for one mode's weighted rows B, the other modes held fixed.

    With squared loss it is to minimise::

        1/2 <B, gram B> - <target, B>
        + 1/2 sum_r (ridge_r |b_r|^2 + smooth_r b_r' L_r b_r + sparsity |b_r|_1^2)

    With a divergence, its gradient is ``mass - target``, and ``target`` is the
    contraction of the data divided by that ``power`` of the model. A solver may use
    the compiled ``kernels``.
    """

    target: Array
    gram: Array
    ridge: Array
    smooth: Array
    graphs: ModeGraphs | None
    sparsity: float
    nonneg: bool
    mass: Array | None = None
    power: int = 1
    unimodal: bool = False
    kernels: ModuleType | None = None

    def hessian(self) -> Array:
        """Return the Gram matrix with the ridge on its diagonal."""
        matrix = self.gram.copy()
        matrix.ravel()[:: len(matrix) + 1] += self.ridge
        return matrix

    def last(self, rows: Array) -> "Block":
        """Return the problem for the last component, the other rows held fixed."""
        target = self.target[-1:]
        if self.mass is None:
            target = target - self.gram[-1:, :-1] @ rows[:-1]
        return self._replace(
            target=target,
            gram=self.gram[-1:, -1:],
            ridge=self.ridge[-1:],
            smooth=self.smooth[-1:],
            graphs=self.graphs and ModeGraphs(self.graphs.laplacians[-1:]),
            mass=None if self.mass is None else self.mass[-1:],
        )

    def proximal(self, rows: Array, step: float) -> Array:
        """Return the nearest rows under the constraint and ``step`` times the sparsity."""
        strength = step * self.sparsity
        if self.unimodal:
            return unimodal_rows(np.atleast_2d(rows), strength).reshape(rows.shape)
        return shrink(rows, strength, self.nonneg)

    def curvature(self, rows: Array) -> Array:
        """Multiply by the Hessian of the smooth terms."""
        out = self.hessian() @ rows
        if self.graphs is not None:
            out += self.smooth[:, None] * self.graphs.apply(rows)
        return out


class Costs(NamedTuple):
    """What each unit component pays on each mode; both are (modes, rank)."""

    roughness: Array
    spread: Array


class Terms(NamedTuple):
    """Each component's part of the objective: (rank,), and twice (modes, rank)."""

    ridge: Array
    smoothness: Array
    sparsity: Array


@dataclass(frozen=True, eq=False)
class Penalty:
    """Constraints and penalties; the tuples have one entry per mode.

    A ridge per mode tells the modes apart only under the factor penalty. The relative
    one has unit factors, so there the ridges add up. ``unimodal`` lists the nonnegative
    modes whose profiles have one peak.
    """

    nonneg: tuple[bool, ...]
    ridge: float | tuple[float, ...]
    graphs: tuple[ModeGraphs | None, ...]
    smoothness: tuple[float, ...]
    sparsity: tuple[float, ...]
    relative: bool = True
    unimodal: tuple[int, ...] = ()

    @cached_property
    def _active_graphs(self) -> list[ModeGraphs | None]:
        return [g if s else None for g, s in zip(self.graphs, self.smoothness)]

    @cached_property
    def _ridges(self) -> Array:
        return np.broadcast_to(self.ridge, len(self.nonneg))

    @cached_property
    def _total_ridge(self) -> float:
        return float(np.sum(self.ridge))

    @cached_property
    def _other_modes(self) -> Array:
        """For each mode, ones at the other modes."""
        return 1 - np.eye(len(self.nonneg))

    @property
    def paired_modes(self) -> list[int]:
        """The modes on which components have different graphs."""
        graphs = enumerate(self.graphs)
        return [mode for mode, g in graphs if g is not None and g.shared is None]

    def take(self, components: Iterable[int]) -> "Penalty":
        """Return the penalty on the given components, in the given order."""
        order = list(components)
        graphs = (
            g and ModeGraphs([g.laplacians[r] for r in order]) for g in self.graphs
        )
        return replace(self, graphs=tuple(graphs))

    def smoothed(self, mode: int, strength: float) -> "Penalty":
        """Return the penalty with another strength on one mode."""
        before, after = self.smoothness[:mode], self.smoothness[mode + 1 :]
        return replace(self, smoothness=(*before, float(strength), *after))

    def unpaired(self) -> "Penalty":
        """Return the penalty without the graphs that tell components apart."""
        graphs = (g if g is not None and g.shared else None for g in self.graphs)
        return replace(self, graphs=tuple(graphs))

    def feasible(self, mode: int, rows: Array) -> Array:
        """Return the nearest rows that meet a mode's constraint."""
        if mode in self.unimodal:
            return unimodal_rows(rows)
        return np.maximum(rows, 0.0) if self.nonneg[mode] else rows

    def costs(self, model: Model) -> Costs:
        """Measure every mode of a model."""
        costs = Costs(*np.zeros((2, len(model.factors), model.rank)))
        for mode, factor in enumerate(model.factors):
            self.measure(costs, mode, factor)
        return costs

    def measure(
        self, costs: Costs, mode: int, factor: Array, l1_norms: Array | None = None
    ) -> None:
        """Bring one mode's costs up to date; the rows' ``l1_norms`` may be known."""
        if (graphs := self._active_graphs[mode]) is not None:
            roughness = np.maximum(np.vecdot(factor, graphs.apply(factor)), 0.0)
            costs.roughness[mode] = self.smoothness[mode] * roughness
        if self.sparsity[mode]:
            l1 = np.abs(factor).sum(axis=1) if l1_norms is None else l1_norms
            costs.spread[mode] = self.sparsity[mode] / factor.shape[1] * l1**2

    def value(self, weights: Array, costs: Costs) -> float:
        """Return the penalty's part of the objective."""
        squares = weights * weights
        if self.relative:
            by_mode = (costs.spread + costs.roughness).dot(squares)
            ridge = self._total_ridge * float(weights.dot(weights))
            return 0.5 * (sum(by_mode.tolist()) + ridge)
        shares = len(self.nonneg) * self._share(weights, costs).sum()
        return 0.5 * float(squares @ costs.spread.sum(axis=0) + shares)

    def terms(self, weights: Array, costs: Costs) -> Terms:
        """Split `value` by component and by kind."""
        half = 0.5 * weights**2
        if self.relative:
            ridge, smooth = half * self._total_ridge, half * costs.roughness
        else:
            unit = self._ridges[:, None] + costs.roughness
            paid = 0.5 * self._share(weights, costs) / np.where(unit > 0, unit, np.inf)
            ridge, smooth = self._ridges @ paid, paid * costs.roughness
        return Terms(ridge, smooth, half * costs.spread)

    def _share(self, weights: Array, costs: Costs) -> Array:
        """Return what each mode pays under the factor penalty.

        The cheapest way to spread a weight over the raw factors makes all modes pay
        the same, so that scaling is solved here and never iterated on.
        """
        unit_cost = np.prod(self._ridges[:, None] + costs.roughness, axis=0)
        return (weights**2 * unit_cost) ** (1 / len(self.nonneg))

    def block(
        self,
        mode: int,
        weights: Array,
        costs: Costs,
        target: Array,
        gram: Array,
        kernels: ModuleType | None = None,
    ) -> Block:
        """Return the problem for one mode."""
        others = self._other_modes[mode]
        if self.relative:
            ridge = others.dot(costs.spread + costs.roughness) + self._total_ridge
            smooth = np.empty(len(weights))
            smooth.fill(self.smoothness[mode])
        else:
            weights = np.maximum(weights, _LEAST_WEIGHT)
            own = weights**2 * (self._ridges[mode] + costs.roughness[mode])
            scale = self._share(weights, costs) / own
            ridge = others.dot(costs.spread) + self._ridges[mode] * scale
            smooth = self.smoothness[mode] * scale
        sparsity = self.sparsity[mode] / target.shape[1]
        graphs = self._active_graphs[mode]
        nonneg, unimodal = self.nonneg[mode], mode in self.unimodal
        return Block(
            target,
            gram,
            ridge,
            smooth,
            graphs,
            sparsity,
            nonneg,
            None,
            1,
            unimodal,
            kernels,
        )

    def shrinkage(self, model: Model) -> Array:
        """Return the ridge that each mode feels, then that on the weights alone."""
        costs = self.costs(model)
        blocks = [
            self.block(mode, model.weights, costs, factor, factor)
            for mode, factor in enumerate(model.factors)
        ]
        own = costs.roughness[0] * blocks[0].smooth / (self.smoothness[0] or 1.0)
        total = blocks[0].ridge + own + costs.spread[0]
        return np.array([*(block.ridge for block in blocks), total])


def shrink(rows: Array, strength: Array | float, nonneg: bool) -> Array:
    """Minimise ``|x - row|^2 + strength |x|_1^2`` for each row, if asked with x >= 0.

    That is soft thresholding, at ``strength`` times the L1 norm of the result.
    """
    if nonneg:
        rows = np.maximum(rows, 0.0)
    if not np.any(strength):
        return rows
    size = np.abs(rows)
    sums = np.cumsum(-np.sort(-size, axis=-1), axis=-1)
    levels = strength * sums / (1 + strength * np.arange(1, rows.shape[-1] + 1))
    threshold = levels.max(axis=-1, keepdims=True)
    return np.sign(rows) * np.maximum(size - threshold, 0.0)
