"""Express new data in the components of a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger

from ..aliases import Mask, OnMismatch
from ..core.model import Array, Model
from ..core.objective.losses import LOSSES
from ..core.solve.projection import project
from ..core.store.arrays import Store
from ..core.store.dask_arrays import open_store
from ..messages import listing, warn
from ..tensors.adapters.registry import read_container
from ..tensors.channels import find_channels
from ..tensors.convert import Data, new_tensor
from ..tensors.groups.caps import on_caps
from ..tensors.groups.members import padded
from ..tensors.groups.nesting import is_group
from ..tensors.groups.pooling import individual_of, pool_reduced
from ..tensors.labeled import SAMPLE_MODES, LabeledTensor, Labels, attach
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.provenance.mismatch import check_alike, require_same_axes
from ..tensors.provenance.preparation import describe, without_dead_channels
from ..tensors.scaling import finite_summary, require_finite
from ..tensors.spectral.power import Wavelets, is_signals, on_freqs
from ..tensors.time_pooling import pool_time, pooled_labels
from .latencies import project_shifted
from .record import FitRecord, preparation_of


def free_axis(labels: Labels) -> int | None:
    """Return the mode along which new data may differ from the fitted data."""
    if "epoch" in labels.modes:
        return labels.modes.index("epoch")
    if labels.modes[0] not in ("channel", "freq", "time", "edge"):
        return 0
    if "time" in labels.modes and labels.kind not in ("AverageTFR", "Connectivity"):
        return labels.modes.index("time")
    return None


def matched(
    labels: Labels,
    record: FitRecord,
    inst: Data,
    mask: Mask,
    on_mismatch: OnMismatch,
    as_given: bool = False,
) -> LabeledTensor:
    """Return new data on a model's channels, once they are found to be like its own.

    A model of `fit_components` computes its own spectra of them, unless ``as_given``.
    """
    of_power = record.recipe is not None and "freq" in labels.modes
    if of_power and not as_given:
        inst = spectra_for(labels, inst, on_mismatch)
    elif of_power and is_signals(inst):
        raise ValueError(
            "These components describe power, which has no phase, so signals cannot be "
            "rebuilt from them. Call reconstruct() for the fitted power or get_sources for "
            "the activity; to clean signals, use fit_rhythms."
        )
    names = labels.coords.get("channel")
    tensor = new_tensor(
        inst, names, mask, on_mismatch, individual_of(labels), labels.caps
    )
    tensor = without_dead_channels(tensor, preparation_of(record, labels))
    free = () if record.activity is None else ("time",)
    seen = _matched_labels(tensor, labels, free_axis(labels), free)
    check_alike(preparation_of(record, labels), describe(tensor), on_mismatch)
    return attach(tensor.data, seen, tensor.mask)


def spectra_for(labels: Labels, inst: Data, on_mismatch: OnMismatch) -> Data:
    """Return signals or spectra, alone or as a group, on a model's frequencies."""
    names, freqs = labels.coords["channel"], labels.coords["freq"]

    def spectra(item: Any) -> Any:
        if not is_signals(item):
            spectral = hasattr(item, "freqs") or "freq" in getattr(item, "modes", ())
            return on_freqs(item, freqs[0], freqs[-1]) if spectral else item
        if (wavelets := Wavelets.of(labels)) is None:
            raise ValueError(
                f"The model was fitted to spectra that were computed elsewhere, and this is "
                f"{type(item).__name__}. Compute its spectra in the same way, and pass those."
            )
        present = names
        if labels.caps is not None:
            present = [name for name in names if name in item.ch_names]
        find_channels(present, item.ch_names, "the new data")
        good = [name for name in present if name not in item.info["bads"]]
        power = wavelets.power(item, good)
        # Morlet power grows with the rate. In a group each subject has their own level.
        if labels.origin.signal_sfreq and len(labels.subject_rows()) == 1:
            ratio = labels.origin.signal_sfreq / item.info["sfreq"]
            power.data[...] *= ratio if wavelets.output == "power" else ratio**0.5
        return padded(power, labels.info)

    if is_group(inst):
        return pool_reduced(
            inst,
            lambda item: read_container(spectra(item)),
            picks=names,
            on_mismatch=on_mismatch,
            caps=labels.caps,
        )
    if labels.caps is not None and is_signals(inst):
        inst = on_caps(inst, labels.caps, "the new data")[0]
    return spectra(inst)


def aligned(labels: Labels, tensor: LabeledTensor) -> LabeledTensor:
    """Give new data the model's modes: a lone average becomes one entry of the free mode."""
    seen, axis = tensor.labels, free_axis(labels)
    if len(seen.modes) == len(labels.modes):
        return tensor
    assert axis is not None
    lone, name = (slice(None),) * axis + (None,), labels.modes[axis]
    modes = (*seen.modes[:axis], name, *seen.modes[axis:])
    seen = replace(seen, modes=modes, coords={**seen.coords, name: np.zeros(1)})
    return attach(
        tensor.data[lone], seen, None if tensor.mask is None else tensor.mask[lone]
    )


