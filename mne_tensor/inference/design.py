"""From a sample to its terms, each a hypothesis about one linear model.

There are two stages. Each unit's rows are reduced to its own coefficients for what
varies within it: its mean, its differences between levels and its slopes. Those are
then the scores of a model over the units, with what varies between them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..core.model import Array
from ..messages import listing
from .cells import (
    Strata,
    balance_between,
    balance_within,
    cells_of,
    factors_of,
    is_crossed,
    varying_units,
)
from .linear_model import ROUNDING, Hypothesis
from .sample import Sample, Variable, codes_of

# Columns of norm 1 with a singular value below this cannot be told apart.
_COLLINEAR = 1e-7
# Uneven strata get at most one regressor for this many units, the largest patterns first.
_UNITS_PER_STRATUM = 4

#: By the names of a term's variables within units, (units, degrees, columns).
Coefficients = dict[tuple[str, ...], Array]


class Term(NamedTuple):
    """A main effect or an interaction, or one ``pair`` of a main effect's levels."""

    variables: tuple[Variable, ...]
    pair: tuple[int, int] | None = None

    @property
    def name(self) -> str:
        """The tested variables, as in "side:load"."""
        return ":".join(v.name for v in self.variables if v.role == "tested") or "mean"

    def part(self, within: bool) -> list[Variable]:
        """Return the variables that vary within units, or those that do not."""
        return [v for v in self.variables if v.within == within]


