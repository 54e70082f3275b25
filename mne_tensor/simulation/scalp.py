"""Caps, and smooth patterns on them."""

import mne
import numpy as np

from ..core.model import Array
from ..tensors.geometry import positions


def cap(montage: str, sfreq: float) -> mne.Info:
    """Return the Info of every electrode of a standard montage."""
    layout = mne.channels.make_standard_montage(montage)
    return mne.create_info(layout.ch_names, sfreq, "eeg").set_montage(layout)


def blobs(info: mne.Info, centres: Array, width: float) -> Array:
    """Return patterns (n, channels) that peak in the directions (right, front, up).

    ``width`` is an angle in radians.
    """
    points = positions(info)[0]
    points = points - [0, 0, points[:, 2].max() - np.abs(points[:, 0]).max()]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    centres = centres / np.linalg.norm(centres, axis=1, keepdims=True)
    return np.exp((centres @ points.T - 1) / width**2)


def bump(axis: Array, centre: Array | float, width: Array | float) -> Array:
    """Return a Gaussian of height 1."""
    return np.exp(-0.5 * ((axis - centre) / width) ** 2)


def check_snr(snr: float) -> None:
    """Require a signal-to-noise ratio above zero; infinity means no noise."""
    if not snr > 0:
        raise ValueError(f"snr must be above 0 (np.inf for no noise), got {snr}.")
