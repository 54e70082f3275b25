"""Components as an average MNE object."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.memory import require_memory
from ..core.model import Array, rebuild
from ..messages import listing
from ..tensors.adapters.sensors import MODES
from ..tensors.labeled import Labels, with_sfreq
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.origin import Origin
from ..tensors.restore import build
from .latencies import rebuild_shifted
from .record import FitRecord


def average_of(
    labels: Labels,
    weights: Array,
    factors: dict[str, Array],
    kind: str,
    chosen: list[int],
    condition: str | None,
    record: FitRecord,
) -> Any:
    """Return the sum of some components, averaged over the modes that ``kind`` lacks.

    ``factors`` are NaN where nothing was observed.
    """
    kept = _kept_modes(labels, kind)
    selected = _select(labels, condition)
    own, weights, nave = weights[chosen], weights[chosen], 1
    for mode in labels.modes:
        if mode not in kept:
            loadings = factors[mode][selected.get(mode, slice(None))][:, chosen]
            loadings = loadings[np.isfinite(loadings).all(axis=1)]
            if not len(loadings):
                raise ValueError(
                    f"Every value of {condition!r} is masked. Pick another."
                )
            weights, nave = weights * loadings.mean(axis=0), nave * len(loadings)
    rows = [np.nan_to_num(factors[mode].T[chosen]) for mode in kept]
    shape = tuple(factor.shape[1] for factor in rows)
    n_bytes = np.prod(shape, dtype=float) * weights.itemsize
    require_memory(n_bytes, f"An {kind} of shape {shape}", "Use the factors directly.")
    info, coords = labels.info, dict(labels.coords)
    if info is not None:
        times = coords["time"]
        if (
            len(times) > 1
            and labels.kind == "LabeledTensor"
            and times.dtype.kind == "f"
        ):
            info = with_sfreq(info, (len(times) - 1) / (times[-1] - times[0]))
        elif times.dtype.kind != "f":
            coords["time"] = times / info["sfreq"]
    comment = f"Component {listing(chosen)}" + f", {condition}" * (
        condition is not None
    )
    repeated = {"epoch", "subject", "observation"} & set(labels.modes)
    if not repeated and labels.origin.nave is not None:
        # As for MNE's combine_evoked with equal weights.
        counts = np.array([own.nave for own in labels.origins], dtype=float)
        counts = np.maximum(counts[selected.get("condition", slice(None))], 1)
        nave = round(len(counts) ** 2 / np.sum(1 / counts))
    normalizer, first = record.normalizer, labels.origin
    baseline = (normalizer and normalizer.steps.baseline) or first.baseline
    if record.recipe and "freq" in labels.modes:
        # Components of power depart from the mean over time, and not from a baseline.
        baseline = None
    origin = Origin(
        baseline, nave, comment, method=first.method, data_type=first.data_type
    )
    if kind not in MODES:
        kind, origin = labels.kind, first
    average = Labels(kind, kept, coords, info, origin=origin)
    plain = record.latencies is None and record.activity is None
    if plain and (normalizer is None or not normalizer.active):
        return build(average, rebuild(weights, rows) if rows[1:] else weights @ rows[0])
    shifts = None if record.latencies is None else record.latencies.values[chosen]
    parts = [factors[mode][:, chosen].T for mode in labels.modes]
    rows = [np.nan_to_num(part) for part in parts]

    def model_of(entry: slice) -> Array:
        if record.activity is not None:
            course = np.nan_to_num(record.activity[entry.start, chosen])
            return rebuild(own, [*rows[1:-1], course])[None]
        moved = None if shifts is None else shifts[:, entry]
        return rebuild_shifted(own, [rows[0][:, entry], *rows[1:]], moved)

    return build(
        average, _restored_mean(labels, model_of, parts, kept, selected, normalizer)
    )


def _kept_modes(labels: Labels, kind: str) -> tuple[str, ...]:
    """Return the modes of an MNE class, or of the objects that have a source or edge mode."""
    present = tuple(
        m for m in labels.modes if m in ("channel", "source", "edge", "freq", "time")
    )
    if kind not in MODES:
        if (
            kind not in present
            or labels.kind == "LabeledTensor"
            or labels.pooled == "subject_time"
        ):
            raise ValueError(
                f"This needs a fit of MNE objects with the mode {kind!r} and shared times, "
                f"but the model has {labels.modes}. Use reconstruct or to_data_frame."
            )
        return present
    if set(present) != set(kept := MODES[kind]) or labels.info is None:
        raise ValueError(
            f"An {kind} needs an Info and, of channel, freq and time, exactly the modes "
            f"{kept}; this model has {labels.modes}"
            f"{' and no Info' * (labels.info is None)}. Use to_evoked for signals, "
            "to_tfr for time-frequency data, to_stc for sources, and otherwise reconstruct "
            "or to_data_frame."
        )
    return kept


def _restored_mean(
    labels: Labels,
    model_of: Callable[[slice], Array],
    rows: list[Array],
    kept: tuple[str, ...],
    selected: dict[str, Array],
    normalizer: Normalizer | None,
) -> Array:
    """Undo each entry's normalisation, which need not be linear; then average."""
    masks = [
        np.isfinite(own).all(axis=0)
        & np.isin(range(own.shape[1]), selected.get(mode, range(own.shape[1])))
        for mode, own in zip(labels.modes, rows)
    ]
    axes = [axis for axis, mode in enumerate(labels.modes) if mode not in kept]
    entries = (
        [slice(i, i + 1) for i in np.flatnonzero(masks[0])]
        if 0 in axes
        else [slice(0, None)]
    )
    total: Any = 0.0
    for entry in entries:
        model = model_of(entry)
        if normalizer is not None:
            normalizer.restore(model, labels, False, int(entry.start))
        for axis in axes:
            model = model.compress(masks[axis], axis) if axis else model
        total = total + model.mean(axis=tuple(axes))
    order = [mode for mode in labels.modes if mode in kept]
    return np.transpose(total / len(entries), [order.index(mode) for mode in kept])


def _select(labels: Labels, condition: str | None) -> dict[str, Array]:
    """Return the epochs or conditions whose name has all the "/" tags asked for."""
    if condition is None:
        return {}
    mode = "condition" if "condition" in labels.modes else labels.pooled or "epoch"
    given = labels.coords.get("condition", labels.conditions())
    names = [] if given is None else [str(name) for name in given]
    tags = set(str(condition).split("/"))
    chosen = np.flatnonzero([tags <= set(name.split("/")) for name in names])
    if not len(chosen):
        raise ValueError(
            f"There is no condition {condition!r}. The model has: "
            f"{listing(dict.fromkeys(names)) or 'none'}."
        )
    return {mode: chosen}
