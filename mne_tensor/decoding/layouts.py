"""Arrange scaled spectra (sample, time, channel, freq) as the tensor to decompose."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..core.model import Array
from ..tensors.labeled import LabeledTensor
from .inputs import Axes
from .scaling import spread

Layout = Literal["matrix", "three-way", "time", "class", "contrast"]
LAYOUTS = get_args(Layout)
# Share of each noise covariance that is replaced by a multiple of the identity.
_NOISE_SHRINKAGE = 0.2


class Arranged(NamedTuple):
    """A tensor, and the symmetric matrices that whitened its channels and freqs."""

    tensor: LabeledTensor
    whiteners: tuple[Array, Array] | None = None


def arrange(
    layout: str,
    data: Array,
    axes: Axes,
    labels: tuple[Array, Array] | None,
    keep: float,
    most: int | None,
) -> Arranged:
    """Return the tensor of one layout; ``labels`` are the classes and their codes."""
    if layout == "time":
        trials = data[spread(len(data), most)].transpose(0, 2, 3, 1).copy()
        return Arranged(_named(trials, ("epoch", "channel", "freq", "time"), axes))
    slices = data.reshape(-1, *data.shape[2:])
    kept = np.arange(len(slices))
    if labels is not None:
        classes, codes = labels
        if layout == "contrast":
            return _contrast(data, axes, classes, codes)
        members = nearest_to_mean(slices, np.repeat(codes, data.shape[1]), keep)
        if layout == "class":
            count = min(most or len(slices), *map(len, members))
            index = np.stack([m[spread(len(m), count)] for m in members], axis=1)
            modes = ("sample", "condition", "channel", "freq")
            return Arranged(_named(slices[index], modes, axes, condition=classes))
        kept = np.sort(np.concatenate(members))
    slices = slices[kept[spread(len(kept), most)]]
    if layout == "matrix":
        flat = slices.reshape(len(slices), -1)
        return Arranged(LabeledTensor(flat, ("sample", "feature")))
    return Arranged(_named(slices, ("sample", "channel", "freq"), axes))


def nearest_to_mean(slices: Array, codes: Array, keep: float) -> list[Array]:
    """Return, for each class, the indices of the share that is nearest to its mean."""
    members = []
    for code in range(codes.max() + 1):
        index = np.flatnonzero(codes == code)
        if keep < 1:
            offsets = slices[index] - slices[index].mean(axis=0)
            order = np.argsort(np.einsum("ncf,ncf->n", offsets, offsets), kind="stable")
            index = np.sort(index[order[: math.ceil(round(keep * len(index), 9))]])
        members.append(index)
    return members


def _contrast(data: Array, axes: Axes, classes: Array, codes: Array) -> Arranged:
    """Whiten the class means, about their own mean, by the noise within classes."""
    n_times = data.shape[1]
    width = max(n_times // 4, 1)
    starts = np.unique(np.linspace(0, n_times - width, 7).round().astype(int))
    noise = np.stack([data[:, s : s + width].mean(axis=1) for s in starts], axis=1)
    means = np.array([noise[codes == k].mean(axis=0) for k in range(len(classes))])
    noise -= means[codes]
    noise = noise.reshape(-1, *noise.shape[2:])
    spatial = _whitener(np.tensordot(noise, noise, ([0, 2], [0, 2])))
    rows = (spatial @ noise).reshape(-1, noise.shape[-1])
    spectral = _whitener(rows.T @ rows)
    contrast = spatial @ (means - means.mean(axis=0)) @ spectral
    times = np.asarray(axes.coords.get("time", range(n_times)))
    tensor = _named(
        np.ascontiguousarray(contrast.transpose(0, 2, 3, 1)),
        ("condition", "channel", "freq", "time"),
        axes,
        condition=classes,
        time=(times[starts] + times[starts + width - 1]) / 2,
    )
    return Arranged(tensor, (spatial, spectral))


def _whitener(scatter: Array) -> Array:
    values, vectors = np.linalg.eigh(scatter)
    values = (1 - _NOISE_SHRINKAGE) * values / (values.mean() or 1.0) + _NOISE_SHRINKAGE
    return (vectors / np.sqrt(values)) @ vectors.T


def _named(
    data: Array, modes: tuple[str, ...], axes: Axes, **more: Any
) -> LabeledTensor:
    coords = {m: c for m, c in {**axes.coords, **more}.items() if m in modes}
    if "condition" in coords:
        coords["condition"] = [str(label) for label in coords["condition"]]
    return LabeledTensor(data, modes, coords=coords, info=axes.info)
