"""Each trial's loadings and latency, given the components and the noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..core.model import Array
from ..records import stored
from .noise import Noise, to_cosines

# Steps of expectation maximisation; the rounds of the fit repeat them.
_PRIOR_STEPS = 15
# The SDs of the latency that are weighed, as shares of the largest shift.
_JITTERS = np.linspace(0.01, 0.6, 60)


class Evidence(NamedTuple):
    """All that the trials say about their loadings, at each shift.

    ``products`` (trials, shifts, rank) are those of trial and component, and ``grams``
    (shifts, rank, rank) those among components, both in the noise's metric.
    ``levels`` (trials,) is each trial's noise variance over the median trial's.
    """

    products: Array
    grams: Array
    levels: Array


@stored()
@dataclass(frozen=True, eq=False)
class Prior:
    """How trials vary: Gaussian loadings, and a probability for each shift."""

    mean: Array
    covariance: Array
    shifts: Array


class Posterior(NamedTuple):
    """The probability of each shift (trials, shifts), and the loadings given it.

    ``loadings`` is (trials, shifts, rank); ``uncertainty`` (trials, rank, rank) is
    their covariance about those values.
    """

    chances: Array
    loadings: Array
    uncertainty: Array

    @property
    def mean(self) -> Array:
        """The expected loadings, (trials, rank)."""
        return np.einsum("is,isr->ir", self.chances, self.loadings)


def weigh(white: Array, noise: Noise, maps: Array, waves: Array) -> Evidence:
    """Match whitened trials to maps (rank, channels) and waves (shifts, rank, times)."""
    maps = maps @ noise.whitener.T
    waves = to_cosines(waves) / noise.spectrum
    sources = np.empty((len(white), *waves.shape[1:]))
    grams = np.zeros((len(waves), len(maps), len(maps)))
    for band, precision in zip(noise.bands, noise.precisions):
        filters, part = maps @ precision, waves[..., band]
        sources[..., band] = filters @ white[..., band]
        grams += (filters @ maps.T) * (part @ part.mT)
    products = (sources.swapaxes(0, 1) @ waves.transpose(1, 2, 0)).transpose(1, 2, 0)
    loadings = (products.swapaxes(0, 1) @ _inverse(grams)).swapaxes(0, 1)
    best = np.vecdot(loadings, products).argmax(axis=1)
    fitted = (loadings[np.arange(len(best)), best, None] * maps.T) @ waves[best]
    return Evidence(products, grams, noise.levels(white - fitted))


def overlaps(noise: Noise, a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
    """Return the products, in the noise's metric, of two sets of maps and waves."""
    maps = [pair[0] @ noise.whitener.T for pair in (a, b)]
    waves = [to_cosines(pair[1]) / noise.spectrum for pair in (a, b)]
    parts = [
        (maps[0] @ precision @ maps[1].T) * (waves[0][:, band] @ waves[1][:, band].T)
        for band, precision in zip(noise.bands, noise.precisions)
    ]
    return np.sum(parts, axis=0)


def infer(evidence: Evidence, prior: Prior) -> Posterior:
    """Return the exact posterior of every trial; each may have a mean of its own."""
    products, grams, levels = evidence
    values, vectors = np.linalg.eigh(prior.covariance)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    # One basis per shift diagonalises prior and noise together, for every trial.
    ratios, rotations = np.linalg.eigh(root.T @ grams @ root)
    bases, ratios = root @ rotations, np.maximum(ratios, 0.0)
    means = np.atleast_2d(prior.mean)
    expected, means = (means @ grams).swapaxes(0, 1), means[:, None]
    surprise = ((products - expected).swapaxes(0, 1) @ bases).swapaxes(0, 1)
    totals = levels[:, None, None] + ratios
    steps = surprise / totals
    fit = np.vecdot(2 * products - expected, means) + np.vecdot(surprise, steps)
    logs = 0.5 * (fit / levels[:, None] - np.log(totals).sum(axis=2))
    logs += np.log(np.maximum(prior.shifts, 1e-300))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    loadings = means + (steps.swapaxes(0, 1) @ bases.mT).swapaxes(0, 1)
    left = chances[..., None] * levels[:, None, None] / totals
    uncertainty = np.tensordot(left, np.einsum("sak,sbk->skab", bases, bases), 2)
    return Posterior(chances, loadings, uncertainty)


