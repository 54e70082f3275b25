"""Make the cells of a design weigh alike, whatever is missing or uneven in them.

A table has more structure than the factors that are tested: the other tags of its
conditions, and its sessions. Those are the strata. If they are spread unevenly over the
levels, a difference between strata would pass for one between levels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.model import Array
from ..messages import listing, warn
from .sample import Sample, Variable, codes_of

# Units are dropped to balance the cells only while this share of them stays ...
_LEAST_KEPT = 0.5
# ... and this many in each group, below which a variance is hardly known.
_LEAST_GROUP = 3
# A mix of strata that differs between levels with this p is no accident of sampling.
_UNEVEN = 0.01


class Strata(NamedTuple):
    """How the rows of each unit are combined.

    The ``weights`` make cells count alike. Levels are compared among the rows that have
    one code in ``matched``. ``shares`` holds, by name, codes whose mix in a unit is
    adjusted for when units are compared.
    """

    weights: Array
    matched: Array
    shares: dict[str, Array]


def varying_units(sample: Sample, values: Array, *keys: Array) -> int:
    """Count the units in which values differ among rows that have the same keys."""
    cells = codes_of(sample.units, *keys)
    first = np.unique(cells, return_index=True)[1]
    return len(np.unique(sample.owners[values != values[first][cells]]))


def is_crossed(sample: Sample, values: Array, *keys: Array) -> bool:
    """Tell whether most units that differ in values do so among rows with the same keys."""
    return 2 * varying_units(sample, values, *keys) > varying_units(sample, values)


def factors_of(sample: Sample, within: bool) -> list[Variable]:
    """Return the variables of the terms that vary within units, or those that do not."""
    return [v for v in sample.variables if v.role != "covariate" and v.within == within]


def cells_of(sample: Sample, variables: Sequence[Variable]) -> Array:
    """Return each row's combination of the levels of some variables."""
    keys = [v.values for v in variables if v.levels]
    return codes_of(np.zeros(len(sample.owners)), *keys)


def balance_within(sample: Sample) -> tuple[Sample, Strata]:
    """Choose the rows and the weights by which each unit is summarised."""
    by_condition = _conditions_are_cells(sample)
    by_session = _sessions_are_cells(sample)
    if by_session:
        sample = _shared_by_groups(sample, sample.sessions, "session")
    if by_condition:
        sample = _complete_units(_shared_by_levels(sample, factors_of(sample, True)))

    within, nothing = factors_of(sample, True), np.zeros(len(sample.owners), int)
    visits = codes_of(sample.sessions, sample.recordings)
    cells = codes_of(
        sample.units,
        cells_of(sample, within),
        sample.conditions if by_condition else nothing,
    )
    parts = codes_of(cells, visits)
    visits_of_cell = np.bincount(cells[np.unique(parts, return_index=True)[1]])
    weights = 1 / (np.bincount(parts)[parts] * visits_of_cell[cells])

    matched, shares = nothing, {}
    if all(is_crossed(sample, v.values, visits) for v in within):
        matched = visits
    if by_session:
        shares["session"] = codes_of(sample.sessions)
    if by_condition:
        shares["condition"] = codes_of(_other_tags(sample, within))
        if all(is_crossed(sample, v.values, shares["condition"]) for v in within):
            matched = codes_of(matched, shares["condition"])
    return sample, Strata(weights, matched, shares)


def balance_between(sample: Sample) -> tuple[Sample, list[str]]:
    """Name the strata that must weigh alike, of those with whole units, such as trials."""
    factors, keys = factors_of(sample, False), list[str]()
    named = [v.name for v in sample.variables if v.role == "covariate"]
    if not factors or not all(v.levels for v in factors):
        return sample, keys
    for name in ("condition", "session"):
        strata = sample.strata(name)
        if name in named or len(set(strata)) < 2 or varying_units(sample, strata):
            continue
        if name == "condition" and any(_follows(v, strata) for v in factors):
            sample = _shared_by_levels(sample, factors)
            counts = _counts(sample, cells_of(sample, factors), sample.conditions)
            own = [row[row > 0] for row in counts]
            factorial = len({len(row) for row in own}) == 1 and min(map(min, own)) > 1
            if factorial and any(np.ptp(row) for row in own):
                keys.append(name)
            continue
        counts = _counts(sample, cells_of(sample, factors), strata)
        rare = (counts.min(axis=0) < 2)[codes_of(strata)]
        if _is_uneven(counts) and np.mean(~rare) >= _LEAST_KEPT:
            sample = sample.without(rare, f"a {name} that is too rare in some level")
            keys.append(name)
    note = f"Within each level, every {' and '.join(keys)} has the same weight."
    return sample.noting(note) if keys else sample, keys


