"""Find the profiles: at a rank that suits the data, and with their reliability."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import joblib
import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.model import TINY, Array
from ..decomposition import Decomposition
from ..decomposition.record import REPLICATES, TWINS
from ..fit.decompose import fit_quietly
from ..tensors.channels import type_groups
from .blocks import Blocks
from .patterns import PATTERNS, patterns_in, turn_down_mean

#: Splits into halves of which the reliability is the median.
SPLITS = 4
# The first splits are the same for every seed, and choose the rank.
_FIXED_SPLITS = 2
# Most studies are served by 6 to 8 components, and one too many costs little.
_USUAL_RANK, _LOWEST_RANK, _HIGHEST_RANK, _RANK_STEP = 8, 6, 12, 2
# The rank rises while no more than this many components fail to replicate.
_SPARE = 1
# A dominant source splits at any rank, and must not leave the others without a component.
_FEWEST_FOR_TWINS = 4
# Sparsity cuts a strong source into pieces, which are twins in two modes and overlap in
# the third. Neighbouring waves of real ERPs mostly overlap by less than this cosine.
_OVERLAP = 0.3
# How like its whole a piece must be. Distinct waves of one real ERP reach 0.93.
_SAME_SOURCE = 0.95
# Along a real source, the variance falls with the scalp's mean. Along the echoes of strong
# planted sources it rose by 1.35 to 1.6.
_ECHO = 1.25
# A component this much smaller than the largest has vanished.
_VANISHED = 1e-3
# Samples, stretches or patterns that it takes to fix one component.
_SAMPLES_EACH = 4
# Fewer blocks of one subject give halves that cannot be fitted.
_FEWEST_BLOCKS = 4
# On fewer channels, a centred map is no more than its sign.
_FEWEST_TO_CENTRE = 4


class Search:
    """Fits of all the blocks and of halves of them, each made once.

    ``weighting`` has the keywords of `patterns_in`, and ``options`` those of the fits.
    """

    def __init__(
        self,
        blocks: Blocks,
        weighting: dict[str, Any],
        options: dict[str, Any],
        rng: np.random.Generator,
        n_jobs: int | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        if blocks.labels.info is not None and len(type_groups(blocks.labels.info)) == 1:
            # Copying an Info takes longer than one of these fits.
            blocks = blocks._replace(labels=replace(blocks.labels, info=None))
        self._blocks, self._weighting, self._options = blocks, weighting, options
        self._n_jobs, self._tick = n_jobs, tick
        count = len(blocks.counts)
        self._everything = tuple(range(count))
        self._splits = []
        if count >= (2 if blocks.unit == "subjects" else _FEWEST_BLOCKS):
            sources = [np.random.default_rng(0)] * _FIXED_SPLITS + [rng] * SPLITS
            self._splits = [_halves(blocks, source) for source in sources[:SPLITS]]
        self._patterns: dict[tuple[int, ...], Any] = {}
        self._fits: dict[tuple[int, tuple[int, ...]], Decomposition] = {}

    def fit(self, rank: int, chosen: tuple[int, ...] | None = None) -> Decomposition:
        """Return the fit of some blocks, by default of all."""
        chosen = self._everything if chosen is None else chosen
        if (rank, chosen) not in self._fits:
            if chosen not in self._patterns:
                self._patterns[chosen] = patterns_in(
                    self._blocks, np.array(chosen), **self._weighting
                )
            self._fits[rank, chosen] = fit_quietly(
                self._patterns[chosen], rank, **self._options
            )
            self._tick()
        return self._fits[rank, chosen]

    def reliability(self, rank: int, n_splits: int = SPLITS) -> Array | None:
        """Return how well each component's matches in two halves agree with each other."""
        if not (splits := self._splits[:n_splits]):
            return None
        halves = dict.fromkeys(half for split in splits for half in split)
        joblib.Parallel(self._n_jobs, require="sharedmem")(
            joblib.delayed(self.fit)(rank, half) for half in halves
        )
        whole, scores = self.fit(rank), []
        for split in splits:
            first, second = (self.fit(rank, half) for half in split)
            between = agreement(first, second)
            rows, columns = linear_sum_assignment(between, maximize=True)
            # A pair stands for the component that is like both of its members.
            likeness = (
                agreement(whole, first)[:, rows] + agreement(whole, second)[:, columns]
            ) / 2
            own, pairs = linear_sum_assignment(likeness, maximize=True)
            scores.append(
                np.minimum(between[rows, columns][pairs], likeness[own, pairs])
            )
        return np.clip(np.median(scores, axis=0), 0, 1) * ~self._echoes(whole)

    def _echoes(self, fit: Decomposition) -> Array:
        """Tell the components that only turning down the scalp's mean has made.

        It leaves the negative of a strong source on the far side of the head, in every half.
        """
        scalp = self._weighting["weights"].get("scalp", 1.0)
        if scalp == 1:
            return np.zeros(fit.rank, bool)
        maps, profiles = (fit.factors[mode] for mode in fit.modes[1:])
        turned_down = self._with_mean.copy()
        turn_down_mean(turned_down, self._blocks.labels.info, scalp)
        before, after = (
            np.sum(np.sum(maps * (patterns @ profiles), axis=1) ** 2, axis=0)
            for patterns in (self._with_mean, turned_down)
        )
        return after > _ECHO * before

    @cached_property
    def _with_mean(self) -> Array:
        """The patterns at their full sizes, and with the scalp's mean."""
        weights = self._weighting["weights"] | {"scalp": 1.0}
        return patterns_in(self._blocks, np.array(self._everything), weights).data

    def rank(self, most: int) -> int:
        """Return the usual rank, more while nearly all replicate, or fewer if that helps."""
        rank = min(_USUAL_RANK, most)
        found = self._replicating(rank).sum()
        few = rank == _USUAL_RANK and found < rank / 2
        if few and self._replicating(_LOWEST_RANK).sum() > found:
            rank = _LOWEST_RANK
        while rank + _RANK_STEP <= min(most, _HIGHEST_RANK) and all(
            self._replicating(r).sum() >= r - _SPARE and self._distinct(r)
            for r in (rank, rank + _RANK_STEP)
        ):
            rank += _RANK_STEP
        while rank > _FEWEST_FOR_TWINS and not self._distinct(rank):
            rank -= 1
        return self._without_pieces(rank)

    def _without_pieces(self, rank: int) -> int:
        """Return a lower rank if it has the same sources, each in one piece."""
        found = self._replicating(rank)
        # With few that replicate, a lower rank could lose a source unnoticed.
        if found.sum() < rank / 2:
            return rank
        lower = next(r for r in range(rank, 0, -1) if not _has_pieces(self.fit(r)))
        kept = _one_source(self.fit(rank), self.fit(lower), _SAME_SOURCE)[found]
        return lower if kept.any(axis=1).all() else rank

    def _replicating(self, rank: int) -> Array:
        scores = self.reliability(rank, _FIXED_SPLITS)
        return np.zeros(rank, bool) if scores is None else scores >= REPLICATES

    def _distinct(self, rank: int) -> bool:
        fit = self.fit(rank)
        alike = np.triu(agreement(fit, fit, centred=False), 1).max() > TWINS
        sizes = np.sqrt(fit.component_variance)
        return not alike and sizes.min() > _VANISHED * sizes.max()


