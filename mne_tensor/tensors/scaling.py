"""The scale at which a fit sees the data, and the way back to the data's units."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np

from ..core.model import Array, Model
from ..core.store.arrays import Store, Summary
from ..core.store.dask_arrays import open_store
from ..messages import listing, warn
from .channels import type_groups, type_means
from .labeled import LabeledTensor, Labels


class Units(NamedTuple):
    """How the values that a fit saw differ from the data's, once those were normalised.

    The channels were multiplied by the ``whitener``, then each by its ``channel_gains``,
    which give every channel type the same RMS, and the whole by ``gain``, to a norm of 1.
    """

    gain: float
    channel_gains: Array | None = None
    whitener: Array | None = None

    def maps_to_fit(self, maps: Array) -> Array:
        """Return maps (..., channels) as the fit saw them."""
        if self.whitener is not None:
            maps = maps @ self.whitener.T
        return maps if self.channel_gains is None else maps * self.channel_gains

    def maps_to_data(self, maps: Array) -> Array:
        """Undo `maps_to_fit`."""
        if self.channel_gains is not None:
            maps = maps / self.channel_gains
        return maps if self.whitener is None else maps @ np.linalg.inv(self.whitener).T

    def maps_to_compare(self, maps: Array, info: mne.Info | None) -> Array:
        """Return maps (..., channels) on the sensors, with the channel types scaled alike."""
        if self.channel_gains is None:
            return maps
        if self.whitener is not None:
            maps = maps * type_means(info, self.whitener.diagonal())
        return maps * self.channel_gains

    def model_to_fit(self, weights: Array, rows: dict[str, Array]) -> Model:
        """Return the model of weights and, by mode, factors (rank, size) of the data."""
        if "channel" in rows:
            rows = rows | {"channel": self.maps_to_fit(rows["channel"])}
        return _normalised(self.gain * weights, list(rows.values()))

    def model_to_data(self, model: Model, modes: tuple[str, ...]) -> Model:
        """Undo `model_to_fit`."""
        rows = [
            self.maps_to_data(factor) if mode == "channel" else factor
            for mode, factor in zip(modes, model.factors)
        ]
        return _normalised(model.weights / self.gain, rows)

    def loadings_to_data(self, rows: Array, maps: Array | None) -> Array:
        """Return weighted loadings (rank, n) as multiples of the data's unit ``maps``."""
        if maps is not None:
            rows = rows / np.linalg.norm(self.maps_to_fit(maps), axis=1)[:, None]
        return rows / self.gain

    def store_to_fit(self, store: Store, modes: tuple[str, ...]) -> Store:
        """Return whitened new data at the scale of the fit."""
        if self.channel_gains is None:
            return replace(store, gain=self.gain)
        gains = ((modes.index("channel"), self.channel_gains),)
        return replace(store, gain=self.gain, mode_gains=gains)


def _normalised(weights: Array, rows: list[Array]) -> Model:
    """Move the lengths into the weights. A vanished component keeps its profiles."""
    unit = [Model.from_factors([factor]) for factor in rows]
    lengths = np.prod([part.weights for part in unit], axis=0)
    return Model(weights * lengths, [part.factors[0] for part in unit])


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


def require_finite(tensor: LabeledTensor) -> Summary:
    """Return the summary of a tensor's first mode, or say where it is not finite."""
    return finite_summary(open_store(tensor.data, tensor.mask), tensor.labels, 0)
