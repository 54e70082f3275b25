"""What a result hands over to be drawn."""

from dataclasses import dataclass, field

from ..core.model import Array
from ..tensors.labeled import Labels


@dataclass(frozen=True, eq=False)
class Profiles:
    """The components of any result, ready to be drawn.

    ``factors`` has (size, rank) by mode: NaN where nothing was observed, and with the
    channel types scaled alike. ``shares`` (rank,) are those of the variance, and
    ``nonneg`` names the modes that cannot be negative. ``unit`` is what was fitted, if
    the data were normalised. ``bands`` has limits (2, size, rank) by mode, and ``notes`` a
    few words for each component's heading. ``scales`` names the values of the modes
    that have a unit; their profiles do not multiply to the data. ``positions`` are
    those of any sources. ``titles`` name the components, and ``failing`` marks those that
    do not replicate. ``courses`` (trials, rank, times) are the trials' own time courses.
    """

    labels: Labels
    factors: dict[str, Array]
    shares: Array
    nonneg: tuple[str, ...] = ()
    unit: str | None = None
    bands: dict[str, Array] = field(default_factory=dict)
    notes: list[str] | None = None
    scales: dict[str, str] = field(default_factory=dict)
    positions: Array | None = None
    titles: list[str] | None = None
    failing: Array | None = None
    courses: Array | None = None

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.shares)

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes."""
        return self.labels.modes
