"""An array with named modes, and the labels that outlive it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Mask
from ..core.memory import require_memory
from ..core.model import Array
from ..core.store.dask_arrays import is_dask
from ..records import stored
from .origin import Origin

#: Modes whose entries are repetitions of one measurement.
SAMPLE_MODES = ("epoch", "subject", "condition", "observation")
#: The modes that join the subjects with another, and that other mode.
POOLED = {
    "observation": "observation",
    "subject_channel": "channel",
    "subject_time": "time",
}


@stored()
class Nesting(NamedTuple):
    """How a group was written: its lists and dicts, emptied, and each item's keys in them."""

    skeleton: list | dict
    keys: list[tuple]


@stored()
class Stack(NamedTuple):
    """A group whose subjects and conditions are modes of their own.

    ``rows`` has each item's place in those modes, flattened.
    """

    nesting: Nesting
    origins: list[Origin]
    rows: Array


@stored()
class GroupMember(NamedTuple):
    """One item of a pooled group, with the labels that it had alone."""

    subject: Hashable
    condition: str | None
    labels: Labels


@stored()
class Pool(NamedTuple):
    """A group whose first mode joins the subjects with another mode.

    ``subjects`` has the subject of each entry of that mode, counted from 0.
    """

    nesting: Nesting
    members: list[GroupMember]
    subjects: Array
    conditions: list[str]


@stored()
@dataclass(frozen=True, eq=False)
class Labels:
    """All that is known of a tensor but its values.

    ``kind`` names the MNE class that it came from (for a group, that of the items), or
    is "LabeledTensor" or "ndarray". ``origin`` holds what else that class needs to be
    built again; for a group, it is the first item's.
    """

    kind: str
    modes: tuple[str, ...]
    coords: dict[str, Any]
    info: mne.Info | None = None
    events: Array | None = None
    event_id: dict[str, int] | None = None
    metadata: Any = None
    origin: Origin = Origin()
    stack: Stack | None = None
    pool: Pool | None = None
    caps: Any = None  # A groups.caps.Caps, which imports this module.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(typed_fields(state))

    @property
    def origins(self) -> list[Origin]:
        """The origin of each item of a group, or of the one container."""
        if self.pool:
            return [member.labels.origin for member in self.pool.members]
        return self.stack.origins if self.stack else [self.origin]

    @property
    def condition_order(self) -> list[str]:
        """The conditions as the user listed them."""
        return self.pool.conditions if self.pool else list(self.event_id or ())

    @property
    def shape(self) -> tuple[int, ...]:
        """Size of each mode."""
        return tuple(len(self.coords[mode]) for mode in self.modes)

    @property
    def pooled(self) -> str | None:
        """The first mode, if it joins the subjects with another."""
        return self.modes[0] if self.pool else None

    @property
    def plain_modes(self) -> tuple[str, ...]:
        """The modes, a pooled one by what it holds of each subject."""
        return (POOLED[self.pooled], *self.modes[1:]) if self.pooled else self.modes

    @property
    def has_trials(self) -> bool:
        """Whether the first mode holds single trials."""
        return "epoch" in self.modes or (
            self.pooled == "observation" and "epoch" in self.metadata
        )

    @property
    def has_repeats(self) -> bool:
        """Whether every subject has several entries in the first mode."""
        return min(map(len, self.subject_rows())) > 1

    def subjects(self) -> Array | None:
        """Return the subject, counted from 0, of each entry of the first mode."""
        if self.pool:
            return self.pool.subjects
        return np.arange(self.shape[0]) if self.modes[0] == "subject" else None

    def entry_names(self, mode: str) -> list[str]:
        """Return a name for each entry of a mode; a pooled one has its subject's."""
        if mode != self.pooled:
            return [str(label) for label in self.coords[mode]]
        own = next(
            c
            for c in ("epoch", "channel", "time", "condition", "subject")
            if c in self.metadata
        )
        return [
            f"{s}/{x}" for s, x in zip(self.metadata["subject"], self.metadata[own])
        ]

    def subject_rows(self) -> list[Array]:
        """Return each subject's entries of the first mode, which follow each other."""
        codes, rows = self.subjects(), np.arange(self.shape[0])
        return (
            [rows]
            if codes is None
            else np.split(rows, np.flatnonzero(np.diff(codes)) + 1)
        )

    def describe(self) -> str:
        """Return the modes with their sizes."""
        return " × ".join(f"{m} ({n})" for m, n in zip(self.modes, self.shape))

    def axis(self, mode: Any, argument: str = "mode") -> int:
        """Return the position of a mode; a pooled one answers to both of its names."""
        if self.pooled and isinstance(mode, str) and mode == self.plain_modes[0]:
            return 0
        if not isinstance(mode, str) or mode not in self.modes:
            raise ValueError(
                f"{argument} names the mode {mode!r}, but the data have the modes "
                f"{', '.join(map(repr, self.modes))}. Use one of those."
            )
        return self.modes.index(mode)

    def conditions(self) -> list[str] | None:
        """Return the name of each epoch's event, or each observation's condition."""
        if self.pooled == "observation" and "condition" in self.metadata:
            return self.metadata["condition"].tolist()
        if self.events is None:
            return None
        names: dict[int, list[str]] = {}
        for name, code in (self.event_id or {}).items():
            names.setdefault(code, []).append(name)
        return ["+".join(names.get(code, [str(code)])) for code in self.events[:, 2]]

    def with_channels(self, index: Sequence[int]) -> Labels:
        """Return the labels of some channels, none of them marked bad."""
        names = [self.coords["channel"][i] for i in index]
        info = self.info and select_info(self.info, names)
        return replace(self, coords={**self.coords, "channel": names}, info=info)


