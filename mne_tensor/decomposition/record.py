"""What a fit leaves behind besides its factors."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.model import Array
from ..core.objective.penalties import Penalty
from ..core.solve.loop import Latencies
from ..graphs.resolve import mode_graphs
from ..records import stored
from ..tensors.channels import type_groups
from ..tensors.labeled import Labels
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.normalize.steps import Normalization
from ..tensors.provenance.preparation import Preparation, declared
from ..tensors.scaling import Units

#: From this reliability on, a component is said to replicate. It is a product of two
#: cosines, so each is about 0.85, at which profiles are commonly called similar.
REPLICATES = 0.7
#: Two components that are more alike than this, by the same product, are one that was split.
TWINS = 0.9


@stored()
@dataclass(frozen=True, eq=False)
class Recipe:
    """What `fit_components` did, and what it found out beside the factors.

    ``patterns`` and ``profiles`` are the arguments of its calls of `leading_patterns` and
    of the first `decompose`, and ``calls`` is all of it as code. ``sentences`` are for a
    methods paragraph, and ``doubts`` are its warnings.
    """

    patterns: dict[str, Any]
    profiles: dict[str, Any]
    reliability: Array | None
    calls: str
    sentences: list[str]
    doubts: list[str]


@stored()
@dataclass(frozen=True, eq=False)
class FitRecord:
    """The course and the settings of a fit, and what new data need to be scaled alike.

    The fit saw the normalised data times ``gain`` and ``channel_gains``. ``total`` and
    ``level`` are the scale and the parameter of its loss.
    ``shrinkage`` (modes + 1, rank) is the ridge that the penalties put on each mode's
    loadings, and last on the weights alone. ``unobserved`` lists, by mode, the indices
    that were wholly masked. ``preparation`` is None in models of release 0.1.
    ``centred_variance`` is the share explained of the variance about the data's mean.
    With ``pool_time``, ``activity`` (trials, rank, times) is the factor of the pooled mode,
    with NaN where nothing was observed.
    """

    explained_variance: float
    component_variance: Array
    history: Array
    converged: bool
    settings: dict[str, Any]
    graphs: dict[str, Any]
    curves: dict[str, dict[str, Array]]
    gain: float
    channel_gains: Array | None
    total: float
    shrinkage: Array
    unobserved: dict[str, Array]
    preparation: Preparation | None = None
    normalizer: Normalizer | None = None
    level: float = 0.0
    latencies: Latencies | None = None
    centred_variance: float | None = None
    activity: Array | None = None
    recipe: Recipe | None = None

    @property
    def steps(self) -> Normalization | None:
        """The steps that came before the fit."""
        return self.normalizer.steps if self.normalizer else None

    @property
    def units(self) -> Units:
        """The way from the data's units to the fit's, and back."""
        whitener = self.normalizer.whitener if self.normalizer else None
        return Units(self.gain, self.channel_gains, whitener)


def preparation_of(record: FitRecord, labels: Labels) -> Preparation:
    """Return how the fitted data were prepared, as far as the model recorded it."""
    if record.preparation is not None:
        return record.preparation
    # The gains gave every channel type the same RMS, and the whole a norm of 1.
    rms = 1 / (record.gain * math.sqrt(math.prod(labels.shape)))
    gains = record.channel_gains
    groups = {"": np.zeros(1, int)} if labels.info is None else type_groups(labels.info)
    scale = {
        kind: (rms / (1.0 if gains is None else gains[index[0]]), 0.0)
        for kind, index in groups.items()
    }
    nonneg = len(record.settings["nonneg"]) == len(labels.modes)
    return replace(declared(labels), scale=scale, signed=False if nonneg else None)


def penalty_of(
    settings: dict[str, Any], graphs: dict[str, Any], labels: Labels, rank: int
) -> Penalty:
    """Return the penalty that some settings and graphs describe."""
    modes, ridge = labels.modes, settings["ridge"]
    own = [len(rows) for rows in labels.subject_rows()]
    return Penalty(
        nonneg=tuple(mode in settings["nonneg"] for mode in modes),
        ridge=tuple(ridge[mode] for mode in modes)
        if isinstance(ridge, dict)
        else ridge,
        graphs=tuple(
            mode_graphs(graphs[mode], own if mode == labels.pooled else [size], rank)
            if mode in graphs
            else None
            for mode, size in zip(modes, labels.shape)
        ),
        smoothness=tuple(settings["smoothness"].get(mode) or 0.0 for mode in modes),
        sparsity=tuple(settings["sparsity"].get(mode, 0.0) for mode in modes),
        relative=settings["penalty"] == "relative",
    )
