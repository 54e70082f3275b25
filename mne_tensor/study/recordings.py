"""One person's data from one session: their files joined, and sorted into conditions."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from ..messages import listing
from ..tensors.adapters.bad_samples import is_bad
from ..tensors.groups.facts import unused_name
from .conditions import (
    ERRORS,
    GRAND_AVERAGE,
    derived,
    is_mixture,
    name_of,
    names_of,
    selected,
)
from .events import Cutting, cut, event_names
from .formats import naming, read_file
from .layout import DataFile, LeftOut, kind_of_item, natural_order, require_one_each


@dataclass(frozen=True)
class Recipe:
    """What to make of each recording: the arguments of `read_study`.

    ``renamed`` lines up averages whose names differ between subjects.
    """

    kind: str
    conditions: Mapping[str, Sequence[str]] | None = None
    cutting: Cutting = Cutting()
    prepare: Callable[[Any], Any] | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Findings:
    """What reading showed, beside the data: the names on offer, guesses and omissions."""

    names: dict[str, None] = field(default_factory=dict)
    mixtures: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    cuts: Counter[str] = field(default_factory=Counter)
    left_out: LeftOut = field(default_factory=LeftOut)

    def remarks(self) -> list[str]:
        """Say once each thing that was assumed or done."""
        cuts = [f"Cut {count} epochs {where}." for where, count in self.cuts.items()]
        return [*dict.fromkeys(self.notes), *cuts]


def read_recording(
    files: Sequence[DataFile],
    recipe: Recipe,
    findings: Findings | None = None,
    alone: bool = False,
) -> Any:
    """Return a Raw, trials, or averages by condition; None if nothing wanted is there.

    Raws and Epochs are not loaded unless joining or preparing them needs it. A recording
    that is read ``alone`` may be a grand average.
    """
    notes = None if findings is None else findings.notes
    findings = findings or Findings()
    files = sorted(files, key=lambda file: natural_order(file.run))
    contents = [read_file(file.path, notes) for file in files]
    with naming(listing(file.path for file in files)):
        if isinstance(contents[0], list) and not hasattr(contents[0][0], "events"):
            with mne.use_log_level("error"):
                return _averages(files, contents, recipe, findings, alone)
        items = [own[0] if isinstance(own, list) else own for own in contents]
        if not _are_conditions(items):
            require_one_each(files)
        if recipe.prepare is not None:
            items = [_prepared(item, recipe.prepare) for item in items]
        with mne.use_log_level("error"):
            return _from_trials(_joined(items), recipe, findings)


def loaded_trials(found: Any, files: Sequence[DataFile]) -> Any:
    """Load what `read_recording` gave if it is Epochs, so that a failure names the file."""
    if isinstance(found, mne.BaseEpochs):
        with naming(listing(file.path for file in files)), mne.use_log_level("error"):
            found.load_data()
    return found


def counts_of(found: Any) -> dict[str, int | None]:
    """Return the trials of each condition; for a Raw, its annotations of each name."""
    if isinstance(found, dict):
        return {name: getattr(item, "nave", None) for name, item in found.items()}
    if isinstance(found, mne.io.BaseRaw):
        return dict(sorted(Counter(event_names(found)).items()))
    if not hasattr(found, "events"):
        return {}
    counts = {
        n: int(np.sum(found.events[:, 2] == c)) for n, c in found.event_id.items()
    }
    return {name: count for name, count in counts.items() if count}


def _prepared(item: Any, prepare: Callable[[Any], Any]) -> Any:
    if isinstance(item, mne.io.BaseRaw | mne.BaseEpochs):
        with mne.use_log_level("error"):
            item.load_data()
    result = prepare(item)
    return item if result is None else result


def _are_conditions(items: Sequence[Any]) -> bool:
    """Tell Epochs that were saved as one file for each condition."""
    names = [name for item in items for name in counts_of(item)]
    epochs = all(isinstance(item, mne.BaseEpochs) for item in items)
    return epochs and len(set(names)) == len(names) == len(items)


def _joined(items: list[Any]) -> Any:
    """Join runs. A channel that is bad in one is bad in all."""
    first = items[0]
    if len(items) == 1:
        return first
    if not isinstance(first, mne.io.BaseRaw | mne.BaseEpochs):
        raise ValueError(
            f"runs of {type(first).__name__} cannot be joined. Choose a run."
        )
    bads = list(dict.fromkeys(name for item in items for name in item.info["bads"]))
    for item in items:
        if odd := set(item.ch_names) ^ set(first.ch_names):
            raise ValueError(
                f"only some runs have {listing(sorted(odd))}. Choose among the runs."
            )
        if item.ch_names != first.ch_names:
            item.load_data().reorder_channels(first.ch_names)
        item.info["bads"] = list(bads)
    if isinstance(first, mne.BaseEpochs):
        # The same event may have another number in each run.
        codes = {
            n: c
            for c, n in enumerate(
                dict.fromkeys(n for i in items for n in i.event_id), 1
            )
        }
        for item in items:
            _recode(item.load_data(), {name: name for name in item.event_id}, codes)
        return mne.concatenate_epochs(items, on_mismatch="warn")
    gains = {tuple(c["cal"] * c["range"] for c in item.info["chs"]) for item in items}
    if len(gains) > 1 or len({type(item) for item in items}) > 1:
        items = [_in_memory(item, first) for item in items]
    preload = any(item.preload for item in items) or None
    extras = [dict(own) for item in items for own in _extras_of_events(item)]
    joined = mne.concatenate_raws(items, preload=preload, on_mismatch="warn")
    # MNE 1.11 loses them in joining.
    if len(now := _extras_of_events(joined)) == len(extras):
        for own, before in zip(now, extras):
            own.update(before)
    return joined


def _extras_of_events(raw: mne.io.BaseRaw) -> list[Any]:
    notes = raw.annotations
    return [
        own
        for own, text in zip(notes.extras, notes.description)
        if not is_bad(str(text))
    ]


def _in_memory(raw: mne.io.BaseRaw, first: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Copy a run with the gains of another, without which MNE does not join them."""
    info = raw.info.copy()
    for own, other in zip(info["chs"], first.info["chs"]):
        own.update(cal=other["cal"], range=other["range"])
    notes = raw.annotations.copy()
    if notes.orig_time is None:
        notes.onset -= raw.first_time
    return mne.io.RawArray(raw.get_data(), info, raw.first_samp).set_annotations(notes)