def typed_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the fields of `Labels` from releases up to 0.2, which had a dict ``extras``."""
    if "extras" not in fields:
        return fields
    fields = dict(fields)
    extras = fields.pop("extras")
    origins = [Origin.of_extras(item) for item in extras.get("items", [extras])]
    fields["origin"] = origins[0]
    if "items" not in extras:
        return fields
    if "nesting" in extras:
        nesting = Nesting(extras["nesting"], extras["keys"])
    else:
        nesting = _whole_lists(fields["coords"])
    if "subjects" not in extras:
        rows = extras.get("rows", np.arange(len(origins)))
        return fields | {"stack": Stack(nesting, origins, rows)}
    members = [
        GroupMember(cell[0], cell[1], p)
        for cell, p in zip(extras["cells"], extras["parts"])
    ]
    return fields | {
        "pool": Pool(nesting, members, extras["subjects"], extras["conditions"])
    }


def _whole_lists(coords: dict[str, Any]) -> Nesting:
    """Return the nesting of a group of release 0.1, in which no item could be missing."""
    subjects, conditions = (
        range(len(coords.get("subject", ()))),
        coords.get("condition"),
    )
    if conditions is None:
        return Nesting([None] * len(subjects), [(s,) for s in subjects])
    if not subjects:
        return Nesting(dict.fromkeys(conditions), [(c,) for c in conditions])
    skeleton = {c: [None] * len(subjects) for c in conditions}
    return Nesting(skeleton, [(c, s) for s in subjects for c in conditions])


def select_info(info: mne.Info, names: Sequence[str]) -> mne.Info:
    """Copy the Info of some channels, in that order, none of them marked bad."""
    position = {name: index for index, name in enumerate(info["ch_names"])}
    selected = mne.pick_info(info, [position[name] for name in names], verbose="error")
    selected["bads"] = []
    return selected


def sensors_of(info: mne.Info, names: Sequence[str]) -> mne.Info:
    """Copy the Info of some channels, without what could identify the subject."""
    selected = select_info(info, names)
    parts = selected.to_json_dict()
    bare = mne.create_info(1, selected["sfreq"]).to_json_dict()
    kept = ("chs", "ch_names", "nchan", "dev_head_t")
    return mne.Info.from_json_dict(bare | {name: parts[name] for name in kept})


def with_sfreq(info: Any, sfreq: float) -> mne.Info:
    """Copy an Info with another sampling rate, which MNE does not let one assign."""
    if np.isclose(info["sfreq"], sfreq, rtol=1e-9):
        return info.copy()
    return mne.Info({**info.copy(), "sfreq": float(sfreq)})


class LabeledTensor:
    """An array with a name and labels for each axis: the form in which fits see data.

    A *tensor* is an array with several axes, and a *mode* is one of these axes. MNE
    objects are converted for you, by `as_tensor`. Make one yourself to fit an array of
    your own, such as a measure that MNE has no container for.

    The names ``"channel"``, ``"time"`` (s), ``"freq"`` (Hz), ``"epoch"``, ``"subject"``
    and ``"condition"`` have their usual meaning in fits and plots.

    Parameters
    ----------
    data : array-like
        Real values: a NumPy array, a memory map or a Dask array. It is not copied.
        The hidden values of a masked array do not count.
    modes : sequence of str
        One distinct name per axis.
    coords : dict | None
        From mode to one label per index. By default the channels take their names
        from ``info``, and other modes count from 0.
    info : mne.Info | None
        Describes the ``"channel"`` mode. Fits leave its bad channels out.
    mask : array of bool | None
        Broadcastable to the data, true where a value counts.

    Attributes
    ----------
    data : array
        The values, in their own units.
    mask : array of bool | None
        As many axes as the data, each of full size or of size 1.

    See Also
    --------
    as_tensor

    Examples
    --------
    >>> import numpy as np
    >>> LabeledTensor(np.ones((4, 3, 5)), ["epoch", "channel", "time"])
    <LabeledTensor | epoch (4) × channel (3) × time (5), float64>
    """

    def __init__(
        self,
        data: ArrayLike,
        modes: Sequence[str],
        *,
        coords: Mapping[str, ArrayLike] | None = None,
        info: mne.Info | None = None,
        mask: Mask = None,
    ) -> None:
        values, hidden = _unmasked(data)
        self.data = _check_data(values)
        self.mask = combine_masks(self.data.shape, mask, hidden)
        self.labels = _make_labels(self.data.shape, modes, dict(coords or {}), info)

    @property
    def modes(self) -> tuple[str, ...]:
        """The name of each axis."""
        return self.labels.modes

    @property
    def coords(self) -> dict[str, Any]:
        """From mode to its labels."""
        return self.labels.coords

    @property
    def info(self) -> mne.Info | None:
        """The measurement info of the channel mode."""
        return self.labels.info

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each mode."""
        return self.data.shape

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 pickled the labels under another name.
        vars(self).update({k.replace("_labels", "labels"): v for k, v in state.items()})

    def __repr__(self) -> str:
        masked = "" if self.mask is None else f", {1 - self.mask.mean():.1%} masked"
        return f"<LabeledTensor | {self.labels.describe()}, {self.data.dtype}{masked}>"


