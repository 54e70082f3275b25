"""An oddball experiment."""

from __future__ import annotations

from typing import Literal

import mne
import numpy as np

from ..core.model import Array, rebuild
from ..messages import check_choice, check_count
from .scalp import blobs, bump, cap, check_snr
from .truth import Truth, plant

# Direction (right, front, up), latency and width in s, µV in standards and in targets.
_COMPONENTS = {
    "P3": ((0.0, -0.5, 1.0), 0.38, 0.075, 2.5, 10.0),
    "N1": ((0.0, 0.6, 1.0), 0.12, 0.025, -7.0, -7.0),
    "P2": ((0.0, -1.0, 0.1), 0.21, 0.035, 6.0, 6.0),
}
# Enough for the background to fill every dimension of a usual cap.
_BACKGROUND_SOURCES = 100


def simulate_erp(
    n_epochs: int = 100,
    *,
    snr: float = 0.5,
    noise: Literal["eeg", "white"] = "eeg",
    montage: str = "biosemi64",
    sfreq: float = 128.0,
    rng: int | np.random.Generator | None = None,
) -> tuple[mne.EpochsArray, Truth]:
    """Simulate oddball epochs with a parietal P3, a frontal N1 and an occipital P2.

    Use it to try an analysis on data whose answer is known.

    A third of the trials are targets, in which the P3 is four times as large. Every
    amplitude varies from trial to trial, and the reaction time follows the P3.

    Parameters
    ----------
    n_epochs : int
        Number of trials, each from -0.2 to 0.8 s.
    snr : float
        RMS of the ERPs over that of the noise.
    noise : "eeg" | "white"
        Smooth background sources with a 1/f spectrum and an alpha peak, plus a little
        sensor noise; or sensor noise alone.
    montage : str
        One of MNE's standard montages.
    sfreq : float
        Sampling rate in Hz.
    rng : int | numpy.random.Generator | None
        Seed.

    Returns
    -------
    epochs : mne.EpochsArray
        In volts, with the conditions ``"standard"`` and ``"target"``, and
        ``reaction_time`` (s) in the metadata.
    truth : Truth
        The components, with the modes epoch, channel and time.

    Notes
    -----
    The waves have the same maps and latencies in every trial, just as a CP model assumes.
    Recordings do not, so success here is the least that a method must show.

    Examples
    --------
    >>> epochs, truth = simulate_erp(30, montage="biosemi32", rng=0)
    >>> epochs.get_data().shape, len(epochs["target"])
    ((30, 32, 129), 10)
    """
    n_epochs = check_count("n_epochs", n_epochs)
    check_choice("noise", noise, ("eeg", "white"))
    check_snr(snr)
    import pandas as pd

    rng = np.random.default_rng(rng)
    info = cap(montage, sfreq)
    times = np.arange(round(-0.2 * sfreq), round(0.8 * sfreq) + 1) / sfreq
    target = rng.permutation(np.arange(n_epochs) % 3 == 0)
    centres, latencies, widths, standard, deviant = map(
        np.array, zip(*_COMPONENTS.values())
    )
    gains = 1 + 0.35 * rng.standard_normal((len(centres), n_epochs))
    sizes = np.where(target, np.abs(deviant)[:, None], np.abs(standard)[:, None])
    courses = np.sign(standard)[:, None] * bump(
        times, latencies[:, None], widths[:, None]
    )
    factors = {
        "epoch": 1e-6 * sizes * gains,
        "channel": blobs(info, centres, 0.6),
        "time": courses,
    }
    signal = rebuild(np.ones(len(centres)), list(factors.values()))
    background = rng.standard_normal(signal.shape)
    if noise == "eeg":
        background = 0.3 * background + _ongoing(info, n_epochs, len(times), rng)
    background *= np.linalg.norm(signal) / np.linalg.norm(background) / snr
    onsets = round(2 * sfreq) * np.arange(1, n_epochs + 1)
    reaction = 0.45 - 0.1 * (gains[0] - 1) + 0.03 * rng.standard_normal(n_epochs)
    epochs = mne.EpochsArray(
        signal + background,
        info,
        np.column_stack([onsets, 0 * onsets, 1 + target]),
        times[0],
        {"standard": 1, "target": 2},
        on_missing="ignore",
        metadata=pd.DataFrame({"reaction_time": reaction}),
        verbose="error",
    )
    return epochs, plant(list(_COMPONENTS), factors)


def _ongoing(
    info: mne.Info, n_epochs: int, n_times: int, rng: np.random.Generator
) -> Array:
    """Return background activity with an RMS of 1."""
    directions = rng.standard_normal((_BACKGROUND_SOURCES, 3))
    directions[:, 2] = np.abs(directions[:, 2]) - 0.3
    # Twice the length, so that an epoch's two ends are not joined.
    freqs = np.fft.rfftfreq(2 * n_times, 1 / info["sfreq"])
    spectrum = (2 + freqs) ** -0.5 * (1 + 1.5 * bump(freqs, 10, 1.5))
    white = rng.standard_normal((n_epochs, _BACKGROUND_SOURCES, 2 * n_times))
    sources = np.fft.irfft(np.fft.rfft(white) * spectrum)[..., :n_times]
    activity = blobs(info, directions, 0.35).T @ sources
    return activity / activity.std()
