"""Channels by name: picks, types and positions."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ..core.model import Array
from ..messages import listing, with_suggestions

INTRACRANIAL = ("seeg", "ecog", "dbs")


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
        spare = [name for name in present if name not in set(wanted)]
        raise ValueError(
            f"Missing from {place}: {with_suggestions(missing, spare)}. Names must "
            "match exactly: rename the channels, or leave these out with picks."
        )
    return [position[name] for name in wanted]


def type_groups(info: mne.Info) -> dict[str, Array]:
    """Return the indices of each channel type, in order of appearance."""
    types = np.array(info.get_channel_types())
    return {str(kind): np.flatnonzero(types == kind) for kind in dict.fromkeys(types)}


def positions(info: mne.Info) -> tuple[Array, Array]:
    """Return the positions (channels, 3), and which of them are real.

    MNE marks a missing position with NaN, and older files with zeros.
    """
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    return points, np.isfinite(points).all(axis=1) & (points != 0).any(axis=1)


def co_located(points: Array) -> Array:
    """Give each position the number of its place, shared by those that coincide."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    first = np.argmax(distances <= 1e-4 * np.abs(points).max(), axis=1)
    return np.unique(first, return_inverse=True)[1]
