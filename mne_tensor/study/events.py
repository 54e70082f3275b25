"""The events of a continuous recording, and the epochs around them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import mne
import numpy as np

from ..messages import listing
from ..tensors.adapters.bad_samples import is_bad
from ..tensors.groups.spreadsheets import tidied
from .conditions import selected

if TYPE_CHECKING:
    from pandas import DataFrame

# Seconds around an event: for an evoked response, and for the slower changes of power.
WAVE_SPAN, POWER_SPAN = (-0.2, 0.8), (-1.0, 3.0)
#: The columns of an events.tsv that only say when and what an event is.
EVENT_COLUMNS = ("onset", "duration", "sample", "trial_type", "value")
# Windows of this many seconds resolve 0.5 Hz.
_WINDOW = 2.0
# Fewer annotations than this are notes such as "start", not trials.
_LEAST_EVENTS = 5
# BioSemi keeps the amplifier's state in the bits above these.
_BIOSEMI_TRIGGERS = 2**16 - 1


class Cutting(NamedTuple):
    """How to cut: a ``span`` in seconds around the events, or windows of so many seconds.

    Epochs for ``power`` are longer by default, and have no baseline subtracted.
    """

    span: tuple[float, float] | None = None
    window: float | None = None
    power: bool = False


def tidy_marks(raw: mne.io.BaseRaw, biosemi: bool) -> list[str]:
    """Mark pauses as joins, and annotate triggers if no trials are; say what was done."""
    notes = raw.annotations
    pauses = [
        i for i, text in enumerate(notes.description) if text.startswith("New Segment")
    ]
    if pauses:
        onsets = notes.onset[pauses]
        notes.delete(pauses)
        for onset in onsets[onsets > raw.first_time + 1 / raw.info["sfreq"]]:
            notes.append(onset, 0.0, "BAD boundary")
    if "stim" not in raw.get_channel_types() or len(event_names(raw)) >= _LEAST_EVENTS:
        return []
    options = {"mask": _BIOSEMI_TRIGGERS if biosemi else None}
    try:
        events = mne.find_events(raw, **options)
    except ValueError:
        # Trigger lines that switch a sample apart make brief codes that are no events.
        briefest = 1.5 / raw.info["sfreq"]
        events = mne.find_events(
            raw, min_duration=briefest, shortest_event=1, **options
        )
    if len(events) < (_LEAST_EVENTS if event_names(raw) else 1):
        return []
    onsets = events[:, 0] / raw.info["sfreq"]
    notes.append(onsets, np.zeros(len(events)), [str(code) for code in events[:, 2]])
    return ["The events are those of the stim channel."]


def event_names(raw: mne.io.BaseRaw) -> list[str]:
    """Return the text of each annotation that is neither a bad span nor a join."""
    return [str(text) for text in raw.annotations.description if not is_bad(str(text))]


def cut(
    raw: mne.io.BaseRaw, conditions: Mapping[str, Sequence[str]] | None, how: Cutting
) -> tuple[mne.BaseEpochs | None, str]:
    """Return Epochs that are not loaded, or None if no event is wanted, and how they lie."""
    texts, step = event_names(raw), 1 / raw.info["sfreq"]
    triggers = [text for text in texts if text.isdecimal()]
    if not conditions and len(texts) - len(triggers) < _LEAST_EVENTS <= len(triggers):
        texts = triggers
    baseline = metadata = None
    if how.window is None and (conditions or how.span or len(texts) >= _LEAST_EVENTS):
        if not texts and not conditions:
            raise ValueError(
                "it has no events to cut around. Cut it into windows instead."
            )
        names = sorted(
            set(texts) if conditions is None else selected(texts, conditions)
        )
        if not names:
            return None, ""
        codes = {name: code for code, name in enumerate(names, 1)}
        events = mne.events_from_annotations(raw, codes, regexp=None)[0]
        metadata = _event_columns(raw.annotations, codes, len(events))
        first, last = how.span or (POWER_SPAN if how.power else WAVE_SPAN)
        if first < 0 <= last and not how.power:
            baseline = (None, 0)
        where = f"from {first:g} to {last:g} s around {listing(codes)}"
        if repeated := len(events) - len(np.unique(events[:, 0])):
            where += (
                f" (of events at one sample the first counts, and {repeated} do not)"
            )
    else:
        window = _WINDOW if how.window is None else how.window
        if not 2 * step < window <= raw.times[-1] + step:
            raise ValueError(
                f"the window must fit in the {raw.times[-1]:g} s, got {window:g}."
            )
        events, codes = (
            mne.make_fixed_length_events(raw, 1, duration=window),
            {"window": 1},
        )
        first, last, where = 0.0, window - step, f"of {window:g} s"
    epochs = mne.Epochs(
        raw,
        events,
        codes,
        first,
        last,
        baseline,
        metadata=metadata,
        event_repeated="drop",
        on_missing="ignore",
    )
    return epochs, where


def _event_columns(
    notes: mne.Annotations, codes: Mapping[str, int], count: int
) -> DataFrame | None:
    """Return what else an events.tsv said of each event, such as its response time."""
    import pandas as pd

    rows = [
        dict(own) for own, text in zip(notes.extras, notes.description) if text in codes
    ]
    table = pd.DataFrame(rows).drop(columns=list(EVENT_COLUMNS), errors="ignore")
    return (
        tidied(table, codes=False)
        if len(table.columns) and len(rows) == count
        else None
    )
