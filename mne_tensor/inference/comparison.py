"""The table that `compare_conditions` returns. Importing this module loads pandas."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ..aliases import AxesLike, ComponentIndex
from ..decomposition.record import REPLICATES
from ..messages import listing
from ..viz.statistics import Panel, UnitValues, plot_effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The columns of text that repeat from row to row, by their heading in a summary.
_TEXTS = {"corrected_for": "Corrected for", "left_out": "Left out", "note": "Note"}


class Evidence(NamedTuple):
    """What the rows of a table rest on: the values by term and contrast, and the text."""

    components: list[int]
    values: dict[tuple[str, str], UnitValues]
    methods: str


class Comparison(pd.DataFrame):
    """A DataFrame of tests, which can also draw and describe them.

    A selection of its rows can too. Tables that were joined, or read from a file, cannot.
    """

    _metadata = ["_evidence"]
    _evidence: Evidence | None = None

    @property
    def _constructor(self) -> type[Comparison]:
        return Comparison

    def methods(self) -> str:
        """Return a paragraph for a paper: the model, the unit, the test and its correction.

        Returns
        -------
        text : str
            With its references. The fit's own ``methods`` describes the components.
        """
        return self._known().methods

    def summary(self) -> str:
        """Return the table as text, with what its rows share said once.

        Returns
        -------
        text : str
            A block for each contrast.
        """
        shared, lines = ["term", "contrast", "test", "n"], []
        for (_, contrast, test, count), rows in self.groupby(shared, sort=False):
            numbers = rows.drop(columns=[*shared, *_TEXTS]).dropna(axis=1, how="all")
            lines += [
                f"{contrast}: {test}, n = {count}",
                numbers.to_string(index=False, float_format="{:.3g}".format),
                "",
            ]
        for column, heading in _TEXTS.items():
            lines += [f"{heading}: {text}" for text in self[column].unique() if text]
        if failing := self._not_replicated():
            lines.append(
                f"Not replicated, so do not interpret: components {listing(failing, 20)}"
            )
        return "\n".join(lines)

    def _not_replicated(self) -> list[int]:
        if "reliability" not in self:
            return []
        return self["component"][self["reliability"] < REPLICATES].unique().tolist()

    def plot_effects(
        self,
        picks: ComponentIndex | None = None,
        *,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw every subject's or trial's value, in a panel for each row of the table.

        Lines join one subject's values, and a bar marks each mean. The values are not
        adjusted for covariates.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default all that are in the table.
        axes : array of Axes, shape (n_components, n_terms) | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        known, present = self._known(), self["component"].unique().tolist()
        chosen = present if picks is None else pd.Series(picks, dtype=int).tolist()
        if not chosen or not set(chosen) <= set(present):
            raise ValueError(
                f"picks must be among the table's components ({listing(present) or 'none'}), "
                f"got {chosen}."
            )
        panels, failing = {}, self._not_replicated()
        for row in self.to_dict("records"):
            key, k = (row["term"], row["contrast"]), row["component"]
            name, value = ("F", row["F"]) if pd.isna(row["t"]) else ("t", row["t"])
            is_pair = row["corrected_for"].endswith("pairs")
            heading = f"{k} ({row['title']})" if "title" in row else f"Component {k}"
            title = (
                f"{heading}: {row['contrast'] if is_pair else row['term']}\n"
                f"{name} = {value:.2f}, corrected p = {row['p_corrected']:.2g}"
            ) + "\nNOT REPLICATED" * (k in failing)
            panels[k, key] = Panel(known.values[key], known.components.index(k), title)
        terms = dict.fromkeys(key for k, key in panels if k in chosen)
        grid = [[panels.get((k, key)) for key in terms] for k in chosen]
        return plot_effects(grid, axes, show)

    def _known(self) -> Evidence:
        if self._evidence is None:
            raise ValueError(
                "This table no longer has the values that were tested. Use the table that "
                "compare_conditions returned, or a selection of its rows."
            )
        return self._evidence
