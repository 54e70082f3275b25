"""CP loadings as features."""

import math
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ..aliases import OnMismatch, Picks, Seed
from ..core.model import Array
from ..fit.decompose import decompose
from ..fit.options import Smoothness
from ..fit.starting import StartName
from ..graphs.resolve import GraphLike
from ..messages import check_choice, check_count, check_strength, warn
from ..records import stored
from .base import SavedEstimator
from .basis import make_basis
from .inputs import Samples, Spectra, Wavelets, read, read_labels
from .layouts import LAYOUTS, Layout, arrange
from .scaling import fit_scaling

# Generous, since a spare component costs a regularised classifier little.
_DEFAULT_RANK = 24
# Keeps signed components from cancelling, which few trials invite.
_CONTRAST_RIDGE = 0.01
# Values scaled at a time in transform.
_BLOCK = 2**18


@stored(
    "rank layout loss projection normalize compress keep max_samples graph "
    "smoothness init max_iter tol picks freqs n_cycles decim rng on_mismatch",
    fitted="decomposition:decomposition_ patterns:patterns_ n_iter:n_iter_ "
    "n_features:n_features_in_ axes:_axes scaling:_scaling basis:_basis "
    "orthonormaliser:_orthonormaliser",
)
class TensorFeatures(TransformerMixin, SavedEstimator):
    """Reduce spectra to a few features for a classifier, as a scikit-learn transformer.

    It learns components, each a map times a spectrum. The features of a sample or a trial
    are its *loadings*: how much of each component it holds.

    ``X`` holds power or amplitude in any unit: an array (samples, channels, freqs) or
    (trials, channels, freqs, times), an ``EpochsTFR``, an ``EpochsSpectrum``, a
    `LabeledTensor` or `SlidingSpectra`. ``Epochs`` are turned into Morlet power; an array
    of signals is not. A matrix counts as channels with one frequency.

    Parameters
    ----------
    rank : int | None
        Number of components. None is 24, but at most channels times frequencies, and
        for ``"contrast"`` at most two for each pair of classes.
    layout : "three-way" | "matrix" | "time" | "class" | "contrast"
        The tensor that is decomposed. ``"three-way"`` is sample × channel × freq, each
        time of each trial being a sample; ``"matrix"`` joins channel and freq (NMF);
        ``"time"`` is trial × channel × freq × time; ``"class"`` is sample × class ×
        channel × freq. ``"contrast"`` is the differences between the class means,
        whitened by the noise, and has signed components. The last two need ``y``.
    loss : "squared" | "kl"
        ``"kl"`` is the I-divergence.
    projection : "least-squares" | "nonnegative"
        How loadings are found. ``"nonnegative"`` minimises ``loss``, but always the
        squared error for ``layout="time"``.
    normalize : bool
        Divide each channel's spectrum by its sum. This removes changes of gain, and
        with them any effect that is the same at all frequencies.
    compress : "auto" | "log" | "sqrt" | None
        Applied after ``normalize``. ``"log"`` is log(1 + 10 x / m), where m is the
        training median of that channel and frequency. ``"auto"`` is ``"log"``, or None
        for data with negative values, which also get signed components.
    keep : float
        Share of each class's samples, those nearest to its mean, from which the
        components are learned. Below 1 it needs ``y``.
    max_samples : int | None
        Learn the components from at most this many samples, evenly spread.
        ``"contrast"`` uses all.
    graph, smoothness : object
        As in `decompose`, on the modes ``"channel"`` and ``"freq"``.
    init : str
        The start, as in `decompose`.
    max_iter : int
        The largest number of iterations.
    tol : float
        Stopping tolerance, as in `decompose`.
    picks : str | list | None
        Channels of an MNE object; by default the good data channels.
    freqs : array-like | None
        For Epochs, the frequencies in Hz; by default 8 to 30 in steps of 2.
    n_cycles : float | array-like | None
        For Epochs, the cycles per wavelet; by default ``freqs / 2``.
    decim : int | None
        For Epochs, the decimation of the power; by default to about 16 Hz.
    rng : int | numpy.random.Generator | None
        Seeds the start.
    on_mismatch : "raise" | "warn" | "ignore"
        If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
        certainly wrong, and warns of the rest. It can be set after the fit.

    Attributes
    ----------
    decomposition_ : Decomposition
        The fit to the scaled spectra, which have no unit; for ``"contrast"``, to the
        whitened differences.
    patterns_ : ndarray, shape (rank, n_channels, n_freqs)
        What a loading of 1 adds to a scaled spectrum, with any whitening undone.
    n_features_in_ : int
        Values per sample or trial.
    n_iter_ : int
        Sweeps run.

    Notes
    -----
    Without labels, components follow the largest variance, and a few of them can miss
    what tells the classes apart. So keep ``rank`` high, or use ``layout="contrast"``. Fit
    it inside the cross-validation, on the training data alone.

    References
    ----------
    Lee, Kim, Cichocki and Choi (2007), Nonnegative tensor factorization for continuous
    EEG classification.

    Examples
    --------
    >>> X = np.random.default_rng(0).gamma(2.0, size=(50, 4, 6))
    >>> TensorFeatures(3, rng=0).fit_transform(X).shape
    (50, 3)
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        layout: Layout = "three-way",
        loss: Literal["squared", "kl"] = "squared",
        projection: Literal["least-squares", "nonnegative"] = "least-squares",
        normalize: bool = False,
        compress: Literal["auto", "log", "sqrt"] | None = "auto",
        keep: float = 1.0,
        max_samples: int | None = 2000,
        graph: GraphLike = None,
        smoothness: Smoothness = None,
        init: StartName = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        picks: Picks = None,
        freqs: ArrayLike | None = None,
        n_cycles: ArrayLike | None = None,
        decim: int | None = None,
        rng: Seed = None,
        on_mismatch: OnMismatch = "raise",
    ) -> None:
        self.rank = rank
        self.layout = layout
        self.loss = loss
        self.projection = projection
        self.normalize = normalize
        self.compress = compress
        self.keep = keep
        self.max_samples = max_samples
        self.graph = graph
        self.smoothness = smoothness
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.picks = picks
        self.freqs = freqs
        self.n_cycles = n_cycles
        self.decim = decim
        self.rng = rng
        self.on_mismatch = on_mismatch

    def fit(self, X: Spectra, y: ArrayLike | None = None) -> Self:
        """Learn the scaling and the components.

        Parameters
        ----------
        X : array | MNE object | LabeledTensor
            The training spectra or Epochs. Never changed.
        y : array-like, shape (n_samples,) | None
            The class of each sample or trial.

        Returns
        -------
        self : TensorFeatures
            The fitted transformer.
        """
        self._learn(X, y)
        if self.rank is not None:
            self._warn_of_rank()
        return self

    def fit_transform(self, X: Spectra, y: ArrayLike | None = None) -> Array:
        """Fit, and return the features of the training data.

        Parameters
        ----------
        X : array | MNE object | LabeledTensor
            The training spectra or Epochs.
        y : array-like, shape (n_samples,) | None
            The class of each sample or trial.

        Returns
        -------
        features : ndarray, shape (n_samples, rank)
            As from ``transform``.
        """
        samples = self._read(X)
        return self.fit(samples, y).transform(samples)

    def transform(self, X: Spectra) -> Array:
        """Return the loadings of each sample or trial.

        Parameters
        ----------
        X : array | MNE object | LabeledTensor
            Data like the fitted. Named channels may come in any order.

        Returns
        -------
        features : ndarray, shape (n_samples, rank)
            Without unit. A trial's are the mean over its times, or for
            ``layout="time"`` those of the whole trial.
        """
        loadings = self._loadings(X)
        return loadings[:, -1] if self.layout == "time" else loadings.mean(axis=1)

    def transform_over_time(self, X: Spectra) -> Array:
        """Return the loadings at each time, none of which depends on a later spectrum.

        Parameters
        ----------
        X : array | MNE object | LabeledTensor
            Data like the fitted.

        Returns
        -------
        features : ndarray, shape (n_trials, rank, n_times)
            Those of each spectrum, or for ``layout="time"`` of the trial so far.
        """
        return self._loadings(X).transpose(0, 2, 1)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return a name for each column of ``transform``.

        Parameters
        ----------
        input_features : None
            Not used.

        Returns
        -------
        names : ndarray of str, shape (rank,)
            ``component_0`` and on.
        """
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in range(len(self.patterns_))], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._supervised
        return tags

    @property
    def _supervised(self) -> bool:
        return self.layout in ("class", "contrast") or self.keep != 1

    def _learn(self, X: Spectra, y: ArrayLike | None) -> None:
        self._check_options()
        samples = self._read(X)
        n_samples, n_times, n_channels, n_freqs = samples.data.shape
        signed = self._check_data(samples.data)
        labels = read_labels(y, n_samples) if self._supervised else None
        compress: str | None = self.compress
        if compress == "auto":
            compress = None if signed else "log"
        scaling = fit_scaling(samples, self.normalize, compress, signed)
        tensor, whiteners = arrange(
            self.layout, scaling(samples.data), samples.axes, labels, self.keep,
            self.max_samples,
        )  # fmt: skip
        contrast = self.layout == "contrast"
        if contrast and not tensor.data.any():
            # Equal class means: any direction is as good as another.
            tensor.data[0] = 1.0
        rank = self.rank
        if rank is None:
            rank = min(_DEFAULT_RANK, n_channels * n_freqs)
            if contrast:
                rank = min(rank, 2 * math.comb(tensor.shape[0], 2))
        # Components that are alike do no harm here, so decompose need not warn of them.
        dec = decompose(
            tensor, rank, nonneg=not (signed or contrast), loss=self.loss,
            graph=self.graph, smoothness=self.smoothness, init=self.init,
            ridge=_CONTRAST_RIDGE if contrast else None, max_iter=self.max_iter,
            tol=self.tol, rng=self.rng, verbose="error",
        )  # fmt: skip
        solver = self.loss if self.projection == "nonnegative" else self.projection
        self._axes, self._scaling = replace(samples.axes, info=None), scaling
        self._basis = make_basis(dec, whiteners, solver)
        self._orthonormaliser = self._basis.orthonormaliser()
        self.decomposition_, self.n_iter_ = dec, dec.n_iter
        self.patterns_ = self._basis.patterns.reshape(rank, n_channels, n_freqs)
        self.n_features_in_ = n_times * n_channels * n_freqs

    def _read(
        self, X: Spectra, fitted: bool = False, on_mismatch: OnMismatch | None = None
    ) -> Samples:
        if isinstance(X, Samples):
            return X
        if fitted:
            check_is_fitted(self)
        wavelets = Wavelets(self.freqs, self.n_cycles, self.decim)
        axes = self._axes if fitted else None
        return read(
            X, self.picks, wavelets, axes, on_mismatch or self.on_mismatch
        ).owned_by(self)

    def _loadings(self, X: Spectra) -> Array:
        data = self._read(X, fitted=True).data
        step = max(_BLOCK // data[0].size, 1 if self.layout != "time" else 256)
        blocks = (data[start : start + step] for start in range(0, len(data), step))
        return np.concatenate([self._basis.loadings(self._scaling(b)) for b in blocks])

    def _coordinates(self, X: Spectra) -> Array:
        """Return (sample, time, k), which depends on the components' span alone."""
        return self._loadings(X) @ self._orthonormaliser

    def _check_options(self) -> None:
        check_choice("layout", self.layout, LAYOUTS)
        check_choice("projection", self.projection, ("least-squares", "nonnegative"))
        check_choice("compress", self.compress, ("auto", "log", "sqrt", None))
        if self.max_samples is not None:
            check_count("max_samples", self.max_samples)
        if not 0 < check_strength("keep", self.keep) <= 1:
            raise ValueError(f"keep must be above 0 and at most 1, got {self.keep}.")
        if self.keep < 1 and self.layout in ("time", "contrast"):
            raise ValueError(
                f"keep={self.keep} would break up the trials, which "
                f"layout={self.layout!r} needs whole. Use keep=1."
            )
        if self.layout == "matrix" and self.graph is not None:
            raise ValueError(
                "layout='matrix' has no channel or freq mode for a graph. Use "
                "layout='three-way'."
            )
        if self.layout == "contrast" and self._nonnegative_options():
            raise ValueError(
                f"layout='contrast' is signed, so {self._nonnegative_options()[0]} "
                "cannot apply. Leave it out, or use layout='class'."
            )

    def _nonnegative_options(self) -> list[str]:
        asked = {"loss": "kl", "projection": "nonnegative"}
        return [f"{k}={v!r}" for k, v in asked.items() if getattr(self, k) == v]

    def _check_data(self, data: Array) -> bool:
        """Refuse data that the options cannot take, and tell if they are signed."""
        least, most = data.min(), data.max()
        if least == most == 0:
            raise ValueError("All values of X are zero. Check the picks and the input.")
        if least == most:
            warn(
                "The data are constant, so the features mean nothing. Check the input."
            )
        needs = self._nonnegative_options() + ["normalize=True"] * bool(self.normalize)
        if self.compress in ("log", "sqrt"):
            needs.append(f"compress={self.compress!r}")
        if least < 0 and needs:
            raise ValueError(
                f"X has negative values (the least is {least:.3g}), as after baseline "
                f"correction, which {needs[0]} cannot take. Pass uncorrected power, or "
                "leave that option out to fit signed components."
            )
        if self.normalize and data.shape[3] == 1:
            raise ValueError(
                "normalize=True leaves nothing of a spectrum with one frequency. Pass "
                "X as (samples, channels, freqs), or normalize=False."
            )
        if self.layout == "time" and data.shape[1] == 1:
            raise ValueError(
                "layout='time' needs X as (trials, channels, freqs, times), but there "
                "is one time. Use layout='three-way'."
            )
        return bool(least < 0)

    def _warn_of_rank(self) -> None:
        dec = self.decomposition_
        if self.tol and not dec.converged:
            warn(
                f"The components did not converge in {dec.n_iter} sweeps. Raise "
                "max_iter or tol, or lower the rank."
            )
        alive = np.sum(dec.weights > 1e-4 * dec.weights.max())
        distinct = min(alive, self._orthonormaliser.shape[1])
        if distinct < dec.rank:
            warn(
                f"Only {distinct} of the {dec.rank} components add anything, so the "
                "features are redundant. Lower the rank."
            )


def configured(features: Any, rank: int | None, rng: Seed) -> list[TensorFeatures]:
    """Return unfitted copies, with a decoder's own rank and seed where it has them."""
    items = features if isinstance(features, list | tuple) and features else [features]
    for item in items:
        if not isinstance(item, TensorFeatures):
            raise TypeError(
                "features must be a TensorFeatures, a list of them or None, got "
                f"{type(item).__name__}."
            )
    # A decoder reads its input once for all of them.
    for name in ("picks", "freqs", "n_cycles", "decim"):
        if len({repr(getattr(item, name)) for item in items}) > 1:
            raise ValueError(f"The features differ in {name}. Give all the same.")
    given = {k: v for k, v in {"rank": rank, "rng": rng}.items() if v is not None}
    return [clone(item).set_params(**given) for item in items]
