"""Graphs that say where a component should lie."""

from collections.abc import Sequence

import mne
import numpy as np

from ..aliases import Picks
from ..core.model import Array
from ..messages import check_strength
from ..tensors.channels import find_channels, type_groups
from ..tensors.geometry import measure_groups
from .graph import Graph
from .montage import Sensors, info_of, picked_info, require_positions

_SIDES = ("front", "back", "left", "right")


def region_graph(
    info: Sensors,
    *regions: str | Sequence[str],
    evenness: float = 0.1,
    picks: Picks = None,
) -> Graph:
    """Ask that one component lie in a region of the scalp, or span several.

    Use it to single out a source whose place you know beforehand. The values of its map
    outside the regions are shrunk by ``1 / (1 + smoothness)``. Those inside, across all
    the regions, are drawn towards their mean.

    Parameters
    ----------
    info : mne.Info | MNE object
        The channels.
    *regions : str | list of str
        Each is a list of channel names, or ``"front"``, ``"back"``, ``"left"`` or
        ``"right"``: the sensors in that third of the array's length or width.
    evenness : float
        The cost of uneven loadings inside, relative to that of loadings outside, from
        0 to 1. Only channels of one type are linked.
    picks : str | list | None
        Channels; by default the good data channels.

    Returns
    -------
    graph : Graph
        Meant for one component, as in ``graph=[front, back, None]``.

    Notes
    -----
    The graph cannot show that a source exists: with none in the region, the component
    fits noise or the edge of a neighbour, and looks focal all the same. Nor can it make
    every one of several regions active. Compare with a fit without the graph, and see how
    much variance the component explains.

    References
    ----------
    Spyrou and Escudero (2017), Graph regularised tensor factorisation of EEG signals
    based on network connectivity measures.

    Examples
    --------
    >>> import mne
    >>> info = mne.create_info(["Fz", "Cz", "Oz"], 100.0, "eeg")
    >>> region_graph(info.set_montage("biosemi64"), "front", "back").grounding
    array([0., 1., 0.])
    """
    picked = picked_info(info, picks)
    if not regions:
        raise ValueError(
            f"Give at least one region: channel names, or one of {_SIDES}."
        )
    if check_strength("evenness", evenness) > 1:
        raise ValueError(f"evenness must lie from 0 to 1, got {evenness}.")
    names = picked["ch_names"]
    inside = np.zeros(len(names), dtype=bool)
    for region in regions:
        if isinstance(region, str):
            members = _side(picked, region)
        else:
            find_channels(list(region), info_of(info)["ch_names"], "info")
            members = np.isin(names, list(region))
        if not members.any():
            raise ValueError(
                f"The region {region!r} has no good, picked channel. List its channels "
                "by name."
            )
        inside |= members
    weights = np.zeros((len(names), len(names)))
    for index in measure_groups(picked).values():
        index = index[inside[index]]
        weights[np.ix_(index, index)] = evenness / max(len(index), 1)
    return Graph(weights, names, grounding=~inside, info=picked)


def _side(info: mne.Info, side: str) -> Array:
    if side not in _SIDES:
        raise ValueError(
            f"A region is a list of channel names or one of {_SIDES}, got {side!r}."
        )
    points, placed = require_positions(info, f"count as outside {side!r}")
    members = np.zeros(len(points), dtype=bool)
    for index in type_groups(info).values():
        index = index[placed[index]]
        if not len(index):
            continue
        x, y = points[index, 0], points[index, 1]
        # Left and right are taken from the midline, so one hemisphere stays one.
        across = x if side in ("left", "right") else y - (y.min() + y.max()) / 2
        outward = across if side in ("right", "front") else -across
        members[index] = outward > np.abs(across).max() / 3
    return members
