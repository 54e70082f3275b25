"""From an annotated Raw to spectra of sliding windows, and from labels back."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..aliases import Picks
from ..core.memory import require_memory
from ..core.model import Array
from ..messages import check_strength, listing, with_suggestions
from ..tensors.adapters.bad_samples import is_bad, joins_in_raw, whole_windows
from ..tensors.adapters.sensors import DATA_TYPES
from ..tensors.channels import resolve_picks
from ..tensors.labeled import LabeledTensor, select_info
from ..tensors.origin import Origin
from ..tensors.spectral.windows import fourier_kernel

# Signal values per piece.
_PIECE_SIZE = 2**21
# Seconds by which two states may overlap, since onsets and durations are often rounded.
_STATE_SLACK = 0.1


class SlidingSpectra(LabeledTensor):
    """Spectra of a recording's windows, in time order; made by `sliding_spectra`.

    It is a `LabeledTensor` (sample, channel, freq), whose samples can be indexed like an
    array's, so scikit-learn can split it.

    Attributes
    ----------
    times : ndarray, shape (n_samples,)
        The last instant of each window, in seconds as in ``raw.times``.
    states : ndarray of str, shape (n_samples,) | None
        The annotation in force at that instant.
    runs : ndarray of int, shape (n_samples,)
        The number of the run that each window lies in, from 0. It rises at each boundary
        between concatenated recordings.
    rate : float
        Windows per second.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_networks
    >>> raw, truth = simulate_networks(2, n_channels=10, duration=10, output="raw", rng=0)
    >>> spectra = sliding_spectra(raw, step=1.0)
    >>> len(spectra), len(spectra[spectra.times < 5])
    (10, 5)
    """

    times: Array
    states: Array | None
    runs: Array
    rate: float
    # The annotations' origin, and the time of the Raw's first sample since then.
    _origin: tuple[Any, float]
    _end: float

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, index: Any) -> "SlidingSpectra":
        index = np.atleast_1d(index) if np.isscalar(index) else index
        if isinstance(index, tuple):
            if any(part is not Ellipsis for part in index[1:]):
                raise IndexError(
                    "Only samples can be indexed. Use .data for the array."
                )
            index = index[0]
        part = copy(self)
        part.data, part.times = self.data[index], self.times[index]
        part.runs = self.runs[index]
        part.states = None if self.states is None else self.states[index]
        part.labels = replace(self.labels, coords={**self.coords, "sample": part.times})
        return part

    def to_annotations(self, labels: ArrayLike) -> mne.Annotations:
        """Turn one label per window into annotations for the Raw that they came from.

        A label holds from the end of its window until the end of the next.

        Parameters
        ----------
        labels : array-like, shape (n_samples,)
            For instance from ``ContinuousDecoder.predict``.

        Returns
        -------
        annotations : mne.Annotations
            One for each stretch of equal labels; none spans a gap.
        """
        labels = np.asarray(labels)
        if labels.shape != (len(self),):
            raise ValueError(
                f"labels must have one entry for each of the {len(self)} windows, got "
                f"the shape {labels.shape}."
            )
        changes = (labels[1:] != labels[:-1]) | ~self._joined()
        first = np.flatnonzero(np.r_[True, changes])
        durations = np.diff(np.r_[first, len(self)]) / self.rate
        origin, first_time = self._origin
        # Without an origin, set_annotations counts from the Raw's first sample.
        onsets = self.times[first] + (0.0 if origin is None else first_time)
        durations = np.minimum(durations, self._end - self.times[first])
        return mne.Annotations(onsets, durations, labels[first].astype(str), origin)

    def _joined(self) -> Array:
        """Tell, for each window but the last, whether the next follows at once."""
        steps = np.diff(self.times) * self.rate
        return (np.abs(steps - 1) < 0.5) & (np.diff(self.runs) == 0)


def sliding_spectra(
    raw: mne.io.BaseRaw,
    states: Sequence[str] | None = None,
    *,
    other: str | None = None,
    duration: float = 1.0,
    step: float = 0.125,
    fmin: float = 8.0,
    fmax: float = 30.0,
    resolution: float = 2.0,
    picks: Picks = None,
) -> SlidingSpectra:
    """Compute the spectrum of the last ``duration`` seconds, every ``step`` seconds.

    This turns a recording into the input of `ContinuousDecoder`.

    Each is Welch's estimate, from Hann segments that overlap by half, and uses no later
    signal. Windows that touch a BAD annotation, a boundary, or a flat or saturated
    stretch are left out.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It need not be loaded, and is never changed.
    states : list of str | None
        The annotations that name a state, to train or score a decoder. By default every
        window is kept, and has no state.
    other : str | None
        The state of windows that end outside those annotations. None leaves them out.
    duration : float
        Length of a window in seconds. A longer one gives steadier spectra, and shows a
        change of state later.
    step : float
        Seconds between windows, rounded to whole samples.
    fmin, fmax : float
        Frequencies to keep, in Hz.
    resolution : float
        Spacing of the frequencies in Hz; a segment lasts its inverse.
    picks : str | list | None
        Channels; by default the good data channels.

    Returns
    -------
    spectra : SlidingSpectra
        Power spectral density (V²/Hz for EEG), (n_samples, n_channels, n_freqs), with
        the time, state and run of each window.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_networks
    >>> raw, truth = simulate_networks(2, n_channels=10, duration=10, output="raw", rng=0)
    >>> _ = raw.set_annotations(mne.Annotations([0, 5], [5, 5], ["rest", "move"]))
    >>> sliding_spectra(raw, ["rest", "move"], step=2.0).states.tolist()
    ['rest', 'rest', 'rest', 'move', 'move']
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
    sfreq, names = raw.info["sfreq"], resolve_picks(raw.info, picks)
    length = round(check_strength("duration", duration) * sfreq)
    hop = round(check_strength("step", step) * sfreq)
    segment = round(sfreq / (check_strength("resolution", resolution) or np.inf))
    if hop < 1 or not 2 <= segment <= length <= raw.n_times:
        raise ValueError(
            f"step={step:g} must be a sample ({1 / sfreq:g} s) or more, and "
            f"duration={duration:g} must lie between 1 / resolution (resolution is "
            f"{resolution:g} Hz) and the recording's {raw.n_times / sfreq:g} s."
        )
    freqs, kernel = fourier_kernel(segment, sfreq, fmin, fmax)
    ends = np.arange(length - 1, raw.n_times, hop)
    usable = whole_windows(raw, names, ends - length + 1, length)
    runs = np.searchsorted(joins_in_raw(raw), ends, side="right")
    labels = _states_at(raw, ends, states, other)
    if labels is not None:
        usable &= labels != ""
    if not usable.any():
        raise ValueError(
            "No window is both inside a state and free of BAD annotations and of flat "
            "or saturated stretches. Give the annotations durations, shorten duration, "
            "leave states out, or mark a failing channel as bad."
        )
    ends = ends[usable]
    shape = (len(ends), len(names), len(freqs))
    require_memory(8.0 * np.prod(shape, dtype=float), "The spectra", "Raise step.")
    power = np.empty(shape)
    # Counted back from the window's end, so that its newest signal is used.
    offsets = np.arange(length - segment, -1, -(segment - segment // 2))
    pieces = ends // (max(_PIECE_SIZE // (2 * len(names) * max(length, hop)), 1) * hop)
    for index in np.split(np.arange(len(ends)), np.flatnonzero(np.diff(pieces)) + 1):
        starts = ends[index] - length + 1
        signals = raw.get_data(names, starts[0], ends[index[-1]] + 1, verbose="error")
        segments = sliding_window_view(signals, segment, axis=1)
        parts = segments[:, (starts - starts[0])[:, None] + offsets]
        squares = (parts.reshape(-1, segment) @ kernel) ** 2
        squares = squares.reshape(len(names), len(index), -1, len(freqs))
        power[index] = squares.sum(axis=2).swapaxes(0, 1) / len(offsets)
    if not (finite := np.isfinite(power).all(axis=(1, 2))).all():
        raise ValueError(
            "The signals hold NaN or infinity, first in the window that ends at "
            f"{ends[~finite][0] / sfreq:g} s. Mark those spans with BAD annotations, or "
            "those channels as bad."
        )
    coords = {"sample": ends / sfreq, "freq": freqs}
    spectra = SlidingSpectra(
        power,
        ("sample", "channel", "freq"),
        coords=coords,
        info=select_info(raw.info, names),
    )
    method = f"Welch, {length / sfreq:.3g} s windows"
    origin = Origin(method=method, data_type=DATA_TYPES["power"])
    spectra.labels = replace(spectra.labels, origin=origin)
    spectra.times, spectra.runs, spectra.rate = ends / sfreq, runs[usable], sfreq / hop
    spectra.states = None if labels is None else labels[usable].astype(str)
    spectra._origin = (raw.annotations.orig_time, raw.first_time)
    spectra._end = raw.n_times / sfreq
    return spectra


def _spans(raw: mne.io.BaseRaw) -> list[tuple[str, int, int]]:
    """Return each annotation's description, first sample, and the one after its last."""
    notes = raw.annotations
    onsets = notes.onset - raw.first_time
    edges = np.round(np.array([onsets, onsets + notes.duration]) * raw.info["sfreq"])
    return list(zip(map(str, notes.description), *edges.astype(int).tolist()))


def _states_at(
    raw: mne.io.BaseRaw, ends: Array, states: Sequence[str] | None, other: str | None
) -> Array | None:
    """Return the state at each sample in ``ends``, "" where there is none."""
    spans = [span for span in _spans(raw) if span[2] > span[1]]
    known = sorted({n for n, _, _ in spans if not is_bad(n)})
    wanted = [] if states is None else [states] if isinstance(states, str) else states
    if missing := [str(name) for name in wanted if name not in known]:
        raise ValueError(
            f"No annotation with a duration is named {with_suggestions(missing, known)}. "
            f"There are: {listing(known) or 'none'}. See Annotations.set_durations."
        )
    if not len(wanted):
        return None
    labels = np.full(len(ends), "", dtype=object)
    last_name, last_stop = "", -1
    slack = _STATE_SLACK * raw.info["sfreq"]
    for name, start, stop in spans:
        if name in wanted:
            if name != last_name and start + slack < last_stop:
                raise ValueError(
                    f"The states {last_name!r} and {name!r} overlap at "
                    f"{start / raw.info['sfreq']:g} s. List in states only annotations "
                    "that exclude each other."
                )
            labels[slice(*np.searchsorted(ends, [start, stop]))] = name
            if stop > last_stop:
                last_name, last_stop = name, stop
    labels[labels == ""] = other or ""
    return labels