def highest_rank(blocks: Blocks) -> int:
    """Return the most components that so few samples or values can fix."""
    values, samples = (
        int(np.prod(blocks.labels.shape)),
        blocks.counts.sum() * blocks.means.shape[1],
    )
    if "time" in blocks.labels.modes:
        # One average holds several waves, as each has a stretch of time to itself.
        samples = blocks.labels.shape[1]
    return int(max(min(samples // _SAMPLES_EACH, values // 2, PATTERNS), 1))


def agreement(a: Decomposition, b: Decomposition, centred: bool = True) -> Array:
    """Return the cosine of the maps times that of the profiles, for each pair (a, b)."""
    mode = a.modes[-1]
    return _map_cosines(a, b, centred) * (a.factors[mode].T @ b.factors[mode])


def _map_cosines(a: Decomposition, b: Decomposition, centred: bool) -> Array:
    """Centring is within each channel type; without it, flat maps always agree."""
    info, maps = a.info, []
    for fit in (a, b):
        own = a.record.units.maps_to_compare(
            fit.factors["channel"].T.astype(float), info
        ).copy()
        types = type_groups(info).values() if info else [np.arange(own.shape[1])]
        for index in types if centred else ():
            if len(index) >= _FEWEST_TO_CENTRE:
                own[:, index] -= own[:, index].mean(axis=1, keepdims=True)
        maps.append(own / (np.linalg.norm(own, axis=1, keepdims=True) + TINY))
    cosines = maps[0] @ maps[1].T
    return cosines if "channel" in a.settings["nonneg"] else np.abs(cosines)


def _one_source(a: Decomposition, b: Decomposition, alike: float) -> Array:
    """Tell the pairs (a, b) that are so alike in two modes, and overlap in the third."""
    loadings, profiles = (
        np.abs(a.factors[mode].T @ b.factors[mode]) for mode in a.modes[::2]
    )
    least, *others = np.sort([loadings, _map_cosines(a, b, False), profiles], axis=0)
    return (np.prod(others, axis=0) > alike) & (least > _OVERLAP)


def _has_pieces(fit: Decomposition) -> bool:
    return bool(np.triu(_one_source(fit, fit, TWINS), 1).any())


def _halves(blocks: Blocks, rng: np.random.Generator) -> tuple[tuple[int, ...], ...]:
    """Split the subjects at random; of two neighbouring blocks, each half gets one."""
    count = len(blocks.counts)
    if blocks.unit == "subjects":
        first = rng.permutation(count) % 2 == 0
    else:
        first = (
            np.arange(count) + rng.integers(2, size=count)[np.arange(count) // 2]
        ) % 2 == 0
    return tuple(tuple(np.flatnonzero(half).tolist()) for half in (first, ~first))
