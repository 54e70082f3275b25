"""Join members who were recorded with different channels, as in a study of several sites.

EEG signals are brought to one set of electrodes by MNE's spherical splines, and then to
one reference. Power and other sensors cannot be interpolated so: there, a channel that a
member lacks is masked.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ...aliases import Picks
from ...core.model import Array
from ...messages import listing, warn
from ...records import stored
from ..adapters.registry import build_container, read_container
from ..channels import electrode_of, resolve_picks
from ..geometry import positions
from ..labeled import LabeledTensor, sensors_of
from ..provenance.preparation import EXACT

if TYPE_CHECKING:
    from pandas import DataFrame, Series

#: How to join different caps: not at all, on the channels that all have, or on all.
Channels: TypeAlias = Literal["common", "all"] | None
#: The column that tells the caps apart, in the tables of a group that has several.
CAP_COLUMN = "channel_set"
#: Beyond this share of bad channels, an average over the rest is another reference, and
#: masks leave the maps ill determined. ``benchmarks/studies.py bads`` measures both.
MANY_BADS = 0.2
# Splines through fewer electrodes than this are little more than their mean.
_LEAST_ELECTRODES = 4
# In m. One cap sits within 2 cm of itself on other heads; "E7" of two nets is further off.
_SAME_PLACE = 0.03
# Two sets that differ in under this share of channels are one cap, less its bad ones.
_FEW_CHANNELS = 0.1
# The share of a factor's variance that the caps may explain before a test is warned of.
_CONFOUNDED = 0.25

# A member's electrodes, and whether they lie elsewhere than their names do for the others.
_Layout: TypeAlias = tuple[frozenset[str], bool]


@stored()
@dataclass(frozen=True, eq=False)
class Caps:
    """How a group's channels were joined, so that new data can be treated alike.

    ``sensors`` are the joined channels. If ``rereferenced``, EEG signals have the average
    over those as their reference. ``made_up`` has each recording's interpolated channels.
    """

    how: str
    sensors: mne.Info
    rereferenced: bool
    made_up: dict[str, list[str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The joined channels."""
        return list(self.sensors["ch_names"])

    def describe(self) -> str:
        """Return what was done, as sentences for a log or a methods section."""
        which = "all recordings have" if self.how == "common" else "any recording has"
        text = f"The {len(self.names)} channels that {which} were used."
        if self.made_up:
            counts = sorted(map(len, self.made_up.values()))
            span = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
            text += (
                f" In {len(counts)} recordings, {span} of them were interpolated with "
                "spherical splines (Perrin et al., 1989)."
            )
        return text + " The EEG was referenced to their average." * self.rereferenced

    def made_up_lines(self) -> list[str]:
        """Return a line for each set of interpolated channels, with whose they are."""
        whose: dict[tuple[str, ...], list[str]] = {}
        for recording, names in self.made_up.items():
            whose.setdefault(tuple(names), []).append(recording)
        return [
            f"Interpolated for {', '.join(who)}: {', '.join(names)}."
            for names, who in whose.items()
        ]


def plan_caps(
    infos: Mapping[str, mne.Info], how: str, picks: Picks, first: Any
) -> tuple[Caps, dict[str, str]]:
    """Return how to join members, and the cap of each. ``first`` is one that is loaded."""
    chs: dict[str, dict[str, Any]] = {}
    own: dict[str, set[str]] = {}
    good: set[str] = set()
    for place, info in infos.items():
        keys = _keys(info["ch_names"])
        own[place] = set(keys)
        good |= {k for k, n in zip(keys, info["ch_names"]) if n not in info["bads"]}
        for key, channel in zip(keys, info["chs"]):
            if key not in chs or not _is_placed(chs[key]):
                name = chs.get(key, channel)["ch_name"]
                chs[key] = channel | {"ch_name": name}
    everything = with_channels(next(iter(infos.values())), list(chs.values()))
    # Splines can make up a channel that is bad in all who have it, but none needs it.
    everything["bads"] = [c["ch_name"] for key, c in chs.items() if key not in good]
    key_of = dict(zip(everything["ch_names"], chs))
    picked = resolve_picks(everything, picks)
    names = picked
    if how == "common":
        names = [n for n in picked if all(key_of[n] in keys for keys in own.values())]
        if not names:
            raise ValueError(
                "No channel is common to all members. Pass channels='all' to interpolate."
            )
    sensors = sensors_of(everything, names)
    used = {key_of[name] for name in picked}
    layouts = {
        place: (frozenset(own[place] & used), _is_elsewhere(info, sensors))
        for place, info in infos.items()
    }
    if how == "common" and (odd := [p for p, (_, away) in layouts.items() if away]):
        raise ValueError(
            f"The channels of {listing(odd, 3)} have the names of the others', but lie "
            "elsewhere on the head. Pass channels='all' to interpolate."
        )
    numbers = _cap_numbers(layouts.values())
    bads = {frozenset(info["bads"]) for info in infos.values()}
    uneven = len(numbers) > 1 or len(bads) > 1
    # Channels that all have keep the reference of the recording, if none was given since.
    referenced = any(map(_was_referenced, infos.values())) or _item_is_averaged(first)
    rereferenced = (
        uneven
        and _holds_signals(first)
        and len(_eeg(sensors)) > 1
        and (how == "all" or referenced)
    )
    if how == "all" and not rereferenced:
        _require_overlap([set(keys) for keys, _ in numbers])
    if (
        len(numbers) > 1
        and _holds_signals(first)
        and _eeg(sensors)
        and not rereferenced
    ):
        logger.info(
            "Each member keeps the EEG reference that it was recorded with. If those differ, "
            "call set_eeg_reference first."
        )
    caps = {place: f"cap {numbers[layout]}" for place, layout in layouts.items()}
    return Caps(how, sensors, rereferenced), caps if max(numbers.values()) > 1 else {}


