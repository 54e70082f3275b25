"""Read a group's members one at a time, each on the channels of the whole group."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger

from ...aliases import OnMismatch, Picks, SubjectFacts
from ...messages import Progress, check_choice, listing, warn, with_suggestions
from ..adapters.registry import is_container, read_container
from ..adapters.sensors import loaded
from ..adapters.spaces import (
    is_connectivity,
    on_nodes,
    read_courses,
    require_one_brain,
)
from ..channels import find_channels, resolve_picks, type_groups
from ..labeled import LabeledTensor, Labels, attach, select_info
from ..provenance.mismatch import check_members, require_same_axes
from ..provenance.preparation import Preparation, declared, describe
from .caps import (
    CAP_COLUMN,
    Caps,
    Channels,
    has_own_average,
    on_caps,
    plan_caps,
    with_channels,
)
from .facts import facts_of, with_facts
from .nesting import Entry, ListedGroup, condition_order, entries_of, is_list

if TYPE_CHECKING:
    from pandas import DataFrame

# The seconds from the middle of a Raw that show its reference and its unit.
_GLIMPSE = 10.0


@dataclass(frozen=True)
class Reading:
    """How to read a group: the arguments of `as_tensor`, and two more.

    ``caps`` are a fitted model's, to which new data are brought. ``reduce`` turns each
    member into a tensor, once its channels are in line.
    """

    picks: Picks = None
    subjects: SubjectFacts = None
    channels: Channels = None
    on_mismatch: OnMismatch = "raise"
    caps: Caps | None = None
    reduce: Callable[[Any], LabeledTensor] | None = None


def first_member(group: Any) -> Any:
    """Return a group's first item, loaded if it is a function."""
    return entries_of(group, pooling=True)[0].load()


def member_infos(group: Any) -> list[mne.Info] | None:
    """Return every item's Info, or None if any cannot be had without loading it."""
    infos = [getattr(e.item, "info", None) for e in entries_of(group, pooling=True)]
    return None if any(info is None for info in infos) else infos  # type: ignore[return-value]


