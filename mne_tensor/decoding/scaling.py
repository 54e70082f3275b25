"""Take the units out of spectra, and compress their range."""

from dataclasses import dataclass

import numpy as np

from ..core.memory import require_memory
from ..core.model import Array
from ..records import stored
from ..tensors.channels import type_groups
from .inputs import Samples

# log(1 + x / knee) is logarithmic above the knee, and never negative.
_KNEE = 0.1
# Spectra from which the typical sizes are taken: enough for a median.
_MOST_SLICES = 4000


def spread(total: int, count: int | None) -> Array:
    """Return up to ``count`` sorted indices, spread evenly but at no fixed stride.

    A stride could fall on the same time of every trial.
    """
    if count is None or count >= total:
        return np.arange(total)
    return np.sort(np.argsort(np.arange(total) * 0.6180339887498949 % 1)[:count])


@stored()
@dataclass(frozen=True, eq=False)
class Scaling:
    """A transform of each spectrum on its own; ``unit`` broadcasts to (channel, freq)."""

    normalize: bool
    compress: str | None
    signed: bool
    unit: Array

    def __call__(self, data: Array) -> Array:
        """Return a scaled copy of (..., channel, freq), in C order."""
        if not self.signed and (least := data.min()) < 0:
            raise ValueError(
                f"The new data have negative values (the least is {least:.3g}), but "
                "the fitted data had none. Prepare them as the fitted data were."
            )
        require_memory(8.0 * data.size, "The scaled spectra", "Decimate them (decim).")
        out = np.array(data, dtype=float, order="C")
        if self.normalize:
            total = out.sum(axis=-1, keepdims=True)
            out /= np.where(total > 0, total, 1.0)
        out /= self.unit
        if self.compress == "log":
            np.log1p(out, out=out)
        elif self.compress == "sqrt":
            np.sqrt(out, out=out)
        return out


def fit_scaling(
    samples: Samples, normalize: bool, compress: str | None, signed: bool
) -> Scaling:
    """Learn the unit: per channel and frequency for logs, else per channel type."""
    data, info = samples.data, samples.axes.info
    rows = np.divmod(spread(data.shape[0] * data.shape[1], _MOST_SLICES), data.shape[1])
    sizes = np.abs(Scaling(normalize, None, signed, np.ones(1))(data[rows]))
    if compress == "log":
        median = np.median(sizes, axis=0)
        unit = _KNEE * np.where(median > 0, median, sizes.mean(axis=0))
    else:
        unit = np.ones((data.shape[2], 1))
        for index in type_groups(info).values() if info else [slice(None)]:
            unit[index] = sizes[:, index].mean()
    # What was flat in training has no unit, and must not count later.
    return Scaling(normalize, compress, signed, np.where(unit > 0, unit, np.inf))
