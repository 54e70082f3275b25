"""Read a table of loadings as a sample: its values, its units and its variables."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from ..core.model import Array
from ..messages import listing, warn, with_suggestions
from ..tensors.columns import column_of, is_continuous
from ..tensors.groups.identity import plain_label
from ..tensors.units_of_analysis import person_columns, persons_in

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Levels: TypeAlias = Sequence[str | float] | Literal["slope"]
Role: TypeAlias = Literal["tested", "covariate", "difference"]


class Question(NamedTuple):
    """What the user asks: the arguments of `compare_conditions`, each in one form."""

    by: list[str]
    covariates: list[str]
    tags: Mapping[str, Sequence[str]]
    levels: Mapping[str, Levels]
    conditions: list[str]
    measure: str


class Variable(NamedTuple):
    """A factor, whose ``values`` count its ``levels`` from 0; or without those, a number.

    The role of "difference" is that of two conditions whose difference is what is tested.
    It is ``within`` if it varies within some unit.
    """

    name: str
    values: Array
    levels: list[str] | None
    role: Role
    within: bool = False


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a table that enter a test.

    Attributes
    ----------
    values : ndarray, shape (rows, columns)
        The loadings of the ``components``.
    counts : ndarray, shape (rows,)
        The trials in each row's average, where those bias the loading; otherwise 1.
    owners, conditions, sessions, recordings : ndarray, shape (rows,)
        The names of each row's unit, condition and session, and of the recording.
    unit : str
        What the owners are, in the plural.
    left_out, notes : tuple of str
        What was dropped and why, and what else a reader has to know.
    """

    values: Array
    counts: Array
    components: list[int]
    variables: list[Variable]
    owners: Array
    conditions: Array
    sessions: Array
    recordings: Array
    unit: str
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def units(self) -> Array:
        """Each row's unit, counted from 0."""
        return codes_of(self.owners)

    def strata(self, name: str) -> Array:
        """Return each row's "condition" or "session"."""
        return self.conditions if name == "condition" else self.sessions

    def rows(self, keep: Array) -> Sample:
        """Return some of the rows."""
        names = ("values", "counts", "owners", "conditions", "sessions", "recordings")
        return replace(
            self,
            variables=[v._replace(values=v.values[keep]) for v in self.variables],
            **{name: getattr(self, name)[keep] for name in names},
        )

    def without(self, drop: Array, reason: str) -> Sample:
        """Leave rows out, and keep count of them and of the units that have no others."""
        if not drop.any():
            return self
        if drop.all():
            raise ValueError(
                f"Nothing is left to test: all {self.unit} are left out for {reason}. "
                "Choose other factors or levels."
            )
        lost = ~np.isin(self.owners, self.owners[~drop])
        names, parts = np.unique(self.owners[lost]), []
        if len(names):
            who = f" ({listing(names, 5)})" * (self.unit == "subjects")
            parts.append(_counted(len(names), self.unit) + who)
        if others := int(np.sum(drop & ~lost)):
            parts.append(_counted(others, "rows"))
        told = f"{' and '.join(parts)} for {reason}"
        return replace(self.rows(~drop), left_out=(*self.left_out, told))

    def noting(self, note: str) -> Sample:
        """Return the sample with one more note."""
        return replace(self, notes=(*self.notes, note))


def codes_of(*keys: Array) -> Array:
    """Return a number from 0 for each combination of the keys."""
    codes = np.zeros(len(keys[0]), int)
    for key in keys:
        own = np.unique(key, return_inverse=True)[1]
        codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
    return codes


def read_sample(table: DataFrame, question: Question) -> Sample:
    """Return the rows that the question is about, and that have all they need."""
    facts, table = table.attrs, table.reset_index(drop=True)
    # pandas would copy them at every step.
    table.attrs = {}
    names = [c for c in table if re.fullmatch(rf"{question.measure}_\d+", str(c))]
    if not names:
        remedy = (
            "Fit with max_shift" if question.measure == "latency" else "Pass a result"
        )
        raise ValueError(f"There is no column {question.measure}_0 to test. {remedy}.")
    table = _in_conditions(table, question)
    variables, asked = _variables(table, question, facts.get("conditions", []))
    table, persons = table[asked], persons_in(table[asked])
    counted = facts.get("biased_by_count") and "nave" in table
    sample = Sample(
        values=table[names].to_numpy(float, na_value=np.nan),
        counts=table["nave"].to_numpy(float) if counted else np.ones(len(table)),
        components=[int(name.split("_")[1]) for name in names],
        variables=[v._replace(values=v.values[asked]) for v in variables],
        owners=np.arange(len(table)) if persons is None else _texts(persons),
        conditions=_conditions_in(table, persons),
        sessions=_names_in(table, "session"),
        recordings=_names_in(table, "recording" if "recording" in table else "subject"),
        unit=facts.get("unit", "trials") if persons is None else "subjects",
    )
    if persons is not None:
        _warn_of_fewer_people(table, persons)
        sample = sample.without(persons.isna().to_numpy(), "naming no subject")
    for place, variable in enumerate(variables):
        missing = np.isnan(sample.variables[place].values)
        sample = sample.without(missing, f"having no value of {variable.name}")
    if infinite := [n for n, x in zip(names, sample.values.T) if np.isinf(x).any()]:
        warn(f"The rows with an infinite value of {listing(infinite)} are left out.")
        sample = sample.without(
            np.isinf(sample.values).sum(axis=1) > 0, "an infinite value"
        )
    missing = np.isnan(sample.values)
    some = listing(np.array(names)[missing.any(axis=0)], 3)
    return sample.without(missing.sum(axis=1) > 0, f"a missing value of {some}")


