"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .core.model import Array, Model, rebuild
from .io import read_tree, write_tree
from .messages import check_components, html_table
from .new_data import free_axis, project_onto
from .record import FitRecord
from .tensors import restore
from .tensors.averages import average_of, loading_table
from .tensors.files import new_array
from .tensors.labeled import Labels
from .viz import components as viz
from .viz import curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from tensorly.cp_tensor import CPTensor


class Decomposition:
    """A fitted CP model, as returned by `decompose`. It does not keep the data.

    Components come largest first, with channel types scaled alike; with one graph per
    component they come in the order of the graphs. The last signed mode (for Epochs,
    time) carries the polarity. In the others the loadings lean positive: by their sum
    over epochs, subjects or conditions, and otherwise by the sum of their cubes, which
    makes the main lobe of a map positive.

    Attributes
    ----------
    weights : ndarray, shape (rank,)
        The size of each component, in the units of the data.
    factors : dict
        From mode to an array (size, rank) with unit columns. Where an index was wholly
        masked, its loadings are zero, or filled in by that mode's graph.
    """

    def __init__(
        self,
        weights: Array,
        factors: dict[str, Array],
        labels: Labels,
        record: FitRecord,
    ) -> None:
        self.weights, self.factors = weights, factors
        self._labels, self._record = labels, record

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes, in the tensor's order."""
        return self._labels.modes

    @property
    def coords(self) -> dict[str, Any]:
        """From mode to its labels."""
        return self._labels.coords

    @property
    def info(self) -> mne.Info | None:
        """The measurement info of the fitted channels."""
        return self._labels.info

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
        return self._labels.events

    @property
    def event_id(self) -> dict[str, int] | None:
        """From condition name to event code."""
        return self._labels.event_id

    @property
    def metadata(self) -> DataFrame | None:
        """The metadata of the fitted epochs."""
        return self._labels.metadata

    @property
    def explained_variance(self) -> float:
        """1 - SSE/SS over the observed values, with channel types scaled alike.

        No mean is removed, so on power the first component alone explains much.
        """
        return self._record.explained_variance

    @property
    def component_variance(self) -> Array:
        """Each component's sum of squares as a share of the data's, (rank,).

        Components overlap, so the shares need not add up to `explained_variance`.
        """
        return self._record.component_variance

    @property
    def history(self) -> Array:
        """The objective after each sweep, for the data scaled to norm 1."""
        return self._record.history

    @property
    def n_iter(self) -> int:
        """The number of sweeps."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self._record.converged

    @property
    def smoothness(self) -> dict[str, float]:
        """The strength used on each mode that has a graph."""
        return self.settings["smoothness"]

    @property
    def smoothness_cv(self) -> dict[str, dict[str, Array]]:
        """By mode, the ``"strengths"`` (n,) tried and their ``"errors"`` (n, folds)."""
        return self._record.curves

    @property
    def graphs(self) -> dict[str, Any]:
        """By mode, the `Graph` used, ``"chain"``, or a list with one per component."""
        return self._record.graphs

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the fit, with every default resolved."""
        return self._record.settings

    def transform(self, inst: Any, *, mask: Any = None) -> Array:
        """Return the loadings of new data, all other modes held fixed.

        The free mode is the epochs, else the first mode (such as the subjects), or for
        a continuous recording the time. Constraints, loss and shrinkage are the fit's,
        so the fitted data give back ``factors[mode] * weights``, unless that mode had a
        graph or sparsity of its own.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array
            Data with the model's channels, in any order, and its times and frequencies.
            An average counts as one trial. Channels that are bad here are not used.
        mask : array of bool | None
            True where a value counts, with channels in the order of `ch_names`.

        Returns
        -------
        loadings : ndarray, shape (n, rank)
            Multiples of each component's unit pattern, in the units of the data.
        """
        return self._loadings(inst, mask).T.astype(self.weights.dtype)

    def reconstruct(
        self,
        inst: Any = None,
        *,
        components: int | Sequence[int] | None = None,
        mask: Any = None,
        filename: str | os.PathLike | None = None,
        overwrite: bool = False,
    ) -> Any:
        """Return the model's part of the data as a new object.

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
            shape, dtype = self._labels.shape, self.weights.dtype
            remedy = "Take single components with to_tfr"
            with new_array(shape, dtype, filename, overwrite, remedy) as out:
                rebuild(self.weights[chosen], rows, out)
            return restore.build(self._labels, out)
        if filename is not None:
            raise ValueError("filename rebuilds the fitted data only. Leave out inst.")
        rows = self._rows_for(inst, chosen, mask)
        copy = restore.copy_of(inst)
        restore.write(copy, self.ch_names, rows, subtract=False)
        return copy

    def apply(
        self, inst: Any, *, exclude: int | Sequence[int], mask: Any = None
    ) -> Any:
        """Subtract components from data **in place**, as ``ICA.apply`` does.

        Parameters
        ----------
        inst : MNE object | list | dict | LabeledTensor | array
            Loaded data, as for `transform`. Other channels are left alone.
        exclude : int | list of int
            The components to remove.
        mask : array of bool | None
            As for `transform`.

        Returns
        -------
        inst : MNE object | list | dict | LabeledTensor | array
            The object that was passed.
        """
        chosen = check_components(
            "exclude", [] if exclude is None else exclude, self.rank
        )
        rows = self._rows_for(inst, chosen, mask)
        restore.write(inst, self.ch_names, rows, subtract=True)
        return inst

    def to_evoked(
        self, k: int | Sequence[int], *, condition: str | None = None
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
        return average_of(
            self, "Evoked", check_components("k", k, self.rank), condition
        )

    def to_tfr(
        self, k: int | Sequence[int], *, condition: str | None = None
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
        chosen = check_components("k", k, self.rank)
        return average_of(self, "AverageTFR", chosen, condition)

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
            A row per index: its label, for epochs their ``sample``, ``condition`` and
            metadata, then ``component_0`` and on. Wholly masked indices are NaN.
        """
        mode = self.modes[0 if mode is None else self._labels.axis(mode)]
        columns = {f"component_{k}": c for k, c in enumerate(self._observed(mode).T)}
        return loading_table(self._labels, mode, columns)

    def plot_components(
        self,
        picks: int | Sequence[int] | None = None,
        *,
        page: int = 0,
        log_freq: bool = False,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw a row per component, with a panel per mode and a map per channel type.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default a page of ten.
        page : int
            Without ``picks``, which ten: 0 for the first, 1 for the next.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : array of Axes, shape (n_picks, n_panels) | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_components(self, picks, page, log_freq, axes, show)

    def plot_topomap(
        self,
        picks: int | Sequence[int] | None = None,
        *,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw the channel loadings: on the scalp, or as bars by contact or channel.

        Pairs of planar gradiometers are averaged for spectral data, which keeps the
        sign, and merged by their RMS otherwise.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default all.
        ch_type : str | None
            One channel type; by default a map for each.
        axes : Axes | list of Axes | None
            Where to draw, one per component and type.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_topomap(self, picks, ch_type, axes, show)

    def plot_tfr(
        self,
        picks: int | Sequence[int] | None = None,
        *,
        log_freq: bool = False,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw each component's spectrum times its time course.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default all.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : Axes | list of Axes | None
            Where to draw, one per component.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_tfr(self, picks, log_freq, axes, show)

    def plot_properties(
        self,
        picks: int | Sequence[int] | None = None,
        *,
        by: str | None = None,
        log_freq: bool = False,
        axes: Any = None,
        show: bool = True,
    ) -> list[Figure]:
        """Draw components in depth, one figure each.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default the first five, as for ICA.
        by : str | None
            A metadata column to show the trial loadings against, in place of the
            conditions.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : list of Axes | None
            Where to draw a single component: one per panel of `plot_components`, one
            for the time-frequency map if there is one, and one for the variance.
        show : bool
            Show the figures.

        Returns
        -------
        figs : list of matplotlib.figure.Figure
            One per component.
        """
        return viz.plot_properties(self, picks, by, log_freq, axes, show)

    def plot_convergence(self, *, axes: Any = None, show: bool = True) -> Figure:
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
        return curves.plot_convergence(self, axes, show)

    def plot_smoothness(self, *, axes: Any = None, show: bool = True) -> Figure:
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
        return curves.plot_smoothness(self, axes, show)

    def copy(self) -> Self:
        """Return an independent copy.

        Returns
        -------
        dec : Decomposition
            The copy.
        """
        return deepcopy(self)

    def save(self, fname: str | os.PathLike, *, overwrite: bool = False) -> Self:
        """Write an HDF5 file for `read_decomposition`; a failed save changes no file.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-cp.h5``.
        overwrite : bool
            Replace the file if it exists.

        Returns
        -------
        dec : Decomposition
            This object.
        """
        write_tree(fname, "Decomposition", self._to_tree(), overwrite)
        return self

    def __repr__(self) -> str:
        facts = self._facts()
        graph = f", graph on {facts['Graphs']}" if self.graphs else ""
        return (
            f"<Decomposition | rank {self.rank}, {facts['Modes']}, "
            f"{facts['Constraint']}{graph}, {facts['Explained variance']} explained, "
            f"{facts['Fit']}>"
        )

    def _repr_html_(self) -> str:
        return html_table("Decomposition", self._facts())

    def _facts(self) -> dict[str, str]:
        bound = self.settings["nonneg"]
        constraint = f"nonnegative in {', '.join(bound)}" if bound else "signed"
        graphs = (f"{mode} (smoothness {s:g})" for mode, s in self.smoothness.items())
        state = "converged in" if self.converged else "not converged after"
        return {
            "Rank": str(self.rank),
            "Modes": self._labels.describe(),
            "Constraint": "nonnegative"
            if len(bound) == len(self.modes)
            else constraint,
            "Graphs": ", ".join(graphs) or "none",
            "Explained variance": f"{self.explained_variance:.1%}",
            "Solver": f"{self.settings['solver']}, {self.settings['loss']} loss",
            "Fit": f"{state} {self.n_iter} sweeps",
        }

    def _to_tree(self) -> dict[str, Any]:
        return {
            "weights": self.weights,
            "factors": self.factors,
            "labels": vars(self._labels),
            "record": vars(self._record),
        }

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> Self:
        labels, record = Labels(**tree["labels"]), FitRecord(**tree["record"])
        return cls(tree["weights"], tree["factors"], labels, record)

    def _scaled_model(self) -> Model:
        """Return the model as the fit saw it, with channel types scaled alike."""
        rows = {mode: self.factors[mode].T.astype(float) for mode in self.modes}
        if self._record.channel_gains is not None:
            rows["channel"] = rows["channel"] * self._record.channel_gains
        weights = self.weights.astype(float) * self._record.gain
        norms = [np.linalg.norm(r, axis=1, keepdims=True) for r in rows.values()]
        unit = [r / norm for r, norm in zip(rows.values(), norms)]
        return Model(weights * np.prod(norms, axis=0)[:, 0], unit)

    def _observed(self, mode: str) -> Array:
        """Return a factor for display, with NaN where nothing was observed."""
        factor = self.factors[mode].copy()
        if mode in self._record.unobserved and not self.smoothness.get(mode):
            factor[self._record.unobserved[mode]] = np.nan
        return factor

    def _loadings(self, inst: Any, mask: Any) -> Array:
        rows = project_onto(
            self._scaled_model(), self._labels, self._record, inst, mask
        )
        rows = rows / self._record.gain
        if (gains := self._record.channel_gains) is not None:
            rows /= np.linalg.norm(self.factors["channel"].T * gains, axis=1)[:, None]
        return rows

    def _rows_for(self, inst: Any, chosen: list[int], mask: Any) -> list[Array]:
        """Return factors (components, size) whose product is their part of ``inst``."""
        loadings, axis = self._loadings(inst, mask), free_axis(self._labels)
        rows = [self.factors[mode].T.astype(float) for mode in self.modes]
        if axis is None:
            rows.insert(0, loadings)
        else:
            rows[axis] = loadings
        return [factor[chosen] for factor in rows]


def read_decomposition(fname: str | os.PathLike) -> Decomposition:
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
    return read_tree(fname, "Decomposition", Decomposition._from_tree)
