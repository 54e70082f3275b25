"""A Markov chain over classes: its estimate, and its recursions in logs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from ..core.model import Array
from ..records import stored


@stored()
class Chain(NamedTuple):
    """Log probabilities of the first state, and of going from a row to a column."""

    start: Array
    transitions: Array

    def forward(self, past: Array | None, emission: Array) -> Array:
        """Return the log posterior of the present state, from that of the last."""
        prior = self.start
        if past is not None:
            prior = np.logaddexp.reduce(past[:, None] + self.transitions)
        return normalised(prior + emission)

    def best(self, past: Array | None, emissions: Iterable[Array]) -> Array:
        """Return the normalised log score of the best path into each last state."""
        for emission in emissions:
            prior = self.start
            if past is not None:
                prior = (past[:, None] + self.transitions).max(axis=0)
            past = prior + emission
        assert past is not None
        return normalised(past)

    def viterbi(self, emissions: Array) -> Array:
        """Return the most probable path (n,) for log emissions (n, states)."""
        origins = np.zeros(emissions.shape, dtype=np.intp)
        score = self.start + emissions[0]
        for time in range(1, len(emissions)):
            paths = score[:, None] + self.transitions
            origins[time] = paths.argmax(axis=0)
            score = paths.max(axis=0) + emissions[time]
        path = np.full(len(emissions), score.argmax())
        for time in range(len(emissions) - 1, 0, -1):
            path[time - 1] = origins[time, path[time]]
        return path


def normalised(scores: Array) -> Array:
    """Shift log scores so that their exponentials sum to 1."""
    return scores - np.logaddexp.reduce(scores)


def count_transitions(codes: Array, joined: Array, pseudocount: float) -> Array:
    """Return the transition matrix; ``joined[i]`` tells if sample i + 1 follows i."""
    size = codes.max() + 1
    counts = np.full((size, size), float(pseudocount))
    np.add.at(counts, (codes[:-1][joined], codes[1:][joined]), 1)
    counts[counts.sum(axis=1) == 0] = 1
    return counts / counts.sum(axis=1, keepdims=True)


def correlation_time(series: Array) -> float:
    """Return how many samples of centred series (n, k) are worth one independent one.

    This is the autocorrelation's full width at half height: the length of a moving
    average, and 1 for white noise. Its sum would count slow drift as well.
    """
    lags = sum(correlate(s, s, method="fft")[len(s) - 1 :] for s in series.T)
    lags = np.append(lags, 0.0)
    if lags[0] <= 0:
        return 1.0
    end = int(np.argmax(lags < lags[0] / 2))
    half = end - (lags[0] / 2 - lags[end]) / (lags[end - 1] - lags[end])
    return max(2 * float(half), 1.0)
