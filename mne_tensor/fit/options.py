"""Turn a tensor and the options of a fit into the problem that the core solves."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
from mne.utils import logger

from ..core.memory import require_memory
from ..core.model import Array, Model, balanced_split
from ..core.objective.losses import LOSSES
from ..core.search.cross_validation import Curve
from ..core.solve.problem import Problem, Shifts, Stop
from ..core.store.arrays import Store
from ..decomposition.record import penalty_of
from ..graphs.resolve import resolve_graphs, without_edges
from ..messages import check_choice, check_count, check_strength
from ..tensors.adapters.spaces import PLACES
from ..tensors.convert import with_mask
from ..tensors.labeled import SAMPLE_MODES, LabeledTensor, Labels
from ..tensors.normalize.automatic import automatic
from ..tensors.normalize.normalizer import Normalizer, fit_normalizer
from ..tensors.normalize.steps import Normalization
from ..tensors.provenance.preparation import Preparation, describe, sample_of
from ..tensors.scaling import Units, require_finite, scaled_store
from ..tensors.time_pooling import pool_time, pooled_labels
from ..tensors.units_of_analysis import UNIT_MODES
from . import constraints
from .arguments import Options, PenaltyForm, Ridge, Smoothness, SolverName
from .constraints import ridge_by_mode

__all__ = ["Options", "Ridge", "Setup", "Smoothness", "prepare", "ridge_by_mode"]

#: Every update costs the cube of the rank, so a higher one is surely a mistake.
MAX_RANK = 2000
# So few sweeps do not repay a copy of the data.
_FEW_SWEEPS = 5
# Latencies tried per sample, and their least and greatest number on each side of zero.
_SHIFTS_PER_SAMPLE, _FEWEST_SHIFTS, _MOST_SHIFTS = 4, 10, 60


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with what its results need to be labelled.

    ``curves`` has a key for each mode whose smoothness is left to cross-validation.
    ``flat`` marks the channels that are all zero. With ``pool_time``, the data's own
    labels are ``unpooled``.
    """

    problem: Problem
    labels: Labels
    settings: dict[str, Any]
    graphs: dict[str, Any]
    curves: dict[str, Curve | None]
    preparation: Preparation
    flat: Array
    normalizer: Normalizer | None
    unpooled: Labels | None = None

    @property
    def units(self) -> Units:
        """The way from the data's units to the fit's, and back."""
        store = self.problem.store
        whitener = self.normalizer.whitener if self.normalizer else None
        return Units(store.gain, next((g for _, g in store.mode_gains), None), whitener)


def prepare(tensor: LabeledTensor, rank: int, options: Options) -> Setup:
    """Check everything, and read the data once."""
    options, unpooled = _checked(options), None
    labels = tensor.labels
    if options.pool_time:
        unpooled, labels = labels, _with_time_pooled(labels, options)
    _check_rank(rank, labels)
    graphs = resolve_graphs(options.graph, labels, rank)
    smoothness = constraints.smoothness_by_mode(options, labels, graphs)
    sparsity = constraints.sparsity_by_mode(options.sparsity, labels)
    unimodal = constraints.unimodal_axes(options.unimodal, labels)
    fixed = constraints.fixed_axes(options.fixed, labels)

    tensor = with_mask(tensor, options.mask)
    preparation = describe(tensor)
    if normalizer := _normalizer(tensor, preparation, options):
        tensor = normalizer.apply(tensor)
    if unpooled:
        tensor = pool_time(tensor)
    store, total, minimum, flat = scaled_store(tensor)
    if "channel" in graphs:
        # A flat channel, such as the reference, is not to be drawn to its neighbours.
        graphs["channel"] = without_edges(graphs["channel"], flat)

    nonneg = constraints.nonneg_by_mode(options, labels, minimum, unimodal)
    settings: dict[str, Any] = {
        "nonneg": [mode for mode, bound in zip(labels.modes, nonneg) if bound],
        "smoothness": smoothness,
        "ridge": constraints.ridge_of(options, labels, nonneg, bool(graphs)),
        "sparsity": sparsity,
        "penalty": options.penalty,
        "loss": options.loss,
        "unimodal": [labels.modes[axis] for axis in unimodal],
        "fixed": [labels.modes[axis] for axis in fixed],
    }
    if unpooled:
        settings["pool_time"] = True
    loss = LOSSES[options.loss]
    penalty = replace(penalty_of(settings, graphs, labels, rank), unimodal=unimodal)
    control: dict[str, Any] = {
        "solver": constraints.solver_for(options.solver, loss, penalty),
        "max_iter": options.max_iter,
        "tol": options.tol,
        "stop": options.stop,
        "deflation": bool(options.deflation),
    }

    if store.mask is not None:
        logger.info(f"Leaving out {1 - store.mask.mean():.1%} of the values as masked.")
    if options.max_iter > _FEW_SWEEPS:
        store = store.with_copies()
    lead = next((i for i, m in enumerate(labels.modes) if m in ("channel", *PLACES)), 0)
    problem = Problem(
        store, penalty, loss, total=total, lead=lead, fixed=fixed, **control
    )
    problem = _calibrated(problem, tensor)
    if options.max_shift is not None and check_strength("max_shift", options.max_shift):
        problem = replace(problem, shifts=_shifts(options.max_shift, problem, labels))
        settings["max_shift"] = float(options.max_shift)
    curves = dict.fromkeys(mode for mode, value in smoothness.items() if value is None)
    settings |= control
    return Setup(
        problem,
        labels,
        settings,
        graphs,
        curves,
        preparation,
        flat,
        normalizer,
        unpooled,
    )


