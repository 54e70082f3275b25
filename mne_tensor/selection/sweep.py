"""Fit every rank up to a limit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from mne.utils import logger

from ..aliases import Mask, OnMismatch, Picks, Seed, SubjectFacts, Verbose
from ..core.model import Array
from ..core.objective.losses import LossName
from ..core.scores import core_consistency, matched_congruence
from ..core.search.sequential import sequential_fits
from ..core.search.subsampling import fit_whole, subsampled
from ..core.solve.problem import Fit, Problem, Stop
from ..fit.arguments import (
    Modes,
    NonNeg,
    Options,
    PenaltyForm,
    Ridge,
    Smoothness,
    SolverName,
)
from ..fit.decompose import best_fit, cross_validate
from ..fit.options import Setup, prepare
from ..fit.packaging import package
from ..fit.parallel import check_jobs, draw_seeds, run_tasks
from ..fit.starting import StartName, check_init, fit_from, with_shifts
from ..graphs.resolve import GraphLike
from ..messages import (
    Progress,
    check_choice,
    check_count,
    listing,
    warn,
    with_log_level,
)
from ..tensors.convert import Data, as_tensor
from ..tensors.groups.caps import Channels
from ..tensors.groups.pooling import Individual
from ..tensors.labeled import Labels
from ..tensors.normalize.steps import Normalize
from ..tensors.units_of_analysis import units_of
from .result import RankSweep
from .surrogates import surrogate_ratios

# Each half needs two entries, or its fit would be that of a matrix, which is not unique.
_FEWEST_TO_SPLIT = 4


@with_log_level
def sweep_ranks(
    inst: Data,
    max_rank: int,
    *,
    method: Literal["sequential", "restarts"] = "sequential",
    n_init: int | None = None,
    split_half: bool | str = False,
    picks: Picks = None,
    individual: Individual = None,
    subjects: SubjectFacts = None,
    channels: Channels = None,
    normalize: Normalize = None,
    max_shift: float | None = None,
    nonneg: NonNeg = "auto",
    unimodal: Modes = None,
    graph: GraphLike = None,
    smoothness: Smoothness = None,
    ridge: Ridge = None,
    sparsity: Mapping[str, float] | None = None,
    penalty: PenaltyForm = "relative",
    loss: LossName = "squared",
    solver: SolverName = "auto",
    init: StartName = "auto",
    mask: Mask = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    stop: Stop = "objective",
    deflation: bool = False,
    on_mismatch: OnMismatch = "raise",
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> RankSweep:
    """Fit the ranks from 1 to ``max_rank``, with the evidence for choosing one.

    The *rank* is the number of components. Too few merge sources, and too many split them
    or fit noise. Use this to choose the rank for `decompose`, by `RankSweep.plot` and
    `RankSweep.suggest`.

    Parameters
    ----------
    inst : MNE object | list | dict | LabeledTensor | array
        The data, as for `decompose`.
    max_rank : int
        The highest rank. An elbow shows only if a few higher ranks are fitted too.
    method : "sequential" | "restarts"
        ``"sequential"`` starts each rank from the last, plus the best of several
        rank-one fits to its residual (Li et al.). ``"restarts"`` starts each afresh.
    n_init : int | None
        Starts per rank, or sequential passes; by default 5 and 1. Two or more give
        ``stability``.
    split_half : bool | str
        Also sweep two random halves of the trials (balanced by condition) or subjects,
        or of the named mode, and compare them. It triples the time.
    picks, individual, subjects, channels, normalize, max_shift : object
        As for `decompose`.
    nonneg, unimodal, ridge, sparsity, penalty, loss, solver, mask : object
        As for `decompose`.
    graph : "montage" | Graph | list | dict | None
        As for `decompose`. A list has ``max_rank`` entries, and rank r uses the first r.
    smoothness : float | "cv" | dict | None
        As for `decompose`. ``"cv"`` chooses once, at ``max_rank``, so that the ranks
        can be compared.
    init : "auto" | "svd" | "random" | "graph"
        The first start of each rank for ``"restarts"``; the others are random.
    max_iter, tol, stop, deflation, on_mismatch : object
        As for `decompose`.
    rng : int | numpy.random.Generator | None
        Seeds the starts, the candidates and the halves.
    n_jobs : int | None
        Fits, or sequential passes, to run at once. It does not change the result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    sweep : RankSweep
        The best fit of each rank, and the criteria.

    Notes
    -----
    Recordings have ever smaller sources, so the explained variance seldom has a sharp
    elbow. Pass ``split_half=True``, and take a rank at which the halves still agree.
    Choose it before you test any condition.

    References
    ----------
    Bro and Kiers (2003), A new efficient method for determining the number of components
    in PARAFAC models.

    Li, Mosher, Nair, Gonzalez-Martinez and Leahy (2017), Robust tensor decomposition of
    resting brain networks in stereotactic EEG.

    Timmerman and Kiers (2000), Three-mode principal components analysis: choosing the
    numbers of components and sensitivity to local optima.

    Wang, Zhu, Ristaniemi and Cong (2018), Extracting multi-mode ERP features using
    fifth-order nonnegative tensor decomposition.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(n_epochs=40, snr=2.0, noise="white", rng=0)
    >>> sweep_ranks(epochs, 6, rng=0, verbose=False).suggest(verbose=False)
    3
    """
    options = Options(
        normalize=normalize,
        nonneg=nonneg,
        unimodal=unimodal,
        graph=graph,
        smoothness=smoothness,
        ridge=ridge,
        sparsity=sparsity,
        penalty=penalty,
        loss=loss,
        solver=solver,
        mask=mask,
        max_iter=max_iter,
        tol=tol,
        stop=stop,
        deflation=deflation,
        max_shift=max_shift,
    )
    max_rank = check_count("max_rank", max_rank)
    check_choice("method", method, ("sequential", "restarts"))
    sequential = method == "sequential"
    starts = ("sequential",) if sequential else ("svd", "random", "graph")
    check_choice(f"With method={method!r}, init", init, ("auto", *starts))
    n_init = (
        (1 if sequential else 5) if n_init is None else check_count("n_init", n_init)
    )
    check_jobs(n_jobs)
    cv_seed, split_seed, *seeds = draw_seeds(rng, n_init + 2)
    setup = prepare(
        as_tensor(
            inst,
            picks=picks,
            individual=individual,
            subjects=subjects,
            channels=channels,
            on_mismatch=on_mismatch,
        ),
        max_rank,
        options,
    )
    first = "sequential" if sequential else str(check_init(init, setup, max_rank))
    axis = _split_axis(split_half, setup.labels)
    logger.info(f"Fitting ranks 1 to {max_rank} to {setup.labels.describe()}.")
    setup = cross_validate(setup, max_rank, "auto" if sequential else first, cv_seed)
    agreement = np.full(max_rank, np.nan)
    with Progress(max_rank * n_init * (1 if axis is None else 3), "Fits") as progress:

        def fit_all(problem: Problem) -> list[list[Fit]]:
            return _fit_ranks(problem, max_rank, first, seeds, n_jobs, progress)

        fits = fit_all(setup.problem)
        if axis is not None:
            halves = [fit_all(half) for half in _halves(setup, axis, split_seed)]
            for index, pair in enumerate(zip(*halves)):
                a, b = (best_fit(half).model.factors for half in pair)
                shared = [m for m in range(len(a)) if m != axis]
                matched = matched_congruence(
                    [a[m] for m in shared], [b[m] for m in shared]
                )
                agreement[index] = matched.mean()
    best = [best_fit(group) for group in fits]
    if unfinished := [f.model.rank for f in best if tol and not f.converged]:
        warn(
            f"The ranks {listing(unfinished)} did not converge in {max_iter} sweeps with "
            f"tol={tol:g}. Raise max_iter or tol if you mean to use them."
        )
    return RankSweep(
        [package(setup, fit, {"init": first, "n_init": n_init}) for fit in best],
        method,
        np.array(
            [
                np.nan
                if max_shift
                else core_consistency(setup.problem.store, fit.model)
                for fit in best
            ]
        ),
        np.array([_stability(fit, group) for fit, group in zip(best, fits)]),
        agreement,
        np.array([1 - np.mean([fit.error for fit in group]) for group in fits]),
        *surrogate_ratios(
            setup.problem,
            setup.labels.modes,
            best[0].model,
            np.random.default_rng(split_seed),
        ),
    )


def _fit_ranks(
    problem: Problem,
    max_rank: int,
    init: str,
    seeds: list[int],
    n_jobs: int | None,
    progress: Progress,
) -> list[list[Fit]]:
    """Return, for each rank, the fit of each start."""
    if init == "sequential" and (small := subsampled(problem)):
        found = _fit_ranks(small, max_rank, init, seeds, n_jobs, progress)
        starts = [(fit.model,) for group in found for fit in group]
        whole = list(
            run_tasks(fit_whole, problem, max_rank, starts, n_jobs, progress.check)
        )
        return [whole[i : i + len(seeds)] for i in range(0, len(whole), len(seeds))]
    if init == "sequential":
        passes = [(max_rank, seed) for seed in seeds]
        paths = run_tasks(
            _sequential_pass, problem, max_rank, passes, n_jobs, progress.step
        )
        return [list(fits) for fits in zip(*paths)]
    arguments = [
        (rank, "random" if count else init, seed + rank)
        for rank in range(1, max_rank + 1)
        for count, seed in enumerate(seeds)
    ]
    fits: list[list[Fit]] = [[] for _ in range(max_rank)]
    typical = (max_rank + 1) // 2
    for fit in run_tasks(fit_from, problem, typical, arguments, n_jobs, progress.check):
        fits[fit.model.rank - 1].append(fit)
        progress.step()
    return fits


def _sequential_pass(
    problem: Problem, max_rank: int, seed: int, step: Callable[..., None] | None
) -> list[Fit]:
    check = partial(step, 0) if step else None
    fits = []
    for fit in sequential_fits(problem, max_rank, np.random.default_rng(seed), check):
        fits.append(with_shifts(problem, fit, check))
        if step:
            step()
    return fits


def _stability(best: Fit, fits: list[Fit]) -> float:
    others = [fit.model.factors for fit in fits if fit is not best]
    if not others:
        return np.nan
    return float(np.mean([matched_congruence(best.model.factors, f) for f in others]))


def _split_axis(split_half: bool | str, labels: Labels) -> int | None:
    if not split_half:
        return None
    mode = split_half
    if not isinstance(split_half, str):
        modes = [
            m
            for m in ("epoch", "subject", labels.pooled, "mode0")
            if m and m in labels.modes
        ]
        if not modes:
            raise ValueError(
                f"split_half=True needs epochs or subjects, but the modes are "
                f"{labels.modes}. Name the mode to split."
            )
        mode = modes[0]
    axis = labels.axis(mode, "split_half")
    if labels.shape[axis] < _FEWEST_TO_SPLIT:
        raise ValueError(
            f"split_half needs {_FEWEST_TO_SPLIT} or more entries in the mode {mode!r}, got "
            f"{labels.shape[axis]}. Use n_init for the stability over starts instead."
        )
    return axis


def _split(labels: Labels, axis: int, seed: int) -> list[Array]:
    """Return the entries of two random halves: of whole subjects, or of trials by condition."""
    rng, size = np.random.default_rng(seed), labels.shape[axis]
    units = units_of(labels) if axis == 0 else None
    codes = units.codes if units else labels.subjects() if axis == 0 else None
    if codes is not None and 0 < codes.max() < size - 1:
        order = rng.permutation(codes.max() + 1)
        return [np.flatnonzero(np.isin(codes, order[k::2])) for k in (0, 1)]
    order = rng.permutation(size)
    if labels.modes[axis] == "epoch" and labels.events is not None:
        order = order[np.argsort(labels.events[order, 2], kind="stable")]
    return [order[::2], order[1::2]]


def _halves(setup: Setup, axis: int, seed: int) -> list[Problem]:
    """Split a mode at random, as gains of zero: nothing is copied or masked."""
    problem, labels = setup.problem, setup.labels
    summary = problem.store.summary(axis)
    graphs = list(problem.penalty.graphs)
    # A graph on the split mode would link one half to the zeros of the other.
    graphs[axis] = None
    penalty = replace(problem.penalty, graphs=tuple(graphs))
    halves = []
    for members in _split(labels, axis, seed):
        if not (energy := summary.energy[members].sum()):
            raise ValueError(
                f"One half of the mode {labels.modes[axis]!r} is all zero or masked. "
                "Drop the empty entries first."
            )
        gains = dict(problem.store.mode_gains)
        gains[axis] = gains.get(axis, 1.0) * np.isin(range(labels.shape[axis]), members)
        scale = energy**-0.5
        store = replace(
            problem.store,
            gain=problem.store.gain * scale,
            mode_gains=tuple(gains.items()),
            level=problem.store.level * scale,
        )
        total = summary.total[members].sum() * scale
        if problem.loss.degree == 0:
            # To a loss that ignores scale, a zero is a value like any other.
            shape = [-1 if m == axis else 1 for m in range(len(labels.modes))]
            store = store.restricted(gains[axis].reshape(shape) > 0)
            total = store.counts(axis).sum()
        halves.append(replace(problem, store=store, penalty=penalty, total=total))
    return halves
