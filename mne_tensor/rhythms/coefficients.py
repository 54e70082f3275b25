"""Short Fourier coefficients of Epochs, a Raw or a complex TFR."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.memory import require_memory
from ..core.model import Array
from ..messages import warn
from ..tensors.adapters.bad_samples import whole_windows
from ..tensors.adapters.dropouts import dropouts_in_spectra
from ..tensors.adapters.sensors import kind_of
from ..tensors.channels import find_channels, type_groups
from ..tensors.convert import as_tensor, to_tensor
from ..tensors.labeled import LabeledTensor, Labels, attach, select_info
from ..tensors.provenance.preparation import Preparation, describe, sample_of
from ..tensors.sources import Timed
from ..tensors.spectral.windows import fourier_kernel

Signals: TypeAlias = "mne.BaseEpochs | mne.io.BaseRaw | mne.time_frequency.EpochsTFR"
# Values of a Raw that are read at once: 16 MB.
_PIECE_SIZE = 2**21
# This many excerpts of so many samples show a Raw's reference and unit.
_EXCERPTS, _EXCERPT_LENGTH = 8, 128


class Coefficients(NamedTuple):
    """``values`` (channels, 2, freqs, windows) of the windows that are ``good``.

    They are real and imaginary parts, times ``gain`` to keep float32 in range. ``good``
    is (trials, times); a Raw is one trial, and its labels have no such mode.
    """

    values: Array
    gain: float
    good: Array
    labels: Labels
    preparation: Preparation


def check_signals(inst: Signals) -> None:
    """Require what has a phase."""
    if isinstance(inst, mne.BaseEpochs | mne.io.BaseRaw):
        return
    if (
        kind_of(inst) != "EpochsTFR"
        or not np.iscomplexobj(inst.data)
        or inst.data.ndim != 4
    ):
        raise TypeError(
            "Sources add in voltage, so they need Epochs, a Raw, or an EpochsTFR computed "
            f"by Morlet wavelets with output='complex'; got this {type(inst).__name__}."
        )


def coefficients_of(
    inst: Signals | LabeledTensor,
    names: list[str],
    band: tuple[float, float],
    duration: float,
) -> Coefficients:
    """Return the coefficients of Hann windows that overlap by half, but for bad ones."""
    assert inst.info is not None
    find_channels(names, inst.info["ch_names"], "the data")
    if kind_of(inst) == "EpochsTFR":
        return _of_tfr(inst, names, band, duration)
    sfreq = inst.info["sfreq"]
    length = round(duration * sfreq)
    times = inst.coords["time"] if isinstance(inst, LabeledTensor) else inst.times
    if not 4 <= length <= len(times):
        raise ValueError(
            f"A window of {duration:.3g} s must hold 4 samples, and fit in the "
            f"{len(times) / sfreq:.3g} s of the data. Change duration, or raise fmin."
        )
    freqs, kernel = fourier_kernel(length, sfreq, *band)
    starts = np.arange(0, len(times) - length + 1, length // 2)
    starts += (len(times) - length - starts[-1]) // 2
    if isinstance(inst, mne.io.BaseRaw):
        good = whole_windows(inst, names, starts, length)[None]
        pieces = _raw_windows(inst, names, starts[good[0]], length)
        sample = sample_of_raw(inst, names, starts[good[0]], length)
    else:
        sample = as_tensor(inst, picks=names)
        good = np.ones((sample.shape[0], len(starts)), bool)
        if sample.mask is not None:
            clean = np.broadcast_to(sample.mask.all(axis=1), (len(good), len(times)))
            good &= sliding_window_view(clean, length, axis=1)[:, starts].all(axis=2)
        views = sliding_window_view(sample.data, length, axis=2)
        pieces = (view[:, starts[own]] for view, own in zip(views, good))
    parts = ((piece @ kernel).swapaxes(1, 2) for piece in pieces)
    known = preparation_of(sample, band)
    gain = 1 / max(max((rms for rms, _ in known.scale.values()), default=1.0), 1e-300)
    values = _gathered(parts, (len(names), 2 * len(freqs), good.sum()), gain)
    # A simulation without noise can fall silent, and such windows have no likelihood.
    if not (live := values.any(axis=(0, 1))).all() and live.any():
        good[good], values = live, values[..., live]
    coords = {
        **sample.coords,
        "freq": freqs,
        "time": times[starts] + length / sfreq / 2,
    }
    modes = (*sample.modes[:-1], "freq", "time")
    labels = replace(sample.labels, modes=modes, coords={m: coords[m] for m in modes})
    return Coefficients(
        values.reshape(len(names), 2, len(freqs), -1), gain, good, labels, known
    )


def preparation_in(
    inst: Timed, names: list[str], band: tuple[float, float]
) -> Preparation:
    """Return `preparation_of` some channels of an MNE object."""
    if not isinstance(inst, mne.io.BaseRaw):
        return preparation_of(to_tensor(inst, names), band)
    length = min(_EXCERPT_LENGTH, inst.n_times)
    starts = np.arange(0, inst.n_times - length + 1, length)
    starts = starts[whole_windows(inst, names, starts, length)]
    return preparation_of(sample_of_raw(inst, names, starts, length), band)


def preparation_of(signals: LabeledTensor, band: tuple[float, float]) -> Preparation:
    """Return what matters to a filter over the channels, which a baseline does not."""
    assert signals.info is not None
    known = describe(signals)
    sample = np.moveaxis(sample_of(signals), -2, 0)
    length, sfreq = sample.shape[-1], signals.info["sfreq"]
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    inside = (freqs >= band[0]) & (freqs <= band[1])
    if inside.any():
        sample = (sample - sample.mean(axis=-1, keepdims=True)) * np.hanning(length)
        density = np.abs(np.fft.rfft(sample)[..., inside]) ** 2 / (length * sfreq)
        known = replace(known, scale=known.scale | band_scale(signals.info, density))
    return replace(
        known, band=band, measure=None, baseline=None, times=None, courses=None
    )


def band_scale(info: mne.Info, density: Array) -> dict[str, tuple[float, float]]:
    """Return each type's amplitude per root hertz, from the density (channels, ...).

    Unlike the size of the signals, it can be had from a TFR too.
    """
    sizes = {}
    for kind, index in type_groups(info).items():
        if len(own := density[index][np.isfinite(density[index])]):
            sizes[f"band-passed {kind}"] = float(np.sqrt(own.mean())), 0.0
    return sizes


def rate_behind(tfr: mne.Info, signals: mne.Info) -> float:
    """Return the sampling rate before a TFR was decimated, taken from like signals.

    MNE's Morlet power is this rate times the density, and MNE does not record it.
    """
    ratio = signals["sfreq"] / tfr["sfreq"]
    if not np.allclose(
        [ratio, tfr["lowpass"]], [round(ratio), signals["lowpass"]], 1e-3
    ):
        warn(
            f"The TFR seems not to be of signals at {signals['sfreq']:g} Hz, filtered "
            "like these. Its power grows with that rate, so every level may be off by "
            "one constant. Use signals for both the model and the new data."
        )
    return float(signals["sfreq"])


def _gathered(parts: Iterator[Array], shape: tuple[int, ...], gain: float) -> Array:
    if not shape[-1]:
        raise ValueError(
            "Every window touches a BAD annotation, or a flat or saturated stretch. Mark a "
            "channel that often fails in info['bads'], or shorten duration."
        )
    require_memory(
        8 * np.prod(shape, dtype=float),
        "The Fourier coefficients",
        "Crop, or narrow the band.",
    )
    values, start = np.empty(shape, np.float32), 0
    for part in parts:
        if not np.isfinite(part).all():
            raise ValueError(
                "The signals hold NaN or infinity. Mark those spans with BAD annotations, "
                "or those channels as bad."
            )
        values[..., start : start + part.shape[-1]] = gain * part
        start += part.shape[-1]
    return values


def _raw_windows(
    raw: mne.io.BaseRaw, names: list[str], starts: Array, length: int
) -> Iterator[Array]:
    """Yield (channels, windows, samples), reading a stretch at a time."""
    numbers = starts // max(_PIECE_SIZE // len(names), length)
    for own in np.split(starts, np.flatnonzero(np.diff(numbers)) + 1):
        signals = raw.get_data(names, own[0], own[-1] + length, verbose="error")
        yield sliding_window_view(signals, length, axis=1)[:, own - own[0]]


def sample_of_raw(
    raw: mne.io.BaseRaw, names: list[str], starts: Array, length: int
) -> LabeledTensor:
    """Return a few good windows, which show how the recording was prepared."""
    chosen = starts[:: len(starts) // _EXCERPTS + 1] if len(starts) else [0]
    data = np.hstack(
        [raw.get_data(names, s, s + length, verbose="error") for s in chosen]
    )
    return _as_signals(data, select_info(raw.info, names))


def _as_signals(data: Array, info: mne.Info) -> LabeledTensor:
    coords = {"channel": info["ch_names"], "time": np.arange(data.shape[1])}
    return attach(data, Labels("Raw", tuple(coords), coords, info))


def _of_tfr(
    tfr: mne.time_frequency.EpochsTFR,
    names: list[str],
    band: tuple[float, float],
    duration: float,
) -> Coefficients:
    rows = np.flatnonzero((tfr.freqs >= band[0] - 1e-9) & (tfr.freqs <= band[1] + 1e-9))
    if not len(rows):
        raise ValueError(
            f"The TFR runs from {tfr.freqs[0]:g} to {tfr.freqs[-1]:g} Hz, outside of "
            f"fmin={band[0]:g} and fmax={band[1]:g}. Change those."
        )
    step = max(round(duration / 2 / np.ptp(tfr.times) * (len(tfr.times) - 1)), 1)
    index = np.ix_(np.array(find_channels(names, tfr.ch_names, "the data")), rows)
    own = np.array([trial[..., step // 2 :: step][index] for trial in tfr.data])
    good = np.isfinite(own).all(axis=(1, 2))
    if (dropped := dropouts_in_spectra(own)) is not None:
        good &= ~dropped.any(axis=(1, 2))
    gain = 1 / (np.abs(own[np.isfinite(own)]).mean() or 1.0)
    parts = (np.hstack([x.real, x.imag])[..., kept] for x, kept in zip(own, good))
    values = _gathered(parts, (len(names), 2 * len(rows), good.sum()), gain)
    coords = {
        "epoch": np.array(tfr.selection),
        "channel": names,
        "freq": tfr.freqs[rows],
    }
    coords["time"] = tfr.times[step // 2 :: step]
    info = select_info(tfr.info, names)
    metadata = None if tfr.metadata is None else tfr.metadata.copy()
    labels = Labels(
        "EpochsTFR",
        tuple(coords),
        coords,
        info,
        tfr.events.copy(),
        dict(tfr.event_id),
        metadata,
    )
    # Coefficients mix as signals do, so they show the reference as well.
    sample = (
        values[..., :: values.shape[-1] // _EXCERPT_LENGTH + 1].astype(float) / gain
    )
    known = describe(_as_signals(sample.reshape(len(names), -1), info))
    density = 2 * sample**2 / max(2 * info["lowpass"], info["sfreq"])
    known = replace(known, band=band, measure=None, scale=band_scale(info, density))
    return Coefficients(
        values.reshape(len(names), 2, len(rows), -1), gain, good, labels, known
    )
