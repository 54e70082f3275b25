"""What a simulation planted."""

from dataclasses import dataclass

import numpy as np

from ..core.model import Array


@dataclass(frozen=True, eq=False)
class Truth:
    """The planted components. Compare a fit to them with ``congruence(dec, truth)``.

    Attributes
    ----------
    names : list of str
        A name for each component.
    weights : ndarray, shape (rank,)
        The size of each component, in the units of the data.
    factors : dict
        From mode to an array (size, rank) with unit columns.

    Examples
    --------
    >>> from mne_tensor import congruence, decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(40, snr=2.0, montage="biosemi16", rng=0)
    >>> truth.names
    ['P3', 'N1', 'P2']
    >>> congruence(decompose(epochs, 3, verbose=False), truth) > 0.95
    True
    """

    names: list[str]
    weights: Array
    factors: dict[str, Array]


def plant(names: list[str], factors: dict[str, Array]) -> Truth:
    """Normalise factors (rank, size) of any scale."""
    norms = {mode: np.linalg.norm(rows, axis=1) for mode, rows in factors.items()}
    unit = {mode: rows.T / norms[mode] for mode, rows in factors.items()}
    return Truth(names, np.prod(list(norms.values()), axis=0), unit)
