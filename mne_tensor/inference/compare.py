"""Test the loadings of components against conditions, groups or covariates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import mne
import numpy as np
from mne.utils import logger

from ..aliases import Seed, Verbose
from ..core.model import Array
from ..messages import check_choice, check_count, listing
from ..results.base import Result
from ..tensors.columns import column_of, is_continuous
from .permutation import Columns, Tester

if TYPE_CHECKING:
    from pandas import DataFrame, Series


@mne.verbose
def compare_conditions(
    result: Result | DataFrame,
    by: str = "condition",
    *,
    levels: Sequence[str | float] | None = None,
    condition: str | tuple[str, str] | None = None,
    measure: Literal["component", "latency"] = "component",
    n_permutations: int = 9999,
    rng: Seed = None,
    verbose: Verbose = None,
) -> DataFrame:
    """Test each component's loadings, corrected over the components.

    Subjects are the unit if there are several, and otherwise trials. What varies within
    subjects is tested on each subject's means or slope, by permuting within subjects.

    Parameters
    ----------
    result : Decomposition | ERPModel | RhythmModel | pandas.DataFrame
        A fit with a loading per trial or observation, or per subject; or a table with
        columns ``component_0`` and on, such as that of `ERPModel.amplitudes`.
    by : str
        ``"condition"``, a metadata column or a fact about the subjects. Numbers with more
        than two values are a covariate.
    levels : list | None
        The levels to compare; of two, the second is taken from the first. By default
        all: conditions in their own order, and others sorted. "/" tags select conditions.
    condition : str | tuple of str | None
        For another ``by``: use this condition only, or each subject's difference of two.
    measure : "component" | "latency"
        Test the loadings, or the latencies of a fit with ``max_shift``.
    n_permutations : int
        If there are no more permutations than this, all are used.
    rng : int | numpy.random.Generator | None
        Seeds the permutations; None is a fixed seed.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    table : pandas.DataFrame
        A row per ``component``, in their order. ``effect`` is the difference or the
        slope, in the unit of ``to_data_frame``, with its 95%% interval from ``ci_low`` to
        ``ci_high``, and ``t``. ``p`` is two-sided, and ``p_corrected`` holds over all
        rows. ``effect_size`` is Cohen's d (of the differences, if paired) or r. With
        three levels or more, both effects are partial eta squared, and ``F`` replaces
        ``t``. ``n`` counts the units; ``contrast`` and ``test`` say what was done.

    Examples
    --------
    >>> from mne_tensor import decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, snr=2.0, montage="biosemi32", rng=0)
    >>> table = compare_conditions(decompose(epochs, 3, verbose=False), verbose=False)
    >>> table["contrast"][0], bool(table["p_corrected"][0] < 0.01)
    ('standard - target', True)
    """
    import pandas as pd

    check_choice("measure", measure, ("component", "latency"))
    tester = Tester(
        check_count("n_permutations", n_permutations),
        np.random.default_rng(0 if rng is None else rng),
    )
    table = _table(result, by, False)
    order = table.attrs.get("conditions", [])
    if "subject" in table and by in table and _between(table, by):
        table = _table(result, by, True)
    names = [c for c in table if re.fullmatch(rf"{measure}_\d+", str(c))]
    if not names:
        remedy = "Fit with max_shift" if measure == "latency" else "Pass a result"
        raise ValueError(f"There is no column {measure}_0 to test. {remedy}.")
    table = table.assign(**{by: column_of(table.reset_index(drop=True), by).array})
    table = _in_condition(table.dropna(subset=[by, *names]), names, by, condition)
    grouped = "subject" in table and table["subject"].nunique() > 1
    within = grouped and not _between(table, by)
    if grouped and not within:
        table = _by_subject(table, names, by)

    unit = "subjects" if grouped else "trials"
    if levels is None and is_continuous(table[by]):
        contrast, (test, count, found) = (
            f"slope on {by}",
            _covariate(table, names, by, within, tester),
        )
    else:
        chosen = _levels(table[by], levels, order if by == "condition" else [])
        contrast = (" - " if len(chosen) == 2 else ", ").join(chosen)
        test, count, found = _categories(table, names, chosen, within, tester)
    logger.info(f"{contrast}: {test} over {count} {unit}.")
    numbers = [int(name.split("_")[1]) for name in names]
    facts = {"n": count, "contrast": contrast, "test": f"{test} over {unit}"}
    return pd.DataFrame({"component": numbers} | found | facts)


def _table(result: Any, by: str, between: bool) -> DataFrame:
    if isinstance(result, Result):
        return result.testable(by, between)
    if not hasattr(result, "columns"):
        raise TypeError(
            f"result must be a fit or a DataFrame, got {type(result).__name__}."
        )
    return result


def _between(table: DataFrame, by: str) -> bool:
    """Tell whether a column is a fact about the subjects."""
    values = column_of(table.reset_index(drop=True), by)
    return (
        by != "subject"
        and values.groupby(table["subject"].to_numpy()).nunique().max() <= 1
    )


def _by_subject(table: DataFrame, names: list[str], by: str) -> DataFrame:
    """Average each subject's trials, and give their conditions equal weight."""
    how = dict.fromkeys(names, "mean") | {by: "first"}
    if "condition" in table and by != "condition":
        table = table.groupby(["subject", "condition"], observed=True).agg(how)
    return table.groupby("subject", observed=True).agg(how)


