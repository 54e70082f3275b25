"""One sweep: every free mode is updated once, from one large product per side."""

import math
from typing import NamedTuple

import numpy as np

from ..model import Array, Model, contract, hadamard
from ..objective.penalties import Block
from ..store.arrays import Store
from .iterate import Iterate
from .problem import Problem
from .updates import Solver

#: By the bytes of a value: below this error, the Gram formula has lost too many digits.
GRAM_LIMIT = {4: 1e-3, 8: 1e-9}
# From this many contracted entries and values on, a side's modes cost so little next to
# its large product that they are updated twice.
_MANY_CONTRACTED, _MANY_VALUES = 1000, 4e6


class State(NamedTuple):
    """A model with its objective, and the misfit within that."""

    model: Iterate
    objective: float
    misfit: float


def sweep(problem: Problem, solver: Solver, model: Iterate) -> State:
    """Update the model in place, and measure it."""
    store, penalty, loss = problem.store, problem.penalty, problem.loss
    factors = model.factors
    for side, group in enumerate(store.groups):
        if not (modes := _modes_to_update(problem, solver, side)):
            continue
        if loss.quadratic:
            partial, hidden = store.filled_product(side, model)
        else:
            other = [factors[mode] for mode in store.groups[1 - side]]
            partial = store.product(side, other, model, loss)
        for mode in modes:
            own, place = factors[group.start : group.stop], mode - group.start
            target = contract(partial[: model.rank], own, place)
            block = model.block(mode, target)
            if loss.nonnegative:
                block = with_mass(block, partial, factors, group, mode, problem.total)
            old = model.weighted(mode)
            rows = _updated(problem, solver, mode, block, old)
            if loss.nonnegative and mode != group[-1]:
                _rescale_numerator(partial, place, old, rows, loss.power)
            if block.unimodal and not rows.any(axis=1).all():
                # A vanished component keeps its profile, which may be extrapolated.
                model.assign(mode, penalty.feasible(mode, factors[mode]))
            model.assign(mode, rows)
    if loss.quadratic:
        misfit = _error_of_block(problem, model, block, rows, hidden)
    else:
        misfit = problem.misfit(store, model)
    return State(model, misfit / 2 + model.penalty_value(), misfit)


def squared_error(store: Store, model: Model, energy: float) -> float:
    """Return the error from one large product, given the observed sum of squares."""
    if store.mask is None or store.gaps is not None:
        partial, hidden = store.filled_product(0, model)
        product = np.vdot(
            contract(partial, model.factors[: store.split], 0), model.weighted(0)
        )
        error = (
            energy + hidden - 2 * product + model.weights @ model.gram() @ model.weights
        )
        if error > _gram_limit(store, model):
            return float(error)
    return store.misfit(model)


def with_mass(
    block: Block,
    partial: Array,
    factors: list[Array],
    group: range,
    mode: int,
    total: float,
) -> Block:
    """Complete the block of a divergence with the denominator of its update."""
    rank = len(block.target)
    if len(partial) > rank:
        mass = contract(
            partial[rank:], factors[group.start : group.stop], mode - group.start
        )
    else:
        mass = hadamard([f.sum(axis=1, keepdims=True) for f in factors], skip=mode)
    return block._replace(
        target=block.target / total, mass=mass / total, power=len(partial) // rank
    )


def value_bytes(store: Store) -> int:
    """Return the precision of the large products, as the bytes of a value."""
    return 4 if store.data.dtype == np.float32 else 8


def _modes_to_update(problem: Problem, solver: Solver, side: int) -> list[int]:
    """Return a side's free modes, twice over where that is cheap."""
    store = problem.store
    modes = [mode for mode in store.groups[side] if mode not in problem.fixed]
    twice = (
        len(modes) > 1
        and solver.accelerated
        and not problem.loss.nonnegative
        and math.prod(store.group_shape(1 - side)) >= _MANY_CONTRACTED
        and math.prod(store.shape) >= _MANY_VALUES
    )
    return 2 * modes if twice else modes


def _updated(
    problem: Problem, solver: Solver, mode: int, block: Block, rows: Array
) -> Array:
    """Return better weighted rows; with deflation, only the last one changes."""
    if not problem.deflation:
        return solver.update(mode, block, rows)
    last = solver.update(mode, block.last(rows), rows[-1:].copy())
    return np.vstack([rows[:-1], last])


def _rescale_numerator(
    partial: Array, place: int, old: Array, new: Array, power: int
) -> None:
    """Keep a divergence's product valid, in place, after one of its modes has changed.

    The bound shares the data out among the components once, for the whole side.
    """
    change = np.divide(old, new, out=np.ones(old.shape), where=new > 0)
    others = [axis for axis in range(1, partial.ndim) if axis != 1 + place]
    partial[: len(old)] *= np.expand_dims(change**power, others)


def _error_of_block(
    problem: Problem, model: Model, block: Block, rows: Array, hidden: float
) -> float:
    """Return the squared error from the last update, or if need be from the data."""
    store = problem.store
    error = float(
        problem.energy
        + hidden
        - 2 * np.vdot(rows, block.target)
        + np.vdot(rows, block.gram.dot(rows))
    )
    masked_in_place = store.mask is not None and store.gaps is None
    if masked_in_place or error < _gram_limit(store, model):
        return store.misfit(model)
    return error


def _gram_limit(store: Store, model: Model) -> float:
    # Rounding grows with the weights when large components cancel.
    return GRAM_LIMIT[value_bytes(store)] * max(1.0, *model.weights.tolist())
