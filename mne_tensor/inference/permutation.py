"""P values of linear hypotheses, by rearranging the units.

The scheme is Freedman and Lane's, as Winkler et al. (2014) describe it: the nuisance
terms are fitted and taken out, what is left is rearranged, and the whole model is fitted
again. A unit's scores move together, so its levels may be correlated in any way. A
difference between groups is tested by permuting the units; a mean over units, which no
permutation changes, by flipping their signs.

Signs are also flipped if there are slopes or covariates, and the variance then comes from
the null model's residuals, as in the wild bootstrap of Davidson and Flachaire (2008).
Where the variance grew with a skewed covariate, permutations gave 13% false positives,
and this gave 5%.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from ..core.model import Array
from .linear_model import Hypothesis, wald

# Values in the largest array of one batch: few enough to stay in the processor's cache.
_BATCH_SIZE = 2**19
# Statistics, which run from 0 to 1, that are this close are tied but for rounding.
_TIE = 1e-11
# Singular values below this share of the largest one add no direction.
_RANK_TOL = 1e-11


def null_distributions(
    hypotheses: Sequence[Hypothesis], n_permutations: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return the statistics (hypotheses, components, arrangements), and if those are all.

    The first arrangement is the observed one. All hypotheses share the arrangements, so
    that a correction can use how they depend on each other.
    """
    statistics = [_Statistic(hypothesis) for hypothesis in hypotheses]
    size, kinds = len(hypotheses[0].design), {h.flips for h in hypotheses}
    batch = max(_BATCH_SIZE // max(s.values_per_arrangement for s in statistics), 1)
    listed = _every_arrangement(hypotheses, n_permutations)
    count = n_permutations + 1 if listed is None else len(listed)
    # Signs and orders have a stream each, so the batches do not change the result.
    streams = dict(
        zip((True, False), map(np.random.default_rng, rng.integers(2**63, size=2)))
    )
    null = np.empty((len(hypotheses), hypotheses[0].scores.shape[-1], count))
    for start in range(0, count, batch):
        stop = min(start + batch, count)
        drawn = {
            flips: _draw(flips, (stop - start, size), streams[flips], start == 0)
            if listed is None
            else listed[start:stop]
            for flips in kinds
        }
        for row, statistic in zip(null, statistics):
            row[:, start:stop] = statistic(drawn[statistic.flips])
    return null, listed is not None


def p_values(null: Array) -> Array:
    """Return each statistic's own p value, (hypotheses, components)."""
    return np.mean(null >= null[..., :1] - _TIE, axis=-1)


def corrected_p_values(null: Array, across: str) -> Array:
    """Return p values that hold across "components", "terms" or "both".

    The correction is Westfall and Young's step-down maximum. Terms differ in their
    degrees of freedom, so each statistic first becomes its rank among its term's.
    """
    ranks = np.array(
        [np.searchsorted(np.sort(term, axis=None), term - _TIE) for term in null]
    )
    if across == "both":
        return _step_down(ranks.reshape(-1, null.shape[-1])).reshape(null.shape[:2])
    if across == "components":
        return np.array([_step_down(term) for term in ranks])
    return np.array([_step_down(component) for component in ranks.swapaxes(0, 1)]).T


def _step_down(null: Array) -> Array:
    order = np.argsort(null[:, 0])
    largest = np.maximum.accumulate(null[order], axis=0)
    steps = np.mean(largest >= null[order, :1], axis=1)
    return np.maximum.accumulate(steps[::-1])[::-1][np.argsort(order)]


class _Statistic:
    """A hypothesis's studentised statistic under many arrangements at once.

    The effect and its sandwich variance depend on the scores and on their squares only
    through a few weighted sums. So the weights are rearranged instead of the scores,
    and one matrix product gives the sums of all arrangements, without any residual.
    """

    def __init__(self, hypothesis: Hypothesis) -> None:
        self.flips = hypothesis.flips
        scores, directions = hypothesis.null_residuals[0], hypothesis.directions
        size, width = hypothesis.design.shape
        nuisance = hypothesis.basis @ null_space(directions @ hypothesis.basis)
        model = np.vstack([nuisance.T, directions])
        self._tested = slice(nuisance.shape[1], width)
        fitted = nuisance.T if hypothesis.is_wild else model
        sandwich = hypothesis.sandwich(np.sum(fitted**2, axis=0)).reshape(-1, size)
        weighted = sandwich[:, None] * fitted
        rest = weighted.reshape(-1, size)
        _, values, more = np.linalg.svd(rest - rest @ model.T @ model, False)
        more = more[values > _RANK_TOL * np.linalg.norm(rest)]
        # Orthonormal rows: first those of the design, then what the sandwich adds.
        self._weights, self._fitted = np.vstack([model, more]), len(fitted)
        # With e = y - fit, the sum of w e^2 is that of w y^2, and a quadratic form.
        form = -2 * weighted @ self._weights.T
        form[..., : len(fitted)] += weighted @ fitted.T
        self._form, self._sandwich = form.reshape(len(sandwich), -1), sandwich
        self._scores = scores.reshape(size, -1).T.copy()
        self._squares = np.sum(scores**2, axis=1).T.copy()
        self.values_per_arrangement = max(
            self._weights.size, len(self._weights) * width * len(self._scores)
        )

    def __call__(self, arrangements: Array) -> Array:
        """Return (components, arrangements), for rows of signs or of orders."""
        count, size = arrangements.shape
        if self.flips:
            weights = self._weights[:, None] * arrangements
            squares = (self._sandwich @ self._squares.T)[..., None]
        else:
            weights = self._weights.take(arrangements, axis=1)
            # The design has a constant, so the sandwich lies in the span of the weights.
            squares = np.tensordot(
                self._sandwich @ self._weights.T, self._squares @ weights.mT, 1
            )
        sums = self._scores @ weights.mT
        sums = sums.reshape(len(sums), -1, len(self._squares), count)
        effects, each = sums[self._tested], sums.shape[2:]
        products = np.einsum("pjkb,djkb->pdkb", sums[: self._fitted], sums)
        covariance = squares + np.tensordot(self._form, products.reshape(-1, *each), 1)
        covariance = covariance.reshape(len(effects), len(effects), *each)
        value = wald(effects.transpose(2, 3, 0, 1), covariance.transpose(2, 3, 0, 1))
        # On a bounded scale, the rounding of a huge statistic cannot break a tie.
        return value / (value + size)


def _draw(
    flips: bool, shape: tuple[int, int], rng: np.random.Generator, first: bool
) -> Array:
    """Return random signs or orders; the ``first`` batch starts with the observed ones."""
    if flips:
        drawn = np.where(rng.random(shape) < 0.5, -1.0, 1.0)
    else:
        drawn = rng.permuted(np.broadcast_to(np.arange(shape[1]), shape), axis=1)
    if first:
        drawn[0] = 1.0 if flips else np.arange(shape[1])
    return drawn


def _every_arrangement(hypotheses: Sequence[Hypothesis], most: int) -> Array | None:
    """List the distinct arrangements, the observed one first, unless they are too many."""
    size, kinds = len(hypotheses[0].design), {h.flips for h in hypotheses}
    if kinds == {True} and 2**size <= most:
        return 1.0 - 2 * (np.arange(2**size)[:, None] >> np.arange(size) & 1)
    if True in kinds:
        return None
    # Units with the same row of the design can trade places to no effect.
    rows = np.hstack([hypothesis.design for hypothesis in hypotheses])
    _, alike, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    total, left = 1, size
    for count in map(int, counts):
        total, left = total * math.comb(left, count), left - count
        if total > most:
            return None
    units = np.argsort(alike.ravel(), kind="stable")
    places = np.array(list(_partitions(units.tolist(), counts.tolist())))
    orders = np.empty_like(places)
    np.put_along_axis(orders, places, units[None], axis=1)
    return orders


def _partitions(items: list[int], counts: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield each way to deal items into sets of these sizes, the given order first."""
    if len(counts) == 1:
        yield tuple(items)
        return
    for chosen in combinations(items, counts[0]):
        others = [item for item in items if item not in chosen]
        for rest in _partitions(others, counts[1:]):
            yield chosen + rest
