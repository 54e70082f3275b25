"""A model under way, which keeps what every block needs to know of its factors."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from ..model import Array, Model, hadamard
from ..objective.penalties import Block, Costs, Penalty


@dataclass
class Iterate(Model):
    """A model with each factor's Gram matrix and costs; `assign` keeps them up to date.

    ``kernels`` are those of `compiled.kernels_for`.
    """

    penalty: Penalty
    grams: list[Array]
    costs: Costs
    kernels: ModuleType | None

    @classmethod
    def of(
        cls, model: Model, penalty: Penalty, kernels: ModuleType | None = None
    ) -> "Iterate":
        """Measure a model, which is left alone."""
        factors = [np.ascontiguousarray(factor, float) for factor in model.factors]
        grams = [factor @ factor.T for factor in factors]
        weights = np.asarray(model.weights, float)
        return cls(weights, factors, penalty, grams, penalty.costs(model), kernels)

    def copy(self) -> "Iterate":  # noqa: D102
        costs = Costs(self.costs.roughness.copy(), self.costs.spread.copy())
        factors, grams = list(self.factors), list(self.grams)
        return Iterate(self.weights, factors, self.penalty, grams, costs, self.kernels)

    def assign(self, mode: int, rows: Array) -> None:  # noqa: D102
        if self.kernels is None:
            super().assign(mode, rows)
            factor, l1_norms = self.factors[mode], None
            gram = factor @ factor.T
        else:
            rank = len(rows)
            factor, gram = np.empty(rows.shape), np.empty((rank, rank))
            self.weights, l1_norms = np.empty(rank), np.empty(rank)
            rows, old = np.ascontiguousarray(rows), self.factors[mode]
            self.kernels.normalize(rows, old, factor, self.weights, l1_norms, gram)
        self.factors[mode], self.grams[mode] = factor, gram
        self.penalty.measure(self.costs, mode, factor, l1_norms)

    def block(self, mode: int, target: Array) -> Block:
        """Return the problem for one mode, given the data's contraction with the others."""
        gram = hadamard(self.grams, skip=mode)
        return self.penalty.block(
            mode, self.weights, self.costs, target, gram, self.kernels
        )

    def penalty_value(self) -> float:
        """Return the penalty's part of the objective."""
        return self.penalty.value(self.weights, self.costs)
