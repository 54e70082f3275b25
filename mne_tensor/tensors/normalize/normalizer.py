"""A normalisation with its fitted statistics: apply it, and undo what can be undone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.model import Array
from ...core.store.dask_arrays import is_dask
from ...messages import warn
from ...records import stored
from ..files import working_array
from ..labeled import LabeledTensor, Labels, attach
from .fingerprints import Fingerprints, fingerprints_of
from .statistics import (
    STATISTICS,
    Part,
    completed,
    parts_of,
    relative_levels,
    whitener_of,
)
from .steps import Normalization, baseline_samples

Window = tuple[slice, ...]
# Values that are normalised at once: a few megabytes, whatever the tensor.
_WINDOW_SIZE = 2**20
# A Gaussian narrower than this, in samples, changes nothing.
_NARROWEST = 0.1
_ORDER = (
    "clip",
    "aperiodic",
    "relative",
    "transform",
    "common_baseline",
    "smooth",
    "subtract",
    "baseline",
    "flip",
    "keep",
    "center",
    "scale",
)
# The key under which the step "relative" keeps the usual levels, for new subjects.
_USUAL_LEVELS = "usual_levels"
_LOSSY = {
    "clip": "clipping",
    "smooth": "smoothing",
    "subtract": "the floor",
    "keep": "the changes in the other direction",
}


@stored()
@dataclass(frozen=True, eq=False)
class Normalizer:
    """The ``steps``, and by step the ``values`` that it fitted.

    Those have the tensor's axes, each of full size or of size 1. The steps that are
    ``personal`` have a list of them, one for each subject's part of the first mode.
    ``whitener`` is (channels, channels), symmetric but for the channels' units.
    By the ``fingerprints``, the fitted subjects are known again.
    """

    steps: Normalization
    values: dict[str, Any]
    personal: tuple[str, ...]
    whitener: Array | None = None
    fingerprints: Fingerprints | None = None

    @property
    def active(self) -> list[str]:
        """The steps before the whitening, in order."""
        given = asdict(self.steps) | {
            "subtract": self.steps.aperiodic == "subtract",
            "flip": self.steps.keep == "decrease",
        }
        return [step for step in _ORDER if given[step]]

    @property
    def lost(self) -> list[str]:
        """What cannot be undone without the data."""
        names = _LOSSY | {"baseline": "the baseline"}
        return [names[step] for step in self.active if step in names]

    def adapted(self, tensor: LabeledTensor) -> Normalizer:
        """Return the normaliser for new data, whose subjects get their own statistics.

        A fitted subject keeps theirs, whichever of their conditions or trials are given.
        """
        if not self.personal:
            return self
        new, rows = _fitted(self, tensor, self.personal), tensor.labels.subject_rows()
        known = self.fitted_subjects(tensor)
        for number, fitted in enumerate(known):
            for step in self.personal if fitted is not None else ():
                new.values[step][number] = self.values[step][fitted]
        alone = [
            own for own, fitted in zip(rows, known) if fitted is None and len(own) == 1
        ]
        centre = new.values["center"][0] if "center" in self.personal else None
        if alone and centre is not None and centre.size == np.prod(tensor.shape[1:]):
            warn(
                f"{len(alone)} new subjects have one observation, and the model centres "
                "each subject on their own mean, so their loadings are zero. Pass all of "
                "a subject's conditions together."
            )
        return new

    def of_subjects(self, step: str, labels: Labels) -> Array:
        """Return the personal centres, or the logarithms of the scales, a row per subject.

        A channel that a subject lacks gets a plausible value, in place of its zero.
        """
        values = np.concatenate(self.values[step])
        values = np.log(values) if step == "scale" else values
        if "channel" not in labels.modes or values.shape[labels.axis("channel")] == 1:
            return values
        return completed(np.where(values == 0, np.nan, values), labels.axis("channel"))

    def fitted_subjects(self, tensor: LabeledTensor) -> list[int | None]:
        """Return the number of each of a tensor's subjects in the fit, or None if new."""
        if self.fingerprints is None:
            return [None] * len(tensor.labels.subject_rows())
        return self.fingerprints.subjects_in(tensor)

    def apply(self, tensor: LabeledTensor) -> LabeledTensor:
        """Return normalised data: lazy for Dask, and on disk for a memory map."""
        data, labels = tensor.data, tensor.labels
        if not self.active and self.whitener is None:
            return tensor
        dtype = np.float32 if data.dtype == np.float32 else np.float64
        work, whole = (
            partial(self._window, labels, tensor.mask, dtype),
            self._whole(labels),
        )
        if is_dask(data):
            data = data.rechunk(dict.fromkeys(whole, -1))
            out = data.map_blocks(
                _Chunk(work), dtype=dtype, meta=np.empty((0,) * data.ndim, dtype)
            )
        else:
            out = working_array(data, dtype)
            for window in windows(data.shape, whole):
                out[window] = work(data[window], window)
        mask = tensor.mask
        if mask is not None and self.steps.baseline:
            inside = baseline_samples(self.steps, labels)
            if mask.shape[axis := labels.axis("time")] > 1:
                mask = mask & mask.compress(inside, axis).any(axis, keepdims=True)
        return attach(out, labels, mask)

    def forward(
        self, values: Array, labels: Labels, window: Window, steps: list[str]
    ) -> Array:
        """Take values through some steps; masked ones are NaN."""
        for step in steps:
            if step == "transform":
                if (values < 0).any():
                    raise ValueError(
                        f"transform={self.steps.transform!r} needs data without negative "
                        f"values, and there is {np.nanmin(values):.3g}. Pass power without "
                        "a baseline correction, or leave the transform out."
                    )
                if self.steps.transform == "sqrt":
                    values = np.sqrt(values)
                else:
                    values = np.log10(np.maximum(values, self.at(step, labels, window)))
            elif step == "smooth":
                values = _smoothed(values, labels, self.steps.smooth or 0.0)
            elif step == "subtract":
                values = np.maximum(values - self._floor, 0)
            elif step == "baseline":
                values = values - self.baseline_of(values, labels)
            elif step == "clip":
                limit = self.at(step, labels, window)
                values = np.clip(values, -limit, limit)
            elif step == "flip":
                values = -values
            elif step == "keep":
                values = np.maximum(values, 0)
            elif step in ("center", "common_baseline"):
                values = values - self.at(step, labels, window)
            else:
                values = values / self.at(step, labels, window)
        return values

    def backward(
        self,
        values: Array,
        labels: Labels,
        window: Window,
        baseline: Array | None = None,
    ) -> Array:
        """Undo the steps; without the data's ``baseline``, only those that follow it."""
        for step in reversed(self.active):
            if step == "baseline":
                if baseline is None:
                    break
                values = values + baseline
            elif step == "subtract":
                values = values + self._floor
            elif step == "transform":
                root = self.steps.transform == "sqrt"
                values = np.maximum(values, 0) ** 2 if root else 10**values
            elif step == "flip":
                values = -values
            elif step in ("center", "common_baseline"):
                values = values + self.at(step, labels, window)
            elif step not in _LOSSY:
                values = values * self.at(step, labels, window)
        return values

    def restore(
        self, model: Array, labels: Labels, whole: bool, start: int = 0
    ) -> None:
        """Put a model into the data's units, in place; it begins at that first index.

        A part of the model, which is not ``whole``, becomes what it adds to no model.
        """
        for window in windows(model.shape, ()):
            first = window[0]
            place = (slice(first.start + start, first.stop + start), *window[1:])
            values = self.backward(model[window], labels, place)
            if not whole:
                values = values - self.backward(np.zeros(values.shape), labels, place)
            model[window] = values

    def remove(self, model: Array, tensor: LabeledTensor) -> None:
        """Turn a model, in place, into what the data lose if it is taken from them."""
        labels = tensor.labels
        steps = [step for step in self.active if step not in _LOSSY]
        cut = steps.index("baseline") if "baseline" in steps else len(steps)
        plain = replace(self, steps=replace(self.steps, clip=None))
        if self.steps.aperiodic:
            plain = replace(plain, steps=replace(plain.steps, aperiodic="divide"))
        for window in windows(model.shape, self._whole(labels)):
            data = _masked(np.asarray(tensor.data[window]), tensor.mask, window)
            early = self.forward(data, labels, window, steps[:cut])
            baseline = self.baseline_of(early, labels) if self.steps.baseline else None
            left = self.forward(early, labels, window, steps[cut:]) - model[window]
            lost = data - plain.backward(left, labels, window, baseline)
            model[window] = np.nan_to_num(lost)

    def at(self, step: str, labels: Labels, window: Window) -> Array:
        """Return a step's statistic for a window of the tensor."""
        values = self.values[step]
        if step not in self.personal:
            return _cut(values, window)
        rows = []
        for own, index in zip(values, labels.subject_rows(), strict=True):
            inside = np.flatnonzero(
                (index >= window[0].start) & (index < window[0].stop)
            )
            own = _cut(own, (slice(None), *window[1:]))
            rows.append(own[inside if len(own) > 1 else 0 * inside])
        return np.concatenate(rows)

    def baseline_of(self, values: Array, labels: Labels) -> Array:
        """Return the mean of each time course over the baseline."""
        axis = labels.axis("time")
        inside = values.compress(baseline_samples(self.steps, labels), axis)
        counts = np.sum(~np.isnan(inside), axis, keepdims=True)
        return np.nansum(inside, axis, keepdims=True) / np.where(counts, counts, np.nan)

    @property
    def _floor(self) -> float:
        return {"log": np.log10(0.5), "sqrt": 0.5**0.5, None: 0.5}[self.steps.transform]

    def _whole(self, labels: Labels) -> list[int]:
        """Return the axes that a window must not cut."""
        needs = {
            "time": self.steps.baseline
            or self.steps.common_baseline
            or self.steps.smooth,
            "channel": self.steps.whiten,
        }
        if needs.get(labels.plain_modes[0]) and labels.pooled:
            raise ValueError(
                f"{self.steps!r} works along {labels.plain_modes[0]}, which is pooled here. "
                "Leave that step out, or apply it to each subject first."
            )
        return [
            labels.axis(mode, "The normalisation") for mode, n in needs.items() if n
        ]

    def _window(
        self,
        labels: Labels,
        mask: Array | None,
        dtype: Any,
        data: Array,
        window: Window,
    ) -> Array:
        values = self.forward(_masked(data, mask, window), labels, window, self.active)
        if self.whitener is not None:
            values = _whitened(values, self.whitener, labels.axis("channel"))
        return (values if mask is None else np.nan_to_num(values)).astype(
            dtype, copy=False
        )


