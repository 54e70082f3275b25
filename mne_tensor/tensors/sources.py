"""The time courses of components as MNE objects, on the clock of their recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import mne
import numpy as np

from ..core.model import Array
from .adapters.registry import build_container, read_container
from .adapters.sensors import loaded, values
from .channels import find_channels

Timed = TypeVar("Timed", "mne.io.BaseRaw", "mne.BaseEpochs", "mne.Evoked")
# Samples of a Raw that are read at once.
_PIECE = 2**16


def filtered(inst: Timed, channels: list[str], filters: Array) -> Array:
    """Return spatial filters (sources, channels) times the signals of those channels."""
    if not isinstance(inst, mne.io.BaseRaw):
        index = find_channels(channels, inst.ch_names, "the data")
        return filters @ values(loaded(inst))[..., index, :]
    sources = np.empty((len(filters), inst.n_times))
    for start in range(0, inst.n_times, _PIECE):
        stop = min(start + _PIECE, inst.n_times)
        signals = inst.get_data(channels, start, stop, verbose="error")
        sources[:, start:stop] = filters @ signals
    return sources


def sources_like(
    inst: Timed,
    sources: Array,
    names: Sequence[str],
    sfreq: float | None = None,
    tmin: float | None = None,
    *,
    channels: Sequence[str] | None = None,
) -> Timed:
    """Return an object like ``inst``, with a ``misc`` channel for each source.

    ``sources`` is ([epochs,] sources, times), sampled at ``sfreq`` from the time ``tmin``
    of ``inst.times`` on; both are by default those of ``inst``. The result has the date,
    annotations, events and metadata of ``inst``. A mark on one of the ``channels`` that
    the sources were made from goes to all sources, and a mark on another is dropped.

    A Raw can only start on a whole sample of its own rate, so the sources move by up to
    half of one unless ``(inst.first_time + tmin) * sfreq`` is whole. Epochs keep their
    events' sample numbers, as they do in ``Epochs.decimate``.
    """
    info = mne.create_info(list(names), sfreq or inst.info["sfreq"], "misc")
    info.set_meas_date(inst.info["meas_date"])
    tmin = inst.times[0] if tmin is None else tmin
    channels = inst.ch_names if channels is None else channels
    if isinstance(inst, mne.io.BaseRaw):
        first = round((inst.first_time + tmin) * info["sfreq"])
        raw = mne.io.RawArray(sources, info, first, verbose="error")
        notes = _for_sources(inst.annotations, channels)
        # set_annotations would crop them to the sources, which may be the shorter.
        raw.annotations.append(
            notes.onset, notes.duration, notes.description, extras=notes.extras
        )
        return raw
    labels = read_container(inst).labels
    origin = labels.origin
    if origin.annotations is not None:
        origin = replace(origin, annotations=_for_sources(origin.annotations, channels))
    if sfreq is not None:
        # The baseline was that of the signals, not of what was computed from them.
        origin = replace(origin, baseline=None)
    times = tmin + np.arange(sources.shape[-1]) / info["sfreq"]
    coords = {**labels.coords, "channel": list(names), "time": times}
    labels = replace(labels, info=info, coords=coords, origin=origin)
    return build_container(labels, sources)


def _for_sources(notes: mne.Annotations, channels: Sequence[str]) -> mne.Annotations:
    used = set(channels)
    kept = notes[
        np.flatnonzero([not own or bool(used & {*own}) for own in notes.ch_names])
    ]
    return mne.Annotations(
        kept.onset,
        kept.duration,
        kept.description,
        kept.orig_time,
        extras=[dict(extra) for extra in kept.extras],
    )
