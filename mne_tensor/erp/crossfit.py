"""Amplitudes from components that were fitted to other trials.

A component holds some of the noise of the trials that it was fitted to, so it matches
those better than any others. That inflates their amplitudes, and with labels in the
fit it creates differences between conditions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.model import Array
from ..records import stored
from .estimator import Estimator, moved_waves
from .gaps import Usable
from .trials import overlaps

# Each fit keeps 80% of the trials, and costs about as much as the whole.
_FOLDS = 5
# With fewer blocks, a fold's noise cannot be estimated.
_FEWEST_BLOCKS = 4
# No amplitude is raised by more than the inverse of this.
_LEAST_MATCH = 0.3


@stored()
@dataclass(frozen=True, eq=False)
class Fold:
    """A fit without some trials; ``transfer`` turns its loadings into the model's."""

    estimator: Estimator
    transfer: Array


@stored()
@dataclass(frozen=True, eq=False)
class CrossFit:
    """The folds, and for each fitted trial a few ``probes`` of its values and its fold.

    ``matches`` (rank + 1,) are the shares of each component's amplitude, and last of the
    gain, that a trial shows if it was left out.
    """

    folds: list[Fold]
    probes: Array
    members: Array
    matches: Array

    def estimates(self, data: Array, usable: Usable, folds: Array) -> Array:
        """Return loadings and last the gain: by a trial's own fold, else the mean of all."""
        out = np.zeros((len(data), len(self.matches)))
        for number, fold in enumerate(self.folds):
            index = np.flatnonzero((folds == number) | (folds < 0))
            found = fold.estimator.apply(data[index], usable.take(index))[0]
            values = np.column_stack([found.unbiased @ fold.transfer, found.gain])
            out[index] += values / np.where(folds[index, None] < 0, len(self.folds), 1)
        return out / self.matches


def cross_fit(
    estimator: Estimator,
    refit: Callable[[Array], Estimator],
    trials: Array,
    known: Array,
    blocks: Array,
    probes: Array,
    seed: int,
) -> CrossFit | None:
    """Fit again without each fold of the blocks; None if there are too few trials."""
    names, first, index = np.unique(blocks, return_index=True, return_inverse=True)
    if len(names) < _FEWEST_BLOCKS:
        return None
    order = np.random.default_rng(seed).permutation(len(names))
    order = order[np.lexsort(known[first[order]].T)]
    count = min(_FOLDS, len(names))
    members = (np.argsort(order) % count)[index]
    whole, folds = _terms(estimator), []
    inverse = np.linalg.pinv(overlaps(estimator.noise, whole, whole), 1e-10)
    for number in range(count):
        own = refit(members != number)
        transfer = overlaps(estimator.noise, _terms(own), whole) @ inverse
        folds.append(Fold(own, transfer))

    cross = CrossFit(folds, probes, members, np.ones(len(estimator.maps) + 1))
    data = trials / estimator.scales[:, None]
    usable = Usable(*(np.ones((len(data), n), bool) for n in data.shape[1:]))
    inside = estimator.apply(data, usable)[0]
    basis = np.linalg.qr(known / inside.noise[:, None])[0].T / inside.noise
    fitted = basis @ np.column_stack([inside.unbiased, inside.gain])
    left_out = cross.estimates(data, usable, members)
    # Where the mean is lost in the spread of the trials, nothing is corrected.
    doubt = np.var(left_out, axis=0) + 1e-300
    matches = (np.sum(fitted * (basis @ left_out), axis=0) + doubt) / (
        np.sum(fitted**2, axis=0) + doubt
    )
    return replace(cross, matches=np.clip(matches, _LEAST_MATCH, 1.0))


def _terms(estimator: Estimator) -> tuple[Array, Array]:
    waves = moved_waves(estimator.waves, np.zeros(1), estimator.baseline)[0]
    return estimator.maps, waves
