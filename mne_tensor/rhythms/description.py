"""What tells a source's worth: its peak, its power in that band, and its dipole."""

import mne
import numpy as np
from scipy.linalg import orth

from ..core.model import Array
from ..tensors.channels import type_groups
from ..tensors.geometry import positions, to_metres
from ..tensors.normalize.statistics import power_law
from ..tensors.provenance.preparation import from_info
from ..tensors.time_pooling import observed_mean
from .coefficients import Coefficients

# Windows that are filtered at once.
_PIECE = 2048
# A burst counts for at most this many median windows.
_MOST_WEIGHT = 3
# A 1/f line and a peak over it need this many frequencies.
_FEWEST_FREQS = 4
# The SD of the band about a peak, as a share of its frequency: 1.5 Hz for alpha.
_BAND_SHARE = 0.15
# With fewer sensors, a dipole's six parameters fit almost any map.
_FEWEST_SENSORS = 12
# An adult head in metres, and how far from the origin a fitted centre can plausibly be.
_HEAD_CENTRE, _HEAD_RADIUS, _FARTHEST_CENTRE = (0.0, 0.0, 0.04), 0.09, 0.08
# As shares of the radius: the spacing of the dipoles (about 1 cm), and the brain's reach.
_SPACING, _BRAIN = 1 / 8.5, 0.85
# A weaker direction of a dipole is silent, as the radial one is for MEG.
_SILENT = 1e-4


def source_powers(found: Coefficients, filters: Array) -> Array:
    """Return (sources, freqs, windows), as a density in the sources' units."""
    out = np.empty((len(filters), *found.values.shape[2:]), np.float32)
    for start in range(0, out.shape[2], _PIECE):
        own = np.tensordot(
            filters / found.gain, found.values[..., start : start + _PIECE], 1
        )
        out[..., start : start + _PIECE] = np.einsum("kpfw,kpfw->kfw", own, own)
    return out


def spectra_of(powers: Array) -> Array:
    """Return mean spectra in which no window counts for more than a few others."""
    levels = np.mean(
        powers / (np.median(powers, axis=2, keepdims=True) + 1e-30), axis=1
    )
    limits = _MOST_WEIGHT * np.median(levels, axis=1, keepdims=True)
    weights = np.minimum(limits / (levels + 1e-30), 1.0)
    return (powers @ weights[..., None])[..., 0].astype(float) / powers.shape[2]


def peaks_of(freqs: Array, spectra: Array) -> tuple[Array, Array]:
    """Return each spectrum's peak in Hz, and its height in dB over the 1/f background."""
    if len(freqs) < _FEWEST_FREQS:
        return freqs[spectra.argmax(axis=1)], 10 * np.log10(
            spectra.max(1) / spectra.mean(1)
        )
    background = power_law(freqs, spectra)
    excess = 10 * np.log10(spectra / background + 1e-30)
    # A peak falls on both sides; a spectrum that only bends at an end has none.
    padded = np.pad(excess, ((0, 0), (1, 1)), "edge")
    left = np.minimum.accumulate(padded, axis=1)[:, 1:-1]
    right = np.minimum.accumulate(padded[:, ::-1], axis=1)[:, -2:0:-1]
    heights = excess - np.maximum(np.maximum(left, right), 0)
    rows, best = np.arange(len(spectra)), heights.argmax(axis=1)
    # Its place is that of the added power, since the ratio leans to higher frequencies.
    added = np.log(np.maximum(spectra - background, 0.1 * background))
    padded = np.pad(added, ((0, 0), (1, 1)), "edge")
    before, top, after = (padded[rows, best + step] for step in range(3))
    offsets = np.clip(
        (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9), -1, 1
    )
    return np.interp(best + offsets, range(len(freqs)), freqs), np.maximum(
        heights[rows, best], 0
    )