def on_caps(item: Any, caps: Caps, place: str) -> tuple[Any, list[str]]:
    """Return an item with the joined channels' names and reference, and what was made up.

    The item is not changed. It still lacks the channels that splines cannot give.
    """
    info = getattr(item, "info", None)
    if info is None:
        return item, []
    row_of = dict(zip(_keys(info["ch_names"]), range(info["nchan"])))
    rows = {n: row_of[k] for n, k in zip(caps.names, _keys(caps.names)) if k in row_of}
    if not (caps.rereferenced and _holds_signals(item)):
        spelled = {info["ch_names"][row]: name for name, row in rows.items()}
        return _renamed(item, {a: b for a, b in spelled.items() if a != b}), []

    eeg, elsewhere = _eeg(caps.sensors), _is_elsewhere(info, caps.sensors)
    bad = {name for name, row in rows.items() if info["ch_names"][row] in info["bads"]}
    unknown = [n for n in eeg if elsewhere or n not in rows or n in bad]
    names = [name for name in caps.names if name in rows or name in eeg]
    matrix = np.zeros((len(names), info["nchan"]))
    for index, name in enumerate(names):
        if name not in unknown:
            matrix[index, rows[name]] = 1.0
    masked = bad if len(bad & {*eeg}) <= MANY_BADS * len(eeg) else bad - {*eeg}
    in_average = eeg
    if set(unknown) <= bad and not _can_interpolate(info, caps.sensors, unknown):
        masked, in_average = bad, [name for name in eeg if name not in bad]
    elif unknown:
        matrix[np.isin(names, unknown)] = _splines(info, caps.sensors, unknown, place)
    matrix[np.isin(names, eeg)] -= matrix[np.isin(names, in_average)].mean(axis=0)

    chs = dict(zip(caps.names, caps.sensors["chs"]))
    joined = with_channels(info, [chs[name] for name in names], rereferenced=True)
    joined["bads"] = [name for name in names if name in masked]
    return _mixed(item, matrix, joined), [n for n in unknown if n not in masked]


def has_own_average(tensor: LabeledTensor, names: Sequence[str]) -> bool:
    """Tell EEG that is referenced to its good channels, with many of ``names`` bad."""
    if tensor.info is None or tensor.labels.kind not in ("Epochs", "Evoked"):
        return False
    eeg = set(_eeg(tensor.info)) & set(names)
    many = len(eeg & set(tensor.info["bads"])) > MANY_BADS * len(eeg)
    return many and _is_averaged(tensor.data, tensor.info)


def share_of_caps(caps: Series, values: DataFrame) -> float:
    """Return the share of the values' variance that the caps explain, beyond chance."""
    freedom, total = len(caps) - caps.nunique(), values.var().sum()
    if caps.nunique() < 2 or not freedom or not total:
        return 0.0
    left = ((values - values.groupby(caps).transform("mean")) ** 2).sum().sum()
    return float(1 - left / freedom / total)


