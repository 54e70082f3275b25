"""Spectra of a few windows within each epoch."""

from __future__ import annotations

from typing import Literal

import mne
import numpy as np

from ...aliases import Picks
from ...core.model import Array
from ...messages import check_choice, check_count, check_strength
from ..adapters.sensors import DATA_TYPES, with_state
from ..convert import as_tensor
from ..labeled import with_sfreq


def windowed_spectrum(
    epochs: mne.BaseEpochs,
    *,
    n_windows: int = 5,
    duration: float | None = None,
    fmin: float = 1.0,
    fmax: float = 30.0,
    output: Literal["power", "amplitude"] = "power",
    picks: Picks = None,
) -> mne.time_frequency.EpochsTFR:
    """Compute a spectrum in each of a few windows of every trial.

    This is a coarse time-frequency representation, far smaller than one of wavelets, and
    so quick to decompose. The windows are spread evenly from the first sample to the
    last, and may overlap. Each loses its mean and is tapered by a Hann window.

    Parameters
    ----------
    epochs : mne.Epochs
        The signals.
    n_windows : int
        Number of windows. More follow changes in time better, but by default are shorter,
        which resolves frequencies worse.
    duration : float | None
        Length of a window in seconds; the frequency step is its inverse. By default
        neighbouring windows overlap by half.
    fmin, fmax : float
        Frequencies to keep, in Hz.
    output : "power" | "amplitude"
        Power spectral density (V²/Hz for EEG), or its square root.
    picks : str | list | None
        Channels; by default the good data channels.

    Returns
    -------
    tfr : mne.time_frequency.EpochsTFR
        Shape (n_epochs, n_channels, n_freqs, n_windows), with the events and metadata
        of the epochs. Its times are the centres of the windows. A window that touches
        a BAD annotation, or a flat or saturated stretch, is NaN in its channels: pass
        ``mask=np.isfinite(tfr.data)`` to the fit.

    References
    ----------
    Spyrou and Escudero (2017), Graph regularised tensor factorisation of EEG signals
    based on network connectivity measures.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(10, montage="biosemi16", rng=0)
    >>> tfr = windowed_spectrum(epochs, n_windows=3, duration=0.5, fmin=4, fmax=12)
    >>> tfr.freqs.tolist(), tfr.data.shape
    ([4.0, 6.0, 8.0, 10.0, 12.0], (10, 16, 5, 3))
    """
    from scipy.signal import periodogram

    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"epochs must be mne.Epochs, got {type(epochs).__name__}.")
    check_choice("output", output, ("power", "amplitude"))
    n_windows = check_count("n_windows", n_windows)
    tensor = as_tensor(epochs, picks=picks)
    labels, times, sfreq = tensor.labels, tensor.coords["time"], epochs.info["sfreq"]
    length = 2 * len(times) // (n_windows + 1)
    if duration is not None:
        length = round(check_strength("duration", duration) * sfreq)
    if not 2 <= length <= len(times) - n_windows + 1:
        raise ValueError(
            f"{n_windows} distinct windows of {length / sfreq:g} s do not fit in epochs "
            f"of {len(times) / sfreq:g} s. Change duration or n_windows."
        )
    # A whole step keeps the time axis even, as MNE expects.
    step = (len(times) - length) // max(n_windows - 1, 1)
    starts = step * np.arange(n_windows)
    starts += (len(times) - length - starts[-1]) // 2
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    keep = (freqs >= fmin - 1e-9) & (freqs <= fmax + 1e-9)
    if not keep.any():
        raise ValueError(
            f"No frequency lies between fmin={fmin:g} and fmax={fmax:g} Hz: they come "
            f"in steps of {freqs[1]:g} Hz. Widen the band, or lengthen the windows."
        )
    power = np.empty((*tensor.shape[:2], keep.sum(), n_windows))
    for window, start in enumerate(starts):
        span = np.s_[..., start : start + length]
        power[..., window] = periodogram(tensor.data[span], sfreq, "hann")[1][..., keep]
        if tensor.mask is not None:
            whole = np.broadcast_to(tensor.mask[span].all(axis=2), tensor.shape[:2])
            power[~whole, :, window] = np.nan
    tfr = mne.time_frequency.EpochsTFRArray(
        with_sfreq(labels.info, sfreq / step if n_windows > 1 else sfreq / length),
        power if output == "power" else np.sqrt(power),
        (times[starts] + times[starts + length - 1]) / 2,
        freqs[keep],
        method="windowed spectrum",
        events=labels.events,
        event_id=labels.event_id,
        selection=labels.origin.selection,
        drop_log=labels.origin.drop_log,
        metadata=labels.metadata,
    )
    return with_state(tfr, data_type=DATA_TYPES[output])


def fourier_kernel(
    segment: int, sfreq: float, fmin: float, fmax: float
) -> tuple[Array, Array]:
    """Return the frequencies, and the matrix that centres, tapers and transforms."""
    freqs = np.fft.rfftfreq(segment, 1 / sfreq)
    freqs = freqs[(freqs >= fmin - 1e-9) & (freqs <= fmax + 1e-9)]
    if not len(freqs):
        raise ValueError(
            f"No frequency lies between fmin={fmin:g} and fmax={fmax:g} Hz: they come "
            f"in steps of {sfreq / segment:g} Hz up to {sfreq / 2:g} Hz. Widen the band."
        )
    taper = np.hanning(segment + 1)[:-1]
    sides = np.where((freqs == 0) | np.isclose(freqs, sfreq / 2), 1, 2)
    waves = np.exp(2j * np.pi * np.outer(np.arange(segment), freqs) / sfreq)
    waves *= taper[:, None] * np.sqrt(sides / (sfreq * taper @ taper))
    waves -= waves.mean(axis=0)
    return freqs, np.hstack([waves.real, waves.imag])