class _Chunk:
    """The work on one chunk; as an object, Dask does not search its arrays."""

    def __init__(self, work: Any) -> None:
        self.work = work

    def __call__(self, chunk: Array, block_info: Any = None) -> Array:
        return self.work(
            chunk, tuple(slice(*e) for e in block_info[0]["array-location"])
        )


def fit_normalizer(steps: Normalization, tensor: LabeledTensor) -> Normalizer:
    """Check the steps against the data, and fit their statistics."""
    labels, grouped = tensor.labels, tensor.labels.subjects() is not None
    known = [*labels.plain_modes, *["subject"] * grouped]
    named = [*steps.center, *steps.scale, *["freq"] * bool(steps.aperiodic)]
    if unknown := [mode for mode in named if mode not in known]:
        raise ValueError(
            f"The normalisation needs the mode {unknown[0]!r}, but the data have "
            f"{', '.join(map(repr, dict.fromkeys(known)))}. Use those, or fewer steps."
        )
    if labeled := {"condition", "epoch", "observation"} & set(named):
        raise ValueError(
            f"Centring or scaling by {labeled.pop()} would remove the differences between "
            "conditions. Name other modes, such as 'channel' or 'subject'."
        )
    # Statistics along a pooled mode belong to the subjects too.
    marks = {"subject", labels.plain_modes[0]}
    personal = [
        "clip",
        "aperiodic",
        "relative",
        "transform",
        "common_baseline",
    ] * grouped
    personal += [
        s for s in ("center", "scale") if grouped and marks & {*getattr(steps, s)}
    ]
    empty = Normalizer(steps, {}, ())
    empty._whole(labels)
    empty = replace(empty, personal=tuple(s for s in personal if s in empty.active))
    if empty.personal and labels.modes[0] in ("subject", "observation"):
        empty = replace(empty, fingerprints=fingerprints_of(tensor))
    return _fitted(empty, tensor, (*_ORDER, "whiten"))


