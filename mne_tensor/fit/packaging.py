"""Put a fitted model in order and in the data's units."""

from typing import Any

import numpy as np

from ..core.model import Model
from ..core.solve.loop import Fit, Problem
from ..decomposition import Decomposition
from ..decomposition.fitted import with_activity
from ..decomposition.record import FitRecord
from ..tensors.labeled import SAMPLE_MODES
from .options import Setup

# Below this share of their sum of squares, the data's variance is rounding.
_CONSTANT = 1e-10


def package(setup: Setup, fit: Fit, settings: dict[str, Any]) -> Decomposition:
    """Return the result that the user sees."""
    labels, store = setup.labels, setup.problem.store
    rank = fit.model.rank
    problem = setup.problem.first(rank)
    penalty = problem.penalty
    template = bool(setup.settings.get("fixed"))
    in_place = (
        template
        or problem.deflation
        or any(isinstance(g, list) for g in setup.graphs.values())
    )
    order = np.argsort(-fit.model.weights, kind="stable")
    model = fit.model.copy() if in_place else fit.model.take(order)
    if setup.flat.any() and not template:
        # No graph reaches them, so all that they can hold is rounding.
        axis = labels.axis("channel")
        model.assign(axis, model.weighted(axis) * ~setup.flat)
    centred = bool(setup.normalizer and setup.normalizer.steps.center)
    shrinkage = penalty.shrinkage(model)
    if not template:
        # Before the units return, so that no channel type decides alone.
        _fix_signs(model, penalty.nonneg, labels.modes, centred)
    observed = 1.0 if store.mask is None else store.mask.mean()
    record = FitRecord(
        explained_variance=1 - fit.error,
        component_variance=observed * model.weights**2,
        centred_variance=_centred_variance(problem, fit),
        history=fit.history,
        converged=fit.converged,
        graphs={
            mode: graph[:rank] if isinstance(graph, list) else graph
            for mode, graph in setup.graphs.items()
        },
        curves={mode: c._asdict() for mode, c in setup.curves.items() if c is not None},
        settings={
            **setup.settings,
            "smoothness": {m: penalty.smoothness[labels.axis(m)] for m in setup.graphs},
            **settings,
        },
        preparation=setup.preparation,
        normalizer=setup.normalizer,
        level=store.level,
        latencies=fit.latencies,
        gain=setup.units.gain,
        channel_gains=setup.units.channel_gains,
        total=problem.total,
        shrinkage=shrinkage,
        unobserved={
            mode: np.flatnonzero(store.counts(axis) == 0)
            for axis, mode in enumerate(labels.modes)
            if store.mask is not None and not store.counts(axis).all()
        },
    )
    model = record.units.model_to_data(model, labels.modes)
    if record.units.whitener is not None and not template:
        _fix_signs(model, penalty.nonneg, labels.modes, centred)
    dtype = np.float32 if store.data.dtype == np.float32 else np.float64
    factors = {
        mode: np.ascontiguousarray(factor.T, dtype=dtype)
        for mode, factor in zip(labels.modes, model.factors)
    }
    if setup.unpooled:
        labels = setup.unpooled
        factors, record = with_activity(factors, labels, record)
    return Decomposition(model.weights.astype(dtype), factors, labels, record)


def _centred_variance(problem: Problem, fit: Fit) -> float | None:
    """Return the share explained of the variance about the mean, if the error is squared."""
    if problem.loss.name not in ("squared", "kl"):
        return None
    about_mean = 1 - problem.total**2 / problem.store.counts(0).sum()
    return float(1 - fit.error / about_mean) if about_mean > _CONSTANT else None


def _fix_signs(
    model: Model, nonneg: tuple[bool, ...], modes: tuple[str, ...], centred: bool
) -> None:
    signed = [axis for axis, bound in enumerate(nonneg) if not bound]
    if centred and modes[0] in SAMPLE_MODES:
        # Then a higher loading means more, such as more power.
        signed.reverse()
    for axis in signed[:-1]:
        lean = np.sum(model.factors[axis] ** 3, axis=1)
        if modes[axis] in SAMPLE_MODES:
            # The cubes only break the tie when the mean has been removed.
            lean = model.factors[axis].sum(axis=1) + 1e-4 * lean
        signs = np.where(lean < 0, -1.0, 1.0)
        for flipped in (axis, signed[-1]):
            model.factors[flipped] = signs[:, None] * model.factors[flipped]
