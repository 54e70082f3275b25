"""The part of each trial that can be read, in spite of masked samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.delays import bridged
from ..core.model import Array
from ..tensors.labeled import LabeledTensor
from .noise import Noise


class Usable(NamedTuple):
    """A trial is read on its ``channels`` (trials, channels) at its ``times``."""

    channels: Array
    times: Array

    @property
    def whole(self) -> Array:
        """Which trials have lost nothing."""
        return np.count_nonzero(~np.hstack(self), axis=1) == 0

    @property
    def seen(self) -> Array:
        """Which trials can be estimated."""
        return np.count_nonzero(self.times, axis=1) > 0

    def take(self, index: Array) -> "Usable":
        """Return some of the trials."""
        return Usable(self.channels[index], self.times[index])

    def groups(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the trials that have the same gaps, their channels and their times."""
        found: dict[bytes, list[int]] = {}
        for trial, row in enumerate(np.hstack(self)):
            found.setdefault(row.tobytes(), []).append(trial)
        for index in found.values():
            yield np.array(index), self.channels[index[0]], self.times[index[0]]


def usable_part(tensor: LabeledTensor) -> Usable:
    """Drop the channels or the times that are masked, whichever leaves more.

    A trial that keeps under half of its values counts nowhere.
    """
    n_epochs, n_channels, n_times = tensor.shape
    channels, times = (np.ones((n_epochs, n), bool) for n in (n_channels, n_times))
    if tensor.mask is None:
        return Usable(channels, times)
    mask = np.broadcast_to(tensor.mask, tensor.shape)
    for trial in np.flatnonzero(~mask.all(axis=(1, 2))):
        order = np.argsort(-mask[trial].sum(axis=1), kind="stable")
        # Row k has the times at which the k + 1 best channels are all good.
        common = np.logical_and.accumulate(mask[trial, order])
        kept = common.sum(axis=1) * np.arange(1, n_channels + 1)
        best = int(kept.argmax())
        channels[trial, order[best + 1 :]] = False
        times[trial] = common[best] & (2 * kept[best] >= n_channels * n_times)
    return Usable(channels, times)


def filled(data: Array, usable: Usable, model: Array, noise: Noise | None) -> Array:
    """Return trials whose gaps hold the model, plus what the residual around predicts."""
    if usable.whole.all():
        return data
    out, model = data.copy(), np.broadcast_to(model, data.shape)
    for index, channels, times in usable.groups():
        if channels.all() and times.all():
            continue
        filler = np.eye(len(channels))[:, channels]
        if noise is not None:
            filler = noise.filler(channels)
        rest = bridged((data[index] - model[index])[:, channels], times)
        out[index] = model[index] + filler @ rest
    return out