def _fitted(
    old: Normalizer, tensor: LabeledTensor, which: tuple[str, ...]
) -> Normalizer:
    """Take a sample of each subject through the steps, fitting some on the way."""
    new, parts = replace(old, values=dict(old.values)), parts_of(tensor, old.steps)
    for step in new.active:
        if step == "keep" and not any((part.values > 0).any() for part in parts):
            raise ValueError(
                f"keep={new.steps.keep!r} leaves nothing of these data. Add a "
                "common_baseline, from which they change."
            )
        if step in which and step == "relative":
            levels, usual = relative_levels(parts, new.values.get(_USUAL_LEVELS))
            new.values[step] = levels if step in new.personal else levels[0]
            new.values[_USUAL_LEVELS] = usual
        elif step in which and step in STATISTICS:
            measure = partial(STATISTICS[step], steps=new.steps)
            if step in new.personal:
                new.values[step] = [measure(part) for part in parts]
            else:
                new.values[step] = measure(Part.joined(parts))
        for number, part in enumerate(parts):
            own = replace(new, personal=())
            if step in new.personal:
                own = replace(own, values={step: new.values[step][number]})
            everything = (slice(None),) * part.values.ndim
            parts[number] = part._replace(
                values=own.forward(part.values, part.labels, everything, [step])
            )
    if new.steps.whiten and "whiten" in which:
        return replace(new, whitener=whitener_of(parts, new.steps.whiten))
    return new


