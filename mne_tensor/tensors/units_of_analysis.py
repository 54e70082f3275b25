"""What counts as one independent observation: a subject, or else a trial.

Tests, the bootstrap and split halves all ask here, so that they agree.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.model import Array
from .adapters.spaces import PLACES
from .labeled import Labels

if TYPE_CHECKING:
    from pandas import DataFrame, Series

#: The modes with an entry per observation, trial or subject, the finest first.
UNIT_MODES = ("observation", "epoch", "subject")
#: Modes whose entries describe one measurement, and so are no repetitions of it.
_NEVER_UNITS = ("channel", "freq", "time", "condition", *PLACES)
#: What tables call the person, in lower case and without underscores.
_PERSON_COLUMNS = ("subject", "subjectid", "participant", "participantid")


class UnitsOfAnalysis(NamedTuple):
    """Each row's unit as a number from 0, and in the plural what the units are."""

    codes: Array
    name: str

    @property
    def size(self) -> int:
        """The number of units."""
        return int(self.codes.max(initial=-1)) + 1


def person_columns(table: DataFrame) -> list[Series]:
    """Return the columns that are headed like people's names, and have several."""
    columns = [
        table.iloc[:, place].astype(object)
        for place, name in enumerate(table.columns)
        if str(name).lower().replace("_", "") in _PERSON_COLUMNS
    ]
    return [column for column in columns if column.nunique() > 1]


def persons_in(table: DataFrame) -> Series | None:
    """Return whose each row is, or None unless the table names several people.

    Of several columns that name people, the one with the fewest counts: ``subject`` may
    name recordings, two of which have one ``participant_id``. No other column overrules
    ``subject``, since a ``subject_id`` may be counted anew in each group. A row that is
    left blank is known by another of these columns, or stays blank.
    """
    if not (columns := person_columns(table)):
        return None
    if any(column.name == "subject" for column in columns):
        columns = [c for c in columns if c.name in ("subject", "participant_id")]
    persons, *others = sorted(columns, key=lambda column: column.nunique())
    for other in others:
        stand_in = other.map(f"{other.name} {{}}".format, na_action="ignore")
        persons = persons.where(persons.notna(), stand_in.to_numpy())
    return persons


def units_of(labels: Labels) -> UnitsOfAnalysis | None:
    """Return the unit of each entry of the first mode; None if it has no such thing.

    The units are "subjects" if the group, its facts or the trials' metadata name
    several, and otherwise "trials". Rows that name nobody count as one more subject.
    """
    first, size, table = labels.modes[0], labels.shape[0], labels.metadata
    if first in _NEVER_UNITS:
        return None
    if (labels.pooled or first in UNIT_MODES) and table is not None:
        if len(table) == size and (persons := persons_in(table)) is not None:
            codes = persons.factorize(use_na_sentinel=False)[0]
            return UnitsOfAnalysis(codes, "subjects")
    if first == "subject":
        return UnitsOfAnalysis(np.arange(size), "subjects")
    if labels.pooled and not labels.has_trials:
        return None
    return UnitsOfAnalysis(np.arange(size), "trials")
