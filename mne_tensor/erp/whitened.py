"""Fit the whitened method, the default: from the trials to the parts of a model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import mne
import numpy as np
from mne.utils import logger

from ..core.delays import bridged
from ..core.memory import require_memory
from ..core.model import Array, Model
from ..core.solve.loop import Fit
from ..decomposition import Decomposition
from ..fit.options import Options, Ridge, prepare, ridge_by_mode
from ..fit.packaging import package
from ..graphs.graph import Graph, chain_graph
from ..messages import Progress, check_strength, warn
from ..tensors.channels import type_groups
from ..tensors.labeled import LabeledTensor, Labels, attach
from ..tensors.provenance.baselines import EXACT
from ..tensors.provenance.preparation import declared, within
from .components import MAX_ITER, TOL, Hyperparameters
from .crossfit import CrossFit, cross_fit
from .design import By, make_design
from .estimator import Estimator, moved_waves
from .gaps import Usable, filled, usable_part
from .inputs import target_trials
from .overlap import blocks_of, overlap_interval, separation_of
from .prediction import Prediction, predict
from .recognition import probes_of
from .rounds import ROUNDS, Task, alternate, refit
from .trials import Prior

#: Enough to stop two components from growing and cancelling; it shrinks others by under 1%.
RIDGE = 0.003
# The most arrays of the size of the data that exist at once.
_COPIES = 10


class Request(NamedTuple):
    """The checked options. ``folds`` tells whether amplitudes will be asked for."""

    target: str | list[str] | None
    by: By
    overlap: str
    rank: int | None
    graphs: dict[str, Graph | Literal["chain"]]
    smoothness: dict[str, float | None]
    ridge: Ridge
    shifts: Array
    seed: int
    folds: bool


class Parts(NamedTuple):
    """What an `ERPModel` is made of."""

    decomposition: Decomposition
    kept: list[int]
    scores: Array
    estimator: Estimator
    prediction: Prediction | None
    cross: CrossFit | None


def fit_whitened(tensor: LabeledTensor, request: Request) -> Parts:
    """Fit the components, then the design's prediction and the folds."""
    labels, usable = tensor.labels, usable_part(tensor)
    seen = usable.seen
    _check_size(labels, seen, request)
    trials, own = tensor.data[seen], usable.take(seen)
    trials = filled(trials, own, _observed_mean(trials, own), None)
    scales = _type_scales(trials, labels.info)
    trials *= scales[:, None]
    baseline = _baseline(trials, labels)

    known, design, separation = np.ones((len(seen), 1)), None, None
    if request.target is not None:
        known = np.column_stack([known, target_trials(labels, request.target, seen)])
    elif request.by is not None or request.overlap == "separate":
        design = make_design(labels, request.by, seen)
        known = design.matrix(labels, seen)
        if request.overlap != "keep":
            needed = request.overlap == "separate"
            separation = separation_of(labels, known, seen, needed)
    else:
        _note_overlap(labels)
    if separation is not None:
        responses = separation(np.tensordot(np.linalg.pinv(known[seen]), trials, 1))
        matrix = known * separation.columns
        trials -= separation.neighbours.responses(
            matrix, responses, np.flatnonzero(seen)
        )

    hyper, seed, blocks = (
        _hyperparameters(labels, request),
        request.seed,
        blocks_of(labels)[seen],
    )
    task = Task(trials, own, known[seen], scales, request.shifts, baseline, hyper, seed)
    notes: dict[str, object] = {"automatic_rank": request.rank is None}
    if known.shape[1] > 1:
        notes["read_labels"] = True
    if tensor.mask is not None:
        notes["masked"] = float(1 - tensor.mask.mean())
    prediction = cross = None
    with Progress(ROUNDS * (5 if request.folds else 1), "Denoising") as progress:
        found = alternate(task, progress)
        cp = found.components
        options = Options(
            nonneg=False,
            graph=request.graphs,
            smoothness=cp.smoothness,
            ridge=hyper.ridge,
            max_iter=MAX_ITER,
            tol=TOL,
        )
        dec, estimator, order = _describe(
            tensor,
            usable,
            found.estimator,
            options,
            cp.fit,
            notes,
        )
        if request.folds and cp.detected:
            probes = probes_of(tensor.data, usable)[seen]
            again = partial(refit, task, found, progress)
            cross = cross_fit(
                estimator, again, found.trials, task.known, blocks, probes, seed
            )
    if design is not None:
        assert labels.info is not None
        prediction = predict(
            found.trials, design, task.known, blocks, estimator, separation,
            labels.info["sfreq"], seed, bool(cp.detected),
        )  # fmt: skip
    if not cp.detected:
        left = "zero" if design is None else "little but leftover noise"
        warn(
            f"Nothing in the average of these {seen.sum()} trials stands out from the "
            f"noise, so no component is kept and denoised trials are {left}. Check the "
            "events, add trials, or crop to the response."
        )
    # At too high a rank true components split, so none can be dropped as spare.
    kept = list(range(dec.rank if cp.detected else 0))
    return Parts(dec, kept, found.scores[order], estimator, prediction, cross)


