"""Read what an estimator is given as the signals of trials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from ..aliases import OnMismatch, Picks
from ..tensors.channels import require_good, resolve_picks
from ..tensors.convert import as_tensor
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.provenance.preparation import declared, within
from ..tensors.trials import joined_trials

Trials: TypeAlias = "mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike"


def read_trials(
    X: Trials,
    picks: Picks,
    fitted: Labels | None,
    on_mismatch: OnMismatch,
    arrays: bool = True,
) -> LabeledTensor:
    """Return the picked channels, or those that were fitted."""
    items = _as_epochs(X, fitted, arrays)
    names = fitted.coords["channel"] if fitted else resolve_picks(items[0].info, picks)
    for item in items if fitted else ():
        require_good(names, item.info["bads"])
    parts = {f"item {i}": as_tensor(item, picks=names) for i, item in enumerate(items)}
    return joined_trials(parts, on_mismatch)


def _as_epochs(X: Trials, fitted: Labels | None, arrays: bool) -> list[mne.BaseEpochs]:
    """Return Epochs; cross-validation hands them over as a list of single trials."""
    items = list(X) if isinstance(X, list | tuple) else [X]
    if items and all(isinstance(item, mne.BaseEpochs) for item in items):
        return items  # type: ignore[return-value]
    if not arrays or hasattr(X, "info") or np.ndim(X) != 3:  # type: ignore[arg-type]
        raise TypeError(
            f"X must be mne.Epochs{', or an array (trials, channels, times)' * arrays}; got "
            f"{type(X).__name__}. For spectra use TrialDecoder."
        )
    data = check_array(X, allow_nd=True)
    if fitted is None:
        info, start = mne.create_info(data.shape[1], float(data.shape[2]), "eeg"), 0.0
    elif data.shape[1:] != fitted.shape[1:]:
        raise ValueError(
            f"A trial has the shape {data.shape[1:]}, and the fitted ones had "
            f"{fitted.shape[1:]}. Pass the same channels and times."
        )
    else:
        info, start = fitted.info, fitted.coords["time"][0]
    epochs = mne.EpochsArray(data, info, proj=False, verbose="error")
    if fitted is not None and (baseline := declared(fitted).baseline) is not None:
        # An array cannot show a baseline that was cropped away.
        if not within(fitted.coords["time"], baseline).any():
            epochs.baseline = baseline
    return [epochs.shift_time(start, relative=False)]
