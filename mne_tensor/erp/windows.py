"""Amplitudes in time windows, for effects that the fitted waveforms cannot show."""

import numpy as np

from ..core.model import Array
from ..messages import check_strength
from .estimator import Estimator
from .gaps import Usable

#: In seconds, since windows are named in whole milliseconds.
SHORTEST_WINDOW = 0.001


def cut_windows(times: Array, length: float) -> dict[str, Array]:
    """Return the samples of successive windows from 0 s on, by name."""
    if np.ndim(length):
        raise TypeError(
            f"window is one length in seconds, such as 0.1, got {length!r}."
        )
    step = times[1] - times[0]
    start = times[0] if times[-1] <= 0 else max(times[0], 0.0)
    shortest, longest = max(step, SHORTEST_WINDOW), times[-1] + step - start
    if not shortest - 1e-9 <= check_strength("window", length) <= longest + 1e-9:
        raise ValueError(
            f"window must be from {shortest:.3g} to {longest:.3g} s for these epochs, "
            f"got {length}."
        )
    number = np.floor((times - start) / length + 1e-6)
    edges = 1e3 * (start + length * np.arange(int(longest / length + 1e-6) + 1))
    return {
        f"{first:.0f}to{last:.0f}ms": np.flatnonzero(number == k)
        for k, (first, last) in enumerate(zip(edges, edges[1:]))
    }


def map_courses(estimator: Estimator, data: Array, usable: Usable) -> Array:
    """Return each map's least noisy multiple at each time: (trials, rank, times).

    Each map is fitted alone, since components may share one. Masked times are NaN.
    """
    noise = estimator.noise
    courses = np.empty((len(data), len(estimator.maps), data.shape[2]))
    for index, channels, times in usable.groups():
        whitener = noise.whitener @ noise.filler(channels)
        white = estimator.maps[:, channels] @ whitener.T
        filters = white @ whitener / np.vecdot(white, white)[:, None]
        seen = np.where(times, data[index][:, channels], 0.0)
        found = filters * estimator.scales[channels] @ seen
        courses[index] = np.where(times, found, np.nan)
    return courses
