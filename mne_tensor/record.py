"""What a fit leaves behind besides its factors."""

from dataclasses import dataclass
from typing import Any

from .core.model import Array


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The course and the settings of a fit, and what new data need to be scaled alike.

    The fit saw the data times ``gain`` and ``channel_gains``; their sum was ``total``.
    ``shrinkage`` (modes + 1, rank) is the ridge that the penalties put on each mode's
    loadings, and last on the weights alone. ``unobserved`` lists, by mode, the indices
    that were wholly masked.
    """

    explained_variance: float
    component_variance: Array
    history: Array
    converged: bool
    settings: dict[str, Any]
    graphs: dict[str, Any]
    curves: dict[str, dict[str, Array]]
    gain: float
    channel_gains: Array | None
    total: float
    shrinkage: Array
    unobserved: dict[str, Array]
