"""What channels' names imply, in formats that store neither their types nor their places."""

import re
from functools import cache
from typing import Any

import mne

from ..messages import listing
from ..tensors.channels import electrode_of
from ..tensors.geometry import positions

# Each pattern is a whole word at the start of a name, with or without a number.
_TYPE_BY_NAME = {
    "ecg": r"e[ck]g[lr]?",
    "eog": r"[hvlrui]{0,2}eog[hvlrud]{0,2}|loc|roc",
    "emg": r"[lr]?emg[lr]?|chin",
    "stim": r"status|trig(ger)?|sti(m)?",
    "misc": r"exg|erg|gsr|eda|resp|airflow|flow|thor(ax)?|abdo?(men)?|chest|snore|s[ap]o2"
    r"|pleth|plet|ppg|pulse|temp|photic|dc|aux|acc(el)?[xyz]?|gyro[xyz]?|marker|event",
}
# Grids and other caps have a few names of the 10-05 system by chance, such as A1 or C3.
_LEAST_STANDARD = 0.8


def retype_by_name(inst: Any) -> list[str]:
    """Give channels such as ``ECG`` their type, in place, and say what was done."""
    types = {}
    for name, kind in zip(inst.ch_names, inst.get_channel_types()):
        plain = re.sub(r"^(eeg|pol)[ _-]+", "", name.lower())
        for new, pattern in _TYPE_BY_NAME.items():
            if kind == "eeg" and re.match(rf"({pattern})(?![a-z])", plain):
                types[name] = new
    if not types:
        return []
    inst.set_channel_types(types, on_unit_change="ignore")
    return [f"By their names, these channels are not EEG: {listing(types, 20)}."]


def place_electrodes(info: mne.Info) -> list[str]:
    """Give EEG without positions those of the 10-05 system, in place, and say so.

    The names stay the file's, so that ``picks`` takes those.
    """
    eeg = mne.pick_types(info, eeg=True, exclude=())
    if not len(eeg) or positions(info)[1].any():
        return []
    standard = _ten_five()
    names = [info["ch_names"][index] for index in eeg]
    known = {n: standard["ch_pos"].get(electrode_of(n)) for n in names}
    found = {name: place for name, place in known.items() if place is not None}
    if len(found) <= _LEAST_STANDARD * len(names):
        return []
    montage = mne.channels.make_dig_montage(**standard | {"ch_pos": found})
    info.set_montage(montage, on_missing="ignore")
    rest = listing(name for name in names if name not in found)
    but = f", but for {rest}" if rest else ""
    return [f"The electrodes were given the positions of the 10-05 system{but}."]


@cache
def _ten_five() -> dict[str, Any]:
    """Return the arguments that make the 10-05 montage, with plainly spelled names."""
    # MNE 1.13 renamed it.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if renamed else "standard_1005"
    )
    parts = montage.get_positions()
    return parts | {"ch_pos": {electrode_of(n): p for n, p in parts["ch_pos"].items()}}
