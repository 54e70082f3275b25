"""The result of a bootstrap: how often each component came back, and its bands."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..aliases import AxesLike, ComponentIndex, FileName
from ..core.model import Array
from ..decomposition import Decomposition
from ..io import read_file
from ..messages import listing
from ..records import stored
from ..results.components import ComponentResult
from ..results.paragraph import describe_fit
from ..viz.view import Profiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# The congruence from which factors are customarily called similar.
_SAME = 0.85
# A component that takes on this much of another has bands wider than its own features.
_MIXED = 0.25


@stored("decomposition congruence intervals mixing unit centred")
class Bootstrap(ComponentResult):
    """How components hold up when the data are resampled, as returned by `bootstrap`.

    Its plots are those of the fit, with the intervals as bands. On a map, the sensors
    whose interval excludes zero are marked.

    Attributes
    ----------
    decomposition : Decomposition
        The fit.
    congruence : ndarray, shape (n, rank)
        How alike each component and its match are in each resample, from 0 to 1, over all
        modes but the first. See `congruence`.
    intervals : dict
        From mode to the lower and upper 95% limits of its profiles, (2, size, rank). They
        are pointwise, not corrected for the many channels or times, and describe a
        profile's shape, not its size.
    mixing : ndarray, shape (rank, rank)
        Entry (i, j) is how much of component j turns up in component i, as an RMS over
        the resamples. High values mean that the data do not tell the two apart.
    unit : str
        What was resampled, such as ``"subjects"`` or ``"trials"``.
    centred : list of str
        The modes whose profiles were centred for the congruence. Those are maps that
        cannot be negative, which would otherwise agree just for being flat.

    Examples
    --------
    >>> from mne_tensor import bootstrap, decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(40, snr=2.0, montage="biosemi16", rng=0)
    >>> dec = decompose(epochs, 3, verbose=False)
    >>> result = bootstrap(epochs, dec, n=20, rng=0, verbose=False)
    >>> lower, upper = result.intervals["channel"]
    >>> result.unit, lower.shape
    ('trials', (16, 3))
    """

    # What pickles of release 0.2 lack.
    centred: Sequence[str] = ()

    def __init__(
        self,
        decomposition: Decomposition,
        congruence: Array,
        intervals: dict[str, Array],
        mixing: Array,
        unit: str,
        centred: Sequence[str] = (),
    ) -> None:
        self.decomposition, self.congruence = decomposition, congruence
        self.intervals, self.mixing, self.unit = intervals, mixing, unit
        self.centred = list(centred)

    @property
    def replicability(self) -> Array:
        """The share of resamples with a congruence above 0.85, (rank,).

        Trust a component from 0.9 on. That of a single trial or subject has about 0.63,
        the chance that a resample holds that one.
        """
        return np.mean(self.congruence > _SAME, axis=0)

    @property
    def mixed(self) -> Array:
        """Which components trade parts with another, (rank,)."""
        return self.mixing.max(axis=1) > _MIXED

    def to_data_frame(self) -> DataFrame:
        """Return a row per component, with how well it came back in the resamples.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``component``: ``replicability``, the mean ``congruence``, and
            whether it is ``mixed``; and the fit's ``reliability``, if it has one.
        """
        import pandas as pd

        table = pd.DataFrame(
            {
                "component": np.arange(len(self.mixing)),
                "replicability": self.replicability,
                "congruence": self.congruence.mean(axis=0),
                "mixed": self.mixed,
            }
        )
        reliability = self.decomposition.reliability
        return table if reliability is None else table.assign(reliability=reliability)

    def plot(
        self,
        picks: ComponentIndex | None = None,
        *,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw a row per component, with its bands and its replicability.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default the first ten.
        axes : array of Axes, shape (n_picks, n_panels) | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return self.plot_components(picks, axes=axes, show=show)

    def doubts(self) -> list[str]:
        """Return a message if components mix.

        :meta private:
        """
        pairs = [
            f"{k} with {self.mixing[k].argmax()}" for k in np.flatnonzero(self.mixed)
        ]
        message = (
            f"Components mix from one resample to the next ({listing(pairs)}), so their "
            "bands mean little. Read them together, or lower the rank."
        )
        return [message] * bool(pairs)

    def to_map(self, k: int) -> mne.Evoked:  # noqa: D102
        return self.decomposition.to_map(k)

    def profiles(self) -> Profiles:  # noqa: D102
        view, bands = self.decomposition.profiles(), {}
        for mode, bounds in self.intervals.items():
            # The plots scale the channel types alike.
            own = self.decomposition.factors[mode]
            bands[mode] = bounds * np.divide(
                view.factors[mode], own, np.ones(own.shape), where=own != 0
            )
        notes = [
            f"found in {share:.0%}"
            + ", mixed" * bool(mixed)
            + "\nNOT REPLICATED" * bool(view.failing is not None and view.failing[k])
            for k, (share, mixed) in enumerate(zip(self.replicability, self.mixed))
        ]
        return replace(view, bands=bands, notes=notes)

    def methods(self) -> str:  # noqa: D102
        return describe_fit(
            self.decomposition,
            f"The model was refitted to {self._facts()['Resamples']}, each from a start near "
            f"the fit. Replicability is the share of those with a congruence above {_SAME}, "
            "and 95% intervals are t intervals from their standard deviation.",
            f"For the congruence, the profiles over {listing(self.centred)} were centred."
            * bool(self.centred),
        )

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        notes = (f"<p>{html.escape(message)}</p>" for message in self.doubts())
        table = self.to_data_frame().round(2).to_html(index=False, classes="table")
        yield "Bootstrap", self._repr_html_() + table + "".join(notes)
        yield from self._component_pages()

    def _headline(self) -> str:
        facts = self._facts()
        return f"{facts['Resamples']}, replicability {facts['Replicability']}"

    def _facts(self) -> dict[str, str]:
        return {
            "Resamples": f"{len(self.congruence)} resamples of {self.unit}",
            "Replicability": listing((f"{x:.2f}" for x in self.replicability), 20),
            "Mixed": listing(np.flatnonzero(self.mixed), 20) or "none",
        }


def read_bootstrap(fname: FileName) -> Bootstrap:
    """Read a file written by `Bootstrap.save`. No code in it is ever run.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : Bootstrap
        Equal to the one saved.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import bootstrap, decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(40, snr=2.0, montage="biosemi16", rng=0)
    >>> dec = decompose(epochs, 3, verbose=False)
    >>> result = bootstrap(epochs, dec, n=20, rng=0, verbose=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = result.save(f"{folder}/oddball-bootstrap.h5")
    ...     read_bootstrap(f"{folder}/oddball-bootstrap.h5").congruence.shape
    (20, 3)
    """
    return read_file(fname, "read_bootstrap")
