"""Each unit's values in the cells of a term, for its plot."""

from itertools import product

import numpy as np

from ..core.model import Array
from ..viz.statistics import UnitValues
from .design import Design, Term, level_codes, names_of


def unit_values(design: Design, term: Term, measure: str) -> UnitValues:
    """Return the means that a term compares, or the slopes or differences in them."""
    inner = term.part(True)
    factors = [v for v in inner if v.levels and v.role == "tested"]
    ranges = [range(len(v.levels or ())) for v in factors]
    cells = (
        [(level,) for level in term.pair] if term.pair and factors else product(*ranges)
    )
    columns, names = [], []
    for cell in cells:
        names.append("\n".join((v.levels or [])[i] for v, i in zip(factors, cell)))
        codes = {v.name: level_codes(v)[i] for v, i in zip(factors, cell)}
        columns.append(_cell_value(design, names_of(inner), codes))
    values = np.stack(columns, axis=1)

    outer = term.part(False)
    groups = [v for v in outer if v.levels]
    sizes = [len(v.levels or ()) for v in groups]
    places = np.zeros(len(values), int)
    if groups:
        places = np.ravel_multi_index([v.values.astype(int) for v in groups], sizes)
    labels = ["\n".join(own) for own in product(*(v.levels or () for v in groups))]
    shown = list(range(len(labels)))
    if term.pair and not term.variables[0].within:
        level = np.unravel_index(shown, sizes)[0]
        shown = np.flatnonzero(np.isin(level, term.pair)).tolist()
    number = next((v for v in outer if not v.levels), None)

    label = "latency (s)" if measure == "latency" else "loading"
    for variable in (v for v in inner if v.name not in names_of(factors)):
        label += (
            f", {' - '.join(variable.levels)}"
            if variable.levels
            else f" per {variable.name}"
        )
    return UnitValues(
        values,
        names,
        {labels[code]: np.flatnonzero(places == code) for code in shown},
        number and (number.name, number.values),
        label,
    )


def _cell_value(
    design: Design, inner: tuple[str, ...], codes: dict[str, Array]
) -> Array:
    """Sum the units' coefficients at one level of some factors, to (units, components).

    The other variables of the term ``inner`` stay differences or slopes.
    """
    kept, total = set(inner) - set(codes), np.zeros(())
    for key, coefficients in design.loadings.items():
        if kept <= set(key) <= set(inner):
            weights: Array = np.ones(1)
            for name in key:
                weights = np.kron(weights, codes.get(name, 1.0))
            total = total + weights @ coefficients
    return total
