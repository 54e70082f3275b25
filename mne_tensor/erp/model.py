"""`ERPModel`: the public face of a fit, whichever of the two methods made it.

What differs between them is in `measures.WhitenedFit` and `icv.ICVFit`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import mne
import numpy as np

from ..aliases import AxesLike, ComponentIndex, FileName, Mask, OnMismatch
from ..core.model import Array
from ..decomposition import Decomposition
from ..decomposition.methods import describe_graphs
from ..io import read_file
from ..messages import check_components, listing, warn
from ..records import stored
from ..results.components import ComponentResult
from ..results.paragraph import describe_fit
from ..results.tables import loading_table
from ..tensors import restore
from ..tensors.adapters.sensors import values
from ..tensors.channels import find_channels
from ..tensors.labeled import LabeledTensor
from ..tensors.provenance.preparation import mark_as_shaped, shaped_by
from ..viz import erp as viz
from ..viz.view import Profiles
from .crossfit import CrossFit
from .design import By
from .effects import Kept
from .estimator import Estimator
from .icv import ICVFit
from .inputs import check_epochs, new_trials
from .measures import WhitenedFit
from .paragraph import whitened_paragraph
from .prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@stored(
    "decomposition components scores target shifts:_shifts estimator:_estimator "
    "prediction:_prediction cross:_cross"
)
class ERPModel(ComponentResult):
    """A model of single-trial ERPs, as returned by `fit_erp`. It does not keep the data.

    Use `amplitudes` for statistics, `denoise` for clean trials, and `plot_image` to see
    what the model does to the data.

    Attributes
    ----------
    decomposition : Decomposition
        The topographies, the waveforms at a latency shift of zero and the loadings of
        the fitted trials, on the sensors and in the units of the data. Its own
        ``transform`` and ``reconstruct`` of new data are plain least squares, which
        lets the background in: use the methods of this class for those.
    components : list of int
        The components that make up a denoised trial. Assign a list to choose others.
    scores : ndarray, shape (rank,)
        How clearly each component shows in single trials. For ``"whitened"``, the RMS of
        its loadings in SDs of one trial's noise: well above 1, single trials can be
        measured. For ``"icv"``, the inter-condition variance: the mean magnitude of its
        normalised loadings in target trials, minus that in the others.
    target : str | list of str | None
        The condition that chose the components, if one was given.

    Examples
    --------
    >>> from mne_tensor import fit_erp
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, montage="biosemi16", sfreq=64, rng=0)
    >>> table = fit_erp(epochs, by="condition", verbose=False).amplitudes(epochs)
    >>> table[["condition", "component_0", "latency"]].shape
    (60, 3)
    """

    # For the models that release 0.1 pickled.
    _prediction: Prediction | None = None
    _cross: CrossFit | None = None

    def __init__(
        self,
        decomposition: Decomposition,
        components: list[int],
        scores: Array,
        target: str | list[str] | None,
        shifts: Array,
        estimator: Estimator | None,
        prediction: Prediction | None = None,
        cross: CrossFit | None = None,
    ) -> None:
        self.decomposition, self.components = decomposition, components
        self.scores, self.target = scores, target
        self._shifts, self._estimator = shifts, estimator
        self._prediction, self._cross = prediction, cross

    @property
    def by(self) -> list[str] | None:
        """What the trials may differ by, if that was given to the fit."""
        return self._prediction and self._prediction.design.names or None

    @property
    def method(self) -> str:
        """The method of the fit, ``"whitened"`` or ``"icv"``."""
        return "icv" if self._estimator is None else "whitened"

    def denoise(
        self,
        epochs: mne.BaseEpochs,
        *,
        components: ComponentIndex | None = None,
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
    ) -> mne.BaseEpochs:
        """Return Epochs in which each trial is its estimated ERP, without the background.

        The trials' condition labels are read only if the model was fitted with `by`.

        Parameters
        ----------
        epochs : mne.Epochs
            The fitted trials or new ones, preprocessed alike: with the model's times,
            and its channels in any order. Never changed.
        components : int | list of int | None
            The components to sum. By default those that the model keeps, and with `by`
            the part of the design's prediction that they do not hold.
        mask : array of bool | None
            True where a value counts, with channels in the order of the model. Masked
            samples, those under BAD annotations, and flat or saturated stretches are not
            read, and the model fills them in.
        on_mismatch : "raise" | "warn" | "ignore"
            If the trials were not prepared as the fitted ones. ``"raise"`` refuses what
            is certainly wrong, such as another baseline or unit, and warns of the rest.

        Returns
        -------
        clean : mne.Epochs
            A copy in which the fitted channels are denoised. Do not test its trials
            against zero: they are drawn towards their average, so their spread is too
            small.

        Warns
        -----
        RuntimeWarning
            If a model that read no labels loses over half of a reliable difference
            between the conditions.
        """
        check_epochs(epochs)
        clean = restore.copy_of(epochs)
        tensor = new_trials(clean, self.decomposition, mask, on_mismatch)
        signal = self._signal(tensor, components)
        fit, whole = self._fit, len(self._chosen(None)) == self.decomposition.rank
        if shaping := self._shaping(tensor):
            mark_as_shaped(clean.info, shaping)
        elif isinstance(fit, WhitenedFit) and not self._read_labels:
            if components is None and whole:
                fit.warn_of_loss(tensor, signal)
        index = find_channels(tensor.coords["channel"], clean.ch_names, "the data")
        values(clean)[:, index] = signal
        return clean

    def kept_share(
        self,
        epochs: mne.BaseEpochs,
        by: By = "condition",
        *,
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
    ) -> DataFrame:
        """Return how much of a difference between conditions survives `denoise`.

        Use it to check that denoising does not remove the effect that you study. The
        share compares the difference wave of denoised trials with that of recorded ones.
        The two come from separate trials, so that shared noise does not count as an
        effect.

        Parameters
        ----------
        epochs : mne.Epochs
            As for `ERPModel.denoise`. If the fit read labels, they must be new trials.
        by : str | list of str
            ``"condition"``, or metadata columns.
        mask, on_mismatch : object
            As for `ERPModel.denoise`.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``contrast``: each pair of levels, and each numeric column. Its
            ``share`` is 1 if all is kept. It means little unless ``p``, for there being
            no difference in the plain trials, is small.
        """
        import pandas as pd

        if not isinstance(fit := self._fit, WhitenedFit):
            raise ValueError("kept_share belongs to method='whitened'. Fit with that.")
        tensor = new_trials(epochs, self.decomposition, mask, on_mismatch)
        if self._read_labels and fit.cross is not None:
            if fitted := np.count_nonzero(fit.places(tensor) >= 0):
                raise ValueError(
                    f"The fit read the labels of {fitted} of these trials, so their noise "
                    "would count as kept. Fit one half of the trials, and pass the other."
                )
        rows = fit.kept(tensor, self._signal(tensor, None), by, fit.seen(tensor))
        return pd.DataFrame(rows, columns=Kept._fields)

    def amplitudes(
        self,
        epochs: mne.BaseEpochs,
        *,
        shrink: bool = False,
        window: float | Literal["auto"] | None = "auto",
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
    ) -> DataFrame:
        """Measure each component's amplitude, and the response's latency, in every trial.

        This is the table for statistics. With ``method="whitened"`` it is *cross-fitted*:
        the model is refitted five times, each time without a fifth of the trials, and a
        trial is measured by the fit that did not see it. Its noise therefore cannot have
        shaped its own measure, and conditions can be tested even if the fit read their
        labels.

        If the fit separated overlapping responses, it remembers the neighbours of its own
        trials, so you can pass any selection of them. For new trials, pass all the epochs
        of the recording, and select rows of the table afterwards.

        Parameters
        ----------
        epochs : mne.Epochs
            As for `ERPModel.denoise`.
        shrink : bool
            For ``"whitened"``: give the amplitudes of the denoised trials, which are
            closer to the truth one by one. By default they are not shrunk, as a mixed
            model needs: shrinkage makes effects smaller, and spreads the effect on one
            component to others. Shrunken amplitudes are not cross-fitted.
        window : float | "auto" | None
            For ``"whitened"``: also measure each component's map in successive windows of
            this many seconds, whatever its waveform. ``"auto"`` does so if the model was
            fitted without labels to overlapping epochs, whose average lacks the slow
            waves; a window is then half the time between events.
        mask, on_mismatch : object
            As for `ERPModel.denoise`.

        Returns
        -------
        table : pandas.DataFrame
            A row per trial, NaN if too much of it is masked. After ``epoch``,
            ``sample``, ``condition`` and the metadata come:

            ``component_0`` and on
                Each kept component at its peak channel and time, in that channel's
                unit (V for EEG). Positive is the polarity of its waveform.
            ``component_0_0to100ms`` and on
                With windows: the mean of that map's activity at its peak channel, with
                the sign that it has there, never shrunk. It includes the activity of
                similar maps, and is NaN if a sample of the window is masked.
            ``latency``
                The shift of the whole response in seconds; positive is later. For
                ``"whitened"`` it is drawn towards zero as far as it is uncertain.
            ``latency_sd``, ``gain``, ``noise``
                For ``"whitened"``: that uncertainty in seconds; the size of the whole
                response as a multiple of the fitted average, never shrunk; and the
                trial's noise SD as a multiple of the median fitted trial's.
        """
        dec, chosen = self.decomposition, self._chosen(None)
        tensor = new_trials(epochs, dec, mask, on_mismatch)
        if isinstance(window, str) and window == "auto" and self._read_labels:
            window = None
        loadings, maps, extras, windows = self._fit.measures(
            tensor, chosen, shrink, window
        )
        if not chosen:
            # Without a response there is no latency or gain either.
            extras = {name: np.full(len(loadings), np.nan) for name in extras}
        channels = np.abs(dec.scaled_model().factors[1]).argmax(axis=1)
        heights = maps[np.arange(dec.rank), channels]
        peaks = np.abs(heights) * np.abs(dec.factors["time"]).max(axis=0)
        columns = {f"component_{k}": loadings[:, k] * peaks[k] for k in chosen}
        for k in chosen:
            for name, means in windows.items():
                columns[f"component_{k}_{name}"] = means[:, k] * heights[k]
        table = loading_table(tensor.labels, "epoch", columns | extras)
        shaping = self._shaping(tensor) if shrink or self.method == "icv" else []
        table.attrs["shaped_by"] = [*shaped_by(epochs.info), *shaping]
        if not shrink and (self._fit.places(tensor) < 0).all():
            # The components took their signs from other trials, so zero is a fair null.
            table.attrs.pop("no_zero", None)
        return table

    def plot_scores(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the score of each component, and mark those that are kept.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        label = self._fit.score_label
        return viz.plot_scores(self.scores, self._chosen(None), label, axes, show)

    def plot_image(
        self,
        epochs: mne.BaseEpochs,
        *,
        channel: str | None = None,
        order: str | None = "condition",
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw one channel before and after denoising: ERP images, and averages below.

        Parameters
        ----------
        epochs : mne.Epochs
            As for `ERPModel.denoise`.
        channel : str | None
            By default the one where the denoised trials are largest.
        order : str | None
            Sort the trials by this column of `ERPModel.amplitudes`, such as
            ``"latency"`` or one of the metadata. None keeps their order.
        mask, on_mismatch : object
            As for `ERPModel.denoise`.
        axes : array of Axes, shape (2, 2) | None
            Where to draw: the images first, then the averages.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure. Both images have one colour scale; masked samples are blank.
        """
        dec = self.decomposition
        tensor = new_trials(epochs, dec, mask, on_mismatch)
        after = self._signal(tensor, None)
        if channel is None:
            sizes = np.linalg.norm(after, axis=(0, 2))
            index = int(dec.record.units.maps_to_fit(sizes).argmax())
        else:
            (index,) = find_channels([channel], tensor.coords["channel"], "the model")
        before = tensor.data[:, index]
        if tensor.mask is not None:
            counts = np.broadcast_to(tensor.mask, tensor.shape)[:, index]
            before = np.where(counts, before, np.nan)
        keys = None
        if order is not None:
            table = self.amplitudes(epochs, mask=mask, on_mismatch="ignore")
            if order not in table:
                raise ValueError(
                    f"order must be None or one of {listing(table, 40)}; got {order!r}."
                )
            keys = table[order]
        return viz.plot_image(
            before, after[:, index], tensor.labels, index, keys, axes, show
        )

    def parts(self) -> tuple[Estimator | None, Prediction | None]:
        """Return what the whitened method fitted.

        :meta private:
        """
        return self._estimator, self._prediction

    def testable(self, by: str, between: bool) -> DataFrame:  # noqa: D102
        if self._estimator is None:
            raise ValueError(
                "method='icv' chooses its components by the labels, so a test would be "
                "circular. Test model.amplitudes of other trials."
            )
        return self.decomposition.testable(by, between)

    def to_map(self, k: int) -> mne.Evoked:  # noqa: D102
        return self.decomposition.to_map(k)

    def profiles(self) -> Profiles:  # noqa: D102
        return self.decomposition.profiles()

    def methods(self) -> str:  # noqa: D102
        kept = self._chosen(None)
        if isinstance(fit := self._fit, WhitenedFit):
            return whitened_paragraph(fit, kept, self.target)
        info: mne.Info = self.decomposition.info
        reach = 1e3 * self._shifts[-1] / info["sfreq"]
        return describe_fit(
            self.decomposition,
            f"Components {listing(kept, len(kept))} were kept. The method ranks them by how "
            f"much larger they are in {self.target!r} than in the other trials "
            "(Maki et al., 2018).",
            f"Latencies are the best match with their average within {reach:.0f} ms.",
        )

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        yield "Summary", self._repr_html_()
        yield "Component scores", self.plot_scores(show=False)
        yield from self._component_pages()

    def _headline(self) -> str:
        facts = self._facts()
        return (
            f"{self.method}, {len(self._chosen(None))} of {facts['Rank']} "
            f"components, {facts['Modes']}, labels {facts['Condition labels']}"
        )

    def _facts(self) -> dict[str, str]:
        dec, info = self.decomposition, self.decomposition.info
        used = "not used" if self.target is None else f"used (target {self.target!r})"
        used = f"used (by {listing(self.by)})" if self.by else used
        facts = {
            "Method": self.method,
            "Rank": str(dec.rank),
            "Components kept": listing(self._chosen(None), 20) or "none",
            "Modes": dec.labels.describe(),
            "Graphs": describe_graphs(dec.smoothness),
            "Condition labels": used,
        }
        if self._estimator is not None and info is not None:
            spread = np.sqrt(self._estimator.prior.shifts @ self._shifts**2)
            facts["Latency SD"] = f"{1e3 * spread / info['sfreq']:.1f} ms"
        return facts

    def _chosen(self, components: ComponentIndex | None) -> list[int]:
        given = self.components if components is None else components
        return check_components("components", given, self.decomposition.rank)

    @property
    def _fit(self) -> WhitenedFit | ICVFit:
        dec = self.decomposition
        if self._estimator is None:
            return ICVFit(dec, self._shifts)
        return WhitenedFit(dec, self._estimator, self._prediction, self._cross)

    @property
    def _read_labels(self) -> bool:
        return self.target is not None or self.by is not None

    def _shaping(self, tensor: LabeledTensor) -> list[str]:
        """Return the columns whose labels leave a trace in these trials' signal."""
        if self.target is not None and (self._fit.places(tensor) >= 0).any():
            return ["condition"]
        return self.by or []

    def _signal(
        self, tensor: LabeledTensor, components: ComponentIndex | None
    ) -> Array:
        fit, chosen = self._fit, self._chosen(components)
        if len(lost := np.flatnonzero(~fit.seen(tensor))):
            warn(
                f"Too much of the trials {listing(lost)} is masked, flat or annotated as "
                f"BAD to estimate them, so they are set to {fit.filler}. Drop them."
            )
        return fit.signal(tensor, chosen, whole=components is None)


def read_erp_model(fname: FileName) -> ERPModel:
    """Read a file written by `ERPModel.save`. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    model : ERPModel
        Equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import fit_erp
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, montage="biosemi16", sfreq=64, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = fit_erp(epochs, verbose=False).save(f"{folder}/sub-01-erp.h5")
    ...     model = read_erp_model(f"{folder}/sub-01-erp.h5")
    >>> len(model.amplitudes(epochs))
    60
    """
    return read_file(fname, "read_erp_model")
