"""The statistics that a normalisation fits, from a sample of each subject's values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.model import Array
from ..channels import type_groups
from ..labeled import SAMPLE_MODES, LabeledTensor, Labels
from ..provenance.preparation import values_at
from ..time_pooling import observed_mean
from .steps import FEWEST_FOR_SLOPE, Normalization, baseline_samples

# Values to look at: in all, and at least for each statistic.
_SAMPLE_SIZE, _LEAST_EACH = 2**21, 200
# The share of the noise covariance that is replaced by its mean variance.
_SHRINKAGE = 0.05
# The 1/f line counts values above it this much, which puts it under most of a noisy
# spectrum. It has settled after so many rounds.
_PEAK_WEIGHT, _REWEIGHTINGS = 0.16, 8
# Power this far below its median is a chance zero, whose logarithm would be an outlier.
_LOG_FLOOR = 1e-3
# Usual values and subjects' offsets are fitted in turn. With few gaps they settle at once.
_POLISHING_ROUNDS = 5
# Multiples of the golden ratio spread most evenly, and never repeat.
_GOLDEN = 0.6180339887498949


class Part(NamedTuple):
    """Evenly spread values, NaN where masked, with the times that they have."""

    values: Array
    labels: Labels

    @staticmethod
    def joined(parts: list[Part]) -> Part:
        """Return the samples of all subjects as one."""
        return parts[0]._replace(values=np.concatenate([part.values for part in parts]))

    def over(self, kept: Sequence[str], measure: Callable[[Array], Array]) -> Array:
        """Reduce all modes but some; ``measure`` takes rows."""
        modes = self.labels.plain_modes
        axes = [
            axis
            for axis, mode in enumerate(modes)
            if mode in kept and mode != "subject"
        ]
        shape = [n if axis in axes else 1 for axis, n in enumerate(self.values.shape)]
        rows = np.moveaxis(self.values, axes, range(len(axes)))
        return measure(rows.reshape(math.prod(shape), -1)).reshape(shape)


def parts_of(tensor: LabeledTensor, steps: Normalization) -> list[Part]:
    """Return a sample of each subject, whole in the modes that have statistics."""
    labels = tensor.labels
    kept = {"channel", "freq", *steps.center, *steps.scale} - {"subject"}
    if steps.common_baseline:
        kept |= _places(labels)
    free = [axis for axis, mode in enumerate(labels.plain_modes) if mode not in kept]
    subjects = labels.subject_rows()
    index: list[Array] = []
    chosen = []
    for rows in subjects:
        counts = [len(rows), *tensor.shape[1:]]
        # The other axes are thinned alike for all, so that the samples can be joined.
        sizes = [max(map(len, subjects)), *tensor.shape[1:]]
        while math.prod(sizes) * len(subjects) > _SAMPLE_SIZE and (
            math.prod(sizes[axis] for axis in free) > 2 * _LEAST_EACH
        ):
            largest = max(free, key=sizes.__getitem__)
            sizes[largest] = -(-sizes[largest] // 2)
        index = [_spread(n, size) for n, size in zip(counts, sizes)]
        chosen.append(rows[index[0]])
    if "time" in labels.modes:
        axis, times = labels.axis("time"), labels.coords["time"]
        if steps.baseline or steps.common_baseline:
            inside = np.flatnonzero(baseline_samples(steps, labels))
            index[axis] = np.union1d(index[axis], inside)
        labels = replace(labels, coords={**labels.coords, "time": times[index[axis]]})
    values = values_at(tensor, [np.concatenate(chosen), *index[1:]])
    edges = np.cumsum([len(rows) for rows in chosen])[:-1]
    return [Part(own, labels) for own in np.split(values, edges)]


def _places(labels: Labels) -> set[str]:
    """Return the modes in which a common baseline varies within a subject."""
    return {*labels.plain_modes} - {*SAMPLE_MODES, "time"}


def _spread(size: int, count: int) -> Array:
    """Return indices at no fixed stride, which could follow alternating conditions."""
    return np.sort(np.argsort(np.arange(size) * _GOLDEN % 1)[:count])


def _median(rows: Array) -> Array:
    """Return each row's median, without NaN; where that is zero, its mean."""
    ordered, counts = (
        np.sort(rows, axis=1),
        np.sum(~np.isnan(rows), axis=1, keepdims=True),
    )
    middle = np.hstack([np.maximum(counts - 1, 0) // 2, counts // 2])
    medians = np.take_along_axis(ordered, middle, 1).mean(axis=1)
    return np.where(medians > 0, medians, _mean(rows))


def _mean(rows: Array) -> Array:
    return np.nansum(rows, axis=1) / np.maximum(np.sum(~np.isnan(rows), axis=1), 1)


def _limit(part: Part, steps: Normalization) -> Array:
    typical = part.over(("channel", "freq"), lambda rows: _median(np.abs(rows)))
    return np.where(typical > 0, typical * (steps.clip or np.inf), np.inf)


def _aperiodic(part: Part, steps: Normalization) -> Array:
    if (part.values < 0).any():
        raise ValueError(
            "aperiodic needs spectra without negative values, as before any baseline "
            "correction. Leave it out, or pass the uncorrected power."
        )
    axis = part.labels.axis("freq")
    medians = np.moveaxis(part.over(("channel", "freq"), _median), axis, -1)
    freqs, spectra = part.labels.coords["freq"], medians.reshape(-1, medians.shape[-1])
    fitted = power_law(freqs, spectra, passed_freqs(freqs, part.labels))
    return np.moveaxis(fitted.reshape(medians.shape), -1, axis)


def passed_freqs(freqs: Array, labels: Labels) -> Array:
    """Tell which frequencies the data's filters let pass; all, if hardly any would."""
    freqs = np.asarray(freqs, dtype=float)
    if labels.info is None:
        return np.ones(len(freqs), bool)
    low, high = labels.info["highpass"], labels.info["lowpass"]
    # Decimating a TFR, or building one from an array, sets a low-pass that no filter had.
    if np.isclose(high, labels.info["sfreq"] / 2, rtol=1e-4):
        high = np.inf
    passed = (freqs >= low) & (freqs <= high)
    return passed if passed.sum() >= FEWEST_FOR_SLOPE else np.ones(len(freqs), bool)


def power_law(freqs: Array, spectra: Array, passed: Array | bool = True) -> Array:
    """Fit a line in log-log space under the peaks of each spectrum (n, freqs).

    Only the ``passed`` frequencies count, and the line is continued over the others.
    """
    freqs = np.asarray(freqs, dtype=float)
    usable = (spectra > 0) & (freqs > 0) & passed
    logs = np.log(np.where(usable, spectra, 1.0))
    x = np.log(
        np.maximum(freqs, freqs[freqs > 0].min(initial=np.inf) if usable.any() else 1)
    )
    design, weights = (
        np.column_stack([np.ones(len(x)), x - x.mean()]),
        usable.astype(float),
    )
    for _ in range(_REWEIGHTINGS):
        weighted = design.T * weights[:, None]
        lines = np.linalg.pinv(weighted @ design) @ (weighted @ logs[..., None])
        fitted = (design @ lines)[..., 0]
        # Peaks count little, and so does the gap that a notch filter leaves.
        weights = usable * np.where(
            (logs > fitted) | (logs < fitted - 1), _PEAK_WEIGHT, 1.0
        )
    return np.exp(fitted)


def completed(values: Array, axis: int) -> Array:
    """Fill the NaN in (subjects, ...) by the usual value there, plus the subject's offset.

    The offset is their mean departure along ``axis``. What nobody has becomes zero.
    """
    seen, offsets = ~np.isnan(values), np.zeros(1)
    for _ in range(_POLISHING_ROUNDS):
        usual = observed_mean(values - offsets, 0)
        offsets = np.nan_to_num(
            np.expand_dims(observed_mean(values - usual, axis), axis)
        )
    return np.where(seen, values, np.nan_to_num(usual + offsets))


def relative_levels(
    parts: list[Part], usual: Array | None
) -> tuple[list[Array], Array]:
    """Return each part's geometric mean power by channel type, and the ``usual`` logarithms.

    Those are by channel and frequency. They allow for what a part lacks, and are found
    from the parts if not given.
    """
    if any((part.values < 0).any() for part in parts):
        raise ValueError(
            "relative needs power without negative values, as before any baseline "
            "correction. Leave it out, or pass the uncorrected power."
        )
    labels = parts[0].labels
    kept = [mode for mode in ("channel", "freq") if mode in labels.modes]
    means = [
        part._replace(
            values=np.log(np.where(part.values > 0, part.values, np.nan))
        ).over(kept, lambda rows: observed_mean(rows, 1))
        for part in parts
    ]
    logs = np.reshape(means, (len(parts), -1))
    usual = completed(logs, 1).mean(axis=0) if usual is None else usual
    levels = np.empty(logs.shape)
    types: list[Any] = [slice(None)]
    if "channel" in kept and labels.info:
        channels = np.indices(means[0].shape)[labels.axis("channel")].ravel()
        types = [np.isin(channels, own) for own in type_groups(labels.info).values()]
    for index in types:
        offsets = observed_mean(logs[:, index] - usual[index], 1)
        levels[:, index] = np.nan_to_num(offsets)[:, None] + usual[index].mean()
    return [np.exp(own).reshape(means[0].shape) for own in levels], usual


def _floor(part: Part, steps: Normalization) -> Array:
    """Return the least value that the logarithm is given."""
    typical = part.over(("channel", "freq"), _median)
    return np.where(typical > 0, _LOG_FLOOR * typical, np.finfo(float).tiny ** 0.25)


def _centre(part: Part, steps: Normalization) -> Array:
    return part.over(steps.center, _mean)


def _common_baseline(part: Part, steps: Normalization) -> Array:
    inside = baseline_samples(steps, part.labels)
    before = part._replace(
        values=part.values.compress(inside, part.labels.axis("time"))
    )
    places = list(_places(part.labels))
    unseen, unmeasured = (
        own.over(places, lambda rows: _mean(~np.isnan(rows)) == 0)
        for own in (part, before)
    )
    if (unmeasured & ~unseen).any():
        raise ValueError(
            f"The common baseline {steps.common_baseline} is masked in every trial of a "
            "channel that has other values. Move it, or mask that channel whole."
        )
    return before.over(places, _mean)


def _size(part: Part, steps: Normalization) -> Array:
    """Return the sizes. Channel types are measured apart, since their units differ."""
    # Half of what `keep` leaves is zero, so its median says nothing.
    by_rms, info = steps.keep or (part.values < 0).any(), part.labels.info

    def size(own: Part) -> Array:
        found = own.over(
            steps.scale, (lambda r: np.sqrt(_mean(r**2))) if by_rms else _median
        )
        return np.where(found > 0, found, 1.0)

    groups = type_groups(info) if info and "channel" in part.labels.modes else {}
    if len(groups) < 2 or "channel" in steps.scale:
        return size(part)
    axis = part.labels.axis("channel")
    sizes = [
        size(part._replace(values=part.values.take(i, axis))) for i in groups.values()
    ]
    kinds = np.empty(part.values.shape[axis], int)
    for number, index in enumerate(groups.values()):
        kinds[index] = number
    return np.concatenate(sizes, axis).take(kinds, axis)


STATISTICS: dict[str, Callable[..., Array]] = {
    "clip": _limit,
    "aperiodic": _aperiodic,
    "transform": _floor,
    "common_baseline": _common_baseline,
    "center": _centre,
    "scale": _size,
}


def whitener_of(parts: list[Part], whiten: bool | float) -> Array:
    """Return the whitener of what the first mode's entries differ by within a subject."""
    labels = parts[0].labels
    if not any((part.values < 0).any() for part in parts):
        raise ValueError(
            "whiten mixes the channels, so it needs signed data. Add transform='log' or "
            "center, or scale by channel instead."
        )
    axis = labels.axis("channel")
    if axis == 0:
        residuals = [part.values for part in parts]
    else:
        repeated = labels.has_trials and all(len(part.values) > 1 for part in parts)
        others = [mode for mode in labels.plain_modes[1:]]
        own = parts if repeated else [Part.joined(parts)]
        residuals = [part.values - part.over(others, _mean) for part in own]
    rows = np.moveaxis(np.concatenate(residuals), axis, 0)
    rows = rows.reshape(len(rows), -1)
    counts = np.maximum(np.sum(~np.isnan(rows), axis=1), 1)
    rows = np.nan_to_num(rows) / np.sqrt(counts)[:, None]
    powers, gains = np.vecdot(rows, rows), np.ones(len(rows))
    for index in type_groups(labels.info).values() if labels.info else [slice(None)]:
        gains[index] = (powers[index].mean() or 1.0) ** -0.5
    values, vectors = np.linalg.eigh(gains[:, None] * (rows @ rows.T) * gains)
    shrinkage = _SHRINKAGE if whiten is True else whiten
    values = (1 - shrinkage) * np.maximum(values, 0) + shrinkage
    return (vectors / np.sqrt(values)) @ vectors.T * gains
