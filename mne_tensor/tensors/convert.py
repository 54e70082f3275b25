"""`as_tensor`: anything that can be decomposed, as a labelled tensor; and new data for a model."""

from collections.abc import Callable, Mapping, Sequence  # noqa: F401
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from ..aliases import FileName, Mask, OnMismatch, Picks, SubjectFacts
from ..core.memory import require_memory
from ..core.model import Array
from ..core.store.dask_arrays import is_dask
from ..messages import warn
from .adapters.registry import read_container, read_only
from .adapters.sensors import kind_of
from .adapters.spaces import (
    is_connectivity,
    is_estimate,
)
from .channels import find_channels, resolve_picks
from .groups.caps import Caps, Channels, on_caps
from .groups.members import Reading, padded
from .groups.nesting import has_trials, is_group
from .groups.pooling import Individual, individual_of, pool
from .groups.stacking import stack_group
from .labeled import LabeledTensor, attach, combine_masks
from .provenance.mismatch import check_on_mismatch

if TYPE_CHECKING:
    from mne_connectivity.base import BaseConnectivity

#: Anything that `as_tensor` takes.
Data: TypeAlias = (
    "mne.BaseEpochs | mne.time_frequency.BaseTFR | mne.time_frequency.EpochsSpectrum"
    " | mne.Evoked | mne.time_frequency.Spectrum | Sequence[Data] | Mapping[str, Data]"
    " | LabeledTensor | Array | mne.SourceEstimate | mne.VolSourceEstimate"
    " | mne.MixedSourceEstimate | BaseConnectivity | Callable[[], Data] | None"
)


