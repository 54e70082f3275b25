"""The fitted part of the whitened method, applied to trials that may have gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.delays import bridged, shifted
from ..core.model import Array
from ..records import stored
from .gaps import Usable
from .noise import Noise
from .trials import Prior, expected_trials, infer, least_squares, weigh


class Estimates(NamedTuple):
    """Loadings (trials, rank), shrunken and not, and a value per trial of the rest.

    Latencies are in samples. A trial that was not observed has NaN throughout.
    """

    shrunken: Array
    unbiased: Array
    gain: Array
    latency: Array
    latency_sd: Array
    noise: Array


def moved_waves(waves: Array, shifts: Array, baseline: Array | None) -> Array:
    """Return the waves at each shift, with a zero mean over the baseline samples."""
    moved = shifted(waves, shifts)
    if baseline is not None:
        moved -= moved[..., baseline].mean(axis=-1, keepdims=True)
    return moved


@stored()
@dataclass(frozen=True, eq=False)
class Estimator:
    """Maps (rank, channels), waves (rank, times) and how trials vary about them.

    It works on the data times ``scales`` (channels,). ``shifts`` are in samples.
    """

    scales: Array
    maps: Array
    waves: Array
    shifts: Array
    baseline: Array | None
    noise: Noise
    prior: Prior

    def apply(
        self,
        data: Array,
        usable: Usable,
        chosen: list[int] | None = None,
        prior: Prior | None = None,
    ) -> tuple[Estimates, Array | None]:
        """Return the estimates, and if any are ``chosen`` the sum of those components.

        ``prior`` replaces the estimator's own, and has a mean for each trial.
        """
        prior = prior or self.prior
        means = np.broadcast_to(prior.mean, (len(data), len(self.maps)))
        rank, moved = (
            len(self.maps),
            moved_waves(self.waves, self.shifts, self.baseline),
        )
        found = Estimates(
            *np.full((2, len(data), rank), np.nan), *np.full((4, len(data)), np.nan)
        )
        signal = None if chosen is None else np.zeros(data.shape)
        maps = self.maps / self.scales * np.isin(range(rank), chosen or [])[:, None]
        for index, channels, pattern in usable.groups():
            if not pattern.any():
                if signal is not None:
                    mean_waves = np.tensordot(prior.shifts, moved, 1)
                    signal[index] = (maps.T * means[index, None]) @ mean_waves
                continue
            # Trial and components lose the same samples, so a gap biases nothing.
            filler = self.noise.filler(channels)
            seen = bridged(data[index][:, channels], pattern)
            white = self.noise.whiten(filler * self.scales[channels] @ seen)
            seen_maps = self.maps[:, channels] @ filler.T
            evidence = weigh(white, self.noise, seen_maps, bridged(moved, pattern))
            posterior = infer(evidence, replace(prior, mean=means[index]))
            mean = self.prior.mean
            chances = posterior.chances
            latency = chances @ self.shifts
            gains = evidence.products @ mean / (evidence.grams @ mean @ mean)
            values = Estimates(
                posterior.mean,
                least_squares(evidence, chances),
                np.vecdot(chances, gains),
                latency,
                np.sqrt(np.vecdot(chances, (self.shifts - latency[:, None]) ** 2)),
                np.sqrt(evidence.levels),
            )
            for column, value in zip(found, values):
                column[index] = value
            if signal is not None:
                signal[index] = expected_trials(posterior, maps, moved)
        return found, signal
