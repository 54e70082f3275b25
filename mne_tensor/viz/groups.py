"""What can be drawn of maps that each subject has of their own."""

from dataclasses import replace

import numpy as np

from .view import Profiles


def mean_maps(view: Profiles) -> Profiles | None:
    """Return the mean map of the subjects, if all have sensors of the first one's names."""
    if not view.labels.pool or view.labels.pooled != "subject_channel":
        return None
    first, channels = (
        view.labels.pool.members[0].labels,
        view.labels.metadata["channel"],
    )
    names = first.coords["channel"]
    if first.info is None or channels.isin(names).mean() < 0.9:
        return None
    if {"seeg", "ecog", "dbs"} & set(first.info.get_channel_types()):
        return None
    loadings = view.factors["subject_channel"]
    maps = np.array(
        [loadings[(channels == name).to_numpy()].mean(axis=0) for name in names]
    )
    nonneg = view.nonneg + ("channel",) * ("subject_channel" in view.nonneg)
    return replace(view, labels=first, factors={"channel": maps}, nonneg=nonneg)
