"""The main entry point."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mne.utils import logger

from ..aliases import Mask, OnMismatch, Picks, Seed, SubjectFacts, Verbose
from ..core.model import Model
from ..core.objective.losses import LossName
from ..core.search.cross_validation import smoothness_curve
from ..core.solve.problem import Fit, Stop
from ..decomposition import Decomposition
from ..graphs.resolve import GraphLike
from ..messages import Progress, check_count, listing, warn, with_log_level
from ..tensors.convert import Data, as_tensor
from ..tensors.groups.caps import Channels
from ..tensors.groups.pooling import Individual
from ..tensors.labeled import LabeledTensor
from ..tensors.normalize.steps import Normalize
from .arguments import (
    Modes,
    NonNeg,
    Options,
    PenaltyForm,
    Ridge,
    Smoothness,
    SolverName,
)
from .given import compare_with_template
from .options import Setup, prepare
from .packaging import package
from .parallel import check_jobs, draw_seeds, run_tasks
from .starting import Init, check_init, fit_from, fit_held_out, further_start

# Starts that reach one minimum differ by less than this share of the objective.
_ROUNDING = 1e-10


@with_log_level
def decompose(
    inst: Data,
    rank: int,
    *,
    picks: Picks = None,
    individual: Individual = None,
    subjects: SubjectFacts = None,
    channels: Channels = None,
    normalize: Normalize = None,
    max_shift: float | None = None,
    pool_time: bool = False,
    nonneg: NonNeg = "auto",
    unimodal: Modes = None,
    graph: GraphLike = None,
    smoothness: Smoothness = None,
    ridge: Ridge = None,
    sparsity: Mapping[str, float] | None = None,
    penalty: PenaltyForm = "relative",
    loss: LossName = "squared",
    solver: SolverName = "auto",
    init: Init = "auto",
    fixed: Modes = None,
    n_init: int = 1,
    mask: Mask = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    stop: Stop = "objective",
    deflation: bool = False,
    on_mismatch: OnMismatch = "raise",
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Decomposition:
    r"""Fit a CP model with options of your choice; `fit_components` chooses them for you.

    CP (canonical polyadic decomposition, also called PARAFAC) describes data as a sum of
    components. Each axis of the data, such as channel, frequency or time, is a *mode*,
    and a component is the product of one profile per mode: a map times a spectrum times a
    time course, say. One mode's profiles, as the columns of a matrix, are its *factor*.

    With weights :math:`w_r` and unit factor columns :math:`a_{nr}` of size
    :math:`I_n`, the fit minimises

    .. math::

        \tfrac12 \|X - \hat X\|^2 + \tfrac12 \sum_r w_r^2 \Big(\mathrm{ridge}
        + \sum_n \mathrm{smoothness}_n\, a_{nr}^\top L_{nr} a_{nr}
        + \sum_n \mathrm{sparsity}_n\, \|a_{nr}\|_1^2 / I_n \Big)

    where each graph Laplacian :math:`L` has a largest eigenvalue of 1. No strength
    depends on the units or the size of the data. Channel types are scaled to the same
    RMS for the fit, and their units are restored afterwards.

    Parameters
    ----------
    inst : MNE object | list | dict | LabeledTensor | array
        Epochs, a TFR, a spectrum or a group; see `as_tensor`. It is never changed.
    rank : int
        Number of components. `sweep_ranks` helps to choose it.
    picks : str | list | None
        Channels; by default the good data channels.
    individual : "condition" | "channel" | "time" | None
        The mode in which each subject of a group has values of their own: a loading in
        each condition, which `compare_conditions` tests; maps; or time courses. It is
        pooled with the subjects. A group of trials is pooled without being asked.
    subjects : pandas.DataFrame | path-like | None
        Facts such as group or age, a row per subject; see `as_tensor`.
    channels : "common" | "all" | None
        How to join a group whose members have different channels; as for `as_tensor`.
    normalize : "auto" | Normalization | None
        Steps before the fit, such as clipping bursts and removing the 1/f background.
        ``"auto"`` chooses them for the kind of data, without reading any condition label;
        on recorded power, pass it. They are kept with the model, and applied to new data.
    max_shift : float | None
        Give each component a latency in each trial or observation, up to this many
        seconds either way. Single trials are then whitened over channels and time.
    pool_time : bool
        Give each component a time course of its own in each trial or observation, as
        suits a rhythm that is not locked to the event. The courses are
        `Decomposition.activity`, and the factors of the trials and of time only sum them up.
    nonneg : "auto" | bool | list of str
        Keep the factors of all modes, or of the named ones, nonnegative. ``"auto"``
        does so for data with a frequency, source or edge mode and no negative value.
    unimodal : str | list of str | None
        Modes whose profiles are nonnegative and have one peak, such as ``"time"`` for
        ERP components or ``"freq"`` for rhythms. The sign of a wave goes to its map. The
        mode must be ordered, and the loss squared or Huber's.
    graph : "montage" | Graph | SourceSpaces | list | dict | None
        A graph on the channels; or a list with a graph or None for each component; or
        a dict from mode to any of these or to ``"chain"``. For source estimates, their
        ``SourceSpaces`` or a sparse adjacency matrix.
    smoothness : float | "cv" | dict | None
        Strength of the graphs, for all or by mode. At 1, the default, the roughest
        pattern is halved; 0.3 to 3 suits most data. ``"cv"`` chooses it by the error on
        held-out values. With ``penalty="factor"`` the default is 0.01.
    ridge : float | dict | None
        Shrinks every component, which stops pairs from growing and cancelling. None is
        0 for a nonnegative fit and 0.001 otherwise (0.0001 with ``penalty="factor"``).
        A dict gives each mode its own, for ``penalty="factor"``; otherwise they add up.
    sparsity : dict | None
        From mode to L1 strength. Loadings are soft-thresholded at about that multiple
        of their mean magnitude, so 1 is a moderate value.
    penalty : "relative" | "factor"
        ``"factor"`` is the published form of the ridge and the graph terms, on the raw
        factors of the data scaled to norm 1.
    loss : "squared" | "kl" | "is" | "huber"
        ``"kl"``, the I-divergence, and ``"is"``, Itakura and Saito's, are for nonnegative
        data. The latter judges each value by its ratio to the model, as suits power.
        ``"huber"`` counts errors linearly beyond 1.345 robust SDs of the data.
    solver : "auto" | "als" | "hals" | "apg" | "mu" | "gd"
        The algorithm; leave it unless you reproduce a paper. ``"auto"`` solves signed
        modes by alternating least squares (ALS), constrained ones by hierarchical ALS,
        and the divergences by multiplicative updates (MU). ``"apg"`` is the alternating
        proximal gradient, and ``"gd"`` gradient descent.
    init : "auto" | "svd" | "random" | "graph" | "sequential" | Decomposition | CPTensor
        Where the first fit starts. ``"svd"`` starts from each mode's principal
        components. ``"auto"`` does too, and once the fit has converged tries to exchange
        its weakest component for a better one, which escapes most poor local minima.
        Neither depends on ``rng``. ``"graph"`` starts from the smoothest patterns of the
        graph, and ``"sequential"`` adds one component at a time. A model of your own gets
        the exchange only if the fit has moved away from all of its components.
    fixed : str | list of str | None
        Modes whose factors stay those of ``init``, in their order and sign: a template
        applied to a new study. Channels are matched by name, and fixed times or
        frequencies must be the template's. The other modes are fitted, and may have any
        size. Prepare and normalise the data as the template's were.
    n_init : int
        Number of starts; the one with the lowest objective is kept. The further starts
        are random, or sequential if ``init`` is.
    mask : array of bool | None
        Broadcastable to ``as_tensor(inst).data``, true where a value counts. It adds to
        the mask made from BAD annotations and from a subject's bad channels.
    max_iter : int
        The largest number of iterations per start. Each, called a sweep, updates every
        mode once.
    tol : float
        Stopping tolerance; 0 runs exactly ``max_iter`` sweeps.
    stop : "objective" | "error" | "factors"
        Stop when three sweeps in a row each lower the objective by less than ``tol`` of
        itself; as Wang et al., when one changes the relative error by less than ``tol``;
        or, as Li et al., when the absolute changes of the unit factors sum to less.
    deflation : bool
        Fit each component, under its own graph, to what the earlier ones left, and never
        revise it (Spyrou and Escudero's first variant). The components come in that
        order. It fits worse, and mixes sources that overlap.
    on_mismatch : "raise" | "warn" | "ignore"
        If the members of a group were not prepared alike; see `as_tensor`. If the data
        were not prepared as a template's, there is a warning unless it is ``"ignore"``.
    rng : int | numpy.random.Generator | None
        Seeds the random starts and the folds of ``"cv"``.
    n_jobs : int | None
        Starts to run at once. It does not change the result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    dec : Decomposition
        The components, in the units of the data as normalised.

    Warns
    -----
    RuntimeWarning
        If the fit has not converged, or components cancel, repeat or vanish, or one
        belongs to a single trial, subject or channel.

    See Also
    --------
    fit_components, sweep_ranks, bootstrap, compare_conditions

    Notes
    -----
    Few options are needed at once:

    - For ERPs, try ``unimodal="time"``, and with few trials ``graph="montage"``.
    - For recorded power, pass ``normalize="auto"``, or bursts will take the components.
    - For a group's averages that you want to test, pass ``individual="condition"``.
    - If two components grow and cancel, lower ``rank`` or raise ``ridge``.

    A fit returns ``rank`` components even from noise. Before you interpret one, check
    with `sweep_ranks` or `bootstrap` that it comes back in other data.

    References
    ----------
    Harshman (1970), Foundations of the PARAFAC procedure.

    Kolda and Bader (2009), Tensor decompositions and applications.

    Li, Mosher, Nair, Gonzalez-Martinez and Leahy (2017), Robust tensor decomposition of
    resting brain networks in stereotactic EEG.

    Spyrou and Escudero (2017), Graph regularised tensor factorisation of EEG signals
    based on network connectivity measures.

    Wang, Zhu, Ristaniemi and Cong (2018), Extracting multi-mode ERP features using
    fifth-order nonnegative tensor decomposition.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(rng=0)
    >>> dec = decompose(epochs, 3, graph="montage", verbose=False)
    >>> dec.factors["channel"].shape
    (64, 3)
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
        fixed=fixed,
        pool_time=pool_time,
    )
    rank, n_init = check_count("rank", rank), check_count("n_init", n_init)
    check_jobs(n_jobs)
    cv_seed, *seeds = draw_seeds(rng, n_init + 1)
    setup = prepare(
        as_tensor(
            inst,
            picks=picks,
            individual=individual,
            subjects=subjects,
            channels=channels,
            on_mismatch=on_mismatch,
        ),
        rank,
        options,
    )
    first = check_init(init, setup, rank)
    if (
        setup.problem.fixed
        and isinstance(init, Decomposition)
        and on_mismatch != "ignore"
    ):
        compare_with_template(init, setup)
    logger.info(f"Fitting rank {rank} to {setup.labels.describe()}.")
    setup = cross_validate(setup, rank, first, cv_seed)
    starts = [first, *(further_start(setup.problem, first, seed) for seed in seeds[1:])]
    arguments = [(rank, start, seed) for start, seed in zip(starts, seeds)]
    with Progress(n_init * max_iter, "Sweeps") as progress:
        fits = run_tasks(
            fit_from, setup.problem, rank, arguments, n_jobs, progress.step
        )
        best = best_fit(list(fits))
    name = first if isinstance(first, str) else "given"
    dec = package(setup, best, {"init": name, "n_init": n_init})
    logger.info(
        f"Explained {dec.explained_variance:.1%} of the variance in {dec.n_iter} sweeps."
    )
    for mode, index in dec.record.unobserved.items():
        logger.info(
            f"No value is observed at {mode} index {listing(index, 5)}: the loadings "
            "there are zero, or filled in by a graph."
        )
    for message in dec.doubts():
        warn(message)
    return dec


