"""Put a fitted model in order and in the data's units, and say what is wrong with it."""

from typing import Any

import numpy as np

from ..core.loop import Fit
from ..core.model import Model, hadamard
from ..decomposition import Decomposition
from ..messages import listing
from ..record import FitRecord
from ..tensors.labeled import SAMPLE_MODES
from .options import Setup

# Congruence of two components that mostly cancel (Krijnen et al., 2008).
_DEGENERATE = -0.85
_DUPLICATE = 0.995
_VANISHED = 1e-4


def package(setup: Setup, fit: Fit, settings: dict[str, Any]) -> Decomposition:
    """Return the result that the user sees."""
    labels, store = setup.labels, setup.problem.store
    rank = fit.model.rank
    problem = setup.problem.first(rank)
    penalty = problem.penalty
    per_component = any(isinstance(graph, list) for graph in setup.graphs.values())
    order = np.argsort(-fit.model.weights, kind="stable")
    model = fit.model.copy() if per_component else fit.model.take(order)
    shrinkage = penalty.shrinkage(model)
    _fix_signs(model, penalty.nonneg, labels.modes)
    observed = 1.0 if store.mask is None else store.mask.mean()
    record = FitRecord(
        explained_variance=1 - fit.error,
        component_variance=observed * model.weights**2,
        history=fit.history,
        converged=fit.converged,
        graphs={
            mode: graph[:rank] if isinstance(graph, list) else graph
            for mode, graph in setup.graphs.items()
        },
        curves={mode: c._asdict() for mode, c in setup.curves.items() if c is not None},
        settings={
            "nonneg": [m for m, bound in zip(labels.modes, penalty.nonneg) if bound],
            "smoothness": {m: penalty.smoothness[labels.axis(m)] for m in setup.graphs},
            "ridge": penalty.ridge,
            "sparsity": {m: s for m, s in zip(labels.modes, penalty.sparsity) if s},
            "penalty": "relative" if penalty.relative else "factor",
            "loss": problem.loss,
            "solver": problem.solver,
            "max_iter": problem.max_iter,
            "tol": problem.tol,
            "stop": problem.stop,
            **settings,
        },
        gain=store.gain,
        channel_gains=next((gains for _, gains in store.mode_gains), None),
        total=problem.total,
        shrinkage=shrinkage,
        unobserved={
            mode: np.flatnonzero(store.counts(axis) == 0)
            for axis, mode in enumerate(labels.modes)
            if store.mask is not None and not store.counts(axis).all()
        },
    )
    for axis, gains in store.mode_gains:
        weights = model.weights
        model.assign(axis, model.factors[axis] / gains)
        model.weights = model.weights * weights
    dtype = np.float32 if store.data.dtype == np.float32 else np.float64
    factors = {
        mode: np.ascontiguousarray(factor.T, dtype=dtype)
        for mode, factor in zip(labels.modes, model.factors)
    }
    return Decomposition(
        (model.weights / store.gain).astype(dtype), factors, labels, record
    )


def _fix_signs(model: Model, nonneg: tuple[bool, ...], modes: tuple[str, ...]) -> None:
    signed = [axis for axis, bound in enumerate(nonneg) if not bound]
    for axis in signed[:-1]:
        lean = np.sum(model.factors[axis] ** 3, axis=1)
        if modes[axis] in SAMPLE_MODES:
            # The cubes only break the tie when the mean has been removed.
            lean = model.factors[axis].sum(axis=1) + 1e-4 * lean
        signs = np.where(lean < 0, -1.0, 1.0)
        for flipped in (axis, signed[-1]):
            model.factors[flipped] = signs[:, None] * model.factors[flipped]


def diagnose(dec: Decomposition) -> list[str]:
    """Return a message for each reason to distrust the components."""
    settings, messages = dec.settings, []
    if settings["tol"] and not dec.converged:
        recent = dec.history[-10:]
        gain = (recent[0] - recent[-1]) / (recent[0] * max(len(recent) - 1, 1) or 1)
        messages.append(
            f"The fit did not converge in {dec.n_iter} sweeps: the objective still fell "
            f"by {gain:.1e} of itself per sweep, with tol={settings['tol']:g}. Raise "
            "max_iter or tol, or lower the rank."
        )
    sizes = np.sqrt(dec.component_variance)
    alive = sizes > _VANISHED * sizes.max()
    if not alive.all():
        messages.append(
            f"Components {listing(np.flatnonzero(~alive))} vanished, so their factors "
            "mean nothing. Lower the rank or the penalties."
        )
    grams = [rows[alive] @ rows[alive].T for rows in dec._scaled_model().factors]
    if alive.sum() < 2:
        return messages
    index = np.flatnonzero(alive)
    congruence = hadamard(grams)
    if congruence.min() < _DEGENERATE:
        a, b = sorted(
            index[list(np.unravel_index(congruence.argmin(), congruence.shape))]
        )
        messages.append(
            f"Components {a} and {b} are degenerate: they nearly cancel (congruence "
            f"{congruence.min():.2f}), so neither can be read alone. Raise ridge (now "
            f"{settings['ridge']:g}), constrain a mode with nonneg, or lower the rank."
        )
        return messages
    # Components that agree in all modes but one can be merged without loss.
    partial = np.array([hadamard(grams, skip) for skip in range(len(grams))])
    alike = np.abs(np.triu(partial, 1)).max(axis=0)
    penalised = any(dec.smoothness.values()) or settings["sparsity"]
    exact = dec.explained_variance > 1 - 1e-5
    if alike.max() > _DUPLICATE:
        a, b = index[list(np.unravel_index(alike.argmax(), alike.shape))]
        messages.append(
            f"Components {a} and {b} are redundant: they agree in all modes but at most "
            "one. The rank is probably too high; lower it"
            + (", or the penalties, which reward a split." if penalised else ".")
        )
    elif exact and np.linalg.eigvalsh(partial).min() < 1e-3:
        messages.append(
            "The components are redundant: fewer would fit the data as exactly. The "
            "rank is probably too high; lower it."
        )
    return messages
