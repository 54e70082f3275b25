"""Epochs as a checked tensor, for a fit or for a fitted model."""

from __future__ import annotations

import mne
import numpy as np
from mne.utils import logger

from ..aliases import Mask, OnMismatch, Picks
from ..core.model import Array
from ..core.store.dask_arrays import open_store
from ..decomposition import Decomposition
from ..decomposition.new_data import matched
from ..messages import listing
from ..tensors.channels import require_good
from ..tensors.convert import as_tensor, with_mask
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.scaling import finite_summary


def check_epochs(epochs: object) -> None:
    """Require Epochs."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"Expected mne.Epochs, got {type(epochs).__name__}. Wrap an array of "
            "(trials, channels, times) in mne.EpochsArray."
        )


def trials_to_fit(epochs: mne.BaseEpochs, picks: Picks, mask: Mask) -> LabeledTensor:
    """Return the picked channels."""
    check_epochs(epochs)
    return require_finite(with_mask(as_tensor(epochs, picks=picks), mask))


def new_trials(
    epochs: mne.BaseEpochs, dec: Decomposition, mask: Mask, on_mismatch: OnMismatch
) -> LabeledTensor:
    """Return a model's channels, in its order, once the trials are found to be like its."""
    check_epochs(epochs)
    require_good(dec.coords["channel"], epochs.info["bads"])
    return require_finite(matched(dec.labels, dec.record, epochs, mask, on_mismatch))


def target_trials(
    labels: Labels, target: str | list[str] | None, usable: Array
) -> Array:
    """Return which trials have all the "/" tags of any name in ``target``."""
    assert labels.events is not None and labels.event_id is not None
    codes = []
    for name in target if isinstance(target, list | tuple) else [target]:
        tags = set(str(name).split("/"))
        matches = [c for n, c in labels.event_id.items() if tags <= set(n.split("/"))]
        if name is None or not matches:
            raise ValueError(
                f"target must name the condition with the larger ERP, got {name!r}. "
                f"The Epochs have: {listing(labels.event_id)}."
            )
        codes += matches
    is_target = np.isin(labels.events[:, 2], codes)
    counts = np.sum(usable & is_target), np.sum(usable & ~is_target)
    if not all(counts) or sum(counts) < 3:
        raise ValueError(
            f"The trials of target={target!r} are compared with the others, and there "
            f"are {counts[0]} and {counts[1]}. Pass Epochs with more of both."
        )
    logger.info(
        f"This fit uses the condition labels, to find components for {target!r}: a test "
        "between conditions on its denoised trials would be circular."
    )
    return is_target


def require_finite(tensor: LabeledTensor) -> LabeledTensor:
    """Return the tensor, once all that counts in it is found to be finite."""
    finite_summary(open_store(tensor.data, tensor.mask), tensor.labels, 0)
    return tensor