class Members:
    """A group's items as tensors, of which one at a time is in memory.

    Iterating gives each entry with its tensor, and ends by comparing their preparation.
    ``own_mode`` is a mode in which the members may differ. With ``mask_all_bads``, a
    channel that is bad in all is masked even though it was picked by name.
    """

    def __init__(
        self,
        group: Any,
        how: Reading,
        *,
        pooling: bool,
        own_mode: str | None = None,
        mask_all_bads: bool = True,
    ) -> None:
        check_choice("channels", how.channels, (None, "common", "all"))
        if how.channels and own_mode == "channel":
            raise ValueError(
                "With individual='channel' each subject keeps their own channels. Leave "
                "channels out."
            )
        if (
            isinstance(group, ListedGroup)
            and not how.channels
            and own_mode != "channel"
        ):
            how = replace(how, channels="all" if group.bads_dropped else None)
        self.entries = entries_of(group, pooling)
        self.conditions = condition_order(group, self.entries)
        self.caps, self._how, self._own_mode = how.caps, how, own_mode
        # Before any data are read, so that a wrong table is refused at once.
        self._facts = _facts(group, self.entries, how.subjects)
        self._cap_of: dict[str, str] = {}
        self._names: list[str] | None = None
        self._spared: set[str] = set()
        self._first: Labels | None = None
        # What reading shows, to be judged once all are read.
        self._prepared: dict[str, Preparation] = {}
        self._made_up: dict[str, list[str]] = {}
        self._own_average: dict[str, frozenset[str]] = {}
        self._brains: dict[str, str] = {}
        if not pooling:
            # The stack has to know of all channels, and its items are only averages.
            self.entries = [_with_info(entry) for entry in self.entries]
        infos: dict[str, mne.Info] = {
            entry.place: _info_of(entry.item) for entry in self.entries
        }
        if how.channels and self.caps is None:
            self._plan_caps(infos)
        if self.caps is not None:
            self._names = self.caps.names
        elif own_mode != "channel" and all(i is not None for i in infos.values()):
            self._names = shared_channels(infos, how.picks)
            if not mask_all_bads:
                self._spared = set.intersection(*({*i["bads"]} for i in infos.values()))

    def __iter__(self) -> Iterator[tuple[Entry, LabeledTensor]]:
        previous: Hashable = None
        with Progress(len(self.entries), "Reading the group") as progress:
            for entry in self.entries:
                if self._own_mode == "channel" and entry.recording != previous:
                    previous, self._names = entry.recording, None
                tensor = self._read(entry)
                self._first = first = self._first or tensor.labels
                place = self.entries[0].place
                check_kind(first, tensor.labels, place, entry.place, self._own_mode)
                if (grid := tensor.labels.origin.sources) is not None and grid.subject:
                    self._brains.setdefault(grid.subject, entry.place)
                    require_one_brain(self._brains)
                share_sensors(tensor.info, first.info)
                yield entry, tensor
                progress.step()
        if self._prepared:
            check_members(self._prepared, self._how.on_mismatch)
        self._report()

    def _read(self, entry: Entry) -> LabeledTensor:
        """Return a member as it goes into the group, and note how it was prepared."""
        item = loaded(entry.load())
        if self.caps is not None:
            item, made_up = on_caps(item, self.caps, entry.place)
            if made_up:
                self._made_up[_name_of(entry)] = made_up
        whole = self._tensor_of(item, entry)
        tensor = signals = self._in_line(whole, entry)
        if self._own_mode != "channel" and has_own_average(whole, self._names or ()):
            self._own_average[_name_of(entry)] = frozenset(item.info["bads"])
        if self._how.reduce is not None:
            tensor = self._reduced(item, signals, entry)
        if self._how.on_mismatch != "ignore":
            # Filters and baselines matter only within the band that is used.
            band = declared(tensor.labels).band
            self._prepared[entry.place] = replace(describe(signals), band=band)
        return tensor

    def table(
        self, rows: DataFrame, entries: list[Entry], ours: Collection[str]
    ) -> DataFrame:
        """Add who is who and the facts to a table whose rows come from these entries.

        ``ours`` are the columns of ``rows`` whose names a fact must not take.
        """
        import pandas as pd

        lead = pd.DataFrame(
            {"subject": 0 if e.subject is None else e.subject, **e.details}
            | ({CAP_COLUMN: self._cap_of[e.place]} if self._cap_of else {})
            for e in entries
        )
        table = with_facts(lead, rows, list(lead))
        if self._facts is None:
            return table
        facts = self._facts.loc[[str(entry.recording) for entry in entries]]
        return with_facts(table, facts, [*lead, *ours])

    def _plan_caps(self, infos: dict[str, mne.Info]) -> None:
        for entry in self.entries:
            if infos[entry.place] is None:
                # A function tells its channels only by loading.
                infos[entry.place] = _info_of(entry.load())
            if infos[entry.place] is None:
                raise ValueError(
                    f"channels={self._how.channels!r} needs sensor data, but {entry.place} "
                    "has no channels. Leave it out."
                )
            share_sensors(
                infos[entry.place] if callable(entry.item) else None,
                next(iter(infos.values())),
            )
        self.caps, self._cap_of = plan_caps(
            infos, str(self._how.channels), self._how.picks, self.entries[0].load()
        )

    def _tensor_of(self, item: Any, entry: Entry) -> LabeledTensor:
        """Return an item with all of its channels; of a Raw to be reduced, a glimpse."""
        if isinstance(item, np.ndarray):
            return read_courses(item)
        if isinstance(item, mne.io.BaseRaw):
            if self._how.reduce is None:
                raise TypeError(
                    f"A group holds averages (Evoked) or trials, but {entry.place} is a Raw. "
                    "Pass the group to fit_components, or cut each Raw into Epochs."
                )
            return _glimpse(item)
        if not is_container(item):
            raise TypeError(
                f"A group holds averages (Evoked, AverageTFR, Spectrum) or trials, but "
                f"{entry.place} is a {type(item).__name__}. Nest as "
                "{condition: [one per subject]}; for plain numbers pass an array."
            )
        return read_container(item)

    def _in_line(self, tensor: LabeledTensor, entry: Entry) -> LabeledTensor:
        """Return a member on the group's channels, or on its edges."""
        if (edges := tensor.labels.origin.edges) is not None and "edge" in tensor.modes:
            if self._names is None:
                self._names = edges.nodes
            if self.caps is None:
                find_channels(self._names, edges.nodes, entry.place)
            like = self._first.origin.edges if self._first else None
            return on_nodes(
                tensor, self._names, like, entry.place, self.caps is not None
            )
        if "channel" not in tensor.modes:
            return tensor
        names = self._names
        if names is None:
            names = _own_names(
                tensor.labels, self._how.picks, self._own_mode != "channel"
            )
            self._names = names
        if self.caps is not None and self.caps.how == "all":
            tensor = padded(tensor, self.caps.sensors)
        return on_channels(tensor, names, entry.place, self._spared)

    def _reduced(self, item: Any, whole: LabeledTensor, entry: Entry) -> LabeledTensor:
        """Reduce an item, and mask the channels that were bad or that it then lacks."""
        assert self._how.reduce is not None
        if whole.info is None:
            return self._how.reduce(item)
        names = [
            name for name in whole.coords["channel"] if name in item.info["ch_names"]
        ]
        if isinstance(item, LabeledTensor):
            item = whole
        elif names != item.ch_names:
            item = item.copy().pick(names, verbose="error")
        tensor = padded(self._how.reduce(item), whole.info)
        assert tensor.info is not None
        info = tensor.info.copy()
        info["bads"] = list({*info["bads"], *item.info["bads"]})
        tensor = attach(tensor.data, replace(tensor.labels, info=info), tensor.mask)
        return on_channels(tensor, whole.coords["channel"], entry.place)

    def _report(self) -> None:
        """Log what was made up, or warn of references that differ through bad channels."""
        own_average = self._own_average
        if self.caps is not None:
            self.caps = replace(self.caps, made_up=self._made_up)
            logger.info("\n".join([self.caps.describe(), *self.caps.made_up_lines()]))
        elif own_average and self._how.on_mismatch != "ignore":
            everyone = len(own_average) == len(set(map(_name_of, self.entries)))
            if not everyone or len(set(own_average.values())) > 1:
                warn(
                    f"Many channels are bad in {listing(own_average, 5)}, and their average "
                    "reference is over the rest. It differs from the others', which distorts "
                    "the maps. Pass channels='all' to give all members one reference."
                )


