"""The `Decomposition` class. Its methods check and document; the modules beside it work."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import mne

from ..aliases import AxesLike, ComponentIndex, FileName, Mask, OnMismatch
from ..core.model import Array, Model
from ..io import read_file
from ..messages import check_components, listing
from ..records import stored
from ..results.components import ComponentResult
from ..results.paragraph import describe_fit
from ..results.tables import loading_table, penalty_table
from ..tensors.convert import Data
from ..tensors.labeled import SAMPLE_MODES, LabeledTensor, Labels
from ..tensors.normalize.steps import Normalization
from ..viz import curves
from ..viz.activity import plot_overlay, plot_sources
from ..viz.components import has_tfr
from ..viz.outliers import plot_outliers
from ..viz.view import Profiles
from . import activity, applied, fitted, naming
from .averages import average_of
from .diagnosis import diagnose
from .display import overlay_of, profiles_of
from .maps import signed_map
from .methods import describe_graphs, fit_sentences
from .new_data import (
    free_axis,
    matched,
)
from .outliers import limits, outliers_of
from .record import FitRecord, penalty_of
from .states import block_table, has_states
from .tested_loadings import loadings_table, tested_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity.base import BaseConnectivity
    from pandas import DataFrame
    from tensorly.cp_tensor import CPTensor


@stored("weights factors labels record")
class Decomposition(ComponentResult):
    """A fitted CP model, from `fit_components` or `decompose`. It does not keep the data.

    A *mode* is an axis of the data, such as channel or time. Each component has a profile
    on every mode, and is their outer product times its weight.

    From `decompose`, components come largest first, with channel types scaled alike; with
    one graph per component they come in the order of the graphs. The last signed mode (for
    Epochs, time) carries the polarity. In the others the loadings lean positive: by their
    sum over epochs, subjects or conditions, and otherwise by the sum of their cubes, which
    makes the main lobe of a map positive. If the data were centred, the trials or
    observations carry the polarity instead.

    Attributes
    ----------
    weights : ndarray, shape (rank,)
        The size of each component, in the units of the data after `normalization`.
    factors : dict
        From mode to an array (size, rank) with unit columns. Where an index was wholly
        masked, its loadings are zero, or filled in by that mode's graph.

    Examples
    --------
    >>> from mne_tensor import fit_components
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(40, snr=2.0, montage="biosemi16", rng=0)
    >>> dec = fit_components(epochs, 3, verbose=False)
    >>> dec.modes, dec.factors["channel"].shape
    (('epoch', 'channel', 'time'), (16, 3))
    """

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
        return self.record.steps

    @property
    def latencies(self) -> Array | None:
        """With ``max_shift``, the delay in seconds of each component, (n, rank).

        Each is drawn towards zero as far as it is uncertain.
        """
        return fitted.latencies(self)

    @property
    def activity(self) -> Array | None:
        """Each trial's own time courses, (n, rank, n_times); NaN where unobserved.

        Fits of power over trials by `fit_components`, and fits with ``pool_time``, have
        them. The trials' factor times `weights` is then their mean from the event on, and
        the factor of time is their mean over the trials, at unit length.
        """
        own = self.record.activity
        return None if own is None else own * self.weights[:, None]

    @property
    def titles(self) -> list[str]:
        """Where each component is largest, and at which frequency or else time."""
        return naming.titles_of(self)

    @property
    def reliability(self) -> Array | None:
        """Each component's agreement between fits to independent halves, from 0 to 1.

        It is the cosine between the centred maps times that between the spectra or waves.
        From 0.7 on, a component counts as replicating. Only `fit_components` measures it;
        otherwise, or with too few data, it is None.
        """
        return naming.reliability_of(self)

    @property
    def calls(self) -> str | None:
        """For a result of `fit_components`, the explicit calls that give the same fit."""
        return self.record.recipe.calls if self.record.recipe else None

    def describe(self) -> DataFrame:
        """Return a row per component, with what helps to name it and to trust it.

        Returns
        -------
        table : pandas.DataFrame
            The ``component`` and its ``title``; its peak ``channel``, and ``freq`` (Hz) or
            ``time`` (s); its share of the ``variance``, which unlike `component_variance`
            add up to no more than is explained; and if it was measured, its
            ``reliability`` and whether it ``replicates``. Waves of `fit_components` have a
            ``polarity`` at the peak channel. If it split one source in two, each names the
            other as its ``twin``; their loadings mean little until the rank is lowered.
        """
        return naming.component_table(self)

    def get_sources(
        self, inst: mne.io.BaseRaw | Data, *, on_mismatch: OnMismatch = "raise"
    ) -> mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked:
        """Return each component's activity as a ``misc`` channel, as ``ICA.get_sources`` does.

        For power, it is how far the normalised power along the component's unit map and
        spectrum lies above its mean. It is computed a few times a second, and for Epochs
        interpolated to their times. For a wave, it is the wave times its loading in that
        trial.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked | TFR
            The fitted data or others, such as another night. Never changed.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.

        Returns
        -------
        sources : mne.io.Raw | mne.Epochs | mne.Evoked
            Channels ``CP000`` and on, on the clock of ``inst`` and with its annotations,
            events and metadata. Where nothing is known they are zero, which in a Raw is
            annotated ``BAD_missing``.
        """
        return activity.sources_of(self, inst, on_mismatch)

    def to_annotations(
        self,
        inst: mne.io.BaseRaw | mne.BaseEpochs,
        k: int,
        *,
        threshold: float | None = None,
        on_mismatch: OnMismatch = "raise",
    ) -> mne.Annotations:
        """Return the spans in which a component is on, such as spindles or a seizure.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs
            The recording.
        k : int
            The component.
        threshold : float | None
            The level of `get_sources` above which it is on. By default a span must get 3
            SDs of the background above the median, and lasts while it is 1.5 above. An
            activity with two clear levels is cut between them.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.

        Returns
        -------
        annotations : mne.Annotations
            Ready for ``inst.set_annotations``, and named by the component and its title.
            Those of Epochs without a date suit their Raw only if its ``first_samp`` is 0.
        """
        (k,) = check_components("k", [k], self.rank)
        return activity.annotations_of(
            self, inst, k, self.titles[k], threshold, on_mismatch
        )

    def plot_sources(
        self,
        inst: mne.io.BaseRaw | Data,
        picks: ComponentIndex | None = None,
        *,
        start: float = 0.0,
        stop: float | None = None,
        on_mismatch: OnMismatch = "raise",
        show: bool = True,
    ) -> Figure:
        """Scroll through the components' activity, with the recording's annotations.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked | TFR
            As for `get_sources`.
        picks : int | list of int | None
            The components; by default all.
        start, stop : float | None
            For a Raw, the seconds to show first; by default up to five minutes.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            MNE's browser, or for an average a plain figure. Each trace has its own scale.
        """
        chosen = check_components("picks", picks, self.rank)
        sources = self.get_sources(inst, on_mismatch=on_mismatch)
        return plot_sources(sources, chosen, self.titles, start, stop, show)

    def plot_overlay(
        self,
        inst: mne.io.BaseRaw | Data,
        exclude: ComponentIndex | None = None,
        *,
        on_mismatch: OnMismatch = "raise",
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw the data over the model, or over what is left without some components.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor
            As for `transform`. They are drawn as normalised, and averaged over the trials
            and, if they have times, over the frequencies.
        exclude : int | list of int | None
            The components to take away, as in ``ICA.plot_overlay``. None draws the model.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `transform`.
        axes : list of Axes | None
            Where to draw: two per channel type, for the channels and for their RMS.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure, with the data in red.
        """
        chosen = check_components("exclude", exclude, self.rank)
        tensor = matched(self.labels, self.record, inst, None, on_mismatch)
        overlay = overlay_of(self, tensor, chosen, exclude is not None)
        return plot_overlay(overlay, axes, show)

    def transform(
        self, inst: Data, *, mask: Mask = None, on_mismatch: OnMismatch = "raise"
    ) -> Array:
        """Return the loadings of new data, all other modes held fixed.

        The free mode is the epochs, else the first mode (such as the subjects), or for
        a continuous recording the time. Constraints, loss and shrinkage are the fit's,
        so the fitted data give back ``factors[mode] * weights``, unless that mode had a
        graph or sparsity of its own. Pass the data as they come: the fitted `normalization`
        is applied, with each new subject's own statistics where it has them by subject.
        A model of `fit_components` takes what it was given, and computes the power itself.
        With an `activity`, a trial's loading is its mean from the event on.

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

        Notes
        -----
        If the model scales or centres each subject, as ``normalize="auto"`` and a group's
        model of trials' power do, these loadings have lost the subject's size or level.
        They then suit comparisons within subjects only. To compare groups, fit them
        together and use `to_data_frame`, which restores both.
        """
        tensor = matched(self.labels, self.record, inst, mask, on_mismatch)
        return applied.transformed(self, tensor).astype(self.weights.dtype)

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
            return applied.fitted_data(
                self, chosen, components is None, filename, overwrite
            )
        if filename is not None:
            raise ValueError("filename rebuilds the fitted data only. Leave out inst.")
        tensor = matched(
            self.labels, self.record, inst, mask, on_mismatch, as_given=True
        )
        return applied.reconstructed(self, inst, tensor, chosen, components is None)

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
        tensor = matched(
            self.labels, self.record, inst, mask, on_mismatch, as_given=True
        )
        applied.subtract(self, inst, tensor, chosen)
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
        labels, mode, columns = outliers_of(self, inst, mask, on_mismatch)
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
        labels, mode, columns = outliers_of(self, inst, mask, on_mismatch)
        count = self.labels.shape[free_axis(self.labels) or 0]
        bounds = limits(columns["residual"], self.rank, count)
        return plot_outliers(
            columns, labels.entry_names(mode), f"{mode}s", bounds, axes, show
        )

    def parts_of(
        self, tensor: LabeledTensor, chosen: list[int]
    ) -> tuple[list[Array], Array | None]:
        """Return factors (components, size) and shifts that give their part of new data.

        :meta private:
        """
        return applied.parts_of(self, tensor, chosen)

    def scaled_model(self) -> Model:
        """Return the model as the fit saw it, with channel types scaled alike.

        :meta private:
        """
        return fitted.scaled_model(self)

    def to_evoked(
        self, k: ComponentIndex, *, condition: str | None = None
    ) -> mne.Evoked:
        """Return a component, averaged over epochs, subjects and conditions.

        A component whose loadings vary in sign, as ongoing activity does, averages out.

        Parameters
        ----------
        k : int | list of int
            The component, or several to sum.
        condition : str | None
            Average this condition (or "/" tag) only.

        Returns
        -------
        evoked : mne.Evoked
            (channels, times), in the units of the data.
        """
        return self._average("Evoked", k, condition)

    def to_tfr(
        self, k: ComponentIndex, *, condition: str | None = None
    ) -> mne.time_frequency.AverageTFR:
        """Return a component, averaged over epochs, subjects and conditions.

        Parameters
        ----------
        k : int | list of int
            The component, or several to sum.
        condition : str | None
            Average this condition (or "/" tag) only.

        Returns
        -------
        tfr : mne.time_frequency.AverageTFR
            (channels, freqs, times), in the units of the data. For `fit_components` it is
            the departure from the mean over all trials and times, even if the data had a
            baseline; ``apply_baseline(mode="mean")`` measures it from one.
        """
        return self._average("AverageTFR", k, condition)

    def to_stc(
        self, k: ComponentIndex, *, condition: str | None = None
    ) -> mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate:
        """Return a component of source estimates, averaged over subjects and conditions.

        Parameters
        ----------
        k : int | list of int
            The component, or several to sum.
        condition : str | None
            Average this condition (or "/" tag) only.

        Returns
        -------
        stc : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
            (sources, times), of the kind and in the units of the data.
        """
        return self._average("source", k, condition)

    def to_connectivity(
        self, k: ComponentIndex, *, condition: str | None = None
    ) -> BaseConnectivity:
        """Return a component of connectivity, averaged over epochs, subjects and conditions.

        Parameters
        ----------
        k : int | list of int
            The component, or several to sum.
        condition : str | None
            Average this condition (or "/" tag) only.

        Returns
        -------
        con : mne_connectivity result
            With the data's edges, frequencies and times.
        """
        return self._average("edge", k, condition)

    def methods(self) -> str:  # noqa: D102
        return describe_fit(self)

    def to_map(self, k: int, *, subject: str | int | None = None) -> mne.Evoked:
        """Return a component's signed map, for MNE's dipole fit and inverse methods.

        Unlike `to_evoked`, it keeps ongoing activity. A fit of power has no such map.

        Parameters
        ----------
        k : int
            The component.
        subject : str | int | None
            With ``individual="channel"``, whose map.

        Returns
        -------
        evoked : mne.Evoked
            One sample: the peak of the time course, with the RMS of the trials' loadings.
        """
        return signed_map(self, check_components("k", [k], self.rank)[0], subject)

    def to_tensorly(self) -> CPTensor:
        """Return a copy of the model for TensorLy or TLViz.

        Returns
        -------
        cp : tensorly.cp_tensor.CPTensor
            The weights, and the factors in the order of `modes`. With an `activity`, the
            first mode runs over the trials and their times, and there is no other for time.
        """
        from tensorly.cp_tensor import CPTensor

        factors = [
            rows.T.astype(self.weights.dtype) for rows in fitted.rows_of(self).values()
        ]
        return CPTensor((self.weights.copy(), factors))

    def to_data_frame(self, mode: str | None = None) -> DataFrame:
        """Return one mode's unit factor as a table.

        Parameters
        ----------
        mode : str | None
            By default the first. For `fit_components` of one Raw it is time, with the
            annotation at each time as the ``condition``.

        Returns
        -------
        table : pandas.DataFrame
            A row per index: its label, which for epochs is their number in
            ``epochs.selection``, followed by their ``sample``, ``condition`` and
            metadata; then ``component_0`` and on. Wholly masked indices are NaN.
            A pooled mode has ``subject``, ``condition``, the metadata and the subjects'
            facts. With ``max_shift``, ``latency_0`` and on follow, in seconds.
        """
        return loadings_table(self, mode)

    def penalties(self) -> DataFrame:
        """Return what each component pays in penalties, as Spyrou and Escudero report.

        Returns
        -------
        table : pandas.DataFrame
            A row per component. ``roughness_channel`` and the like are a'La, from 0 to
            1, for each mode with a graph, whatever its strength. ``smoothness_channel``,
            ``sparsity_channel``, ``ridge`` and their ``total`` are parts of the
            objective in `history`.
        """
        labels = fitted.model_labels(self)
        penalty = penalty_of(self.settings, self.graphs, labels, self.rank)
        return penalty_table(penalty, self.scaled_model(), labels.modes)

    def plot_convergence(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the objective after each sweep, and how much each sweep gained.

        Parameters
        ----------
        axes : Axes | list of Axes | None
            Where to draw: one for the objective, and if given a second for the gains.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return curves.plot_convergence(
            self.history, self.converged, self.settings, axes, show
        )

    def plot_smoothness(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the held-out error by which ``smoothness="cv"`` chose.

        Parameters
        ----------
        axes : Axes | list of Axes | None
            Where to draw, one per cross-validated mode.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return curves.plot_smoothness(self.smoothness_cv, self.smoothness, axes, show)

    def doubts(self) -> list[str]:
        """Return a message for each reason to distrust the components.

        :meta private:
        """
        if self.record.recipe:
            return self.record.recipe.doubts
        return diagnose(self.scaled_model(), self.record, fitted.model_labels(self))

    def profiles(self) -> Profiles:  # noqa: D102
        return profiles_of(self)

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        notes = (
            f'<p class="alert alert-warning">{html.escape(message)}</p>'
            for message in self.doubts()
        )
        yield "Summary", self._repr_html_() + "".join(notes)
        if self.record.recipe:
            yield (
                "Table of components",
                self.describe()
                .round(2)
                .to_html(index=False, classes="table", justify="left"),
            )
        yield from self._component_pages()
        if has_tfr(self.profiles()):
            yield "Time-frequency maps", self.plot_tfr(show=False)
        if self.smoothness_cv:
            yield "Choice of smoothness", self.plot_smoothness(show=False)
        yield "Convergence", self.plot_convergence(show=False)

    def testable(self, by: str, between: bool) -> DataFrame:  # noqa: D102
        return (
            block_table(self) if has_states(self) else tested_table(self, by, between)
        )

    def data_parts(self, inst: Data | None) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        axis = free_axis(self.labels)
        if inst is not None and axis is not None and self.modes[axis] in SAMPLE_MODES:
            yield "Outliers", self.plot_outliers(inst, show=False)

    def _sentences(self) -> list[object]:
        return (
            [*self.record.recipe.sentences]
            if self.record.recipe
            else fit_sentences(self)
        )

    def _headline(self) -> str:
        facts = self._facts()
        graph = f", graph on {facts['Graphs']}" if self.graphs else ""
        return (
            f"rank {self.rank}, {facts['Modes']}, {facts['Constraint']}{graph}, "
            f"{facts['Explained variance']} explained, {facts['Fit']}"
        )

    def _facts(self) -> dict[str, str]:
        bound = self.settings["nonneg"]
        constraint = f"nonnegative in {', '.join(bound)}" if bound else "signed"
        state = "converged in" if self.converged else "not converged after"
        return {
            "Rank": str(self.rank),
            "Modes": self.labels.describe(),
            "Constraint": "nonnegative"
            if len(bound) == len(self.modes)
            else constraint,
            "Graphs": describe_graphs(self.smoothness),
            **(
                {"Normalisation": str(self.normalization)} if self.normalization else {}
            ),
            **(
                {"Caps": " ".join([caps.describe(), *caps.made_up_lines()])}
                if (caps := self.labels.caps)
                else {}
            ),
            **(
                {"Reliability": listing((f"{x:.2f}" for x in self.reliability), 20)}
                if self.reliability is not None
                else {}
            ),
            "Explained variance": f"{self.explained_variance:.1%}",
            "Solver": f"{self.settings['solver']}, {self.settings['loss']} loss",
            "Fit": f"{state} {self.n_iter} sweeps",
        }

    def _average(self, kind: str, k: ComponentIndex, condition: str | None) -> Any:
        factors = {mode: fitted.observed(self, mode) for mode in self.modes}
        chosen = check_components("k", k, self.rank)
        applied.note_losses(self.record.normalizer)
        return average_of(
            self.labels, self.weights, factors, kind, chosen, condition, self.record
        )


def read_decomposition(fname: FileName) -> Decomposition:
    """Read a file written by `Decomposition.save`. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    dec : Decomposition
        Equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(40, snr=2.0, montage="biosemi16", rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = decompose(epochs, 3, verbose=False).save(f"{folder}/oddball-cp.h5")
    ...     read_decomposition(f"{folder}/oddball-cp.h5").rank
    3
    """
    return read_file(fname, "read_decomposition")
