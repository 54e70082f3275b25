"""A result that has components, each with a map."""

from abc import abstractmethod

import mne
import numpy as np

from ..core.model import Array
from ..viz.plots import ComponentPlots
from .base import Result


class ComponentResult(ComponentPlots, Result):
    """A result whose components have a profile on each of several modes."""

    @abstractmethod
    def to_map(self, k: int) -> mne.Evoked:
        """Return a component's signed map, for MNE's dipole fit and inverse methods.

        Parameters
        ----------
        k : int
            The component.

        Returns
        -------
        evoked : mne.Evoked
            One sample, in the units of the data and of the component's typical size.
        """


def map_evoked(info: mne.Info, values: Array, k: int) -> mne.Evoked:
    """Return an Evoked of one sample."""
    return mne.EvokedArray(
        np.array(values, float)[:, None],
        info.copy(),
        comment=f"Component {k}",
        verbose="error",
    )
