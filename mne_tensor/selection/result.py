"""The result of a sweep over ranks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
from mne.utils import logger

from ..aliases import AxesLike, FileName, Verbose
from ..core.model import Array
from ..core.scores import flatness_of
from ..decomposition import Decomposition
from ..io import read_file
from ..messages import check_choice, check_count, warn, with_log_level
from ..records import stored
from ..results.base import Result
from ..results.paragraph import describe_fit
from ..tensors.convert import Data
from ..viz.curves import Sweep, plot_sweep
from . import criteria

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored(
    "fits:_fits method core_consistency stability split_half "
    "mean_explained_variance surrogate_ratio correlated_noise_ratio"
)
class RankSweep(Result):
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
    mean_explained_variance : ndarray
        The mean over the starts, where `explained_variance` is the best one's.
    surrogate_ratio : float
        The size of the strongest pattern in the data, divided by the largest in 39
        shuffled copies (surrogates), whose time courses or spectra were moved between
        trials and channels. At 1 or below, there is no evidence of structure. NaN for a
        matrix.
    correlated_noise_ratio : float
        The same ratio for surrogates that keep the covariance of the channels. At 1 or
        below, volume conduction alone may explain the maps. NaN also with under 8 trials
        or subjects.

    Examples
    --------
    >>> from mne_tensor import sweep_ranks
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(20, snr=2.0, montage="biosemi16", rng=0)
    >>> sweep = sweep_ranks(epochs, 3, rng=0, verbose=False)
    >>> sweep.explained_variance.shape, sweep[2].rank
    ((3,), 2)
    """

    # For pickles from before it was measured.
    correlated_noise_ratio = np.nan

    def __init__(
        self,
        fits: list[Decomposition],
        method: str,
        core_consistency: Array,
        stability: Array,
        split_half: Array,
        mean_explained_variance: Array | None = None,
        surrogate_ratio: float = np.nan,
        correlated_noise_ratio: float = np.nan,
    ) -> None:
        self._fits, self.method = fits, method
        self.core_consistency = core_consistency
        self.stability, self.split_half = stability, split_half
        self.surrogate_ratio = surrogate_ratio
        self.correlated_noise_ratio = correlated_noise_ratio
        if mean_explained_variance is None:
            # Files of version 1 know the best start only, which may be the only one.
            lone = fits[0].settings["n_init"] == 1
            mean_explained_variance = self.explained_variance * (1 if lone else np.nan)
        self.mean_explained_variance = mean_explained_variance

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

    def diffit(
        self,
        order: int | Literal["auto"] | None = None,
        *,
        fit: Literal["best", "mean"] = "best",
    ) -> Array:
        """Return each rank's gain in explained variance, divided by the next rank's gain.

        This ratio is called DIFFIT. It peaks at an elbow: a rank after which little is
        gained.

        Parameters
        ----------
        order : int | "auto" | None
            None uses the curve as it is. Otherwise it is first smoothed by a polynomial
            of this order (Wang et al.); ``"auto"`` takes the order from 2 to 9 that
            best predicts ranks left out.
        fit : "best" | "mean"
            The best start of each rank or, as Wang et al., the mean over the starts.

        Returns
        -------
        diffit : ndarray, shape (n_ranks,)
            NaN for the last rank. If smoothed, also for the first, for the last tenth,
            and wherever the polynomial does not rise.
        """
        variance = self._curve(fit)
        if order is None:
            return criteria.diffit(variance)
        return criteria.smoothed_diffit(variance, self._degree(order, variance))

    def gains(
        self,
        order: int | Literal["auto"] | None = None,
        *,
        fit: Literal["best", "mean"] = "best",
    ) -> Array:
        """Return how much more variance each rank explains than the rank below it.

        Parameters
        ----------
        order, fit : object
            As for `diffit`.

        Returns
        -------
        gains : ndarray, shape (n_ranks,)
            Shares of the variance. If smoothed, NaN for the first rank.
        """
        variance = self._curve(fit)
        if order is None:
            return np.diff(variance, prepend=0.0)
        return criteria.smoothed_gains(variance, self._degree(order, variance))

    @with_log_level
    def suggest(self, *, verbose: Verbose = None) -> int:
        """Suggest a rank, and log why.

        It looks for an elbow: the highest rank that adds at least twice as much variance
        as any higher one. A last component that only fits the flat mean of positive noise
        does not count. Without an elbow, the agreement between halves or starts decides,
        then smoothed `diffit`, then core consistency.

        If the data show no more structure than shuffled copies of them, it returns 1 and
        warns. It warns too if noise that is correlated between channels would show as
        much. Real recordings often have no true rank, so look at `plot` as well.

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
        for message in self[rank].doubts():
            warn(f"At the suggested rank {rank}: {message}")
        return rank

    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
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
        long = len(self) >= criteria.MIN_RANKS_TO_SMOOTH
        mean = self._mean_or_best()
        smoothed = (
            criteria.smoothed_diffit(mean, self._degree("auto", mean)) if long else None
        )
        scores = {
            "Core consistency": np.maximum(self.core_consistency / 100, 0),
            "Stability over starts": self.stability,
            "Split-half agreement": self.split_half,
        }
        rank = self._suggestion().rank
        curves = Sweep(
            self.explained_variance, mean, self.diffit(), smoothed, scores, rank
        )
        return plot_sweep(curves, axes, show)

    def methods(self) -> str:  # noqa: D102
        rank, reason, doubt = self._suggestion()
        return describe_fit(
            self[rank],
            f"Of the ranks 1 to {len(self)} ({self.method}), {rank} was chosen since {reason}."
            + " The evidence for that rank was weak." * bool(doubt),
        )

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        yield "Sweep", self._repr_html_()
        yield "Choice of rank", self.plot(show=False)
        yield from self[self._suggestion().rank].report_parts()

    def data_parts(self, inst: Data | None) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        return self[self._suggestion().rank].data_parts(inst)

    def _curve(self, fit: str) -> Array:
        check_choice("fit", fit, ("best", "mean"))
        if fit == "mean" and np.isnan(self.mean_explained_variance).any():
            raise ValueError(
                "This sweep was saved with its best starts only. Sweep again for the mean."
            )
        return (
            self.explained_variance if fit == "best" else self.mean_explained_variance
        )

    def _mean_or_best(self) -> Array:
        mean = self.mean_explained_variance
        return self.explained_variance if np.isnan(mean).any() else mean

    def _degree(self, order: int | str, variance: Array) -> int:
        degree = 2 if order == "auto" else check_count("order", order)
        if len(self) < degree + 2:
            raise ValueError(
                f"A polynomial of order {degree} needs {degree + 2} ranks or more, and "
                f"the sweep has {len(self)}. Lower the order, or sweep further."
            )
        return criteria.polynomial_order(variance) if order == "auto" else degree

    def _headline(self) -> str:
        facts = self._facts()
        return (
            f"{self.method}, ranks {facts['Ranks']}, {facts['Modes']}, "
            f"{facts['Explained variance']} explained"
        )

    def _facts(self) -> dict[str, str]:
        variance, (rank, reason, doubt) = self.explained_variance, self._suggestion()
        return {
            "Method": self.method,
            "Ranks": f"1 to {len(self)}",
            "Modes": self[1].labels.describe(),
            "Explained variance": f"{variance[0]:.1%} to {variance[-1]:.1%}",
            "Suggested rank": f"{rank}: {reason}",
            "Evidence": f"weak: {doubt}" if doubt else "clear",
        }

    def _suggestion(self) -> criteria.Suggestion:
        scores = {"stability": self.stability, "split-half agreement": self.split_half}
        nonneg = len(self[1].settings["nonneg"]) == len(self[1].modes)
        models = [fit.scaled_model() for fit in self]
        evidence = criteria.Evidence(
            self.explained_variance,
            self._mean_or_best(),
            scores,
            self.core_consistency,
            np.array([flatness_of(model).max() for model in models]),
            nonneg,
            self.surrogate_ratio,
            self.correlated_noise_ratio,
        )
        return criteria.suggest(evidence)


def read_rank_sweep(fname: FileName) -> RankSweep:
    """Read a file written by `RankSweep.save`. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    sweep : RankSweep
        Equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import sweep_ranks
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(20, snr=2.0, montage="biosemi16", rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = sweep_ranks(epochs, 3, rng=0, verbose=False).save(f"{folder}/oddball-sweep.h5")
    ...     read_rank_sweep(f"{folder}/oddball-sweep.h5")[2].rank
    2
    """
    return read_file(fname, "read_rank_sweep")
