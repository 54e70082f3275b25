"""Turn the ``init`` argument into a start."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..core.model import Model
from ..core.scores import matched_congruence
from ..core.search import starts
from ..core.search.exchange import exchange
from ..core.search.graph_assignment import improve_pairing, pair_with_graphs
from ..core.search.sequential import sequential_fits, sequential_start
from ..core.solve.loop import Fit, Problem, Tick, run
from ..decomposition.latencies import fit_shifted
from ..messages import check_choice
from .given import GivenModel, given_start
from .options import Setup

StartName: TypeAlias = Literal["auto", "svd", "random", "graph", "sequential"]
#: A start by name, a model, or weights and factors as in TensorLy's CPTensor.
Init: TypeAlias = StartName | GivenModel

# Below this congruence, a fitted component owes nothing to one of its start.
_UNRELATED = 0.5


def check_init(init: Init, setup: Setup, rank: int) -> str | Model:
    """Return the name of a start, or the caller's own start at the fit's scale."""
    if setup.problem.deflation and not (isinstance(init, str) and init == "auto"):
        raise ValueError(
            "With deflation=True each component starts from the residual. Leave init out."
        )
    if not isinstance(init, str):
        return given_start(init, setup, rank)
    if setup.problem.fixed:
        raise ValueError(
            f"fixed keeps the factors of init, which is {init!r}. Pass the template as "
            "init: a Decomposition or a CPTensor."
        )
    check_choice("init", init, get_args(StartName))
    if init == "graph" and not setup.graphs:
        raise ValueError(
            "init='graph' needs a graph. Pass one, such as graph='montage'."
        )
    return init


def fit_from(
    problem: Problem, rank: int, init: str | Model, seed: int, tick: Tick | None
) -> Fit:
    """Fit the first ``rank`` components from one start."""
    problem = problem.first(rank)
    if problem.deflation:
        rng = np.random.default_rng(0 if init == "auto" else seed)
        *_, fit = sequential_fits(problem, rank, rng, tick)
        return fit
    fit = run(problem, _make_start(problem, rank, init, seed, tick), tick)
    if not problem.fixed and (
        init in ("auto", "sequential") or _left_behind(problem, init, fit)
    ):
        # The default takes no seed from the caller, so that it always gives one result.
        rng = np.random.default_rng(0)
        fit = improve_pairing(problem, exchange(problem, fit, rng, tick), rng, tick)
    return with_shifts(problem, fit, tick, init != "random" and isinstance(init, str))


def further_start(problem: Problem, first: str | Model, seed: int) -> str | Model:
    """Return a start after the first: random, but for the modes that are fixed."""
    if isinstance(first, Model) and problem.fixed:
        return starts.redrawn_start(problem, first, np.random.default_rng(seed))
    return "sequential" if first == "sequential" else "random"


def fit_held_out(
    problem: Problem, rank: int, init: str | Model, seed: int, tick: Tick | None
) -> Fit:
    """Fit a training fold, without a given start that may have seen the held-out values."""
    if isinstance(init, Model) and problem.fixed:
        blind = starts.redrawn_start(problem, init, np.random.default_rng(seed))
        init = starts.template_start(problem, blind)
    elif isinstance(init, Model):
        init = "auto"
    return fit_from(problem, rank, init, seed, tick)


def _left_behind(problem: Problem, init: str | Model, fit: Fit) -> bool:
    """Tell a caller's start that is no guess of the result, so has no order to keep."""
    if isinstance(init, str):
        return False
    models = [init, fit.model]
    if problem.null is not None:
        # Huber's and Itakura-Saito's losses have many more poor minima. So the likeness
        # that any two positive profiles have is not let pass for a guess.
        models = [_centred(model, problem.penalty.nonneg) for model in models]
    return matched_congruence(*(m.factors for m in models)).max() < _UNRELATED


def _centred(model: Model, nonneg: tuple[bool, ...]) -> Model:
    return Model.from_factors(
        [
            rows - rows.mean(axis=1, keepdims=True) if bound else rows
            for rows, bound in zip(model.factors, nonneg)
        ]
    )


def with_shifts(
    problem: Problem, fit: Fit, tick: Tick | None, fresh: bool = True
) -> Fit:
    """Go on from a plain fit to one with latencies, if the problem has any."""
    if problem.shifts is None:
        return fit
    return fit_shifted(problem.first(fit.model.rank), fit.model, tick, fresh)


def _make_start(
    problem: Problem,
    rank: int,
    init: str | Model,
    seed: int,
    tick: Tick | None = None,
) -> Model:
    """Make one start. The caller's own keeps the order of its components."""
    rng = np.random.default_rng(seed)
    if isinstance(init, Model):
        return starts.make_feasible(problem, init)
    if init == "graph":
        start = starts.graph_start(problem, rank)
    elif init in ("auto", "svd"):
        start = starts.svd_start(problem, rank)
    elif init == "random":
        start = starts.random_start(problem, rank, rng)
    else:
        unpaired = replace(problem, penalty=problem.penalty.unpaired())
        start = sequential_start(unpaired, rank, rng, tick)
    return pair_with_graphs(problem, start, tick)
