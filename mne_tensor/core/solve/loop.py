"""The one alternating loop: sweeps, with extrapolation between them, until they settle."""

import math
from dataclasses import replace

import numpy as np

from ..compiled import kernels_for
from ..model import Array, Model
from .iterate import Iterate
from .problem import Fit, Latencies, Problem, Tick
from .sweep import GRAM_LIMIT, State, squared_error, sweep, value_bytes
from .updates import FLOOR, SOLVERS, Solver

__all__ = ["Fit", "Latencies", "Problem", "Tick", "run"]

# Successive sweeps that must gain less than tol; one alone may follow a restart.
_PATIENCE = 3
# By the bytes of a value: an objective this small is an exact fit.
_EXACT = {4: 1e-13, 8: 1e-24}
# What float32 may get wrong of the objective, with a wide margin: relative and absolute.
_SINGLE_RTOL, _SINGLE_ATOL = 1e-5, 1e-6
# Gains below this are lost in the rounding of float32.
_SINGLE_LEAST_GAIN = 5e-8
# A multiplicative extrapolation changes no entry by more than this factor.
_LARGEST_RATIO = 5.0


def run(problem: Problem, start: Model, tick: Tick | None = None) -> Fit:
    """Sweep over the modes until the objective settles.

    A sweep that starts from an extrapolated point and ends higher is dropped. It
    counts as a sweep, and repeats the last value in the history. The early sweeps read
    the store's float32 copy, if it has one; the last always reads the data themselves.
    """
    solver = SOLVERS[problem.solver]()
    momentum, stopping = _Momentum(problem, solver), _Stopping()
    working = _in_single_precision(problem)
    store = problem.store
    kernels = kernels_for(math.prod(store.shape), store.single is not None)
    current = sweep(working, solver, Iterate.of(start, problem.penalty, kernels))
    history = [current.objective]
    while len(history) < problem.max_iter:
        last = len(history) == problem.max_iter - 1
        if working is not problem and (stopping.needs_precision or last):
            working, current = problem, _with_margin(current)
            stopping.reopen()
        if stopping.converged and problem.tol:
            break
        if tick is not None:
            tick()
        new = sweep(working, solver, momentum.ahead_of(current.model))
        if new.objective <= current.objective:
            stopping.observe(working, current, new)
            momentum.remember(current.model)
            current = new
        else:
            # Without momentum only rounding can raise the objective.
            stopping.converged = not momentum.drop()
        history.append(current.objective)
    return _finished(problem, current, history, stopping.converged)


class _Momentum:
    """Nesterov's extrapolation along the last step, which grows while sweeps succeed."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self._previous: Model | None = None
        self._successes = 0

    def ahead_of(self, model: Iterate) -> Iterate:
        """Return the point from which the next sweep sets out."""
        point, previous = model.copy(), self._previous
        if previous is None:
            return point
        for mode, nonneg in enumerate(self._problem.penalty.nonneg):
            if mode not in self._problem.fixed:
                new, old = model.factors[mode], previous.factors[mode]
                point.assign(mode, self._extrapolated(new, old, nonneg))
        point.weights = self._extrapolated(model.weights, previous.weights, True)
        return point

    def remember(self, model: Model) -> None:
        """Note the model on which a sweep has improved."""
        self._previous = model if self._solver.accelerated else None
        self._successes += 1

    def drop(self) -> bool:
        """Forget the last step, and tell whether there was any momentum."""
        had_any = self._solver.restart() or self._previous is not None
        self._previous, self._successes = None, self._successes // 2
        return had_any

    def _extrapolated(self, new: Array, old: Array, nonneg: bool) -> Array:
        weight = self._successes / (self._successes + 2)
        if self._solver.multiplicative:
            ratio = new / np.maximum(old, FLOOR**2)
            return new * np.clip(ratio, 1 / _LARGEST_RATIO, _LARGEST_RATIO) ** weight
        moved = new - old
        moved *= weight
        moved += new
        return np.maximum(moved, 0.0, out=moved) if nonneg else moved


class _Stopping:
    """Tells from the accepted sweeps when to stop, and when float32 no longer will do."""

    def __init__(self) -> None:
        self.converged = False
        self._small_steps = 0
        self._near_rounding = False

    @property
    def needs_precision(self) -> bool:
        return self.converged or self._near_rounding

    def observe(self, problem: Problem, old: State, new: State) -> None:
        """Judge an accepted sweep."""
        small = _is_small_step(problem, old, new)
        self._small_steps = self._small_steps + 1 if small else 0
        patience = _PATIENCE if problem.stop == "objective" else 1
        exact = new.objective < _EXACT[value_bytes(problem.store)]
        self.converged = self._small_steps >= patience or exact
        self._near_rounding = (
            self._small_steps >= _PATIENCE - 1
            or old.objective - new.objective < _SINGLE_LEAST_GAIN
            or new.misfit < GRAM_LIMIT[4]
        )

    def reopen(self) -> None:
        """Ask for one more small step, as the precision has changed."""
        self.converged, self._small_steps = False, max(self._small_steps - 1, 0)


def _is_small_step(problem: Problem, old: State, new: State) -> bool:
    if problem.stop == "error":
        return abs(math.sqrt(old.misfit) - math.sqrt(new.misfit)) <= problem.tol
    if problem.stop == "factors":
        pairs = zip(old.model.factors, new.model.factors)
        return sum(np.abs(a - b).sum() for a, b in pairs) <= problem.tol
    return old.objective - new.objective <= problem.tol * old.objective


def _in_single_precision(problem: Problem) -> Problem:
    """Return the problem on the float32 copy of the data, or itself if that is of no use."""
    if (
        problem.store.single is None
        or problem.max_iter == 1
        or problem.stop != "objective"
    ):
        return problem
    return replace(problem, store=problem.store.in_single_precision())


def _with_margin(state: State) -> State:
    """Raise an objective found in float32 until it surely bounds that in float64."""
    return state._replace(objective=state.objective * (1 + _SINGLE_RTOL) + _SINGLE_ATOL)


def _finished(
    problem: Problem, state: State, history: list[float], converged: bool
) -> Fit:
    """Return the fit, with the exact last objective and the share that it leaves."""
    store, misfit = problem.store, state.misfit
    if store.gaps is not None and problem.loss.quadratic:
        # The sweeps gave a bound, with the gaps filled by the model before each.
        misfit = squared_error(store, state.model, problem.energy)
        history[-1] = state.objective + (misfit - state.misfit) / 2
    if problem.null is not None:
        error = misfit / problem.null
    else:
        error = misfit if problem.loss.quadratic else store.misfit(state.model)
    # Values found in float32 may lie a rounding error below the later ones.
    falling = np.maximum.accumulate(history[::-1])[::-1]
    model = Model(state.model.weights, state.model.factors)
    return Fit(model, falling, converged, error)
