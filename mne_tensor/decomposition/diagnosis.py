"""Reasons to distrust the components of a fit."""

import numpy as np

from ..core.model import Array, Model, hadamard
from ..messages import listing
from ..tensors.labeled import Labels
from .record import FitRecord

# Congruence of two components that mostly cancel (Krijnen et al., 2008).
_DEGENERATE = -0.85
_DUPLICATE = 0.995
_VANISHED = 1e-4
# By mode: what an entry is called, the share of a component that makes it that entry's,
# and the fewest entries among which such a share is remarkable.
_OWNERS = {
    "epoch": ("trial", 0.5, 20),
    "observation": ("observation", 0.5, 20),
    "subject": ("subject", 0.7, 8),
    "channel": ("channel", 0.9, 16),
}


def diagnose(model: Model, record: FitRecord, labels: Labels) -> list[str]:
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
    messages += _owned(
        model.take(np.flatnonzero(alive)), np.flatnonzero(alive), labels, record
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


def _owned(
    model: Model, numbers: Array, labels: Labels, record: FitRecord
) -> list[str]:
    """Name the components that belong to one trial, subject or channel."""
    found: dict[int, str] = {}
    for axis, mode in enumerate(labels.modes):
        shares = model.factors[axis] ** 2
        checks = [(mode, shares, labels.entry_names(mode))] if mode in _OWNERS else []
        if mode == labels.pooled:
            rows = labels.subject_rows()
            summed = np.column_stack([shares[:, own].sum(axis=1) for own in rows])
            checks.append(("subject", summed, labels.metadata["subject"].unique()))
        for kind, values, names in checks:
            word, limit, least = _OWNERS[kind]
            # A contact in the brain may well see a source alone.
            if kind == "channel" and not _on_the_scalp(labels):
                continue
            # With few entries, even normal loadings can pass the limit.
            if (count := values.shape[1]) >= least or count >= 5:
                limit = limit if count >= least else 0.98
                for k in np.flatnonzero(values.max(axis=1) > limit):
                    found.setdefault(numbers[k], f"{word} {names[values[k].argmax()]}")
    if not found:
        return []
    remedy = "Drop or repair what outliers(inst) shows, or use loss='huber'"
    if record.normalizer is None:
        remedy = (
            f"Pass normalize='auto' (the command's --normalize). Or: {remedy.lower()}"
        )
    owners = listing(
        (f"component {k} to {name}" for k, name in sorted(found.items())), 8
    )
    return [
        f"Some components belong to one trial, subject or channel, and are probably "
        f"artefacts: {owners}. {remedy}."
    ]


def _on_the_scalp(labels: Labels) -> bool:
    kinds = set(labels.info.get_channel_types()) if labels.info else set()
    return bool(kinds) and kinds <= {"eeg", "mag", "grad"}
