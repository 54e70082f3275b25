"""Fit again to resampled subjects or trials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from mne.utils import logger

from ..aliases import Mask, OnMismatch, Seed, Verbose
from ..components.resampling import resampled_profiles
from ..core.model import Array, Model
from ..core.search.starts import make_feasible
from ..core.solve.loop import Problem, run
from ..core.store.dask_arrays import open_store
from ..decomposition import Decomposition
from ..decomposition.latencies import fit_shifted
from ..decomposition.new_data import matched
from ..fit.options import Options, prepare
from ..fit.parallel import check_jobs, draw_seeds, run_tasks
from ..messages import Progress, check_count, warn, with_log_level
from ..tensors.convert import Data
from ..tensors.units_of_analysis import UnitsOfAnalysis, units_of
from .replicates import Bootstrap
from .resample_summary import summarise

# Each start is this far from the fit, so that components which can trade parts do so.
_STIR = 0.1
# A refit need not converge further: the resamples differ by far more.
_TOL = 1e-5
# With fewer units there are only a handful of distinct resamples.
_LEAST_UNITS = 4


@with_log_level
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

    Use it to put confidence bands on maps, spectra and time courses, and to find
    components that depend on a few subjects or trials.

    Each resample is fitted with the settings of ``dec``, from a start near it. Trials
    whose metadata name several subjects are resampled by subject. For a result of
    `fit_components` the search is repeated, and a continuous recording is resampled in
    blocks of time.

    Parameters
    ----------
    inst : MNE object | list | dict | LabeledTensor | array
        The data that were fitted. Never changed.
    dec : Decomposition
        Their fit.
    n : int
        Number of resamples; each costs a fit. About 20 show which components come back.
        For intervals to publish, take 200 or more.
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

    Notes
    -----
    Resamples share most of their data and start near the fit, so they agree more than two
    independent studies would. `Decomposition.reliability`, which compares separate
    halves, is the stricter check.

    References
    ----------
    Efron and Tibshirani (1993), An introduction to the bootstrap.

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
    seeds = draw_seeds(rng, n)
    with Progress(n, "Resamples") as progress:
        if dec.record.recipe is None:
            draws, count, unit = _refits(problem, dec, seeds, n_jobs, progress)
        else:
            draws, count, unit = resampled_profiles(tensor, dec, seeds, progress.step)
            _require_units(dec, count, unit)
    logger.info(f"Fitted {n} resamples of {count} {unit}.")
    result = summarise(dec, draws, count, unit)
    for message in result.doubts():
        warn(message)
    return result


def _require_units(dec: Decomposition, count: int, unit: str) -> None:
    if count < _LEAST_UNITS:
        found = f"{count} {unit}" if count else "neither"
        raise ValueError(
            f"bootstrap needs {_LEAST_UNITS} or more subjects or trials as the first mode, "
            f"but {dec.labels.describe()} has {found}. Fit a larger group, or the single "
            "trials of one subject."
        )


def _refits(
    problem: Problem,
    dec: Decomposition,
    seeds: Sequence[int],
    n_jobs: int | None,
    progress: Progress,
) -> tuple[list[list[Array]], int, str]:
    """Return each resample's profiles in the data's units, and the units' count and name."""
    units = units_of(dec.labels) or UnitsOfAnalysis(np.empty(0, int), "")
    _require_units(dec, units.size, units.name)
    model, summary = dec.scaled_model(), problem.store.summary(0)
    # With pool_time, a trial has a row for each time.
    codes = np.repeat(units.codes, problem.store.shape[0] // len(units.codes))
    arguments = [(model, codes, summary.energy, summary.total, seed) for seed in seeds]
    draws = [
        [
            dec.record.units.maps_to_data(rows) if mode == "channel" else rows
            for mode, rows in zip(dec.modes[1:], found)
        ]
        for found in run_tasks(
            _refit, problem, dec.rank, arguments, n_jobs, progress.step
        )
    ]
    return draws, units.size, units.name


def _options(dec: Decomposition) -> Options:
    """Return the options of a refit; for `fit_components`, those that scale the data."""
    if dec.record.recipe is not None:
        return Options(normalize=dec.normalization)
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
    """Return the profiles of one resample's fit."""
    rng = np.random.default_rng(seed)
    count, tick = units.max() + 1, partial(step, 0) if step else None
    repeats = np.bincount(rng.integers(count, size=count), minlength=count)[units]
    problem, rows = _resampled(problem, model.weighted(0), repeats, energy, total)
    stir = (
        np.eye(model.rank)
        + _STIR * rng.normal(size=(model.rank,) * 2) / model.rank**0.5
    )
    profiles = [
        f if mode in problem.fixed else stir @ f
        for mode, f in enumerate(model.factors[1:], 1)
    ]
    start = Model.from_factors([rows, *profiles])
    start = make_feasible(problem, start)
    if problem.shifts is None:
        found = run(problem, start, tick).model.factors[1:]
    else:
        found = fit_shifted(problem, start, tick, fresh=False).model.factors[1:]
    if step:
        step(1)
    return found


def _resampled(
    problem: Problem, rows: Array, repeats: Array, energy: Array, total: Array
) -> tuple[Problem, Array]:
    """Count each entry that many times: as a gain where the loss allows, else as copies."""
    store = problem.store
    if problem.loss.degree and problem.shifts is None:
        gains = repeats ** (1 / problem.loss.degree)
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