def attach(data: Any, labels: Labels, mask: Any = None) -> LabeledTensor:
    """Join values to labels that are known to fit them."""
    tensor = LabeledTensor(data, labels.modes, mask=mask)
    tensor.labels = labels
    return tensor


def combine_masks(shape: tuple[int, ...], *masks: Any) -> Array | None:
    """Return what counts under all masks, or None if everything does."""
    combined = None
    for mask in masks:
        if mask is None:
            continue
        mask = np.asarray(mask)
        if mask.dtype != bool:
            raise TypeError(
                f"mask must be boolean, true where a value counts, got {mask.dtype}. "
                "For missing values use np.isfinite(as_tensor(inst).data)."
            )
        sizes = zip(mask.shape[::-1], shape[::-1])
        if mask.ndim > len(shape) or any(m not in (1, n) for m, n in sizes):
            raise ValueError(
                f"mask has the shape {mask.shape}, which does not broadcast to the "
                f"tensor's {shape}. Bad and non-data channels are not in the tensor: "
                "see as_tensor(inst)."
            )
        mask = mask.reshape((1,) * (len(shape) - mask.ndim) + mask.shape)
        combined = mask if combined is None else combined & mask
    return None if combined is None or combined.all() else combined


def is_lazy(data: Any) -> bool:
    """Tell an array that is read on demand, such as Dask's, h5py's or Zarr's."""
    array_like = all(hasattr(data, name) for name in ("shape", "dtype", "__array__"))
    return array_like and not isinstance(data, np.ndarray | np.generic)


