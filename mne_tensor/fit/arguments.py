"""The arguments that `decompose` and `sweep_ranks` share, and their types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..aliases import Mask
from ..core.objective.losses import LossName
from ..core.solve.problem import Stop
from ..graphs.resolve import GraphLike
from ..tensors.normalize.steps import Normalize

Modes: TypeAlias = str | Sequence[str] | None
NonNeg: TypeAlias = Literal["auto"] | bool | str | Sequence[str]
Smoothness: TypeAlias = (
    float | Literal["cv"] | Mapping[str, float | Literal["cv"] | None] | None
)
Ridge: TypeAlias = float | Mapping[str, float] | None
PenaltyForm: TypeAlias = Literal["relative", "factor"]
SolverName: TypeAlias = Literal["auto", "als", "hals", "apg", "mu", "gd"]


@dataclass(frozen=True, eq=False)
class Options:
    """The options of a fit, as they were given; `decompose` describes them."""

    normalize: Normalize = None
    nonneg: NonNeg = "auto"
    graph: GraphLike = None
    smoothness: Smoothness = None
    ridge: Ridge = None
    sparsity: Mapping[str, float] | None = None
    penalty: PenaltyForm = "relative"
    loss: LossName = "squared"
    solver: SolverName = "auto"
    mask: Mask = None
    max_iter: int = 1000
    tol: float = 1e-6
    stop: Stop = "objective"
    deflation: bool = False
    max_shift: float | None = None
    unimodal: Modes = None
    fixed: Modes = None
    pool_time: bool = False
