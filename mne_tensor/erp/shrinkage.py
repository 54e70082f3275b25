"""Denoise averages where they stand: keep each part by its local signal-to-noise ratio."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import ShortTimeFFT, get_window

from ..core.model import Array
from .noise import Noise, from_cosines, to_cosines

_WINDOW = 0.25
# The gain is slope * (1 - threshold / ratio of power to noise), from 0 to 1. Wiener's,
# with both at 1, has the least error but understates a weak effect by a third.
_MEAN, _EFFECT = (1.3, 1.0), (1.5, 1.8)


def shrunk(
    average: Array, null: Array, guide: Array, noise: Noise, sfreq: float, effect: bool
) -> Array:
    """Denoise (channels, times), given draws of its noise (n, channels, times).

    It is the mean of two estimates, whose errors differ: by cosines on the leading
    patterns of ``guide`` (dims, dims), and by short windows on those of the noise.
    """
    axes = np.linalg.eigh(guide)[1]
    threshold, slope = _EFFECT if effect else _MEAN

    def gains(values: Array, power: Array, widths: tuple[float, ...]) -> Array:
        power = power + 1e-12 * (power.mean() or 1.0)
        ratios = gaussian_filter(np.abs(values) ** 2 / power, widths)
        return np.clip(slope * (1 - threshold / np.maximum(ratios, 1e-9)), 0, 1)

    values, draws = (to_cosines(axes.T @ noise.whitener @ x) for x in (average, null))
    power = gaussian_filter(np.mean(draws**2, axis=0), (0, 0.7))
    first = axes @ from_cosines(gains(values, power, (1, 2)) * values)

    forth, back = _short_windows(average.shape[-1], sfreq)
    values = forth(noise.whitener @ average)
    power = sum(np.abs(forth(noise.whitener @ draw)) ** 2 for draw in null) / len(null)
    power = (power + np.mean(power, axis=-1, keepdims=True)) / 2
    second = back(gains(values, power, (1, 0.7, 1)) * values)
    return noise.colourer @ (first + second) / 2


def _short_windows(n_times: int, sfreq: float) -> tuple[Callable, Callable]:
    hop = int(min(_WINDOW * sfreq, n_times) // 4)
    if not hop:
        return (lambda x: x[..., None]), (lambda x: x[..., 0])
    transform = ShortTimeFFT(np.sqrt(get_window("hann", 4 * hop)), hop, 1.0)
    return (
        lambda x: transform.stft(x, padding="even"),
        lambda x: transform.istft(x, k1=n_times),
    )
