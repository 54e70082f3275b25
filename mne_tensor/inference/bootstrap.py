"""Fit again to resampled subjects or trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from ..aliases import Mask, OnMismatch, Seed, Verbose
from ..core.model import Array, Model, hadamard
from ..core.search.starts import make_feasible
from ..core.solve.loop import Problem, run
from ..core.store.dask_arrays import open_store
from ..decomposition import Decomposition
from ..decomposition.latencies import fit_shifted
from ..decomposition.new_data import matched
from ..fit.options import Options, prepare
from ..fit.parallel import check_jobs, draw_seeds, run_tasks
from ..messages import Progress, check_count, warn
from ..tensors.convert import Data
from .replicates import Bootstrap

# Each start is this far from the fit, so that components which can trade parts do so.
_STIR = 0.1
_TOL = 1e-5
_ALIKE = 0.995


@mne.verbose
def bootstrap(
    inst: Data,
    dec: Decomposition,
    *,
    n: int = 200,
    mask: Mask = None,
    on_mismatch: OnMismatch = "raise",
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Bootstrap:
    """Resample the subjects, or else the trials, and see which components come back.

    Each resample is fitted with the settings of ``dec``, from a start near it.

    Parameters
    ----------
    inst : MNE object | list | dict | LabeledTensor | array
        The data that were fitted. Never changed.
    dec : Decomposition
        Their fit.
    n : int
        Number of resamples.
    mask : array of bool | None
        The mask of the fit, if it was given one.
    on_mismatch : "raise" | "warn" | "ignore"
        As for `Decomposition.transform`.
    rng : int | numpy.random.Generator | None
        Seeds the resamples.
    n_jobs : int | None
        Fits to run at once. It does not change the result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    result : Bootstrap
        Each component's replicability, and 95%% intervals for its profiles.

    Warns
    -----
    RuntimeWarning
        If components mix, so that their intervals mean little.

    Examples
    --------
    >>> from mne_tensor import decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, snr=2.0, montage="biosemi32", rng=0)
    >>> dec = decompose(epochs, 3, verbose=False)
    >>> bootstrap(epochs, dec, n=20, rng=0, verbose=False).replicability
    array([1., 1., 1.])
    """
    if not isinstance(dec, Decomposition):
        raise TypeError(f"dec must be a Decomposition, got {type(dec).__name__}.")
    n, labels = check_count("n", n, least=2), dec.labels
    check_jobs(n_jobs)
    units, unit = _units(dec)
    tensor = matched(labels, dec.record, inst, mask, on_mismatch)
    if tensor.shape != labels.shape:
        raise ValueError(
            f"dec was fitted to {labels.describe()}, and these data have "
            f"{tensor.labels.describe()}. Pass the fitted data."
        )
    tensor.labels = labels
    problem = prepare(tensor, dec.rank, _options(dec)).problem
    if not np.isclose(problem.store.gain, dec.record.gain, rtol=1e-3, atol=0):
        raise ValueError(
            "These are not the values that dec was fitted to. Pass those, with the same mask."
        )
    logger.info(f"Fitting {n} resamples of {units.max() + 1} {unit}.")
    model, energy = dec.scaled_model(), problem.store.summary(0)
    arguments = [
        (model, units, energy.energy, energy.total, s) for s in draw_seeds(rng, n)
    ]
    with Progress(n, "Resamples") as progress:
        draws = list(
            run_tasks(_refit, problem, dec.rank, arguments, n_jobs, progress.step)
        )
    result = _summary(dec, draws, int(units.max()) + 1, unit)
    for message in result.doubts():
        warn(message)
    return result


def _units(dec: Decomposition) -> tuple[Array, str]:
    """Return the unit of each entry of the first mode, and what the units are."""
    codes, first = dec.labels.subjects(), dec.modes[0]
    unit = "subjects"
    if codes is None or not codes.any():
        codes, unit = np.arange(dec.labels.shape[0]), "trials"
        if first in (
            "channel",
            "freq",
            "time",
            "condition",
            "subject_time",
            "subject_channel",
        ):
            codes = codes[:0]
    if len(np.unique(codes)) < 4:
        raise ValueError(
            "bootstrap needs 4 or more subjects or trials as the first mode, but the model "
            f"has {dec.labels.describe()}. Fit a group or single trials."
        )
    return codes, unit


def _options(dec: Decomposition) -> Options:
    names = {field.name for field in fields(Options)}
    given: dict[str, Any] = {
        name: value for name, value in dec.settings.items() if name in names
    }
    given |= {
        "graph": dict(dec.graphs),
        "normalize": dec.normalization,
        "solver": "auto",
    }
    given |= {"tol": max(given["tol"], _TOL), "stop": "objective", "deflation": False}
    return Options(**given)


def _refit(
    problem: Problem,
    model: Model,
    units: Array,
    energy: Array,
    total: Array,
    seed: int,
    step: Callable[[int], None] | None,
) -> list[Array]:
    """Return the profiles of one resample's fit, in the model's order and sign."""
    rng = np.random.default_rng(seed)
    count, tick = units.max() + 1, partial(step, 0) if step else None
    repeats = np.bincount(rng.integers(count, size=count), minlength=count)[units]
    problem, rows = _resampled(problem, model.weighted(0), repeats, energy, total)
    stir = (
        np.eye(model.rank)
        + _STIR * rng.normal(size=(model.rank,) * 2) / model.rank**0.5
    )
    start = Model.from_factors([rows, *(stir @ f for f in model.factors[1:])])
    start = make_feasible(problem, start)
    if problem.shifts is None:
        found = run(problem, start, tick).model.factors[1:]
    else:
        found = fit_shifted(problem, start, tick, fresh=False).model.factors[1:]
    if step:
        step(1)
    cosines = [own @ new.T for own, new in zip(model.factors[1:], found)]
    pairs = linear_sum_assignment(np.abs(hadamard(cosines)), maximize=True)
    return [
        np.where(c[pairs] < 0, -1, 1)[:, None] * f[pairs[1]]
        for c, f in zip(cosines, found)
    ]


def _resampled(
    problem: Problem, rows: Array, repeats: Array, energy: Array, total: Array
) -> tuple[Problem, Array]:
    """Count each entry that many times: as a gain where the loss allows, else as copies."""
    store = problem.store
    if problem.loss in ("squared", "kl") and problem.shifts is None:
        gains = repeats ** (0.5 if problem.loss == "squared" else 1.0)
        scale = float(energy @ gains**2 or 1.0) ** -0.5
        store = replace(
            store, gain=store.gain * scale, mode_gains=((0, gains), *store.mode_gains)
        )
        return replace(
            problem, store=store, total=scale * float(total @ gains)
        ), scale * rows * gains
    index, mask = np.repeat(np.arange(len(repeats)), repeats), store.mask
    copy = open_store(
        store.data[index], mask if mask is None or len(mask) == 1 else mask[index]
    )
    store = replace(
        copy, gain=store.gain, mode_gains=store.mode_gains, level=store.level
    )
    penalty = replace(problem.penalty, graphs=(None, *problem.penalty.graphs[1:]))
    return replace(problem, store=store, penalty=penalty, energy=store.energy), rows[
        :, index
    ]


def _summary(
    dec: Decomposition, draws: list[list[Array]], count: int, unit: str
) -> Bootstrap:
    own, record = dec.scaled_model().factors[1:], dec.record
    stacks = [np.array(profiles) for profiles in zip(*draws)]
    products = hadamard([stack @ f.T for stack, f in zip(stacks, own)])
    # The part of each refitted component that lies along the fit's other components.
    gram = hadamard([f @ f.T for f in own])
    loads = products @ np.linalg.pinv(gram, 1e-8)
    mixing = np.sqrt(np.mean(loads**2, axis=0)) * (1 - np.eye(dec.rank))
    # Two components that differ in under three modes can be rotated at no cost.
    distinct = sum(np.abs(f @ f.T) < _ALIKE for f in dec.scaled_model().factors)
    if dec.latencies is None:
        mixing = np.where(distinct < 3, 1 - np.eye(dec.rank), mixing)
    # With few units the bootstrap's spread is too small, and not known well.
    width = stdtrit(count - 1, 0.975) * np.sqrt(count / (count - 1))
    intervals = {}
    for mode, stack in zip(dec.modes[1:], stacks):
        if mode == "channel":
            stack = record.units.maps_to_data(stack)
            stack /= np.linalg.norm(stack, axis=-1, keepdims=True)
        half = width * stack.std(axis=0, ddof=1).T
        bounds = np.array([dec.factors[mode] - half, dec.factors[mode] + half])
        intervals[mode] = (
            np.maximum(bounds, 0) if mode in dec.settings["nonneg"] else bounds
        )
    return Bootstrap(
        dec, np.abs(np.diagonal(products, 0, 1, 2)), intervals, mixing, unit
    )
