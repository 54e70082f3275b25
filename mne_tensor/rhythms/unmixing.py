"""Sources of Fourier coefficients, by maximum likelihood.

Each source is Gaussian, with the variance spectrum(frequency) * activity(window): a CP
model of the cross-spectra. The real unmixing matrix follows Pham's (2001) steps on pairs
of sources, which precondition L-BFGS (Ablin, Cardoso and Gramfort, 2018).
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.model import Array
from ..core.solve.loop import Tick

# An activity is drawn to the mean as if by this many more frequencies.
_PRIOR = 1.0
# The steps that L-BFGS remembers.
_MEMORY = 7
# Two sources that look alike leave a direction flat; this bounds the step along it.
_LEAST_CURVATURE = 0.01


class Unmixing(NamedTuple):
    """The matrix (sources, dims), and how the fit ended."""

    matrix: Array
    n_iter: int
    converged: bool


class _Point(NamedTuple):
    matrix: Array
    sources: Array
    powers: Array
    spectra: Array
    activities: Array
    loss: float


def whitener_of(values: Array, most: int) -> tuple[Array, Array]:
    """Return the maps to and from the leading dimensions of (channels, 2, freqs, windows).

    Every frequency and every window counts alike, so that bursts do not choose them.
    """
    powers = np.einsum("cpfw,cpfw->fw", values, values).astype(float)
    spectrum = np.median(powers, axis=1, keepdims=True) + 1e-30
    weights = (spectrum * np.mean(powers / spectrum, axis=0) + 1e-30) ** -0.5
    moment = np.zeros((len(values),) * 2)
    for own, weight in zip(np.moveaxis(values, 2, 0), weights):
        flat = (own * weight).reshape(len(own), -1)
        moment += flat @ flat.T
    sizes, axes = (x[..., ::-1] for x in np.linalg.eigh(moment / values[0].size))
    # Below this is rounding: of float32, after a reference, projectors or ICA.
    count = min(int(np.sum(sizes > 1e-9 * sizes[0])), most)
    axes = axes[:, :count] * np.where(np.sum(axes[:, :count] ** 3, axis=0) < 0, -1, 1)
    roots = np.sqrt(sizes[:count])
    return (axes / roots).T, axes * roots


def first_matrix(white: Array) -> Array:
    """Return the axes along which the spectra differ most from a smooth slope."""
    flat = np.moveaxis(white / (np.linalg.norm(white, axis=(0, 1)) + 1e-30), 2, 0)
    flat = flat.reshape(*flat.shape[:2], -1)
    moments = (flat @ flat.mT).astype(float)
    moments -= moments.mean(axis=0)
    return np.linalg.eigh(np.sum(moments @ moments, axis=0))[1].T


def unmix(
    white: Array, start: Array, max_iter: int, tol: float, tick: Tick | None = None
) -> Unmixing:
    """Fit whitened coefficients (dims, 2, freqs, windows), real and imaginary parts."""
    point = _evaluate(white, start, np.ones((len(start), white.shape[2]), white.dtype))
    memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    last: tuple[Array, Array] | None = None
    losses = [point.loss]
    for count in range(1, max_iter + 1):
        if tick is not None:
            tick()
        gradient, curvature = _derivatives(point)
        if last is not None and np.vdot(last[0], gradient - last[1]) > 0:
            memory.append((last[0], gradient - last[1]))
        step = -_direction(gradient, curvature, memory)
        for _ in range(8):
            new = _evaluate(white, point.matrix + step @ point.matrix, point.spectra)
            if new.loss < point.loss:
                point, last = new, (step, gradient)
                break
            step = step / 3
        else:
            if not memory:
                return Unmixing(point.matrix, count, True)
            memory.clear()
            last = None
        losses.append(point.loss)
        if count > 5 and losses[-6] - losses[-1] < 5 * tol * len(start):
            return Unmixing(point.matrix, count, True)
    return Unmixing(point.matrix, max_iter, False)


def _evaluate(white: Array, matrix: Array, spectra: Array) -> _Point:
    """Return the sources, their best variances from these spectra on, and the loss."""
    flat = matrix.astype(white.dtype) @ white.reshape(len(white), -1)
    sources = flat.reshape(len(matrix), *white.shape[1:])
    powers = np.einsum("kpfw,kpfw->kfw", sources, sources)
    n_freqs, n_windows = powers.shape[1:]

    def activities_for(spectra: Array) -> Array:
        return ((1 / spectra[:, None] @ powers)[:, 0] + _PRIOR) / (n_freqs + _PRIOR)

    for _ in range(3):
        activities = activities_for(spectra)
        spectra = (powers @ (1 / activities[..., None]))[..., 0] / n_windows + 1e-20
        # The prior holds the activities' harmonic mean at 1.
        spectra /= np.mean(1 / activities, axis=1, keepdims=True)
    logs = np.log(activities := activities_for(spectra)).sum(dtype=float) / n_windows
    loss = (np.log(spectra).sum(dtype=float) + (n_freqs + _PRIOR) * logs) / n_freqs
    loss = loss / 2 - np.linalg.slogdet(matrix)[1]
    return _Point(matrix, sources, powers, spectra, activities, float(loss))


def _derivatives(point: _Point) -> tuple[Array, Array]:
    """Return the relative gradient, and Pham's curvature of each pair."""
    size = len(point.matrix)
    inverse = (1 / point.spectra[..., None]) * (1 / point.activities[:, None])
    scores = (point.sources * inverse[:, None]).reshape(size, -1)
    gradient = scores @ point.sources.reshape(size, -1).T / inverse[0].size
    curvature = inverse.reshape(size, -1) @ point.powers.reshape(size, -1).T
    return gradient * (1 - np.eye(size)), curvature.astype(float) / inverse[0].size


def _direction(gradient: Array, curvature: Array, memory: deque) -> Array:
    shares = []
    for step, change in reversed(memory):
        shares.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - shares[-1] * change
    # Each pair has the matrix [[h_ij, 1], [1, h_ji]], kept positive definite.
    mean = np.sqrt(curvature * curvature.T)
    curvature = curvature * np.maximum((1 + _LEAST_CURVATURE) / mean, 1)
    direction = (gradient * curvature.T - gradient.T) / (curvature * curvature.T - 1)
    for (step, change), share in zip(memory, reversed(shares)):
        direction += (share - np.vdot(change, direction) / np.vdot(step, change)) * step
    return direction
