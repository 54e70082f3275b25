"""The plot methods of every result that has components. A new plot is added here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..aliases import AxesLike, ComponentIndex
from . import components as viz
from .view import Profiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComponentPlots(ABC):
    """Draws the `profiles` that a result hands over."""

    @abstractmethod
    def profiles(self) -> Profiles:
        """Return the components as the plots take them.

        :meta private:
        """

    def plot_components(
        self,
        picks: ComponentIndex | None = None,
        *,
        page: int = 0,
        by: str | None = None,
        log_freq: bool = False,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw a row per component: its map, its spectrum or time course, and its loadings.

        This is the figure to look at first. There is a panel for each mode (axis) of the
        data, and a map for each channel type.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default a page of ten.
        page : int
            Without ``picks``, which ten: 0 for the first, 1 for the next.
        by : str | None
            As for `plot_properties`.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : array of Axes, shape (n_picks, n_panels) | None
            Where to draw.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_components(
            self.profiles(), picks, page, log_freq, by, axes, show
        )

    def plot_topomap(
        self,
        picks: ComponentIndex | None = None,
        *,
        ch_type: str | None = None,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw each component's map: on the scalp, or as bars by contact or channel.

        Pairs of planar gradiometers are averaged for spectral data, which keeps the
        sign, and merged by their RMS otherwise.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default all.
        ch_type : str | None
            One channel type; by default a map for each.
        axes : Axes | list of Axes | None
            Where to draw, one per component and type.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_topomap(self.profiles(), picks, ch_type, axes, show)

    def plot_tfr(
        self,
        picks: ComponentIndex | None = None,
        *,
        log_freq: bool = False,
        axes: AxesLike = None,
        show: bool = True,
    ) -> Figure:
        """Draw each component's spectrum times its time course.

        A component of signals has no spectrum of its own, so the wavelet power of its
        time course is drawn.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default all.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : Axes | list of Axes | None
            Where to draw, one per component.
        show : bool
            Show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return viz.plot_tfr(self.profiles(), picks, log_freq, axes, show)

    def plot_properties(
        self,
        picks: ComponentIndex | None = None,
        *,
        by: str | None = None,
        log_freq: bool = False,
        axes: AxesLike = None,
        show: bool = True,
    ) -> list[Figure]:
        """Draw components in depth, one figure each.

        Parameters
        ----------
        picks : int | list of int | None
            The components; by default the first five, as for ICA.
        by : str | None
            A metadata column to show the trial loadings against, in place of the
            conditions; or a fact about the subjects to group them by.
        log_freq : bool
            Use a logarithmic frequency axis.
        axes : list of Axes | None
            Where to draw a single component: one per panel of `plot_components`, one
            for the time-frequency map if there is one, and one for the variance.
        show : bool
            Show the figures.

        Returns
        -------
        figs : list of matplotlib.figure.Figure
            One per component.
        """
        return viz.plot_properties(self.profiles(), picks, by, log_freq, axes, show)

    def _component_pages(self) -> Iterator[tuple[str, Figure]]:
        pages = viz.n_pages(self.profiles())
        for page in range(pages):
            name = "Components" + f", page {page + 1} of {pages}" * (pages > 1)
            yield name, self.plot_components(page=page, show=False)
