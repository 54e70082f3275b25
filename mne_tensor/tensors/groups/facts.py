"""Facts about the subjects: finding each one's row, and adding it to our tables."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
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
_NAMES_SESSIONS = re.compile(r"ses(sion)?([\W_]*id)?", re.IGNORECASE)
# The columns in which results give their values.
_OUR_VALUES = re.compile(r"(component|latency)_\d+")


def facts_of(
    subjects: SubjectFacts, names: Sequence[Hashable], in_order: bool | None = None
) -> DataFrame:
    """Return a row of facts for each name, without the column that held the names.

    Names that are only the places in a list are ``in_order``: a table of that length
    which does not know them is read from top to bottom.
    """
    import pandas as pd

    if isinstance(subjects, str | os.PathLike):
        table = read_table(subjects)
    else:
        table = tidied(pd.DataFrame(subjects))
    if in_order is None:
        in_order = list(names) == list(range(len(names)))
    table = table.rename(
        columns={c: f"{c}_" for c in table if _OUR_VALUES.fullmatch(str(c))}
    )
    sessions = next((c for c in table if _NAMES_SESSIONS.fullmatch(str(c))), None)
    tried = []
    for column, known in _name_columns(table, names, in_order):
        rows = _rows_of(names, known, None if sessions is None else table[sessions])
        if None not in rows:
            rest = table.drop(columns=[] if column is None else [column])
            return rest.iloc[rows].reset_index(drop=True)
        tried.append(([n for n, row in zip(names, rows) if row is None], known))
    if in_order and len(table) == int(str(max(names, key=lambda n: int(str(n))))) + 1:
        # Who is who is then known only from the table, and a person may come twice.
        people = next((c for c in ("participant_id", "subject") if c in table), None)
        if people is not None:
            table = table.rename(columns={people: "participant_id"})
        return table.iloc[list(names)].reset_index(drop=True)
    missing, known = min(tried, key=lambda attempt: len(attempt[0]))
    texts = [str(name) for name in known]
    raise ValueError(
        "subjects needs one row for each subject, and has none or several for "
        f"{with_suggestions(map(str, missing), texts)}. It has {listing(texts, 5)}. "
        "Name them in its index, or in a column 'subject'."
    )


def with_facts(table: DataFrame, facts: DataFrame, ours: Collection[str]) -> DataFrame:
    """Add a row of facts to each row, and lose no column of either.

    Where a name is taken by other values, a fact yields to one of ``ours``, and trials'
    metadata yield to a fact. The one that yields gains an underscore.
    """
    table, facts = table.reset_index(drop=True), facts.reset_index(drop=True)
    for name, values in facts.items():
        if name in table and _same_labels(table[name], values):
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
    pairs = set(zip(first.astype(object), second.astype(object)))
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
        for column in table.columns if text else table.columns[:1]:
            yield column, list(table[column])
    # Row numbers are no names if the table has a column of names.
    if numbered and not named and (in_order or not likely):
        yield None, list(table.index)


def _rows_of(
    names: Sequence[Hashable], known: list[Hashable], sessions: Series | None
) -> list[int | None]:
    """Return each name's one row: by its spelling, its person and session, or its person."""

    def keys(name: Hashable, session: Hashable = None) -> list[tuple[str, ...]]:
        session = entities_of(name).get("ses", session)
        person = plain_person(name)
        return [
            ("spelled", str(name)),
            ("plain", plain_label(name)),
            ("session", person, plain_label(session)),
            ("person", person),
        ]

    given = [None] * len(known) if sessions is None else list(sessions)
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, (name, session) in enumerate(zip(known, given)):
        own = keys(name, session)
        # A row for one session says nothing of another.
        for key in own[:3] if "ses" in entities_of(name) else own:
            rows.setdefault(key, []).append(row)
    # "s1" and "S01" are two people if the group has both.
    people = {entities_of(name).get("sub", name) for name in names}
    spellings = Counter(map(plain_person, people))
    found = []
    for name in names:
        usable = keys(name) if spellings[plain_person(name)] < 2 else keys(name)[:1]
        found.append(
            next((rows[k][0] for k in usable if len(rows.get(k, ())) == 1), None)
        )
    return found