def warn_of_confounded_caps(table: DataFrame, factors: Iterable[str]) -> None:
    """Warn of each tested column that goes with the cap, in a table of loadings."""
    import pandas as pd

    for factor in factors:
        if CAP_COLUMN not in table or factor == CAP_COLUMN or factor not in table:
            continue
        columns = dict.fromkeys(
            c for c in ("subject", CAP_COLUMN, factor) if c in table
        )
        rows = table[list(columns)].dropna().drop_duplicates()
        values = rows[[factor]]
        if values[factor].dtype.kind not in "fiu":
            values = pd.get_dummies(values[factor], dtype=float)
        if (share := share_of_caps(rows[CAP_COLUMN], values)) > _CONFOUNDED:
            warn(
                f"{factor!r} is confounded with the cap, which explains {share:.0%} of its "
                f"variance (see the column {CAP_COLUMN!r}). Interpolated channels are smoother "
                "than measured ones, and sites differ in more, so this can pass for an "
                f"effect. Test within each cap, or add {CAP_COLUMN!r} as a covariate."
            )


def _cap_numbers(layouts: Iterable[_Layout]) -> dict[_Layout, int]:
    """Give each layout the number of its cap. One that lacks a few channels is no other."""
    numbers: dict[_Layout, int] = {}
    for keys, away in dict.fromkeys(layouts):
        alike = (
            number
            for (other, other_away), number in numbers.items()
            if away == other_away
            and len(keys ^ other) <= _FEW_CHANNELS * len(keys | other)
        )
        numbers[keys, away] = next(alike, max(numbers.values(), default=0) + 1)
    return numbers


def _keys(names: Sequence[str]) -> list[str]:
    """Return each channel's electrode, or its own name where two would be the same."""
    keys = [electrode_of(name) for name in names]
    if len(set(keys)) == len(keys):
        return keys
    return [key if keys.count(key) == 1 else name for key, name in zip(keys, names)]


def _eeg(info: mne.Info) -> list[str]:
    return [n for n, t in zip(info["ch_names"], info.get_channel_types()) if t == "eeg"]


def _good_eeg(info: mne.Info) -> Array:
    return mne.pick_types(info, eeg=True, exclude="bads")


def _is_placed(channel: dict[str, Any]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def _holds_signals(item: Any) -> bool:
    return isinstance(item, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)


def _is_average_projector(projector: Mapping[str, Any]) -> bool:
    return projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF


def _was_referenced(info: mne.Info) -> bool:
    return bool(info["custom_ref_applied"]) or any(
        p["active"] and _is_average_projector(p) for p in info["projs"]
    )


def _item_is_averaged(item: Any) -> bool:
    if isinstance(item, mne.io.BaseRaw):
        return _is_averaged(item.get_data(stop=min(item.n_times, 100)), item.info)
    return _holds_signals(item) and _is_averaged(read_container(item).data, item.info)


def _is_averaged(signals: Array, info: mne.Info) -> bool:
    """Tell signals (..., channels, times) whose good EEG channels sum to zero."""
    if len(good := _good_eeg(info)) < 2:
        return False
    rows = signals.reshape(-1, *signals.shape[-2:])[0, good]
    return bool(np.abs(rows.mean(axis=0)).max() < EXACT * np.abs(rows).max())


def _is_elsewhere(info: mne.Info, sensors: mne.Info) -> bool:
    """Tell a cap that uses the joined electrodes' names for other places."""

    def places(own: mne.Info) -> dict[str, Array]:
        return {
            key: channel["loc"][:3]
            for key, channel in zip(_keys(own["ch_names"]), own["chs"])
            if channel["kind"] == FIFF.FIFFV_EEG_CH and _is_placed(channel)
        }

    here, there = places(info), places(sensors)
    # Names of the 10-05 system mean a place, however the head was digitised.
    distances = [np.linalg.norm(here[k] - there[k]) for k in here if k in there]
    standard = any(key in here and key in there for key in ("fz", "pz", "oz", "fp1"))
    return bool(not standard and distances and np.median(distances) > _SAME_PLACE)


def _require_overlap(caps: list[set[str]]) -> None:
    """Refuse masks that cut the group in two, since nothing then relates the two maps."""
    linked, rest = caps[0], caps[1:]
    while touching := [cap for cap in rest if cap & linked]:
        linked, rest = linked.union(*touching), [c for c in rest if c not in touching]
    if rest:
        raise ValueError(
            "Some members share no channel with the others, and only EEG signals can be "
            "interpolated. Pass Epochs or Raws, as in fit_components(group, fmin=, fmax=, "
            "channels='all'), or give each their own maps with individual='channel'."
        )


def _can_interpolate(info: mne.Info, sensors: mne.Info, names: Sequence[str]) -> bool:
    sources = positions(info)[1][_good_eeg(info)].sum()
    targets = positions(sensors)[1][np.isin(sensors["ch_names"], names)]
    return bool(sources >= _LEAST_ELECTRODES and targets.all())


def _splines(info: mne.Info, sensors: mne.Info, names: list[str], place: str) -> Array:
    """Return the weights (names, channels of ``info``) that MNE's splines give."""
    if not _can_interpolate(info, sensors, names):
        raise ValueError(
            f"{listing(names, 5)} cannot be interpolated for {place}: that needs their "
            f"positions, and those of {_LEAST_ELECTRODES} or more good electrodes. Call "
            "set_montage on every member, or pass channels='common'."
        )
    (points, placed), (joined, known) = positions(info), positions(sensors)
    sources = [row for row in _good_eeg(info) if placed[row]]
    both = np.vstack([points[sources], joined[np.isin(sensors["ch_names"], names)]])
    probe = mne.create_info(len(both), 1.0, "eeg")
    for channel, point in zip(probe["chs"], both):
        channel["loc"][:3] = point
    probe["bads"] = probe["ch_names"][len(sources) :]
    head = joined[known & np.isin(sensors["ch_names"], _eeg(sensors))]
    with mne.use_log_level("error"):
        # What the splines make of each electrode alone is their matrix.
        unit = mne.EvokedArray(np.eye(len(both), len(sources)), probe)
        unit.interpolate_bads(origin=_centre(np.vstack([head, points[sources]])))
    weights = np.zeros((len(names), info["nchan"]))
    weights[:, sources] = unit.data[len(sources) :]
    return weights


def _centre(points: Array) -> Array:
    """Return the centre of the sphere nearest to some points."""
    points = np.unique(points, axis=0)
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]