def _warn_of_fewer_people(table: DataFrame, persons: Series) -> None:
    """Name a column that may say that several of the subjects are one person."""
    for column in person_columns(table):
        if column.notna().all() and column.nunique() < persons.nunique():
            warn(
                f"There are {persons.nunique()} subjects, but the column {column.name!r} has "
                f"only {column.nunique()} values. If it names the people, call it "
                "'participant_id'; if not, give it another name."
            )


def _counted(count: int, plural: str) -> str:
    return f"{count} {plural.removesuffix('s') if count == 1 else plural}"


def _texts(column: Series) -> Array:
    return np.array([str(value) for value in column.tolist()])


def _names_in(table: DataFrame, name: str) -> Array:
    """Return a column as text, which is empty where the column or a value is missing."""
    if list(table.columns).count(name) != 1:
        return np.full(len(table), "")
    return np.where(table[name].isna(), "", _texts(table[name]))


def _conditions_in(table: DataFrame, persons: Series | None) -> Array:
    """Return each row's condition. Where a subject has several tasks, each is a tag."""
    conditions, tasks = _names_in(table, "condition"), _names_in(table, "task")
    if persons is None or codes_of(_texts(persons), tasks).max() < persons.nunique(
        False
    ):
        return conditions
    return np.char.strip(np.char.add(np.char.add(tasks, "/"), conditions), "/")


def _has_tags(column: Series, level: str | float) -> Array:
    """Mark the rows of a level; as in MNE, "left" selects "left/high" too."""
    exact = (column == level).to_numpy(bool, na_value=False)
    if exact.any():
        return exact
    if not isinstance(level, str):
        # Labels such as those of BIDS sessions are text, even if they look like numbers.
        return (column.map(plain_label) == plain_label(level)).to_numpy(bool)
    tags = set(level.split("/"))
    names = [n for n in column.dropna().unique() if tags <= set(str(n).split("/"))]
    return column.isin(names).to_numpy(bool)


def _in_conditions(table: DataFrame, question: Question) -> DataFrame:
    """Keep the rows of ``condition``."""
    if not (wanted := question.conditions):
        return table
    column = column_of(table, "condition", "condition")
    parts = [_has_tags(column, name) for name in wanted]
    if len(parts) > 2 or not all(map(np.any, parts)):
        raise ValueError(
            f"condition must be one or two of {listing(column.unique())}; got {wanted}."
        )
    # A tag may leave several conditions to compare.
    if "condition" in question.by and (
        len(parts) > 1 or column[parts[0]].nunique() < 2
    ):
        raise ValueError(
            f"condition={wanted} needs another by than 'condition'. To choose the "
            "conditions to compare, pass levels."
        )
    return table[np.any(parts, axis=0)].reset_index(drop=True)


def _variables(
    table: DataFrame, question: Question, order: list[str]
) -> tuple[list[Variable], Array]:
    """Return the variables, and the rows that have none of the levels not asked for."""
    variables, asked = [], np.ones(len(table), bool)
    roles: list[tuple[str, Role]] = [(name, "tested") for name in question.by]
    roles += [(name, "covariate") for name in question.covariates]
    roles += [("condition", "difference")] * (len(question.conditions) == 2)
    for name, role in roles:
        given = (
            question.conditions if role == "difference" else question.levels.get(name)
        )
        if name in question.tags:
            column = column_of(table, "condition", "tags")
            given = question.tags[name] if given is None else given
        else:
            column = column_of(
                table, name, "covariates" if role == "covariate" else "by"
            )
        if isinstance(given, str) or (given is None and is_continuous(column)):
            variables.append(Variable(name, _numbers(column), None, role))
            continue
        if given is None:
            present = column.dropna().sort_values().unique().tolist()
            first = [c for c in order if c in present] if name == "condition" else []
            given = list(dict.fromkeys([*first, *present]))
            if role == "covariate" and len(given) < 2:
                continue
        values = _level_numbers(name, column, given)
        variables.append(Variable(name, values, [str(x) for x in given], role))
        asked &= ~np.isnan(values) | column.isna().to_numpy()
    return variables, asked


def _numbers(column: Series) -> Array:
    if column.dtype.kind not in "fiub":
        raise ValueError(
            f"A slope needs numbers, and {column.name!r} has "
            f"{listing(column.dropna().unique(), 5)}. Convert it, or test its levels."
        )
    return column.to_numpy(float, na_value=np.nan)


def _level_numbers(name: str, column: Series, levels: Sequence[str | float]) -> Array:
    """Return the number of each row's level, or NaN if it has none."""
    rows = np.array([_has_tags(column, level) for level in levels])
    if len(rows) < 2 or not rows.any(axis=1).all() or rows.sum(axis=0).max() > 1:
        present = [str(x) for x in column.dropna().sort_values().unique()]
        known = [*present, *(tag for text in present for tag in text.split("/"))]
        given = [
            str(x) if own.any() else with_suggestions([str(x)], known)
            for x, own in zip(levels, rows)
        ]
        raise ValueError(
            f"{column.name!r} has the levels {listing(present)}, and a test of {name!r} "
            f"needs two or more that exclude each other; got {listing(given)}."
        )
    return np.where(rows.any(axis=0), rows.argmax(axis=0), np.nan)
