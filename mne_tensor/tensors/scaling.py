"""Check the values of a tensor, and scale it for a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.model import Array
from ..core.store.arrays import Store, Summary
from ..core.store.dask_arrays import open_store
from ..messages import listing, warn
from .channels import type_groups
from .labeled import LabeledTensor, Labels


class Scaled(NamedTuple):
    """A store of norm 1, the sum of its values, and the data's own least value.

    ``flat`` marks the channels whose observed values are all zero.
    """

    store: Store
    total: float
    minimum: float
    flat: Array


def scaled_store(tensor: LabeledTensor) -> Scaled:
    """Give each channel type the same RMS, and the whole a norm of 1."""
    labels = tensor.labels
    store = open_store(tensor.data, tensor.mask)
    axis = labels.modes.index("channel") if "channel" in labels.modes else 0
    summary = finite_summary(store, labels, axis)
    counts = store.counts(axis)
    if not counts.any():
        raise ValueError(
            "The mask hides every value. It must be true where one counts."
        )
    if not summary.energy.any():
        raise ValueError(
            f"All values are zero, in every part of {labels.describe()}, so there is "
            "nothing to decompose. Check the picks, the baseline and the mask."
        )
    if summary.total.sum() ** 2 >= (1 - 1e-12) * counts.sum() * summary.energy.sum():
        warn("The data are constant, so the components mean nothing. Check the input.")
    gains = np.ones(len(counts))
    groups = type_groups(labels.info) if labels.info is not None else {}
    if len(groups) > 1:
        for kind, index in groups.items():
            if not (energy := summary.energy[index].sum()):
                raise ValueError(
                    f"The {kind} channels are all zero or masked. Leave them out with "
                    "picks."
                )
            gains[index] = np.sqrt(counts[index].sum() / energy)
        gains /= np.sqrt(gains.max() * gains.min())
        store = replace(store, mode_gains=((axis, gains),))
    gain = float(summary.energy @ gains**2) ** -0.5
    total = gain * float(summary.total @ gains)
    flat = (summary.energy == 0) & (counts > 0) & ("channel" in labels.modes)
    return Scaled(replace(store, gain=gain), total, summary.minimum, flat)


def finite_summary(store: Store, labels: Labels, axis: int) -> Summary:
    """Return the summary along a mode, or say where the values are not finite."""
    summary = store.summary(axis)
    if np.isfinite(summary.energy).all():
        return summary
    places = []
    for index, mode in enumerate(labels.modes):
        broken = ~np.isfinite(store.summary(index).energy)
        names = np.array(labels.coords[mode])[broken]
        texts = (f"{name:g}" if names.dtype.kind == "f" else name for name in names)
        places.append(
            f"every {mode}" if broken.all() else f"{mode} {listing(texts, 5)}"
        )
    raise ValueError(
        f"The data hold NaN or infinity, at {'; '.join(places)}. Leave them out with "
        "mask=np.isfinite(as_tensor(inst).data), or mark those channels as bad. MNE's "
        "TFR of a Raw with BAD annotations is all NaN: use tfr_tensor for that."
    )
