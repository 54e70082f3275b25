"""From whatever `fit_components` is given to one tensor, of spectra or of signals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np

from ..aliases import OnMismatch, Picks, SubjectFacts
from ..core.model import Array
from ..messages import check_strength, listing
from ..tensors.adapters.sensors import kind_of, loaded
from ..tensors.channels import resolve_picks
from ..tensors.convert import as_tensor
from ..tensors.geometry import INTRACRANIAL
from ..tensors.groups.caps import Channels
from ..tensors.groups.members import first_member, member_infos
from ..tensors.groups.nesting import entries_of, is_group
from ..tensors.groups.pooling import pool_reduced
from ..tensors.labeled import LabeledTensor
from ..tensors.normalize.statistics import passed_freqs
from ..tensors.spectral.power import Wavelets, is_signals, on_freqs
from .wording import call

# The default band in Hz. Below it is drift. Above it, the scalp shows mostly muscle and
# the mains, while contacts in the brain still show the fast onset of a seizure.
_LOWEST, _HIGHEST_ON_SCALP, _HIGHEST_IN_BRAIN = 1.0, 45.0, 150.0
# Anti-alias filters begin to cut at about this share of the sampling rate.
_USABLE = 0.4
# The lowest frequency has at least this many cycles in the data.
_FEWEST_PERIODS = 3.0
# Power that falls this much within an octave was filtered out; 1/f falls fourfold or so.
_CLIFF = 1e-3
# Seconds of the recording, and pieces of them, in which to look for such a fall.
_PIECE, _PIECES = 2.0, 16
# Wavelets lie so many SDs of their band apart, which gives 6 to 30 Hz 16 of them.
_SPACING, _FEWEST_FREQS, _MOST_FREQS = 0.8, 8, 40
# A Raw gets the fewest and so many per octave, at which they still overlap.
_PER_OCTAVE = 3.4
# Wavelets last this long in s, which resolves a spindle and parts alpha from beta. But
# they have 3 cycles if the data allow, and in no case fewer than 1.
_LENGTH, _CYCLES, _FEWEST_CYCLES = 0.5, 3.0, 1.0
# Fast rhythms are broad, and more cycles would only take more wavelets.
_MOST_CYCLES = 15.0
# A wavelet has at most this share of the data's duration.
_LONGEST = 0.6
# Power is sampled every so many seconds, or so many times in a short epoch. That is a
# little finer than the smoothing.
_STEP, _FEWEST_STEPS = 0.2, 16
# A group's recordings are averaged in windows of so many seconds, or in four.
_WINDOW, _FEWEST_WINDOWS = 2.0, 4


class Request(NamedTuple):
    """The arguments of `fit_components` that say which data to use."""

    fmin: float | None
    fmax: float | None
    picks: Picks
    subjects: SubjectFacts
    channels: Channels
    on_mismatch: OnMismatch


def tensor_of(inst: Any, request: Request) -> tuple[LabeledTensor, str]:
    """Return the tensor to fit, and the code that makes it."""
    fmin, fmax = request.fmin, request.fmax
    for name, value in (("fmin", fmin), ("fmax", fmax)):
        if value is not None:
            check_strength(name, value)
    if fmin is not None and fmax is not None and fmin >= fmax:
        raise ValueError(f"fmin must be below fmax, got {fmin:g} and {fmax:g} Hz.")
    if kind_of(inst) == "Spectrum":
        raise TypeError(
            "One average spectrum has nothing that varies. Pass the Raw or the Epochs, or "
            "a list of spectra, one per subject."
        )
    lone = kind_of(inst) == "Evoked"
    inst = [inst] if lone else inst
    grouped = is_group(inst)
    if not grouped and (request.subjects is not None or request.channels):
        raise ValueError(
            f"subjects and channels are for groups, but this is a {type(inst).__name__}. "
            "Pass a list or a dict, with an item per subject."
        )
    first = loaded(first_member(inst) if grouped else inst)
    if not isinstance(getattr(first, "info", None), mne.Info):
        raise TypeError(
            "fit_components needs sensor data: a Raw, Epochs, Evoked, a TFR, a spectrum, or "
            f"a group of them; got {type(first).__name__}. Use decompose for anything else."
        )
    names = ("picks", "subjects", "channels") if grouped else ("picks",)
    options = {n: getattr(request, n) for n in names if getattr(request, n) is not None}
    pooling = options | {"individual": "condition"} if grouped else options
    checking: dict[str, Any] = {"on_mismatch": request.on_mismatch}
    banded = fmin is not None or fmax is not None

    if hasattr(first, "freqs") or "freq" in getattr(first, "modes", ()):
        band = _band_of_spectra(first, fmin, fmax)
        code = f"# Keep only {band[0]:g} to {band[1]:g} Hz of inst.\n"
        code += f"tensor = {call('as_tensor', 'inst', **pooling)}"
        if grouped:
            return pool_reduced(
                inst, lambda x: on_freqs(x, *band), **options, **checking
            ), code
        picks = resolve_picks(first.info, request.picks)
        return as_tensor(on_freqs(first, *band), picks=picks), code

    if is_signals(first) and (banded or isinstance(first, mne.io.BaseRaw)):
        wavelets = _wavelets_for(first, inst if grouped else None, request)
        arguments = wavelets.arguments(first.info["sfreq"]) | {"dtype": np.float32}
        if not grouped:
            code = call("tfr_tensor", "inst", **arguments, **options)
            return wavelets.power(first, request.picks), f"tensor = {code}"
        code = (
            f"def power(item):\n    return {call('tfr_tensor', 'item', **arguments)}\n"
            "# group is inst, with power(item) in place of each item.\n"
            f"tensor = {call('as_tensor', 'group', **pooling)}"
        )
        return pool_reduced(inst, wavelets.power, **options, **checking), code

    if banded:
        raise ValueError(
            f"fmin and fmax ask for power, but {type(first).__name__} has lost what is not "
            "locked to the event. Pass the Epochs, or leave the band out to get waves."
        )
    code = call("as_tensor", "[inst]" if lone else "inst", **pooling)
    return as_tensor(
        inst if grouped else first, **pooling, **checking
    ), f"tensor = {code}"


def _band_of_spectra(
    first: Any, fmin: float | None, fmax: float | None
) -> tuple[float, float]:
    """Return the band asked for, by default the frequencies that the filters let pass."""
    labels = on_freqs(first, 0, np.inf).labels
    freqs = labels.coords["freq"]
    passed = freqs[passed_freqs(freqs, labels) & (freqs > 0)]
    return passed[0] if fmin is None else fmin, passed[-1] if fmax is None else fmax


def _at_hand(first: Any, group: Any) -> Iterator[Any]:
    """Yield the members whose length and spectrum count, each open in its turn.

    Only Raws differ in length. Opening one is cheap, unless the caller's function does it.
    """
    yield first
    if group is not None and isinstance(first, mne.io.BaseRaw):
        for entry in entries_of(group, pooling=True)[1:]:
            if hasattr(entry.item, "info") and is_signals(item := entry.load()):
                yield item


def _wavelets_for(first: Any, group: Any, request: Request) -> Wavelets:
    """Return wavelets for the band asked for, or for what all the recordings hold."""
    infos = (None if group is None else member_infos(group)) or [first.info]
    low = request.fmin or max(_LOWEST, *(info["highpass"] for info in infos))
    high, duration, cliff = request.fmax, np.inf, np.inf
    names = [] if high else resolve_picks(first.info, request.picks)
    for item in _at_hand(first, group):
        length = len(item.times) / item.info["sfreq"]
        duration = min(duration, length)
        if own := [name for name in names if name in item.ch_names]:
            lowest = request.fmin or max(low, _FEWEST_PERIODS / length)
            cliff = min(cliff, _cliff(item, own, lowest))
    low = request.fmin or max(low, _FEWEST_PERIODS / duration)
    if high is None:
        held = min(min(i["lowpass"], _USABLE * i["sfreq"]) for i in infos)
        in_brain = set(first.get_channel_types(names)) <= {*INTRACRANIAL}
        usual = _HIGHEST_IN_BRAIN if in_brain else _HIGHEST_ON_SCALP
        # A band that starts near the usual end is meant to go beyond it.
        high = min(held, usual if usual >= 2 * low else np.inf, cliff)
    nyquist = min(info["sfreq"] for info in infos) / 2
    if not low < high <= nyquist:
        raise ValueError(
            f"The band would run from {low:g} to {high:g} Hz, in data of {duration:g} s that "
            f"hold up to {nyquist:g} Hz. Pass fmin and fmax within that."
        )
    if isinstance(first, mne.io.BaseRaw):
        # Sleep and disease show below 8 Hz, so there each octave counts alike.
        freqs = np.geomspace(
            low, high, round(_FEWEST_FREQS + _PER_OCTAVE * np.log2(high / low))
        )
    else:
        freqs = _evenly_overlapping(low, high, duration)
    # Rounded, so that the logged call is short.
    freqs = freqs.round(2).clip(None, high)
    windowed = group is not None and isinstance(first, mne.io.BaseRaw)
    wavelets = Wavelets(
        freqs,
        _cycles(freqs, duration).round(2),
        min(_STEP, duration / _FEWEST_STEPS),
        window=min(_WINDOW, duration / _FEWEST_WINDOWS) if windowed else None,
    )
    rates = sorted({info["sfreq"] for info in infos})
    steps = [wavelets.arguments(rate)["decim"] / rate for rate in rates]
    if not windowed and not np.allclose(steps, steps[0]):
        raise ValueError(
            f"The Epochs have different sampling rates ({listing(f'{r:g}' for r in rates)} "
            "Hz), so their power falls on different times. Resample them to one rate."
        )
    return wavelets


def _cycles(freqs: Array, duration: float) -> Array:
    cycles = np.clip(_LENGTH * freqs, _CYCLES, _MOST_CYCLES)
    return np.minimum(cycles, np.maximum(_LONGEST * duration * freqs, _FEWEST_CYCLES))


def _evenly_overlapping(low: float, high: float, duration: float) -> Array:
    """Return frequencies whose wavelets overlap evenly, so that no band counts twice."""
    fine = np.geomspace(low, high, 1000)
    # How many SDs of the wavelets' bands each frequency lies above the lowest.
    widths = np.cumsum(
        _cycles(fine, duration) * np.diff(np.log(fine), prepend=np.log(low))
    )
    count = np.clip(round(widths[-1] / _SPACING) + 1, _FEWEST_FREQS, _MOST_FREQS)
    return np.interp(np.linspace(0, widths[-1], count), widths, fine)


def _cliff(inst: Any, names: list[str], low: float) -> float:
    """Return where a filter that the Info does not know of ends the spectrum; or infinity."""
    sfreq, n_times = inst.info["sfreq"], len(inst.times)
    length = min(round(_PIECE * sfreq), n_times)
    if isinstance(inst, mne.io.BaseRaw):
        starts = np.linspace(0, n_times - length, _PIECES).astype(int)
        pieces = [inst.get_data(names, s, s + length, verbose="error") for s in starts]
    else:
        pieces = inst[:_PIECES].get_data(names, verbose="error")[..., :length]
    signals: Array = np.nan_to_num(np.concatenate(pieces))
    signals = signals[np.ptp(signals, axis=1) > 0]
    if not len(signals):
        return np.inf
    signals -= signals.mean(axis=1, keepdims=True)
    power = np.median(np.abs(np.fft.rfft(signals * np.hanning(length))) ** 2, axis=0)
    freqs = np.fft.rfftfreq(length, 1 / sfreq)
    # Neither a notch nor the flank of a peak is a cliff: nothing may follow it, and the
    # whole octave before it must be higher.
    beyond = np.maximum.accumulate(power[::-1])[::-1]
    for end in np.flatnonzero(freqs > 4 * low):
        if beyond[end] < _CLIFF * np.median(power[end // 2 : end]):
            return float(2 * _USABLE * freqs[end])
    return np.inf
