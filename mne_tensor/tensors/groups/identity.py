"""Who is who: the person and the session in a name such as ``sub-01_ses-a``."""

import re
from collections.abc import Hashable, Sequence

#: The entities of BIDS that tell one person's recordings apart, and our columns for them.
ENTITY_COLUMNS = {"ses": "session", "task": "task", "acq": "acquisition", "run": "run"}
_ENTITY = re.compile(r"(?:^|(?<=[_/\\]))([a-z]+)-([^\W_]+(?:\+[^\W_]+)*)")
_ENDINGS = re.compile(
    r"([-_](epo|ave|raw|tfr|psd|spectrum))?(\.(fif|h5|hdf5|set|edf|bdf|vhdr))?(\.gz)?$",
    re.IGNORECASE,
)


def entities_of(name: Hashable) -> dict[str, str]:
    """Return the ``key-value`` pairs in a name or a path; of two alike, the later.

    >>> entities_of("sub-01_ses-a_task-x_ave.fif")
    {'sub': '01', 'ses': 'a', 'task': 'x'}
    """
    text = _ENDINGS.sub("", str(name))
    found = {}
    for match in _ENTITY.finditer(text):
        key, label = match.groups()
        # BIDS forbids "sub-pat-01" and "sub-pat_01", but they are not one person "pat".
        if key == "sub" and (rest := re.match(r"([-_]\d+)+", text[match.end() :])):
            label += rest.group()
        found[key] = label
    return found


def people_in(names: Sequence[Hashable]) -> list[tuple[Hashable, dict[str, str]]]:
    """Return the person in each name, and what tells their recordings apart.

    The names are the people unless two of them have the same ``sub-`` label.
    """
    each = [entities_of(name) for name in names]
    labels = [own["sub"] for own in each if "sub" in own]
    varying = [key for key in ENTITY_COLUMNS if len({e.get(key) for e in each}) > 1]
    distinct = {
        tuple(e.get(key) for key in ("sub", *varying)) for e in each if "sub" in e
    }
    if len(distinct) == len(set(labels)):
        return [(name, {}) for name in names]
    return [
        (f"sub-{own['sub']}", {ENTITY_COLUMNS[k]: own[k] for k in varying if k in own})
        if "sub" in own
        else (name, {})
        for name, own in zip(names, each)
    ]


def plain_label(value: Hashable) -> str:
    """Spell a label so that ``sub-01``, ``01``, 1 and 1.0 are equal, as are cases."""
    text = _ENDINGS.sub("", str(value).strip()).casefold()
    text = re.sub(r"^(sub|ses)-|(?<=\d)\.0$", "", text)
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def plain_person(name: Hashable) -> str:
    """Return the `plain_label` of the person in a name."""
    return plain_label(entities_of(name).get("sub", name))
