"""Two linear discriminants of evoked responses, on one scale."""

from typing import NamedTuple

import mne
import numpy as np
from sklearn.covariance import ledoit_wolf

from ..aliases import Seed
from ..core.model import Array
from ..erp import ERPModel
from ..erp.fitting import fitted_model
from ..erp.gaps import filled, usable_part
from ..records import stored
from ..tensors.labeled import LabeledTensor
from .gaussians import class_means


@stored()
class Discriminant(NamedTuple):
    """Class ``patterns``, and the affine map from `_features` to class scores."""

    model: ERPModel
    patterns: Array
    weights: Array
    offsets: Array

    def scores(self, tensor: LabeledTensor) -> Array:
        """Return (trials, classes); NaN for a trial that is mostly masked."""
        features, noise = _features(self.model, self.patterns, tensor)
        # A noisy trial is weaker evidence.
        return (features @ self.weights + self.offsets) / noise[:, None] ** 2


def fit_discriminant(
    tensor: LabeledTensor, rank: int | None, max_shift: float | None, rng: Seed
) -> Discriminant:
    """Fit trials whose event codes count the classes from 0."""
    assert tensor.labels.events is not None
    with mne.use_log_level("error"):
        model = fitted_model(
            tensor, False, "condition", "whitened", rng, overlap="keep", rank=rank,
            max_shift=max_shift,
        )  # fmt: skip
    prediction, codes = model.parts()[1], tensor.labels.events[:, 2]
    assert prediction is not None
    rows = class_means(prediction.matrix(tensor), codes)
    patterns = np.tensordot(rows, prediction.responses, 1)
    features, noise = _features(model, patterns, tensor)
    features, codes = features[~np.isnan(noise)], codes[~np.isnan(noise)]
    means, count = class_means(features, codes), len(patterns)
    within = (features - means[codes]) / noise[~np.isnan(noise), None]
    sizes = within.std(axis=0) + 1e-9 * np.abs(means).max(axis=0) + 1e-300

    weights = np.zeros((2, features.shape[1], count))
    weights[0, :count] = np.eye(count)
    covariance = ledoit_wolf((within / sizes)[:, count:], assume_centered=True)[0]
    centre = means.mean(axis=0)
    goals = ((means - centre) / sizes)[:, count:].T
    weights[1, count:] = np.linalg.pinv(covariance) @ goals / sizes[count:, None]
    # Each discriminant counts by the spread of its scores within a class.
    spreads = np.sqrt(np.mean((within @ weights) ** 2, axis=(1, 2))) + 1e-300
    both = np.mean(weights / spreads[:, None, None], axis=0)
    return Discriminant(model, patterns, both, -np.vecdot(means + centre, both.T) / 2)


def _features(
    model: ERPModel, patterns: Array, tensor: LabeledTensor
) -> tuple[Array, Array]:
    """Return the match with each class and then the loadings, and each trial's noise."""
    estimator, usable = model.parts()[0], usable_part(tensor)
    assert estimator is not None
    noise, scales = estimator.noise, estimator.scales[:, None]
    found, centre = (
        estimator.apply(tensor.data, usable)[0],
        patterns.mean(axis=0) * scales,
    )
    filters = noise.whiten(patterns * scales - centre)
    for band, precision in zip(noise.bands, noise.precisions):
        filters[..., band] = precision @ filters[..., band]
    seen, matches = usable.seen, np.full((tensor.shape[0], len(patterns)), np.nan)
    trials = filled(tensor.data[seen] * scales, usable.take(seen), centre, noise)
    matches[seen] = np.tensordot(noise.whiten(trials), filters, ((1, 2), (1, 2)))
    return np.hstack([matches, found.unbiased]), found.noise