def _with_time_pooled(labels: Labels, options: Options) -> Labels:
    """Return the labels that a fit with ``pool_time`` sees."""
    first = labels.modes[0]
    if first not in UNIT_MODES or labels.modes[-1] != "time" or len(labels.modes) < 3:
        raise ValueError(
            "pool_time needs trials or observations first and time last, but the modes "
            f"are {labels.modes}. Pass Epochs, a TFR of them, or a group."
        )
    per_mode = (options.graph, options.unimodal, options.fixed)
    named = [
        [o] if isinstance(o, str) else o
        for o in per_mode
        if isinstance(o, str | list | tuple | dict)
    ]
    if options.max_shift or any(
        mode in given for given in named for mode in (first, "time")
    ):
        raise ValueError(
            f"With pool_time, {first} and time are one free mode. It takes no max_shift, "
            "and no graph, unimodal or fixed. Leave those out."
        )
    return pooled_labels(labels)


def _checked(options: Options) -> Options:
    """Check the options that mean the same for all data."""
    check_choice("penalty", options.penalty, get_args(PenaltyForm))
    check_choice("loss", options.loss, tuple(LOSSES))
    check_choice("solver", options.solver, get_args(SolverName))
    check_choice("stop", options.stop, get_args(Stop))
    max_iter = check_count("max_iter", options.max_iter)
    return replace(options, max_iter=max_iter, tol=check_strength("tol", options.tol))


def _normalizer(
    tensor: LabeledTensor, known: Preparation, options: Options
) -> Normalizer | None:
    steps, labels = options.normalize, tensor.labels
    if steps is None and options.max_shift and known.signed and labels.has_trials:
        if "channel" in labels.modes:
            logger.info("Whitening the channels, as latencies of single trials need.")
            steps = Normalization(whiten=True)
    if steps is None:
        return None
    if not isinstance(steps, Normalization) and not (
        isinstance(steps, str) and steps == "auto"
    ):
        raise ValueError(
            f"normalize must be 'auto', a Normalization or None, got {steps!r}."
        )
    signed = require_finite(tensor).minimum < 0
    if not isinstance(steps, Normalization):
        kind, steps = automatic(labels, known, signed, LOSSES[options.loss].nonnegative)
        logger.info(f"Normalising as {kind}: {steps}.")
    return fit_normalizer(steps, tensor)


def _calibrated(problem: Problem, tensor: LabeledTensor) -> Problem:
    """Set the parameter of the loss, and the misfit that its share refers to."""
    store = problem.store
    count, sample = float(store.counts(0).sum()), partial(_scaled_sample, store, tensor)
    level, total, null_value = problem.loss.calibrate(count, problem.total, sample)
    problem = replace(problem, store=replace(store, level=level), total=total)
    if null_value is None:
        return problem
    constant = Model.from_factors([np.ones((1, n)) for n in store.shape])
    constant.weights = np.array([null_value * math.sqrt(math.prod(store.shape))])
    return replace(problem, null=problem.misfit(problem.store, constant) or 1.0)


def _scaled_sample(store: Store, tensor: LabeledTensor) -> Array:
    values = store.gain * sample_of(tensor)
    for axis, gains in store.mode_gains:
        values = np.moveaxis(values, axis, -1) * gains
    return values


def _shifts(seconds: float, problem: Problem, labels: Labels) -> Shifts:
    """Return the latencies to try."""
    modes, penalty = labels.modes, problem.penalty
    if modes[0] not in SAMPLE_MODES or modes[-1] != "time" or len(modes) < 3:
        raise ValueError(
            "max_shift needs trials or observations first and time last, but the modes "
            f"are {modes}. Pass Epochs, a TFR of them, or a group."
        )
    if 0 in problem.fixed:
        raise ValueError(
            f"max_shift finds a loading and a latency in each {modes[0]}, so that mode "
            "cannot be fixed. Leave it out of fixed."
        )
    ends = (penalty.graphs[m] or penalty.sparsity[m] for m in (0, -1))
    if (
        not problem.loss.quadratic
        or problem.deflation
        or problem.solver == "mu"
        or any(ends)
    ):
        raise ValueError(
            "max_shift takes squared loss, without deflation or solver='mu', and no graph "
            f"or sparsity on {modes[0]} or time. Leave those out."
        )
    times = labels.coords["time"]
    if seconds > (half := np.ptp(times) / 2):
        raise ValueError(
            f"max_shift is in seconds, and can be at most half of the epoch, {half:g}; got "
            f"{seconds:g}. Lower it."
        )
    reach = seconds / (times[1] - times[0])
    count = int(
        np.clip(np.ceil(_SHIFTS_PER_SAMPLE * reach), _FEWEST_SHIFTS, _MOST_SHIFTS)
    )
    noisy = labels.has_trials and not penalty.nonneg[-1]
    return Shifts(np.linspace(-reach, reach, 2 * count + 1), noisy)


def _check_rank(rank: int, labels: Labels) -> None:
    shape = labels.shape
    split = balanced_split(shape)
    sides = math.prod(shape[:split]) + math.prod(shape[split:])
    # A sweep holds a few arrays of each side's size, and a Gram matrix for each mode.
    require_memory(
        8.0 * rank * (4 * sides + (len(shape) + 6) * rank),
        f"A fit of rank {rank} to {labels.describe()}",
        "Lower the rank, or decimate (decim).",
    )
    if rank > MAX_RANK:
        raise ValueError(f"The rank can be at most {MAX_RANK}, got {rank}. Lower it.")
