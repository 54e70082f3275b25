"""Denoise averages where they stand: keep each part by its local signal-to-noise ratio."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import ShortTimeFFT, get_window

from ..core.model import Array
from .noise import Noise, from_cosines, to_cosines

# Seconds: about the length of a slow ERP component.
_WINDOW = 0.25
# The gain is slope * (1 - threshold / ratio of power to noise), from 0 to 1. Wiener's,
# with both at 1, has the least error but understates a weak effect by a third.
_MEAN, _EFFECT = (1.3, 1.0), (1.5, 1.8)
# One coefficient's power is too noisy a guide, so it is smoothed over its neighbours, with
# these SDs in bins: (patterns, cosines), and (patterns, frequencies, windows).
_COSINE_WIDTHS, _NOISE_WIDTHS, _WINDOW_WIDTHS = (1.5, 2.5), (0, 0.7), (1.5, 1, 1.25)


def shrunk(
    average: Array, null: Array, guide: Array, noise: Noise, sfreq: float, effect: bool
) -> Array:
    """Denoise (channels, times), given draws of its noise (n, channels, times).

    It is the mean of four estimates, whose errors differ: by cosines and by short
    windows, each on the patterns of the noise and on those of ``guide`` (dims, dims).
    """
    threshold, slope = _EFFECT if effect else _MEAN

    def kept(values: Array, power: Array, widths: tuple[float, ...]) -> Array:
        power = power + 1e-12 * (power.mean() or 1.0)
        ratios = gaussian_filter(np.abs(values) ** 2 / power, widths)
        return values * np.clip(
            slope * (1 - threshold / np.maximum(ratios, 1e-9)), 0, 1
        )

    forth, back = _short_windows(average.shape[-1], sfreq)
    total = np.zeros((len(guide), average.shape[-1]))
    for axes in (np.eye(len(guide)), np.linalg.eigh(guide)[1]):
        own, draws = (axes.T @ noise.whitener @ x for x in (average, null))
        power = gaussian_filter(np.mean(to_cosines(draws) ** 2, axis=0), _NOISE_WIDTHS)
        total += axes @ from_cosines(kept(to_cosines(own), power, _COSINE_WIDTHS))
        power = np.mean(np.abs(forth(draws)) ** 2, axis=0)
        power = (power + power.mean(axis=-1, keepdims=True)) / 2
        total += axes @ back(kept(forth(own), power, _WINDOW_WIDTHS))
    return noise.colourer @ total / 4


def _short_windows(n_times: int, sfreq: float) -> tuple[Callable, Callable]:
    hop = int(min(_WINDOW * sfreq, n_times) // 4)
    if not hop:
        return (lambda x: x[..., None]), (lambda x: x[..., 0])
    transform = ShortTimeFFT(np.sqrt(get_window("hann", 4 * hop)), hop, 1.0)
    return (
        lambda x: transform.stft(x, padding="even"),
        lambda x: transform.istft(x, k1=n_times),
    )
