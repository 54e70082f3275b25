"""Alternate between the noise, the components and the trials."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.delays import aligned
from ..core.model import Array
from ..messages import Progress
from .components import Components, Hyperparameters, find_components
from .estimator import Estimator, moved_waves
from .gaps import Usable, filled
from .noise import Noise, estimate_noise, first_weights, span
from .trials import expected_trials, infer, learn_prior, weigh

#: A fixed number, so that the time of a fit is known in advance.
ROUNDS = 4


class Task(NamedTuple):
    """Trials times ``scales``, with their gaps filled, and what the fit is to follow.

    ``known`` (trials, n) holds the average and any contrast of labels.
    """

    trials: Array
    usable: Usable
    known: Array
    scales: Array
    shifts: Array
    baseline: Array | None
    hyper: Hyperparameters
    seed: int


class Found(NamedTuple):
    """The estimator, the last CP fit, and each component's size in noise SDs.

    ``trials`` have their gaps filled from it, and ``weights`` say how much each counted.
    """

    estimator: Estimator
    components: Components
    scores: Array
    trials: Array
    weights: Array


def alternate(
    task: Task, progress: Progress, fixed: tuple[Noise, Array] | None = None
) -> Found:
    """Fit the model; with ``fixed``, under that noise and those weights."""
    trials, usable, known, scales, shifts, baseline, hyper, seed = task
    if fixed is None:
        weights = first_weights(trials)
        space = span(trials, weights)
        signal = np.average(trials, axis=0, weights=weights)
    else:
        noise, weights = fixed
        white = noise.whiten(trials)
    varying, chances = np.ones((len(trials), 0)), None
    for _ in range(ROUNDS - (fixed is not None)):
        if fixed is None:
            noise, weights = estimate_noise(trials - signal, weights, space)
            trials = filled(trials, usable, signal, noise)
            white = noise.whiten(trials)
        lined_up, roots = white, np.sqrt(weights)[:, None]
        if chances is not None:
            lined_up = noise.whiten(aligned(trials, chances, shifts))
        found = find_components(
            lined_up * roots[..., None],
            known * roots,
            varying * roots,
            noise,
            hyper,
            seed,
        )
        moved = moved_waves(found.waves, shifts, baseline)
        evidence = weigh(white, noise, found.maps, moved)
        prior, contrasts = learn_prior(evidence, shifts)
        progress.step()
        # Aligning noise to a template would make the template seem real.
        if not found.detected:
            break
        own = prior
        if known.shape[1] > 1:
            # What the labels explain is in the fit already.
            own, contrasts = learn_prior(evidence, shifts, known)
            own = replace(own, mean=known @ own.mean)
        posterior = infer(evidence, own)
        if fixed is None:
            signal = expected_trials(posterior, found.maps, moved)
        chances = posterior.chances
        varying = (
            posterior.mean @ contrasts[:, : (len(trials) - known.shape[1] - 1) // 3]
        )
    power = prior.mean**2 + np.diag(prior.covariance)
    scores = np.sqrt(power * np.diag(evidence.grams[len(shifts) // 2]))
    estimator = Estimator(
        scales, found.maps, found.waves, shifts, baseline, noise, prior
    )
    return Found(estimator, found, scores, trials, weights)


def refit(task: Task, found: Found, progress: Progress, chosen: Array) -> Estimator:
    """Fit some of the trials, with the rank and the smoothness found in all."""
    hyper = task.hyper._replace(
        rank=len(found.scores), smoothness=dict(found.components.smoothness)
    )
    known = task.known[chosen]
    # A rare condition may be absent from these trials.
    known = known[:, np.abs(np.diag(np.linalg.qr(known)[1])) > 1e-8]
    part = task._replace(trials=found.trials[chosen], known=known, hyper=hyper)
    weights = found.weights[chosen]
    means = np.tensordot(np.linalg.pinv(known), part.trials, 1)
    residuals = part.trials - np.tensordot(known, means, 1)
    fixed = estimate_noise(residuals, weights, span(part.trials, weights))
    return alternate(part, progress, fixed).estimator
