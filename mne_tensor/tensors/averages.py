"""Loadings as an average MNE object, or as a table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.memory import require_memory
from ..core.model import Array, rebuild
from ..messages import listing
from .containers import MODES
from .labeled import Labels, with_sfreq
from .restore import build

if TYPE_CHECKING:
    from pandas import DataFrame


def average_of(dec: Any, kind: str, chosen: list[int], condition: str | None) -> Any:
    """Return the sum of some components, averaged over the modes that ``kind`` lacks."""
    labels, kept = dec._labels, MODES[kind]
    present = {"channel", "freq", "time"} & set(labels.modes)
    if present != set(kept) or labels.info is None:
        raise ValueError(
            f"An {kind} needs an Info and, of channel, freq and time, exactly the modes "
            f"{kept}; this model has {labels.modes}"
            f"{' and no Info' * (labels.info is None)}. Use to_evoked for signals, "
            "to_tfr for time-frequency data, and otherwise to_data_frame."
        )
    selected = _select(labels, condition)
    weights, nave = dec.weights[chosen], 1
    for mode in labels.modes:
        if mode not in kept:
            loadings = dec._observed(mode)[selected.get(mode, slice(None))][:, chosen]
            loadings = loadings[np.isfinite(loadings).all(axis=1)]
            if not len(loadings):
                raise ValueError(
                    f"Every value of {condition!r} is masked. Pick another."
                )
            weights, nave = weights * loadings.mean(axis=0), nave * len(loadings)
    rows = [dec.factors[mode].T[chosen] for mode in kept]
    shape = tuple(factor.shape[1] for factor in rows)
    n_bytes = np.prod(shape, dtype=float) * weights.itemsize
    require_memory(n_bytes, f"An {kind} of shape {shape}", "Use the factors directly.")
    info, times = labels.info, labels.coords["time"]
    if len(times) > 1 and labels.kind == "LabeledTensor" and times.dtype.kind == "f":
        info = with_sfreq(info, (len(times) - 1) / (times[-1] - times[0]))
    elif times.dtype.kind != "f":
        times = times / info["sfreq"]
    comment = f"Component {listing(chosen)}" + f", {condition}" * (
        condition is not None
    )
    extras = {"nave": nave, "comment": comment}
    extras.update({k: labels.extras.get(k) for k in ("baseline", "method")})
    average = replace(labels, kind=kind, modes=kept, info=info, extras=extras)
    average = replace(average, coords={**labels.coords, "time": times})
    return build(average, rebuild(weights, rows))


def _select(labels: Labels, condition: str | None) -> dict[str, Array]:
    """Return the epochs or conditions whose name has all the "/" tags asked for."""
    if condition is None:
        return {}
    mode = "condition" if "condition" in labels.modes else "epoch"
    names = labels.coords.get("condition") or labels.conditions() or []
    tags = set(str(condition).split("/"))
    chosen = np.flatnonzero([tags <= set(name.split("/")) for name in names])
    if not len(chosen):
        raise ValueError(
            f"There is no condition {condition!r}. The model has: "
            f"{listing(dict.fromkeys(names)) or 'none'}."
        )
    return {mode: chosen}


def loading_table(labels: Labels, mode: str, columns: dict[str, Array]) -> "DataFrame":
    """Return the labels of a mode, any metadata, and then the given columns.

    A metadata column keeps its name; one of ours that clashes gains an underscore.
    """
    import pandas as pd

    lead = {mode: labels.coords[mode]}
    metadata = pd.DataFrame()
    if mode == "epoch" and labels.events is not None:
        lead.update(sample=labels.events[:, 0], condition=labels.conditions())
        if labels.metadata is not None:
            metadata = labels.metadata.reset_index(drop=True)
    elif mode == "channel" and labels.info is not None:
        lead["ch_type"] = labels.info.get_channel_types()

    def frame(parts: dict[str, Any]) -> "DataFrame":
        return pd.DataFrame({k + "_" * (k in metadata): v for k, v in parts.items()})

    return pd.concat([frame(lead), metadata, frame(columns)], axis=1)
