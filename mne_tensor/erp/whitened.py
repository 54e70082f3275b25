"""The default method: alternate between the noise, the components and the trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger

from ..core.loop import Fit
from ..core.memory import require_memory
from ..core.model import Array, Model
from ..decomposition import Decomposition
from ..fit.options import Options, Ridge, prepare, ridge_by_mode
from ..fit.packaging import package
from ..graphs.graph import chain_graph
from ..messages import Progress, check_strength, warn
from ..tensors.channels import type_groups
from ..tensors.labeled import LabeledTensor, attach
from ..tensors.preparation import declared, within
from .components import MAX_ITER, TOL, Components, Wishes, find_components
from .estimator import Estimator, moved_waves
from .gaps import Usable, usable_part
from .inputs import target_trials
from .noise import estimate_noise, first_weights, span
from .shifting import aligned
from .trials import Prior, expected_trials, infer, learn_prior, weigh
from .windows import overlap_interval

RIDGE = 0.003
_ROUNDS = 4
# The most arrays of the size of the data that exist at once.
_COPIES = 10


def fit_whitened(
    tensor: LabeledTensor,
    target: Any,
    rank: int | None,
    graphs: dict[str, Any],
    smoothness: dict[str, float | None],
    ridge: Ridge,
    shifts: Array,
    seed: int,
) -> tuple[Decomposition, Estimator, Array, list[int]]:
    """Return the decomposition, its estimator, the scores and the components kept."""
    labels, usable = tensor.labels, usable_part(tensor)
    whole = usable.whole
    if whole.sum() < 2:
        raise ValueError(
            "The noise is estimated from the differences between trials, which needs "
            f"2 or more without a masked sample; got {whole.sum()} of {len(whole)}. "
            "Add trials, or crop or interpolate what is masked or annotated as BAD."
        )
    if not whole.all():
        logger.info(
            f"Leaving {np.sum(~whole)} trials with masked samples out of the fit."
        )
    n_epochs, n_channels, n_times = tensor.shape
    width = rank or 1
    require_memory(
        8.0 * _COPIES * n_epochs * n_channels * n_times
        + 32.0 * width * (len(shifts) * (n_epochs + width**2) + n_epochs * n_times),
        f"Denoising {labels.describe()}" + f" at rank {rank}" * (rank is not None),
        "Decimate (decim) or crop the epochs, pick fewer channels, or lower the rank.",
    )
    known = np.ones((whole.sum(), 1))
    if target is not None:
        known = np.column_stack([known, target_trials(labels, target, whole)[whole]])
    else:
        _note_overlap(labels)
    trials = tensor.data[whole]
    scales = _type_scales(trials, labels.info)
    trials *= scales[:, None]
    if isinstance(ridge, Mapping):
        ridge = sum(ridge_by_mode(ridge, labels, 0.0).values())
    laplacians = {
        mode: (chain_graph(len(labels.coords[mode])) if g == "chain" else g).laplacian
        for mode, g in graphs.items()
    }
    wishes = Wishes(rank, check_strength("ridge", ridge), laplacians, smoothness)
    estimator, found, scores = _alternate(
        trials, known, scales, shifts, _baseline(trials, labels), wishes, seed
    )
    options = Options(
        nonneg=False,
        graph=graphs,
        smoothness=found.smoothness,
        ridge=ridge,
        max_iter=MAX_ITER,
        tol=TOL,
    )
    observed = attach(
        tensor.data,
        labels,
        None if whole.all() else usable.channels[..., None] & usable.times[:, None],
    )
    dec, estimator, order = _describe(observed, usable, estimator, options, found.fit)
    if not found.detected:
        warn(
            f"Nothing in the average of these {whole.sum()} trials stands out from the "
            "noise, so no component is kept and denoised trials are zero. Check the "
            "events, add trials, or crop to the response."
        )
    # At too high a rank true components split, so none can be dropped as spare.
    return dec, estimator, scores[order], list(range(dec.rank if found.detected else 0))


def _alternate(
    trials: Array,
    known: Array,
    scales: Array,
    shifts: Array,
    baseline: Array | None,
    wishes: Wishes,
    seed: int,
) -> tuple[Estimator, Components, Array]:
    """Return the estimator, the last CP fit and each component's size in noise SDs."""
    weights = first_weights(trials)
    space = span(trials, weights)
    signal = np.average(trials, axis=0, weights=weights)
    varying, chances = np.ones((len(trials), 0)), None
    with Progress(_ROUNDS, "Denoising") as progress:
        for _ in range(_ROUNDS):
            noise, weights = estimate_noise(trials - signal, weights, space)
            white, roots = noise.whiten(trials), np.sqrt(weights)[:, None]
            lined_up = white
            if chances is not None:
                lined_up = noise.whiten(aligned(trials, chances, shifts))
            found = find_components(
                lined_up * roots[..., None],
                known * roots,
                varying * roots,
                noise,
                wishes,
                seed,
            )
            moved = moved_waves(found.waves, shifts, baseline)
            evidence = weigh(white, noise, found.maps, moved)
            prior, contrasts = learn_prior(evidence, shifts)
            progress.step()
            # Aligning noise to a template would make the template seem real.
            if not found.detected:
                break
            posterior = infer(evidence, prior)
            signal = expected_trials(posterior, found.maps, moved)
            chances = posterior.chances
            varying = posterior.mean @ contrasts[:, : (len(trials) - 2) // 3]
    power = prior.mean**2 + np.diag(prior.covariance)
    scores = np.sqrt(power * np.diag(evidence.grams[len(shifts) // 2]))
    estimator = Estimator(
        scales, found.maps, found.waves, shifts, baseline, noise, prior
    )
    return estimator, found, scores


def _note_overlap(labels: Any) -> None:
    """Say so if several responses fall into each epoch."""
    if step := overlap_interval(labels):
        logger.info(
            f"The events are {step:.3g} s apart, so responses overlap and slow waves "
            "cancel in the average of all trials. amplitudes() measures them in time "
            "windows; to model and denoise them, pass target."
        )


def _type_scales(trials: Array, info: Any) -> Array:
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


def _baseline(trials: Array, labels: Any) -> Array | None:
    """Return the baseline's samples, if the trials still have a zero mean there."""
    if (interval := declared(labels).baseline) is None:
        return None
    inside = np.flatnonzero(within(labels.coords["time"], interval))
    if not len(inside) or np.median(np.abs(trials[..., inside].mean(axis=2))) > 1e-4:
        return None
    return inside


def _describe(
    tensor: LabeledTensor,
    usable: Usable,
    estimator: Estimator,
    options: Options,
    fit: Fit,
) -> tuple[Decomposition, Estimator, Array]:
    """Return the model on the sensors, and the estimator in its order, sign and scale."""
    setup = prepare(tensor, len(estimator.maps), options)
    store = setup.problem.store
    loadings = np.nan_to_num(estimator.apply(tensor.data, usable)[0].shrunken)
    gains = next((gains for _, gains in store.mode_gains), 1.0)
    maps = estimator.maps / estimator.scales
    waves = moved_waves(estimator.waves, np.zeros(1), estimator.baseline)[0]
    model = Model.from_factors([store.gain * loadings.T, maps * gains, waves])
    order = np.argsort(-model.weights, kind="stable")
    fit = fit._replace(model=model.take(order), error=store.misfit(model))
    dec = package(setup, fit, {"init": "svd", "n_init": 1})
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
