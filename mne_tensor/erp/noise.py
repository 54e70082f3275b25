"""The background activity: a spectrum, and a covariance over channels in each band.

Trials are handled as cosine (DCT) coefficients, which a stationary background leaves
nearly uncorrelated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..core.model import Array
from ..records import stored

# Directions with less of the largest variance are rounding, as after an average
# reference, ICA or Maxwell filtering.
_NULL = 1e-10
# Added to each variance as a share of the mean, so that what a filter has removed is
# not blown up again.
_SPECTRUM_FLOOR = 0.05
_CHANNEL_FLOOR = 0.01
# A trial that seems quieter than this share of the median is more likely flat.
_QUIETEST = 0.5
# With fewer time courses, each cosine's power is averaged with its neighbours'.
_ENOUGH_COURSES = 200
# A band has at least so many cosines, and ends this much higher than it starts.
_NARROWEST, _WIDENING = 3, 1.4


def to_cosines(values: Array) -> Array:
    """Return the orthonormal cosine coefficients along the last axis."""
    return fft.dct(values, norm="ortho")


def from_cosines(values: Array) -> Array:
    """Undo `to_cosines`."""
    return fft.idct(values, norm="ortho")


@stored()
@dataclass(frozen=True, eq=False)
class Noise:
    """What makes the background white.

    ``whitener`` (dims, channels) and ``spectrum`` (times,), an SD per cosine, are the
    separable part; ``colourer`` (channels, dims) undoes the first. ``precisions``
    (bands, dims, dims) whiten what is left between the cosines ``edges``. ``level``
    is the whitened mean square of the median trial.
    """

    whitener: Array
    colourer: Array
    spectrum: Array
    edges: Array
    precisions: Array
    level: float

    @property
    def bands(self) -> list[slice]:
        """The cosines of each band."""
        return [slice(*pair) for pair in zip(self.edges[:-1], self.edges[1:])]

    def whiten(self, trials: Array) -> Array:
        """Turn (..., channels, times) into (..., dims, cosines)."""
        return to_cosines(self.whitener @ trials) / self.spectrum

    def filler(self, channels: Array) -> Array:
        """Return the matrix that predicts all channels from those that are true."""
        if channels.all():
            return np.eye(len(channels))
        return self.colourer @ np.linalg.pinv(self.colourer[channels], 1e-5)

    def levels(self, white: Array) -> Array:
        """Return each whitened residual's variance over that of the median trial."""
        return np.maximum(_mean_square(white) / self.level, _QUIETEST)


def first_weights(trials: Array) -> Array:
    """Return trial weights that need no model, and that no artefact can sway."""
    power = np.mean((trials - np.median(trials, axis=0)) ** 2, axis=2)
    typical = np.median(power, axis=0)
    levels = np.mean(power / np.where(typical > 0, typical, np.inf), axis=1)
    return 1 / np.maximum(levels / (np.median(levels) or 1.0), _QUIETEST)


def span(trials: Array, weights: Array) -> tuple[Array, Array]:
    """Return the maps to and from the space that the data fill, free of units."""
    moment = _moment(trials * np.sqrt(weights / weights.sum())[:, None, None])
    sizes = np.sqrt(np.diag(moment))
    gains = 1 / np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(gains[:, None] * moment * gains)
    vectors = vectors[:, values > _NULL * values[-1]]
    return vectors.T * gains, sizes[:, None] * vectors


def estimate_noise(
    residuals: Array, weights: Array, maps: tuple[Array, Array]
) -> tuple[Noise, Array]:
    """Return the noise of (trials, channels, times), and new weights for the trials."""
    n_trials, _, n_times = residuals.shape
    cosines = to_cosines(maps[0] @ residuals)
    # Without any noise, a trace of white noise keeps every step defined.
    trace = _NULL / n_times
    white = cosines
    for _ in range(2):
        power = weights @ np.mean(white**2, axis=1) / (n_trials - 1) + trace
        if n_trials * len(maps[0]) < _ENOUGH_COURSES:
            power = np.convolve(np.pad(power, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        spectrum = np.sqrt(power + _SPECTRUM_FLOOR * power.mean())
        scaled = cosines * (np.sqrt(weights)[:, None, None] / spectrum)
        values, vectors = _shrunk(scaled, _CHANNEL_FLOOR)
        roots = np.sqrt(values / values.mean())
        white = (vectors / roots).T @ cosines
    whitener, colourer = (vectors / roots).T @ maps[0], maps[1] @ (vectors * roots)
    power = weights @ np.mean(white**2, axis=1) / (n_trials - 1) + trace
    filled = power / (power + _SPECTRUM_FLOOR * power.mean())
    spectrum = np.sqrt(power / filled)
    white /= spectrum
    level = float(np.median(_mean_square(white))) or 1.0
    weights = 1 / np.maximum(_mean_square(white) / level, _QUIETEST)
    white *= np.sqrt(weights)[:, None, None]
    edges, precisions = _band_edges(n_times), []
    for start, stop in zip(edges[:-1], edges[1:]):
        values, vectors = _shrunk(white[..., start:stop], 0.0)
        values = values + max(1 - filled[start:stop].mean(), 1e-3)
        precisions.append((vectors / values) @ vectors.T)
    noise = Noise(whitener, colourer, spectrum, edges, np.array(precisions), level)
    return noise, weights


def _mean_square(white: Array) -> Array:
    return np.einsum("ict,ict->i", white, white) / white[0].size


def _moment(trials: Array) -> Array:
    """Return the products of the channels, summed over trials and times."""
    flat = np.moveaxis(trials, 1, 0).reshape(trials.shape[1], -1)
    return flat @ flat.T


def _shrunk(residuals: Array, floor: float) -> tuple[Array, Array]:
    """Return the eigenpairs of the covariance, shrunk as by Ledoit and Wolf (2004)."""
    n_trials, size, width = residuals.shape
    count = (n_trials - 1) * width
    values, vectors = np.linalg.eigh(_moment(residuals) / count)
    mean = values.mean()
    if not mean > 0:
        return np.ones(size), vectors
    norms = np.einsum("ict,ict->it", residuals, residuals)
    scatter = np.sum(norms**2) * n_trials / (n_trials - 1) / count - values @ values
    spread = np.sum((values - mean) ** 2)
    share = np.clip(scatter / count / max(spread, _NULL * mean**2), floor, 1.0)
    shrunk = (1 - share) * values + share * mean
    # A covariance whitens the trials it was fitted to better than it does new ones.
    leverage = min((1 - share) * np.sum(values / shrunk) / count, 0.9)
    return shrunk / (1 - leverage), vectors


def _band_edges(n_times: int) -> Array:
    """Return bands that widen with frequency, as the background changes more slowly."""
    edges = [0]
    while edges[-1] < n_times:
        edges.append(max(edges[-1] + _NARROWEST, round(edges[-1] * _WIDENING)))
    edges[-1] = n_times
    return np.array(edges)
