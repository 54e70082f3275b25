"""The published method: keep the components that are larger in the target trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.delays import shifted
from ..core.model import Array, rebuild
from ..decomposition import Decomposition
from ..fit.decompose import decompose
from ..fit.options import Ridge, ridge_by_mode
from ..fit.starting import Init
from ..messages import warn
from ..tensors.labeled import LabeledTensor
from .gaps import usable_part
from .inputs import target_trials
from .measures import Measures, Window
from .recognition import by_labels

#: The components that Maki et al. (2018) fit and keep.
RANK, KEPT = 20, 5
#: The default penalties, for data of norm 1.
RIDGE, SMOOTHNESS = 1e-3, 1e-2


def fit_icv(
    tensor: LabeledTensor,
    target: str | list[str] | None,
    rank: int,
    graphs: dict[str, Any],
    smoothness: dict[str, float | None],
    ridge: Ridge,
    init: Init | None,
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


@dataclass(frozen=True, eq=False)
class ICVFit:
    """The decomposition of `fit_icv` put to use on trials, as `WhitenedFit` is."""

    decomposition: Decomposition
    shifts: Array

    score_label = "Inter-condition variance (a.u.)"
    filler = "zero"

    def seen(self, tensor: LabeledTensor) -> Array:
        """Tell which trials have any value."""
        mask = np.ones((1, 1, 1), bool) if tensor.mask is None else tensor.mask
        return np.broadcast_to(mask.any(axis=(1, 2)), tensor.shape[:1])

    def places(self, tensor: LabeledTensor) -> Array:
        """Return each trial's place among the fitted trials, or -1 if it is new."""
        return by_labels(self.decomposition.labels, tensor.labels)

    def signal(self, tensor: LabeledTensor, chosen: list[int], whole: bool) -> Array:
        """Return the least-squares sum of some components."""
        rows = self.decomposition.parts_of(tensor, chosen)[0]
        return rebuild(np.ones(len(chosen)), rows)

    def measures(
        self, tensor: LabeledTensor, chosen: list[int], shrink: bool, window: Window
    ) -> Measures:
        """Return what `ERPModel.amplitudes` tabulates."""
        if shrink or window not in ("auto", None):
            name = "shrink" if shrink else "window"
            raise ValueError(f"{name} belongs to method='whitened'. Leave it out.")
        assert tensor.info is not None
        dec = self.decomposition
        loadings = dec.transform(tensor, on_mismatch="ignore")
        loadings = np.where(self.seen(tensor)[:, None], loadings, np.nan)
        latency = _best_shifts(dec, chosen, tensor, self.shifts) / tensor.info["sfreq"]
        return Measures(loadings, dec.factors["channel"].T, {"latency": latency}, {})


def _best_shifts(
    dec: Decomposition, chosen: list[int], tensor: LabeledTensor, shifts: Array
) -> Array:
    """Return the shift at which each trial best matches the components' average."""
    units, usable = dec.record.units, usable_part(tensor)
    maps = units.maps_to_fit(dec.factors["channel"].T[chosen])
    means = (dec.weights * dec.factors["epoch"].mean(axis=0))[chosen]
    waves = shifted(means[:, None] * dec.factors["time"].T[chosen], shifts)
    good = usable.channels[..., None] & usable.times[:, None]
    sources = units.maps_to_fit(maps) @ np.where(good, tensor.data, 0)
    products = np.tensordot(sources, waves, ((1, 2), (1, 2)))
    energies = np.empty(products.shape)
    for index, channels, times in usable.groups():
        gram = maps[:, channels] @ maps[:, channels].T
        energies[index] = np.sum(waves * (gram @ waves), axis=1) @ times
    known = energies.min(axis=1) > 0
    matches = products / np.sqrt(np.where(known[:, None], energies, 1.0))
    return np.where(known, shifts[matches.argmax(axis=1)], np.nan)