def band_powers(powers: Array, freqs: Array, peaks: Array, good: Array) -> Array:
    """Return (trials, sources, times) of the density about each peak; NaN where bad."""
    widths = np.maximum(_BAND_SHARE * peaks, np.diff(freqs).max(initial=1.0))
    weights = np.exp(-0.5 * ((freqs - peaks[:, None]) / widths[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    out = np.full((*good.shape, len(peaks)), np.nan, np.float32)
    out[good] = (weights[:, None].astype(np.float32) @ powers)[:, 0].T
    return out.swapaxes(1, 2)


def dipolarity_of(patterns: Array, info: mne.Info) -> Array:
    """Return the share of each map (channels, rank) that one dipole in a sphere explains."""
    groups, (points, placed) = type_groups(info), positions(info)
    kind = next((k for k in ("grad", "mag", "eeg") if k in groups), None)
    index = np.zeros(0, int) if kind is None else groups[kind][placed[groups[kind]]]
    meg = kind != "eeg"
    if (
        len(index) < _FEWEST_SENSORS
        or to_metres(points[index]) != 1
        or (meg and not info["dev_head_t"])
    ):
        return np.full(patterns.shape[1], np.nan)
    centre, radius = np.array(_HEAD_CENTRE), _HEAD_RADIUS
    if not meg:
        design = np.column_stack([2 * points[index], np.ones(len(index))])
        fitted = np.linalg.lstsq(design, np.sum(points[index] ** 2, axis=1))[0][:3]
        centre = fitted if np.linalg.norm(fitted) < _FARTHEST_CENTRE else centre
        radius = float(np.median(np.linalg.norm(points[index] - centre, axis=1)))
    grid = np.mgrid[-7:8, -7:8, -4:8].reshape(3, -1).T * _SPACING
    grid = centre + radius * (grid[np.linalg.norm(grid, axis=1) < _BRAIN] + 1e-3)
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(centre, None if meg else radius)
        normals = np.tile([0.0, 0.0, 1.0], (len(grid), 1))
        space = mne.setup_volume_source_space(pos={"rr": grid, "nn": normals})
        own = mne.pick_info(info, index)
        for channel in own["chs"]:
            # The reference sensors are gone, and a dipole's field hardly reaches them.
            channel["coil_type"] = int(channel["coil_type"]) & 0xFFFF
        forward = mne.make_forward_solution(own, None, space, sphere, ignore_ref=True)
    # Map and dipoles both lose what a reference or a projector took from the data.
    removed = np.vstack(
        [np.full(len(index), not meg), *from_info(own).applied.values()]
    )
    removed = orth(removed.T.astype(float), _SILENT)
    leads, maps = (
        x - removed @ (removed.T @ x) for x in (forward["sol"]["data"], patterns[index])
    )
    bases, sizes, _ = np.linalg.svd(
        leads.reshape(len(leads), -1, 3).swapaxes(0, 1), False
    )
    bases = bases * (sizes > _SILENT * sizes[:, :1])[:, None]
    return np.sum((bases.mT @ maps) ** 2, axis=1).max(axis=0) / np.sum(maps**2, axis=0)


def decibels(powers: Array) -> Array:
    """Return 10 log10; NaN for what is not positive."""
    return 10 * np.log10(np.where(powers > 0, powers, np.nan))


def span_of(times: Array, tmin: float | None, tmax: float | None) -> Array:
    """Tell which windows have their centres in a span; by default from the event on."""
    first = tmin if tmin is not None else 0.0 if times[-1] > 0 else -np.inf
    if not (
        inside := (times >= first) & (times <= (np.inf if tmax is None else tmax))
    ).any():
        raise ValueError(
            f"No window has its centre from tmin={tmin} to tmax={tmax}: they run from "
            f"{times[0]:.3g} to {times[-1]:.3g} s. Widen the span."
        )
    return inside


def trial_powers(
    activity: Array, times: Array, tmin: float | None, tmax: float | None
) -> Array:
    """Return the mean over a span in dB, (trials, sources)."""
    return decibels(observed_mean(activity[..., span_of(times, tmin, tmax)], 2))
