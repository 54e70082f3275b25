"""Classify cued trials as they unfold."""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ..aliases import OnMismatch, Seed
from ..core.model import Array
from ..messages import check_strength
from ..records import stored
from .base import SavedEstimator
from .features import TensorFeatures, configured
from .gaussians import Gaussians, check_covariance, class_means, scatter, shrunk
from .inputs import Samples, Spectra, read_labels

# The default rank: room for a few rhythms on each side, which few trials can still fit.
_RHYTHM_RANK = 8


@stored()
class _Member(NamedTuple):
    """One set of features, with its class models and the weight of each time."""

    features: TensorFeatures
    models: Gaussians
    weights: Array

    def probabilities(self, samples: Samples) -> Array:
        """Return the class probabilities so far: (trial, time, class)."""
        points = self.features._coordinates(samples).transpose(1, 2, 0)
        each = softmax(self.models.log_density(points).transpose(2, 0, 1), axis=-1)
        if self.features.layout == "time":
            return each
        weights = self.weights[:, None]
        return np.cumsum(weights * each, axis=1) / np.cumsum(weights, axis=0)


@stored(
    "features rank covariance shrinkage smoothing rng on_mismatch",
    fitted="classes:classes_ fitted_features:features_ times:times_ "
    "time_weights:time_weights_ n_features:n_features_in_ members:_members",
)
class TrialDecoder(ClassifierMixin, SavedEstimator):
    """Classify cued trials by their power, such as imagined left and right movements.

    The spectra are reduced to a few `TensorFeatures`, and a Gaussian classifier is fitted
    at each time. The decision averages the class probabilities of the times so far, each
    weighted by how well the classes are separated then. Classes count as equally likely
    beforehand. For evoked responses, such as the P300, use `ERPDecoder`.

    ``X`` is power or amplitude as an array (trials, channels, freqs, times), or anything
    else that `TensorFeatures` takes, such as ``EpochsTFR`` or ``Epochs``.

    Parameters
    ----------
    features : TensorFeatures | list of TensorFeatures | None
        Cloned, then fitted. Each of a list gets its own class models, and their
        probabilities are averaged. None is ``TensorFeatures(layout="contrast")`` and,
        unless the data have negative values, ``TensorFeatures(8, compress="sqrt")``.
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
    on_mismatch : "raise" | "warn" | "ignore"
        If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
        certainly wrong, and warns of the rest. It can be set after the fit.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, sorted.
    features_ : list of TensorFeatures
        The fitted features.
    times_ : ndarray, shape (n_times,)
        In seconds; indices if ``X`` was an array.
    time_weights_ : ndarray, shape (n_feature_sets, n_times)
        The discriminative power of each time in the training data. Rows sum to 1.
    n_features_in_ : int
        Values per trial.

    Notes
    -----
    Trials of one run resemble each other, so test on runs that were not fitted. With
    ``layout="time"`` the features already span the trial so far, and are neither averaged
    over time nor smoothed.

    References
    ----------
    Lee, Kim, Cichocki and Choi (2007), Nonnegative tensor factorization for continuous
    EEG classification.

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
        features: TensorFeatures | list[TensorFeatures] | None = None,
        *,
        rank: int | None = None,
        covariance: Literal["pooled", "class"] = "pooled",
        shrinkage: float = 0.1,
        smoothing: float = 0.125,
        rng: Seed = None,
        on_mismatch: OnMismatch = "raise",
    ) -> None:
        self.features = features
        self.rank = rank
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.smoothing = smoothing
        self.rng = rng
        self.on_mismatch = on_mismatch

    def fit(self, X: Spectra, y: ArrayLike) -> Self:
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
        sets = configured(given, self.rank, self.rng)
        samples = sets[0]._read(X, on_mismatch=self.on_mismatch).owned_by(self)
        n_trials, n_times, n_channels, n_freqs = samples.data.shape
        if self.features is None and samples.data.min() >= 0:
            # The contrast can overfit few trials; rhythms are found without labels.
            rank = min(_RHYTHM_RANK, n_channels * n_freqs)
            rhythms = TensorFeatures(rank, compress="sqrt")
            sets += configured(rhythms, self.rank, self.rng)
        classes, codes = read_labels(y, n_trials)
        self._members = [self._fit_member(f, samples, classes, codes) for f in sets]
        self.time_weights_ = np.array([member.weights for member in self._members])
        self.times_ = np.array(samples.axes.coords.get("time", range(n_times)))
        self.classes_, self.features_ = classes, sets
        self.n_features_in_ = sets[0].n_features_in_
        return self

    def predict(self, X: Spectra) -> Array:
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

    def predict_proba(self, X: Spectra) -> Array:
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

    def predict_over_time(self, X: Spectra) -> Array:
        """Return the decision at each time, from the spectra up to that time alone.

        A wavelet reaches ahead of its own time, by 0.4 s with the defaults. A live
        decoder could make each decision only that much later.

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

    def score_over_time(self, X: Spectra, y: ArrayLike) -> Array:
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
        labels, true = self.predict_over_time(X), column_or_1d(y)
        if len(true) != len(labels) or not np.isin(true, self.classes_).any():
            raise ValueError(
                f"y must give one of {self.classes_.tolist()} for each of the "
                f"{len(labels)} trials, got {len(true)} labels such as {true[:3].tolist()}."
            )
        return (labels == true[:, None]).mean(axis=0)

    def _fit_member(
        self, features: TensorFeatures, samples: Samples, classes: Array, codes: Array
    ) -> _Member:
        # A rank that the caller did not choose is nothing to warn of.
        chosen = self.features is not None or self.rank is not None
        (features.fit if chosen else features._learn)(samples, classes[codes])
        points = features._coordinates(samples)
        models = self._class_models(points, codes, features.layout == "time")
        # Where nothing separates the classes, the times count alike.
        power = models.separation() + 1e-12
        return _Member(features, models, power / power.sum())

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

    def _probabilities(self, X: Spectra) -> Array:
        check_is_fitted(self)
        samples = self.features_[0]._read(X, True, self.on_mismatch)
        return np.mean([m.probabilities(samples) for m in self._members], axis=0)
