"""The published method: keep the components that are larger in the target trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.delays import shifted
from ..core.model import Array
from ..decomposition import Decomposition
from ..fit.decompose import decompose
from ..fit.options import Ridge, ridge_by_mode
from ..messages import warn
from ..tensors.labeled import LabeledTensor
from .gaps import Usable
from .inputs import target_trials

RANK, KEPT, RIDGE, SMOOTHNESS = 20, 5, 1e-3, 1e-2


def fit_icv(
    tensor: LabeledTensor,
    target: Any,
    rank: int,
    graphs: dict[str, Any],
    smoothness: dict[str, float | None],
    ridge: Ridge,
    init: Any,
    seed: int,
) -> tuple[Decomposition, Array, list[int]]:
    """Return the decomposition, the inter-condition variances and the components kept."""
    seen = np.ones(tensor.shape[0], bool)
    if tensor.mask is not None:
        seen &= tensor.mask.any(axis=(1, 2))
    is_target = target_trials(tensor.labels, target, seen)
    if isinstance(ridge, Mapping):
        ridge = ridge_by_mode(ridge, tensor.labels, RIDGE)
    dec = decompose(
        tensor,
        rank,
        graph=graphs,
        smoothness={m: SMOOTHNESS if s is None else s for m, s in smoothness.items()},
        ridge=ridge,
        penalty="factor",
        init=("graph" if graphs else "svd") if init is None else init,
        tol=1e-5,
        rng=seed,
        verbose="error",
    )
    # The ridge switches spare components off, and their loadings then mean nothing.
    alive = dec.component_variance > 1e-8 * dec.component_variance.max()
    if not dec.component_variance.max() > 1e-12:
        warn(f"ridge={ridge} has removed every component. Lower it.")
    elif not dec.converged:
        warn(f"The fit did not converge in {dec.n_iter} sweeps. Raise ridge.")
    sizes = np.abs(dec.factors["epoch"]) * alive
    scores = sizes[seen & is_target].mean(axis=0) - sizes[seen & ~is_target].mean(
        axis=0
    )
    best = [int(k) for k in np.argsort(-scores, kind="stable") if alive[k]]
    return dec, scores, sorted(best[:KEPT])


def matched_latencies(
    dec: Decomposition, chosen: list[int], data: Array, usable: Usable, shifts: Array
) -> Array:
    """Return the shift at which each trial best matches the components' average."""
    gains = dec.record.channel_gains
    maps = dec.factors["channel"].T[chosen] * (1.0 if gains is None else gains)
    means = (dec.weights * dec.factors["epoch"].mean(axis=0))[chosen]
    waves = shifted(means[:, None] * dec.factors["time"].T[chosen], shifts)
    good = usable.channels[..., None] & usable.times[:, None]
    sources = maps * (1.0 if gains is None else gains) @ np.where(good, data, 0)
    products = np.tensordot(sources, waves, ((1, 2), (1, 2)))
    energies = np.empty(products.shape)
    for index, channels, times in usable.groups():
        gram = maps[:, channels] @ maps[:, channels].T
        energies[index] = np.sum(waves * (gram @ waves), axis=1) @ times
    known = energies.min(axis=1) > 0
    matches = products / np.sqrt(np.where(known[:, None], energies, 1.0))
    return np.where(known, shifts[matches.argmax(axis=1)], np.nan)