def _check_size(labels: Labels, seen: Array, request: Request) -> None:
    if seen.sum() < 2:
        raise ValueError(
            "The noise is estimated from the differences between trials, which needs "
            f"2 or more that are under half masked; got {seen.sum()} of {len(seen)}. "
            "Add trials, or crop or interpolate what is masked or annotated as BAD."
        )
    if not seen.all():
        logger.info(f"Leaving {np.sum(~seen)} mostly masked trials out of the fit.")
    (n_epochs, n_channels, n_times), rank = labels.shape, request.rank
    width = rank or 1
    require_memory(
        8.0 * _COPIES * n_epochs * n_channels * n_times
        + 32.0
        * width
        * (len(request.shifts) * (n_epochs + width**2) + n_epochs * n_times),
        f"Denoising {labels.describe()}" + f" at rank {rank}" * (rank is not None),
        "Decimate (decim) or crop the epochs, pick fewer channels, or lower the rank.",
    )


def _hyperparameters(labels: Labels, request: Request) -> Hyperparameters:
    ridge = request.ridge
    if isinstance(ridge, Mapping):
        ridge = sum(ridge_by_mode(ridge, labels, 0.0).values())
    laplacians = {
        mode: (
            chain_graph(len(labels.coords[mode])) if isinstance(g, str) else g
        ).laplacian
        for mode, g in request.graphs.items()
    }
    return Hyperparameters(
        request.rank, check_strength("ridge", ridge), laplacians, request.smoothness
    )


def _observed_mean(trials: Array, usable: Usable) -> Array:
    """Return the average trial, bridged where no trial is observed."""
    good = usable.channels[..., None] & usable.times[:, None]
    mean = np.sum(trials, axis=0, where=good) / np.maximum(good.sum(axis=0), 1)
    return bridged(mean, np.count_nonzero(usable.times, axis=0) > 0)


def _note_overlap(labels: Labels) -> None:
    """Say so if several responses fall into each epoch."""
    if step := overlap_interval(labels):
        logger.info(
            f"The events are {step:.3g} s apart, so responses overlap and slow waves "
            "cancel in the average of all trials. amplitudes() measures them in time "
            "windows; to model and denoise them, pass by='condition'."
        )


def _type_scales(trials: Array, info: mne.Info) -> Array:
    """Return the factors that give each channel type an RMS of 1 in its median trial."""
    scales = np.ones(trials.shape[1])
    power = np.einsum("ict,ict->ic", trials, trials) / trials.shape[2]
    for kind, index in type_groups(info).items():
        sizes = power[:, index].mean(axis=1)
        if not sizes.any():
            raise ValueError(
                f"The {kind} channels are all zero, so there is nothing to denoise. "
                "Check the baseline and the mask, or leave them out with picks."
            )
        scales[index] = np.median(sizes[sizes > 0]) ** -0.5
    return scales


def _baseline(trials: Array, labels: Labels) -> Array | None:
    """Return the baseline's samples, if the trials still have a zero mean there."""
    if (interval := declared(labels).baseline) is None:
        return None
    inside = np.flatnonzero(within(labels.coords["time"], interval))
    if not len(inside) or np.median(np.abs(trials[..., inside].mean(axis=2))) > EXACT:
        return None
    return inside


def _describe(
    tensor: LabeledTensor,
    usable: Usable,
    estimator: Estimator,
    options: Options,
    fit: Fit,
    notes: dict[str, object],
) -> tuple[Decomposition, Estimator, Array]:
    """Return the model on the sensors, and the estimator in its order, sign and scale."""
    if not usable.whole.all():
        good = usable.channels[..., None] & usable.times[:, None]
        tensor = attach(tensor.data, tensor.labels, good)
    setup = prepare(tensor, len(estimator.maps), options)
    store = setup.problem.store
    loadings = np.nan_to_num(estimator.apply(tensor.data, usable)[0].shrunken)
    gains = next((gains for _, gains in store.mode_gains), 1.0)
    maps = estimator.maps / estimator.scales
    waves = moved_waves(estimator.waves, np.zeros(1), estimator.baseline)[0]
    model = Model.from_factors([store.gain * loadings.T, maps * gains, waves])
    order = np.argsort(-model.weights, kind="stable")
    fit = fit._replace(model=model.take(order), error=store.misfit(model))
    dec = package(setup, fit, {"init": "svd", "n_init": 1} | notes)
    new_maps, new_waves = dec.factors["channel"].T, dec.factors["time"].T
    sizes = np.vecdot(maps[order], new_maps) * np.vecdot(waves[order], new_waves)
    old = estimator.prior
    covariance = old.covariance[np.ix_(order, order)] * np.outer(sizes, sizes)
    # Loadings keep the size of the scaled data, whatever the units.
    unit = np.linalg.norm(new_maps * estimator.scales, axis=1)
    prior = Prior(
        old.mean[order] * sizes * unit, covariance * np.outer(unit, unit), old.shifts
    )
    estimator = replace(
        estimator,
        maps=new_maps * estimator.scales / unit[:, None],
        waves=np.ascontiguousarray(new_waves),
        prior=prior,
    )
    return dec, estimator, order