def _recode(trials: Any, names: Mapping[str, str], codes: Mapping[str, int]) -> None:
    """Give events new names, and the numbers that go with those, in place."""
    numbers = {trials.event_id[old]: codes[new] for old, new in names.items()}
    trials.events[:, 2] = [numbers[number] for number in trials.events[:, 2]]
    trials.event_id = {
        name: code for name, code in codes.items() if name in names.values()
    }


def _from_trials(item: Any, recipe: Recipe, findings: Findings) -> Any:
    """Take a Raw or trials as far as the recipe asks: select, cut, average."""
    import pandas as pd

    wanted = recipe.conditions
    findings.names |= dict.fromkeys(counts_of(item))
    if isinstance(item, mne.io.BaseRaw):
        if recipe.kind == "raws":
            return item if wanted is None else _with_annotations(item, wanted)
        item, where = cut(item, wanted, recipe.cutting)
        if item is None or not len(item.drop_bad()):
            return None
        findings.cuts[where] += len(item)
    if wanted is not None:
        names = selected(counts_of(item), wanted)
        if not names:
            return None
        item = item[np.isin(item.events[:, 2], [item.event_id[name] for name in names])]
        if any(old != new for old, new in names.items()):
            # The finer names stay at hand, as a column.
            own = {code: name for name, code in item.event_id.items()}
            table = pd.DataFrame() if item.metadata is None else item.metadata.copy()
            table[unused_name("event", table)] = [
                own[code] for code in item.events[:, 2]
            ]
            order = dict.fromkeys([*wanted, *names.values()])
            item.metadata = table
            _recode(item, names, {name: code for code, name in enumerate(order, 1)})
    if recipe.kind != "averages":
        return item
    averages = {}
    for name in counts_of(item):
        averages[name] = item[item.events[:, 2] == item.event_id[name]].average()
        averages[name].comment = name
    return averages