class Design:
    """The model of a sample.

    Attributes
    ----------
    sample : Sample
        The rows that are used.
    units : Sample
        One of them for each unit.
    loadings, biases : dict
        The units' coefficients for the loadings, and for 1/sqrt(count of trials), by
        which a measure such as coherence is biased.
    """

    def __init__(self, sample: Sample) -> None:
        sample, self._nested = balance_between(_marked_within(sample))
        sample, strata = balance_within(sample)
        varying = [v for v in sample.variables if v.within and v.role == "covariate"]
        blocks = [
            sample.values,
            sample.counts[:, None] ** -0.5,
            _joined(sample, (_standard(_columns(v)) for v in varying)),
            _joined(sample, map(_indicators, strata.shares.values())),
        ]
        found, estimable = _fit_units(sample, strata, varying, np.hstack(blocks))
        names = [v.name for v in factors_of(sample, True)]
        lack = (
            "a level"
            if all(v.levels for v in factors_of(sample, True))
            else "variation"
        )
        self.sample = sample.without(
            ~estimable[sample.units], f"lacking {lack} of {' or '.join(names)}"
        )
        self.units = self.sample.rows(
            np.unique(self.sample.units, return_index=True)[1]
        )
        ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self.loadings, self.biases, self._covariates, self._shares = (
            {key: own[estimable, :, start:stop] for key, own in found.items()}
            for start, stop in zip(ends, ends[1:])
        )
        _require_units(self.units)

    def terms(self) -> list[Term]:
        """Return the main effects and the interactions; without factors, the mean."""
        tested, difference = (
            [v for v in self.units.variables if v.role == role]
            for role in ("tested", "difference")
        )
        chosen = list(_subsets(tested))[1:] or [()]
        return [Term((*variables, *difference)) for variables in chosen]

    def pairs(self) -> list[Term]:
        """Return the pairs of levels of each factor that has three or more."""
        difference = [v for v in self.units.variables if v.role == "difference"]
        return [
            Term((factor, *difference), pair)
            for factor in self.units.variables
            if factor.role == "tested" and len(levels := factor.levels or ()) > 2
            for pair in combinations(range(len(levels)), 2)
        ]

    def hypothesis(self, term: Term, coefficients: Coefficients) -> Hypothesis:
        """Return the test of a term in the `loadings` or the `biases`."""
        between = factors_of(self.units, False)
        inner, outer = (names_of(term.part(within)) for within in (True, False))
        blocks = {
            names_of(variables): _product(
                len(self.units.owners), map(_columns, variables)
            )
            for variables in _subsets(between)
        }
        tested = np.repeat(
            [key == outer for key in blocks], [b.shape[1] for b in blocks.values()]
        )
        named = [(":".join(key or inner) or "the mean", b) for key, b in blocks.items()]
        named += self._nuisance(inner)
        _require_estimable(named, self.units.unit)
        design = np.hstack([block for _, block in named])
        contrast = np.eye(design.shape[1])[np.flatnonzero(tested)]
        scores = coefficients[inner]
        if term.pair:
            factor = term.variables[0]
            weights = np.subtract(*level_codes(factor)[list(term.pair)])
            if factor.within:
                scores = (weights @ scores)[:, None]
            else:
                contrast = (weights @ contrast)[None]
        return Hypothesis(design, contrast, scores, cells_of(self.units, between))

    def inflation(self, term: Term) -> float:
        """Return the factor by which the nuisance terms raise the variance of an estimate."""
        hypothesis = self.hypothesis(term, self.loadings)
        design, contrast = hypothesis.design, hypothesis.contrast
        nuisance = self._nuisance(names_of(term.part(within=True)))
        own = design.shape[1] - sum(block.shape[1] for _, block in nuisance)
        adjusted, plain = (
            np.sum((contrast[:, columns] @ np.linalg.pinv(design[:, columns])) ** 2)
            for columns in (slice(None), slice(own))
        )
        return float(adjusted / plain)

    def _nuisance(self, inner: tuple[str, ...]) -> list[tuple[str, Array]]:
        """Return the named regressors that are adjusted for in a term within units."""
        units, size = self.units, len(self.units.owners)
        covariates = [v for v in units.variables if v.role == "covariate"]
        blocks = [(v.name, _covariate_columns(v)) for v in covariates if not v.within]
        # A covariate that varies within units counts by its mean, and by its own contrast.
        derived = [_centred(self._covariates[()][:, 0])]
        names = [v.name for v in covariates if v.within]
        if inner:
            derived.append(self._covariates[inner].reshape(size, -1))
        elif (mix := _span(_centred(self._shares[()][:, 0]))).size:
            derived.append(mix[:, : size // _UNITS_PER_STRATUM])
            names.append("the conditions or sessions that each subject has")
        blocks.append((listing(names), _span(np.hstack(derived))))
        if self._nested:
            cells = cells_of(units, factors_of(units, False))
            strata = codes_of(*map(units.strata, self._nested))
            for cell in np.unique(cells):
                own = _sum_codes(strata[cells == cell])
                block = np.zeros((size, own.shape[1]))
                block[cells == cell] = own
                blocks.append((listing(self._nested), block))
        return blocks


def names_of(variables: Iterable[Variable]) -> tuple[str, ...]:
    """Return the key of a term's coefficients."""
    return tuple(v.name for v in variables)


def level_codes(factor: Variable) -> Array:
    """Return a factor's orthogonal contrasts (levels, levels - 1).

    Two levels get 1/2 and -1/2, so a coefficient is the first level less the second,
    and that of an interaction is a difference of differences.
    """
    assert factor.levels
    return helmert(len(factor.levels)).T / np.sqrt(2)


def _marked_within(sample: Sample) -> Sample:
    """Mark the variables that vary within units.

    A number that mostly differs between subjects, and within them only from session to
    session, as age does, is a fact about the subject: its mean.
    """
    units, variables = sample.units, []
    for v in sample.variables:
        within = bool(varying_units(sample, v.values))
        visits = sample.sessions, sample.recordings
        if within and not v.levels and not varying_units(sample, v.values, *visits):
            means = (np.bincount(units, v.values) / np.bincount(units))[units]
            is_fact = v.name != "session" and means.var() > (v.values - means).var()
            if is_fact and v.role == "tested":
                sample = sample.noting(
                    f"{v.name} is each subject's mean over sessions."
                )
                v, within = v._replace(values=means), False
        variables.append(v._replace(within=within))
    return replace(sample, variables=variables)


def _fit_units(
    sample: Sample, strata: Strata, covariates: list[Variable], values: Array
) -> tuple[Coefficients, Array]:
    """Fit each unit's rows by weighted least squares; tell also in whom that is possible."""
    within, units = factors_of(sample, True), sample.units
    count = units.max() + 1
    if not within:
        sums = np.zeros((count, values.shape[1]))
        np.add.at(sums, units, strata.weights[:, None] * values)
        means = sums / np.bincount(units, strata.weights)[:, None]
        return {(): means[:, None]}, np.ones(count, bool)

    blocks = {
        names_of(variables): _product(
            len(units), (_columns(v, units) for v in variables)
        )
        for variables in _subsets(within)
    }
    design, cells = np.hstack(list(blocks.values())), cells_of(sample, within)
    # A unit can have a slope of its own only on what varies within its cells.
    own_slopes = _joined(
        sample,
        (
            _standard(_columns(v))
            for v in covariates
            if is_crossed(sample, v.values, cells, strata.matched)
        ),
    )
    found = np.zeros((count, design.shape[1], values.shape[1]))
    estimable = np.zeros(count, bool)
    by_unit = np.split(
        np.argsort(units, kind="stable"), np.cumsum(np.bincount(units))[:-1]
    )
    for unit, rows in enumerate(by_unit):
        weights = strata.weights[rows] / strata.weights[rows].sum()
        roots = np.sqrt(weights)[:, None]
        nuisance = np.hstack([_indicators(strata.matched[rows]), own_slopes[rows]])
        basis = _span(roots * (nuisance - weights @ nuisance))
        columns = roots * design[rows]
        sizes = np.linalg.norm(columns, axis=0)
        if (sizes <= ROUNDING * np.abs(design).max(axis=0)).any():
            continue
        columns = (columns - basis @ (basis.T @ columns)) / sizes
        fitted, _, rank, _ = np.linalg.lstsq(columns, roots * values[rows], _COLLINEAR)
        # Equal values must differ by zero, or their rounding would be tested.
        fitted *= np.abs(fitted) > ROUNDING * np.abs(values[rows]).max(axis=0)
        found[unit], estimable[unit] = fitted / sizes[:, None], rank == len(sizes)
    ends = np.cumsum([block.shape[1] for block in blocks.values()])[:-1]
    return dict(zip(blocks, np.split(found, ends, axis=1))), estimable


def _require_units(units: Sample) -> None:
    """Require two units in each cell of the factors between them."""
    factors = [v for v in factors_of(units, False) if v.levels]
    counts = np.zeros([len(v.levels or ()) for v in factors] or 1, int)
    places = [v.values.astype(int) for v in factors] or [
        np.zeros(len(units.owners), int)
    ]
    np.add.at(counts, tuple(places), 1)
    if counts.min() > 1:
        return
    cell = np.unravel_index(counts.argmin(), counts.shape)
    where = ", ".join(
        f"{v.name} = {(v.levels or [])[i]}" for v, i in zip(factors, cell)
    )
    needed = "blocks" if units.unit == "blocks" else "subjects or trials"
    message = (
        f"A test needs 2 {needed}{f' with {where}' * bool(where)}, and there "
        f"are {counts.min()}."
    )
    if len(factors) > 1:
        message = (
            f"{':'.join(names_of(factors))} cannot be estimated: "
            f"{' and '.join(names_of(factors))} are confounded. {message}"
        )
    left = f" Left out: {'; '.join(units.left_out)}." * bool(units.left_out)
    remedy = (
        "A state must recur, or last long enough for two independent blocks. Choose other "
        "levels, or fit several recordings."
        if units.unit == "blocks"
        else "Choose other levels, or fewer factors."
    )
    raise ValueError(f"{message}{left} {remedy}")


def _require_estimable(blocks: list[tuple[str, Array]], unit: str) -> None:
    """Name the terms whose columns depend on each other, or leave no residual."""
    design = np.hstack([block for _, block in blocks])
    names = np.repeat([name for name, _ in blocks], [b.shape[1] for _, b in blocks])
    size, width = design.shape
    if size <= width:
        raise ValueError(
            f"The terms {listing(dict.fromkeys(names))} have {width} coefficients, which "
            f"{size} {unit} cannot estimate with an error. Use fewer factors or covariates."
        )
    norms = np.linalg.norm(design, axis=0)
    _, values, vectors = np.linalg.svd(design / np.where(norms > 0, norms, 1), False)
    involved = np.linalg.norm(vectors[values < _COLLINEAR], axis=0) > _COLLINEAR**0.5
    if involved.any():
        found = list(dict.fromkeys(names[involved]))
        found = [name for name in found if name != "the mean"] or found
        problem = "are confounded" if len(found) > 1 else "does not vary"
        raise ValueError(
            f"The design cannot be estimated: {' and '.join(found)} {problem} in these "
            f"{size} {unit}. Leave one out, or test within one of its levels."
        )


def _subsets(variables: Sequence[Variable]) -> Iterator[tuple[Variable, ...]]:
    """Yield the terms of a full factorial: the mean, the main effects, and so on."""
    for size in range(len(variables) + 1):
        yield from combinations(variables, size)


def _columns(variable: Variable, units: Array | None = None) -> Array:
    """Return a factor's contrasts, or a number less its mean (in each of the ``units``)."""
    values = variable.values
    if variable.levels:
        return level_codes(variable)[values.astype(int)]
    units = np.zeros(len(values), int) if units is None else units
    centred = values - (np.bincount(units, values) / np.bincount(units))[units]
    return (centred * (np.abs(centred) > ROUNDING * np.abs(values)))[:, None]


def _covariate_columns(covariate: Variable) -> Array:
    """Return centred columns, so that other terms are tested at the sample's mean."""
    values = covariate.values
    columns = (
        _centred(_indicators(values)[:, 1:])
        if covariate.levels
        else _columns(covariate)
    )
    return columns[:, columns.any(axis=0)]


def _product(size: int, parts: Iterable[Array]) -> Array:
    """Return the columns of an interaction; of no variable, a column of ones."""
    columns = np.ones((size, 1))
    for part in parts:
        columns = (columns[:, :, None] * part[:, None]).reshape(size, -1)
    return columns


def _joined(sample: Sample, blocks: Iterable[Array]) -> Array:
    return np.hstack([np.empty((len(sample.owners), 0)), *blocks])


def _indicators(values: Array) -> Array:
    codes = codes_of(values)
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)


def _sum_codes(values: Array) -> Array:
    """Return columns that sum to zero over the levels, which so weigh alike."""
    indicators = _indicators(values)
    return indicators[:, :-1] - indicators[:, -1:]


def _centred(columns: Array) -> Array:
    return columns - columns.mean(axis=0)


def _standard(columns: Array) -> Array:
    return columns / (np.abs(columns).max(initial=0) or 1.0)


def _span(columns: Array) -> Array:
    """Return an orthonormal basis of columns whose values are of order 1, or zero."""
    if not columns.size:
        return columns
    basis, values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, values > _COLLINEAR]
