"""Where sensors are, which way they point, and which measure the same thing."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.model import Array
from .channels import type_groups

INTRACRANIAL = ("seeg", "ecog", "dbs")
# Axes within this share of the array's radius belong to one sensor: about 8 mm.
_ONE_HOUSING = 0.08


def positions(info: mne.Info) -> tuple[Array, Array]:
    """Return the positions (channels, 3) in the head's frame, and which are real.

    MNE marks a missing position with NaN, and older files with zeros.
    """
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    placed = np.isfinite(points).all(axis=1) & (points != 0).any(axis=1)
    moved, transform = _device_to_head(info)
    points[moved] = points[moved] @ transform[:3, :3].T + transform[:3, 3]
    return points, placed


def directions(info: mne.Info) -> Array:
    """Return the direction (channels, 3), in the head's frame, that each coil senses.

    That is the gradient's for a planar gradiometer, and otherwise the coil's normal.
    """
    planar = np.array(info.get_channel_types())[:, None] == "grad"
    places = np.array([channel["loc"] for channel in info["chs"]])
    axes = np.nan_to_num(np.where(planar, places[:, 3:6], places[:, 9:12]))
    moved, transform = _device_to_head(info)
    axes[moved] = axes[moved] @ transform[:3, :3].T
    return axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-12)


def to_metres(points: Array) -> float:
    """Return the factor that brings positions on a head, in m, cm or mm, to metres."""
    radius = np.median(np.linalg.norm(points, axis=1))
    return 1.0 if radius < 0.7 else 1e-2 if radius < 30 else 1e-3


def measure_groups(info: mne.Info) -> dict[str, Array]:
    """Return the channels of each type; for optical ones, of each wavelength."""
    groups: dict[str, Array] = {}
    for kind, index in type_groups(info).items():
        # MNE requires such names to be like "S1_D1 760".
        endings = np.array([info["ch_names"][i].partition(" ")[2] for i in index])
        if kind.startswith("fnirs") and len(set(endings)) > 1:
            groups |= {
                f"{kind} {e}": index[endings == e] for e in dict.fromkeys(endings)
            }
        else:
            groups[kind] = index
    return groups


def co_located(points: Array, tolerance: float = 1e-4) -> Array:
    """Give each position the number of its place, shared by those that coincide."""
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    first = np.argmax(distances <= tolerance * np.abs(points).max(), axis=1)
    return np.unique(first, return_inverse=True)[1]


def multi_axis_places(points: Array, axes: Array) -> Array | None:
    """Return each magnetometer's place, if some measure other axes of one field."""
    places = co_located(points, _ONE_HOUSING)
    crossed = (places[:, None] == places) & (np.abs(axes @ axes.T) < 0.7)
    known = axes.any(axis=1)
    return places if crossed[known][:, known].any() else None


def radial_weights(points: Array, axes: Array, places: Array) -> Array:
    """Return the factors whose sum over a place's axes is the outward field there."""
    # The centre of the sphere through the sensors, unless they lie almost in a plane.
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]
    if np.linalg.norm(centre) > np.median(np.linalg.norm(points, axis=1)):
        centre = np.zeros(3)
    outward = points - centre
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    weights = np.empty(len(points))
    for place in np.unique(places):
        own = places == place
        weights[own] = outward[own].mean(axis=0) @ np.linalg.pinv(axes[own], 0.1)
    return weights


def in_device_frame(info: mne.Info) -> Array:
    """Tell which channels have their position in the MEG device's frame."""
    meg = (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH)
    return np.array(
        [
            c["kind"] in meg and c["coord_frame"] != FIFF.FIFFV_COORD_HEAD
            for c in info["chs"]
        ]
    )


def _device_to_head(info: mne.Info) -> tuple[Array, Array]:
    transform = info["dev_head_t"]
    return in_device_frame(info), np.eye(4) if transform is None else transform["trans"]
