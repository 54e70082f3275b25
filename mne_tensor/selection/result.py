"""The result of a sweep over ranks."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from mne.utils import logger

from ..core.model import Array
from ..core.scores import flatness_of
from ..decomposition import Decomposition
from ..fit.result import diagnose
from ..io import read_tree, write_tree
from ..messages import check_count, html_table, warn
from ..viz.curves import plot_sweep
from . import criteria

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RankSweep:
    """Fits of every rank from 1 up, as returned by `sweep_ranks`.

    ``sweep[r]`` is the `Decomposition` of rank r. Every array has one entry per rank.

    Attributes
    ----------
    method : str
        ``"sequential"`` or ``"restarts"``.
    core_consistency : ndarray
        Bro and Kiers's diagnostic: near 100 where CP suits the data, and far lower at
        too high a rank. It is undefined, and NaN, for a rank above a mode's size or
        with dependent factors, for a matrix, and for masked data.
    stability : ndarray
        Mean `congruence` of the other starts with the best; NaN with one start.
    split_half : ndarray
        `congruence` between fits to two halves of the trials or subjects, on the other
        modes; NaN unless ``split_half`` was asked for.
    """

    def __init__(
        self,
        fits: list[Decomposition],
        method: str,
        core_consistency: Array,
        stability: Array,
        split_half: Array,
    ) -> None:
        self._fits, self.method = fits, method
        self.core_consistency = core_consistency
        self.stability, self.split_half = stability, split_half

    @property
    def ranks(self) -> Array:
        """The ranks, from 1 up."""
        return np.arange(1, len(self) + 1)

    @property
    def explained_variance(self) -> Array:
        """1 - SSE/SS of each rank's best fit."""
        return np.array([fit.explained_variance for fit in self])

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Decomposition]:
        return iter(self._fits)

    def __getitem__(self, rank: int) -> Decomposition:
        if not isinstance(rank, int | np.integer) or not 1 <= rank <= len(self):
            raise KeyError(f"The sweep has the ranks 1 to {len(self)}, got {rank!r}.")
        return self._fits[rank - 1]

    def diffit(self, order: int | str | None = None) -> Array:
        """Return DIFFIT: each rank's gain in explained variance over the next one's.

        Parameters
        ----------
        order : int | "auto" | None
            None uses the curve as it is. Otherwise it is first smoothed by a polynomial
            of this order (Wang et al.); ``"auto"`` takes the order from 2 to 9 that
            best predicts ranks left out.

        Returns
        -------
        diffit : ndarray, shape (n_ranks,)
            NaN for the last rank. If smoothed, also for the first, for the last tenth,
            and wherever the polynomial does not rise.
        """
        variance = self.explained_variance
        if order is None:
            return criteria.diffit(variance)
        degree = 2 if order == "auto" else check_count("order", order)
        if len(self) < degree + 2:
            raise ValueError(
                f"A polynomial of order {degree} needs {degree + 2} ranks or more, and "
                f"the sweep has {len(self)}. Lower the order, or sweep further."
            )
        if order == "auto":
            degree = criteria.polynomial_order(variance)
        return criteria.smoothed_diffit(variance, degree)

    @mne.verbose
    def suggest(self, *, verbose: Any = None) -> int:
        """Suggest a rank, and log why.

        It is the highest rank that adds at least twice the variance of any higher one,
        not counting a last component that only fits the flat mean of positive noise.
        Without such an elbow, the scores of replication decide, then smoothed DIFFIT,
        then core consistency. Real recordings often have no true rank: see `plot`.

        Parameters
        ----------
        verbose : bool | str | int | None
            Log level, as in MNE.

        Returns
        -------
        rank : int
            One of `ranks`.

        Warns
        -----
        RuntimeWarning
            If the evidence is weak, or the fit of that rank is in doubt.
        """
        rank, reason, doubt = self._suggestion()
        logger.info(f"Suggesting rank {rank}: {reason}.")
        if doubt:
            warn(f"The evidence for rank {rank} is weak: {doubt}")
        for message in diagnose(self[rank]):
            warn(f"At the suggested rank {rank}: {message}")
        return rank

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Draw the explained variance, its gains, DIFFIT and the other scores.

        Parameters
        ----------
        axes : list of Axes | None
            Four axes to draw on.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        smoothed = (
            self.diffit("auto") if len(self) >= criteria.MIN_RANKS_TO_SMOOTH else None
        )
        return plot_sweep(self, self._suggestion().rank, smoothed, axes, show)

    def save(self, fname: str | os.PathLike, *, overwrite: bool = False) -> Self:
        """Write an HDF5 file for `read_rank_sweep`; a failed save changes no file.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-sweep.h5``.
        overwrite : bool
            Replace the file if it exists.

        Returns
        -------
        sweep : RankSweep
            This object.
        """
        fits = [fit._to_tree() for fit in self]
        # The labels are those of the data, so they are stored once.
        labels = [fit.pop("labels") for fit in fits][0]
        tree = {name: value for name, value in vars(self).items() if name != "_fits"}
        write_tree(
            fname, "RankSweep", {**tree, "fits": fits, "labels": labels}, overwrite
        )
        return self

    def __repr__(self) -> str:
        facts = self._facts()
        return (
            f"<RankSweep | {self.method}, ranks {facts['Ranks']}, {facts['Modes']}, "
            f"{facts['Explained variance']} explained>"
        )

    def _repr_html_(self) -> str:
        return html_table("RankSweep", self._facts())

    def _facts(self) -> dict[str, str]:
        variance, (rank, reason, doubt) = self.explained_variance, self._suggestion()
        return {
            "Method": self.method,
            "Ranks": f"1 to {len(self)}",
            "Modes": self[1]._labels.describe(),
            "Explained variance": f"{variance[0]:.1%} to {variance[-1]:.1%}",
            "Suggested rank": f"{rank}: {reason}",
            "Evidence": f"weak: {doubt}" if doubt else "clear",
        }

    def _suggestion(self) -> criteria.Suggestion:
        scores = {"stability": self.stability, "split-half agreement": self.split_half}
        nonneg = len(self[1].settings["nonneg"]) == len(self[1].modes)
        flatness = np.array([flatness_of(fit._scaled_model()).max() for fit in self])
        return criteria.suggest(
            self.explained_variance, scores, self.core_consistency, flatness, nonneg
        )


def read_rank_sweep(fname: str | os.PathLike) -> RankSweep:
    """Read a file written by `RankSweep.save`. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    sweep : RankSweep
        Equal to the one saved.
    """

    def build(tree: dict[str, Any]) -> RankSweep:
        labels = tree.pop("labels")
        fits = [
            Decomposition._from_tree({**f, "labels": labels}) for f in tree.pop("fits")
        ]
        return RankSweep(fits, **tree)

    return read_tree(fname, "RankSweep", build)
