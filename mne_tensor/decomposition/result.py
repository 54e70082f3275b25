"""The result of a fit: as MNE objects, as tables and in a report."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..aliases import AxesLike, ComponentIndex, FileName
from ..io import read_file
from ..messages import check_components
from ..records import stored
from ..results.paragraph import describe_fit
from ..results.tables import loading_table, penalty_table
from ..tensors.channels import type_means
from ..tensors.convert import Data
from ..tensors.labeled import SAMPLE_MODES
from ..tensors.normalize.steps import unit_of
from ..viz import curves
from ..viz.components import has_tfr
from ..viz.view import Profiles
from .applied import AppliedModel, note_losses
from .averages import average_of
from .diagnosis import diagnose
from .maps import signed_map
from .new_data import (
    free_axis,
)
from .record import penalty_of
from .tested_loadings import between_subjects, tested_mode

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne_connectivity.base import BaseConnectivity
    from pandas import DataFrame
    from tensorly.cp_tensor import CPTensor


@stored("weights factors labels record")
class Decomposition(AppliedModel):
    """A fitted CP model, as returned by `decompose`. It does not keep the data.

    Components come largest first, with channel types scaled alike; with one graph per
    component they come in the order of the graphs. The last signed mode (for Epochs,
    time) carries the polarity. In the others the loadings lean positive: by their sum
    over epochs, subjects or conditions, and otherwise by the sum of their cubes, which
    makes the main lobe of a map positive. If the data were centred, the trials or
    observations carry the polarity instead.

    Attributes
    ----------
    weights : ndarray, shape (rank,)
        The size of each component, in the units of the data after `normalization`.
    factors : dict
        From mode to an array (size, rank) with unit columns. Where an index was wholly
        masked, its loadings are zero, or filled in by that mode's graph.
    """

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
            (channels, freqs, times), in the units of the data.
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
            The weights, and the factors in the order of `modes`.
        """
        from tensorly.cp_tensor import CPTensor

        return CPTensor(
            (self.weights.copy(), [self.factors[m].copy() for m in self.modes])
        )

    def to_data_frame(self, mode: str | None = None) -> DataFrame:
        """Return one mode's unit factor as a table.

        Parameters
        ----------
        mode : str | None
            By default the first.

        Returns
        -------
        table : pandas.DataFrame
            A row per index: its label, which for epochs is their number in
            ``epochs.selection``, followed by their ``sample``, ``condition`` and
            metadata; then ``component_0`` and on. Wholly masked indices are NaN.
            A pooled mode has ``subject``, ``condition``, the metadata and the subjects'
            facts. With ``max_shift``, ``latency_0`` and on follow, in seconds.
        """
        mode = self.modes[0 if mode is None else self.labels.axis(mode)]
        columns = {f"component_{k}": c for k, c in enumerate(self._observed(mode).T)}
        if mode == self.modes[0] and self.latencies is not None:
            columns |= {f"latency_{k}": c for k, c in enumerate(self.latencies.T)}
        return loading_table(self.labels, mode, columns)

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
        penalty = penalty_of(self.settings, self.graphs, self.labels, self.rank)
        return penalty_table(penalty, self.scaled_model(), self.modes)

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
        return diagnose(self.scaled_model(), self.record, self.labels)

    def profiles(self) -> Profiles:  # noqa: D102
        factors = {mode: self._observed(mode) for mode in self.modes}
        if (gains := self.record.channel_gains) is not None:
            if self.record.whitener is not None:
                gains = gains * type_means(self.info, self.record.whitener.diagonal())
            scaled = factors["channel"] * gains[:, None]
            factors["channel"] = scaled / np.sqrt(np.nansum(scaled**2, axis=0))
        nonneg = tuple(self.settings["nonneg"])
        steps, unit = self.normalization, None
        if steps is not None and self.record.preparation is not None:
            unit = unit_of(steps, self.record.preparation.measure)
        return Profiles(
            self.labels,
            factors,
            self.component_variance,
            nonneg,
            unit,
            positions=getattr(self.graphs.get("source"), "positions", None),
        )

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        notes = (
            f'<p class="alert alert-warning">{html.escape(message)}</p>'
            for message in self.doubts()
        )
        yield "Summary", self._repr_html_() + "".join(notes)
        yield from self._component_pages()
        if has_tfr(self.profiles()):
            yield "Time-frequency maps", self.plot_tfr(show=False)
        if self.smoothness_cv:
            yield "Choice of smoothness", self.plot_smoothness(show=False)
        yield "Convergence", self.plot_convergence(show=False)

    def testable(self, by: str, between: bool) -> DataFrame:  # noqa: D102
        mode = tested_mode(self.labels, self.record, by)
        table, names = (
            self.to_data_frame(mode),
            [f"component_{k}" for k in range(self.rank)],
        )
        if between:
            table[names] = between_subjects(self, self._observed(mode))
        return table

    def data_parts(self, inst: Data | None) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        axis = free_axis(self.labels)
        if inst is not None and axis is not None and self.modes[axis] in SAMPLE_MODES:
            yield "Outliers", self.plot_outliers(inst, show=False)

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
            "Explained variance": f"{self.explained_variance:.1%}",
            "Solver": f"{self.settings['solver']}, {self.settings['loss']} loss",
            "Fit": f"{state} {self.n_iter} sweeps",
        }

    def _average(self, kind: str, k: ComponentIndex, condition: str | None) -> Any:
        factors = {mode: self._observed(mode) for mode in self.modes}
        chosen = check_components("k", k, self.rank)
        note_losses(self.record.normalizer)
        return average_of(
            self.labels, self.weights, factors, kind, chosen, condition, self.record
        )


def describe_graphs(smoothness: dict[str, float]) -> str:
    """List the modes that have a graph, with their strengths."""
    return ", ".join(f"{m} (smoothness {s:g})" for m, s in smoothness.items()) or "none"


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
    """
    return read_file(fname, "read_decomposition")