def windows(shape: tuple[int, ...], whole: Any) -> Iterator[Window]:
    """Yield windows of moderate size that cover a tensor, and cut none of some axes."""
    steps = list(shape)
    for axis in (a for a in range(len(shape)) if a not in whole):
        rest = int(np.prod(steps)) // steps[axis]
        steps[axis] = max(min(_WINDOW_SIZE // rest, shape[axis]), 1)
    for index in np.ndindex(*(-(-size // step) for size, step in zip(shape, steps))):
        yield tuple(
            slice(i * s, min((i + 1) * s, n)) for i, s, n in zip(index, steps, shape)
        )


def _cut(values: Array, window: Window) -> Array:
    return values[
        tuple(w if n > 1 else slice(None) for w, n in zip(window, values.shape))
    ]


def _masked(data: Array, mask: Array | None, window: Window) -> Array:
    values = np.asarray(data, dtype=float)
    return values if mask is None else np.where(_cut(mask, window), values, np.nan)


def _smoothed(values: Array, labels: Labels, seconds: float) -> Array:
    """Return the Gaussian mean over time of the values that are not NaN."""
    times, missing = labels.coords["time"], np.isnan(values)
    width = seconds * (len(times) - 1) / (np.ptp(times) or 1.0)
    if width < _NARROWEST:
        return values
    blur = partial(gaussian_filter1d, sigma=width, axis=labels.axis("time"), truncate=3)
    if not missing.any():
        return blur(values)
    return blur(np.where(missing, 0.0, values)) / np.where(
        missing, np.nan, blur(1.0 - missing)
    )


def _whitened(values: Array, whitener: Array, axis: int) -> Array:
    """Whiten the channels; those that are NaN first take what the others predict."""
    moved = np.moveaxis(values, axis, -1)
    rows = moved.reshape(-1, len(whitener))
    missing = np.isnan(rows)
    white = np.where(missing, 0.0, rows) @ whitener.T
    partly = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    patterns, groups = np.unique(missing[partly], axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        # The prediction is the value that makes the whitened vector shortest.
        basis, index = (
            np.linalg.qr(whitener[:, pattern])[0],
            partly[groups.ravel() == number],
        )
        white[index] -= white[index] @ basis @ basis.T
    return np.moveaxis(white.reshape(moved.shape), -1, axis)
