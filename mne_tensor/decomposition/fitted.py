"""What a fitted CP model holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..core.model import Array, Model
from ..tensors.labeled import Labels
from ..tensors.normalize.steps import Normalization
from ..viz.plots import ComponentResult
from .record import FitRecord

if TYPE_CHECKING:
    from pandas import DataFrame


class FittedModel(ComponentResult):
    """The factors of a `Decomposition`, their labels, and the record of the fit."""

    def __init__(
        self,
        weights: Array,
        factors: dict[str, Array],
        labels: Labels,
        record: FitRecord,
    ) -> None:
        self.weights, self.factors = weights, factors
        # For the rest of the package; they are no part of the public interface.
        self.labels, self.record = labels, record

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 pickled the labels and the record with a leading underscore.
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes, in the tensor's order."""
        return self.labels.modes

    @property
    def coords(self) -> dict[str, Any]:
        """From mode to its labels."""
        return self.labels.coords

    @property
    def info(self) -> mne.Info | None:
        """The measurement info of the fitted channels."""
        return self.labels.info

    @property
    def ch_names(self) -> list[str] | None:
        """The fitted channels."""
        return self.coords.get("channel")

    @property
    def times(self) -> Array | None:
        """The times in seconds."""
        return self.coords.get("time")

    @property
    def freqs(self) -> Array | None:
        """The frequencies in Hz."""
        return self.coords.get("freq")

    @property
    def events(self) -> Array | None:
        """The events of the fitted epochs, (n_epochs, 3)."""
        return self.labels.events

    @property
    def event_id(self) -> dict[str, int] | None:
        """From condition name to event code."""
        return self.labels.event_id

    @property
    def metadata(self) -> DataFrame | None:
        """The metadata of the fitted epochs."""
        return self.labels.metadata

    @property
    def explained_variance(self) -> float:
        """1 - SSE/SS over the observed values, with channel types scaled alike.

        No mean is removed, so on power the first component alone explains much. With
        ``loss="huber"`` it is the share of that loss, and with ``"is"`` that of the
        divergence from a constant.
        """
        return self.record.explained_variance

    @property
    def component_variance(self) -> Array:
        """Each component's sum of squares as a share of the data's, (rank,).

        Components overlap, so the shares need not add up to `explained_variance`.
        """
        return self.record.component_variance

    @property
    def history(self) -> Array:
        """The objective after each sweep, for the data scaled to norm 1."""
        return self.record.history

    @property
    def n_iter(self) -> int:
        """The number of sweeps."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.record.converged

    @property
    def smoothness(self) -> dict[str, float]:
        """The strength used on each mode that has a graph."""
        return self.settings["smoothness"]

    @property
    def smoothness_cv(self) -> dict[str, dict[str, Array]]:
        """By mode, the ``"strengths"`` (n,) tried and their ``"errors"`` (n, folds)."""
        return self.record.curves

    @property
    def graphs(self) -> dict[str, Any]:
        """By mode, the `Graph` used, ``"chain"``, or a list with one per component."""
        return self.record.graphs

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the fit, with every default resolved."""
        return self.record.settings

    @property
    def normalization(self) -> Normalization | None:
        """The steps that came before the fit."""
        return self.record.normalizer.steps if self.record.normalizer else None

    @property
    def latencies(self) -> Array | None:
        """With ``max_shift``, the delay in seconds of each component, (n, rank).

        Each is drawn towards zero as far as it is uncertain.
        """
        if self.record.latencies is None:
            return None
        times, observed = (
            self.coords["time"],
            np.isfinite(self._observed(self.modes[0])),
        )
        return np.where(
            observed, self.record.latencies.values.T * (times[1] - times[0]), np.nan
        )

    def scaled_model(self) -> Model:
        """Return the model as the fit saw it, with channel types scaled alike.

        :meta private:
        """
        rows = {mode: self.factors[mode].T.astype(float) for mode in self.modes}
        if "channel" in rows:
            rows["channel"] = self.record.seen_maps(rows["channel"])
        weights = self.weights.astype(float) * self.record.gain
        norms = [np.linalg.norm(r, axis=1, keepdims=True) for r in rows.values()]
        unit = [r / norm for r, norm in zip(rows.values(), norms)]
        return Model(weights * np.prod(norms, axis=0)[:, 0], unit)

    def _observed(self, mode: str) -> Array:
        """Return a factor for display, with NaN where nothing was observed."""
        factor = self.factors[mode].copy()
        if mode in self.record.unobserved and not self.smoothness.get(mode):
            factor[self.record.unobserved[mode]] = np.nan
        return factor