def with_channels(
    info: mne.Info, chs: list[dict[str, Any]], rereferenced: bool = False
) -> mne.Info:
    """Copy an Info with other channels, which MNE does not let one assign."""
    parts = dict(info) | {
        "chs": chs,
        "ch_names": [channel["ch_name"] for channel in chs],
        "nchan": len(chs),
        "bads": [],
        # Without its reference sensors, a compensation cannot be undone.
        "comps": [],
    }
    if rereferenced:
        parts["projs"] = [p for p in info["projs"] if not _is_average_projector(p)]
        parts["custom_ref_applied"] = FIFF.FIFFV_MNE_CUSTOM_REF_ON
    return mne.Info(parts).copy()


def _renamed(item: Any, names: dict[str, str]) -> Any:
    if not names:
        return item
    if isinstance(item, mne.io.BaseRaw):
        return item.copy().rename_channels(names, verbose="error")
    tensor = read_container(item)
    assert tensor.info is not None
    info = tensor.info.copy()
    mne.rename_channels(info, names, verbose="error")
    if isinstance(item, mne.BaseEpochs):
        return item.copy().rename_channels(names, verbose="error")
    coords = tensor.coords | {"channel": list(info["ch_names"])}
    return build_container(
        replace(tensor.labels, info=info, coords=coords), tensor.data
    )


def _mixed(item: Any, matrix: Array, info: mne.Info) -> Any:
    """Return a new Raw, Epochs or Evoked, whose channels are mixtures of an item's."""
    # A bad channel has no weight, but may hold NaN.
    used = np.flatnonzero(matrix.any(axis=0))
    if isinstance(item, mne.io.BaseRaw):
        data = matrix[:, used] @ item.get_data(used)
        raw = mne.io.RawArray(data, info, item.first_samp, verbose="error")
        notes = _on_all_channels(item.annotations, item.ch_names, used)
        if notes.orig_time is None:
            # MNE adds the first sample's time to such onsets when they are set.
            notes.onset -= item.first_time
        return raw.set_annotations(notes, verbose="error")
    tensor = read_container(item)
    labels, origin = tensor.labels, tensor.labels.origin
    if origin.annotations is not None:
        notes = _on_all_channels(origin.annotations, item.ch_names, used)
        origin = replace(origin, annotations=notes)
    coords = labels.coords | {"channel": list(info["ch_names"])}
    labels = replace(labels, info=info, coords=coords, origin=origin)
    return build_container(labels, matrix[:, used] @ tensor.data[..., used, :])


def _on_all_channels(
    notes: mne.Annotations, names: list[str], used: Array
) -> mne.Annotations:
    """Widen what marks a channel in use to all, since the reference spreads it to all."""
    in_use = {names[row] for row in used}
    notes = notes[
        np.array([not own or bool(in_use & {*own}) for own in notes.ch_names], bool)
    ]
    return mne.Annotations(
        notes.onset, notes.duration, notes.description, notes.orig_time
    )
