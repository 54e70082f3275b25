"""The leading patterns of the data: a small tensor in which to search for components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import mne
import numpy as np

from ..core.model import TINY, Array
from ..messages import check_choice, check_count, check_strength
from ..tensors.channels import type_groups
from ..tensors.convert import Data, as_tensor
from ..tensors.labeled import SAMPLE_MODES, LabeledTensor, attach
from ..tensors.normalize.normalizer import fit_normalizer
from ..tensors.normalize.steps import Normalization
from ..tensors.scaling import require_finite
from ..tensors.time_pooling import observed_mean
from .blocks import Blocks, blocks_of, is_continuous, leading_rows

#: Patterns that are kept: four times the highest rank that `fit_components` chooses.
PATTERNS = 48
# A pattern this much smaller than the first is the rounding of float32.
_ROUNDING = 1e-4
_PARTS = ("group", "subject", "trial", "scalp")


def leading_patterns(
    inst: Data,
    n: int = PATTERNS,
    *,
    normalize: Normalization | None = None,
    weights: Mapping[str, float] | None = None,
    exponent: float = 1.0,
) -> LabeledTensor:
    """Reduce data to their principal patterns over channels and frequencies, or times.

    `fit_components` searches for maps and profiles in these few patterns, and not in the
    thousands of trials and samples that they sum up. Call this yourself to vary its
    recipe: ``print(dec.calls)`` shows how it was used.

    Parameters
    ----------
    inst : MNE object | list | dict | LabeledTensor
        Signals or spectra, of trials or of a pooled group; or spectra of one recording
        over time. Each time of a spectrum counts as one sample. Never changed.
    n : int
        The most patterns to keep. A few times the rank is enough.
    normalize : Normalization | None
        Steps that come first, other than ``whiten``. With ``scale="subject"``, all get
        the size of a typical subject, so that the data keep their units.
    weights : dict | None
        How much each part of the data counts; 1 by default. ``"group"`` is the mean over
        all trials, ``"subject"`` is how each subject's mean differs from that, and
        ``"trial"`` how the trials or averages differ from their subject's mean. ``"scalp"``
        is the mean over the channels of a type. None of them reads a condition label.
    exponent : float
        The patterns' sizes are raised to this power. Below 1, a sparse fit gains less from
        cutting a strong source in two, and more from finding a weak one.

    Returns
    -------
    patterns : LabeledTensor
        (pattern, channel, freq), or for signals (pattern, channel, time), largest first.
        With the weights and the exponent at 1, a fit of them has nearly the maps and
        profiles of a fit of the data.

    See Also
    --------
    fit_components

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(rng=0)
    >>> patterns = leading_patterns(epochs, 10, weights={"group": 3})
    >>> patterns.modes, patterns.shape[:2]
    (('pattern', 'channel', 'time'), (10, 64))
    """
    for part, weight in (weights := dict(weights or {})).items():
        check_choice("A key of weights", part, _PARTS)
        check_strength("weights", weight)
    blocks = normalised_blocks(normalised(as_tensor(inst), normalize), normalize)
    everything, exponent = (
        np.arange(len(blocks.counts)),
        check_strength("exponent", exponent),
    )
    return patterns_in(blocks, everything, weights, exponent, check_count("n", n))


def normalised(tensor: LabeledTensor, steps: Normalization | None) -> LabeledTensor:
    """Check that a tensor has patterns, and take it through the steps."""
    first, *others = tensor.modes
    kinds = (["channel", "time"], ["channel", "freq"], ["channel", "freq", "time"])
    if not is_continuous(tensor.labels) and (
        first not in SAMPLE_MODES or others not in kinds
    ):
        raise ValueError(
            "Components need channels with times or frequencies, for trials, observations "
            f"or one recording, but the modes are {tensor.modes}. Use decompose for these."
        )
    require_finite(tensor)
    if steps is None:
        return tensor
    if steps.whiten:
        raise ValueError("Patterns stay on the sensors. Leave whiten out.")
    normalizer = fit_normalizer(steps, tensor)
    if steps.scale == ("subject",):
        # Subjects are to count alike, but the maps must keep each channel type's unit.
        usual = np.exp(normalizer.of_subjects("scale", tensor.labels).mean(axis=0))
        normalizer.values["scale"] = [own / usual for own in normalizer.values["scale"]]
    return normalizer.apply(tensor)


def normalised_blocks(tensor: LabeledTensor, steps: Normalization | None) -> Blocks:
    """Return the blocks; samples closer than the smoothing would add nothing to them."""
    every = 1
    if steps and steps.smooth and "freq" in tensor.modes and tensor.shape[-1] > 1:
        times = tensor.coords["time"]
        every = max(int(steps.smooth / (times[1] - times[0])), 1)
    return blocks_of(tensor, every)


def turn_down_mean(maps: Array, info: mne.Info | None, weight: float) -> None:
    """Give the mean over each type of channel, the second axis, a weight; in place."""
    for index in type_groups(info).values() if info else [slice(None)]:
        maps[:, index] -= (1 - weight) * maps[:, index].mean(axis=1, keepdims=True)


def patterns_in(
    blocks: Blocks,
    chosen: Array,
    weights: Mapping[str, float],
    exponent: float = 1.0,
    count: int = PATTERNS,
) -> LabeledTensor:
    """Return the leading patterns of some blocks, which may repeat."""
    group, subject, trial, scalp = (weights.get(part, 1.0) for part in _PARTS)
    counts, means = blocks.counts[chosen, None, None], blocks.means[chosen]
    seen = np.where(np.isnan(means), np.nan, counts)
    grand = np.nan_to_num(observed_mean(means * counts, 0) / observed_mean(seen, 0))
    # The blocks of one subject differ as the trials do.
    between = subject if blocks.unit == "subjects" else trial
    apart = np.sqrt(counts) * np.nan_to_num(means - grand)
    rows = np.concatenate(
        [
            group * np.sqrt(counts.sum()) * grand,
            between * apart.reshape(-1, apart.shape[-1]),
            *(trial * blocks.spreads[block] for block in chosen),
        ],
        dtype=np.float32,
    )
    labels = blocks.labels
    turn_down_mean(rows.reshape(-1, *labels.shape), labels.info, scalp)
    rows = leading_rows(rows[rows.any(axis=1)] if rows.any() else rows, count)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    kept = sizes[:, 0] >= _ROUNDING * sizes.max()
    rows = rows[kept] * (sizes[kept].astype(float) / (sizes.max() or 1.0) + TINY) ** (
        exponent - 1
    )
    data = rows.reshape(-1, *labels.shape).astype(float) / blocks.gains
    coords = {"pattern": np.arange(len(data)), **labels.coords}
    return attach(data, replace(labels, modes=tuple(coords), coords=coords))
