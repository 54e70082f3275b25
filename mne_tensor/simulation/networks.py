"""Li's networks in stereotactic EEG."""

from __future__ import annotations

from typing import Literal

import mne
import numpy as np

from ..core.model import Array
from ..messages import check_choice, check_count
from .scalp import check_snr
from .truth import Truth, plant

# The sampling rate in Hz, and the contacts on a shaft.
_SFREQ, _CONTACTS = 200.0, 10
# In samples: the least time for which a network stays on or off.
_SHORTEST_BLOCK = 20
# Li's wavelet is 2 s wide at half its height at 1 Hz.
_N_CYCLES = 2 * np.pi * 2 / np.sqrt(8 * np.log(2))


def simulate_networks(
    n_networks: int = 5,
    *,
    snr: float = 10.0,
    n_channels: int = 100,
    duration: float = 2.0,
    output: Literal["tfr", "raw"] = "tfr",
    rng: int | np.random.Generator | None = None,
) -> tuple[mne.time_frequency.RawTFR | mne.io.RawArray, Truth]:
    """Simulate sEEG networks that switch on and off, as Li et al. did.

    Each network is a sinusoid between 10 and 80 Hz on 2 to 10 contacts, on for 2 to 5
    blocks; blocks and gaps last 0.1 s or more. The sampling rate is 200 Hz.

    Parameters
    ----------
    n_networks : int
        Number of networks. They may overlap in every mode.
    snr : float
        Power of the signal, over all channels, divided by that of the white noise.
    n_channels : int
        Number of contacts, ten to a shaft.
    duration : float
        Length in seconds, 1.1 or more.
    output : "tfr" | "raw"
        Morlet power from 1 to 100 Hz, or the signals.
    rng : int | numpy.random.Generator | None
        Seed.

    Returns
    -------
    inst : mne.time_frequency.RawTFR | mne.io.RawArray
        The recording. The TFR has the shape (n_channels, 100, 200 * duration).
    truth : Truth
        With the modes channel, freq and time: for each network, its contacts and the
        best rank-one fit to its own noise-free power.

    References
    ----------
    Li, Mosher, Nair, Gonzalez-Martinez and Leahy (2017), Robust tensor decomposition of
    resting brain networks in stereotactic EEG.

    Examples
    --------
    >>> tfr, truth = simulate_networks(2, n_channels=10, duration=2, rng=0)
    >>> tfr.data.shape, truth.factors["channel"].shape
    ((10, 100, 400), (10, 2))
    """
    n_networks = check_count("n_networks", n_networks)
    check_count("n_channels", n_channels, least=2)
    check_choice("output", output, ("tfr", "raw"))
    check_snr(snr)
    if not duration >= 1.1:
        raise ValueError(f"duration must be 1.1 s or more, got {duration}.")
    rng = np.random.default_rng(rng)
    times = np.arange(round(duration * _SFREQ)) / _SFREQ
    members = np.zeros((n_networks, n_channels))
    for row in members:
        row[rng.permutation(n_channels)[: rng.integers(2, 11)]] = 1
    carriers = rng.uniform(10, 80, (n_networks, 1))
    phases = rng.uniform(0, 2 * np.pi, (n_networks, 1))
    gates = np.array([_blocks(len(times), rng) for _ in members])
    sources = 1e-4 * gates * np.sin(2 * np.pi * carriers * times + phases)
    data = members.T @ sources
    data += rng.standard_normal(data.shape) * np.sqrt(np.mean(data**2) / snr)
    freqs = np.arange(1.0, 101.0)
    spectra, courses = zip(*(_margins(_power(row[None], freqs)[0]) for row in sources))
    truth = plant(
        [f"{carrier:.1f} Hz" for carrier in carriers[:, 0]],
        {"channel": members, "freq": np.array(spectra), "time": np.array(courses)},
    )
    info = _shafts(n_channels)
    if output == "raw":
        return mne.io.RawArray(data, info, verbose="error"), truth
    power = _power(data, freqs)
    return mne.time_frequency.RawTFRArray(
        info, power, times, freqs, method="morlet"
    ), truth


def _blocks(n_times: int, rng: np.random.Generator) -> Array:
    """Return an on-off pattern that starts and ends off."""
    n_spans = 2 * rng.integers(2, 6) + 1
    spare = n_times - n_spans * _SHORTEST_BLOCK
    lengths = _SHORTEST_BLOCK + rng.multinomial(spare, rng.dirichlet(np.ones(n_spans)))
    return np.repeat(np.arange(n_spans) % 2, lengths)


def _power(signals: Array, freqs: Array) -> Array:
    """Convolve with zero padding, as the slowest wavelets outlast the recording."""
    from scipy.signal import fftconvolve

    power = np.empty((len(signals), len(freqs), signals.shape[1]))
    for row, wavelet in enumerate(mne.time_frequency.morlet(_SFREQ, freqs, _N_CYCLES)):
        # Unit gain at every frequency, so that equal sinusoids have equal power.
        wavelet = 2 * wavelet / np.abs(wavelet).sum()
        power[:, row] = np.abs(fftconvolve(signals, wavelet[None], "same", axes=1)) ** 2
    return power


def _margins(power: Array) -> tuple[Array, Array]:
    """Return the spectrum and time course of the best rank-one fit."""
    spectrum = np.abs(np.linalg.eigh(power @ power.T)[1][:, -1])
    return spectrum, spectrum @ power


def _shafts(n_channels: int) -> mne.Info:
    shaft, contact = np.divmod(np.arange(n_channels), _CONTACTS)
    names = [
        f"{chr(65 + s % 26) * (s // 26 + 1)}{c + 1}" for s, c in zip(shaft, contact)
    ]
    info = mne.create_info(names, _SFREQ, "seeg")
    points = np.column_stack(
        [20 + 3.5 * contact, 15 * (shaft % 5) - 30, 20 + 15 * (shaft // 5)]
    )
    for channel, point in zip(info["chs"], points):
        channel["loc"][:3] = 1e-3 * point
    return info