def least_squares(evidence: Evidence, chances: Array) -> Array:
    """Return loadings (trials, rank) that are not drawn towards the mean."""
    inverses = _inverse(evidence.grams)
    return np.einsum("is,sir->ir", chances, evidence.products.swapaxes(0, 1) @ inverses)


def learn_prior(
    evidence: Evidence, shifts: Array, design: Array | None = None
) -> tuple[Prior, Array]:
    """Fit the spread of loadings and latencies by expectation maximisation.

    Also return the contrasts (rank, n) along which the loadings clearly vary. With a
    design (trials, columns), the mean is (columns, rank).
    """
    # Quiet trials all count alike, so that the mean is that of the trials.
    weights = 1 / np.maximum(evidence.levels / 2, 1.0)
    weights /= weights.sum()
    middle = len(shifts) // 2
    loadings = evidence.products[:, middle] @ _inverse(evidence.grams[middle])
    matrix = np.ones((len(weights), 1)) if design is None else design
    regress = np.linalg.solve(weights * matrix.T @ matrix, weights * matrix.T)
    mean = matrix @ (regress @ loadings)
    covariance = (weights * (loadings - mean).T) @ (loadings - mean)
    widths = _JITTERS * (shifts[-1] or 1.0)
    gaussians = np.exp(-0.5 * (shifts / widths[:, None]) ** 2) + 1e-12
    gaussians /= gaussians.sum(axis=1, keepdims=True)
    prior = Prior(mean, covariance, gaussians[-1])
    for _ in range(_PRIOR_STEPS):
        posterior = infer(evidence, prior)
        slopes = regress @ posterior.mean
        mean = matrix @ slopes
        shares = np.sqrt(weights[:, None] * posterior.chances)[..., None]
        spread = (shares * (posterior.loadings - mean[:, None])).reshape(
            -1, mean.shape[1]
        )
        covariance = spread.T @ spread + np.tensordot(weights, posterior.uncertainty, 1)
        likelihoods = (posterior.chances / prior.shifts) @ gaussians.T
        # Averaging over widths keeps weak data from claiming that there is no jitter.
        support = softmax(weights @ np.log(likelihoods) / weights.max())
        prior = Prior(mean, covariance, support @ gaussians)
    mean = slopes[0] if design is None else slopes
    return _damped(Prior(mean, covariance, prior.shifts), evidence)


def _damped(prior: Prior, evidence: Evidence) -> tuple[Prior, Array]:
    """Damp the variation that noise alone would show in this many trials."""
    values, vectors = np.linalg.eigh(np.tensordot(prior.shifts, evidence.grams, 1))
    live = values > 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[live]), vectors[:, live]
    to_white = vectors * roots
    ratios, axes = np.linalg.eigh(to_white.T @ prior.covariance @ to_white)
    ratios, axes = np.maximum(ratios[::-1], 0.0), axes[:, ::-1]
    # The Marchenko-Pastur edge, with a margin for a noise model that is never exact.
    edge = max((1 + np.sqrt(len(roots) / len(evidence.levels))) ** 2 - 1, 0.5)
    back = (vectors / roots) @ axes
    covariance = (back * ratios**3 / (ratios**2 + edge**2)) @ back.T
    contrasts = (to_white @ axes)[:, ratios > edge]
    return Prior(prior.mean, covariance, prior.shifts), contrasts


def expected_trials(posterior: Posterior, maps: Array, waves: Array) -> Array:
    """Return the posterior mean of the signal, (trials, channels, times)."""
    shares = posterior.chances[..., None] * posterior.loadings
    return maps.T @ (shares.transpose(2, 0, 1) @ waves.swapaxes(0, 1)).swapaxes(0, 1)


def _inverse(grams: Array) -> Array:
    return np.linalg.pinv(grams, rcond=1e-10, hermitian=True)
