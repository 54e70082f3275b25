"""Morlet power or amplitude, computed in pieces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import mne
import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.ndimage import minimum_filter1d

from ...aliases import FileName, Picks, Verbose
from ...core.model import Array
from ...messages import (
    Progress,
    check_choice,
    check_count,
    check_strength,
    with_log_level,
)
from ..adapters.bad_samples import good_in_raw
from ..adapters.sensors import DATA_TYPES, dated
from ..channels import resolve_picks
from ..convert import as_tensor
from ..files import filled_array
from ..labeled import LabeledTensor, Labels, attach, select_info, with_sfreq
from ..origin import Origin
from ..provenance.preparation import common_share
from .stretches import in_windows
from .wavelets import WaveletBank

# Signal values per piece, and samples per stretch of a Raw.
_PIECE_SIZE = 2**18
_STRETCH = 2**14
# The mean over channels is zero in every sample or in none, so a few seconds will do.
_SAMPLES_FOR_REFERENCE = 1000


@with_log_level
def tfr_tensor(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    freqs: ArrayLike,
    *,
    output: Literal["power", "amplitude"] = "power",
    n_cycles: ArrayLike = 7.0,
    decim: int = 1,
    edges: Literal["zero", "mirror"] = "zero",
    window: float | None = None,
    dtype: DTypeLike = np.float64,
    filename: FileName | None = None,
    picks: Picks = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> LabeledTensor:
    """Compute Morlet power for a fit, even of a recording that outgrows memory.

    The values are those of MNE's ``compute_tfr("morlet")`` with zero-mean wavelets. But
    they are computed in pieces, can go straight into a file, and leave out BAD spans. Use
    it to prepare data for `decompose`; `fit_components` computes power itself.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The signals. A Raw need not be loaded.
    freqs : array-like, shape (n_freqs,)
        Frequencies in Hz.
    output : "power" | "amplitude"
        The squared magnitude, or the magnitude.
    n_cycles : float | array-like, shape (n_freqs,)
        Cycles per wavelet. More cycles resolve frequencies better, and times worse.
    decim : int
        Keep every ``decim``-th time point of the result. Power changes slowly, so 10 to
        20 points a second are usually enough, and make the fit far quicker.
    edges : "zero" | "mirror"
        How the signals go on beyond their ends. With zeros, as in MNE, power falls there,
        or leaps if the signals have an offset. A mirror image avoids both; the
        times kept are then the middles of whole steps of ``decim`` samples.
    window : float | None
        For a Raw, average the result in windows of this many seconds, which then count as
        epochs. Their metadata hold the ``time`` of their centre, and as ``condition`` the
        lasting annotation there, such as a sleep stage. Recordings of different lengths
        and rates can be pooled in this form.
    dtype : np.float32 | np.float64
        Type of the result. float32 halves its size and speeds up fits.
    filename : path-like | None
        Write the values to this ``.npy`` file, and map it into memory.
    picks : str | list | None
        Channels; by default the good data channels.
    overwrite : bool
        Replace ``filename`` if it exists.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    tensor : LabeledTensor
        (channel, freq, time) for Raw; (epoch, channel, freq, time) for Epochs. Its mask
        hides every value whose wavelet reaches into a BAD annotation or a flat or
        saturated stretch, and the signal there is never used.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_networks
    >>> raw, truth = simulate_networks(2, n_channels=10, duration=10, output="raw", rng=0)
    >>> power = tfr_tensor(raw, [10, 20, 40], decim=20)
    >>> power.modes, power.shape
    (('channel', 'freq', 'time'), (10, 3, 100))
    """
    check_choice("output", output, ("power", "amplitude"))
    check_choice("edges", edges, ("zero", "mirror"))
    mirrored = edges == "mirror"
    decim = check_count("decim", decim)
    dtype = np.dtype(dtype)
    if dtype not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {dtype}.")
    if isinstance(inst, mne.io.BaseRaw):
        names = resolve_picks(inst.info, picks)
        coords = {"channel": names, "time": inst.times}
        source = Labels("Raw", tuple(coords), coords, select_info(inst.info, names))
        good, signals = good_in_raw(inst, names), None
    elif isinstance(inst, mne.BaseEpochs) or _is_signals(inst):
        if window is not None:
            raise ValueError("window is for a Raw, and these are Epochs. Leave it out.")
        signals = as_tensor(inst, picks=picks)
        source, good = signals.labels, signals.mask
    else:
        raise TypeError(f"inst must be Raw or Epochs, got {type(inst).__name__}.")
    sfreq, times = inst.info["sfreq"], source.coords["time"]
    freqs, n_cycles, lengths = _check_wavelets(
        freqs, n_cycles, sfreq, len(times) * (1 + 2 * mirrored)
    )
    coords = {mode: source.coords[mode] for mode in source.modes[:-1]}
    chosen = slice(None, None, decim)
    if mirrored:
        # On the very edge a signal and its image are one, which leaves half the power.
        chosen = slice(decim // 2, len(times) // decim * decim, decim)
    coords.update(freq=freqs, time=times[chosen].copy())
    labels = replace(source, kind="LabeledTensor", modes=tuple(coords), coords=coords)
    labels = replace(labels, info=with_sfreq(source.info, sfreq / decim))
    origin = Origin(
        method="morlet",
        n_cycles=n_cycles,
        data_type=DATA_TYPES[output],
        selection=source.origin.selection,
        drop_log=source.origin.drop_log,
        reflected=mirrored,
        signal_sfreq=float(sfreq),
        signal_common=_common_of(inst if signals is None else signals, source),
    )
    if signals is None:
        origin = replace(
            origin,
            annotations=dated(inst.annotations, None),
            first_time=inst.first_time,
        )
    labels = replace(labels, origin=origin)
    wavelets = mne.time_frequency.morlet(sfreq, freqs, n_cycles, zero_mean=True)

    @cache
    def bank(n_times: int) -> WaveletBank:
        return WaveletBank(wavelets, n_times, decim)

    def fill(out: Array) -> None:
        flat = out.reshape(-1, *out.shape[-2:])
        if signals is None:
            pieces = _raw_pieces(inst, names, good, max(lengths), decim)
        else:
            pieces = _epoch_pieces(signals)
        if mirrored:
            pieces = _mirrored(pieces, max(lengths), decim)
        with Progress(flat.shape[0] * flat.shape[2], "Wavelets") as progress:
            for first_row, rows, first_kept, span in pieces:
                if not np.isfinite(rows).all():
                    raise ValueError(
                        "The signals hold NaN or infinity, which the wavelets would spread. "
                        "Mark those spans with BAD annotations, or those channels as bad."
                    )
                part = flat[first_row : first_row + len(rows), :, span]
                kept = slice(first_kept, first_kept + part.shape[2])
                bank(rows.shape[1]).write(rows, part, kept, output == "amplitude")
                progress.step(len(part) * part.shape[2])

    remedy = "Raise decim, or use dtype=np.float32"
    out = filled_array(labels.shape, dtype, fill, filename, overwrite, remedy)
    mask = None
    if good is not None:
        # A view would keep each frequency's mask alive at the full sampling rate.
        reach = [
            minimum_filter1d(good, n, mode="nearest")[..., chosen].copy()
            for n in lengths
        ]
        mask = np.stack(reach, axis=-2)
    tensor = attach(out, labels, mask)
    return (
        tensor
        if window is None
        else in_windows(tensor, check_strength("window", window))
    )


def _common_of(signals: mne.io.BaseRaw | LabeledTensor, labels: Labels) -> float | None:
    """Return what shows an average reference, which the power no longer does."""
    assert labels.info is not None
    if not len(eeg := mne.pick_types(labels.info, eeg=True, exclude="bads")):
        return None
    if isinstance(signals, LabeledTensor):
        return common_share(np.asarray(signals.data[0])[eeg])
    start = signals.n_times // 2
    names = [labels.info["ch_names"][row] for row in eeg]
    stop = min(start + _SAMPLES_FOR_REFERENCE, signals.n_times)
    return common_share(signals.get_data(names, start, stop, verbose="error"))


def _is_signals(inst: Any) -> bool:
    """Tell Epochs that have been through `as_tensor` already."""
    return isinstance(inst, LabeledTensor) and inst.labels.kind == "Epochs"


def _check_wavelets(
    freqs: Any, n_cycles: Any, sfreq: float, n_times: int
) -> tuple[Array, Array, list[int]]:
    freqs = np.array(freqs, dtype=float, ndmin=1)
    if (
        freqs.ndim != 1
        or not freqs.size
        or not np.all((freqs > 0) & (freqs <= sfreq / 2))
    ):
        raise ValueError(
            f"freqs must be a list of values above 0 and up to {sfreq / 2:g} Hz (half "
            f"the sampling rate), got {freqs}."
        )
    n_cycles = np.asarray(n_cycles, dtype=float)
    if n_cycles.shape not in ((), freqs.shape) or not np.all(n_cycles > 0):
        raise ValueError(
            f"n_cycles must be one positive number or {len(freqs)}, got {n_cycles}."
        )
    n_cycles = np.broadcast_to(n_cycles, freqs.shape).copy()
    # MNE's wavelets reach five standard deviations to each side.
    halves = np.ceil(5 * n_cycles / (2 * np.pi * freqs) * sfreq)
    if 2 * halves.max() - 1 > n_times:
        worst = np.argmax(halves)
        per_hz = (n_times // 2) / sfreq * 2 * np.pi / 5
        raise ValueError(
            f"The wavelet at {freqs[worst]:g} Hz with {n_cycles[worst]:g} cycles lasts "
            f"{(2 * halves[worst] - 1) / sfreq:.3g} s, longer than the signal "
            f"({n_times / sfreq:.3g} s). With those cycles the lowest frequency that "
            f"fits is {np.ceil(100 * n_cycles[worst] / per_hz) / 100:g} Hz; at "
            f"{freqs[worst]:g} Hz, n_cycles up to "
            f"{np.floor(100 * per_hz * freqs[worst]) / 100:g} fit."
        )
    wavelets = mne.time_frequency.morlet(sfreq, freqs, n_cycles)
    return freqs, n_cycles, [len(wavelet) for wavelet in wavelets]


#: The first row that some signals fill, those, their first output to keep, and where it goes.
Piece = tuple[int, Array, int, slice]


def _raw_pieces(
    raw: mne.io.BaseRaw, names: list[str], good: Array | None, length: int, decim: int
) -> Iterator[Piece]:
    """Yield overlapping stretches, which output samples to keep, and where they go."""
    margin = -(-length // decim)
    n_out = -(-raw.n_times // decim)
    step = max(_STRETCH // decim, 4 * margin)
    for first in range(0, n_out, step):
        last, lead = min(first + step, n_out), min(margin, first)
        start, stop = (first - lead) * decim, min((last + margin) * decim, raw.n_times)
        rows = raw.get_data(names, start, stop, verbose="error")
        if good is not None:
            rows = np.where(good[:, start:stop], rows, 0.0)
        yield 0, rows, lead, slice(first, last)


def _mirrored(pieces: Iterator[Piece], length: int, decim: int) -> Iterator[Piece]:
    """Continue each piece by its mirror image, as far as the wavelets reach."""
    margin = -(-length // (2 * decim)) + 1
    widths = (0, 0), (margin * decim - decim // 2, margin * decim)
    for first_row, rows, first_kept, span in pieces:
        yield first_row, np.pad(rows, widths, "reflect"), first_kept + margin, span


def _epoch_pieces(signals: LabeledTensor) -> Iterator[Piece]:
    n_epochs, n_channels, n_times = signals.shape
    step = max(_PIECE_SIZE // (n_channels * n_times), 1)
    for start in range(0, n_epochs, step):
        rows = signals.data[start : start + step]
        if signals.mask is not None:
            rows = np.where(signals.mask[start : start + step], rows, 0.0)
        yield start * n_channels, rows.reshape(-1, n_times), 0, slice(None)
