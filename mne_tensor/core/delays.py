"""Move waveforms in time, by any fraction of a sample, and bridge their gaps."""

import numpy as np
import scipy

from .model import Array


def shifted(waves: Array, shifts: Array, reach: float = 0.0) -> Array:
    """Delay (rank, times) by each number of samples: (shifts, rank, times).

    The ends are held, for ``reach`` samples or as far as the shifts need.
    """
    return _filtered(waves[None], None, shifts, reach)


def aligned(trials: Array, chances: Array, shifts: Array) -> Array:
    """Undo each trial's delay, averaged over its probabilities (trials, shifts)."""
    return _filtered(trials, chances, -shifts)


def bridged(values: Array, good: Array) -> Array:
    """Replace the samples that are not good by straight lines between those that are."""
    if good.all():
        return values
    known = np.flatnonzero(good)
    places = np.interp(np.arange(len(good)), known, np.arange(len(known)))
    before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
    share = places - before
    return values[..., known[before]] * (1 - share) + values[..., known[after]] * share


def _filtered(
    values: Array, mixtures: Array | None, shifts: Array, reach: float = 0.0
) -> Array:
    n_times = values.shape[-1]
    if not shifts.any():
        return values.copy() if mixtures is not None else values.repeat(len(shifts), 0)
    size = scipy.fft.next_fast_len(
        n_times + 4 * int(max(np.abs(shifts).max(), reach) + 4), real=True
    )
    # The padding holds each end, then passes smoothly to the other.
    ramp = np.clip(np.linspace(-0.5, 1.5, size - n_times), 0, 1)
    ramp = 0.5 - 0.5 * np.cos(np.pi * ramp)
    padding = values[..., -1:] * (1 - ramp) + values[..., :1] * ramp
    spectra = scipy.fft.rfft(np.concatenate([values, padding], axis=-1))
    responses = np.exp(-2j * np.pi * np.outer(shifts, scipy.fft.rfftfreq(size)))
    responses = responses if mixtures is None else mixtures @ responses
    return scipy.fft.irfft(spectra * responses[:, None], size)[..., :n_times]
