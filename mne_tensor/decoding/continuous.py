"""Follow a mental state through a recording that has no cues."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..aliases import OnMismatch, Seed
from ..core.model import Array
from ..messages import check_choice, check_count, check_strength
from ..records import stored
from .base import SavedEstimator
from .features import TensorFeatures, configured
from .gaussians import Gaussians, check_covariance, class_means, scatter, shrunk
from .inputs import Samples, Spectra, read_labels
from .markov import Chain, correlation_time, count_transitions
from .sliding import SlidingSpectra
from .stream import DecoderStream, StateModel

# Blocks in which the candidate features are compared; each costs a fit of all of them.
_FOLDS = 3
# The lead in accuracy by which other features must beat the first: less is often noise.
_MARGIN = 0.02
# The default memory of the drift estimate: so many visits to a state, and at least so
# many independent samples, so that its own noise stays small.
_DRIFT_VISITS = 2
_DRIFT_SAMPLES = 60


@stored(
    "features rank method window step covariance shrinkage tempering drift "
    "pseudocount rng on_mismatch",
    fitted="classes:classes_ fitted_features:features_ validation:validation_ start:start_"
    " transitions:transitions_ fitted_tempering:tempering_ fitted_drift:drift_ "
    "n_features:n_features_in_ model:_model",
)
class ContinuousDecoder(ClassifierMixin, SavedEstimator):
    """Follow a mental state through ongoing EEG, without cues that mark the trials.

    Each spectrum is reduced to a few `TensorFeatures`. A hidden Markov model then weighs
    what these say against how often the state changes, which steadies the decisions. It
    learns both from labelled runs.

    ``X`` is power or amplitude in time order, as an array (samples, channels, freqs),
    `SlidingSpectra`, an ``EpochsSpectrum`` or a ``RawTFR``. A *sample* is one spectrum.

    Parameters
    ----------
    features : TensorFeatures | list of TensorFeatures | None
        Cloned, then fitted. From a list, the first is used unless another beats it by
        over 2 points of accuracy on three contiguous blocks of the training data.
        None chooses so between ``TensorFeatures(normalize=True, compress=None)`` and
        ``TensorFeatures(layout="contrast")``.
    rank : int | None
        If given, replaces the rank of ``features``.
    method : "filter" | "viterbi" | "independent"
        How ``predict`` decides: by the probability of each state given all samples so
        far; by the end of the best path through the last ``window`` samples; or from
        each sample alone.
    window : int | None
        For ``"viterbi"``, the samples it looks back over; None is the run so far.
    step : int
        For ``"viterbi"``, the samples between decisions, each of which is held until the
        next. Until the first is due, it decides at every sample.
    covariance : "pooled" | "class"
        One covariance for all classes, or one for each.
    shrinkage : float
        From 0 to 1: moves each covariance towards a sphere of the same mean variance.
    tempering : float | "auto"
        The weight of each sample's evidence (its log likelihood). It should be below 1 if
        windows overlap, as they then repeat their evidence. ``"auto"`` is 1 over the
        correlation time of the training noise, in samples.
    drift : float | "auto" | None
        Time constant, in samples, over which a slow shift of the features is followed
        and removed, causally and without labels. ``"auto"`` is two mean visits to a
        state, and at least 60 correlation times. None follows no drift.
    pseudocount : float
        Added to the count of every transition, so that none is impossible.
    rng : int | numpy.random.Generator | None
        If given, replaces the seed of ``features``.
    on_mismatch : "raise" | "warn" | "ignore"
        If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
        certainly wrong, and warns of the rest. It can be set after the fit.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, sorted.
    features_ : TensorFeatures
        The chosen features, fitted.
    validation_ : ndarray, shape (n_candidates, 3) | None
        The accuracy of each candidate on each block; None if there was no choice, or too
        few samples to make one.
    start_ : ndarray, shape (n_classes,)
        The share of each class, which is its probability at the start of a run.
    transitions_ : ndarray, shape (n_classes, n_classes)
        The probability per sample of going from the row's class to the column's.
    tempering_ : float
        The factor on the log emissions.
    drift_ : float | None
        The time constant in samples.
    n_features_in_ : int
        Values per sample.

    See Also
    --------
    sliding_spectra, TrialDecoder

    Notes
    -----
    Test on whole runs that were not fitted. Neighbouring windows overlap, so shuffled
    folds put the same data on both sides.

    The Markov model waits for evidence before it switches. With states of a few seconds,
    ``method="independent"`` can be more accurate. If one state can last minutes, pass
    ``drift=None``, or it will be taken for drift.

    References
    ----------
    Lee, Kim, Cichocki and Choi (2007), Nonnegative tensor factorization for continuous
    EEG classification.

    Examples
    --------
    >>> X = np.random.default_rng(0).gamma(2.0, size=(900, 4, 6))
    >>> y = np.tile(np.repeat(["rest", "move"], 50), 9)
    >>> X[y == "rest", 0, 2] *= 4
    >>> decoder = ContinuousDecoder(rng=0).fit(X[:600], y[:600])
    >>> decoder.score(X[600:], y[600:]) > 0.9
    True
    """

    def __init__(
        self,
        features: TensorFeatures | list[TensorFeatures] | None = None,
        *,
        rank: int | None = None,
        method: Literal["filter", "viterbi", "independent"] = "filter",
        window: int | None = 16,
        step: int = 8,
        covariance: Literal["pooled", "class"] = "pooled",
        shrinkage: float = 0.1,
        tempering: float | Literal["auto"] = "auto",
        drift: float | Literal["auto"] | None = "auto",
        pseudocount: float = 0.5,
        rng: Seed = None,
        on_mismatch: OnMismatch = "raise",
    ) -> None:
        self.features = features
        self.rank = rank
        self.method = method
        self.window = window
        self.step = step
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.tempering = tempering
        self.drift = drift
        self.pseudocount = pseudocount
        self.rng = rng
        self.on_mismatch = on_mismatch

    def fit(self, X: Spectra, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Learn the features and the Markov model from labelled runs.

        Parameters
        ----------
        X : array, shape (n_samples, n_channels, n_freqs) | SlidingSpectra
            Spectra in time order, run after run. Never changed.
        y : array-like, shape (n_samples,)
            The state at each sample, as numbers or strings.
        groups : array-like, shape (n_samples,) | None
            The run of each sample. No transition is counted where it changes, nor across
            a gap in `SlidingSpectra`.

        Returns
        -------
        self : ContinuousDecoder
            The fitted decoder.
        """
        self._check_options()
        given = self.features
        if given is None:
            given = [
                TensorFeatures(normalize=True, compress=None),
                TensorFeatures(layout="contrast"),
            ]
        candidates = configured(given, self.rank, self.rng)
        samples = _read_samples(candidates[0], X, self.on_mismatch).owned_by(self)
        data = samples.data
        if self.features is None and (data.shape[3] == 1 or data.min() < 0):
            del candidates[0]
        classes, codes = read_labels(y, len(data))
        joined = _joined(groups, len(data))
        if isinstance(X, SlidingSpectra):
            joined &= X._joined()
        self.validation_ = self._validate(candidates, samples, codes, joined)
        features = candidates[_choose(self.validation_)]
        self._model = model = self._estimate(features, samples, classes, codes, joined)
        self.classes_, self.features_ = classes, features
        self.start_, self.transitions_ = map(np.exp, model.chain)
        self.tempering_ = model.tempering
        self.drift_ = 1 / model.drift_rate if model.drift_rate else None
        self.n_features_in_ = features.n_features_in_
        return self

    def predict(self, X: Spectra, groups: ArrayLike | None = None) -> Array:
        """Return the state at each sample, from that sample and earlier ones alone.

        Parameters
        ----------
        X : array, shape (n_samples, n_channels, n_freqs) | SlidingSpectra
            Spectra in time order, at the rate of the training data.
        groups : array-like, shape (n_samples,) | None
            The run of each sample; decoding starts afresh where it changes. By default
            the runs of `SlidingSpectra`.

        Returns
        -------
        labels : ndarray, shape (n_samples,)
            Members of ``classes_``.
        """
        best = self.predict_proba(X, groups).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Spectra, groups: ArrayLike | None = None) -> Array:
        """Return the probability of each state, from that sample and earlier ones alone.

        Parameters
        ----------
        X : array, shape (n_samples, n_channels, n_freqs) | SlidingSpectra
            Spectra in time order.
        groups : array-like, shape (n_samples,) | None
            The run of each sample.

        Returns
        -------
        probabilities : ndarray, shape (n_samples, n_classes)
            For ``"viterbi"``, those of the best path into each state, scaled to sum to 1.
        """
        return np.exp(np.concatenate([run[0] for run in self._runs(X, groups)]))

    def decode(self, X: Spectra, groups: ArrayLike | None = None) -> Array:
        """Return the most probable sequence of states, in hindsight.

        Each decision uses later samples too, so use `predict` to judge a live decoder.

        Parameters
        ----------
        X : array, shape (n_samples, n_channels, n_freqs) | SlidingSpectra
            Spectra in time order.
        groups : array-like, shape (n_samples,) | None
            The run of each sample.

        Returns
        -------
        labels : ndarray, shape (n_samples,)
            Members of ``classes_``.
        """
        paths = [self._model.chain.viterbi(run[1]) for run in self._runs(X, groups)]
        return self.classes_[np.concatenate(paths)]

    def stream(self) -> DecoderStream:
        """Start decoding a run that arrives in chunks.

        Returns
        -------
        stream : DecoderStream
            Its ``push(chunk)`` returns the labels that ``predict`` would.
        """
        check_is_fitted(self)
        return DecoderStream(self._model, self.on_mismatch)

    def _check_options(self) -> None:
        check_choice("method", self.method, ("filter", "viterbi", "independent"))
        check_covariance(self.covariance, self.shrinkage)
        check_strength("pseudocount", self.pseudocount)
        check_count("step", self.step)
        if self.window is not None:
            check_count("window", self.window)
        if self.tempering != "auto" and not check_strength("tempering", self.tempering):
            raise ValueError(
                "tempering=0 would ignore the data. Use 'auto' or up to 1."
            )
        if self.drift not in ("auto", None) and check_strength("drift", self.drift) < 1:
            raise ValueError(
                f"drift is a time constant of 1 sample or more, got {self.drift}. None "
                "follows no drift."
            )

    def _runs(self, X: Spectra, groups: ArrayLike | None) -> list[tuple[Array, Array]]:
        check_is_fitted(self)
        samples = self.features_._read(X, True, self.on_mismatch)
        points = self.features_._coordinates(samples)[:, 0]
        if groups is None and isinstance(X, SlidingSpectra):
            groups = X.runs
        return _run_through(self._model, points, _joined(groups, len(points)))

    def _estimate(
        self,
        features: TensorFeatures,
        samples: Samples,
        classes: Array,
        codes: Array,
        joined: Array,
    ) -> StateModel:
        points = features.fit(samples, classes[codes])._coordinates(samples)[:, 0]
        means = class_means(points, codes)
        residuals = points - means[codes]
        covariances = scatter(residuals, codes, self.covariance == "pooled")
        covariances = shrunk(covariances, self.shrinkage, points)
        # Only the noise along the differences between classes bears on a decision.
        axes = np.linalg.solve(covariances.mean(axis=0), (means - means.mean(axis=0)).T)
        memory = correlation_time(residuals @ axes)
        drift: Any = self.drift
        if drift == "auto":
            visit = len(codes) / (1 + np.sum((np.diff(codes) != 0) | ~joined))
            drift = max(_DRIFT_VISITS * visit, _DRIFT_SAMPLES * memory)
        with np.errstate(divide="ignore"):
            chain = Chain(
                np.log(np.bincount(codes) / len(codes)),
                np.log(count_transitions(codes, joined, self.pseudocount)),
            )
        return StateModel(
            features, classes, Gaussians(means, covariances), chain,
            1 / memory if self.tempering == "auto" else float(self.tempering),
            1 / float(drift) if drift else 0.0, self.method, self.window, self.step,
        )  # fmt: skip

    def _validate(
        self,
        candidates: list[TensorFeatures],
        samples: Samples,
        codes: Array,
        joined: Array,
    ) -> Array | None:
        blocks = np.arange(len(codes)) * _FOLDS // len(codes)
        classes = np.arange(codes.max() + 1)
        if len(candidates) == 1 or len(codes) < _FOLDS:
            return None
        blocks = _balanced(blocks, codes)
        accuracy = np.empty((len(candidates), _FOLDS))
        for fold in range(_FOLDS):
            train, test = np.flatnonzero(blocks != fold), np.flatnonzero(blocks == fold)
            if len(np.unique(codes[train])) < len(classes) or not len(test):
                return None
            links = [joined[i[:-1]] & (np.diff(i) == 1) for i in (train, test)]
            for row, features in enumerate(candidates):
                model = self._estimate(
                    features, samples.take(train), classes, codes[train], links[0]
                )
                points = features._coordinates(samples.take(test))[:, 0]
                runs = _run_through(model, points, links[1])
                best = np.concatenate([run[0] for run in runs]).argmax(axis=1)
                accuracy[row, fold] = np.mean(best == codes[test])
        return accuracy


