"""Turn the ``init`` argument into a start."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..core.model import Array, Model
from ..core.scores import matched_congruence
from ..core.search import starts
from ..core.search.exchange import exchange
from ..core.search.graph_assignment import improve_pairing, pair_with_graphs
from ..core.search.sequential import sequential_fits, sequential_start
from ..core.solve.loop import Fit, Problem, Tick, run
from ..decomposition import Decomposition
from ..decomposition.latencies import fit_shifted
from ..messages import check_choice
from ..tensors.channels import find_channels
from .options import Setup

StartName: TypeAlias = Literal["auto", "svd", "random", "graph", "sequential"]
#: A start by name, a model, or weights and factors as in TensorLy's CPTensor.
Init: TypeAlias = StartName | Decomposition | tuple[Array | None, Sequence[Array]]

_UNRELATED = 0.5


def check_init(init: Init, setup: Setup, rank: int) -> str | Model:
    """Return the name of a start, or the caller's own start at the fit's scale."""
    if setup.problem.deflation and not (isinstance(init, str) and init == "auto"):
        raise ValueError(
            "With deflation=True each component starts from the residual. Leave init out."
        )
    if not isinstance(init, str):
        return _given_start(init, setup, rank)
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
    if init in ("auto", "sequential") or _left_behind(init, fit):
        # The default takes no seed from the caller, so that it always gives one result.
        rng = np.random.default_rng(0)
        fit = improve_pairing(problem, exchange(problem, fit, rng, tick), rng, tick)
    return with_shifts(problem, fit, tick, init != "random" and isinstance(init, str))


def _left_behind(init: str | Model, fit: Fit) -> bool:
    """Tell a caller's start that is no guess of the result, so has no order to keep."""
    if isinstance(init, str):
        return False
    return matched_congruence(init.factors, fit.model.factors).max() < _UNRELATED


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


def _given_start(init: Any, setup: Setup, rank: int) -> Model:
    labels, store = setup.labels, setup.problem.store
    if isinstance(init, Decomposition):
        by_mode = dict(init.factors)
        if init.ch_names is not None and "channel" in labels.modes:
            index = find_channels(labels.coords["channel"], init.ch_names, "init")
            by_mode["channel"] = by_mode["channel"][index]
        order = labels.modes if set(labels.modes) == set(by_mode) else by_mode
        weights, factors = init.weights, [by_mode[mode] for mode in order]
    elif hasattr(init, "factors") or (isinstance(init, Sequence) and len(init) == 2):
        weights, factors = init
    else:
        raise TypeError(
            "init must be 'auto', 'svd', 'random', 'graph', 'sequential', a "
            f"Decomposition or a CPTensor, got {type(init).__name__}."
        )
    shapes, needed = [np.shape(f) for f in factors], [(n, rank) for n in labels.shape]
    if shapes != needed:
        raise ValueError(
            f"init has factors of the shapes {shapes}, but rank {rank} on "
            f"{labels.describe()} needs {needed}."
        )
    rows = [np.array(factor, dtype=float).T.copy() for factor in factors]
    weights = np.ones(rank) if weights is None else np.array(weights, dtype=float)
    if not all(np.isfinite(part).all() for part in (weights, *rows)):
        raise ValueError("init holds NaN or infinity. Start from 'svd' or 'random'.")
    if setup.normalizer and (whitener := setup.normalizer.whitener) is not None:
        rows[labels.axis("channel")] @= whitener.T
    for axis, gains in store.mode_gains:
        rows[axis] *= gains
    model = Model.from_factors(rows, weights * store.gain)
    norm = np.sqrt(abs(model.weights @ model.gram() @ model.weights))
    # A start in other units, such as random numbers, keeps only its proportions.
    if norm and not 0.01 < norm < 2:
        model.weights = model.weights / norm
    return model
