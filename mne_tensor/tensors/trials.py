"""Take some trials of a tensor, or join those of several."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..aliases import OnMismatch
from ..core.model import Array
from .adapters.bad_samples import good_in_epochs
from .labeled import LabeledTensor, attach, combine_masks
from .origin import Origin
from .provenance.mismatch import check_members, check_on_mismatch, require_same_axes
from .provenance.preparation import describe


def some_trials(tensor: LabeledTensor, index: Array) -> LabeledTensor:
    """Return a copy of the chosen entries of the first mode."""
    labels, mask = tensor.labels, tensor.mask
    lead = labels.modes[0]
    labels = replace(
        labels,
        coords={**labels.coords, lead: np.asarray(labels.coords[lead])[index]},
        events=None if labels.events is None else labels.events[index],
        metadata=None if labels.metadata is None else labels.metadata.iloc[index],
    )
    if mask is not None and len(mask) > 1:
        mask = mask[index]
    return attach(tensor.data[index], labels, mask)


def joined_trials(
    parts: Mapping[str, LabeledTensor], on_mismatch: OnMismatch
) -> LabeledTensor:
    """Join Epochs that have the same channels. Their metadata are left behind."""
    (place, first), *rest = parts.items()
    if not rest:
        return first
    for name, part in rest:
        require_same_axes(first.coords, part.coords, first.modes[1:], (place, name))
    if check_on_mismatch(on_mismatch):
        each = {name: describe(part) for name, part in parts.items()}
        check_members(each, on_mismatch, trials=True)
    tensors, mask = list(parts.values()), None
    if any(part.mask is not None for part in tensors):
        masks = (
            np.broadcast_to(True if t.mask is None else t.mask, t.shape)
            for t in tensors
        )
        mask = np.concatenate(list(masks))
    numbers = np.concatenate([part.coords["epoch"] for part in tensors])
    labels = replace(
        first.labels,
        coords={**first.coords, "epoch": numbers},
        events=np.concatenate([np.asarray(part.labels.events) for part in tensors]),
        metadata=None,
        origin=Origin(
            baseline=first.labels.origin.baseline,
            raw_sfreq=first.labels.origin.raw_sfreq,
        ),
    )
    data = np.concatenate([part.data for part in tensors])
    # In one trial alone, a channel that has dropped out looks like a reference.
    good = good_in_epochs(labels, data)
    return attach(data, labels, combine_masks(data.shape, mask, good))
