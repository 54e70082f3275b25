"""How well two models agree."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..core.model import Array, Model
from ..core.scores import matched_congruence
from ..decomposition import Decomposition
from ..messages import listing
from ..tensors.channels import find_channels


class HasFactors(Protocol):
    """A model with its factors (size, rank), by mode or in order."""

    @property
    def factors(self) -> Mapping[str, Array] | Sequence[Array]: ...  # noqa: D102


Factors: TypeAlias = (
    HasFactors
    | Mapping[str, Array]
    | Sequence[Array]
    | tuple[Array | None, list[Array]]
)


def congruence(a: Factors, b: Factors, *, modes: Sequence[str] | None = None) -> float:
    """Return how alike the components of two models are, from 0 to 1.

    Use it to compare fits to two samples, or a fit with the truth of a simulation. The
    score of a pair of components is the product, over the modes, of the cosines between
    their profiles. The components are paired so that they match best, and the scores
    averaged. Order, sign and scale do not count. If the ranks differ, the mean is over
    the smaller.

    Parameters
    ----------
    a, b : Decomposition | CPTensor | dict | list of array
        Models, or their factors (size, rank), by mode or in order. Decompositions are
        aligned by channel name, with their channel types scaled alike.
    modes : list of str | None
        Compare these modes only, such as all but ``"epoch"`` for other trials.

    Returns
    -------
    congruence : float
        From 0 to 1. Above 0.95 components are practically the same; below 0.85 they
        should not be read as such.

    Notes
    -----
    Profiles that cannot be negative, such as maps of power, have a high cosine even if
    they are unrelated. Judge their congruence against that of unrelated fits.

    References
    ----------
    Lorenzo-Seva and ten Berge (2006), Tucker's congruence coefficient as a meaningful
    index of factor similarity.

    Examples
    --------
    >>> import numpy as np
    >>> factors = [np.eye(3), np.eye(3)]
    >>> congruence(factors, [-2 * f[:, ::-1] for f in factors])
    1.0
    """
    first, second = _named_factors(a), _named_factors(b)
    if all(isinstance(mode, int) for mode in first):
        first = (
            dict(zip(second, first.values())) if len(first) == len(second) else first
        )
    elif all(isinstance(mode, int) for mode in second) and len(first) == len(second):
        second = dict(zip(first, second.values()))
    names = [modes] if isinstance(modes, str) else modes
    wanted = list({**first, **second} if names is None else names)
    if not wanted or any(mode not in first or mode not in second for mode in wanted):
        raise ValueError(
            f"Cannot compare the modes {wanted}: the models have ({listing(first)}) and "
            f"({listing(second)}). Name shared ones with modes=."
        )
    models = [model for model in (a, b) if isinstance(model, Decomposition)]
    if "channel" in wanted and models:
        if len(models) == 2:
            own, other = (model.coords["channel"] for model in models)
            find_channels(other, own, "the first model")
            index = find_channels(own, other, "the second model")
            second["channel"] = second["channel"][index]
        if len(first["channel"]) == len(second["channel"]):
            units, info = models[0].record.units, models[0].info
            for factors in (first, second):
                factors["channel"] = units.maps_to_compare(factors["channel"].T, info).T
    for mode in wanted:
        if len(first[mode]) != len(second[mode]):
            raise ValueError(
                f"The mode {mode!r} has the sizes {len(first[mode])} and "
                f"{len(second[mode])}. Leave it out with modes=."
            )
    unit = [
        Model.from_factors([f[m].T for m in wanted]).factors for f in (first, second)
    ]
    return float(matched_congruence(*unit).mean())


def _named_factors(model: Any) -> dict[Any, Array]:
    factors = getattr(model, "factors", model)
    if (
        isinstance(factors, tuple)
        and len(factors) == 2
        and isinstance(factors[1], list)
    ):
        factors = factors[1]
    if not isinstance(factors, Mapping | list | tuple):
        raise TypeError(
            "congruence compares Decompositions, CPTensors, or lists or dicts of "
            f"factors, got {type(model).__name__}."
        )
    pairs = factors.items() if isinstance(factors, Mapping) else enumerate(factors)
    named = {mode: np.asarray(factor, dtype=float) for mode, factor in pairs}
    shapes = [factor.shape for factor in named.values()]
    if any(len(shape) != 2 for shape in shapes) or len({s[1] for s in shapes}) != 1:
        raise ValueError(f"Factors must be (size, rank) with one rank, got {shapes}.")
    return named
