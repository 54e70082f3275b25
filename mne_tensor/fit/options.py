"""Check the options of a fit, and turn them into the problem that the core solves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mne.utils import logger

from ..core.loop import Problem
from ..core.memory import require_memory
from ..core.model import balanced_split
from ..core.penalties import Penalty
from ..core.updates import SOLVERS
from ..core.validation import Curve
from ..graphs.resolve import mode_graphs, resolve_graphs
from ..messages import check_choice, check_count, check_strength
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.scaling import scaled_store

MAX_RANK = 2000
DEFAULT_SMOOTHNESS = {"relative": 1.0, "factor": 0.01}
DEFAULT_RIDGE = {"relative": 1e-3, "factor": 1e-4}
_SUPPORTED = (
    "Supported: 'hals' and 'apg' with squared loss and any constraint; 'als' and 'gd' "
    "with squared loss, signed and without sparsity; 'mu' with squared loss or "
    "loss='kl', nonnegative on every mode. All take graphs, ridge and mask."
)


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments that `decompose` and `sweep_ranks` share, as they were given."""

    nonneg: Any = "auto"
    graph: Any = None
    smoothness: Any = None
    ridge: Any = None
    sparsity: Any = None
    penalty: Any = "relative"
    loss: Any = "squared"
    solver: Any = "auto"
    mask: Any = None
    max_iter: Any = 1000
    tol: Any = 1e-6
    stop: Any = "objective"


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with what its results need to be labelled.

    ``curves`` has a key for each mode whose smoothness is left to cross-validation.
    """

    problem: Problem
    labels: Labels
    graphs: dict[str, Any]
    curves: dict[str, Curve | None]


def prepare(tensor: LabeledTensor, rank: int, options: Options) -> Setup:
    """Check everything, and read the data once."""
    labels = tensor._labels
    check_choice("penalty", options.penalty, ("relative", "factor"))
    check_choice("loss", options.loss, ("squared", "kl"))
    check_choice("solver", options.solver, ("auto", *SOLVERS))
    check_choice("stop", options.stop, ("objective", "error"))
    max_iter = check_count("max_iter", options.max_iter)
    tol = check_strength("tol", options.tol)
    _check_rank(rank, labels)
    graphs = resolve_graphs(options.graph, labels, rank)
    smoothness = _smoothness(options, labels, graphs)
    sparsity = _sparsity(options.sparsity, labels)
    store, total, minimum = scaled_store(tensor, options.mask)
    nonneg = _nonneg(options, labels, minimum)
    penalty = Penalty(
        nonneg=nonneg,
        ridge=_ridge(options, nonneg, bool(graphs)),
        graphs=tuple(
            mode_graphs(graphs[mode], size, rank) if mode in graphs else None
            for mode, size in zip(labels.modes, labels.shape)
        ),
        smoothness=tuple(smoothness.get(mode) or 0.0 for mode in labels.modes),
        sparsity=sparsity,
        relative=options.penalty == "relative",
    )
    solver = _solver(options, penalty)
    if store.mask is not None:
        logger.info(f"Leaving out {1 - store.mask.mean():.1%} of the values as masked.")
    lead = labels.modes.index("channel") if "channel" in labels.modes else 0
    problem = Problem(
        store, penalty, options.loss, solver, max_iter, tol, options.stop, total, lead
    )
    curves = dict.fromkeys(mode for mode, value in smoothness.items() if value is None)
    return Setup(problem, labels, graphs, curves)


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
    given = options.smoothness
    if not isinstance(given, Mapping):
        unused = given is not None and not graphs
        if unused and (isinstance(given, str) or check_strength("smoothness", given)):
            raise ValueError(
                f"smoothness={given!r} has no effect without a graph. Pass one, such "
                "as graph='montage'."
            )
        given = dict.fromkeys(graphs, given)
    for mode in given:
        labels.axis(mode, "smoothness")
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
    given = given or {}
    for mode in given:
        labels.axis(mode, "sparsity")
    return tuple(check_strength("sparsity", given.get(m, 0.0)) for m in labels.modes)


def _nonneg(options: Options, labels: Labels, minimum: float) -> tuple[bool, ...]:
    given = options.nonneg
    multiplicative = options.loss == "kl" or options.solver == "mu"
    if multiplicative and minimum < 0:
        raise ValueError(
            f"loss='kl' and solver='mu' need data without negative values, and the "
            f"least is {minimum:.3g}. Use power without baseline correction, or the "
            "default loss and solver."
        )
    if isinstance(given, str) and given == "auto":
        given = multiplicative or ("freq" in labels.modes and minimum >= 0)
    if isinstance(given, Iterable):
        names = [given] if isinstance(given, str) else list(given)
        bound = {labels.axis(mode, "nonneg") for mode in names}
        nonneg = tuple(axis in bound for axis in range(len(labels.modes)))
    elif given in (True, False):
        nonneg = (bool(given),) * len(labels.modes)
    else:
        raise TypeError(f"nonneg must be 'auto', a bool or mode names, got {given!r}.")
    if all(nonneg) and minimum < 0:
        some = ["freq"] if "freq" in labels.modes else [labels.modes[0]]
        raise ValueError(
            f"nonneg is asked of every mode, but the data have negative values (the "
            f"least is {minimum:.3g}), as after baseline correction. Constrain some "
            f"modes only, as in nonneg={some}, or pass nonneg=False."
        )
    return nonneg


def _ridge(options: Options, nonneg: tuple[bool, ...], has_graph: bool) -> float:
    escapable = options.penalty == "factor" and has_graph
    if options.ridge is None:
        return 0.0 if all(nonneg) and not escapable else DEFAULT_RIDGE[options.penalty]
    ridge = check_strength("ridge", options.ridge)
    if escapable and not ridge:
        raise ValueError(
            "penalty='factor' needs a ridge above 0, or the fit escapes the graph by "
            "shrinking its factor and growing another. Leave ridge at None."
        )
    return ridge


def _solver(options: Options, penalty: Penalty) -> str:
    constrained = any(penalty.nonneg) or any(penalty.sparsity)
    solver = options.solver
    if solver == "auto" and options.loss == "kl":
        solver = "mu"
    elif solver == "auto":
        # Least squares hands the constrained modes over to HALS.
        return "hals" if all(penalty.nonneg) else "als"
    if (
        (options.loss == "kl" and solver != "mu")
        or (solver == "mu" and not all(penalty.nonneg))
        or (solver in ("als", "gd") and constrained)
    ):
        raise ValueError(
            f"solver={solver!r} cannot fit loss={options.loss!r} with "
            f"{sum(penalty.nonneg)} of {len(penalty.nonneg)} modes nonnegative"
            f"{' and sparsity' * any(penalty.sparsity)}. {_SUPPORTED}"
        )
    return solver