def normalizer_for(record: FitRecord, tensor: LabeledTensor) -> Normalizer | None:
    """Return the fitted steps, with the statistics of the subjects in aligned new data."""
    if record.normalizer is None:
        return None
    require_finite(tensor)
    return record.normalizer.adapted(tensor)


def store_of(labels: Labels, record: FitRecord, tensor: LabeledTensor) -> Store:
    """Return new data as the fit would have seen them, the free mode among their own."""
    tensor = aligned(labels, tensor)
    if normalizer := normalizer_for(record, tensor):
        if record.recipe is not None:
            _warn_of_lone_conditions(labels, record, tensor)
        tensor = normalizer.apply(tensor)
    if record.activity is not None:
        tensor = pool_time(tensor)
    data, mask, modes = tensor.data, tensor.mask, tensor.modes
    if free_axis(labels) is None:
        data, mask, modes = (
            data[None],
            None if mask is None else mask[None],
            ("", *modes),
        )
    store = replace(open_store(data, mask), level=record.level)
    return record.units.store_to_fit(store, modes)


def _warn_of_lone_conditions(
    labels: Labels, record: FitRecord, tensor: LabeledTensor
) -> None:
    """Warn if centring takes away the effect of a new subject's only condition."""

    def condition_counts(own: Labels) -> Array:
        names = np.array(own.conditions() or [""] * own.shape[0])
        return np.array([len({*names[rows]}) for rows in own.subject_rows()])

    normalizer = record.normalizer
    if normalizer is None or "center" not in normalizer.personal:
        return
    new = [known is None for known in normalizer.fitted_subjects(tensor)]
    if (
        condition_counts(labels).max() > 1
        and (condition_counts(tensor.labels)[new] == 1).any()
    ):
        warn(
            "A new subject has one condition, and the model centres each subject on their "
            "own mean, which removes that condition's effect. Pass all of a subject's "
            "conditions together."
        )


def project_onto(
    model: Model, labels: Labels, record: FitRecord, tensor: LabeledTensor, store: Store
) -> tuple[Array, Array | None]:
    """Return the free mode's weighted rows (rank, n), at the scale of the fit, and any shifts.

    Without a free mode, the weights alone are solved for and n is 1.
    """
    axis, seen = free_axis(labels), aligned(labels, tensor).labels
    if record.activity is not None:
        seen = pooled_labels(seen)
    factors, place = list(model.factors), axis or 0
    if axis is None:
        factors.insert(0, np.ones((model.rank, 1)))
        seen = replace(
            seen,
            modes=("sample", *seen.modes),
            coords={**seen.coords, "sample": np.zeros(1)},
        )
    settings = record.settings
    if (
        finite_summary(store, seen, place).minimum < 0
        and LOSSES[settings["loss"]].nonnegative
    ):
        raise ValueError(
            "The new data have negative values, but the model was fitted with "
            f"loss={settings['loss']!r}. Prepare them as the fitted data were."
        )
    _note_unused_channels(store, seen)
    nonneg = labels.modes[place] in settings["nonneg"]
    if record.latencies is not None:
        return project_shifted(store, model, record.latencies, nonneg)
    rows, settled = project(
        store,
        factors,
        place,
        record.shrinkage[-1 if axis is None else axis],
        nonneg,
        settings["loss"],
        record.total,
    )
    if not settled:
        warn("The loadings did not settle: too few values are observed to fix them.")
    return rows, None


def _note_unused_channels(store: Store, labels: Labels) -> None:
    if store.mask is None:
        return
    if not store.mask.any():
        raise ValueError("Every value of the new data is masked, or on a bad channel.")
    if "channel" in labels.modes:
        unseen = store.counts(labels.modes.index("channel")) == 0
        if names := listing(np.array(labels.coords["channel"])[unseen]):
            logger.info(
                f"Not using channels that are bad or masked in these data: {names}."
            )


def _matched_labels(
    tensor: LabeledTensor, labels: Labels, axis: int | None, free: tuple[str, ...]
) -> Labels:
    """Return the new data's labels, once they agree with the model's fixed modes."""
    seen = tensor.labels
    fixed = tuple(mode for index, mode in enumerate(labels.modes) if index != axis)
    if (
        seen.kind == "ndarray"
        and not (seen.stack or seen.pool)
        and len(seen.modes) == len(labels.modes)
    ):
        # A bare array has no labels to compare, only sizes.
        coords = {
            mode: labels.coords[mode]
            if size == len(labels.coords[mode])
            else np.arange(size)
            for mode, size in zip(labels.modes, seen.shape)
        }
        seen = replace(seen, modes=labels.modes, coords=coords)
    # Averages can stand in for trials, one by one.
    lead = seen.modes[0] in SAMPLE_MODES and axis == 0 and seen.modes[1:] == fixed
    if seen.modes not in (labels.modes, fixed) and not lead:
        raise ValueError(
            f"The new data have the modes {seen.describe()}, but the model has "
            f"{labels.describe()}. Pass data of the kind that was fitted."
        )
    require_same_axes(labels.coords, seen.coords, [m for m in fixed if m not in free])
    return seen
