"""What an MNE object carries besides its values, kept so that it can be built again."""

from dataclasses import dataclass, fields
from typing import Any

import mne

from ..core.model import Array
from ..records import stored


@stored()
@dataclass(frozen=True, eq=False)
class SourceGrid:
    """Where a source estimate lies: its vertices, its anatomy, and its time step in s."""

    vertices: list[Array]
    subject: str | None
    tstep: float


@stored()
@dataclass(frozen=True, eq=False)
class Edges:
    """Which ``pairs`` (2, n) of the ``nodes`` a connectivity ``measure`` links.

    They were ``listed`` by the user, or else taken from a full matrix, which was
    ``mirrored`` if both of its triangles were filled alike.
    """

    nodes: list[str]
    pairs: Array
    listed: bool
    mirrored: bool
    measure: str


@stored()
@dataclass(frozen=True, eq=False)
class Origin:
    """The attributes of one container, under MNE's names; None is what it lacks.

    ``kind`` tells an average from a standard error, ``data_type`` is what a spectral
    object holds, and ``raw_sfreq`` is the rate at which events are counted.
    Wavelets saw signals that were ``reflected`` at their ends, or else padded with zeros.
    The power of a Raw keeps its ``first_time``, at which its annotations' clock stood,
    and the length in seconds of any ``window`` in which it was averaged. Of the signals
    under the wavelets, the rate is kept, and the `Preparation.common` of their EEG.
    """

    baseline: tuple[float | None, float | None] | None = None
    nave: int | None = None
    comment: str | None = None
    kind: str | None = None
    method: str | None = None
    data_type: str | None = None
    n_cycles: Array | None = None
    selection: Array | None = None
    drop_log: tuple[tuple[str, ...], ...] | None = None
    raw_sfreq: float | None = None
    annotations: mne.Annotations | None = None
    sources: SourceGrid | None = None
    edges: Edges | None = None
    reflected: bool | None = None
    first_time: float | None = None
    window: float | None = None
    signal_sfreq: float | None = None
    signal_common: float | None = None

    @classmethod
    def of_extras(cls, extras: dict[str, Any]) -> "Origin":
        """Read the plain dict in which releases up to 0.2 kept all of this."""

        def part(record: type) -> dict[str, Any]:
            return {f.name: extras[f.name] for f in fields(record) if f.name in extras}

        return cls(
            **part(cls),
            sources=SourceGrid(**part(SourceGrid)) if "vertices" in extras else None,
            edges=Edges(**part(Edges)) if "nodes" in extras else None,
        )