def best_fit(fits: list[Fit]) -> Fit:
    """Return the fit of lowest objective; of those equal but for rounding, the first."""
    lowest = min(fit.history[-1] for fit in fits)
    return next(fit for fit in fits if fit.history[-1] <= lowest * (1 + _ROUNDING))


def cross_validate(setup: Setup, rank: int, init: str | Model, seed: int) -> Setup:
    """Choose the strengths left to "cv", one mode after another."""
    problem, curves = setup.problem, dict(setup.curves)
    if curves and problem.deflation:
        raise ValueError(
            "smoothness='cv' cannot be used with deflation. Give a number."
        )
    with Progress(len(curves), "Smoothness") as progress:
        first = partial(
            fit_held_out, rank=rank, init=init, seed=seed, tick=progress.check
        )
        for mode in curves:
            axis, rng = setup.labels.axis(mode), np.random.default_rng(seed)
            order = np.argsort(setup.labels.coords[mode])
            curve = smoothness_curve(
                replace(problem, shifts=None), axis, order, first, rng, progress.check
            )
            problem = replace(
                problem, penalty=problem.penalty.smoothed(axis, curve.best)
            )
            curves[mode] = curve
            logger.info(f"Cross-validation chose smoothness {curve.best:g} for {mode}.")
            progress.step()
    return replace(setup, problem=problem, curves=curves)


def fit_quietly(
    tensor: LabeledTensor, rank: int, init: Init = "auto", **options: Any
) -> Decomposition:
    """Return what `decompose` does from one start, without its log and its warnings."""
    setup = prepare(tensor, rank, Options(**options))
    first = check_init(init, setup, rank)
    name = first if isinstance(first, str) else "given"
    fit = fit_from(setup.problem, rank, first, 0, None)
    return package(setup, fit, {"init": name, "n_init": 1})
