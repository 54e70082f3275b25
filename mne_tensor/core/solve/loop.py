"""The one alternating loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ...records import stored
from ..model import Array, Model, contract, hadamard
from ..objective.losses import DIVERGENCES, Loss
from ..objective.penalties import Block, Penalty
from ..store.arrays import Store
from .updates import FLOOR, SOLVERS, Solver

Tick = Callable[[], None]
Stop = Literal["objective", "error", "factors"]

# Successive sweeps that must gain less than tol; one alone may follow a restart.
_PATIENCE = 3
# An objective this small is an exact fit.
_EXACT = {4: 1e-13, 8: 1e-24}
# Below this error the Gram formula has lost too many digits to cancellation.
_GRAM_LIMIT = {4: 1e-3, 8: 1e-9}
# What float32 may get wrong of the objective, with a wide margin.
_BLUR = 1e-5


class Shifts(NamedTuple):
    """The latencies to try, in samples, and whether to whiten the noise over time."""

    grid: Array
    whiten: bool


@stored()
class Latencies(NamedTuple):
    """The ``values`` (rank, entries) in samples, and what is needed to find new ones.

    By component: the probability of each shift in ``grid``, the noise power of each
    cosine, and the size of the mean and the variance of the loadings.
    """

    values: Array
    grid: Array
    bells: Array
    powers: Array
    means: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """What to minimise, and how. The observed values have the norm 1, or ``energy``.

    A divergence is divided by ``total``, their sum or for Itakura-Saito their number.
    That puts it on the scale of the squared loss, so that penalties mean much the same.
    ``null`` is the misfit of no model, for the losses that set outliers aside.
    Reordering the ``lead`` mode (the channels) reorders every start but the random one,
    and changes nothing else. With ``deflation`` only the last component is fitted.
    The ``fixed`` modes keep the factors of the start.
    """

    store: Store
    penalty: Penalty
    loss: Loss = "squared"
    solver: str = "als"
    max_iter: int = 1000
    tol: float = 1e-6
    stop: Stop = "objective"
    total: float = 1.0
    lead: int = 0
    deflation: bool = False
    null: float = 1.0
    energy: float = 1.0
    shifts: Shifts | None = None
    fixed: tuple[int, ...] = ()

    def __sizeof__(self) -> int:
        # By this joblib's Dask backend knows to send the data once, not with each fit.
        return int(self.store.data.nbytes)

    @property
    def bounded(self) -> Loss:
        """The loss under which starts read the data: Huber's clips them."""
        return "huber" if self.loss == "huber" else "squared"

    def misfit(self, store: Store, model: Model) -> float:
        """Return the loss on some values, on the scale of the squared error."""
        scale = 2 / self.total if self.loss in DIVERGENCES else 1.0
        return scale * store.misfit(model, self.loss)

    def first(self, rank: int) -> "Problem":
        """Return the problem for the first components."""
        return replace(self, penalty=self.penalty.take(range(rank)))

    def restricted(self, mask: Array) -> "Problem":
        """Return the problem on part of the values, at the same scale."""
        store = replace(self.store.restricted(mask), rough=None).quickened()
        return replace(self, store=store, energy=store.energy)


class Fit(NamedTuple):
    """A model with the objective after each sweep, and the share it leaves."""

    model: Model
    history: Array
    converged: bool
    error: float
    latencies: Latencies | None = None


class _State(NamedTuple):
    model: Model
    objective: float
    misfit: float


def run(problem: Problem, start: Model, tick: Tick | None = None) -> Fit:
    """Sweep over the modes until the objective settles.

    A sweep that starts from an extrapolated point and ends higher is dropped. It
    counts as a sweep, and repeats the last value in the history.
    """
    solver, exact, rough = SOLVERS[problem.solver](), problem, problem.store.rough
    if rough is not None and problem.max_iter > 1 and problem.stop == "objective":
        problem = replace(problem, store=replace(problem.store, data=rough))
    current = _sweep(problem, solver, start.copy())
    history = [current.objective]
    previous: Model | None = None
    streak = calm = 0
    converged = blurred = False
    while len(history) < problem.max_iter:
        last = len(history) == problem.max_iter - 1
        if problem is not exact and (blurred or converged or last):
            # From here on in float64, by which the last value was no bound.
            problem, converged, calm = exact, False, calm - 1 if calm else 0
            current = current._replace(
                objective=current.objective * (1 + _BLUR) + _BLUR / 10
            )
        elif converged and problem.tol:
            break
        if tick is not None:
            tick()
        point = current.model.copy()
        if previous is not None:
            weight = streak / (streak + 2)
            point = _extrapolate(problem, solver, current.model, previous, weight)
        new = _sweep(problem, solver, point)
        if new.objective <= current.objective:
            calm = calm + 1 if _settled(problem, current, new) else 0
            converged = calm >= (_PATIENCE if problem.stop == "objective" else 1)
            converged |= new.objective < _EXACT[_precision(problem)]
            blurred = calm > 1 or current.objective - new.objective < _BLUR / 200
            blurred |= new.misfit < _GRAM_LIMIT[4]
            previous = current.model if solver.accelerated else None
            current, streak = new, streak + 1
        else:
            # Without momentum only rounding can raise the objective.
            converged = not solver.restart() and previous is None
            previous, streak = None, streak // 2
        history.append(current.objective)
    if problem.store.gaps is not None and problem.loss == "squared":
        # The sweeps gave a bound, with the gaps filled by the model before each.
        misfit = squared_error(problem.store, current.model, problem.energy)
        history[-1] = current.objective + (misfit - current.misfit) / 2
        current = current._replace(misfit=misfit)
    error = current.misfit / problem.null
    if problem.loss == "kl":
        error = problem.store.misfit(current.model)
    return Fit(
        current.model, np.maximum.accumulate(history[::-1])[::-1], converged, error
    )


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
        if error > _GRAM_LIMIT[store.data.dtype.itemsize] * max(
            1.0, model.weights.max()
        ):
            return float(error)
    return store.misfit(model)


