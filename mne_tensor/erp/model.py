"""A fitted model of single-trial ERPs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import mne
import numpy as np

from ..aliases import AxesLike, ComponentIndex, FileName, Mask, OnMismatch
from ..core.model import Array, rebuild
from ..decomposition import Decomposition
from ..decomposition.plots import ComponentResult
from ..decomposition.result import describe_graphs
from ..decomposition.tables import loading_table
from ..io import read_file, stored
from ..messages import check_components, listing, warn
from ..tensors import restore
from ..tensors.channels import find_channels
from ..tensors.containers import values
from ..tensors.labeled import LabeledTensor
from ..viz import erp as viz
from ..viz.view import Profiles
from .estimator import Estimator
from .gaps import usable_part
from .icv import matched_latencies
from .inputs import check_epochs, new_trials
from .windows import cut_windows, map_courses, overlap_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@stored
class ERPModel(ComponentResult):
    """A model of single-trial ERPs, as returned by `fit_erp`. It does not keep the data.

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
        For ``"whitened"``, the RMS of each component's loadings in SDs of one trial's
        noise. For ``"icv"``, the inter-condition variance: the mean magnitude of the
        unit trial factor in target trials, less that in the others.
    target : str | list of str | None
        The condition that chose the components; None if no label was read.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        components: list[int],
        scores: Array,
        target: str | list[str] | None,
        shifts: Array,
        estimator: Estimator | None,
    ) -> None:
        self.decomposition, self.components = decomposition, components
        self.scores, self.target = scores, target
        self._shifts, self._estimator = shifts, estimator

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
        """Return the ERP of each trial. No label is read, and no trial sways another.

        Parameters
        ----------
        epochs : mne.Epochs
            The fitted trials or new ones, preprocessed alike: with the model's times,
            and its channels in any order. Never changed.
        components : int | list of int | None
            The components to sum; by default those that the model keeps.
        mask : array of bool | None
            True where a value counts, with channels in the order of the model. Masked
            samples and those under BAD annotations are not read, and the model fills
            them in.
        on_mismatch : "raise" | "warn" | "ignore"
            If the trials were not prepared as the fitted ones. ``"raise"`` refuses what
            is certainly wrong, such as another baseline or unit, and warns of the rest.

        Returns
        -------
        clean : mne.Epochs
            A copy in which the fitted channels are denoised. Its trials support no
            one-sample test against zero.
        """
        check_epochs(epochs)
        clean = restore.copy_of(epochs)
        tensor = new_trials(clean, self.decomposition, mask, on_mismatch)
        signal = self._signal(tensor, self._chosen(components))
        index = find_channels(tensor.coords["channel"], clean.ch_names, "the data")
        values(clean)[:, index] = signal
        return clean

    def amplitudes(
        self,
        epochs: mne.BaseEpochs,
        *,
        shrink: bool = False,
        window: float | Literal["auto"] | None = "auto",
        mask: Mask = None,
        on_mismatch: OnMismatch = "raise",
    ) -> DataFrame:
        """Return each trial's amplitudes and latency shift, with its metadata.

        Parameters
        ----------
        epochs : mne.Epochs
            As for `ERPModel.denoise`.
        shrink : bool
            For ``"whitened"``: give the amplitudes of the denoised trials, which are
            closer to the truth one by one. By default they are not shrunk, as a mixed
            model needs: shrinkage makes effects smaller, and spreads the effect on one
            component to others.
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
        usable, sfreq = usable_part(tensor), epochs.info["sfreq"]
        if self._estimator is None:
            if shrink:
                raise ValueError("shrink belongs to method='whitened'. Leave it out.")
            loadings = np.where(
                self._seen(tensor)[:, None],
                dec.transform(tensor, on_mismatch="ignore"),
                np.nan,
            )
            maps = dec.factors["channel"].T
            latency = matched_latencies(dec, chosen, tensor.data, usable, self._shifts)
            extras = {"latency": latency / sfreq}
        else:
            found, _ = self._estimator.apply(tensor.data, usable)
            loadings = found.shrunken if shrink else found.unbiased
            maps = self._estimator.maps / self._estimator.scales
            extras = {
                "latency": found.latency / sfreq,
                "latency_sd": found.latency_sd / sfreq,
                "gain": found.gain,
                "noise": found.noise,
            }
        if not chosen:
            # Without a response there is no latency or gain either.
            extras = {name: np.full(len(usable.times), np.nan) for name in extras}
        channels = np.abs(dec.scaled_model().factors[1]).argmax(axis=1)
        heights = maps[np.arange(dec.rank), channels]
        peaks = np.abs(heights) * np.abs(dec.factors["time"]).max(axis=0)
        columns = {f"component_{k}": loadings[:, k] * peaks[k] for k in chosen}
        if windows := self._windows(window):
            assert self._estimator is not None
            courses = (
                map_courses(self._estimator, tensor.data, usable) * heights[:, None]
            )
            for k in chosen:
                for name, samples in windows.items():
                    columns[f"component_{k}_{name}"] = courses[:, k, samples].mean(
                        axis=1
                    )
        return loading_table(tensor.labels, "epoch", columns | extras)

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
        label = "Size in one trial (noise SDs)"
        if self._estimator is None:
            label = "Inter-condition variance (a.u.)"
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
        after = self._signal(tensor, self._chosen(None))
        if channel is None:
            gains = dec.record.channel_gains
            sizes = np.linalg.norm(after, axis=(0, 2)) * (1 if gains is None else gains)
            index = int(sizes.argmax())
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

    def profiles(self) -> Profiles:  # noqa: D102
        return self.decomposition.profiles()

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

    def _chosen(self, components: Any) -> list[int]:
        given = self.components if components is None else components
        return check_components("components", given, self.decomposition.rank)

    def _windows(self, window: Any) -> dict[str, Array]:
        labels = self.decomposition.labels
        times = labels.coords["time"]
        if isinstance(window, str) and window == "auto":
            interval = overlap_interval(labels) if self.target is None else None
            if interval is None or self._estimator is None:
                return {}
            longest = times[-1] if times[-1] > 0 else np.inf
            window = max(min(interval / 2, longest), times[1] - times[0], 0.001)
        if window is None:
            return {}
        if self._estimator is None:
            raise ValueError("window belongs to method='whitened'. Leave it out.")
        return cut_windows(times, window)

    def _seen(self, tensor: LabeledTensor) -> Array:
        """Tell which trials have enough values to be estimated."""
        if self._estimator is not None or tensor.mask is None:
            return usable_part(tensor).seen
        return np.broadcast_to(tensor.mask.any(axis=(1, 2)), tensor.shape[:1])

    def _signal(self, tensor: LabeledTensor, chosen: list[int]) -> Array:
        if len(lost := np.flatnonzero(~self._seen(tensor))):
            filler = "zero" if self._estimator is None else "the fitted average"
            warn(
                f"Too much of the trials {listing(lost)} is masked or annotated as BAD "
                f"to estimate them, so they are set to {filler}. Drop them."
            )
        if self._estimator is None:
            rows = self.decomposition.parts_of(tensor, chosen)
            return rebuild(np.ones(len(chosen)), rows)
        _, signal = self._estimator.apply(tensor.data, usable_part(tensor), chosen)
        assert signal is not None
        return signal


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
    """
    return read_file(fname, "read_erp_model")