def _balanced(blocks: Array, codes: Array) -> Array:
    """Cut each class in three instead, if one block holds nearly all of some class."""
    members = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
    if all(np.bincount(blocks[index]).max() < 0.9 * len(index) for index in members):
        return blocks
    blocks = blocks.copy()
    for index in members:
        blocks[index] = np.arange(len(index)) * _FOLDS // len(index)
    return blocks


def _choose(accuracy: Array | None) -> int:
    if accuracy is None:
        return 0
    means = accuracy.mean(axis=1)
    means[0] += _MARGIN
    return int(means.argmax())


def _read_samples(
    features: TensorFeatures, X: Spectra, on_mismatch: OnMismatch
) -> Samples:
    samples = features._read(X, on_mismatch=on_mismatch)
    if samples.data.shape[1] > 1:
        raise ValueError(
            f"X has {samples.data.shape[1]} times within each sample, but must be "
            "(samples, channels, freqs). Use sliding_spectra(raw), or TrialDecoder."
        )
    return samples


def _joined(groups: ArrayLike | None, count: int) -> Array:
    """Tell, for each sample but the last, whether the next is in the same run."""
    groups = np.zeros(count) if groups is None else np.asarray(groups)
    if groups.shape != (count,):
        raise ValueError(
            f"groups must name the run of each of the {count} samples, got the shape "
            f"{groups.shape}."
        )
    return groups[1:] == groups[:-1]


def _run_through(
    model: StateModel, points: Array, joined: Array
) -> list[tuple[Array, Array]]:
    runs = np.split(points, np.flatnonzero(~joined) + 1)
    return [DecoderStream(model)._advance(run) for run in runs]
