"""The facts that lie in a study's folder: about its participants, and about their sessions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..aliases import SubjectFacts
from ..messages import listing, warn
from ..tensors.groups.facts import facts_of, known_facts, with_facts
from ..tensors.groups.identity import plain_person
from ..tensors.groups.spreadsheets import read_table
from .layout import LeftOut

if TYPE_CHECKING:
    from pandas import DataFrame

_TABLES = (".tsv", ".csv", ".xlsx", ".xls", ".ods")
# BIDS sidecars, the pipeline's log and the command's own tables.
_SIDECARS = ("channels", "events", "electrodes", "scans", "sessions", "bads", "_log")
_NO_FACTS = (*_SIDECARS, "-loadings", "-profiles", "-components", "-tests", "-study")


def study_facts(
    folder: Path,
    people: DataFrame,
    subjects: SubjectFacts,
    left_out: LeftOut,
    any_table: bool,
) -> tuple[DataFrame, list[str]]:
    """Add the facts to ``people``, which has a row per recording; and name their files.

    The caller's ``subjects`` stand in for the participants' table. With ``any_table``,
    a table of any name is taken for that if it is the only one that knows everybody.
    """
    import pandas as pd

    names = list(people["subject"])
    sessions = list(people["session"]) if "session" in people else None
    ours, used = list(people), []
    if subjects is not None:
        people = with_facts(people, facts_of(subjects, names, False, sessions), ours)
    elif path := _participants(folder, names, any_table, left_out):
        table = read_table(path)
        facts, missing = known_facts(table, names, sessions)
        if missing:
            warn(
                f"{path.name} has no row, or several, for {listing(dict.fromkeys(missing))}. "
                "Their facts are missing, so tests of those facts leave them out."
            )
        people = with_facts(people, facts, ours)
        used.append(str(path))
        present = set(map(plain_person, names))
        for name in table.get("participant_id", ()):
            if plain_person(name) not in present:
                left_out.add(f"in {path.name}, but not among these files", name)
    if sessions and (tables := list(_session_tables(folder, names))):
        facts = known_facts(pd.concat(tables, ignore_index=True), names, sessions)[0]
        people = with_facts(people, facts, ours)
        used.append("the sessions' tables")
    return people, used


def _roots(folder: Path) -> list[Path]:
    """Return the folder, and the data set above it if it is one's derivative or subject."""
    folder = folder.absolute()
    above = [folder, *folder.parents]
    return [folder] + [
        own.parent
        for own in above
        if own.name == "derivatives" or own.name.startswith("sub-")
    ]


def _participants(
    folder: Path, names: Sequence[str], any_table: bool, left_out: LeftOut
) -> Path | None:
    for root in _roots(folder):
        for ending in _TABLES:
            if (path := root / f"participants{ending}").is_file():
                return path
    if not any_table:
        return None
    tables = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _TABLES
        and not path.name.startswith((".", "~$"))
        and not path.stem.endswith(_NO_FACTS)
    ]
    fitting = []
    for path in tables:
        try:
            facts_of(path, names, False)
            fitting.append(path)
        except ValueError:
            left_out.add(
                "a table that does not fit; pass it as subjects to see why", path
            )
    if len(fitting) > 1:
        raise ValueError(
            f"Several tables have a row for each subject: {listing(p.name for p in fitting)}. "
            "Pass one as subjects."
        )
    return fitting[0] if fitting else None


def _session_tables(folder: Path, names: Sequence[str]) -> Iterator[DataFrame]:
    """Yield the rows of ``sessions.tsv``, at the top of a data set or with each subject."""
    roots = _roots(folder)
    if top := next(
        (p for root in roots if (p := root / "sessions.tsv").is_file()), None
    ):
        yield read_table(top)
        return
    for name in dict.fromkeys(names):
        paths = (root / name / f"{name}_sessions.tsv" for root in roots)
        if path := next((path for path in paths if path.is_file()), None):
            yield read_table(path).assign(participant_id=name)
