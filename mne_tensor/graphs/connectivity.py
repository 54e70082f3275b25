"""The graph of functional connections."""

from __future__ import annotations

from typing import Literal

import mne
import numpy as np

from ..aliases import Picks
from ..messages import check_choice, listing
from ..tensors.convert import as_tensor
from .graph import Graph
from .weights import UNDIRECTED, Measure, connectivity_weights


def connectivity_graph(
    epochs: mne.BaseEpochs,
    *,
    method: Measure = "imcoh",
    fmin: float | None = None,
    fmax: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    mode: Literal["multitaper", "fourier"] = "multitaper",
    picks: Picks = None,
) -> Graph:
    """Link channels by their connectivity, so that a fit favours coupled channels.

    Pass it as ``graph=`` to `decompose` when you expect components to be networks of
    distant sites. It needs mne-connectivity. An edge is the magnitude of the measure at
    each frequency, averaged over the band. Channels of different types are not linked.

    Parameters
    ----------
    epochs : mne.Epochs
        Two or more epochs. Those with a BAD annotation in the window are left out.
    method : str
        ``"imcoh"`` (imaginary coherence, blind to volume conduction), ``"coh"``,
        ``"plv"``, ``"ciplv"``, ``"ppc"``, ``"pli"``, ``"pli2_unbiased"``, ``"wpli"`` or
        ``"wpli2_debiased"``.
    fmin, fmax : float | None
        The band in Hz. By default from five cycles in the window, below which
        mne-connectivity warns, up to the low-pass frequency.
    tmin, tmax : float | None
        The window in seconds; by default the whole epoch.
    mode : "multitaper" | "fourier"
        The spectral estimate. ``"fourier"`` resolves a band better in short windows.
    picks : str | list | None
        Channels; by default the good data channels.

    Returns
    -------
    graph : Graph
        One named node per picked channel.

    Notes
    -----
    Estimate the graph from other trials than you decompose, or it will carry their noise.
    Every pair of channels gets some weight, so a strong graph flattens the maps: start
    with ``smoothness=0.1``.

    References
    ----------
    Spyrou and Escudero (2017), Graph regularised tensor factorisation of EEG signals
    based on network connectivity measures.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(20, montage="biosemi16", rng=0)
    >>> connectivity_graph(epochs, fmin=8, fmax=13).weights.shape
    (16, 16)
    """
    try:
        from mne_connectivity import spectral_connectivity_epochs
    except ImportError as error:
        raise ImportError(
            "connectivity_graph needs mne-connectivity, the 'connectivity' extra. "
            "Install it with: pip install mne-connectivity"
        ) from error
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"epochs must be mne.Epochs, got {type(epochs).__name__}.")
    check_choice("method", method, UNDIRECTED)
    check_choice("mode", mode, ("multitaper", "fourier"))
    tensor = as_tensor(epochs, picks=picks)
    info, times, sfreq = tensor.info, tensor.coords["time"], epochs.info["sfreq"]
    assert info is not None
    start, stop = (
        times[0] if tmin is None else tmin,
        times[-1] if tmax is None else tmax,
    )
    half = 0.5 / sfreq
    window = (times > start - half) & (times < stop + half)
    if window.sum() < 2 or start < times[0] - 3 * half or stop > times[-1] + 3 * half:
        raise ValueError(
            f"The window from tmin={start:g} to tmax={stop:g} s must lie within the "
            f"epochs, from {times[0]:g} to {times[-1]:g} s."
        )
    data = tensor.data[..., window]
    if tensor.mask is not None:
        data = data[tensor.mask[..., window].all(axis=(1, 2))]
    if len(data) < 2 or data.shape[1] < 2:
        raise ValueError(
            f"Connectivity needs two or more epochs and channels, got {len(data)} and "
            f"{data.shape[1]}: the coherence of one epoch is always 1. Cut the data "
            "into more epochs."
        )
    spread = np.ptp(data, axis=2).max(axis=0)
    if unusable := np.array(info["ch_names"])[
        ~np.isfinite(spread) | (spread == 0)
    ].tolist():
        raise ValueError(
            f"These channels are flat or hold NaN: {listing(unusable)}. Mark them bad."
        )
    # Given Epochs, mne-connectivity would write into the caller's metadata.
    connectivity = spectral_connectivity_epochs(
        data / spread[:, None],
        method=method,
        sfreq=sfreq,
        mode=mode,
        fmin=fmin,
        fmax=info["lowpass"] if fmax is None else fmax,
        verbose="warning",
    )
    types = np.array(info.get_channel_types())
    weights = connectivity_weights(connectivity)[0] * (types[:, None] == types)
    return Graph(weights, info["ch_names"], info=info)
