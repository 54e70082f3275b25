"""Is there anything to decompose? The data against surrogates without structure."""

from dataclasses import replace

import numpy as np

from ..core.model import Array, Model
from ..core.objective.losses import SQUARED, Loss
from ..core.store.arrays import Store

_DIRECTIONS = 8
_SURROGATES = 39
# Data this far above the first few surrogates need no more of them.
_FEW, _FAR = 3, 2.0


def surrogate_ratio(
    store: Store,
    modes: tuple[str, ...],
    filler: Model,
    rng: np.random.Generator,
    loss: Loss = SQUARED,
) -> float:
    """Return the strongest pattern in the data over the strongest in any surrogate.

    A surrogate deals the time courses or spectra out anew among the trials and channels.
    That keeps their mean, their colour and their baseline, and destroys every map. The
    courses are reduced to their leading directions, which dealing does not change.
    ``filler`` stands in for masked values. A matrix has no surrogates, and gives NaN; so
    does Itakura-Saito, as a few large values would decide here.
    """
    if len(modes) < 3 or loss.degree == 0:
        return np.nan
    loss = loss.for_starts
    split = len(modes) - 1
    if split > 2 and set(modes[-2:]) == {"freq", "time"}:
        split -= 1
    store = replace(store, split=split)
    shape = store.group_shape(1)
    courses = rng.standard_normal((min(_DIRECTIONS, int(np.prod(shape))), *shape))
    for _ in range(2):
        courses = store.product(
            1, _centred(store.product(0, courses, filler, loss)), filler, loss
        )
        flat = np.linalg.svd(courses.reshape(len(courses), -1), full_matrices=False)[2]
        courses = flat.reshape(courses.shape)
    slices = _centred(store.product(0, courses, filler, loss))
    rows, width = slices.reshape(len(slices), -1), slices.shape[-1]
    sizes = np.linalg.norm(rows, axis=1)
    if not sizes.any():
        return np.nan
    alive = sizes > 1e-6 * sizes.max()
    rows = rows[alive] / sizes[alive, None]
    real, chance = _strongest(rows, width), 0.0
    for count in range(1, _SURROGATES + 1):
        chance = max(chance, _strongest(rng.permutation(rows, axis=1), width))
        if count == _FEW and real > _FAR * chance:
            break
    return real / chance


def _centred(slices: Array) -> Array:
    return slices - slices.mean(axis=tuple(range(1, slices.ndim)), keepdims=True)


def _strongest(rows: Array, width: int) -> float:
    """Return the largest share of a slice that one outer product explains."""
    slices = rows.reshape(len(rows), -1, width)
    wide = slices if slices.shape[1] <= width else slices.mT
    return float(np.linalg.eigvalsh(wide @ wide.mT).max())
