"""Reasons to distrust the components of a fit."""

import numpy as np

from ..core.model import Model, hadamard
from ..messages import listing
from .record import FitRecord

# Congruence of two components that mostly cancel (Krijnen et al., 2008).
_DEGENERATE = -0.85
_DUPLICATE = 0.995
_VANISHED = 1e-4


def diagnose(model: Model, record: FitRecord) -> list[str]:
    """Return a message for each reason to distrust the components."""
    settings, messages = record.settings, []
    if settings["tol"] and not record.converged:
        recent = record.history[-10:]
        gain = (recent[0] - recent[-1]) / (recent[0] * max(len(recent) - 1, 1) or 1)
        messages.append(
            f"The fit did not converge in {len(record.history)} sweeps: the objective still fell "
            f"by {gain:.1e} of itself per sweep, with tol={settings['tol']:g}. Raise "
            "max_iter or tol, or lower the rank."
        )
    sizes = np.sqrt(record.component_variance)
    alive = sizes > _VANISHED * sizes.max()
    if not alive.all():
        messages.append(
            f"Components {listing(np.flatnonzero(~alive))} vanished, so their factors "
            "mean nothing. Lower the rank or the penalties."
        )
    grams = [rows[alive] @ rows[alive].T for rows in model.factors]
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
            f"{settings['ridge']}), constrain a mode with nonneg, or lower the rank."
        )
        return messages
    # Components that agree in all modes but one can be merged without loss.
    partial = np.array([hadamard(grams, skip) for skip in range(len(grams))])
    alike = np.abs(np.triu(partial, 1)).max(axis=0)
    penalised = any(settings["smoothness"].values()) or settings["sparsity"]
    exact = record.explained_variance > 1 - 1e-5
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
