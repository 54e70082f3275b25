"""Classify cued trials as they unfold."""

from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ..core.model import Array
from ..messages import check_strength
from .features import TensorFeatures, configured
from .gaussians import Gaussians, check_covariance, class_means, scatter, shrunk
from .inputs import read_labels


class TrialDecoder(ClassifierMixin, BaseEstimator):
    """Classify trials by Gaussian class models at each time, integrated over time.

    The class probabilities of the times so far are averaged, each weighted by how well
    the classes are separated then. Classes count as equally likely beforehand. With
    ``layout="time"`` the features already span the trial so far, and are neither
    integrated nor smoothed.

    ``X`` is power or amplitude as an array (trials, channels, freqs, times), or anything
    else that `TensorFeatures` takes, such as ``EpochsTFR`` or ``Epochs``.

    Parameters
    ----------
    features : TensorFeatures | None
        Cloned, then fitted. None is ``TensorFeatures(layout="contrast")``.
    rank : int | None
        If given, replaces the rank of ``features``.
    covariance : "pooled" | "class"
        One covariance for all classes and times, or one for each class at each time.
    shrinkage : float
        From 0 to 1: moves each covariance towards a sphere of the same mean variance.
    smoothing : float
        Share of the trial's length over which the training features are averaged, to
        steady the class models. New trials are not smoothed.
    rng : int | numpy.random.Generator | None
        If given, replaces the seed of ``features``.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, sorted.
    features_ : TensorFeatures
        The fitted features.
    times_ : ndarray, shape (n_times,)
        In seconds; indices if ``X`` was an array.
    time_weights_ : ndarray, shape (n_times,)
        The discriminative power of each time in the training data. Sums to 1.
    n_features_in_ : int
        Values per trial.

    Examples
    --------
    >>> X = np.random.default_rng(0).gamma(2.0, size=(60, 4, 6, 20))
    >>> y = np.tile(["left", "right"], 30)
    >>> X[y == "left", 0, 2, 10:] *= 4
    >>> decoder = TrialDecoder(rng=0).fit(X[:40], y[:40])
    >>> decoder.score(X[40:], y[40:])
    1.0
    """

    def __init__(
        self,
        features: TensorFeatures | None = None,
        *,
        rank: int | None = None,
        covariance: str = "pooled",
        shrinkage: float = 0.1,
        smoothing: float = 0.125,
        rng: int | np.random.Generator | None = None,
    ) -> None:
        self.features = features
        self.rank = rank
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.smoothing = smoothing
        self.rng = rng

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the features, the class models and the weight of each time.

        Parameters
        ----------
        X : array, shape (n_trials, n_channels, n_freqs, n_times) | MNE object
            The training trials. Never changed.
        y : array-like, shape (n_trials,)
            Their classes, as numbers or strings.

        Returns
        -------
        self : TrialDecoder
            The fitted decoder.
        """
        check_covariance(self.covariance, self.shrinkage)
        if check_strength("smoothing", self.smoothing) > 1:
            raise ValueError(
                f"smoothing is a share of the trial, from 0 to 1, got {self.smoothing}."
            )
        given = self.features
        given = TensorFeatures(layout="contrast") if given is None else given
        features = configured(given, self.rank, self.rng)
        samples = features._read(X).owned_by(self)
        classes, codes = read_labels(y, len(samples.data))
        points = features.fit(samples, classes[codes])._coordinates(samples)
        self._models = self._class_models(points, codes, features.layout == "time")
        # Where nothing separates the classes, the times count alike.
        power = self._models.separation() + 1e-12
        self.time_weights_ = power / power.sum()
        self.times_ = np.array(samples.axes.coords.get("time", range(len(power))))
        self.classes_, self.features_ = classes, features
        self.n_features_in_ = features.n_features_in_
        return self

    def predict(self, X: Any) -> Array:
        """Return the class of each trial, at its end.

        Parameters
        ----------
        X : array | MNE object
            Trials with the fitted channels, frequencies and times.

        Returns
        -------
        labels : ndarray, shape (n_trials,)
            Members of ``classes_``.
        """
        return self.predict_over_time(X)[:, -1]

    def predict_proba(self, X: Any) -> Array:
        """Return the weighted mean over time of the class probabilities.

        They rank trials well, but are not calibrated.

        Parameters
        ----------
        X : array | MNE object
            Trials with the fitted channels, frequencies and times.

        Returns
        -------
        probabilities : ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return self._probabilities(X)[:, -1]

    def predict_over_time(self, X: Any) -> Array:
        """Return the decision at each time, from the spectra up to that time alone.

        A wavelet reaches ahead of its own time, so the signal is seen that much earlier.

        Parameters
        ----------
        X : array | MNE object
            Trials with the fitted channels, frequencies and times.

        Returns
        -------
        labels : ndarray, shape (n_trials, n_times)
            Members of ``classes_``.
        """
        best = self._probabilities(X).argmax(axis=-1)
        return self.classes_[best]

    def score_over_time(self, X: Any, y: Any) -> Array:
        """Return the accuracy of ``predict_over_time``.

        Parameters
        ----------
        X : array | MNE object
            Trials that were not fitted.
        y : array-like, shape (n_trials,)
            Their true classes.

        Returns
        -------
        accuracy : ndarray, shape (n_times,)
            From 0 to 1.
        """
        labels, y = self.predict_over_time(X), column_or_1d(y)
        if len(y) != len(labels) or not np.isin(y, self.classes_).any():
            raise ValueError(
                f"y must give one of {self.classes_.tolist()} for each of the "
                f"{len(labels)} trials, got {len(y)} labels such as {y[:3].tolist()}."
            )
        return (labels == y[:, None]).mean(axis=0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _class_models(self, points: Array, codes: Array, cumulative: bool) -> Gaussians:
        pooled = self.covariance == "pooled"
        width = 1 if cumulative else max(round(self.smoothing * points.shape[1]), 1)
        smooth = uniform_filter1d(points, width, axis=1)
        means = class_means(smooth, codes)
        covariances = scatter(smooth - means[codes], codes, pooled)
        if width > 1:
            # Slow noise limits an integrating decoder, so it sets the covariance's
            # shape; the size must be that of the unsmoothed features it will judge.
            slow = np.sum((smooth - means[codes]) ** 2)
            covariances *= np.sum((points - means[codes]) ** 2) / slow if slow else 1.0
        if pooled and not cumulative:
            covariances = covariances.mean(axis=0, keepdims=True)
        return Gaussians(
            means.swapaxes(0, 1), shrunk(covariances, self.shrinkage, points)
        )

    def _probabilities(self, X: Any) -> Array:
        check_is_fitted(self)
        points = self.features_._coordinates(X).transpose(1, 2, 0)
        each = softmax(self._models.log_density(points).transpose(2, 0, 1), axis=-1)
        if self.features_.layout == "time":
            return each
        weights = self.time_weights_[:, None]
        return np.cumsum(weights * each, axis=1) / np.cumsum(weights, axis=0)
