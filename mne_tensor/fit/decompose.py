"""The main entry point."""

from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..core.loop import Fit
from ..core.model import Model
from ..core.validation import smoothness_curve
from ..decomposition import Decomposition
from ..messages import Progress, check_count, listing, warn
from ..tensors.convert import as_tensor
from .options import Options, Setup, prepare
from .parallel import check_jobs, draw_seeds, run_tasks
from .result import diagnose, package
from .starting import check_init, fit_from


@mne.verbose
def decompose(
    inst: Any,
    rank: int,
    *,
    picks: Any = None,
    nonneg: Any = "auto",
    graph: Any = None,
    smoothness: Any = None,
    ridge: float | None = None,
    sparsity: dict[str, float] | None = None,
    penalty: str = "relative",
    loss: str = "squared",
    solver: str = "auto",
    init: Any = "auto",
    n_init: int = 1,
    mask: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    stop: str = "objective",
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    verbose: Any = None,
) -> Decomposition:
    r"""Fit a CP model: a sum of components, each with one profile per mode.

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
    nonneg : "auto" | bool | list of str
        Keep the factors of all modes, or of the named ones, nonnegative. ``"auto"``
        does so for data with a frequency mode and no negative value.
    graph : "montage" | Graph | list | dict | None
        A graph on the channels; or a list with a graph or None for each component; or
        a dict from mode to any of these or to ``"chain"``.
    smoothness : float | "cv" | dict | None
        Strength of the graphs, for all or by mode. At 1, the default, the roughest
        pattern is halved; 0.3 to 3 suits most data. ``"cv"`` chooses it by the error on
        held-out values. With ``penalty="factor"`` the default is 0.01.
    ridge : float | None
        Shrinks every component, which stops pairs from growing and cancelling. None is
        0 for a nonnegative fit and 0.001 otherwise (0.0001 with ``penalty="factor"``).
    sparsity : dict | None
        From mode to L1 strength. Loadings are soft-thresholded at about that multiple
        of their mean magnitude, so 1 is a moderate value.
    penalty : "relative" | "factor"
        ``"factor"`` is the published form of the ridge and the graph terms, on the raw
        factors of the data scaled to norm 1.
    loss : "squared" | "kl"
        ``"kl"`` is the I-divergence, for nonnegative data.
    solver : "auto" | "als" | "hals" | "apg" | "mu" | "gd"
        ``"auto"`` solves signed modes by least squares, constrained ones by HALS, and
        the I-divergence by multiplicative updates.
    init : "auto" | "svd" | "random" | "graph" | "sequential" | Decomposition | CPTensor
        The first start. ``"auto"`` starts as ``"svd"`` does, and once the fit has
        converged tries to exchange its weakest component for a better one, which
        escapes most poor local minima. Neither depends on ``rng``.
    n_init : int
        Number of starts; the one with the lowest objective is kept. The further starts
        are random, or sequential if ``init`` is.
    mask : array of bool | None
        Broadcastable to ``as_tensor(inst).data``, true where a value counts. It adds to
        the mask made from BAD annotations and from a subject's bad channels.
    max_iter : int
        Most sweeps over the modes, per start.
    tol : float
        Stopping tolerance; 0 runs exactly ``max_iter`` sweeps.
    stop : "objective" | "error"
        Stop when three sweeps in a row each lower the objective by less than ``tol`` of
        itself; or, as Wang et al., when one changes the relative error by less than
        ``tol``.
    rng : int | numpy.random.Generator | None
        Seeds the random starts and the folds of ``"cv"``.
    n_jobs : int | None
        Starts to run at once. It does not change the result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    dec : Decomposition
        The components, in the units of the data.

    Warns
    -----
    RuntimeWarning
        If the fit has not converged, or components cancel, repeat or vanish.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(rng=0)
    >>> dec = decompose(epochs, 3, graph="montage", verbose=False)
    >>> dec.factors["channel"].shape
    (64, 3)
    """
    rank, n_init = check_count("rank", rank), check_count("n_init", n_init)
    check_jobs(n_jobs)
    cv_seed, *seeds = draw_seeds(rng, n_init + 1)
    options = Options(
        nonneg, graph, smoothness, ridge, sparsity, penalty, loss, solver, mask,
        max_iter, tol, stop,
    )  # fmt: skip
    setup = prepare(as_tensor(inst, picks=picks), rank, options)
    first = check_init(init, setup, rank)
    logger.info(f"Fitting rank {rank} to {setup.labels.describe()}.")
    setup = cross_validate(setup, rank, first, cv_seed)
    further = "sequential" if first == "sequential" else "random"
    starts = zip([first] + [further] * (n_init - 1), seeds)
    arguments = [(rank, start, seed) for start, seed in starts]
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
    for mode, index in dec._record.unobserved.items():
        logger.info(
            f"No value is observed at {mode} index {listing(index, 5)}: the loadings "
            "there are zero, or filled in by a graph."
        )
    for message in diagnose(dec):
        warn(message)
    return dec


def best_fit(fits: list[Fit]) -> Fit:
    """Return the fit of lowest objective; of those equal but for rounding, the first."""
    lowest = min(fit.history[-1] for fit in fits)
    return next(fit for fit in fits if fit.history[-1] <= lowest * (1 + 1e-10))


def cross_validate(setup: Setup, rank: int, init: str | Model, seed: int) -> Setup:
    """Choose the strengths left to "cv", one mode after another."""
    problem, curves = setup.problem, dict(setup.curves)
    # A start fitted to all the data would have seen the held-out values.
    init = init if isinstance(init, str) else "auto"
    with Progress(len(curves), "Smoothness") as progress:
        first = partial(fit_from, rank=rank, init=init, seed=seed, tick=progress.check)
        for mode in curves:
            axis, rng = setup.labels.axis(mode), np.random.default_rng(seed)
            order = np.argsort(setup.labels.coords[mode])
            curve = smoothness_curve(problem, axis, order, first, rng, progress.check)
            problem = replace(
                problem, penalty=problem.penalty.smoothed(axis, curve.best)
            )
            curves[mode] = curve
            logger.info(f"Cross-validation chose smoothness {curve.best:g} for {mode}.")
            progress.step()
    return replace(setup, problem=problem, curves=curves)
