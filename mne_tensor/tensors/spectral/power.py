"""Spectra of whatever a user has, on one set of frequencies: alone or as a group."""

import atexit
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ...core.memory import fits_in_memory
from ...core.model import Array
from ..adapters.registry import read_container
from ..labeled import LabeledTensor, Labels, attach
from .tfr import tfr_tensor

# A fit holds the power, a normalised copy, and pieces of both.
_COPIES = 3


def is_signals(inst: object) -> bool:
    """Tell what wavelets are computed from."""
    return isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs)


class Wavelets(NamedTuple):
    """The arguments of `tfr_tensor`, with a ``step`` in seconds that suits any rate."""

    freqs: Array
    n_cycles: Array
    step: float
    edges: str = "mirror"
    output: str = "power"
    window: float | None = None

    @classmethod
    def of(cls, labels: Labels) -> "Wavelets | None":
        """Return the wavelets that made a tensor, if `tfr_tensor` did."""
        origin = labels.origin
        if origin.n_cycles is None or labels.info is None:
            return None
        return cls(
            labels.coords["freq"],
            origin.n_cycles,
            1 / labels.info["sfreq"],
            "mirror" if origin.reflected else "zero",
            "amplitude" if origin.data_type == "Amplitude" else "power",
            origin.window,
        )

    def arguments(self, sfreq: float) -> dict[str, Any]:
        """Return the keywords of `tfr_tensor` for signals of that rate."""
        given = self._asdict() | {"decim": max(round(self.step * sfreq), 1)}
        return {k: v for k, v in given.items() if k != "step" and v is not None}

    def power(
        self, inst: mne.io.BaseRaw | mne.BaseEpochs, picks: Any = None
    ) -> LabeledTensor:
        """Return the power in float32, on disk if memory is short."""
        arguments = self.arguments(inst.info["sfreq"])
        arguments.update(dtype=np.float32, picks=picks)
        count = len(inst.times) * len(getattr(inst, "events", [0])) / arguments["decim"]
        n_bytes = 4 * count * len(inst.ch_names) * len(self.freqs)
        if fits_in_memory(_COPIES * n_bytes):
            return tfr_tensor(inst, **arguments)
        return tfr_tensor(inst, filename=_scratch_file(), **arguments)


def _scratch_file() -> Path:
    """Return the name of a file in a folder that goes when Python ends."""
    folder = tempfile.mkdtemp(prefix="mne-tensor-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder) / "power.npy"


def on_freqs(inst: Any, low: float, high: float) -> LabeledTensor:
    """Return a spectral object as a tensor of its frequencies within a band."""
    tensor = read_container(inst)
    freqs, axis = tensor.coords["freq"], tensor.labels.axis("freq")
    inside = np.flatnonzero((freqs >= low * (1 - 1e-6)) & (freqs <= high * (1 + 1e-6)))
    if not len(inside):
        raise ValueError(
            f"No frequency lies from {low:g} to {high:g} Hz: the data have {freqs[0]:g} to "
            f"{freqs[-1]:g} Hz. Change fmin and fmax."
        )
    if len(inside) == len(freqs):
        return tensor
    band = slice(inside[0], inside[-1] + 1)
    index, mask, origin = (
        (slice(None),) * axis + (band,),
        tensor.mask,
        tensor.labels.origin,
    )
    if mask is not None and mask.shape[axis] > 1:
        mask = mask[index]
    if origin.n_cycles is not None:
        origin = replace(origin, n_cycles=origin.n_cycles[band])
    labels = replace(
        tensor.labels, coords=tensor.coords | {"freq": freqs[band]}, origin=origin
    )
    return attach(tensor.data[index], labels, mask)
