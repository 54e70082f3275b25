"""Read what an estimator is given, as spectra of samples or of trials."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ..aliases import OnMismatch, Picks
from ..core.model import Array
from ..core.store.dask_arrays import is_dask
from ..messages import listing
from ..records import stored
from ..tensors.adapters.sensors import kind_of
from ..tensors.channels import find_channels, require_good, resolve_picks
from ..tensors.convert import Data, as_tensor, named_channels
from ..tensors.labeled import LabeledTensor, require_room_to_read, with_sfreq
from ..tensors.provenance.mismatch import (
    check_alike,
    check_members,
    check_on_mismatch,
    require_same_axes,
)
from ..tensors.provenance.preparation import Preparation, declared, describe, from_info
from ..tensors.spectral.tfr import tfr_tensor
from .sliding import SlidingSpectra

#: Spectra of samples or trials, or Epochs to compute them from.
Spectra: TypeAlias = "ArrayLike | Data"
MODES = ("time", "channel", "freq")
# By default the mu and beta bands, in Hz, at about this many spectra a second.
_FREQS, _RATE = np.arange(8.0, 31.0, 2.0), 16


class Wavelets(NamedTuple):
    """How Epochs become spectra; None takes the default."""

    freqs: ArrayLike | None = None
    n_cycles: ArrayLike | None = None
    decim: int | None = None


@stored("shape coords sfreq picked_bads rate owner columns preparation")
@dataclass(frozen=True, eq=False)
class Axes:
    """What new data must share with the fitted data.

    ``shape`` is that of one sample as the user has it. ``coords`` lacks the modes that
    came without labels. ``sfreq`` is set for Epochs only, and ``rate`` for samples that
    are known to follow each other at that rate. ``owner`` is for messages,
    and ``columns`` are those of a DataFrame. ``info`` is kept only until the fit is done.
    """

    shape: tuple[int, ...]
    coords: dict[str, Any]
    info: mne.Info | None = None
    sfreq: float | None = None
    picked_bads: tuple[str, ...] = ()
    rate: float | None = None
    owner: str = "the model"
    columns: list[str] | None = None
    preparation: Preparation = field(default_factory=Preparation)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 pickled only the Info.
        if "preparation" not in state:
            info = state["info"]
            if info is not None and state["sfreq"]:
                info = with_sfreq(info, state["sfreq"])
            state = state | {"info": None, "preparation": from_info(info)}
        vars(self).update(state)


class Samples(NamedTuple):
    """Finite values (sample, time, channel, freq), often a view of the caller's."""

    data: Array
    axes: Axes

    def take(self, index: Any) -> "Samples":
        """Return some of the samples."""
        return Samples(self.data[index], self.axes)

    def owned_by(self, estimator: object) -> "Samples":
        """Name the estimator that the user is fitting."""
        return Samples(self.data, replace(self.axes, owner=type(estimator).__name__))


def read(
    X: Any,
    picks: Picks,
    wavelets: Wavelets,
    fitted: Axes | None,
    on_mismatch: OnMismatch,
) -> Samples:
    """Return the spectra in ``X``; with ``fitted``, those that match it."""
    if isinstance(X, mne.io.BaseRaw):
        raise TypeError(
            "A Raw has no samples to decode yet. Cut it into mne.Epochs, or pass "
            "sliding_spectra(raw)."
        )
    check_on_mismatch(on_mismatch)
    items = X if isinstance(X, list | tuple) else [X]
    if len(items) and (kind_of(items[0]) or isinstance(items[0], LabeledTensor)):
        # Cross-validation hands Epochs over as a list of single trials.
        parts, first = [], fitted
        for item in items:
            parts.append(_from_object(item, picks, wavelets, first))
            first = first or parts[0].axes
            _require_same(parts[-1].axes, first)
        samples = parts[0]
        if len(parts) > 1:
            each = {f"item {i}": p.axes.preparation for i, p in enumerate(parts)}
            check_members(each, on_mismatch)
            samples = Samples(np.concatenate([p.data for p in parts]), samples.axes)
    else:
        if picks is not None and fitted is None:
            raise ValueError(
                f"picks={picks!r} needs channel names, but X is an array. Index the "
                "array, or pass an MNE object."
            )
        samples = _from_array(X)
        if fitted is not None:
            _require_same(samples.axes, fitted)
    _require_finite(samples)
    if fitted is not None:
        check_alike(fitted.preparation, samples.axes.preparation, on_mismatch)
    return samples


