"""The graph of neighbouring sensors."""

from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger

from ..aliases import Picks
from ..core.model import Array
from ..messages import check_strength, listing, warn
from ..tensors.channels import resolve_picks
from ..tensors.convert import Data
from ..tensors.geometry import (
    INTRACRANIAL,
    directions,
    measure_groups,
    multi_axis_places,
    positions,
)
from ..tensors.labeled import select_info
from .graph import Graph

#: An Info, or an object that has one.
Sensors: TypeAlias = "mne.Info | mne.io.BaseRaw | Data"

# Edges are cut at this many kernel widths, where their weight is below 0.1%.
_REACH = 4.0
# The longest default edge on a head, as a share of the sensors' distance from its
# origin: C3 to Cz stays, and C3 to C4 goes.
_LONGEST_ON_HEAD = 0.9
# Sensors nearer than this share of the layout's size are at one place.
_SAME_PLACE = 1e-4
# Keeps rounding from deciding on the edges of an evenly spaced shaft or grid.
_MARGIN = 1e-3


def montage_graph(
    info: Sensors, *, picks: Picks = None, sigma: float | None = None
) -> Graph:
    """Link each sensor to those around it, for smooth maps.

    It helps most with few or noisy trials. ``decompose(..., graph="montage")`` makes this
    graph itself; call the function to plot it or to change its reach. Two sensors at the
    distance d have the weight ``exp(-d² / (2 sigma²))``.

    Parameters
    ----------
    info : mne.Info | MNE object
        The channels and their positions.
    picks : str | list | None
        Channels; by default the good data channels.
    sigma : float | None
        Kernel width, in the unit of the positions (m). Edges end at four widths. By
        default two sensors at their type's median spacing have the weight 1/e, and no
        edge crosses the head, however sparse the montage.

    Returns
    -------
    graph : Graph
        One named node per picked channel.

    Notes
    -----
    Channels of different types or wavelengths are never linked, nor are channels without
    a position. Between planar gradiometers, and between magnetometers with several axes
    at one place, the weight is multiplied by the squared cosine of the angle between
    their directions, and is zero beyond a right angle.

    References
    ----------
    Maki, Tanaka, Sakti and Nakamura (2018), Graph regularized tensor factorization for
    single-trial EEG analysis.

    Examples
    --------
    >>> import mne
    >>> info = mne.create_info(["C3", "Cz", "C4"], 100.0, "eeg")
    >>> montage_graph(info.set_montage("biosemi64"))
    <Graph | 3 nodes, 2 edges>
    """
    return _graph_of(picked_info(info, picks), sigma)


def _graph_of(info: mne.Info, sigma: float | None) -> Graph:
    if sigma is not None and not check_strength("sigma", sigma):
        raise ValueError("sigma must be above 0, got 0. Leave it out for the default.")
    points, placed = require_positions(info, "have no neighbours")
    weights = np.zeros((len(points), len(points)))
    for kind, index in measure_groups(info).items():
        index = index[placed[index]]
        if len(index) < 2:
            continue
        own, axes = points[index], directions(info)[index]
        places = multi_axis_places(own, axes) if kind in ("mag", "ref_meg") else None
        if places is not None:
            # The axes of one housing can lie millimetres apart, which is no spacing.
            own = own[np.unique(places, return_index=True)[1][places]]
        block = _heat_kernel(own, sigma, on_head=kind not in INTRACRANIAL)
        if kind == "grad" or places is not None:
            cosines = axes @ axes.T
            # Stored axes are orthogonal only to a few digits.
            block *= np.where(cosines > 0.02, cosines**2, 0.0)
        weights[np.ix_(index, index)] = block
    graph = Graph(weights, info["ch_names"], info=info)
    if not graph.weights.any():
        logger.info("No two sensors are neighbours, so the graph smooths nothing.")
    return graph


def info_of(info: Sensors) -> mne.Info:
    """Return an Info, or that of an MNE object."""
    source = getattr(info, "info", info)
    if not isinstance(source, mne.Info):
        raise TypeError(f"info must be an mne.Info, got {type(info).__name__}.")
    return source


def picked_info(info: Sensors, picks: Picks) -> mne.Info:
    """Return the Info of the picked channels."""
    source = info_of(info)
    return select_info(source, resolve_picks(source, picks))


def require_positions(info: mne.Info, consequence: str) -> tuple[Array, Array]:
    """Return the positions and which are real, naming those that are not."""
    points, placed = positions(info)
    if not placed.any():
        raise ValueError(
            "No channel has a position. Call set_montage on the data first, as in "
            "epochs.set_montage('biosemi64')."
        )
    if not placed.all():
        warn(
            f"These channels have no position and {consequence}: "
            f"{listing(np.array(info['ch_names'])[~placed], 30)}. Give them one with "
            "set_montage, or another type with set_channel_types."
        )
    return points, placed


def _heat_kernel(points: Array, sigma: float | None, on_head: bool) -> Array:
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    longest = np.inf
    if sigma is None:
        apart = distances > _SAME_PLACE * np.abs(points).max()
        spacing = np.median(np.where(apart, distances, np.inf).min(axis=1))
        # A wider kernel penalises broad patterns nearly as much as noise.
        sigma = float(spacing / np.sqrt(2))
        if on_head:
            longest = _LONGEST_ON_HEAD * float(
                np.median(np.linalg.norm(points, axis=1))
            )
    linked = distances <= min(_REACH * sigma, longest) * (1 + _MARGIN)
    return np.exp(-0.5 * (distances / sigma) ** 2) * linked
