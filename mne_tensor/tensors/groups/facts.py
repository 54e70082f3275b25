"""Facts about the subjects: finding each one's row, and adding it to our tables."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import repeat
from typing import TYPE_CHECKING

from ...aliases import SubjectFacts
from ...messages import listing, with_suggestions
from .identity import entities_of, plain_label, plain_person
from .spreadsheets import read_table, tidied

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NAMES_PEOPLE = re.compile(
    r"(sub|subj|subject|participant|patient|person|pp|vp)?[\W_]*(id|no|nr|number|code|name)?"
    r"|file(name)?|recording",
    re.IGNORECASE,
)
_NAMES_ROWS = re.compile(r"id|no|nr|number", re.IGNORECASE)
_NAMES_OTHERS = re.compile(r"match|pair|partner|twin|sibling|control", re.IGNORECASE)
_NAMES_SESSIONS = re.compile(r"ses(sion)?([\W_]*id)?", re.IGNORECASE)
# The columns in which results give their values.
_OUR_VALUES = re.compile(r"(component|latency)_\d+")


def facts_of(
    subjects: SubjectFacts,
    names: Sequence[Hashable],
    in_order: bool | None = None,
    sessions: Sequence[Hashable] | None = None,
) -> DataFrame:
    """Return a row of facts for each name, without the column that held the names.

    Names that are only the places in a list are ``in_order``: a table of that length
    which does not know them is read from top to bottom. ``sessions`` go with the names,
    unless these hold them as ``sub-01_ses-a`` does.
    """
    import pandas as pd

    if isinstance(subjects, str | os.PathLike):
        table = read_table(subjects)
    else:
        table = tidied(pd.DataFrame(subjects))
    if in_order is None:
        in_order = list(names) == list(range(len(names)))
    column, known, rows = _best_match(table, names, in_order, sessions)
    if None not in rows:
        return _rows_at(table, column, rows)
    if in_order and len(table) - 1 == max(names):  # type: ignore[type-var]
        # Who is who is then known only from the table, and a person may come twice.
        if "participant_id" not in table:
            table = table.rename(columns={"subject": "participant_id"})
        return _rows_at(table, None, names)
    missing = dict.fromkeys(str(n) for n, row in zip(names, rows) if row is None)
    texts = [str(name) for name in known]
    raise ValueError(
        "subjects needs one row for each subject, and has none or several for "
        f"{with_suggestions(missing, texts)}. It has {listing(texts, 5)}. "
        "Name them in its index, or in a column 'subject'."
    )


def known_facts(
    table: DataFrame, names: Sequence[Hashable], sessions: Sequence[Hashable] | None
) -> tuple[DataFrame, list[Hashable]]:
    """Return `facts_of` with an empty row for each name that has none, and those names."""
    column, _, rows = _best_match(table, names, False, sessions)
    missing = [name for name, row in zip(names, rows) if row is None]
    return _rows_at(table, column, rows), missing


def _rows_at(
    table: DataFrame, without: Hashable, rows: Sequence[Hashable]
) -> DataFrame:
    table = table.drop(columns=[] if without is None else [without])
    taken = {c: f"{c}_" for c in table if _OUR_VALUES.fullmatch(str(c))}
    table = table.rename(columns=taken).reset_index(drop=True)
    return table.reindex([-1 if r is None else r for r in rows]).reset_index(drop=True)


def _best_match(
    table: DataFrame,
    names: Sequence[Hashable],
    in_order: bool,
    sessions: Sequence[Hashable] | None,
) -> tuple[Hashable, list[Hashable], list[int | None]]:
    """Return the column that names the subjects, its values, and each name's row."""
    own = next(
        (list(table[c]) for c in table if _NAMES_SESSIONS.fullmatch(str(c))), None
    )
    matches = [
        (column, known, _rows_of(names, sessions, known, own))
        for column, known in _name_columns(table, names, in_order)
    ]
    # A column that is meant to name people may lack some. Another may then match by chance.
    meant = [match for match in matches if 2 * match[2].count(None) <= len(names)]
    nobody: list[int | None] = [None] * len(names)
    return min(
        meant or matches,
        key=lambda match: (
            _doubt_about(*match[:2]) if meant else 0,
            match[2].count(None),
        ),
        default=(None, [], nobody),
    )


def _doubt_about(column: Hashable, values: list[Hashable]) -> int:
    """Return 0 for a column headed like names, 1 for another, and 2 for row numbers."""
    headed = column is None or bool(_NAMES_PEOPLE.fullmatch(str(column)))
    vague = column is None or not headed or _NAMES_ROWS.fullmatch(str(column))
    return 2 if vague and _counts_rows(values) else int(not headed)


