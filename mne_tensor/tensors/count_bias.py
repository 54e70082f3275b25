"""Which averages have an expected value that depends on their count of trials."""

import numpy as np

from ..core.model import Array
from .labeled import Labels
from .normalize.steps import Normalization
from .provenance.preparation import Preparation

# Measures of connectivity that are signed or debiased, so that noise gives them zero.
_UNBIASED = ("cohy", "imcoh", "ppc", "pli2_unbiased", "wpli2_debiased", "psi", "dpli")
# MNE's names for the spectra of an Evoked; those of averaged trials start with "Average".
_EVOKED_SPECTRA = ("power", "amplitude")
# Baseline corrections that are linear in the power.
_LINEAR_BASELINES = (None, "mean")


def biased_measure(
    labels: Labels, known: Preparation, steps: Normalization | None, nonneg: bool
) -> str | None:
    """Name what in a fit of averages is biased by their counts, if anything is.

    Fewer trials leave more noise, and whatever is not linear turns noise into a mean:
    a modulus, a logarithm, or ``nonneg`` loadings.
    """
    measure = known.measure or ""
    if labels.has_trials:
        return None
    if measure == "inter-trial coherence" or measure == "standard errors":
        return measure
    if measure.startswith("connectivity"):
        return None if any(f"({name})" in measure for name in _UNBIASED) else measure
    if measure in _EVOKED_SPECTRA:
        if (labels.origin.data_type or "").lower().startswith(_EVOKED_SPECTRA):
            return f"the {measure} of an evoked response"
        if known.baseline_mode not in _LINEAR_BASELINES:
            return f"{measure} as a {known.baseline_mode} to its baseline"
        if steps and steps.transform:
            return f"the {steps.transform} of average {measure}"
    if (steps and steps.keep) or (nonneg and known.signed):
        return "loadings that cannot be negative"
    return None


def trial_counts(labels: Labels) -> Array | None:
    """Return the trials behind each entry of the first mode, if all are known.

    A subject with several averages has the count that gives their mean bias.
    """
    counts = np.array([origin.nave or np.nan for origin in labels.origins], float)
    if np.isnan(counts).any():
        return None
    if labels.stack and labels.modes[0] == "subject":
        conditions = (
            len(labels.coords["condition"]) if "condition" in labels.modes else 1
        )
        subjects = labels.stack.rows // conditions
        return (np.bincount(subjects) / np.bincount(subjects, counts**-0.5)) ** 2
    return counts if len(counts) == labels.shape[0] else None