def _precision(problem: Problem) -> int:
    return 4 if problem.store.data.dtype == np.float32 else 8


def _settled(problem: Problem, old: _State, new: _State) -> bool:
    if problem.stop == "error":
        return abs(math.sqrt(old.misfit) - math.sqrt(new.misfit)) <= problem.tol
    if problem.stop == "factors":
        pairs = zip(old.model.factors, new.model.factors)
        return sum(np.abs(a - b).sum() for a, b in pairs) <= problem.tol
    return old.objective - new.objective <= problem.tol * old.objective


def _extrapolate(
    problem: Problem, solver: Solver, model: Model, previous: Model, weight: float
) -> Model:
    """Go on along the last step, within the constraints."""

    def ahead(new: Array, old: Array, nonneg: bool) -> Array:
        if solver.multiplicative:
            ratio = np.clip(new / np.maximum(old, FLOOR**2), 0.2, 5.0)
            return new * ratio**weight
        moved = new + weight * (new - old)
        return np.maximum(moved, 0.0, out=moved) if nonneg else moved

    point = model.copy()
    pairs = zip(model.factors, previous.factors, problem.penalty.nonneg)
    for mode, (new, old, nonneg) in enumerate(pairs):
        if mode not in problem.fixed:
            point.assign(mode, ahead(new, old, nonneg))
    point.weights = ahead(model.weights, previous.weights, True)
    return point


def _rounds(problem: Problem, solver: Solver, side: int) -> int:
    """Go over a side's modes twice where that is cheap next to its large product."""
    store = problem.store
    if (
        len(store.groups[side]) == 1
        or problem.loss in DIVERGENCES
        or not solver.accelerated
    ):
        return 1
    contracted = math.prod(store.group_shape(1 - side))
    return 2 if contracted >= 1000 and math.prod(store.shape) >= 4e6 else 1


def _sweep(problem: Problem, solver: Solver, model: Model) -> _State:
    """Update every mode of the model, from one large product per side."""
    store, penalty = problem.store, problem.penalty
    factors = model.factors
    grams = [factor @ factor.T for factor in factors]
    costs = penalty.costs(model)
    power = DIVERGENCES.get(problem.loss, 0)
    for side, group in enumerate(store.groups):
        if not (free := [mode for mode in group if mode not in problem.fixed]):
            continue
        other = [factors[mode] for mode in store.groups[1 - side]]
        if problem.loss == "squared":
            partial, hidden = store.filled_product(side, model)
        else:
            partial = store.product(side, other, model, problem.loss)
        for mode in free * _rounds(problem, solver, side):
            own, place = factors[group.start : group.stop], mode - group.start
            target = contract(partial[: model.rank], own, place)
            gram = hadamard(grams, skip=mode)
            block = penalty.block(mode, model.weights, costs, target, gram)
            if power:
                block = with_mass(block, partial, factors, group, mode, problem.total)
            old = rows = model.weighted(mode)
            if problem.deflation:
                last = solver.update(mode, block.last(rows), rows[-1:].copy())
                rows = np.vstack([rows[:-1], last])
            else:
                rows = solver.update(mode, block, rows)
            if power and mode != group[-1]:
                # The bound shares the data out once, and holds for the whole side.
                change = np.divide(old, rows, out=np.ones(old.shape), where=rows > 0)
                others = [1 + axis for axis in range(len(group)) if axis != place]
                partial[: model.rank] *= np.expand_dims(change**power, others)
            if block.unimodal and not rows.any(axis=1).all():
                # A vanished component keeps its profile, which may be extrapolated.
                model.assign(mode, penalty.feasible(mode, factors[mode]))
            model.assign(mode, rows)
            grams[mode] = factors[mode] @ factors[mode].T
            penalty.measure(costs, mode, factors[mode])
    if problem.loss != "squared":
        misfit = problem.misfit(store, model)
    else:
        misfit = float(
            problem.energy
            + hidden
            - 2 * np.vdot(rows, target)
            + np.vdot(rows, gram @ rows)
        )
        # Rounding grows with the weights when large components cancel.
        limit = _GRAM_LIMIT[_precision(problem)] * max(1.0, model.weights.max())
        if (store.mask is not None and store.gaps is None) or misfit < limit:
            misfit = store.misfit(model)
    return _State(model, misfit / 2 + penalty.value(model.weights, costs), misfit)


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
