"""The components' activity in a recording or in trials: as signals, and as annotations."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..aliases import OnMismatch
from ..core.model import Array
from ..tensors.adapters.registry import build_container, read_container
from ..tensors.adapters.sensors import loaded
from ..tensors.groups.nesting import is_group
from ..tensors.labeled import LabeledTensor, Labels, attach
from ..tensors.sources import sources_like
from ..tensors.spectral.power import is_signals
from ..tensors.time_pooling import unpool_time
from .applied import loadings_of
from .fitted import Fitted
from .latencies import rebuild_shifted
from .new_data import free_axis, matched, spectra_for

#: The annotation of the spans in which the sources are unknown, and so zero.
MISSING = "BAD_missing"
# A span is on if it gets this many SDs of the background above it, and lasts while it
# stays half as far. White noise gets that far about four times an hour.
_ON = 3.0
# The share of normal values that lie more than one SD below their mean.
_ONE_SD_BELOW = 0.1587
# Two levels that explain this share of an activity's variance are two states; of a normal
# distribution they explain 0.64.
_TWO_STATES = 0.8


class Activity(NamedTuple):
    """``values`` (trials, rank, times), NaN where unknown, and the data's ``labels``."""

    values: Array
    times: Array
    labels: Labels


def activity_in(dec: Fitted, inst: Any, on_mismatch: OnMismatch) -> Activity:
    """Return the activity of each component; a Raw or an average counts as one trial."""
    labels, record = dec.labels, dec.record
    if is_group(inst):
        raise TypeError(
            "Sources are those of one recording. Pass one member of the group."
        )
    if "freq" in labels.modes:
        if labels.origin.window and isinstance(inst, mne.BaseEpochs):
            raise TypeError(
                "The model was fitted to windows of Raws. Pass a Raw, not Epochs."
            )
        inst = spectra_for(labels, inst, on_mismatch)
    elif isinstance(inst, mne.io.BaseRaw):
        raise TypeError(
            "These components are waves that follow an event, so a Raw has no course of "
            "them. Pass Epochs or an Evoked."
        )
    axis = free_axis(labels)
    over_time = axis is not None and labels.modes[axis] == "time"
    if over_time and isinstance(inst, LabeledTensor) and inst.modes[0] == "epoch":
        trials = [activity_in(dec, own, on_mismatch).values for own in _trials(inst)]
        return Activity(np.concatenate(trials), inst.coords["time"], inst.labels)
    tensor = matched(labels, record, inst, None, on_mismatch)
    (rows, shifts), seen = loadings_of(dec, tensor), tensor.labels
    if seen.origin.window:
        return Activity(rows[None], seen.metadata["time"].to_numpy(), seen)
    if "time" not in seen.modes:
        raise ValueError(
            f"Sources run over time, but these data have {seen.describe()}. Use transform."
        )
    times = seen.coords["time"]
    if over_time:
        return Activity(rows[None], times, seen)
    if record.activity is not None:
        return Activity(unpool_time(rows.T, len(times)), times, seen)
    waves = dec.factors["time"].T.astype(float)
    courses = [
        rebuild_shifted(
            np.ones(1),
            [rows[[k]], np.ones((1, 1)), waves[[k]]],
            None if shifts is None else shifts[[k]],
        )
        for k in range(len(rows))
    ]
    return Activity(np.concatenate(courses, axis=1), times, seen)


def _trials(tensor: LabeledTensor) -> list[LabeledTensor]:
    labels = replace(tensor.labels, modes=tensor.modes[1:], events=None, metadata=None)
    masks = (
        [None] * tensor.shape[0]
        if tensor.mask is None
        else np.broadcast_to(tensor.mask, tensor.shape)
    )
    return [attach(data, labels, mask) for data, mask in zip(tensor.data, masks)]


