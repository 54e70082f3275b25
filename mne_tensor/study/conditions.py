"""What counts as a condition, and what it is called, in events and in averages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

ERRORS, GRAND_AVERAGE = "a standard error", "a grand average"
_DIFFERENCE = "a difference wave"
_USUAL_WEIGHTS = [(1, -1), (-1, 1), (1, 1), (0.5, -0.5), (-0.5, 0.5), (0.5, 0.5)]
# The weights in the comments of ``combine_evoked`` and of averages over several events.
_WEIGHT = re.compile(r"(?<![^ (])-?\d+\.\d+ [×*] ")
# A FIF file keeps 7 digits.
_FILE_PRECISION = 1e-5


def wanted_conditions(
    conditions: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None,
) -> dict[str, list[str]] | None:
    """Return, from each condition's name, the events or tags that belong to it."""

    def listed(names: Any) -> list[str]:
        return [str(n) for n in ([names] if isinstance(names, str | int) else names)]

    if isinstance(conditions, Mapping):
        return {str(name): listed(own) for name, own in conditions.items()}
    return None if conditions is None else {name: [name] for name in listed(conditions)}


def selected(
    names: Iterable[str],
    conditions: Mapping[str, Sequence[str]],
    averages: bool = False,
) -> dict[str, str]:
    """Return the condition of each name that has one: by its spelling, or by "/" tags.

    As in MNE, "go" selects "go/late" too, unless that is asked for by name. Among
    ``averages``, "go" holds those trials already. Spaces do not count, since BrainVision
    pads its markers as in ``Stimulus/S  1``.
    """
    tags = {name: _tags("".join(name.split())) for name in names}
    keys = {
        key: _tags("".join(key.split())) for own in conditions.values() for key in own
    }
    found: dict[str, str] = {}
    for condition, wanted in conditions.items():
        for key in wanted:
            equal = [key] if key in tags else [n for n in tags if tags[n] == keys[key]]
            finer = [n for n in tags if {*keys[key]} <= {*tags[n]}]
            if equal and averages:
                finer = []
            elif equal:
                finer = [n for n in finer if tags[n] not in keys.values()]
            for name in [*equal, *finer]:
                # A name that was only spelled with other spaces stays the file's.
                label = name if name in equal and condition == key else condition
                if found.setdefault(name, label) != label:
                    raise ValueError(
                        f"{name!r} belongs to both {found[name]!r} and {condition!r}. Choose "
                        "conditions that exclude each other."
                    )
    return found


def name_of(comment: str) -> str:
    """Name an average over several events by the tags that they share.

    >>> name_of("0.52 × a/left + 0.48 × a/right")
    'a'
    """
    if _is_subtraction(comment):
        return re.sub(r"\(([^()]*)\)", lambda part: name_of(part.group(1)), comment)
    if not is_mixture(comment):
        return comment
    terms = sorted(_unweighted(comment).split(" + "))
    shared = [tag for tag in _tags(terms[0]) if all(tag in _tags(t) for t in terms)]
    return "/".join(shared) or " + ".join(terms)


def names_of(comments: Sequence[str]) -> list[str]:
    """Return `name_of` each average of a file, or its events where two would be equal."""
    names = [name_of(comment) for comment in comments]
    return [
        name if names.count(name) == 1 else _unweighted(comment)
        for name, comment in zip(names, comments)
    ]


def is_mixture(comment: str) -> bool:
    """Tell the comment that MNE gives an average over several events."""
    return bool(_WEIGHT.match(comment)) and not _is_subtraction(comment)


def lined_up(each: Sequence[Iterable[str]], mixtures: set[str]) -> dict[str, str]:
    """Return new names for averages of subjects who had only some of a tag's events.

    Theirs is called ``a/left`` where the others' mixture is called ``a``.
    """
    sets = [set(names) for names in each]

    def is_part(name: str, whole: str) -> bool:
        within = {*_tags(whole)} < {*_tags(name)}
        return within or {*name.split(" + ")} < {*whole.split(" + ")}

    renamed = {}
    for name in set().union(*sets):
        # Whoever has a part beside the whole, or beside another part, meant it as one.
        beside = {other for own in sets if name in own for other in own} - {name}
        wholes = [
            whole
            for whole in mixtures - beside
            if is_part(name, whole)
            and not any(is_part(other, whole) for other in beside)
        ]
        if wholes:
            renamed[name] = min(
                wholes, key=lambda whole: (len(_tags(whole)), -len(whole))
            )
    return renamed


def derived(items: Sequence[Any], comments: Sequence[str]) -> dict[int, str]:
    """Tell which of a recording's averages are no conditions, and what they are instead."""
    plain = {*map(_unweighted, comments)}
    found = {}
    for index, (item, comment) in enumerate(zip(items, comments)):
        if getattr(item, "kind", "average") == "standard_error":
            found[index] = ERRORS
        elif comment.lower().startswith("grand average"):
            found[index] = GRAND_AVERAGE
        elif _is_subtraction(comment) or _subtracts(_unweighted(comment), plain):
            found[index] = _DIFFERENCE
    rest = [
        i for i, item in enumerate(items) if i not in found and hasattr(item, "nave")
    ]
    for index in rest:
        for pair in combinations([i for i in rest if i != index and i not in found], 2):
            if what := _combination(items[index], *(items[i] for i in pair)):
                found[index] = what
    return found


def _tags(name: str) -> list[str]:
    return name.split("/")


def _unweighted(comment: str) -> str:
    return _WEIGHT.sub("", comment)


def _is_subtraction(comment: str) -> bool:
    """Tell what only ``combine_evoked`` writes: a minus before a weight or a bracket."""
    return bool(re.search(r"(^-| - |\+ -)(\(|\d+\.\d+ [×*] )|^\(.*\) - ", comment))


def _subtracts(comment: str, others: set[str]) -> bool:
    """Tell "a - b" beside "a" or "b" from a condition that is called "go - correct"."""
    terms = re.split(r" [-+] |^-", comment)
    minus = " - " in comment or (comment.startswith("-") and " + " in comment)
    known = [term in others for term in terms if term]
    return minus and all(known)


def _combination(item: Any, first: Any, second: Any) -> str | None:
    """Tell an average that was computed from two others, whatever it is called.

    Its count has to agree too, since simulated conditions can add up by design.
    """
    counts = np.array([first.nave, second.nave], float)
    if counts.min() < 2 or not item.data.shape == first.data.shape == second.data.shape:
        return None
    sizes = np.abs(first.data - second.data).max(axis=-1, keepdims=True)
    for a, b in [*_USUAL_WEIGHTS, counts / counts.sum()]:
        if (
            abs(item.nave - 1 / (a**2 / counts[0] + b**2 / counts[1])) > 1
            or not sizes.any()
        ):
            continue
        error = np.abs(a * first.data + b * second.data - item.data)
        if (error <= _FILE_PRECISION * (sizes + np.abs(item.data))).all():
            return _DIFFERENCE if a * b < 0 else "a sum or an average of two others"
    return None
