"""The response that a trial's design predicts, itself denoised."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.model import Array
from ..messages import warn
from ..records import stored
from ..tensors.labeled import LabeledTensor, Labels
from .design import Design
from .estimator import Estimator, moved_waves
from .gaps import usable_part
from .overlap import Separation, missing_neighbours, neighbours_of
from .shrinkage import shrunk
from .trials import Prior, expected_trials, infer, learn_prior, weigh

# Draws of the noise. Its power is smoothed afterwards, so few are enough.
_DRAWS = 12
# The weight of the estimate that starts from the components, for the mean and an effect.
_MODELLED = (0.3, 0.4)
# The largest variance of a component's loadings, over its mean square in the prediction.
_MOST_VARIANCE = 0.5


@stored()
@dataclass(frozen=True, eq=False)
class Prediction:
    """What each column of the design adds to a trial.

    ``responses`` (columns, channels, times) are in the data's units, and ``remainder``
    is their part that the components do not hold. ``prior.mean`` is (columns, rank).
    ``separated`` marks the columns whose overlap is removed.
    """

    design: Design
    responses: Array
    remainder: Array
    prior: Prior
    separated: Array

    def matrix(self, tensor: LabeledTensor) -> Array:
        """Return the design of some trials."""
        return self.design.matrix(tensor.labels, usable_part(tensor).seen)

    def prior_of(self, matrix: Array) -> Prior:
        """Return the prior with a mean for each trial."""
        return replace(self.prior, mean=matrix @ self.prior.mean)

    def overlap(self, tensor: LabeledTensor, fitted: Labels, places: Array) -> Array:
        """Return what each trial holds of the responses to its neighbours.

        A trial with a place among the ``fitted`` ones has the neighbours that it had there,
        however it was selected since. A new trial has those in the tensor.
        """
        out, old = np.zeros(tensor.shape), places >= 0
        if old.any():
            baseline = tensor.labels.origin.baseline or fitted.origin.baseline
            fitted = replace(fitted, origin=replace(fitted.origin, baseline=baseline))
            matrix = self.design.matrix(fitted, np.zeros(fitted.shape[0], bool))
            out[old] = self._from_neighbours(fitted, matrix, places[old])
        if not old.all():
            matrix = self.matrix(tensor)
            if share := missing_neighbours(tensor.labels, ~old, fitted):
                warn(
                    f"These new epochs lack {share:.0%} of the events that overlap them, "
                    "so the overlap stays in, and differences between trials can be "
                    "off. Pass all the epochs of the recording, and select afterwards."
                )
                # Neighbours that were selected by their labels would bias the contrasts.
                matrix[:, 1:] = 0
            out[~old] = self._from_neighbours(
                tensor.labels, matrix, np.flatnonzero(~old)
            )
        return out

    def _from_neighbours(self, labels: Labels, matrix: Array, rows: Array) -> Array:
        if (near := neighbours_of(labels)) is None:
            return np.zeros((len(rows), *self.responses.shape[1:]))
        return near.responses(matrix * self.separated, self.responses, rows)


def predict(
    trials: Array,
    design: Design,
    matrix: Array,
    blocks: Array,
    estimator: Estimator,
    separation: Separation | None,
    sfreq: float,
    seed: int,
    detected: bool,
) -> Prediction:
    """Regress scaled trials on the design, and denoise the coefficients."""
    noise, shifts = estimator.noise, estimator.shifts
    moved = moved_waves(estimator.waves, shifts, estimator.baseline)
    evidence = weigh(noise.whiten(trials), noise, estimator.maps, moved)
    prior = _event_locked(learn_prior(evidence, shifts, matrix)[0], matrix)
    posterior = infer(evidence, replace(prior, mean=matrix @ prior.mean))
    signal = expected_trials(posterior, estimator.maps * detected, moved)

    # A trial counts less if it is noisy, whether whitened or as recorded.
    sizes = np.mean((trials - signal) ** 2, axis=(1, 2))
    levels = evidence.levels * np.maximum(sizes / (np.median(sizes) or 1.0), 0.5)
    roots = levels[:, None] ** -0.25
    # On orthonormal contrasts, a difference that is absent stays so on average.
    basis, triangle = np.linalg.qr(matrix * roots)
    plain, modelled = (np.tensordot((basis * roots).T, x, 1) for x in (trials, signal))
    rest = trials * roots[..., None]
    null = _noise_draws(rest, basis, blocks, np.random.default_rng(seed))
    inverse = np.linalg.inv(triangle)
    if separation is not None:
        null = _mixed(triangle, separation(_mixed(inverse, null)))
    responses = _mixed(inverse, _denoised(plain, modelled, null, estimator, sfreq))
    remainder = responses - _mixed(inverse, modelled)
    columns = (
        np.zeros(len(triangle), bool) if separation is None else separation.columns
    )
    units = estimator.scales[:, None]
    return Prediction(design, responses / units, remainder / units, prior, columns)


def _event_locked(prior: Prior, matrix: Array) -> Prior:
    """Limit the variation of each component: beyond that it follows ongoing activity."""
    means = np.mean((matrix @ prior.mean) ** 2, axis=0)
    limits = np.sqrt(
        np.minimum(_MOST_VARIANCE * means / (np.diag(prior.covariance) + 1e-300), 1.0)
    )
    return replace(prior, covariance=prior.covariance * np.outer(limits, limits))


def _mixed(matrix: Array, slices: Array) -> Array:
    """Multiply (..., columns, channels, times) by a matrix on the columns."""
    flat = matrix @ slices.reshape(*slices.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], *slices.shape[-2:])


def _noise_draws(
    trials: Array, basis: Array, blocks: Array, rng: np.random.Generator
) -> Array:
    """Return the contrasts of residuals that were rotated in time and flipped in blocks.

    That keeps the noise which overlapping epochs share.
    """
    order, weights = (
        np.argsort(blocks, kind="stable"),
        np.empty((_DRAWS, *basis.T.shape)),
    )
    for draw in weights:
        signs = rng.choice([-1.0, 1.0], blocks.max() + 1)[blocks]
        turned = np.roll(order, rng.integers(len(order)))
        draw[:, order] = (basis.T * signs)[:, turned]
    weights -= weights @ basis @ basis.T
    weights /= np.sqrt(np.mean(np.sum(weights**2, axis=2), axis=0))[:, None] + 1e-12
    return np.tensordot(weights, trials, 1)


def _denoised(
    plain: Array, modelled: Array, null: Array, estimator: Estimator, sfreq: float
) -> Array:
    """Denoise the mean and each principal contrast: alone, and about the components."""
    noise = estimator.noise
    white = noise.whiten(plain)[..., : max(plain.shape[-1] // 4, 2)]
    flat, turn = white.reshape(len(white), -1)[1:], np.eye(len(white))
    turn[1:, 1:] = np.linalg.eigh(flat @ flat.T)[1].T
    plain, modelled, null, white = (
        _mixed(turn, x) for x in (plain, modelled, null, white)
    )
    patterns, out = white @ white.mT, np.empty(plain.shape)
    for k in range(len(plain)):
        given = null[:, k], patterns[0] + 2 * patterns[k], noise, sfreq, k > 0
        alone = shrunk(plain[k], *given)
        helped = modelled[k] + shrunk(plain[k] - modelled[k], *given)
        mix = _MODELLED[k > 0]
        out[k] = (1 - mix) * alone + mix * helped
    return _mixed(turn.T, out)
