"""Which loadings of a fit can be tested, and on what scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.model import Array, contract, hadamard
from ..results.tables import loading_table
from ..tensors.labeled import Labels
from ..tensors.normalize.normalizer import Normalizer
from ..tensors.units_of_analysis import UNIT_MODES
from .fitted import Fitted, latencies, observed
from .record import FitRecord

if TYPE_CHECKING:
    from pandas import DataFrame


def entry_loadings(dec: Fitted, mode: str) -> Array:
    """Return a mode's loadings (size, rank) as they are exported, drawn and tested.

    They are the factor, with NaN where nothing was observed. If the normalisation took
    each subject's own size or level, the subjects get it back: without it, a group whose
    response is twice another's would look the same.
    """
    loadings, normalizer = observed(dec, mode), dec.record.normalizer
    if normalizer is None or mode != dec.labels.modes[0] or mode not in UNIT_MODES:
        return loadings
    return _with_own_size_and_level(dec, normalizer, loadings)


def loadings_table(dec: Fitted, mode: str | None) -> DataFrame:
    """Return the table of `Decomposition.to_data_frame`."""
    labels = dec.labels
    mode = labels.modes[0 if mode is None else labels.axis(mode)]
    columns = {f"component_{k}": c for k, c in enumerate(entry_loadings(dec, mode).T)}
    if mode == labels.modes[0] and (delays := latencies(dec)) is not None:
        columns |= {f"latency_{k}": c for k, c in enumerate(delays.T)}
    return loading_table(labels, mode, columns)


def tested_table(dec: Fitted, by: str, between: bool) -> DataFrame:
    """Return the loadings to test, which suit tests between subjects and within."""
    return loadings_table(dec, tested_mode(dec.labels, dec.record, by))


def tested_mode(labels: Labels, record: FitRecord, by: str) -> str:
    """Return the mode of the units, unless a test on it would be circular."""
    if record.settings.get("read_labels"):
        raise ValueError(
            "This fit read the condition labels, so a test of its loadings would be "
            "circular. Test the cross-fitted model.amplitudes(epochs) instead."
        )
    if by == "condition" and "condition" in labels.modes:
        raise ValueError(
            "With condition as a mode the fit has seen the labels, and gives all subjects "
            "one loading for each: a test would be circular. Fit with "
            "individual='condition', or fit the single trials."
        )
    modes = [m for m in UNIT_MODES if m in labels.modes]
    if not modes:
        raise ValueError(
            f"The modes {labels.modes} have no loading per trial, observation or subject "
            "to test. Fit Epochs, or a group with individual='condition'."
        )
    if record.settings["smoothness"].get(modes[0]):
        raise ValueError(
            f"The graph on {modes[0]} makes the loadings depend on each other, so a test "
            "would be circular. Fit without it."
        )
    return modes[0]


def _with_own_size_and_level(
    dec: Fitted, normalizer: Normalizer, loadings: Array
) -> Array:
    """Give back to (entries, rank) what each subject lost, relative to the group."""
    labels, steps = dec.labels, {"center", "scale"} & set(normalizer.personal)
    codes = labels.subjects()
    if "scale" in steps:
        sizes = np.exp([np.log(own).mean() for own in normalizer.values["scale"]])
        loadings = loadings * (sizes / np.exp(np.log(sizes).mean()))[codes, None]
    if "center" in steps:
        centres = np.concatenate(normalizer.values["center"])
        centres = centres - centres.mean(axis=0)
        if "scale" in normalizer.values:
            sizes = normalizer.values["scale"]
            centres = centres / (
                np.exp(np.log(sizes).mean(axis=0)) if "scale" in steps else sizes
            )
        rows = [dec.factors[mode].T.astype(float) for mode in dec.labels.modes[1:]]
        gram = hadamard([f @ f.T for f in rows])
        # A mode over which the centre was taken is summed.
        sums = [
            f if n > 1 else f.sum(1, keepdims=True)
            for f, n in zip(rows, centres.shape[1:])
        ]
        stack = np.broadcast_to(centres, (len(dec.weights), *centres.shape))
        products = contract(
            stack, [np.ones((len(dec.weights), len(centres))), *sums], 0
        )
        levels = np.linalg.pinv(gram, 1e-6) @ products
        loadings = (
            loadings
            + (levels.T / np.where(dec.weights > 0, dec.weights, np.inf))[codes]
        )
    return loadings
