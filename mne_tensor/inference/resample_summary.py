"""From the profiles of refitted resamples to a bootstrap's scores and bands."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from ..core.model import Array, hadamard
from ..decomposition import Decomposition
from ..decomposition.fitted import model_labels
from ..decomposition.record import preparation_of
from ..tensors.adapters.spaces import PLACES
from ..tensors.channels import type_groups
from .replicates import Bootstrap

# Profiles with a cosine above this are the same one, as far as uniqueness goes.
_ALIKE = 0.995
# Kruskal's condition: two components are unique if they differ in this many modes.
_UNIQUE_MODES = 3
# A unit profile whose centred part is shorter than this is flat but for rounding.
_FLAT = 1e-6
# Directions in which the components' Gram matrix is below this are shared, not their own.
_COLLINEAR = 1e-8


def summarise(
    dec: Decomposition, draws: list[list[Array]], count: int, unit: str
) -> Bootstrap:
    """Compare each draw's profiles (rank, size), in the data's units, with the fit's."""
    modes = _profile_modes(dec)
    own = {mode: dec.factors[mode].T.astype(float) for mode in modes}
    stacks = {mode: _unit(np.array(rows)) for mode, rows in zip(modes, zip(*draws))}
    cosines = {m: _seen(dec, m, stacks[m]) @ _seen(dec, m, own[m]).T for m in modes}
    _match(stacks, cosines)

    centred = _centred_modes(dec, modes)
    agreement = [
        np.vecdot(_centred(dec, stacks[mode], mode), _centred(dec, own[mode], mode))
        if mode in centred
        else np.diagonal(cosines[mode], 0, 1, 2)
        for mode in modes
    ]
    # With few units the bootstrap's spread is too small, and not known well.
    width = stdtrit(count - 1, 0.975) * np.sqrt(count / (count - 1))
    intervals = {}
    for mode, stack in stacks.items():
        half = width * stack.std(axis=0, ddof=1).T
        bounds = np.array([dec.factors[mode] - half, dec.factors[mode] + half])
        nonneg = mode in dec.settings["nonneg"]
        intervals[mode] = np.maximum(bounds, 0) if nonneg else bounds
    mixing = _mixing(dec, own, hadamard(list(cosines.values())))
    return Bootstrap(dec, np.abs(hadamard(agreement)), intervals, mixing, unit, centred)


def _profile_modes(dec: Decomposition) -> tuple[str, ...]:
    """Return the modes that are the same in every resample."""
    if dec.record.recipe is None:
        return model_labels(dec).modes[1:]
    return "channel", "freq" if "freq" in dec.modes else "time"


def _unit(profiles: Array, least: float = 0.0) -> Array:
    lengths = np.linalg.norm(profiles, axis=-1, keepdims=True)
    return profiles / np.where(lengths > least, lengths, np.inf)


def _seen(dec: Decomposition, mode: str, profiles: Array) -> Array:
    """Return unit profiles in the space in which they were searched for."""
    units = dec.record.units
    if mode != "channel":
        return _unit(profiles)
    if dec.record.recipe is None:
        return _unit(units.maps_to_fit(profiles))
    return _unit(units.maps_to_compare(profiles, dec.info))


def _match(stacks: dict[str, Array], cosines: dict[str, Array]) -> None:
    """Give each resample's components the fit's order and signs, in place."""
    for draw, product in enumerate(hadamard(list(cosines.values()))):
        order = linear_sum_assignment(np.abs(product.T), maximize=True)[1]
        for mode, stack in stacks.items():
            ordered = cosines[mode][draw, order]
            signs = np.where(ordered.diagonal() < 0, -1, 1)[:, None]
            stack[draw], cosines[mode][draw] = (
                signs * stack[draw, order],
                signs * ordered,
            )


def _mixing(dec: Decomposition, own: dict[str, Array], products: Array) -> Array:
    """Return the part of each refitted component that lies along the fit's others."""
    seen = [_seen(dec, mode, rows) for mode, rows in own.items()]
    loads = products @ np.linalg.pinv(hadamard([f @ f.T for f in seen]), _COLLINEAR)
    others = 1 - np.eye(dec.rank)
    mixing = np.sqrt(np.mean(loads**2, axis=0)) * others
    # Latencies, and the constraints of fit_components, make components unique anyway.
    if dec.latencies is not None or dec.record.recipe is not None:
        return mixing
    distinct = sum(np.abs(f @ f.T) < _ALIKE for f in dec.scaled_model().factors)
    return np.where(distinct < _UNIQUE_MODES, others, mixing)


def _centred_modes(dec: Decomposition, modes: tuple[str, ...]) -> list[str]:
    """Return the mode in which a profile must have a shape of its own to be replicated.

    Power and other positive values have a flat component even if they are noise, and
    flat profiles always agree. That mode is the map; without one, the next mode.
    """
    positive = preparation_of(dec.record, dec.labels).signed is False
    shaped = [mode for mode in modes if len(dec.coords[mode]) > 2]
    maps = [mode for mode in shaped if mode in ("channel", *PLACES)]
    return [m for m in (maps or shaped)[:1] if positive or m in dec.settings["nonneg"]]


def _centred(dec: Decomposition, profiles: Array, mode: str) -> Array:
    """Return unit profiles (..., size) about their mean, that of each channel type."""
    parts: list[Array | slice] = [slice(None)]
    if mode == "channel" and dec.info is not None:
        profiles = dec.record.units.maps_to_compare(profiles, dec.info)
        parts = list(type_groups(dec.info).values())
    profiles = _unit(profiles)
    for index in parts:
        profiles[..., index] -= profiles[..., index].mean(axis=-1, keepdims=True)
    return _unit(profiles, _FLAT)