def _has_tags(column: Series, level: Any) -> Series:
    if (column == level).any() or not isinstance(level, str):
        return column == level
    tags = set(level.split("/"))
    return (
        column.astype(object)
        .map(lambda name: tags <= set(str(name).split("/")))
        .astype(bool)
    )


def _in_condition(table: DataFrame, names: list[str], by: str, given: Any) -> DataFrame:
    """Keep one condition, or each subject's difference of two."""
    if given is None:
        return table
    wanted = [given] if isinstance(given, str) else list(given)
    conditions = column_of(table.reset_index(drop=True), "condition").set_axis(
        table.index
    )
    parts = [table[_has_tags(conditions, name)] for name in wanted]
    if by == "condition" or len(parts) > 2 or not all(map(len, parts)):
        raise ValueError(
            f"condition must be one or two of {listing(conditions.unique())}, with another "
            f"by; got {given!r}. To choose the conditions to compare, pass levels."
        )
    if len(parts) == 1:
        return parts[0]
    if "subject" not in table or not _between(table, by):
        raise ValueError(
            f"A difference of conditions needs a fact about subjects, not {by!r}."
        )
    first, second = (_by_subject(part, names, by) for part in parts)
    first[names] = first[names] - second[names].reindex(first.index)
    return first.dropna().reset_index()


def _levels(column: Series, given: Any, order: list[str]) -> dict[str, Series]:
    """Return which rows each level has."""
    present = column.dropna().sort_values().unique().tolist()
    if given is None:
        given = list(
            dict.fromkeys([*(name for name in order if name in present), *present])
        )
    chosen = {str(level): _has_tags(column, level) for level in given}
    if (
        len(chosen) < 2
        or not all(map(np.any, chosen.values()))
        or np.sum([*chosen.values()], axis=0).max() > 1
    ):
        raise ValueError(
            f"{column.name!r} has the levels {listing(present)}, and a test needs two or more "
            f"that exclude each other; got {listing(given)}."
        )
    return chosen


def _categories(
    table: DataFrame,
    names: list[str],
    levels: dict[str, Series],
    within: bool,
    tester: Tester,
) -> tuple[str, int, Columns]:
    parts = [table[rows] for rows in levels.values()]
    if within:
        parts = [part.groupby("subject", observed=True)[names].mean() for part in parts]
        whole = [s for s in parts[0].index if all(s in part.index for part in parts)]
        if left := sorted(
            {str(s) for part in parts for s in part.index if s not in whole}
        ):
            logger.info(f"Leaving out the subjects who lack a level: {listing(left)}.")
        parts = [part.loc[whole] for part in parts]
    samples = [part[names].to_numpy(float).T for part in parts]
    counts = [sample.shape[1] for sample in samples]
    _require_units(
        min(counts),
        f"in {'every level' if within else list(levels)[np.argmin(counts)]}",
    )
    count = counts[0] if within else sum(counts)
    if len(samples) > 2:
        return (
            "repeated-measures F" if within else "F",
            count,
            tester.several(samples, within),
        )
    if within:
        return "paired t", count, tester.one_sample(samples[0] - samples[1])
    return "Welch's t", count, tester.two_samples(*samples)


def _covariate(
    table: DataFrame, names: list[str], by: str, within: bool, tester: Tester
) -> tuple[str, int, Columns]:
    def parts(rows: DataFrame) -> tuple[Array, Array]:
        return rows[names].to_numpy(float).T, rows[by].to_numpy(float)

    if not within:
        return "regression", len(table), tester.slope(*parts(table))
    each = [parts(rows) for _, rows in table.groupby("subject", observed=True)]
    slopes = [y @ (x - x.mean()) / (len(x) * x.var()) for y, x in each if x.var() > 0]
    _require_units(len(slopes), f"in whom {by!r} varies")
    return "t of the slopes", len(slopes), tester.one_sample(np.transpose(slopes))


def _require_units(count: int, where: str) -> None:
    if count < 2:
        raise ValueError(
            f"A test needs 2 subjects or trials {where}, and there are {count}. Choose "
            "other levels, or test within one subject's table."
        )
