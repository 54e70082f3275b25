"""`RhythmModel`: the sources that `fit_rhythms` found, and their use on new data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..aliases import ComponentIndex, FileName, OnMismatch
from ..core.model import Array
from ..io import read_file
from ..messages import check_components, listing, warn
from ..records import stored
from ..results.components import ComponentResult, map_evoked
from ..results.paragraph import paragraph
from ..results.tables import loading_table
from ..tensors.channels import find_channels, require_good
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.provenance.mismatch import check_alike, check_on_mismatch
from ..tensors.provenance.preparation import Preparation, shaped_by
from ..tensors.sources import Timed, filtered, sources_like
from ..viz.view import Profiles
from .coefficients import (
    Signals,
    band_scale,
    check_signals,
    coefficients_of,
    preparation_in,
    rate_behind,
)
from .description import (
    band_powers,
    decibels,
    dipolarity_of,
    observed_mean,
    peaks_of,
    source_powers,
    span_of,
    trial_powers,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@stored(
    "filters patterns spectra activity agreement shares gains labels preparation "
    "settings"
)
class RhythmModel(ComponentResult):
    """Sources of rhythms, as returned by `fit_rhythms`. It does not keep the data.

    A source has the unit and the sign of the channel at which its map is largest.

    Attributes
    ----------
    filters : ndarray, shape (rank, n_channels)
        The spatial filters: ``filters @ signals`` gives the sources' time courses.
    patterns : ndarray, shape (n_channels, rank)
        The maps: what a source adds to each channel.
    spectra : ndarray, shape (rank, n_freqs)
        Power spectral density (V²/Hz for EEG), with bursts weighted down. For a fit of a
        TFR, powers are in its unit.
    activity : ndarray, shape (n_trials, rank, n_times)
        Each source's power around its peak frequency, in each window, in the unit of
        ``spectra``; NaN for bad windows. A Raw is one trial.
    agreement : ndarray, shape (rank,)
        The cosine between the whitened maps of two halves of the data. Both start from
        this fit, so it is optimistic: distrust a source below 0.8.
    shares : ndarray, shape (rank,)
        Each source's share of the power in the band, with channel types scaled alike.

    Examples
    --------
    >>> from mne_tensor import fit_rhythms
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(30, montage="biosemi16", rng=0)
    >>> model = fit_rhythms(epochs, fmin=6, fmax=30, rank=2, verbose=False)
    >>> model.get_sources(epochs).ch_names
    ['RHY000', 'RHY001']
    """

    def __init__(
        self,
        filters: Array,
        patterns: Array,
        spectra: Array,
        activity: Array,
        agreement: Array,
        shares: Array,
        gains: Array,
        labels: Labels,
        preparation: Preparation,
        settings: dict[str, Any],
    ) -> None:
        self.filters, self.patterns, self.spectra = filters, patterns, spectra
        self.activity, self.agreement, self.shares = activity, agreement, shares
        self.gains, self.labels = gains, labels
        self.preparation, self.settings = preparation, settings

    @property
    def rank(self) -> int:
        """The number of sources."""
        return len(self.filters)

    @property
    def info(self) -> mne.Info:
        """The measurement info of the fitted channels."""
        return self.labels.info

    @property
    def ch_names(self) -> list[str]:
        """The fitted channels."""
        return self.labels.coords["channel"]

    @property
    def freqs(self) -> Array:
        """The frequencies in Hz."""
        return self.labels.coords["freq"]

    @property
    def times(self) -> Array:
        """The centres of the windows in seconds."""
        return self.labels.coords["time"]

    @property
    def peak_freqs(self) -> Array:
        """The frequency in Hz at which each source stands out most, (rank,)."""
        return peaks_of(self.freqs, self.spectra)[0]

    @property
    def prominence(self) -> Array:
        """The height of that peak over the 1/f background in dB, (rank,)."""
        return peaks_of(self.freqs, self.spectra)[1]

    @property
    def change(self) -> Array:
        """The mean `activity` in dB after the event less that before it, (rank,).

        It is NaN unless whole windows lie on both sides of 0 s.
        """
        levels, half = decibels(self.activity), self.settings["duration"] / 2
        before, after = (
            levels[..., self.times < 1e-9 - half],
            levels[..., self.times >= half],
        )
        return observed_mean(after, (0, 2)) - observed_mean(before, (0, 2))

    @cached_property
    def dipolarity(self) -> Array:
        """The share of each map that one dipole in a sphere explains, (rank,).

        Brain sources mostly pass 0.85. It is NaN without 12 placed EEG or MEG sensors.
        """
        return dipolarity_of(self.patterns, self.info)

    def describe(self) -> DataFrame:
        """Return a row per source, to find the few that matter.

        A rhythm of the brain typically has a ``prominence`` above 2 dB, a ``dipolarity``
        above 0.85 and an ``agreement`` above 0.8. One that the event suppresses has a
        ``change`` below -1 dB.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``component``: the ``channel`` where its map is largest, and its
            ``peak_freq``, `prominence`, `change`, `dipolarity`, ``agreement`` and ``share``.
        """
        import pandas as pd

        peaks = np.abs(self.patterns * self.gains[:, None]).argmax(axis=0)
        columns = {
            "component": range(self.rank),
            "channel": np.array(self.ch_names)[peaks],
        }
        columns["peak_freq"] = self.peak_freqs
        for name in ("prominence", "change", "dipolarity", "agreement"):
            columns[name] = getattr(self, name)
        return pd.DataFrame(columns | {"share": self.shares})

    def to_data_frame(
        self,
        inst: Signals | None = None,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        on_mismatch: OnMismatch = "raise",
    ) -> DataFrame:
        """Return each source's band power in each trial, which `compare_conditions` takes.

        Parameters
        ----------
        inst : mne.Epochs | mne.io.Raw | mne.time_frequency.EpochsTFR | None
            By default the fitted data. A Raw gives a row per window.
        tmin, tmax : float | None
            Average the windows with their centres in this span, in seconds. By default
            those from the event on.
        on_mismatch : "raise" | "warn" | "ignore"
            If new data were not prepared as the fitted ones. ``"raise"`` refuses what is
            certainly wrong, and warns of the rest.

        Returns
        -------
        table : pandas.DataFrame
            The trials' labels and metadata, then ``component_0`` and on: the mean
            `activity` in dB (of 1 V²/Hz for EEG), whichever container ``inst`` is. A model
            of a TFR gives all in that TFR's unit.
        """
        labels, activity = self.labels, self.activity
        if inst is not None:
            check_signals(inst)
            labels, activity = self.activity_in(inst, on_mismatch)
        times = labels.coords["time"]
        if "epoch" in labels.modes:
            mode, values = "epoch", trial_powers(activity, times, tmin, tmax).T
        else:
            inside = span_of(times, tmin, tmax)
            mode, values = "time", decibels(activity[0][:, inside])
            labels = replace(labels, coords={**labels.coords, "time": times[inside]})
        columns = {f"component_{k}": x for k, x in enumerate(values)}
        table = loading_table(labels, mode, columns)
        table.attrs["shaped_by"] = list(shaped_by(labels.info))
        return table

    def get_sources(self, inst: Timed, *, on_mismatch: OnMismatch = "raise") -> Timed:
        """Return the sources' time courses, at all frequencies.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked
            Data with the model's channels, in any order. Never changed.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `to_data_frame`.

        Returns
        -------
        sources : mne.io.Raw | mne.Epochs | mne.Evoked
            With the misc channels ``RHY000`` and on, and the events and annotations.
        """
        self._check(inst, on_mismatch)
        names = [f"RHY{k:03d}" for k in range(self.rank)]
        values = filtered(inst, self.ch_names, self.filters)
        return sources_like(inst, values, names, channels=self.ch_names)

    def apply(
        self, inst: Timed, *, exclude: ComponentIndex, on_mismatch: OnMismatch = "raise"
    ) -> Timed:
        """Subtract sources from data **in place**, as ``ICA.apply`` does.

        They are removed at all frequencies, though the filters were fitted to one band.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked
            Loaded data. Other channels are left alone.
        exclude : int | list of int
            The sources to remove.
        on_mismatch : "raise" | "warn" | "ignore"
            As for `to_data_frame`.

        Returns
        -------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked
            The object that was passed.
        """
        chosen = check_components(
            "exclude", [] if exclude is None else exclude, self.rank
        )
        self._check(inst, on_mismatch)
        if not getattr(inst, "preload", True):
            raise RuntimeError("The data are not in memory. Call load_data() first.")
        maps, filters = self.patterns[:, chosen], self.filters[chosen]
        index = find_channels(self.ch_names, inst.ch_names, "the data")

        def cleaned(values: Array) -> Array:
            values[..., index, :] -= maps @ (filters @ values[..., index, :])
            return values

        # On Epochs, MNE 1.11 passes every channel whatever the picks.
        return inst.apply_function(cleaned, "all", channel_wise=False)

    def to_map(self, k: int) -> mne.Evoked:  # noqa: D102
        (k,) = check_components("k", [k], self.rank)
        power = self.spectra[k].sum() * np.diff(self.freqs).min(initial=self.freqs[-1])
        return map_evoked(self.info, self.patterns[:, k] * np.sqrt(power), k)

    def activity_in(
        self, inst: Signals | LabeledTensor, on_mismatch: OnMismatch
    ) -> tuple[Labels, Array]:
        """Return the labels and the `activity` of new data.

        :meta private:
        """
        require_good(self.ch_names, inst.info["bads"] if inst.info else ())
        found = coefficients_of(
            inst, self.ch_names, self.settings["band"], self.settings["duration"]
        )
        self._compare(found.preparation, on_mismatch)
        # Powers are kept relative, as a square of tesla is too small for float32.
        units = self.spectra.max(axis=1, keepdims=True) ** -0.5
        powers = source_powers(found, self.filters * units)
        freqs, peaks = found.labels.coords["freq"], self.peak_freqs
        activity = band_powers(powers, freqs, peaks, found.good) / units**2
        step = np.diff(self.freqs).max(initial=0.0)
        if (missed := (peaks < freqs[0] - step) | (peaks > freqs[-1] + step)).any():
            warn(
                f"The new data run from {freqs[0]:g} to {freqs[-1]:g} Hz, and lack the "
                f"peaks of the sources {listing(np.flatnonzero(missed))}, whose power is "
                "NaN. Compute them over the model's band."
            )
            activity[:, missed] = np.nan
        # New data get the unit of the fitted ones.
        is_tfr = found.labels.kind == "EpochsTFR"
        if is_tfr and not self._of_tfr:
            activity /= rate_behind(found.labels.info, self.info)
        elif self._of_tfr and not is_tfr:
            activity *= rate_behind(self.info, found.labels.info)
        return found.labels, activity

    def testable(self, by: str, between: bool) -> DataFrame:  # noqa: D102
        if "epoch" not in self.labels.modes:
            raise ValueError(
                "A model of a Raw has no trials. Test model.to_data_frame(epochs) instead."
            )
        return self.to_data_frame()

    def profiles(self) -> Profiles:  # noqa: D102
        levels = decibels(self.activity)
        levels -= observed_mean(levels, (0, 2))[:, None]
        course = observed_mean(levels, 0)
        if np.isfinite(self.change).all():
            course -= observed_mean(course[:, self.times < 0], 1)[:, None]
        maps = self.patterns * self.gains[:, None]
        factors = {
            "epoch": observed_mean(
                levels[..., self.times >= min(0, self.times[-1])], 2
            ),
            "channel": maps / np.abs(maps).max(axis=0),
            "freq": decibels(self.spectra / self.spectra.min(axis=1, keepdims=True)).T,
            "time": course.T,
        }
        notes = [f"{freq:.1f} Hz" for freq in self.peak_freqs]
        names = {
            "epoch": "Band power (dB)",
            "freq": "Power (dB)",
            "time": "Band power (dB)",
        }
        factors = {mode: factors[mode] for mode in self.labels.modes}
        return Profiles(self.labels, factors, self.shares, notes=notes, scales=names)

    def methods(self) -> str:  # noqa: D102
        facts, settings = self._facts(), self.settings
        duration, count = settings["duration"], np.isfinite(self.activity[:, 0]).sum()
        taken = f"Fourier coefficients in Hann windows of {duration:.3g} s that overlap by half"
        if self._of_tfr:
            taken = f"Morlet coefficients about every {duration / 2:.3g} s"
        left_out, used = (
            self.activity[:, 0].size - count,
            settings.get("windows", count),
        )
        state = "converged in" if settings["converged"] else "had not converged after"
        tolerance = f" (tolerance {settings['tol']:g})" if "tol" in settings else ""
        return paragraph(
            f"From {facts['Channels']} channels we took {taken}, from {facts['Band']}, "
            f"in {count} windows.",
            left_out and f"Another {left_out} were left out as bad, flat or saturated.",
            used < count and f"The fit used {used} of the windows, evenly spread.",
            len(set(self.gains)) > 1 and "Channel types were scaled to equal power.",
            f"The coefficients were whitened, in {settings['dimensions']} dimensions.",
            "A real unmixing matrix was fitted by maximum likelihood (Pham, 2001), without "
            "labels: each source was Gaussian, with a variance that is the product of a "
            f"spectrum and an activity. It {state} {settings['n_iter']} steps{tolerance}.",
            "Any sources with neighbouring peaks were separated again on the frequencies "
            f"of those peaks. We kept {facts['Sources']}, by the height of their spectral "
            "peak over a fitted 1/f background.",
        )

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        table = self.describe().round(2).to_html(index=False, classes="table table-sm")
        yield "Summary", self._repr_html_() + table
        # The later pages have no rhythms.
        yield from (part for _, part in zip(range(3), self._component_pages()))

    def _check(self, inst: Timed, on_mismatch: OnMismatch) -> None:
        if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
            raise TypeError(
                f"Expected Raw, Epochs or Evoked, got {type(inst).__name__}."
            )
        require_good(self.ch_names, inst.info["bads"])
        find_channels(self.ch_names, inst.ch_names, "the data")
        if check_on_mismatch(on_mismatch):
            seen = preparation_in(inst, self.ch_names, self.settings["band"])
            self._compare(seen, on_mismatch)

    @property
    def _of_tfr(self) -> bool:
        return self.labels.kind == "EpochsTFR"

    def _compare(self, seen: Preparation, on_mismatch: OnMismatch) -> None:
        fitted = self.preparation
        # Models of release 0.2 lack the size in the band, but their sources tell it.
        implied = band_scale(self.info, self.patterns**2 @ self.spectra)
        if not fitted.scale.keys() & seen.scale.keys():
            fitted = replace(fitted, scale=implied)
        check_alike(fitted, seen, on_mismatch)

    def _headline(self) -> str:
        facts = self._facts()
        return f"{facts['Sources']} on {facts['Channels']} channels, {facts['Band']}"

    def _facts(self) -> dict[str, str]:
        settings = self.settings
        state = "converged in" if settings["converged"] else "not converged after"
        return {
            "Sources": f"{self.rank} of {settings['dimensions']} sources",
            "Channels": str(len(self.ch_names)),
            "Band": "{:g} to {:g} Hz".format(*settings["band"]),
            "Windows": f"{np.isfinite(self.activity[:, 0]).sum()} of {settings['duration']:.3g} s",
            "Fit": f"{state} {settings['n_iter']} steps",
        }


def read_rhythm_model(fname: FileName) -> RhythmModel:
    """Read a file written by `RhythmModel.save` or `RhythmGroup.save`; no code is run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    model : RhythmModel | RhythmGroup
        Equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import fit_rhythms
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(30, montage="biosemi16", rng=0)
    >>> model = fit_rhythms(epochs, fmin=6, fmax=30, rank=2, verbose=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = model.save(f"{folder}/sub-01-rhythms.h5")
    ...     read_rhythm_model(f"{folder}/sub-01-rhythms.h5").filters.shape
    (2, 16)
    """
    return read_file(fname, "read_rhythm_model")
