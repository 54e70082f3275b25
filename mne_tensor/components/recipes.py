"""The two recipes, for power and for waves: every choice that `fit_components` makes.

docs/validation.md says on which recordings the numbers were chosen, and how they fare on
the others.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..tensors.geometry import INTRACRANIAL, positions
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.normalize.automatic import smoothing_for
from ..tensors.normalize.steps import Normalization
from ..tensors.provenance.preparation import declared
from ..tensors.scaling import require_finite
from .blocks import is_continuous

# Sparsity that leaves a map about a fifth of the scalp, and a spectrum about one band.
# With more, the same map comes back at several frequencies.
_MAP_SPARSITY, _SPECTRUM_SPARSITY = 2.5, 0.25
# With the patterns at their full sizes, sparsity cuts the strongest rhythm into patches.
# But a seizure, or a difference between subjects, has only its size to stand out by.
_POWER_EXPONENT, _FULL_SIZE_SPARSITY = 0.5, 4.0
# Fewer channels than this have no local patterns, and no mean over the scalp to speak of.
_FEWEST_FOR_MAPS = 8
# What follows the event is a small part of the variance of power, and muscle and alpha
# would take every component. So a mean over n trials gets the weight sqrt(n / this), at
# which its noise is always the same small share, up to a limit.
_TRIALS_PER_WEIGHT, _HIGHEST_WEIGHT = 8.0, 10.0
# Whatever changes on all channels at once says nothing of place.
_SCALP_WEIGHT = 0.25
# A wave is what all subjects share, or what their conditions differ by. A single trial is
# mostly ongoing activity.
_WAVE_WEIGHTS = {"group": 4.0, "trial": 4.0}
_SINGLE_TRIAL_WEIGHT = 0.2
# Without it, a wave's tail covers the next wave; with more, it loses the effect.
_WAVE_SPARSITY = 1.5
# Loadings are whitened halfway. Averages give a poor estimate of the noise, and full
# whitening turns down a broad effect, such as that of closing the eyes.
_WHITENING = 0.5
# A dropout in so small a share of the trials or averages hardly moves their mean.
_FEW_GAPS = 0.03
# Keeps the loadings of two like components from growing and cancelling.
_RIDGE = 0.03
# The profiles stop changing visibly long before the default tolerance.
_SEARCH = {"tol": 1e-5, "max_iter": 500}


class Plan(NamedTuple):
    """The keywords of the three calls: `leading_patterns`, and twice `decompose`.

    The first fit finds the ``profiles``, and the second keeps them and finds the
    ``loadings`` of all the data.
    """

    patterns: dict[str, Any]
    profiles: dict[str, Any]
    loadings: dict[str, Any]


def plan_for(tensor: LabeledTensor) -> Plan:
    """Return the recipe for a tensor of spectra or of signals."""
    return _power(tensor) if "freq" in tensor.modes else _waves(tensor)


def _waves(tensor: LabeledTensor) -> Plan:
    labels = tensor.labels
    times, baseline = labels.coords["time"], None
    if times[0] < 0 < times[-1] and labels.origin.baseline is None:
        # An offset would need a wave that never ends.
        baseline = (None, 0.0)
    whiten = labels.shape[0] > 1 and _whitening(tensor)
    weights = _WAVE_WEIGHTS | (
        {"trial": _SINGLE_TRIAL_WEIGHT} if labels.has_trials else {}
    )
    return Plan(
        {
            "normalize": Normalization(baseline=baseline, scale=_subject(labels)),
            "weights": weights,
        },
        {
            "unimodal": "time",
            "sparsity": {"time": _WAVE_SPARSITY},
            **_SEARCH,
        },
        {
            "normalize": Normalization(baseline=baseline, whiten=whiten),
            "fixed": ["channel", "time"],
            "ridge": _RIDGE,
        },
    )


def _power(tensor: LabeledTensor) -> Plan:
    labels, continuous = tensor.labels, is_continuous(tensor.labels)
    steps, local = _power_steps(tensor), _is_scalp_array(labels)
    weights: dict[str, float] = {}
    if not continuous and "time" in labels.modes:
        counts = {
            "group": labels.shape[0],
            "subject": labels.shape[0] / len(labels.subject_rows()),
        }
        weights |= {part: _weight_of_mean(n) for part, n in counts.items()}
    within = _varies_within(labels)
    if local and within:
        weights["scalp"] = _SCALP_WEIGHT
    profiles: dict[str, Any] = {"nonneg": ["channel", "freq"], **_SEARCH}
    if local:
        # A seizure sweeps through the frequencies, and would be cut into bands.
        spectrum = {} if continuous else {"freq": _SPECTRUM_SPARSITY}
        profiles["sparsity"] = {
            "channel": _MAP_SPARSITY if within else _FULL_SIZE_SPARSITY,
            **spectrum,
        }
    elif len(labels.coords["channel"]) < _FEWEST_FOR_MAPS:
        # Maps cannot tell the components apart, and their spectra would be mixtures.
        profiles["ridge"] = _RIDGE
    if labels.info is not None and positions(labels.info)[1].sum() >= _FEWEST_FOR_MAPS:
        profiles["graph"] = "montage"
    # Whitening would turn down the place of a large event, or a slowing of the whole scalp.
    whiten = within and _whitening(tensor)
    loadings = {
        "normalize": replace(steps, whiten=whiten),
        "fixed": ["channel", "freq"],
        "nonneg": False,
        "ridge": _RIDGE,
    }
    if not continuous and "time" in labels.modes:
        loadings["pool_time"] = True
    return Plan(
        {
            "normalize": _for_the_search(steps, labels),
            "weights": weights,
            "exponent": _POWER_EXPONENT if within else 1.0,
        },
        profiles,
        loadings,
    )


def _whitening(tensor: LabeledTensor) -> float:
    """Return how far to whiten the loadings: not at all if many entries lack a channel.

    Whitening spreads such a gap over the other channels, which would bias those entries.
    """
    if (mask := tensor.mask) is not None:
        seen = np.count_nonzero(mask, axis=tuple(range(2, mask.ndim))) > 0
        seen = seen[np.count_nonzero(seen, axis=1) > 0]
        gaps = np.count_nonzero(seen != seen.any(axis=0), axis=1)
        if np.count_nonzero(gaps) > _FEW_GAPS * len(seen):
            return False
    return _WHITENING if tensor.shape[1] > 1 else False


def _for_the_search(steps: Normalization, labels: Labels) -> Normalization:
    """Return the steps under which the maps and spectra are found."""
    if is_continuous(labels):
        # A logarithm would make a seizure no larger than a quiet contact's flicker.
        is_power = steps.transform and declared(labels).measure != "amplitude"
        return replace(steps, transform="sqrt" if is_power else None, scale="freq")
    # Maps are found more surely in more samples, though each is noisier. A subject with
    # much muscle activity must not decide for all.
    scale = ("subject",) if "subject" in steps.center else ()
    return replace(steps, smooth=steps.smooth and steps.smooth / 2, scale=scale)


def _weight_of_mean(n_trials: float) -> float:
    weight = np.sqrt(n_trials / _TRIALS_PER_WEIGHT)
    return round(float(np.clip(weight, 1, _HIGHEST_WEIGHT)), 1)


def _power_steps(tensor: LabeledTensor) -> Normalization:
    """Return steps after which a value says how far the power is from its usual level."""
    labels, known = tensor.labels, declared(tensor.labels)
    smooth = None
    if "time" in labels.modes:
        smooth = smoothing_for(float(np.ptp(labels.coords["time"]))) or None
    # Ratios to a baseline and coherences need no compression.
    compressed = (
        known.measure == "inter-trial coherence" or require_finite(tensor).minimum < 0
    )
    within = _varies_within(labels)
    return Normalization(
        transform=None if compressed else "log",
        smooth=smooth,
        center=(*(_subject(labels) if within else ()), "channel", "freq"),
        relative=bool(_subject(labels)) and not within and not compressed,
    )


def _varies_within(labels: Labels) -> bool:
    """Tell trials, conditions or courses, in which subjects are compared with themselves."""
    if is_continuous(labels) or labels.origin.window is not None:
        return False
    return "time" in labels.modes or labels.has_repeats


def _subject(labels: Labels) -> tuple[str, ...]:
    return ("subject",) if len(labels.subject_rows()) > 1 else ()


def _is_scalp_array(labels: Labels) -> bool:
    """Tell sensors that see each source together; a contact in the brain is local already."""
    kinds = set(labels.info.get_channel_types()) if labels.info else set()
    return len(labels.coords["channel"]) >= _FEWEST_FOR_MAPS and not kinds & {
        *INTRACRANIAL
    }
