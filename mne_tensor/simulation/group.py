"""A group study with mirrored responses."""

from __future__ import annotations

import mne
import numpy as np

from ..core.model import rebuild
from ..messages import check_count
from .scalp import blobs, bump, cap, check_snr
from .truth import Truth, plant

# Direction (right, front, up), frequency and width in Hz, latency and width in s.
_PAIRS = {
    "beta": ((0.7, 0.5, 0.7), 19.0, 3.5, 0.09, 0.04),
    "gamma": ((0.9, -0.3, 0.5), 36.0, 5.0, 0.06, 0.025),
}
_MIDLINE = ((0.0, -1.0, 0.3), 25.0, 4.0, 0.2, 0.045)


def simulate_group(
    n_subjects: int = 14,
    *,
    snr: float = 1.0,
    montage: str = "biosemi64",
    rng: int | np.random.Generator | None = None,
) -> tuple[dict[str, list[mne.time_frequency.AverageTFR]], Truth]:
    """Simulate inter-trial coherence for stimuli to the left and the right hand.

    After Wang et al.: a beta and a gamma response lie opposite the hand, which gives
    two mirrored pairs of components, and an occipital one is common to both hands.

    Parameters
    ----------
    n_subjects : int
        Number of subjects, who differ in the strength of each component.
    snr : float
        RMS of the components over the standard deviation of the noise. The noise is
        positive, as coherence is, so a fit needs one more component for its mean.
    montage : str
        One of MNE's standard montages.
    rng : int | numpy.random.Generator | None
        Seed.

    Returns
    -------
    group : dict
        ``"left"`` and ``"right"``, each a list of one AverageTFR per subject, from 12
        to 50 Hz and 0 to 0.35 s.
    truth : Truth
        Five components, with the modes subject, condition, channel, freq and time.

    References
    ----------
    Wang, Zhu, Ristaniemi and Cong (2018), Extracting multi-mode ERP features using
    fifth-order nonnegative tensor decomposition.

    Examples
    --------
    >>> group, truth = simulate_group(4, montage="biosemi16", rng=0)
    >>> list(group), len(group["left"]), len(truth.names)
    (['left', 'right'], 4, 5)
    """
    n_subjects = check_count("n_subjects", n_subjects)
    check_snr(snr)
    rng = np.random.default_rng(rng)
    info = cap(montage, 100.0)
    freqs, times = np.arange(12.0, 51.0, 2.0), np.arange(36) / 100.0
    parts: dict[str, tuple] = {"occipital": (*_MIDLINE, (1.0, 1.0))}
    for band, ((x, y, z), *shape) in _PAIRS.items():
        parts[f"{band}, left hand"] = ((x, y, z), *shape, (1.0, 0.1))
        parts[f"{band}, right hand"] = ((-x, y, z), *shape, (0.1, 1.0))
    centres, freq, band_width, latency, length, hands = map(
        np.array, zip(*parts.values())
    )
    factors = {
        "subject": rng.uniform(0.15, 0.6, (len(parts), n_subjects)),
        "condition": hands,
        "channel": blobs(info, centres, 0.45),
        "freq": bump(freqs, freq[:, None], band_width[:, None]),
        "time": bump(times, latency[:, None], length[:, None]),
    }
    data = rebuild(np.ones(len(parts)), list(factors.values()))
    noise = rng.rayleigh(size=data.shape)
    data += noise * np.sqrt(np.mean(data**2)) / noise.std() / snr
    group = {
        hand: [
            mne.time_frequency.AverageTFRArray(
                info.copy(), item, times, freqs, comment=hand
            )
            for item in data[:, column]
        ]
        for column, hand in enumerate(("left", "right"))
    }
    return group, plant(list(parts), factors)
