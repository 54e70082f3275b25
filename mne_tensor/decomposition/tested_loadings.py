"""Which loadings of a fit can be tested, and on what scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger

from ..core.model import Array, contract, hadamard
from ..results.tables import loading_table
from ..tensors.labeled import Labels
from .fitted import Fitted, latencies, observed
from .record import FitRecord

if TYPE_CHECKING:
    from pandas import DataFrame


def loadings_table(dec: Fitted, mode: str | None) -> DataFrame:
    """Return the table of `Decomposition.to_data_frame`."""
    labels = dec.labels
    mode = labels.modes[0 if mode is None else labels.axis(mode)]
    columns = {f"component_{k}": c for k, c in enumerate(observed(dec, mode).T)}
    if mode == labels.modes[0] and (delays := latencies(dec)) is not None:
        columns |= {f"latency_{k}": c for k, c in enumerate(delays.T)}
    return loading_table(labels, mode, columns)


def tested_table(dec: Fitted, by: str, between: bool) -> DataFrame:
    """Return the loadings to test; with ``between``, comparable between subjects."""
    mode = tested_mode(dec.labels, dec.record, by)
    table = loadings_table(dec, mode)
    if between:
        names = [f"component_{k}" for k in range(len(dec.weights))]
        table[names] = between_subjects(dec, observed(dec, mode))
    return table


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
    modes = [m for m in ("observation", "epoch", "subject") if m in labels.modes]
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


def between_subjects(dec: Fitted, loadings: Array) -> Array:
    """Give back to (entries, rank) the size and the level that each subject lost."""
    normalizer, labels = dec.record.normalizer, dec.labels
    if normalizer is None or not (
        steps := {"center", "scale"} & set(normalizer.personal)
    ):
        return loadings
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
    logger.info("For a test between subjects, each gets back their own size and level.")
    return loadings
