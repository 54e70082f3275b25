"""Classify trials by their event-related responses."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.utils.validation import check_is_fitted

from ..aliases import AxesLike, ComponentIndex, OnMismatch, Picks, Seed
from ..core.model import Array
from ..decomposition.new_data import matched
from ..erp.inputs import require_finite
from ..erp.overlap import blocks_of
from ..records import stored
from ..tensors.trials import some_trials
from .base import SavedEstimator
from .discriminant import fit_discriminant
from .inputs import read_labels
from .signals import Trials, read_trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For the calibration, which has few parameters; each fold costs a whole fit.
_FOLDS = 3


@stored(
    "rank picks max_shift rng on_mismatch",
    fitted="classes:classes_ model:model_ patterns:patterns_ n_features:n_features_in_ "
    "discriminant:_discriminant calibration:_calibration",
)
class ERPDecoder(ClassifierMixin, SavedEstimator):
    """Classify single trials by their evoked responses, into two or more classes.

    It fits `fit_erp` by class, and averages two discriminants: one on the components'
    amplitudes, and one that matches a whitened trial to each class's denoised response.
    The probabilities are calibrated on three folds of the training trials, and follow
    the classes' shares there.

    ``X`` is ``Epochs``, or an array (trials, channels, times) that is taken to last 1 s.

    Parameters
    ----------
    rank : int | None
        Number of components; by default as many as stand out from the noise.
    picks : str | list | None
        Channels; by default the good data channels.
    max_shift : float | None
        The largest latency shift of a trial, in seconds, as in `fit_erp`.
    rng : int | numpy.random.Generator | None
        As in `fit_erp`; None is a fixed seed.
    on_mismatch : "raise" | "warn" | "ignore"
        If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
        certainly wrong, and warns of the rest. It can be set after the fit.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels, sorted.
    model_ : ERPModel
        The components, with their maps and waveforms.
    patterns_ : ndarray, shape (n_classes, n_channels, n_times)
        The denoised response of each class, in the units of the data.
    n_features_in_ : int
        Values per trial.

    See Also
    --------
    TrialDecoder : For classes that differ in power.

    Notes
    -----
    The defaults need no tuning. Filter as for an average, and remove blinks: one that
    follows the stimulus would be decoded too. `plot_components` shows what was learned.
    The components and their reference are described under `mne_tensor.fit_erp`.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(90, montage="biosemi16", sfreq=64, rng=0)
    >>> y = epochs.events[:, 2]
    >>> ERPDecoder().fit(epochs[:60], y[:60]).score(epochs[60:], y[60:]) > 0.8
    True
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        picks: Picks = None,
        max_shift: float | None = None,
        rng: Seed = None,
        on_mismatch: OnMismatch = "raise",
    ) -> None:
        self.rank = rank
        self.picks = picks
        self.max_shift = max_shift
        self.rng = rng
        self.on_mismatch = on_mismatch

    def fit(self, X: Trials, y: ArrayLike) -> Self:
        """Learn the components, the discriminants and their calibration.

        Parameters
        ----------
        X : mne.Epochs | array, shape (n_trials, n_channels, n_times)
            The training trials. Never changed; their own event codes are not read.
        y : array-like, shape (n_trials,)
            Their classes, as numbers or strings.

        Returns
        -------
        self : ERPDecoder
            The fitted decoder.
        """
        tensor = require_finite(read_trials(X, self.picks, None, self.on_mismatch))
        classes, codes = read_labels(y, tensor.shape[0])
        assert tensor.labels.events is not None
        tensor.labels = replace(
            tensor.labels,
            events=np.column_stack([tensor.labels.events[:, :2], codes]),
            event_id={str(name): code for code, name in enumerate(classes)},
            metadata=None,
        )
        options = self.rank, self.max_shift, self.rng
        self._discriminant = whole = fit_discriminant(tensor, *options)
        scores, held = np.zeros((len(codes), len(classes))), np.zeros(len(codes), bool)
        if np.bincount(codes).min() > _FOLDS:
            folds = StratifiedGroupKFold(_FOLDS)
            for train, test in folds.split(codes, codes, blocks_of(tensor.labels)):
                if (
                    len(test)
                    and np.bincount(codes[train], minlength=len(classes)).min() > 1
                ):
                    own = fit_discriminant(some_trials(tensor, train), *options)
                    scores[test], held[test] = (
                        own.scores(some_trials(tensor, test)),
                        True,
                    )
        self._calibration = _calibrate(scores[held], codes[held], np.bincount(codes))
        self.classes_, self.model_ = classes, whole.model
        self.patterns_, self.n_features_in_ = whole.patterns, whole.patterns[0].size
        return self

    def decision_function(self, X: Trials) -> Array:
        """Return the evidence for each class.

        Parameters
        ----------
        X : mne.Epochs | array
            Trials like the fitted ones. Their labels are not read.

        Returns
        -------
        scores : ndarray, shape (n_trials,) or (n_trials, n_classes)
            For two classes the log odds of the second; otherwise the log probabilities.
        """
        logs = log_softmax(self._logits(X), axis=1)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def predict_proba(self, X: Trials) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : mne.Epochs | array
            Trials like the fitted ones. One that is mostly BAD gets the classes' shares.

        Returns
        -------
        probabilities : ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return softmax(self._logits(X), axis=1)

    def predict(self, X: Trials) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : mne.Epochs | array
            Trials like the fitted ones.

        Returns
        -------
        labels : ndarray, shape (n_trials,)
            Members of ``classes_``.
        """
        best = self._logits(X).argmax(axis=1)
        return self.classes_[best]

    def plot_components(
        self,
        picks: ComponentIndex | None = None,
        *,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw each component's map, waveform, and loadings by class.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default the first ten.
        axes : array of Axes, shape (n_picks, n_panels) | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. The loadings are of fitted trials, so they overstate differences.
        """
        check_is_fitted(self)
        return self.model_.plot_components(picks, axes=axes, show=show)

    def _logits(self, X: Trials) -> Array:
        check_is_fitted(self)
        dec = self.model_.decomposition
        tensor = read_trials(X, None, dec.labels, self.on_mismatch)
        tensor = matched(dec.labels, dec.record, tensor, None, self.on_mismatch)
        scores = self._discriminant.scores(require_finite(tensor))
        slope, offsets, shares = self._calibration
        return np.where(np.isnan(scores), np.log(shares), slope * scores + offsets)


def _calibrate(
    scores: Array, codes: Array, counts: Array
) -> tuple[float, Array, Array]:
    """Fit a slope and offsets to held-out scores; return them, and the classes' shares."""
    shares = counts / counts.sum()
    known = ~np.isnan(scores[:, 0])
    scores, targets = scores[known], np.eye(len(counts))[codes[known]]

    def cost(values: Array) -> tuple[float, Array]:
        logs = log_softmax(values[0] * scores + values[1:] + np.log(shares), axis=1)
        errors, pull = np.exp(logs) - targets, values - np.eye(len(values))[0] / 2
        slopes = np.r_[np.vdot(errors, scores), errors.sum(axis=0)]
        return pull @ pull / 4 - np.vdot(targets, logs), slopes + pull / 2

    bounds = [(0.01, None)] + [(None, None)] * len(counts)
    best = minimize(cost, np.eye(len(counts) + 1)[0], jac=True, bounds=bounds).x
    return float(best[0]), best[1:] + np.log(shares), shares
