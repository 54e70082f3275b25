"""What the loop is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ...records import stored
from ..model import Array, Model
from ..objective.losses import SQUARED, Loss
from ..objective.penalties import Penalty
from ..store.arrays import Store

#: Called once per sweep, to show progress and to notice an interrupt.
Tick = Callable[[], None]
Stop = Literal["objective", "error", "factors"]


class Shifts(NamedTuple):
    """The latencies to try, in samples, and whether to whiten the noise over time."""

    grid: Array
    whiten: bool


@stored("values grid bells:priors powers means variances")
class Latencies(NamedTuple):
    """The ``values`` (rank, entries) in samples, and what is needed to find new ones.

    By component: the prior probability of each shift in ``grid``, the noise power of each
    cosine, and the size of the mean and the variance of the loadings.
    """

    values: Array
    grid: Array
    priors: Array
    powers: Array
    means: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """What to minimise, and how. The observed values have the norm 1, or ``energy``.

    ``total`` divides a divergence; see `Calibration`. ``null`` is the misfit of no model,
    for a loss that reports its own share; without it the share is of the sum of squares.
    Reordering the ``lead`` mode (the channels) reorders every start but the random one,
    and changes nothing else. With ``deflation`` only the last component is fitted.
    The ``fixed`` modes keep the factors of the start.
    """

    store: Store
    penalty: Penalty
    loss: Loss = SQUARED
    solver: str = "als"
    max_iter: int = 1000
    tol: float = 1e-6
    stop: Stop = "objective"
    total: float = 1.0
    lead: int = 0
    deflation: bool = False
    null: float | None = None
    energy: float = 1.0
    shifts: Shifts | None = None
    fixed: tuple[int, ...] = ()

    def __sizeof__(self) -> int:
        # By this joblib's Dask backend knows to send the data once, not with each fit.
        return int(self.store.data.nbytes)

    def misfit(self, store: Store, model: Model) -> float:
        """Return the loss on some values, on the scale of the squared error."""
        scale = 2 / self.total if self.loss.nonnegative else 1.0
        return scale * store.misfit(model, self.loss)

    def first(self, rank: int) -> "Problem":
        """Return the problem for the first components."""
        return replace(self, penalty=self.penalty.take(range(rank)))

    def restricted(self, mask: Array) -> "Problem":
        """Return the problem on part of the values, at the same scale."""
        store = replace(self.store.restricted(mask), single=None).with_copies()
        return replace(self, store=store, energy=store.energy)


class Fit(NamedTuple):
    """A model with the objective after each sweep, and the share it leaves."""

    model: Model
    history: Array
    converged: bool
    error: float
    latencies: Latencies | None = None
