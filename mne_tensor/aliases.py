"""Names for the kinds of argument that many public functions take."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

#: Channels, as in MNE: a type, a name, or several names, types or indices.
Picks: TypeAlias = str | Sequence[str] | Sequence[int] | NDArray[Any] | slice | None
#: One component or several, by index.
ComponentIndex: TypeAlias = int | Sequence[int] | NDArray[np.integer[Any]]
#: True where a value counts; it broadcasts to the tensor.
Mask: TypeAlias = NDArray[np.bool_] | Sequence[Any] | None
Seed: TypeAlias = int | np.random.Generator | None
Verbose: TypeAlias = bool | str | int | None
FileName: TypeAlias = str | os.PathLike[str]
#: What to do if data were not prepared alike.
OnMismatch: TypeAlias = Literal["raise", "warn", "ignore"]
#: Where to draw; None makes a new figure.
AxesLike: TypeAlias = "Axes | Sequence[Axes] | NDArray[Any] | None"
#: A row per subject, named by the index or by a column "subject".
SubjectFacts: TypeAlias = "DataFrame | Mapping[str, Any] | FileName | None"