def as_tensor(
    inst: Data,
    *,
    picks: Picks = None,
    individual: Individual = None,
    subjects: SubjectFacts = None,
    channels: Channels = None,
    filename: FileName | None = None,
    overwrite: bool = False,
    on_mismatch: OnMismatch = "raise",
) -> LabeledTensor:
    """Return the tensor that a fit of ``inst`` would see, in the data's own units.

    Fits call it themselves. Call it to check how your data are arranged, to shape a
    ``mask``, or to stack a large group into a file once. Each axis is called a *mode*:

    ========================================== =================================
    Input                                      Modes
    ========================================== =================================
    ``Epochs``                                 epoch, channel, time
    ``EpochsTFR``                              epoch, channel, freq, time
    ``AverageTFR``, ``RawTFR``                 channel, freq, time
    ``EpochsSpectrum``                         epoch, channel, freq
    list of Evoked, AverageTFR or Spectrum     subject, then the item's
    dict of such items                         condition, then the item's
    dict of such lists                         subject, condition, the item's
    dict of such dicts, by subject             the same
    group of Epochs, EpochsTFR, EpochsSpectrum observation, channel, ...
    `Study`                                    as a group of what it holds
    list or dict of source estimates           as above, with source, time
    list or dict of label time courses         as above, with label, time
    mne-connectivity result, or a group        epoch, edge, freq, time, if any
    array                                      mode0, mode1, ...
    ========================================== =================================

    Parameters
    ----------
    inst : MNE object | list | dict | Study | LabeledTensor | array
        The data. They are never changed.
    picks : str | list | slice | None
        Channels, as in MNE. By default the data channels that are not bad, without MEG
        reference sensors; for a `LabeledTensor`, all that are not bad.
    individual : "condition" | "channel" | "time" | None
        What each subject of a group has of their own, while the rest is shared: a loading
        in each condition, which is what tests need; a map; or a time course. That mode
        and the subjects are joined into one first mode, named ``"observation"``,
        ``"subject_channel"`` or ``"subject_time"``. With None, each subject only scales
        the shared components. A group of trials always has a row for each trial.
    subjects : pandas.DataFrame | path-like | None
        Facts such as group or age, a row per subject, or a CSV or TSV file of them. Rows
        are matched by the index or by a column such as ``subject`` or ``participant_id``.
        They follow into tables, plots and tests.
    channels : "common" | "all" | None
        For a group whose members have different channels. ``"common"`` keeps those that
        all have. ``"all"`` keeps all: what a member lacks is interpolated with spherical
        splines in EEG signals, and masked in other data. EEG signals then get the average
        of the joined channels as their reference (with ``"common"``, unless all still have
        the reference of the recording). The log says what was made up for whom.
    filename : path-like | None
        Stack a pooled group into this ``.npy`` file, one subject at a time, and map it.
        Its items can be Epochs that are not loaded, or functions that return an item.
    overwrite : bool
        Replace ``filename`` if it exists.
    on_mismatch : "raise" | "warn" | "ignore"
        If the members of a group were not prepared alike. ``"raise"`` refuses what is
        certainly wrong, such as another baseline or unit, and warns of the rest.

    Returns
    -------
    tensor : LabeledTensor
        Its data are read-only, and share memory with ``inst`` where they can. Its mask
        hides BAD annotations in Epochs, and a group member's own bad channels.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(n_epochs=10, rng=0)
    >>> as_tensor(epochs, picks=["Cz", "Pz"]).modes
    ('epoch', 'channel', 'time')
    """
    if isinstance(inst, mne.io.BaseRaw):
        raise TypeError(
            "Raw has only two modes. Cut it into mne.Epochs, or add a frequency mode "
            "with tfr_tensor(raw, freqs)."
        )
    few = is_estimate(inst) or (
        is_connectivity(inst) and len(getattr(inst, "dims", ())) < 2
    )
    if few or kind_of(inst) in ("Evoked", "Spectrum"):
        raise TypeError(
            f"One {type(inst).__name__} has too few modes. Pass a list of them (subjects), a dict "
            "(conditions), or the Epochs."
        )
    check_on_mismatch(on_mismatch)
    if not is_group(inst):
        pooled = isinstance(inst, LabeledTensor) and individual_of(inst.labels)
        caps = inst.labels.caps if isinstance(inst, LabeledTensor) else None
        joined = None if caps is None else caps.how
        for_groups = subjects is not None or filename or channels not in (None, joined)
        if individual not in (None, pooled) or for_groups:
            raise ValueError(
                "individual, subjects, channels and filename are for groups, but this is a "
                f"{type(inst).__name__}. Pass a list or a dict, with an item per subject."
            )
        return to_tensor(inst, picks, on_mismatch)
    how = Reading(picks, subjects, channels, on_mismatch)
    if individual or filename or has_trials(inst):
        return pool(inst, how, individual or "condition", filename, overwrite)
    return stack_group(inst, how)


def to_tensor(
    inst: Data, picks: Picks = None, on_mismatch: OnMismatch = "raise"
) -> LabeledTensor:
    """Do the work of `as_tensor`, for a lone Evoked or Spectrum too."""
    check_on_mismatch(on_mismatch)
    if is_group(inst):
        return stack_group(inst, Reading(picks, on_mismatch=on_mismatch))
    tensor = read_container(inst)
    labels = tensor.labels
    if "channel" not in labels.modes:
        if picks is not None:
            raise ValueError(
                f"picks needs a mode named 'channel', but the modes are {labels.modes}. "
                "Index the array, or name its modes with LabeledTensor."
            )
        return tensor
    present = labels.coords["channel"]
    if picks is None and isinstance(inst, LabeledTensor):
        bads = labels.info["bads"] if labels.info else ()
        names = [name for name in present if name not in bads]
        if not names:
            raise ValueError("Every channel is marked bad. Clear info['bads'].")
    else:
        names = resolve_picks(labels.info or mne.create_info(present, 1.0), picks)
    return _keep(tensor, find_channels(names, present, "the data"))


def with_mask(tensor: LabeledTensor, mask: Mask) -> LabeledTensor:
    """Return a tensor in which a further mask counts too."""
    if mask is None:
        return tensor
    return attach(
        tensor.data, tensor.labels, combine_masks(tensor.shape, tensor.mask, mask)
    )


