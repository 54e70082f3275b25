"""Channels by name: picks and types."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import mne
import numpy as np

from ..core.model import Array
from ..messages import listing, with_suggestions

# The four electrodes that the 10-10 system renamed.
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
# What clinical systems put behind a name for the reference that all channels share.
_SHARED_REFERENCE = re.compile(r"[-_: ](ref|le|re|ar|avg?|car|com|cle|lm|a1a2|m1m2)$")


def electrode_of(name: str) -> str:
    """Spell a channel's name so that ``EEG T3-Ref``, ``T7.`` and ``t7`` are equal."""
    plain = re.sub(r"^eeg[ _-]*(?=[a-z])", "", name.strip(". ").lower())
    plain = _SHARED_REFERENCE.sub("", plain).replace(" ", "")
    return _NEW_NAMES.get(plain, plain)


def resolve_picks(info: mne.Info, picks: Any) -> list[str]:
    """Return the names picked; by default the good data channels.

    As in MNE, a bad channel stays only if it is picked by name or index.
    """
    names = info["ch_names"]
    types = dict(zip(names, info.get_channel_types()))
    if picks is None and not info["bads"] and set(types.values()) == {"eeg"}:
        return list(names)
    probe = mne.EvokedArray(np.zeros((len(names), 1)), info, verbose="error")
    try:
        probe.pick("data" if picks is None else picks, exclude="bads", verbose="error")
    except (ValueError, IndexError) as error:
        given = [picks] if isinstance(picks, str) else picks
        texts = [p for p in given if isinstance(p, str)] if np.iterable(given) else []
        unknown = [p for p in texts if p not in types and p not in types.values()]
        seen = f"Unknown: {with_suggestions(unknown, names)}. " if unknown else ""
        raise ValueError(
            f"picks={picks!r} does not select distinct good channels. {seen}The data "
            f"have the types {listing(dict.fromkeys(types.values()))} and "
            f"{len(info['bads'])} bad channels; pick by name or by one of those types."
        ) from error
    if picks is None or (isinstance(picks, str) and picks in ("data", "meg")):
        return [name for name in probe.ch_names if types[name] != "ref_meg"]
    return list(probe.ch_names)


def find_channels(
    wanted: Sequence[str], present: Sequence[str], place: str
) -> list[int]:
    """Return where each wanted channel is, or say which are missing from ``place``."""
    position = {name: index for index, name in enumerate(present)}
    if missing := [name for name in wanted if name not in position]:
        taken = set(wanted)
        spare = [name for name in present if name not in taken]
        raise ValueError(
            f"Missing from {place}: {with_suggestions(missing, spare)}. Names must "
            "match exactly: rename the channels, or leave these out with picks."
        )
    return [position[name] for name in wanted]


def require_good(names: Sequence[str], bads: Collection[str]) -> None:
    """Refuse new data that lack a channel which a model cannot do without."""
    if unusable := [name for name in names if name in bads]:
        raise ValueError(
            f"The model uses channels that are bad in the new data: {listing(unusable)}. "
            "Interpolate them (interpolate_bads), or fit the model without them."
        )


def type_groups(info: mne.Info) -> dict[str, Array]:
    """Return the indices of each channel type, in order of appearance."""
    types = np.array(info.get_channel_types())
    return {str(kind): np.flatnonzero(types == kind) for kind in dict.fromkeys(types)}


def type_means(info: mne.Info, values: Array) -> Array:
    """Replace each channel's value by the mean of its type."""
    means = np.empty(len(values))
    for index in type_groups(info).values():
        means[index] = values[index].mean()
    return means