def _with_annotations(
    raw: mne.io.BaseRaw, wanted: Mapping[str, Sequence[str]]
) -> mne.io.BaseRaw | None:
    """Keep the bad spans and the wanted annotations, under their conditions' names."""
    texts = set(event_names(raw))
    names = selected(texts, wanted)
    notes = raw.annotations
    notes.delete(
        [i for i, text in enumerate(notes.description) if text in texts - {*names}]
    )
    notes.rename(names)
    return raw if names else None


def _conditions_among(
    pairs: list[tuple[DataFile, Any]], recipe: Recipe, left_out: LeftOut, alone: bool
) -> list[tuple[DataFile, Any]]:
    """Leave out the averages that were computed from others, unless they are asked for."""
    asked = {key for keys in (recipe.conditions or {}).values() for key in keys}
    pairs = [(file, item) for file, item in pairs if kind_of_item(item) == file.kind]
    names = [name_of(_comment(*pair)) for pair in pairs]
    others = derived([item for _, item in pairs], [_comment(*pair) for pair in pairs])
    others = {
        i: why for i, why in others.items() if names[i] not in asked or why == ERRORS
    }
    if len(others) == len(pairs):
        # Then they are what the study is about.
        dropped = [ERRORS] if alone else [ERRORS, GRAND_AVERAGE]
        others = {i: why for i, why in others.items() if why in dropped}
    for index, why in others.items():
        left_out.add(why, repr(names[index]))
    return [pair for index, pair in enumerate(pairs) if index not in others]


def _comment(file: DataFile, item: Any) -> str:
    text = file.condition or str(getattr(item, "comment", None) or "")
    # What MNE writes, or reads, for an average without a comment.
    return "" if re.fullmatch(r"No comment|unknown|\w+ of \d+ Epochs.*", text) else text


def _averages(
    files: Sequence[DataFile],
    contents: list[list[Any]],
    recipe: Recipe,
    findings: Findings,
    alone: bool,
) -> Any:
    """Return averages by condition; without names to tell them by, a list or the one."""
    pairs = [(file, item) for file, items in zip(files, contents) for item in items]
    pairs = _conditions_among(pairs, recipe, findings.left_out, alone)
    found: dict[str, list[tuple[DataFile, Any]]] = defaultdict(list)
    for file in files:
        items = [item for own, item in pairs if own is file]
        comments = [_comment(file, item) for item in items]
        names = names_of(comments)
        if len(set(names)) < len(names):
            if not alone or files[1:] or recipe.conditions:
                raise ValueError("its averages need distinct comments, as conditions.")
            return items
        for item, comment, name in zip(items, comments, names):
            if is_mixture(comment):
                findings.mixtures.add(name)
            item = item if recipe.prepare is None else _prepared(item, recipe.prepare)
            found[recipe.renamed.get(name, name)].append((file, item))
    for own in found.values():
        require_one_each([file for file, _ in own])
    findings.names |= dict.fromkeys(name for name in found if name)
    if recipe.conditions is not None:
        merged: dict[str, list[tuple[DataFile, Any]]] = defaultdict(list)
        for old, new in selected(found, recipe.conditions, averages=True).items():
            merged[new] += found[old]
        found = merged
    averages = {
        name: _mean([item for _, item in own], name) for name, own in found.items()
    }
    if list(averages) == [""] and not (alone and recipe.kind == "averages"):
        return averages[""]
    if alone and len(averages) == 1 and recipe.kind != "averages":
        # One TFR is a tensor by itself; one Evoked needs the mode of conditions.
        return averages.popitem()[1]
    return {name or "unnamed": item for name, item in averages.items()} or None


def _mean(items: list[Any], name: str) -> Any:
    """Return the average of all the trials in some averages."""
    first = items[0]
    if len(items) > 1:
        if kind_of_item(first) not in ("averages", "power") or not hasattr(
            first, "nave"
        ):
            raise ValueError(
                f"{name!r} has several parts, whose {kind_of_item(first)} cannot be averaged. "
                "Choose one run or a narrower condition, or compute it from all the trials."
            )
        bads = list(dict.fromkeys(bad for item in items for bad in item.info["bads"]))
        for item in items:
            item.info["bads"] = list(bads)
        evoked = isinstance(first, mne.Evoked)
        first = (mne.combine_evoked if evoked else mne.time_frequency.combine_tfr)(
            items, "nave"
        )
    if name and hasattr(first, "comment"):
        first.comment = name
    return first
