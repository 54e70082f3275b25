"""What makes a test invalid or easy to misread: refuse the first, and name the second."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ..messages import listing, warn
from .design import Design, Term
from .linear_model import estimates
from .sample import Question, Sample

# Counts of trials whose difference has a p below this can bias a term. It is above the
# usual 0.05 because the loadings of noise follow the counts closely, but not exactly.
_UNEQUAL_COUNTS = 0.1
# Numbers with at most this many values may be meant as levels.
_FEW_VALUES = 6
# The signs of fewer units cannot give a p below 0.05.
_FEWEST_SIGNS = 6
# The usual limit of the variance inflation factor: the error is then three times as large.
_MOST_INFLATION = 10.0
# A latency that keeps less than this share of its size is worth a warning.
_SHRUNKEN = 0.9


def refuse_invalid(
    facts: Mapping[str, Any], question: Question, sample: Sample
) -> None:
    """Refuse a test that the table's ``attrs`` show to be circular or empty."""
    if "circular" in facts:
        raise ValueError(facts["circular"])
    if not question.by and len(question.conditions) < 2:
        reason = facts.get("no_zero")
        if question.measure == "latency" and "latency_kept" in facts:
            reason = "the fit gave the mean latency to the waveform"
        if reason:
            raise ValueError(
                f"These values cannot be tested against zero: {reason}. Compare two "
                "conditions instead. If you have since made differences of them, call "
                "table.attrs.clear() first."
            )
    # Each subject's noise is shaped by their own labels, so subjects stay independent.
    if (shaped := facts.get("shaped_by")) and sample.unit != "subjects":
        asked = {
            *question.by,
            *["condition"] * bool(question.tags or question.conditions),
        }
        message = f"The labels of {listing(shaped)} shaped these data (denoise with by)"
        if asked & set(shaped) or not question.by:
            raise ValueError(
                f"{message}, so a test over {sample.unit} would be circular. Test the "
                "cross-fitted model.amplitudes(epochs) of the plain trials instead."
            )
        warn(
            f"{message}, so the test is circular as far as {listing(question.by)} is "
            "related to them. Test model.amplitudes(epochs) of the plain trials instead."
        )


def slope_notes(question: Question, sample: Sample) -> list[str]:
    """Say where a slope is fitted to numbers that may be the codes of levels."""
    notes = []
    for variable in sample.variables:
        values = np.unique(variable.values)
        if variable.levels or variable.name in question.levels:
            continue
        if len(values) > min(_FEW_VALUES, len(variable.values) / 2):
            continue
        texts, name = listing(f"{value:g}" for value in values), variable.name
        notes.append(
            f"A slope was fitted to {name} ({texts}). To compare these as levels, pass "
            f"levels={{{name!r}: [{texts}]}}; to confirm the slope, {{{name!r}: 'slope'}}."
        )
        counted = values[0] in (0, 1) and (np.diff(values) == 1).all()
        if counted and not variable.within:
            warn(notes[-1])
    return notes


def collinearity_notes(design: Design, terms: list[Term]) -> list[str]:
    """Warn of the terms that the covariates nearly determine."""
    names = [v.name for v in design.units.variables if v.role == "covariate"]
    lost = [t.name for t in terms if names and design.inflation(t) > _MOST_INFLATION]
    if not lost:
        return []
    note = (
        f"{listing(lost)} is nearly confounded with the covariates ({listing(names)}), "
        "so its test has little power and its effect is uncertain."
    )
    warn(
        f"{note} Leave out the covariate, or for repeated sessions take its first value."
    )
    return [note]


def resolution_notes(design: Design, terms: list[Term]) -> list[str]:
    """Say if the units are too few for any pattern of their signs to be significant."""
    count = len(design.units.owners)
    if count >= _FEWEST_SIGNS or all(term.part(within=False) for term in terms):
        return []
    return [
        f"The signs of {count} {design.units.unit} give no p below {2 / 2**count:.3g}, "
        "however large the effect."
    ]


def count_notes(
    facts: Mapping[str, Any], design: Design, terms: list[Term]
) -> list[str]:
    """Warn of the terms in which a measure's bias differs with the count of trials."""
    if not (measure := facts.get("biased_by_count")):
        return []
    biased = []
    for term in (term for term in terms if term.variables):
        found = estimates(design.hypothesis(term, design.biases))
        if (
            special.fdtrc(found["df_effect"], found["df"], found["F"])[0]
            < _UNEQUAL_COUNTS
        ):
            biased.append(term.name)
    if not biased:
        return []
    counts = design.sample.counts
    note = (
        f"The averages have unequal counts of trials (nave from {counts.min():g} to "
        f"{counts.max():g}), which differ with {listing(biased)}. That biases {measure}, "
        "so noise alone can give an effect."
    )
    warn(
        f"{note} Average equally many trials everywhere, as "
        "mne.epochs.equalize_epoch_counts selects them, and fit again."
    )
    return [note]


def latency_notes(
    facts: Mapping[str, Any], question: Question, sample: Sample
) -> list[str]:
    """Say that an effect on latencies is too small, and by about how much."""
    if question.measure != "latency" or "latency_kept" not in facts:
        return []
    kept = [facts["latency_kept"][k] for k in sample.components]
    note = (
        "Noise shrinks the latencies towards zero, and so the effect and its interval: "
        f"they keep at most about {listing(f'{share:.0%}' for share in kept)} of their "
        "size. The p values hold."
    )
    if min(kept) < _SHRUNKEN:
        warn(f"{note} For the size of an effect, fit averages of many trials.")
    return [note]