def _counts(sample: Sample, cells: Array, strata: Array) -> Array:
    """Count the units in each cell (rows) and stratum (columns)."""
    strata = codes_of(strata)
    first = np.unique(codes_of(sample.units, cells, strata), return_index=True)[1]
    counts = np.zeros((cells.max() + 1, strata.max() + 1), int)
    np.add.at(counts, (cells[first], strata[first]), 1)
    return counts


def _is_uneven(counts: Array) -> bool:
    """Tell by Pearson's chi-squared whether the rows differ in their mix."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    freedom = (len(counts) - 1) * (counts.shape[1] - 1)
    distance = np.sum((counts - expected) ** 2 / expected)
    return bool(freedom and special.chdtrc(freedom, distance) < _UNEVEN)


def _follows(variable: Variable, conditions: Array) -> bool:
    """Tell whether each condition has one level of a variable."""
    return codes_of(conditions, variable.values).max() == codes_of(conditions).max()


def _conditions_are_cells(sample: Sample) -> bool:
    """Tell whether units have several conditions, in which the factors can be compared."""
    return bool(varying_units(sample, sample.conditions)) and all(
        v.levels
        and (
            _follows(v, sample.conditions)
            or is_crossed(sample, v.values, sample.conditions)
        )
        for v in factors_of(sample, True)
    )


def _sessions_are_cells(sample: Sample) -> bool:
    """Tell sessions that units share, such as 1 and 2, from their own, such as dates."""
    if "" in sample.sessions:
        return False
    held = _counts(sample, sample.units, sample.sessions)
    most = held.sum(axis=1).max()
    return (
        1 < most
        and held.shape[1] <= 2 * most
        and all(
            is_crossed(sample, v.values, sample.sessions)
            for v in factors_of(sample, True)
        )
    )


def _other_tags(sample: Sample, factors: Sequence[Variable]) -> Array:
    """Return each row's condition without the tags that belong to one level of a factor."""
    names, first, rows = np.unique(
        sample.conditions, return_index=True, return_inverse=True
    )
    tags, taken = [set(name.split("/")) for name in names], set()
    for factor in (v for v in factors if _follows(v, sample.conditions)):
        for tag in set().union(*tags):
            levels = {factor.values[i] for i, own in zip(first, tags) if tag in own}
            taken |= {tag} if len(levels) == 1 else set()
    return np.array(["/".join(sorted(own - taken)) for own in tags])[rows]


def _shared_by_levels(sample: Sample, factors: Sequence[Variable]) -> Sample:
    """Drop conditions that have no counterpart in another level, if others do have one."""
    tagged = [v for v in factors if _follows(v, sample.conditions)]
    others = _other_tags(sample, tagged)
    counts = _counts(sample, cells_of(sample, tagged), others)
    lonely = (counts.min(axis=0) == 0)[codes_of(others)]
    if lonely.all():
        return sample
    names = listing(np.unique(sample.conditions[lonely]), 5)
    return sample.without(lonely, f"having no counterpart in another level ({names})")


def _shared_by_groups(sample: Sample, strata: Array, name: str) -> Sample:
    """Drop the strata that a whole group of units lacks."""
    between = factors_of(sample, False)
    counts = _counts(sample, cells_of(sample, between), strata)
    lonely = (counts.min(axis=0) == 0)[codes_of(strata)]
    if lonely.all():
        raise ValueError(
            f"{listing(v.name for v in between)} is confounded with {name}: no {name} "
            f"occurs in every group. If they are comparable, rename them, or drop the "
            f"column {name!r} from the table."
        )
    names = listing(np.unique(strata[lonely]), 5)
    return sample.without(lonely, f"a {name} that a whole group lacks ({names})")


def _complete_units(sample: Sample) -> Sample:
    """Drop the units that lack a condition, unless that would be most of them."""
    within = factors_of(sample, True)
    others = _other_tags(sample, within)
    if len(set(others)) > 1:
        sample = _shared_by_groups(sample, others, "condition")
    levels = cells_of(sample, within)
    # Who lacks a whole level is left out in any case, and is named for that later.
    tested = _counts(sample, sample.units, levels).min(axis=1) > 0
    held = _counts(sample, sample.units, codes_of(sample.conditions, levels))
    partial = tested & (held.min(axis=1) == 0)
    if not partial.any():
        return sample
    groups = cells_of(sample, factors_of(sample, False))
    kept = _counts(sample, groups, (tested & ~partial)[sample.units])[:, 1:]
    if kept.sum() >= _LEAST_KEPT * tested.sum() and kept.min() >= _LEAST_GROUP:
        return sample.without(partial[sample.units], "lacking a condition")
    note = (
        f"{partial.sum()} of {tested.sum()} {sample.unit} lack a condition, which is too "
        "many to leave out, so the conditions cannot weigh alike. "
    )
    if len(set(others)) > 1:
        note += (
            "Like is compared with like, and the effect is that where there are data."
        )
    else:
        note += "Differences among the conditions of one level may pass for an effect."
    warn(f"{note} To test in one condition or tag, pass condition.")
    return sample.noting(note)
