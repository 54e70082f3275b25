"""Raw, Epochs and Evoked on their way through spatial filters."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..core.model import Array
from ..tensors.adapters.bad_samples import whole_windows
from ..tensors.adapters.sensors import loaded
from ..tensors.convert import to_tensor
from ..tensors.provenance.preparation import Preparation, describe
from ..tensors.restore import build
from .coefficients import sample_of_raw, spatial_part

_PIECE = 2**16


def preparation_in(inst: Any, names: list[str]) -> Preparation:
    """Return how some channels were prepared."""
    if not isinstance(inst, mne.io.BaseRaw):
        return spatial_part(describe(to_tensor(inst, names)), None)
    length = min(128, inst.n_times)
    starts = np.arange(0, inst.n_times - length + 1, length)
    starts = starts[whole_windows(inst, names, starts, length)]
    return spatial_part(describe(sample_of_raw(inst, names, starts, length)), None)


def source_object(inst: Any, names: list[str], filters: Array) -> Any:
    """Return an object like ``inst`` that holds the filtered signals."""
    info = mne.create_info(
        [f"RHY{k:03d}" for k in range(len(filters))], inst.info["sfreq"]
    )
    info.set_meas_date(inst.info["meas_date"])
    with mne.use_log_level("error"):
        if isinstance(inst, mne.io.BaseRaw):
            starts = range(0, inst.n_times, _PIECE)
            parts = [
                filters @ inst.get_data(names, s, min(s + _PIECE, inst.n_times))
                for s in starts
            ]
            raw = mne.io.RawArray(np.hstack(parts), info, inst.first_samp)
            notes = inst.annotations.copy()
            # Without a date, set_annotations counts from the first sample.
            notes.onset = notes.onset - inst.first_time * (notes.orig_time is None)
            return raw.set_annotations(_for_sources(notes, names))
        tensor = to_tensor(loaded(inst), names)
        labels = tensor.labels
        origin = labels.origin
        if origin.annotations is not None:
            origin = replace(
                origin, annotations=_for_sources(origin.annotations, names)
            )
        coords = {**labels.coords, "channel": info["ch_names"]}
        return build(
            replace(labels, info=info, coords=coords, origin=origin),
            filters @ tensor.data,
        )


def _for_sources(notes: mne.Annotations, names: list[str]) -> mne.Annotations:
    """Spread a mark on a fitted channel to all sources, and drop those on others."""
    kept = notes[
        np.flatnonzero([not own or bool({*own} & {*names}) for own in notes.ch_names])
    ]
    return mne.Annotations(kept.onset, kept.duration, kept.description, kept.orig_time)
