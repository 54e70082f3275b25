"""A component's signed map, as MNE's source estimation takes it."""

from __future__ import annotations

import mne
import numpy as np

from ..messages import listing
from ..results.components import map_evoked
from .fitted import Fitted


def signed_map(dec: Fitted, k: int, subject: str | int | None) -> mne.Evoked:
    """Return the map at the peak of the time course, for the RMS of the other loadings."""
    labels, steps = dec.labels, dec.record.normalizer
    if "freq" in dec.labels.modes or (steps and steps.steps.transform):
        raise ValueError(
            "A map of power has no sign, and powers do not add as sources do, so it cannot "
            "be localised. Use fit_rhythms on the signals; plot_topomap draws this one."
        )
    mode = dec.labels.modes[labels.axis("channel", "to_map")]
    values, info, number = (
        dec.factors[mode][:, k] * float(dec.weights[k]),
        labels.info,
        None,
    )
    if labels.pool and mode == labels.pooled:
        names = [str(name) for name in labels.metadata["subject"].unique()]
        if str(subject) not in names:
            raise ValueError(
                f"Each subject has a map: pass subject, one of {listing(names)}."
            )
        number = names.index(str(subject))
        values = values[labels.subject_rows()[number]]
        info = next(
            m.labels.info for m in labels.pool.members if str(m.subject) == str(subject)
        )
    if info is None:
        raise ValueError("to_map needs sensors. Give the LabeledTensor an info.")
    for other in set(dec.labels.modes) - {mode}:
        profile = dec.factors[other][:, k]
        peak = profile[np.abs(profile).argmax()]
        values = values * (peak if other == "time" else len(profile) ** -0.5)
    if steps and steps.steps.scale:
        sizes = steps.values["scale"]
        if "scale" in steps.personal:
            sizes = np.concatenate(sizes) if number is None else sizes[number]
        others = tuple(
            axis for axis, name in enumerate(dec.labels.modes) if name != mode
        )
        values = values * np.exp(np.log(sizes).mean(axis=others))
    return map_evoked(info, values, k)