def sources_of(dec: Fitted, inst: Any, on_mismatch: OnMismatch) -> Any:
    """Return the object of `Decomposition.get_sources`."""
    inst = loaded(inst)
    values, times, seen = activity_in(dec, inst, on_mismatch)
    names = [f"CP{k:03d}" for k in range(values.shape[1])]
    channels = dec.labels.coords.get("channel")
    if "freq" not in seen.modes and isinstance(inst, mne.BaseEpochs | mne.Evoked):
        own = values if isinstance(inst, mne.BaseEpochs) else values[0]
        return sources_like(inst, np.nan_to_num(own), names, channels=channels)
    if isinstance(inst, mne.io.BaseRaw):
        return _raw_of(inst, values[0], times, names, channels)
    if is_signals(inst):
        values = np.nan_to_num(_interpolated(values, times, inst.times))
        return sources_like(inst, values, names, inst.info["sfreq"], channels=channels)
    sfreq = (len(times) - 1) / np.ptp(times) if len(times) > 1 else 1.0
    info = mne.create_info(names, sfreq, "misc")
    if seen.kind == "RawTFR" or seen.origin.first_time is not None:
        first = round(((seen.origin.first_time or 0) + times[0]) * sfreq)
        return mne.io.RawArray(np.nan_to_num(values[0]), info, first, verbose="error")
    trials = "epoch" in seen.modes
    own = replace(
        seen,
        kind="Epochs" if trials else "Evoked",
        coords={"time": times},
        info=info,
        origin=replace(seen.origin, baseline=None),
    )
    return build_container(own, np.nan_to_num(values if trials else values[0]))


def _interpolated(values: Array, times: Array, grid: Array) -> Array:
    """Return values (..., times) at other times; beyond their ends they stay level."""
    return np.apply_along_axis(lambda row: np.interp(grid, times, row), -1, values)


def _raw_of(
    raw: mne.io.BaseRaw,
    values: Array,
    times: Array,
    names: list[str],
    channels: list[str] | None,
) -> mne.io.BaseRaw:
    """Return the activity on whole samples of the recording's clock, from end to end."""
    sfreq = (len(times) - 1) / np.ptp(times) if len(times) > 1 else 1 / (2 * times[0])
    first, last = np.round((raw.first_time + raw.times[[0, -1]]) * sfreq)
    grid = np.arange(first, last + 1) / sfreq - raw.first_time
    moved = _interpolated(values, times, grid)
    sources = sources_like(
        raw, np.nan_to_num(moved), names, sfreq, grid[0], channels=channels
    )
    for start, stop in _spans(np.isnan(moved[0])):
        sources.annotations.append(
            raw.first_time + grid[start], (stop - start) / sfreq, MISSING
        )
    return sources


def annotations_of(
    dec: Fitted,
    inst: Any,
    k: int,
    title: str,
    threshold: float | None,
    on_mismatch: OnMismatch,
) -> mne.Annotations:
    """Return the annotations of `Decomposition.to_annotations`."""
    if not is_signals(inst):
        raise TypeError(f"Annotations need a Raw or Epochs, got {type(inst).__name__}.")
    inst = loaded(inst)
    values, times, _ = activity_in(dec, inst, on_mismatch)
    values, step = values[:, k], np.diff(times).min(initial=np.ptp(inst.times))
    high, low = (
        _thresholds(values[np.isfinite(values)])
        if threshold is None
        else (threshold, threshold)
    )
    date = inst.info["meas_date"]
    if isinstance(inst, mne.io.BaseRaw):
        # Without a date, set_annotations counts from the first sample.
        origins = np.array([inst.first_time * (date is not None)])
    else:
        origins = inst.events[:, 0] / read_container(inst).labels.origin.raw_sfreq
    onsets, durations = [], []
    for origin, row in zip(origins, values):
        for start, stop in _spans(row > low):
            if row[start:stop].max() > high:
                ends = np.clip(
                    [times[start] - step / 2, times[stop - 1] + step / 2],
                    *inst.times[[0, -1]],
                )
                onsets.append(origin + ends[0])
                durations.append(ends[1] - ends[0])
    return mne.Annotations(
        onsets, durations, [f"Component {k} ({title})"] * len(onsets), date
    )


def _thresholds(values: Array) -> tuple[float, float]:
    """Return the level that a span must reach, and that above which it lasts."""
    below, middle = np.quantile(values, [_ONE_SD_BELOW, 0.5])
    # The lower side shows the background, as the events are all on the upper.
    high = middle + _ON * (middle - below)
    # A state that fills half of the recording is no outlier: Otsu's method parts it off.
    ordered, counts = np.sort(values) - values.mean(), np.arange(1, len(values))
    between = np.cumsum(ordered)[:-1] ** 2 / (counts * counts[::-1])
    if len(between) and between.max() > _TWO_STATES * values.var():
        cut = values.mean() + ordered[between.argmax() :][:2].mean()
        if cut < high:
            return cut, cut
    return high, (high + middle) / 2


def _spans(on: Array) -> Array:
    """Return the start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
