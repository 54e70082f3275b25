"""The tables that BIDS keeps beside a recording.

Inside a BIDS data set, mne-bids reads them. It cannot read a file that was copied out of
one, so the tables of channels and of events are also read here.
"""

from __future__ import annotations

import re
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..messages import listing
from ..tensors.adapters.bad_samples import is_bad
from ..tensors.groups.identity import entities_of
from ..tensors.groups.spreadsheets import read_table
from .events import EVENT_COLUMNS

if TYPE_CHECKING:
    from pandas import DataFrame

NO_MNE_BIDS = "Raw BIDS is read with mne-bids: pip install 'mne-tensor[bids]'."
_DATATYPES = ("eeg", "meg", "ieeg")
# MNE's type for each of BIDS. MEG sensors keep theirs, and all others become "misc".
_TYPES = {name.upper(): name for name in "eeg eog ecg emg seeg ecog dbs resp".split()}
_TYPES |= {"HEOG": "eog", "VEOG": "eog", "EKG": "ecg", "TRIG": "stim"}


def is_raw_bids(path: Path) -> bool:
    """Tell a recording that has its BIDS name, and lies where that name says."""
    path, own = path.absolute(), entities_of(path.name)
    folders = [f"{key}-{own[key]}" for key in ("sub", "ses") if key in own]
    return (
        "sub" in own
        and path.parent.name in _DATATYPES
        and path.name.partition(".")[0].endswith(f"_{path.parent.name}")
        and list(path.parts[-2 - len(folders) : -2]) == folders
    )


def read_with_mne_bids(path: Path, doubts: list[str]) -> mne.io.BaseRaw | None:
    """Return a recording of a BIDS data set with all its sidecars applied, or else None."""
    if not is_raw_bids(path):
        return None
    instead = "Only the channels.tsv and events.tsv beside it were used."
    if find_spec("mne_bids") is None:
        doubts.append(f"{NO_MNE_BIDS} {instead}")
        return None
    import mne_bids

    try:
        return mne_bids.read_raw_bids(
            mne_bids.get_bids_path_from_fname(path.absolute())
        )
    # If it is the recording that is damaged, MNE's own reader says so next.
    except Exception as error:
        doubts.append(f"mne-bids cannot read it ({error}). {instead}")
        return None


def apply_sidecars(inst: Any, path: Path, by_bids: bool) -> bool:
    """Apply what mne-bids has not, in place, and tell if the channels' types are known."""
    channels = _beside(path, "channels")
    if channels is not None:
        table = read_table(channels)
        if not by_bids:
            _apply_channels(inst, table, channels.name)
        _apply_filters(inst, table)
    continuous = isinstance(inst, mne.io.BaseRaw)
    if continuous and not by_bids and (events := _beside(path, "events")) is not None:
        _apply_events(inst, events)
    return channels is not None or by_bids


def _beside(path: Path, suffix: str) -> Path | None:
    """Return the table in a file's folder that is most specific to it, as BIDS inherits."""
    stem = path.name.partition(".")[0]
    own = entities_of(stem)
    if not own:
        base = re.sub(r"[-_](i?eeg|meg|raw|epo|ave)$", "", stem)
        names = (f"{stem}_{suffix}.tsv", f"{base}_{suffix}.tsv", f"{suffix}.tsv")
        return next((p for p in map(path.with_name, names) if p.is_file()), None)
    fitting = [
        table
        for table in path.parent.glob(f"*{suffix}.tsv")
        if table.name == f"{suffix}.tsv"
        or ((keys := entities_of(table.name)) and keys.items() <= own.items())
    ]
    return max(fitting, key=lambda table: len(entities_of(table.name)), default=None)


def _apply_channels(inst: Any, table: DataFrame, name: str) -> None:
    if "name" not in table:
        raise ValueError(f"{name} has no column 'name', but {listing(table)}.")
    rows = [
        row for row in table.to_dict("records") if str(row["name"]) in inst.ch_names
    ]
    if not rows:
        raise ValueError(
            f"{name} lists {listing(table['name'], 3)}, but the recording has "
            f"{listing(inst.ch_names, 3)}. Spell them alike."
        )
    types = {
        str(row["name"]): _TYPES.get(kind.upper(), "misc")
        for row in rows
        if isinstance(kind := row.get("type"), str)
        and not kind.upper().startswith(("MEG", "HLU", "NIRS"))
    }
    inst.info.set_channel_types(types, on_unit_change="ignore")
    bads = [str(row["name"]) for row in rows if str(row.get("status")).lower() == "bad"]
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))


def _apply_filters(inst: Any, table: DataFrame) -> None:
    """Narrow the Info's pass band to the one that the table gives all data channels."""
    if "type" not in table:
        return
    data = table[table["type"].astype(str).str.contains("EEG|MEG|ECOG|DBS", case=False)]
    given = {
        column: data[column].dropna()
        for column in ("low_cutoff", "high_cutoff")
        if column in data
        and data[column].dtype.kind in "fi"
        and data[column].notna().any()
    }
    known = inst.info["highpass"], inst.info["lowpass"]
    low = max(known[0], float(np.min(given.get("low_cutoff", 0.0))))
    high = min(known[1], float(np.max(given.get("high_cutoff", np.inf))))
    # Some data sets have the two columns the other way round.
    if low < high and not np.allclose((low, high), known):
        inst.info = mne.Info(dict(inst.info) | {"highpass": low, "lowpass": high})


def _apply_events(raw: mne.io.BaseRaw, path: Path) -> None:
    """Replace the annotations by a table's events, but keep the bad spans."""
    if len(path.read_bytes().strip().splitlines()) < 2:
        return
    table = read_table(path)
    names = [
        c for c in ("trial_type", "value") if c in table and table[c].notna().any()
    ]
    if "onset" not in table or table["onset"].dtype.kind not in "fi":
        raise ValueError(f"{path.name} needs a column 'onset' of seconds.")
    if not names:
        return
    table = table.dropna(subset=["onset", names[0]])
    durations = table.reindex(columns=["duration"])["duration"].astype(float).fillna(0)
    texts = [f"{x:g}" if isinstance(x, float) else str(x) for x in table[names[0]]]
    notes = raw.annotations
    notes.delete(
        [i for i, text in enumerate(notes.description) if not is_bad(str(text))]
    )
    rest = table.drop(columns=list(EVENT_COLUMNS), errors="ignore")
    extras = rest.to_dict("records") or None
    notes.append(table["onset"] + raw.first_time, durations, texts, extras=extras)
