"""How much of a difference between trials survives denoising."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..core.model import Array
from ..tensors.columns import column_of, trial_table
from ..tensors.labeled import Labels
from .design import By, cells_of, make_design
from .noise import Noise

# More parts would cost time, and add little power.
_MOST_PARTS = 40
# Sign flips: the least p is 0.0002.
_FLIPS = 4999
# Below this p, the effect shows on the sensors without whitening.
_VISIBLE = 0.01


class Kept(NamedTuple):
    """A contrast, the share of it that is kept, and the p that it is only noise."""

    contrast: str
    share: float
    p: float


def contrasts_of(labels: Labels, by: By, seen: Array) -> Iterator[tuple[str, Array]]:
    """Yield each pair of cells and each covariate, as values of the trials or NaN."""
    design = make_design(labels, by, seen)
    cells = cells_of(labels, design.factors)
    for a, b in combinations(design.shares, 2):
        yield f"{b} - {a}", np.select([cells == a, cells == b], [0.0, 1.0], np.nan)
    for name in design.covariates:
        yield name, column_of(trial_table(labels), name).to_numpy(float)


def kept_share(
    name: str, values: Array, plain: Array, clean: Array, blocks: Array, noise: Noise
) -> Kept:
    """Project the denoised contrast of each part of the trials on the others' plain one.

    Parts share no noise, so the ratio to the same for the plain contrast is the share
    of the true one. It is taken on the sensors, unless only whitening shows the effect.
    """
    index = np.flatnonzero(np.isfinite(values))
    index = index[np.lexsort((values[index], blocks[index]))]
    # Each part needs a contrast of its own, or the mean response would enter.
    if len(np.unique(blocks)) == len(blocks):
        index = index[np.argsort(values[index], kind="stable")]
        rarer = len(index) - np.unique(values[index], return_counts=True)[1].max()
        parts = np.arange(len(index)) % np.clip(
            min(rarer, len(index) // 2), 1, _MOST_PARTS
        )
    else:
        places = np.unique(blocks[index], return_inverse=True)[1]
        parts = places * min(_MOST_PARTS, places.max() + 1) // (places.max() + 1)
    weights = np.zeros((parts.max() + 1, len(values)))
    for row, own in zip(weights, (index[parts == k] for k in range(len(weights)))):
        row[own] = values[own] - values[own].mean()
    pair = [np.tensordot(weights, trials, 1) for trials in (plain, clean)]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, len(weights)))
    found = []
    for slices in (pair, [noise.whiten(x) for x in pair]):
        a, b = (x.reshape(len(x), -1) for x in slices)
        # A part with an artefact counts no more than the median one.
        sizes = np.vecdot(a, a)
        gains = np.minimum(np.median(sizes) / np.maximum(sizes, 1e-300), 1.0)
        others = np.outer(gains, gains) * (1 - np.eye(len(a)))
        own, kept = a @ a.T * others, b @ a.T * others
        chance = np.vecdot(signs @ own, signs) >= own.sum() - 1e-9 * abs(own.sum())
        share = kept.sum() / own.sum() if own.sum() > 0 else np.nan
        found.append((float(share), (1 + chance.sum()) / (1 + _FLIPS)))
    (share, p), (white_share, white_p) = found
    share = white_share if p > _VISIBLE and white_p < p else share
    return Kept(name, share, float(min(2 * p, 2 * white_p, 1.0)))
