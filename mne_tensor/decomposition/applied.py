"""The methods of a CP model that take data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger

from ..aliases import AxesLike, ComponentIndex, FileName, Mask, OnMismatch
from ..core.memory import require_memory
from ..core.model import Array
from ..messages import check_components, listing
from ..results.tables import loading_table
from ..tensors import restore
from ..tensors.convert import Data
from ..tensors.files import filled_array
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.provenance.preparation import keep_reference
from ..viz.outliers import plot_outliers
from .fitted import FittedModel
from .latencies import rebuild_shifted
from .new_data import (
    aligned,
    free_axis,
    matched,
    normalizer_for,
    project_onto,
    store_of,
)
from .outliers import limits, outlier_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class AppliedModel(FittedModel):
    """A model that measures, rebuilds and cleans data."""

    def transform(
        self, inst: Data, *, mask: Mask = None, on_mismatch: OnMismatch = "raise"
    ) -> Array:
        """Return the loadings of new data, all other modes held fixed.

        The free mode is the epochs, else the first mode (such as the subjects), or for
        a continuous recording the time. Constraints, loss and shrinkage are the fit's,
        so the fitted data give back ``factors[mode] * weights``, unless that mode had a
        graph or sparsity of its own. Pass the data as they come: the fitted `normalization`
        is applied, with each new subject's own statistics where it has them by subject.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array
            Data with the model's channels, in any order, and its times and frequencies.
            An average counts as one trial. Channels that are bad here are not used.
        mask : array of bool | None
            True where a value counts, with channels in the order of `ch_names`.
        on_mismatch : "raise" | "warn" | "ignore"
            If the data were not prepared as the fitted ones. ``"raise"`` refuses what
            is certainly wrong, such as another baseline or unit, and warns of the rest.

        Returns
        -------
        loadings : ndarray, shape (n, rank)
            Multiples of each component's unit pattern, in the units of the data.
        """
        tensor = matched(self.labels, self.record, inst, mask, on_mismatch)
        return self._loadings(tensor)[0].T.astype(self.weights.dtype)

    def reconstruct(
        self,
        inst: Data | None = None,
        *,
        components: ComponentIndex | None = None,
        mask: Mask = None,
        filename: FileName | None = None,
        overwrite: bool = False,
        on_mismatch: OnMismatch = "raise",
    ) -> Data:
        """Return the model's part of the data as a new object.

        The `normalization` is undone, except for clipping and smoothing. Some
        components give what they add to a model without any. After a ``baseline`` step the
        values stay relative to the baseline, and so stay transformed.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array | None
            New data, as for `transform`; their other channels are copied unchanged.
            None rebuilds the fitted channels of the fitted data.
        components : int | list of int | None
            The components to sum; by default all.
        mask : array of bool | None
            As for `transform`.
        filename : path-like | None
            Without ``inst``, write the values to this ``.npy`` file and map them.
        overwrite : bool
            Replace ``filename`` if it exists.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.

        Returns
        -------
        model : MNE object | list | dict | LabeledTensor | array
            Of the kind, and with the nesting, of the input.
        """
        chosen = check_components("components", components, self.rank)
        if inst is None:
            if mask is not None:
                raise ValueError("mask applies to new data. Pass inst, or no mask.")
            rows = [self.factors[mode].T[chosen] for mode in self.modes]
            shape, dtype = self.labels.shape, self.weights.dtype
            remedy = "Take single components with to_tfr"

            def fill(out: Array) -> None:
                known = self.record.latencies
                shifts = None if known is None else known.values[chosen]
                rebuild_shifted(self.weights[chosen], rows, shifts, out)
                self._restore(
                    out, self.record.normalizer, self.labels, components is None
                )

            out = filled_array(shape, dtype, fill, filename, overwrite, remedy)
            return restore.build(self.labels, out)
        if filename is not None:
            raise ValueError("filename rebuilds the fitted data only. Leave out inst.")
        tensor = matched(self.labels, self.record, inst, mask, on_mismatch)
        seen = tensor.labels
        model, tensor = self._part_of(tensor, chosen), aligned(self.labels, tensor)
        normalizer = normalizer_for(self.record, tensor)
        self._restore(model, normalizer, tensor.labels, components is None)
        if "edge" in self.modes:
            return restore.build(seen, model.reshape(seen.shape))
        copy = restore.copy_of(inst)
        restore.write(copy, tensor.labels, model, subtract=False)
        return copy

    def apply(
        self,
        inst: Data,
        *,
        exclude: ComponentIndex,
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
    ) -> Data:
        """Subtract components from data **in place**, as ``ICA.apply`` does.

        With a `normalization` they are subtracted after it, and it is undone; nothing is
        clipped.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array
            Loaded data, as for `transform`. Other channels are left alone.
        exclude : int | list of int
            The components to remove.
        mask : array of bool | None
            As for `transform`.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.

        Returns
        -------
        inst : MNE object | list | dict | LabeledTensor | array
            The object that was passed.
        """
        chosen = check_components(
            "exclude", [] if exclude is None else exclude, self.rank
        )
        tensor = matched(self.labels, self.record, inst, mask, on_mismatch)
        model, tensor = self._part_of(tensor, chosen), aligned(self.labels, tensor)
        if chosen and (normalizer := normalizer_for(self.record, tensor)):
            normalizer.remove(model, tensor)
        restore.write(inst, tensor.labels, model, subtract=True)
        return inst

    def outliers(
        self, inst: Data, *, mask: Mask = None, on_mismatch: OnMismatch = "raise"
    ) -> DataFrame:
        """Return the leverage and the residual of each trial or subject.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array
            The fitted data or new ones, as for `transform`.
        mask, on_mismatch : object
            As for `transform`.

        Returns
        -------
        table : pandas.DataFrame
            A row per entry of the free mode, labelled as by `to_data_frame`. ``leverage``
            is its say in the fit: for fitted data from 0 to 1, and the rank in sum.
            ``residual`` is its RMS error over the median entry's, after normalisation.
            ``outlier`` marks a leverage that normal loadings would reach in 1% of data
            sets, or a residual 3.5 robust SDs high.
        """
        labels, mode, columns = self._outliers(inst, mask, on_mismatch)
        return loading_table(labels, mode, columns)

    def plot_outliers(
        self,
        inst: Data,
        *,
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw each trial's or subject's residual against its leverage.

        Parameters
        ----------
        inst, mask, on_mismatch : object
            As for `outliers`.
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Entries beyond the dashed limits are named.
        """
        labels, mode, columns = self._outliers(inst, mask, on_mismatch)
        fitted = self.labels.shape[free_axis(self.labels) or 0]
        bounds = limits(columns["residual"], self.rank, fitted)
        return plot_outliers(
            columns, labels.entry_names(mode), f"{mode}s", bounds, axes, show
        )

    def parts_of(
        self, tensor: LabeledTensor, chosen: list[int]
    ) -> tuple[list[Array], Array | None]:
        """Return factors (components, size) and shifts that give their part of new data.

        :meta private:
        """
        (loadings, shifts), axis = self._loadings(tensor), free_axis(self.labels)
        rows = {mode: self.factors[mode].T.astype(float) for mode in self.modes}
        if "channel" in rows and not (
            self.record.normalizer and self.record.normalizer.active
        ):
            rows["channel"] = keep_reference(rows["channel"], tensor)
        parts = list(rows.values())
        if axis is None:
            parts.insert(0, loadings)
        else:
            parts[axis] = loadings
        return [factor[chosen] for factor in parts], None if shifts is None else shifts[
            chosen
        ]

    def _loadings(self, tensor: LabeledTensor) -> tuple[Array, Array | None]:
        store = store_of(self.labels, self.record, tensor)
        rows, shifts = project_onto(
            self.scaled_model(), self.labels, self.record, tensor, store
        )
        rows = rows / self.record.gain
        if "channel" in self.factors:
            maps = self.record.seen_maps(self.factors["channel"].T.astype(float))
            rows /= np.linalg.norm(maps, axis=1)[:, None]
        return rows, shifts

    def _part_of(self, tensor: LabeledTensor, chosen: list[int]) -> Array:
        """Return some components' part of new data, as normalised but not whitened."""
        shape = aligned(self.labels, tensor).shape
        require_memory(
            8 * np.prod(shape, dtype=float),
            f"The model's part of data of the shape {shape}",
            "Work on fewer epochs or a shorter stretch at a time.",
        )
        return rebuild_shifted(
            np.ones(len(chosen)), *self.parts_of(tensor, chosen)
        ).reshape(shape)

    def _restore(
        self, model: Array, normalizer: Normalizer | None, labels: Labels, whole: bool
    ) -> None:
        if normalizer is not None:
            note_losses(normalizer)
            normalizer.restore(model, labels, whole)

    def _outliers(
        self, inst: Data, mask: Mask, on_mismatch: OnMismatch
    ) -> tuple[Labels, str, dict[str, Array]]:
        if (axis := free_axis(self.labels)) is None:
            raise ValueError(
                f"outliers compares trials or subjects, but the modes are {self.modes}. "
                "Decompose the single trials, or a group."
            )
        tensor = matched(self.labels, self.record, inst, mask, on_mismatch)
        model, store = self.scaled_model(), store_of(self.labels, self.record, tensor)
        rows, shifts = project_onto(model, self.labels, self.record, tensor, store)
        labels = aligned(self.labels, tensor).labels
        columns = outlier_columns(
            store, model, axis, model.weighted(axis), rows, shifts
        )
        return labels, labels.modes[axis], columns


def note_losses(normalizer: Normalizer | None) -> None:
    """Log what undoing the normalisation cannot bring back."""
    if normalizer is not None and normalizer.lost:
        relative = "; the values are relative to it" * bool(normalizer.steps.baseline)
        logger.info(
            f"The normalisation is undone but for {listing(normalizer.lost)}{relative}."
        )