def on_channels(
    tensor: LabeledTensor, names: list[str], place: str, spared: Collection[str] = ()
) -> LabeledTensor:
    """Return these channels, with those that are bad here masked unless ``spared``."""
    labels, data, mask = tensor.labels, tensor.data, tensor.mask
    index = find_channels(names, labels.coords["channel"], place)
    axis = labels.axis("channel")
    if index != list(range(data.shape[axis])):
        data = np.take(data, index, axis)
        if mask is not None and mask.shape[axis] > 1:
            mask = mask.take(index, axis)
    bads = set(labels.info["bads"] if labels.info else ()) - set(spared)
    good = ~np.isin(names, list(bads))
    good = good.reshape([-1 if mode == "channel" else 1 for mode in labels.modes])
    return attach(
        data, labels.with_channels(index), good if mask is None else good & mask
    )


def padded(tensor: LabeledTensor, sensors: mne.Info) -> LabeledTensor:
    """Add the channels of ``sensors`` that a tensor lacks, as zeros that are marked bad."""
    present, axis = tensor.coords["channel"], tensor.labels.axis("channel")
    extra = [channel for channel in sensors["chs"] if channel["ch_name"] not in present]
    if not extra:
        return tensor
    own = tensor.info or select_info(sensors, present)
    info = with_channels(own, [*own["chs"], *extra])
    info["bads"] = [*own["bads"], *info["ch_names"][len(present) :]]
    widths = [(0, len(extra) * (mode == "channel")) for mode in tensor.modes]
    mask = tensor.mask
    if mask is not None and mask.shape[axis] > 1:
        mask = np.pad(mask, widths)
    coords = tensor.coords | {"channel": list(info["ch_names"])}
    labels = replace(tensor.labels, coords=coords, info=info)
    return attach(np.pad(tensor.data, widths), labels, mask)


def check_kind(
    first: Labels, other: Labels, first_place: str, place: str, own: str | None = None
) -> None:
    """Require one kind of object, with the same axes but for each subject's ``own``."""
    if other.kind != first.kind or other.modes != first.modes:
        raise TypeError(
            f"A group holds one kind of object, but {first_place} is {first.kind} "
            f"and {place} is {other.kind}."
        )
    require_same_axes(
        first.coords,
        other.coords,
        [m for m in first.modes if m not in ("epoch", "channel", own)],
        (first_place, place),
    )


