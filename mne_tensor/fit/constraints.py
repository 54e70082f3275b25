"""Check the options that shape the objective, and say what each means for every mode."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ..core.objective.losses import LOSSES, Loss
from ..core.objective.penalties import Penalty
from ..core.solve.updates import SOLVERS
from ..messages import check_strength
from ..tensors.adapters.spaces import PLACES
from ..tensors.labeled import SAMPLE_MODES, Labels
from .arguments import Modes, Options

#: By the form of the penalty. At a relative 1, the roughest pattern is halved.
DEFAULT_SMOOTHNESS = {"relative": 1.0, "factor": 0.01}
#: Enough to stop degeneracy; a relative 0.001 shrinks a component by 0.1%.
DEFAULT_RIDGE = {"relative": 1e-3, "factor": 1e-4}
# These solve a block without constraints or sparsity.
_UNCONSTRAINED = ("als", "gd")


def smoothness_by_mode(
    options: Options, labels: Labels, graphs: Collection[str]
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


def sparsity_by_mode(
    given: Mapping[str, float] | None, labels: Labels
) -> dict[str, float]:
    """Return the strengths above zero, in the order of the modes."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(
            f"sparsity must be a dict from mode to strength, such as "
            f"{{{labels.modes[1]!r}: 1.0}}, got {given!r}."
        )
    given = {
        labels.modes[labels.axis(m, "sparsity")]: s for m, s in (given or {}).items()
    }
    strengths = {m: check_strength("sparsity", given.get(m, 0.0)) for m in labels.modes}
    return {mode: strength for mode, strength in strengths.items() if strength}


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


def unimodal_axes(given: Modes, labels: Labels) -> tuple[int, ...]:
    """Return the modes with one peak, which must be ordered."""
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


def fixed_axes(given: Modes, labels: Labels) -> tuple[int, ...]:
    """Return the modes that keep the factors of the start."""
    axes = _axes(given, labels, "fixed")
    if len(axes) == len(labels.modes):
        raise ValueError(
            f"fixed names every mode of {labels.describe()}, so nothing is left to fit. "
            "Leave one out, such as the trials or the subjects."
        )
    return axes


def nonneg_by_mode(
    options: Options, labels: Labels, minimum: float, unimodal: tuple[int, ...]
) -> tuple[bool, ...]:
    """Tell for each mode whether it is nonnegative; ``minimum`` is the least value."""
    given = options.nonneg
    multiplicative = LOSSES[options.loss].nonnegative or options.solver == "mu"
    if multiplicative and minimum < 0:
        raise ValueError(
            f"loss={options.loss!r} with solver={options.solver!r} needs data without negative "
            f"values, and the least is {minimum:.3g}. Use power without baseline "
            "correction, or the default loss and solver."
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


def ridge_of(
    options: Options, labels: Labels, nonneg: tuple[bool, ...], has_graph: bool
) -> float | dict[str, float]:
    """Return the ridge that was given, or the default for these constraints."""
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


def solver_for(name: str, loss: Loss, penalty: Penalty) -> str:
    """Return the solver asked for or, for "auto", the quickest that suits the objective."""
    if name == "auto" and "als" in loss.solvers:
        # Least squares hands the constrained modes over to HALS.
        return "hals" if all(penalty.nonneg) else "als"
    solver = loss.solvers[0] if name == "auto" else name
    multiplicative = SOLVERS[solver].multiplicative
    if penalty.unimodal and multiplicative:
        raise ValueError(
            f"unimodal cannot be kept by the multiplicative updates of loss={loss.name!r} "
            f"with solver={name!r}. Use the default loss and solver."
        )
    if (
        solver not in loss.solvers
        or (multiplicative and not all(penalty.nonneg))
        or (solver in _UNCONSTRAINED and (any(penalty.nonneg) or any(penalty.sparsity)))
    ):
        raise ValueError(
            f"solver={solver!r} cannot fit loss={loss.name!r} with "
            f"{sum(penalty.nonneg)} of {len(penalty.nonneg)} modes nonnegative"
            f"{' and sparsity' * any(penalty.sparsity)}. Supported: 'hals' and 'apg' with "
            "any constraint; 'als' and 'gd' signed and without sparsity; 'mu' nonnegative "
            f"on every mode. This loss takes {', '.join(map(repr, loss.solvers))}."
        )
    return solver
