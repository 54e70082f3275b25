"""Loadings of new data on a fitted model: one block, the other modes frozen."""

import numpy as np
import scipy

from ..model import Array, Model, hadamard
from ..objective.losses import LOSSES
from ..objective.penalties import Block
from ..store.arrays import Store
from .least_squares import SINGULAR, solve_gram
from .sweep import with_mass
from .updates import START_LIFT, Multiplicative

# Masked values and other losses need iterations; these end at the precision of float32.
_MAX_STEPS, _TOL = 2000, 1e-7
# A last step below this share of the loadings is too small to warn of.
_ACCEPTABLE = 1e-4
# Per component. SciPy's default of 3 can run out on nearly dependent components.
_NNLS_STEPS = 50


def solve_nonnegative(gram: Array, target: Array) -> Array:
    """Minimise ``1/2 b' gram b - t' b`` with b >= 0 for each column t, exactly."""
    rows = solve_gram(gram, target)
    values, vectors = np.linalg.eigh(gram)
    usable = values > SINGULAR * values[-1]
    root = np.sqrt(values[usable, None])
    design, goals = root * vectors.T[usable], vectors.T[usable] @ target / root
    for column in np.flatnonzero((rows < 0).any(axis=0)):
        scale = np.abs(goals[:, column]).max()
        goal = goals[:, column] / scale
        rows[:, column] = (
            scale
            * scipy.optimize.nnls(design, goal, maxiter=_NNLS_STEPS * len(gram))[0]
        )
    return rows


def project(
    store: Store,
    factors: list[Array],
    mode: int,
    ridge: Array,
    nonneg: bool,
    loss_name: str = "squared",
    total: float = 1.0,
) -> tuple[Array, bool]:
    """Return the weighted rows (rank, size) of one mode, and whether they settled.

    ``factors`` have unit rows; the entry for ``mode`` is ignored.
    """
    rank, group = len(ridge), store.groups[int(mode >= store.split)]
    gram = hadamard([f @ f.T for f in factors], skip=mode)
    hessian = gram + np.diag(ridge)
    solve = solve_nonnegative if nonneg else solve_gram

    loss = LOSSES[loss_name]
    rows = solve(hessian, store.mode_product(mode, factors, loss=loss.for_starts)[0])
    if store.mask is None and loss.quadratic:
        return rows, True
    if loss.nonnegative:
        rows = np.maximum(rows, START_LIFT * rows.mean(axis=0))
    for _ in range(_MAX_STEPS):
        model = Model(np.ones(rank), [*factors[:mode], rows, *factors[mode + 1 :]])
        target, partial = store.mode_product(mode, factors, model, loss)
        if loss.nonnegative:
            block = Block(target, gram, ridge, ridge, None, 0.0, True)
            block = with_mass(block, partial, factors, group, mode, total)
            new = Multiplicative().update(mode, block, rows)
        else:
            new = solve(hessian, target)
        change, rows = np.abs(new - rows).max(), new
        if change <= _TOL * np.abs(rows).max():
            return rows, True
    return rows, bool(change <= _ACCEPTABLE * np.abs(rows).max())