def shared_channels(infos: Mapping[str, mne.Info], picks: Any) -> list[str]:
    """Return the channels picked in any item, in the order of the first."""
    first = next(iter(infos.values()))
    by_type = picks is None or isinstance(picks, str)
    by_type |= isinstance(picks, list | tuple) and not set(picks) & {
        *first["ch_names"],
        *range(-len(first["ch_names"]), len(first["ch_names"])),
    }
    # Most members are alike, and picking is slow.
    distinct = {
        (*i["ch_names"], *(c["kind"] for c in i["chs"]), *i["bads"]): i
        for i in infos.values()
    }
    chosen: dict[str, None] = {}
    for info in distinct.values() if by_type else [first]:
        chosen.update(dict.fromkeys(resolve_picks(info, picks)))
    gaps = []
    for place, info in infos.items():
        if missing := [name for name in chosen if name not in info["ch_names"]]:
            gaps.append(f"{place} lacks {with_suggestions(missing, info['ch_names'])}")
        if len(gaps) == 6:
            break
    if gaps:
        raise ValueError(
            f"The channel sets differ: {'; '.join(gaps)}. Pass channels='common' to use "
            "those that all have, or channels='all' to interpolate or mask the others. "
            "Note that compute_tfr drops bad channels unless they are picked by name."
        )
    return [n for n in first["ch_names"] if n in chosen] if by_type else list(chosen)


def share_sensors(info: mne.Info | None, other: mne.Info | None) -> None:
    """Let an Info of ours use another's records of equal channels and digitised points.

    They are most of an Info's size, which in a large group can exceed the data's.
    """
    if info is None or other is None or info is other:
        return
    for key, array in (("chs", "loc"), ("dig", "r")):
        own, known = info[key] or [], other[key] or []
        for index, (a, b) in enumerate(zip(own, known)):
            rest_equal = {**a, array: None} == {**b, array: None}
            if rest_equal and a[array].tobytes() == b[array].tobytes():
                own[index] = b


def _facts(
    group: Any, entries: list[Entry], subjects: SubjectFacts
) -> DataFrame | None:
    """Return the study's facts and the caller's, under the recordings' names as text."""
    names = list(dict.fromkeys(entry.recording for entry in entries))
    known = group.facts if isinstance(group, ListedGroup) else None
    if known is not None and (lost := [n for n in names if str(n) not in known.index]):
        raise ValueError(
            f"The index of study.facts lacks {listing(lost, 5)}. Add columns with "
            "study.facts.join(other, on='subject'), since merge drops the index."
        )
    if subjects is None:
        return known
    if names == [None]:
        raise ValueError(
            "subjects needs a group of subjects, but this one has conditions."
        )
    given = facts_of(subjects, names, is_list(group))
    if known is not None:
        given = with_facts(known, given, ())
    return given.set_axis([str(name) for name in names])


def _name_of(entry: Entry) -> str:
    return str(entry.condition if entry.recording is None else entry.recording)


def _info_of(item: Any) -> mne.Info | None:
    """Return an item's Info, or one that has only the names of its channels or nodes."""
    if (
        isinstance(item, LabeledTensor)
        and item.info is None
        and "channel" in item.modes
    ):
        return mne.create_info(item.coords["channel"], 1.0, "eeg")
    if is_connectivity(item):
        return mne.create_info([str(name) for name in item.names], 1.0, "eeg")
    return getattr(item, "info", None)


def _with_info(entry: Entry) -> Entry:
    unknown = callable(entry.item) and not hasattr(entry.item, "info")
    return entry._replace(item=entry.load()) if unknown else entry


def _own_names(labels: Labels, picks: Picks, keep_bads: bool) -> list[str]:
    """Return the channels picked in one member."""
    if labels.info is None:
        return list(labels.coords["channel"])
    info = labels.info.copy()
    if keep_bads:
        info["bads"] = []
    names = resolve_picks(info, picks)
    if not keep_bads and len(kinds := type_groups(select_info(info, names))) > 1:
        raise ValueError(
            f"individual='channel' takes one channel type, got {listing(kinds)}. Choose "
            "one with picks."
        )
    return names


def _glimpse(raw: mne.io.BaseRaw) -> LabeledTensor:
    count = min(raw.n_times, int(_GLIMPSE * raw.info["sfreq"]))
    start = (raw.n_times - count) // 2
    coords = {
        "channel": list(raw.ch_names),
        "time": np.arange(count) / raw.info["sfreq"],
    }
    labels = Labels("Raw", tuple(coords), coords, raw.info)
    return attach(raw.get_data(start=start, stop=start + count), labels)
