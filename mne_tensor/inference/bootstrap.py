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
from ..decomposition.record import preparation_of
from ..fit.options import Options, prepare
from ..fit.parallel import check_jobs, draw_seeds, run_tasks
from ..messages import Progress, check_count, warn
from ..tensors.adapters.spaces import PLACES
from ..tensors.channels import type_groups
from ..tensors.convert import Data
from ..tensors.units_of_analysis import UnitsOfAnalysis, units_of
from .replicates import Bootstrap

# Each start is this far from the fit, so that components which can trade parts do so.
_STIR = 0.1
# A refit need not converge further: the resamples differ by far more.
_TOL = 1e-5
# Profiles with a cosine above this are the same one, as far as uniqueness goes.
_ALIKE = 0.995
# Kruskal's condition: two components are unique if they differ in this many modes.
_UNIQUE_MODES = 3
# With fewer units there are only a handful of distinct resamples.
_LEAST_UNITS = 4
# A unit map whose centred part is shorter than this is flat but for rounding.
_FLAT = 1e-6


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

    Each resample is fitted with the settings of ``dec``, from a start near it. Trials
    whose metadata name several subjects are resampled by subject.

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
    units = _units(dec)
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
    logger.info(f"Fitting {n} resamples of {units.size} {units.name}.")
    model, energy = dec.scaled_model(), problem.store.summary(0)
    arguments = [
        (model, units.codes, energy.energy, energy.total, s) for s in draw_seeds(rng, n)
    ]
    with Progress(n, "Resamples") as progress:
        draws = list(
            run_tasks(_refit, problem, dec.rank, arguments, n_jobs, progress.step)
        )
    result = _summary(dec, draws, units)
    for message in result.doubts():
        warn(message)
    return result


def _units(dec: Decomposition) -> UnitsOfAnalysis:
    """Return what is resampled, if there are enough of them."""
    units = units_of(dec.labels)
    if units is None or units.size < _LEAST_UNITS:
        found = f"{units.size} {units.name}" if units else "neither"
        raise ValueError(
            f"bootstrap needs {_LEAST_UNITS} or more subjects or trials as the first mode, "
            f"but {dec.labels.describe()} has {found}. Fit a larger group, or the single "
            "trials of one subject."
        )
    return units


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


def _summary(
    dec: Decomposition, draws: list[list[Array]], units: UnitsOfAnalysis
) -> Bootstrap:
    count = units.size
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
        mixing = np.where(distinct < _UNIQUE_MODES, 1 - np.eye(dec.rank), mixing)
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
    centred = _centred_modes(dec)
    cosines = [
        np.vecdot(
            *(_centred(x, dec, mode) if mode in centred else x for x in (stack, f))
        )
        for mode, stack, f in zip(dec.modes[1:], stacks, own)
    ]
    return Bootstrap(
        dec, np.abs(hadamard(cosines)), intervals, mixing, units.name, centred
    )


def _centred_modes(dec: Decomposition) -> list[str]:
    """Return the mode in which a profile must have a shape of its own to be replicated.

    Power and other positive values have a flat component even if they are noise, and
    flat profiles always agree. That mode is the map; without one, the next mode.
    """
    positive = preparation_of(dec.record, dec.labels).signed is False
    modes = [m for m in dec.modes[1:] if len(dec.coords[m]) > 2]
    maps = [mode for mode in modes if mode in ("channel", *PLACES)]
    chosen = (maps or modes)[:1]
    return [m for m in chosen if positive or m in dec.settings["nonneg"]]


def _centred(profiles: Array, dec: Decomposition, mode: str) -> Array:
    """Return unit profiles (..., size) about their mean, that of each channel type."""
    by_type = mode == "channel" and dec.info is not None
    profiles = profiles.copy()
    for index in type_groups(dec.info).values() if by_type else [slice(None)]:
        profiles[..., index] -= profiles[..., index].mean(axis=-1, keepdims=True)
    lengths = np.linalg.norm(profiles, axis=-1, keepdims=True)
    return profiles / np.where(lengths > _FLAT, lengths, np.inf)
