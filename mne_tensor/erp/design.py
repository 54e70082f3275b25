"""What trials may differ by: conditions and metadata as the columns of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from mne.utils import logger

from ..core.model import Array
from ..messages import listing
from ..records import stored
from ..tensors.columns import column_of, is_continuous, trial_table
from ..tensors.labeled import Labels

By: TypeAlias = str | Sequence[str] | None


@stored()
@dataclass(frozen=True, eq=False)
class Design:
    """A mean for each cell of the ``factors``, and a slope for each covariate.

    ``shares`` has each cell's share of the fitted trials, and ``covariates`` each one's
    mean and SD. So the first column of `matrix` stands for the average trial.
    """

    factors: list[str]
    shares: dict[str, float]
    covariates: dict[str, tuple[float, float]]

    @property
    def names(self) -> list[str]:
        """The columns of the trials' table that are read."""
        return [*self.factors, *self.covariates]

    def matrix(self, labels: Labels, seen: Array | None = None) -> Array:
        """Return (trials, columns). A missing covariate counts as its mean.

        A trial that is not ``seen`` may be of an unknown cell, and is then the average.
        """
        cells = cells_of(labels, self.factors)
        known = np.isin(cells, list(self.shares))
        if unknown := sorted(set(cells[~known if seen is None else ~known & seen])):
            raise ValueError(
                f"The model knows {listing(self.shares)}, but not {listing(unknown)}. "
                "Drop those trials, or fit the model with them."
            )
        columns = [np.ones(len(cells))]
        columns += [
            (cells == cell) - share * known for cell, share in self.shares.items()
        ][1:]
        table = trial_table(labels)
        for name, (mean, spread) in self.covariates.items():
            values = column_of(table, name).to_numpy(float)
            columns.append(np.nan_to_num((values - mean) / spread))
        return np.column_stack(columns)


def cells_of(labels: Labels, factors: list[str]) -> Array:
    """Return each trial's levels, as one text."""
    table = trial_table(labels)
    columns = [column_of(table, name).astype(object).map(str) for name in factors]
    return np.array([", ".join(row) for row in zip(*columns)] or [""] * len(table))


def make_design(labels: Labels, by: By, seen: Array) -> Design:
    """Cross the categorical columns, and add the numeric ones."""
    names = list(dict.fromkeys([by] if isinstance(by, str) else by or []))
    table, covariates = trial_table(labels), {}
    for name in names:
        column = column_of(table, name)[seen]
        if is_continuous(column):
            covariates[name] = float(column.mean()), float(column.std())
            if missing := int(column.isna().sum()):
                logger.info(f"{missing} trials lack {name!r}, and count as its mean.")
    factors = [name for name in names if name not in covariates]
    cells, counts = np.unique(cells_of(labels, factors)[seen], return_counts=True)
    if counts.min() < 2:
        raise ValueError(
            f"by={by!r} leaves a single trial in {listing(cells[counts < 2], 5)}, which "
            "cannot be told from its noise. Drop or merge those, or name fewer columns."
        )
    shares = dict(zip(cells.tolist(), (counts / counts.sum()).tolist()))
    design = Design(factors, shares, covariates)
    matrix = design.matrix(labels, seen)[seen]
    if np.linalg.matrix_rank(matrix) < matrix.shape[1] or (
        matrix.shape[1] >= len(matrix)
    ):
        raise ValueError(
            f"The columns of by={by!r} follow from each other in these {len(matrix)} "
            "trials, so their effects cannot be told apart. Leave one out."
        )
    return design