def require_room_to_read(data: Any) -> None:
    """Refuse to read a lazy array that does not fit in memory."""
    if is_lazy(data):
        require_memory(
            np.prod(data.shape, dtype=float) * getattr(data.dtype, "itemsize", 8),
            f"Reading the {type(data).__name__} of shape {tuple(data.shape)}",
            "Read a part of it; for decompose, wrap it with dask.array.from_array.",
        )


def _unmasked(data: Any) -> tuple[Any, Array | None]:
    """Split a masked array, of NumPy or Dask, into its values and what counts."""
    if np.ma.isMaskedArray(data):
        return data.data, ~np.ma.getmaskarray(data)
    # Dask's protocol for the type of the chunks, known without reading them.
    if not is_dask(data) or not np.ma.isMaskedArray(getattr(data, "_meta", None)):
        return data, None
    import dask.array as da

    require_memory(data.size, "The mask", "Pass a mask that broadcasts instead.")
    plain = data.map_blocks(np.ma.getdata, meta=np.empty((0,) * data.ndim, data.dtype))
    return plain, ~np.asarray(da.ma.getmaskarray(data))


def _check_data(data: Any) -> Any:
    if not is_dask(data) and not isinstance(data, np.memmap):
        require_room_to_read(data)
        data = np.asarray(data)
    if data.dtype.kind == "c":
        raise ValueError(
            f"The data are complex ({data.dtype}). Decompose their power: compute "
            "them with output='power', or take np.abs(data) ** 2."
        )
    if data.dtype.kind not in "fiub":
        raise TypeError(f"The data must be real numbers, got the dtype {data.dtype}.")
    if any(np.isnan(size) for size in data.shape):
        raise ValueError("The chunk sizes are unknown. Call compute_chunk_sizes().")
    if data.ndim < 2 or 0 in data.shape:
        raise ValueError(
            f"A tensor needs two or more modes, none empty, got the shape {data.shape}."
        )
    return data


def _make_labels(
    shape: tuple[int, ...],
    modes: Sequence[str],
    coords: dict[str, Any],
    info: mne.Info | None,
) -> Labels:
    names = (modes,) if isinstance(modes, str) else tuple(modes)
    distinct = {name for name in names if isinstance(name, str)}
    if not len(names) == len(distinct) == len(shape):
        raise ValueError(
            f"modes must be {len(shape)} distinct names, one per axis of the shape "
            f"{shape}, got {modes!r}."
        )
    if unknown := [mode for mode in coords if mode not in names]:
        raise ValueError(
            f"coords has {unknown}, which are not among the modes {names}."
        )
    if info is not None:
        if not isinstance(info, mne.Info):
            raise TypeError(f"info must be an mne.Info, got {type(info).__name__}.")
        if "channel" not in names:
            raise ValueError(f"info needs a mode named 'channel', got {names}.")
        if list(coords.setdefault("channel", info["ch_names"])) != info["ch_names"]:
            raise ValueError(
                "coords['channel'] differs from info['ch_names']. Give one of them, "
                "in the order of the data."
            )
    labels = {}
    for mode, size in zip(names, shape):
        values = np.array(coords.get(mode, np.arange(size)))
        if values.shape != (size,):
            raise ValueError(
                f"The mode {mode!r} has size {size}, but {values.size} labels. Check "
                "the order of the modes."
            )
        as_text = mode == "channel" or values.dtype.kind not in "fiu"
        labels[mode] = [str(value) for value in values] if as_text else values
    if len(set(labels.get("channel", ()))) < len(labels.get("channel", ())):
        raise ValueError(f"Channel names must be distinct, got {labels['channel']}.")
    return Labels("LabeledTensor", names, labels, info and info.copy())
