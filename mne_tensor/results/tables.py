"""Loadings and penalties as tables."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.model import Array, Model
from ..core.objective.penalties import Penalty
from ..tensors.labeled import Labels

if TYPE_CHECKING:
    from pandas import DataFrame


def loading_table(labels: Labels, mode: str, columns: dict[str, Array]) -> DataFrame:
    """Return the labels of a mode, any metadata, and then the given columns.

    A metadata column keeps its name, and one of ours that clashes gains an underscore. But
    one that a test would take for loadings gains the underscore itself.

    The table's ``attrs`` carry what a test has to know and the columns cannot show. They
    hold only text and lists, which pandas can compare, copy and write:

    ``conditions``
        Their order, so that a test of the table has the sign that one of the fit has.
    ``unit``
        What the rows are, if they are neither trials nor named subjects.
    ``titles``, ``reliability``
        Those of each component.
    ``circular``
        Why no test of these loadings is valid; absent if one is.
    ``no_zero``
        Why the loadings cannot be tested against zero; absent if they can.
    ``shaped_by``
        The columns whose labels shaped the data, as ``denoise`` can.
    ``biased_by_count``
        What the values are, if their expectation depends on the column ``nave``.
    ``latency_kept``
        For each component, about the share of a true latency that its estimate keeps.
    """
    import pandas as pd

    lead = {mode: labels.coords[mode]}
    metadata = pd.DataFrame()
    if mode == labels.pooled or (mode == "subject" and labels.metadata is not None):
        metadata = labels.metadata.reset_index(drop=True)
        lead = {} if mode == labels.pooled else lead
    elif mode == "epoch":
        if labels.events is not None:
            lead.update(sample=labels.events[:, 0], condition=labels.conditions())
        if labels.metadata is not None:
            metadata = labels.metadata.reset_index(drop=True)
    elif mode == "channel" and labels.info is not None:
        lead["ch_type"] = labels.info.get_channel_types()

    posing = [
        name for name in metadata if re.fullmatch(r"(component|latency)_\d+", str(name))
    ]
    metadata = metadata.rename(columns={name: f"{name}_" for name in posing})

    def frame(parts: dict[str, Any]) -> DataFrame:
        return pd.DataFrame({k + "_" * (k in metadata): v for k, v in parts.items()})

    table = pd.concat([frame(lead), metadata, frame(columns)], axis=1)
    table.attrs["conditions"] = labels.condition_order
    table.attrs["no_zero"] = (
        "the model's zero is arbitrary, or was fitted to these data"
    )
    return table


def penalty_table(penalty: Penalty, model: Model, modes: tuple[str, ...]) -> DataFrame:
    """Return each component's roughness, and its part of each penalty."""
    import pandas as pd

    terms = penalty.terms(model.weights, penalty.costs(model))
    columns = {"component": np.arange(model.rank)}
    for axis, (mode, graphs) in enumerate(zip(modes, penalty.graphs)):
        if graphs is not None:
            rows = model.factors[axis]
            columns[f"roughness_{mode}"] = np.vecdot(rows, graphs.apply(rows))
            columns[f"smoothness_{mode}"] = terms.smoothness[axis]
        if penalty.sparsity[axis]:
            columns[f"sparsity_{mode}"] = terms.sparsity[axis]
    total = terms.ridge + terms.smoothness.sum(axis=0) + terms.sparsity.sum(axis=0)
    return pd.DataFrame(columns | {"ridge": terms.ridge, "total": total})
