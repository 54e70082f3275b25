"""How data were prepared, as far as their Info, their container and their values tell."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.model import Array
from ...core.store.dask_arrays import is_dask
from ...records import stored
from ..channels import type_groups
from ..labeled import LabeledTensor, Labels, attach, combine_masks
from ..origin import Origin
from .baselines import EXACT, likely_modes, proven_mode

# The number of values that are looked at, if whole maps and time courses allow it.
_SAMPLE_SIZE = 2**15
_LONGEST_COURSE = 2**13
# No mode is thinned to fewer entries than about this.
_FEWEST_ENTRIES = 4
# Enough mixtures to compare the sizes of two baselines' offsets within a factor of 4.
_MIXTURES = 16
# The line in an Info's description by which label-shaped data are known.
_SHAPED = "Denoised by mne_tensor with the labels of "
AVERAGE_PROJECTOR = "average reference"


@stored()
@dataclass(frozen=True, eq=False)
class Preparation:
    """What is known of how data were prepared; None or empty is what is not.

    Attributes
    ----------
    measure, method, n_cycles
        What the values are ("signals", "power", ...), and how a spectrum was computed.
    band
        The lowest and highest frequency, in Hz, if the data are used as spectra.
    types
        From channel to type.
    reference, common, flat
        The EEG reference: "average", "custom" or "none" by the Info; and in the signals,
        the size of the mean over channels as a share of theirs, and the flat channels
        of any type.
    applied, pending
        From the name of a projector to its vectors on the channels.
    compensation, maxwell
        The gradient compensation, and whether the MEG was Maxwell filtered.
    passband
        The high-pass and the low-pass, in Hz.
    baseline, baseline_mode
        The interval, in seconds, and for spectra the correction that the values prove.
    likely_modes
        The corrections that the values resemble, which is only a guess.
    averaged
        Whether the values are averages over trials.
    times, courses
        Random mixtures of the signals, which have a zero mean wherever all of them have.
    signed
        Whether there are negative values.
    scale
        From channel type to the RMS and the median magnitude.
    shaped_by
        The columns whose labels were used to denoise the data. A test of the trials
        against those is circular.
    """

    measure: str | None = None
    method: str | None = None
    n_cycles: Array | None = None
    band: tuple[float, float] | None = None
    types: dict[str, str] = field(default_factory=dict)
    reference: str | None = None
    common: float | None = None
    flat: tuple[str, ...] = ()
    applied: dict[str, Array] = field(default_factory=dict)
    pending: dict[str, Array] = field(default_factory=dict)
    compensation: int | None = None
    maxwell: bool | None = None
    passband: tuple[float, float] | None = None
    baseline: tuple[float, float] | None = None
    baseline_mode: str | None = None
    times: Array | None = None
    courses: Array | None = None
    signed: bool | None = None
    scale: dict[str, tuple[float, float]] = field(default_factory=dict)
    likely_modes: tuple[str, ...] = ()
    averaged: bool = False
    shaped_by: tuple[str, ...] = ()


def describe(tensor: LabeledTensor) -> Preparation:
    """Return how a tensor was prepared, from its labels and a sample of its values."""
    labels = tensor.labels
    known, values = declared(labels), sample_of(tensor)
    seen = np.isfinite(values)
    if not seen.any():
        return known
    facts: dict[str, Any] = {"signed": bool(values[seen].min() < 0)}
    if labels.info is None:
        facts["scale"] = {"": _sizes(values)}
    else:
        rows = np.moveaxis(values, labels.modes.index("channel"), 0)
        groups = type_groups(labels.info)
        facts["scale"] = {kind: _sizes(rows[index]) for kind, index in groups.items()}
        if known.measure == "signals":
            facts["flat"] = _flat_channels(tensor, values)
            if "eeg" in groups:
                eeg = rows[groups["eeg"]]
                facts["common"] = common_share(eeg.reshape(len(eeg), -1))
    return replace(known, **facts, **_baseline_facts(labels, known, values))


def _baseline_facts(
    labels: Labels, known: Preparation, values: Array
) -> dict[str, Any]:
    times = labels.coords.get("time")
    if not isinstance(times, np.ndarray) or times.dtype.kind != "f":
        return {}
    courses = np.moveaxis(values, labels.modes.index("time"), -1)
    if courses.shape[-1] != len(times):
        return {}
    courses = courses.reshape(-1, len(times))
    courses = courses[np.isfinite(courses).all(axis=1) & courses.any(axis=1)]
    if not len(courses):
        return {}
    if known.band is None:
        return {"times": times, "courses": _mixtures(courses)}
    inside = within(times, known.baseline or (times[0], 0.0))
    facts: dict[str, Any] = {"baseline_mode": proven_mode(courses, inside)}
    if known.baseline or facts["baseline_mode"]:
        nave = labels.origin.nave or 1 if known.averaged else None
        before = 2 * times[0] - times[min(1, len(times) - 1)]
        cropped = known.baseline is not None and known.baseline[0] < before
        facts["likely_modes"] = likely_modes(courses, inside, nave, cropped)
    return facts


def without_dead_channels(tensor: LabeledTensor, fitted: Preparation) -> LabeledTensor:
    """Mask the channels of new signals that are flat throughout, unlike the fitted ones.

    Without the model, such a channel cannot be told from a reference.
    """
    labels = tensor.labels
    if fitted.measure != "signals" or labels.info is None or not fitted.scale:
        return tensor
    flat = set(_flat_channels(tensor, sample_of(tensor)))
    same_electrode = bool(fitted.flat) and flat >= set(fitted.flat)
    if labels.info["custom_ref_applied"] and not same_electrode:
        return tensor
    live = ~np.isin(labels.coords["channel"], list(flat - set(fitted.flat)))
    live = live.reshape([-1 if mode == "channel" else 1 for mode in labels.modes])
    return attach(tensor.data, labels, combine_masks(tensor.shape, tensor.mask, live))


def mark_as_shaped(info: mne.Info, columns: list[str]) -> None:
    """Note in an Info, in place, that the labels of these columns have shaped its data.

    MNE carries the description into averages, TFRs and files.
    """
    lines = (info["description"], _SHAPED + json.dumps(columns))
    info["description"] = "\n".join(filter(None, lines))


def shaped_by(info: mne.Info) -> tuple[str, ...]:
    """Return the columns that `mark_as_shaped` has noted."""
    lists = re.findall(_SHAPED + r'(\[".*"\])', info["description"] or "")
    return tuple(dict.fromkeys(name for text in lists for name in json.loads(text)))


def declared(labels: Labels) -> Preparation:
    """Return what the labels alone tell; for a group, those of its first member."""
    origin = labels.origin
    freqs, band = labels.coords.get("freq"), None
    if isinstance(freqs, np.ndarray):
        band = float(freqs.min()), float(freqs.max())
    interval: Any = origin.baseline
    if interval is not None:
        ends = zip(interval, labels.coords["time"][[0, -1]])
        interval = tuple(float(end if given is None else given) for given, end in ends)
    method = origin.method
    return replace(
        from_info(labels.info),
        measure=_measure(labels.kind, origin),
        method=None if method == "unknown" else method,
        n_cycles=origin.n_cycles,
        common=origin.signal_common,
        band=band,
        baseline=interval,
        averaged=labels.kind in ("Evoked", "AverageTFR"),
    )


def from_info(info: mne.Info | None) -> Preparation:
    """Return what an Info tells of its own channels."""
    if info is None:
        return Preparation()
    types = dict(zip(info["ch_names"], info.get_channel_types()))
    kinds = set(types.values())
    projectors: dict[bool, dict[str, Array]] = {True: {}, False: {}}
    reference = "custom" if info["custom_ref_applied"] else "none"
    for projector in info["projs"]:
        vectors, name = _vectors(projector, info["ch_names"]), projector["desc"]
        if not vectors.any():
            continue
        if projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
            name = AVERAGE_PROJECTOR
            reference = "average" if projector["active"] else reference
        same = projectors[bool(projector["active"])]
        same[name] = np.vstack([same.get(name, vectors[:0]), vectors])
    meg = [c for c in info["chs"] if c["kind"] == FIFF.FIFFV_MEG_CH]
    steps = (step.get("max_info") or {} for step in info["proc_history"])
    # MNE gives data that were never filtered a low-pass at half the sampling rate.
    unfiltered = np.isclose(info["lowpass"], info["sfreq"] / 2, rtol=1e-4)
    return Preparation(
        types=types,
        reference=reference if kinds & {"eeg", "seeg", "ecog", "dbs"} else None,
        applied=projectors[True],
        pending=projectors[False],
        # The grade is kept in the upper bits of the coil type.
        compensation=max(int(c["coil_type"]) >> 16 for c in meg) if meg else None,
        maxwell=any(step.get("sss_info") for step in steps) if meg else None,
        passband=(
            float(info["highpass"]),
            np.inf if unfiltered else float(info["lowpass"]),
        ),
        shaped_by=shaped_by(info),
    )


def within(times: Array, interval: tuple[float, float]) -> Array:
    """Tell which times lie in an interval, whose ends a file may have rounded."""
    slack = 1e-3 * (times[1] - times[0]) if len(times) > 1 else 0.0
    return (times >= interval[0] - slack) & (times <= interval[1] + slack)


def sample_of(tensor: LabeledTensor) -> Array:
    """Return evenly spread values, NaN where masked: whole maps and time courses."""
    counts = list(tensor.shape)
    free = [
        axis
        for axis, mode in enumerate(tensor.modes)
        if mode != "channel" and (mode != "time" or counts[axis] > _LONGEST_COURSE)
    ]
    while free and math.prod(counts) > _SAMPLE_SIZE:
        if counts[largest := max(free, key=counts.__getitem__)] <= _FEWEST_ENTRIES:
            break
        counts[largest] = -(-counts[largest] // 2)
    index = [
        np.linspace(0, size - 1, count).round().astype(int)
        for size, count in zip(tensor.shape, counts)
    ]
    return values_at(tensor, index)


def values_at(tensor: LabeledTensor, index: list[Array]) -> Array:
    """Return the values at some rising indices of each mode, NaN where masked."""
    values = tensor.data
    if is_dask(values):
        for axis, chosen in enumerate(index):
            values = values[(slice(None),) * axis + (chosen,)]
    elif values.size > math.prod(map(len, index)):
        values = values[np.ix_(*index)]
    values = np.asarray(values, dtype=float)
    good = np.isfinite(values)
    if tensor.mask is not None:
        good &= np.broadcast_to(tensor.mask, tensor.shape)[np.ix_(*index)]
    return np.where(good, values, np.nan)


def keep_reference(maps: Array, tensor: LabeledTensor) -> Array:
    """Take from maps (n, channels) what these data cannot hold.

    That is a flat channel, and in signals the mean under an average reference and the
    directions of applied projectors. A graph or a constraint can put them into a map.
    """
    rows = np.moveaxis(sample_of(tensor), tensor.modes.index("channel"), 0)
    rows = rows.reshape(len(rows), -1)
    used = np.isfinite(rows).any(axis=1)
    rows = rows[used][:, np.isfinite(rows[used]).all(axis=0)]
    # Data that are zero throughout say nothing of their reference.
    if not rows.any():
        return maps
    flat = ~rows.any(axis=1)
    known, maps = declared(tensor.labels), maps.copy()
    maps[:, np.flatnonzero(used)[flat]] = 0.0
    if known.measure != "signals":
        return maps
    eeg = np.array([kind == "eeg" for kind in known.types.values()], dtype=float)
    vectors = np.vstack([eeg, *known.applied.values()])[:, used] * ~flat
    sizes = np.abs(vectors) @ np.linalg.norm(rows, axis=1)
    vectors = vectors[np.linalg.norm(vectors @ rows, axis=1) < 0.01 * EXACT * sizes]
    maps[:, used] -= maps[:, used] @ np.linalg.pinv(vectors) @ vectors
    return maps


def _measure(kind: str, origin: Origin) -> str | None:
    if kind in ("Epochs", "Evoked", "Raw"):
        return "standard errors" if origin.kind == "standard_error" else "signals"
    content = (origin.data_type or "").lower()
    if content.startswith("connectivity"):
        return content
    names = ("power", "amplitude", "inter-trial coherence")
    return next((name for name in names if name in content), None)


def _vectors(projector: Any, names: list[str]) -> Array:
    content = projector["data"]
    position = {name: index for index, name in enumerate(content["col_names"])}
    padded = np.pad(np.atleast_2d(content["data"]).astype(float), ((0, 0), (0, 1)))
    return padded[:, [position.get(name, -1) for name in names]]


def _sizes(values: Array) -> tuple[float, float]:
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 0.0, 0.0
    peak = sizes.max()
    return float(peak * np.sqrt(np.mean((sizes / peak) ** 2))), float(np.median(sizes))


def _flat_channels(tensor: LabeledTensor, sample: Array) -> tuple[str, ...]:
    """Return the channels that never change in time, unless none does."""
    if "time" not in tensor.modes or "channel" not in tensor.modes:
        return ()
    changes = np.abs(np.diff(sample, axis=tensor.modes.index("time")))
    rows = np.moveaxis(changes, tensor.modes.index("channel"), 0)
    rows = rows.reshape(len(rows), -1)
    moving = (rows > 0).any(axis=1)
    flat = ~moving & np.isfinite(rows).any(axis=1) & moving.any()
    return tuple(np.array(tensor.coords["channel"])[flat].tolist())


def common_share(rows: Array) -> float | None:
    """Return the size of the mean over channels, as a share of theirs."""
    rows = rows[np.isfinite(rows).any(axis=1)]
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if len(rows) < 2 or not rows.any():
        return None
    return float(np.sqrt(np.mean(rows.mean(axis=0) ** 2) / np.mean(rows**2)))


def _mixtures(courses: Array) -> Array:
    units = courses / np.abs(courses).max(axis=1, keepdims=True)
    return np.random.default_rng(0).standard_normal((_MIXTURES, len(units))) @ units