def _counts_rows(values: list[Hashable]) -> bool:
    texts = [str(value) for value in values]
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1))


def with_facts(table: DataFrame, facts: DataFrame, ours: Collection[str]) -> DataFrame:
    """Add a row of facts to each row, and lose no column of either.

    Where a name is taken by other values, a fact yields to one of ``ours``, and trials'
    metadata yield to a fact. The one that yields gains an underscore.
    """
    table, facts = table.reset_index(drop=True), facts.reset_index(drop=True)
    for name, values in facts.items():
        if name in table and _same_labels(table[name], values):
            continue
        if name == "session_id" and "session" in table:
            continue
        free = unused_name(str(name), [*table, *facts])
        if name in table and name not in ours:
            table = table.rename(columns={name: free})
        table[free if name in table else name] = values
    if "participant_id" in facts and "subject" in table:
        people = facts["participant_id"]
        if people.notna().all() and people.nunique() < table["subject"].nunique():
            table[unused_name("recording", table)] = table["subject"]
            table["subject"] = people
    return table


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """Add underscores to a name until it is free."""
    while name in taken:
        name += "_"
    return name


def _same_labels(first: Series, second: Series) -> bool:
    """Tell whether a column only repeats another, where it has values."""
    given = second.notna()
    pairs = set(zip(first[given].map(str), second[given].map(str)))
    return all(plain_label(a) == plain_label(b) for a, b in pairs)


def _name_columns(
    table: DataFrame, names: Sequence[Hashable], in_order: bool
) -> Iterator[tuple[Hashable | None, list[Hashable]]]:
    """Yield the columns that may name the subjects, likeliest first; None is the index."""
    named = [c for c in ("subject", "participant_id") if c in table]
    numbered = table.index.name is None and table.index.dtype.kind in "iu"
    likely = [c for c in table if c not in named and _NAMES_PEOPLE.fullmatch(str(c))]
    for column in named:
        yield column, list(table[column])
    if not numbered:
        yield None, list(table.index)
    for column in likely:
        yield column, list(table[column])
    if not in_order:
        # Numbers could match any column by chance, and text hardly.
        text = not any(plain_person(name).isdecimal() for name in names)
        for place, (column, values) in enumerate(table.items()):
            # Not a column such as "matched_to", whose partners could swap everybody.
            spelled = values.astype(str).str.startswith("sub-").all()
            if text or not place or (spelled and not _NAMES_OTHERS.search(str(column))):
                yield column, list(values)
    # Row numbers name only numbered subjects, and only if no column names them.
    by_number = all(
        str(name).isdecimal() and str(int(str(name))) == str(name) for name in names
    )
    if numbered and by_number and not named and (in_order or not likely):
        yield None, list(table.index)


def _rows_of(
    names: Sequence[Hashable],
    sessions: Sequence[Hashable] | None,
    known: list[Hashable],
    known_sessions: list[Hashable] | None,
) -> list[int | None]:
    """Return each name's one row, by the first of its `_keys` that has exactly one."""
    several = any("ses" in entities_of(name) for name in names) or sessions is not None
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, (name, session) in enumerate(zip(known, known_sessions or repeat(None))):
        for key in _keys(name, session if several else None):
            rows.setdefault(key, []).append(row)
    # "s1" and "S01" are two people if the group has both.
    people = {entities_of(name).get("sub", name) for name in names}
    spellings = Counter(map(plain_person, people))
    # All names may end alike, as "S01_clean" and "S02_clean" do.
    endings = {re.sub(r"^.*?(?=_[a-zA-Z]|$)", "", str(name), count=1) for name in names}
    ending = endings.pop() if len(endings) == 1 else ""
    found = []
    for name, session in zip(names, sessions or repeat(None)):
        keys = _keys(name, session)
        # A row for the whole person holds for each of their sessions.
        keys += [("spelled", str(name), ""), ("person", plain_person(name), "")]
        if ending:
            keys += [("plain", plain_label(str(name).removesuffix(ending)), "")]
        if spellings[plain_person(name)] > 1:
            keys = [key for key in keys if key[0] == "spelled"]
        found.append(
            next((rows[k][0] for k in keys if len(rows.get(k, ())) == 1), None)
        )
    return found


def _keys(name: Hashable, session: Hashable) -> list[tuple[str, ...]]:
    """Return the ways to know a recording, from the strictest; each ends in its session."""
    session = entities_of(name).get("ses", session)
    when = "" if session is None or session != session else plain_label(session)
    return [
        ("spelled", str(name), when),
        ("plain", plain_label(name), when),
        ("person", plain_person(name), when),
    ]