def new_tensor(
    inst: Data,
    names: list[str] | None,
    mask: Mask,
    on_mismatch: OnMismatch,
    individual: str | None = None,
    caps: Caps | None = None,
) -> LabeledTensor:
    """Return `named_channels` under the caller's mask, which is in the model's order.

    ``caps`` are those of a model whose group was joined with ``channels``.
    """
    pooled = isinstance(inst, LabeledTensor) and inst.labels.pooled
    if individual in ("channel", "time") and not pooled and not is_group(inst):
        inst = [inst]
    if is_group(inst):
        how = Reading(names, on_mismatch=on_mismatch, caps=caps)
        if individual or has_trials(inst):
            return with_mask(pool(inst, how, individual or "condition"), mask)
        return with_mask(stack_group(inst, how, mask_all_bads=True), mask)
    if caps is not None and kind_of(inst):
        joined = read_container(on_caps(inst, caps, "the new data")[0])
        inst = padded(joined, caps.sensors) if caps.how == "all" else joined
        inst.labels = replace(inst.labels, caps=caps)
    tensor = named_channels(inst, names, on_mismatch)
    _check_mask_order(inst, tensor, mask)
    return with_mask(tensor, mask)


def _check_mask_order(inst: Any, tensor: LabeledTensor, mask: Any) -> None:
    """Warn if a mask that was made from ``inst`` would fall on the wrong channels."""
    if mask is None or not kind_of(inst):
        return
    own = np.argsort(find_channels(tensor.coords["channel"], inst.ch_names, "the data"))
    if np.array_equal(own, np.arange(len(own))):
        return
    if (mask := combine_masks(tensor.shape, mask)) is None:
        return
    axis = tensor.modes.index("channel")
    if mask.shape[axis] > 1 and not np.array_equal(mask, mask.take(own, axis)):
        warn(
            "The new data have their channels in another order than the model, and the "
            "mask is read in the model's. To be sure, reorder the data with "
            "inst.reorder_channels before you make the mask."
        )


def named_channels(
    inst: Data, names: list[str] | None, on_mismatch: OnMismatch = "raise"
) -> LabeledTensor:
    """Return the tensor of a model's channels, with those that are bad now masked."""
    if names is None:
        return to_tensor(inst, None, on_mismatch)
    if is_group(inst):
        how = Reading(names, on_mismatch=on_mismatch)
        return stack_group(inst, how, mask_all_bads=True)
    tensor = read_container(inst)
    labels = tensor.labels
    if "channel" not in labels.modes:
        return tensor
    kept = _keep(tensor, find_channels(names, labels.coords["channel"], "the new data"))
    if labels.info is None or not set(names) & set(labels.info["bads"]):
        return kept
    good = np.array([name not in labels.info["bads"] for name in names])
    good = good.reshape([-1 if mode == "channel" else 1 for mode in labels.modes])
    return attach(
        kept.data, kept.labels, good if kept.mask is None else good & kept.mask
    )


def _keep(tensor: LabeledTensor, index: list[int]) -> LabeledTensor:
    labels, data, mask = tensor.labels, tensor.data, tensor.mask
    axis = labels.modes.index("channel")
    if index != list(range(data.shape[axis])):
        if is_dask(data):
            data = data[(slice(None),) * axis + (index,)]
        else:
            data = read_only(_take(data, index, axis))
        if mask is not None and mask.shape[axis] > 1:
            mask = mask.take(index, axis)
    return attach(data, labels.with_channels(index), mask)


def _take(data: Any, index: list[int], axis: int) -> Any:
    """Copy channels into C order; ``take`` would first copy a permuted array whole."""
    shape = (*data.shape[:axis], len(index), *data.shape[axis + 1 :])
    require_memory(
        np.prod(shape, dtype=float) * data.itemsize,
        f"A copy of the {len(index)} picked channels",
        "Pick them before making the tensor, as in tfr_tensor(picks=, filename=), or "
        "decimate (decim).",
    )
    out = np.empty(shape, data.dtype)
    for target, source in enumerate(index):
        np.moveaxis(out, axis, 0)[target] = np.moveaxis(data, axis, 0)[source]
    return out
