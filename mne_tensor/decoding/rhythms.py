"""The band power of rhythmic sources, as features."""

from typing import Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.feature_selection import f_classif
from sklearn.utils.validation import check_is_fitted

from ..aliases import OnMismatch, Picks
from ..core.model import Array
from ..messages import check_count
from ..records import stored
from ..rhythms.description import trial_powers
from ..rhythms.fitting import fitted_rhythms
from ..tensors.labeled import Labels
from .base import SavedEstimator
from .inputs import read_labels
from .signals import Trials, read_trials


@stored(
    "n_sources fmin fmax tmin tmax picks on_mismatch",
    fitted="model:model_ components:components_ n_features:n_features_in_",
)
class RhythmFeatures(TransformerMixin, SavedEstimator):
    """Describe Epochs by the log band power of a few sources of `fit_rhythms`.

    Put it before a classifier in a scikit-learn pipeline, where you would use CSP. Unlike
    CSP, it finds its sources without the labels.

    Parameters
    ----------
    n_sources : int | None
        How many to keep; None is all. If the Epochs start before the event, they are those
        whose power drops most after it, which reads no label. Otherwise they are those
        that tell the classes best or, without ``y``, the most rhythmic.
    fmin, fmax : float
        The band in Hz.
    tmin, tmax : float | None
        The span of the features in seconds; by default from the event on.
    picks : str | list | None
        Channels; by default the good data channels.
    on_mismatch : "raise" | "warn" | "ignore"
        If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
        certainly wrong, and warns of the rest. It can be set after the fit.

    Attributes
    ----------
    model_ : RhythmModel
        All the sources.
    components_ : ndarray, shape (n_sources,)
        Those that are kept.
    n_features_in_ : int
        Values per trial.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(30, montage="biosemi16", rng=0)
    >>> RhythmFeatures(2, fmin=6, fmax=30).fit_transform(epochs, epochs.events[:, 2]).shape
    (30, 2)
    """

    def __init__(
        self,
        n_sources: int | None = 4,
        *,
        fmin: float = 6.0,
        fmax: float = 30.0,
        tmin: float | None = None,
        tmax: float | None = None,
        picks: Picks = None,
        on_mismatch: OnMismatch = "raise",
    ) -> None:
        self.n_sources = n_sources
        self.fmin = fmin
        self.fmax = fmax
        self.tmin = tmin
        self.tmax = tmax
        self.picks = picks
        self.on_mismatch = on_mismatch

    def fit(self, X: Trials, y: ArrayLike | None = None) -> Self:
        """Learn the sources, and choose among them.

        Parameters
        ----------
        X : mne.Epochs
            The training trials. Never changed.
        y : array-like, shape (n_trials,) | None
            Their classes.

        Returns
        -------
        self : RhythmFeatures
            The fitted transformer.
        """
        count = (
            None if self.n_sources is None else check_count("n_sources", self.n_sources)
        )
        tensor = read_trials(X, self.picks, None, self.on_mismatch, arrays=False)
        with mne.use_log_level("warning"):
            model = fitted_rhythms(
                tensor, tensor.coords["channel"], (self.fmin, self.fmax), None
            )
        self.model_, self.n_features_in_ = model, tensor.data[0].size
        keys = model.change
        if not np.isfinite(keys).all():
            keys = np.arange(model.rank)
            if y is not None:
                codes = read_labels(y, tensor.shape[0])[1]
                keys = -f_classif(self._powers(model.labels, model.activity), codes)[0]
        self.components_ = np.argsort(keys, kind="stable")[:count]
        return self

    def transform(self, X: Trials) -> Array:
        """Return the band power of the kept sources.

        Parameters
        ----------
        X : mne.Epochs
            Trials like the fitted ones.

        Returns
        -------
        features : ndarray, shape (n_trials, n_sources)
            In dB from the fitted trials' mean, which is also what a BAD trial gets.
        """
        check_is_fitted(self)
        tensor = read_trials(
            X, None, self.model_.labels, self.on_mismatch, arrays=False
        )
        return self._powers(*self.model_.activity_in(tensor, self.on_mismatch))[
            :, self.components_
        ]

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return a name for each column of ``transform``.

        Parameters
        ----------
        input_features : None
            Not used.

        Returns
        -------
        names : ndarray of str, shape (n_sources,)
            Such as ``component_3``.
        """
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in self.components_], object)

    def _powers(self, labels: Labels, activity: Array) -> Array:
        own, fitted = (
            trial_powers(x, where.coords["time"], self.tmin, self.tmax)
            for where, x in (
                (labels, activity),
                (self.model_.labels, self.model_.activity),
            )
        )
        return np.nan_to_num(own - np.nanmean(fitted, axis=0))