def read_labels(y: ArrayLike | None, count: int) -> tuple[Array, Array]:
    """Return the classes, and the index of each sample's class."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Give "
            "one label per sample, such as epochs.events[:, 2]."
        )
    labels = column_or_1d(y, warn=True)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("y holds NaN or infinity. Drop the samples without a label.")
    check_classification_targets(labels)
    if len(labels) != count:
        raise ValueError(
            f"y has {len(labels)} labels for {count} samples. If epochs were rejected, call "
            "drop_bad() before reading their labels."
        )
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y has one class, {classes[0]}. Give samples of two or more.")
    return classes, codes


def _from_array(X: Any) -> Samples:
    require_room_to_read(X)
    columns = getattr(X, "columns", None)
    X = X.compute() if is_dask(X) else X
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Drop the samples that hold them.")
    if getattr(getattr(X, "dtype", None), "kind", None) == "c":
        raise ValueError("Complex data not supported. Pass the power, np.abs(X) ** 2.")
    data = check_array(X, allow_nd=True, ensure_all_finite=False)
    if data.ndim > 4 or 0 in data.shape:
        raise ValueError(
            "X must be (samples, channels, freqs) or (trials, channels, freqs, times), "
            f"none empty, got the shape {data.shape}. Average any tapers first."
        )
    axes = Axes(
        data.shape[1:],
        {},
        columns=None if columns is None else [str(name) for name in columns],
        preparation=describe(as_tensor(data)),
    )
    full = data.reshape(data.shape + (1,) * (4 - data.ndim))
    return Samples(full.transpose(0, 3, 1, 2), axes)


def _from_object(
    inst: Any, picks: Picks, wavelets: Wavelets, fitted: Axes | None
) -> Samples:
    names = fitted.coords.get("channel") if fitted else None
    bads = inst.info["bads"] if inst.info is not None else []
    if fitted and names:
        require_good(names, set(bads) - set(fitted.picked_bads))
    sfreq = preparation = None
    if isinstance(inst, mne.BaseEpochs):
        sfreq = float(inst.info["sfreq"])
        names = names or resolve_picks(inst.info, picks)
        find_channels(names, inst.ch_names, "the new data")
        signals = as_tensor(inst, picks=names)
        tensor = _morlet(signals, wavelets)
        preparation = replace(describe(signals), band=declared(tensor.labels).band)
    elif names and not set(names) & set(bads):
        tensor = named_channels(inst, names)
    else:
        tensor = as_tensor(inst, picks=names or picks)
    modes = tensor.modes
    lead = [mode for mode in modes if mode not in MODES]
    if not lead and kind_of(inst) != "AverageTFR":
        lead = ["time"]
    if len(lead) != 1 or not {*lead, "channel", "freq"} <= set(modes):
        raise ValueError(
            "Decoding needs the modes channel and freq, one of samples or trials, and "
            f"perhaps time, but the data have {tensor.labels.describe()}. Pass Epochs, "
            "an EpochsTFR, an EpochsSpectrum or sliding_spectra(raw)."
        )
    rest = [mode for mode in MODES if mode in modes and mode not in lead]
    order = [modes.index(mode) for mode in lead + rest]
    require_room_to_read(tensor.data)
    data = np.asarray(tensor.data).transpose(order)
    if tensor.mask is not None:
        hidden = ~tensor.mask.transpose(order).all(axis=tuple(range(1, data.ndim)))
        where = np.flatnonzero(np.broadcast_to(hidden, len(data)))
        raise ValueError(
            f"Values are masked, flat, saturated or under BAD annotations, at {lead[0]} index "
            f"{listing(where, 5)}. Drop those (sliding_spectra does so for a Raw), or "
            "mark a channel that often fails in info['bads']."
        )
    coords = {
        mode: tensor.coords[mode] for mode in ("channel", "freq", "time")[: len(rest)]
    }
    shape = tuple(len(values) for values in coords.values())
    picked_bads = tuple(name for name in coords["channel"] if name in bads)
    rate = inst.rate if isinstance(inst, SlidingSpectra) else None
    if lead == ["time"] and len(data) > 1:
        rate = 1 / float(np.diff(tensor.coords["time"][:2])[0])
    preparation = preparation or describe(tensor)
    axes = Axes(
        shape, coords, tensor.info, sfreq, picked_bads, rate, preparation=preparation
    )
    return Samples(data if "time" in rest else data[:, None], axes)


def _morlet(signals: LabeledTensor, wavelets: Wavelets) -> LabeledTensor:
    assert signals.info is not None
    freqs, n_cycles, decim = wavelets
    freqs = _FREQS if freqs is None else np.asarray(freqs, float)
    # Rounding first keeps a rate that a file has rounded from changing the default.
    default = max(round(round(signals.info["sfreq"] / _RATE, 4)), 1)
    return tfr_tensor(
        signals,
        freqs,
        n_cycles=freqs / 2 if n_cycles is None else n_cycles,
        decim=default if decim is None else decim,
        verbose="warning",
    )


def _require_same(seen: Axes, fitted: Axes) -> None:
    same_rate = np.isclose(seen.sfreq or 0, fitted.sfreq or 0, rtol=1e-6)
    if seen.coords and fitted.coords and not same_rate:
        kinds = [
            f"Epochs at {axes.sfreq:g} Hz" if axes.sfreq else "spectra"
            for axes in (fitted, seen)
        ]
        raise ValueError(
            f"The model has {kinds[0]}, and the new data are {kinds[1]}. Prepare them "
            "as the fitted data were."
        )
    if seen.rate and fitted.rate and not np.isclose(seen.rate, fitted.rate, rtol=0.01):
        raise ValueError(
            f"The model has {fitted.rate:g} spectra per second, and the new data have "
            f"{seen.rate:g}. Compute them with the same step."
        )
    shared = [m for m in ("freq", "time") if m in fitted.coords and m in seen.coords]
    require_same_axes(fitted.coords, seen.coords, shared)
    if seen.columns and fitted.columns and seen.columns != fitted.columns:
        reordered = sorted(seen.columns) == sorted(fitted.columns)
        raise ValueError(
            f"The columns differ{' in their order' * reordered}: the model has "
            f"{listing(fitted.columns)}, and the new data have {listing(seen.columns)}. "
            "Select them as they were fitted, with X[columns]."
        )
    if seen.shape != fitted.shape:
        # The first sentence has scikit-learn's wording.
        raise ValueError(
            f"X has {np.prod(seen.shape)} features, but {fitted.owner} is expecting "
            f"{np.prod(fitted.shape)} features as input: a sample has the shape "
            f"{seen.shape}, and the fitted ones had {fitted.shape}. Pass the same "
            "channels, frequencies and times, with the samples along the first axis."
        )


def _require_finite(samples: Samples) -> None:
    data = samples.data
    if np.isfinite(data.min()) and np.isfinite(data.max()):
        return
    broken = np.any(~np.isfinite(data), axis=(1, 3))
    names = np.array(samples.axes.coords.get("channel", range(data.shape[2])))
    raise ValueError(
        f"X holds NaN or infinity, at sample {listing(np.flatnonzero(broken.any(1)), 5)}"
        f"; channel {listing(names[broken.any(0)], 5)}. Drop those samples, or mark "
        "those channels as bad."
    )
