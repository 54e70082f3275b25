"""Check the options of a fit, and turn them into the problem that the core solves."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from mne.utils import logger

from ..aliases import Mask
from ..core.memory import require_memory
from ..core.model import Array, Model, balanced_split
from ..core.objective.losses import DIVERGENCES, Loss
from ..core.objective.penalties import Penalty
from ..core.search.cross_validation import Curve
from ..core.solve.loop import Problem, Shifts, Stop
from ..core.store.dask_arrays import open_store
from ..decomposition.record import penalty_of
from ..graphs.resolve import GraphLike, resolve_graphs, without_edges
from ..messages import check_choice, check_count, check_strength
from ..tensors.adapters.spaces import PLACES
from ..tensors.convert import with_mask
from ..tensors.labeled import SAMPLE_MODES, LabeledTensor, Labels
from ..tensors.normalize.normalizer import Normalizer, fit_normalizer
from ..tensors.normalize.steps import Normalization, Normalize, automatic
from ..tensors.provenance.preparation import Preparation, describe, sample_of
from ..tensors.scaling import finite_summary, scaled_store

MAX_RANK = 2000
DEFAULT_SMOOTHNESS = {"relative": 1.0, "factor": 0.01}
DEFAULT_RIDGE = {"relative": 1e-3, "factor": 1e-4}
# Huber's threshold in median absolute deviations: 1.345 SDs of normal data.
_HUBER = 2.0
# What Itakura-Saito adds to every value, as a share of the RMS.
_TRACE = 1e-9
# So few sweeps do not repay a copy of the data.
_FEW_SWEEPS = 5
_SUPPORTED = (
    "Supported: 'hals' and 'apg' with squared loss and any constraint; 'als' and 'gd' "
    "with squared loss, signed and without sparsity; 'mu' with squared loss or "
    "loss='kl' or 'is', nonnegative on every mode. All but 'mu' take loss='huber', and "
    "all take graphs, ridge and mask."
)


Modes: TypeAlias = str | Sequence[str] | None
NonNeg: TypeAlias = Literal["auto"] | bool | str | Sequence[str]
Smoothness: TypeAlias = (
    float | Literal["cv"] | Mapping[str, float | Literal["cv"] | None] | None
)
Ridge: TypeAlias = float | Mapping[str, float] | None
PenaltyForm: TypeAlias = Literal["relative", "factor"]
SolverName: TypeAlias = Literal["auto", "als", "hals", "apg", "mu", "gd"]


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments that `decompose` and `sweep_ranks` share, as they were given."""

    normalize: Normalize = None
    nonneg: NonNeg = "auto"
    graph: GraphLike = None
    smoothness: Smoothness = None
    ridge: Ridge = None
    sparsity: Mapping[str, float] | None = None
    penalty: PenaltyForm = "relative"
    loss: Loss = "squared"
    solver: SolverName = "auto"
    mask: Mask = None
    max_iter: int = 1000
    tol: float = 1e-6
    stop: Stop = "objective"
    deflation: bool = False
    max_shift: float | None = None
    unimodal: Modes = None
    fixed: Modes = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Take the options from a function's arguments."""
        names = (field.name for field in fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments})


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with what its results need to be labelled.

    ``curves`` has a key for each mode whose smoothness is left to cross-validation.
    ``flat`` marks the channels that are all zero.
    """

    problem: Problem
    labels: Labels
    settings: dict[str, Any]
    graphs: dict[str, Any]
    curves: dict[str, Curve | None]
    preparation: Preparation
    flat: Array
    normalizer: Normalizer | None


def prepare(tensor: LabeledTensor, rank: int, options: Options) -> Setup:
    """Check everything, and read the data once."""
    labels = tensor.labels
    check_choice("penalty", options.penalty, get_args(PenaltyForm))
    check_choice("loss", options.loss, get_args(Loss))
    check_choice("solver", options.solver, get_args(SolverName))
    check_choice("stop", options.stop, get_args(Stop))
    max_iter = check_count("max_iter", options.max_iter)
    tol = check_strength("tol", options.tol)
    _check_rank(rank, labels)
    graphs = resolve_graphs(options.graph, labels, rank)
    smoothness = _smoothness(options, labels, graphs)
    sparsity = _sparsity(options.sparsity, labels)
    unimodal, fixed = _unimodal(options.unimodal, labels), _fixed(options.fixed, labels)
    tensor = with_mask(tensor, options.mask)
    preparation = describe(tensor)
    if normalizer := _normalizer(tensor, preparation, options):
        tensor = normalizer.apply(tensor)
    store, total, minimum, flat = scaled_store(tensor)
    if "channel" in graphs:
        # A flat channel, such as the reference, is not to be drawn to its neighbours.
        graphs["channel"] = without_edges(graphs["channel"], flat)
    if "channel" in labels.modes and labels.axis("channel") in fixed:
        flat = np.zeros_like(flat)  # A template's maps stay whole.
    nonneg = _nonneg(options, labels, minimum, unimodal)
    settings: dict[str, Any] = {
        "nonneg": [mode for mode, bound in zip(labels.modes, nonneg) if bound],
        "smoothness": smoothness,
        "ridge": _ridge(options, labels, nonneg, bool(graphs)),
        "sparsity": {mode: s for mode, s in zip(labels.modes, sparsity) if s},
        "penalty": options.penalty,
        "loss": options.loss,
        "unimodal": [labels.modes[axis] for axis in unimodal],
        "fixed": [labels.modes[axis] for axis in fixed],
    }
    penalty = replace(penalty_of(settings, graphs, labels, rank), unimodal=unimodal)
    control: dict[str, Any] = {
        "solver": _solver(options, penalty),
        "max_iter": max_iter,
        "tol": tol,
        "stop": options.stop,
        "deflation": bool(options.deflation),
    }
    if store.mask is not None:
        logger.info(f"Leaving out {1 - store.mask.mean():.1%} of the values as masked.")
    lead = next((i for i, m in enumerate(labels.modes) if m in ("channel", *PLACES)), 0)
    problem = Problem(
        store, penalty, options.loss, total=total, lead=lead, fixed=fixed, **control
    )
    if max_iter > _FEW_SWEEPS:
        problem = replace(problem, store=store.quickened())
    problem = _with_level(problem, tensor)
    if options.max_shift is not None and check_strength("max_shift", options.max_shift):
        problem = replace(problem, shifts=_shifts(options.max_shift, problem, labels))
        settings["max_shift"] = float(options.max_shift)
    curves = dict.fromkeys(mode for mode, value in smoothness.items() if value is None)
    return Setup(
        problem,
        labels,
        settings | control,
        graphs,
        curves,
        preparation,
        flat,
        normalizer,
    )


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
    signed = finite_summary(open_store(tensor.data, tensor.mask), labels, 0).minimum < 0
    if not isinstance(steps, Normalization):
        kind, steps = automatic(labels, known, signed, options.loss in DIVERGENCES)
        logger.info(f"Normalising as {kind}: {steps}.")
    return fit_normalizer(steps, tensor)


def _with_level(problem: Problem, tensor: LabeledTensor) -> Problem:
    """Set the parameter of a robust loss, and the misfit that its share refers to."""
    store = problem.store
    if problem.loss not in ("is", "huber"):
        return problem
    count, size = float(store.counts(0).sum()), math.prod(store.shape)
    constant = Model.from_factors([np.ones((1, n)) for n in store.shape])
    if problem.loss == "is":
        constant.weights = np.array([problem.total / count * math.sqrt(size)])
        level, total = _TRACE / math.sqrt(count), count
    else:
        values = store.gain * sample_of(tensor)
        for axis, gains in store.mode_gains:
            values = np.moveaxis(values, axis, -1) * gains
        sizes = np.abs(values[np.isfinite(values)] - np.nanmedian(values))
        level = _HUBER * float(np.median(sizes) or sizes.mean() or count**-0.5)
        constant.weights, total = np.zeros(1), problem.total
    problem = replace(problem, store=replace(store, level=level), total=total)
    return replace(problem, null=problem.misfit(problem.store, constant) or 1.0)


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
        problem.loss != "squared"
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
    count = int(np.clip(np.ceil(4 * reach), 10, 60))
    noisy = labels.has_trials and not penalty.nonneg[-1]
    return Shifts(np.linspace(-reach, reach, 2 * count + 1), noisy)


def _check_rank(rank: int, labels: Labels) -> None:
    shape = labels.shape
    split = balanced_split(shape)
    sides = math.prod(shape[:split]) + math.prod(shape[split:])
    require_memory(
        8.0 * rank * (4 * sides + (len(shape) + 6) * rank),
        f"A fit of rank {rank} to {labels.describe()}",
        "Lower the rank, or decimate (decim).",
    )
    if rank > MAX_RANK:
        raise ValueError(f"The rank can be at most {MAX_RANK}, got {rank}. Lower it.")


def _smoothness(
    options: Options, labels: Labels, graphs: dict[str, Any]
) -> dict[str, float | None]:
    """Return the strength of each graph; None is left to cross-validation."""
    given: Any = options.smoothness
    if not isinstance(given, Mapping):
        unused = given is not None and not graphs
        if unused and (isinstance(given, str) or check_strength("smoothness", given)):
            raise ValueError(
                f"smoothness={given!r} has no effect without a graph. Pass one, such "
                "as graph='montage'."
            )
        given = dict.fromkeys(graphs, given)
    given = {labels.modes[labels.axis(m, "smoothness")]: s for m, s in given.items()}
    for mode in given:
        if mode not in graphs:
            raise ValueError(
                f"smoothness is given for the mode {mode!r}, which has no graph. Add "
                f"one, as in graph={{{mode!r}: ...}}."
            )
    strengths: dict[str, float | None] = {}
    for mode in graphs:
        value = given.get(mode)
        if isinstance(value, str):
            if value != "cv":
                raise ValueError(f"smoothness must be a number or 'cv', got {value!r}.")
            strengths[mode] = None
        elif value is None:
            strengths[mode] = DEFAULT_SMOOTHNESS[options.penalty]
        else:
            strengths[mode] = check_strength("smoothness", value)
    return strengths


def _sparsity(given: Any, labels: Labels) -> tuple[float, ...]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(
            f"sparsity must be a dict from mode to strength, such as "
            f"{{{labels.modes[1]!r}: 1.0}}, got {given!r}."
        )
    given = {
        labels.modes[labels.axis(m, "sparsity")]: s for m, s in (given or {}).items()
    }
    return tuple(check_strength("sparsity", given.get(m, 0.0)) for m in labels.modes)


def _axes(given: Modes, labels: Labels, argument: str) -> tuple[int, ...]:
    """Return the positions of the modes that an argument names."""
    if given is None:
        return ()
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise TypeError(
            f"{argument} must be a mode's name or a list of them, such as "
            f"{labels.modes[-1]!r}, got {given!r}."
        )
    names = [given] if isinstance(given, str) else given
    return tuple(sorted({labels.axis(mode, argument) for mode in names}))


def _unimodal(given: Modes, labels: Labels) -> tuple[int, ...]:
    axes = _axes(given, labels, "unimodal")
    for mode in (labels.modes[axis] for axis in axes):
        places = np.asarray(labels.coords[mode])
        if mode == labels.pooled:
            reason = "joins the subjects end to end"
        elif (
            mode in (*SAMPLE_MODES, *PLACES, "channel", "edge")
            or places.dtype.kind not in "iuf"
        ):
            reason = "has no natural order"
        elif len(set(np.sign(np.diff(places.astype(float))))) > 1:
            reason = "is not sorted"
        else:
            continue
        raise ValueError(
            f"unimodal names the mode {mode!r}, which {reason}, so one peak means nothing "
            "there. Name an ordered mode, such as 'time' or 'freq'."
        )
    return axes


def _fixed(given: Modes, labels: Labels) -> tuple[int, ...]:
    axes = _axes(given, labels, "fixed")
    if len(axes) == len(labels.modes):
        raise ValueError(
            f"fixed names every mode of {labels.describe()}, so nothing is left to fit. "
            "Leave one out, such as the trials or the subjects."
        )
    return axes


def _nonneg(
    options: Options, labels: Labels, minimum: float, unimodal: tuple[int, ...]
) -> tuple[bool, ...]:
    given: Any = options.nonneg
    multiplicative = options.loss in DIVERGENCES or options.solver == "mu"
    if multiplicative and minimum < 0:
        raise ValueError(
            f"loss='kl', loss='is' and solver='mu' need data without negative values, and the "
            f"least is {minimum:.3g}. Use power without baseline correction, or the "
            "default loss and solver."
        )
    if isinstance(given, str) and given == "auto":
        given = multiplicative or (
            bool({"freq", "source", "edge"} & {*labels.modes}) and minimum >= 0
        )
    if isinstance(given, Iterable):
        names = [given] if isinstance(given, str) else list(given)
        bound = {labels.axis(mode, "nonneg") for mode in names}
        nonneg = tuple(axis in bound for axis in range(len(labels.modes)))
    elif given in (True, False):
        nonneg = (bool(given),) * len(labels.modes)
    else:
        raise TypeError(f"nonneg must be 'auto', a bool or mode names, got {given!r}.")
    nonneg = tuple(bound or axis in unimodal for axis, bound in enumerate(nonneg))
    if all(nonneg) and minimum < 0:
        some = ["freq"] if "freq" in labels.modes else [labels.modes[0]]
        raise ValueError(
            f"nonneg is asked of every mode, but the data have negative values (the "
            f"least is {minimum:.3g}), as after baseline correction. Constrain some "
            f"modes only, as in nonneg={some}, or pass nonneg=False."
        )
    return nonneg


def _ridge(
    options: Options, labels: Labels, nonneg: tuple[bool, ...], has_graph: bool
) -> float | dict[str, float]:
    factor = options.penalty == "factor"
    escapable, default = factor and has_graph, DEFAULT_RIDGE[options.penalty]
    if options.ridge is None:
        return 0.0 if all(nonneg) and not escapable else default
    ridge: float | dict[str, float]
    if isinstance(options.ridge, Mapping):
        ridge = ridge_by_mode(options.ridge, labels, default if factor else 0.0)
        values = list(ridge.values())
    else:
        values = [ridge := check_strength("ridge", options.ridge)]
    if factor and not all(values) and (has_graph or any(values)):
        raise ValueError(
            "penalty='factor' needs a ridge above 0 on every mode, or the fit escapes "
            "the penalties by shrinking one factor and growing another. Raise it, or "
            "leave ridge at None."
        )
    return ridge


def ridge_by_mode(
    given: Mapping[str, float], labels: Labels, default: float
) -> dict[str, float]:
    """Check a ridge per mode, and fill in the modes that it leaves out."""
    for mode in given:
        labels.axis(mode, "ridge")
    return {m: check_strength("ridge", given.get(m, default)) for m in labels.modes}


def _solver(options: Options, penalty: Penalty) -> str:
    constrained = any(penalty.nonneg) or any(penalty.sparsity)
    solver = options.solver
    if penalty.unimodal and (options.loss in DIVERGENCES or solver == "mu"):
        raise ValueError(
            f"unimodal cannot be kept by the multiplicative updates that loss="
            f"{options.loss!r} with solver={solver!r} takes. Use the default loss and solver."
        )
    if solver == "auto" and options.loss in DIVERGENCES:
        solver = "mu"
    elif solver == "auto":
        # Least squares hands the constrained modes over to HALS.
        return "hals" if all(penalty.nonneg) else "als"
    if (
        (options.loss in DIVERGENCES and solver != "mu")
        or (options.loss == "huber" and solver == "mu")
        or (solver == "mu" and not all(penalty.nonneg))
        or (solver in ("als", "gd") and constrained)
    ):
        raise ValueError(
            f"solver={solver!r} cannot fit loss={options.loss!r} with "
            f"{sum(penalty.nonneg)} of {len(penalty.nonneg)} modes nonnegative"
            f"{' and sparsity' * any(penalty.sparsity)}. {_SUPPORTED}"
        )
    return solver
