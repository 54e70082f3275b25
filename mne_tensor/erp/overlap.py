"""Responses that overlap in time, and their separation by regression on the events."""

from typing import NamedTuple

import numpy as np
from mne.utils import logger
from scipy.linalg import lu_factor, lu_solve, toeplitz

from ..core.model import Array
from ..tensors.labeled import Labels
from ..tensors.provenance.preparation import declared, within

# The share of the events that must be among the epochs: the others' responses stay in.
_COMPLETE = 0.8
# The least eigenvalue of the regression, against 1 without overlap. Its inverse is the
# factor on the variance of the worst determined waveform.
_DETERMINED = 0.02
# The regression's matrix then takes 290 MB.
_MOST_UNKNOWNS = 6000
# A selection that takes this share of the neighbours is more than the ends of a block.
_SELECTED = 0.05
# A block lasts so many epochs, unless that leaves fewer than so many blocks.
_BLOCK_EPOCHS, _FEWEST_BLOCKS = 4, 10
# The lobes on each side of the Lanczos filter that delays a response.
_LOBES = 6


def overlap_interval(labels: Labels, share: float = 0.5) -> float | None:
    """Return the seconds between events, if that is under a share of an epoch."""
    assert labels.info is not None and labels.events is not None
    rate = labels.origin.raw_sfreq or labels.info["sfreq"]
    order = np.argsort(labels.events[:, 0])
    steps = np.diff(labels.events[order, 0])
    # Epochs made from an array have events one sample apart, before any is left out.
    places = np.maximum(np.abs(np.diff(labels.coords["epoch"][order])), 1)
    if not len(steps) or np.median(steps / places) < 1.5:
        return None
    step = float(np.median(steps)) / rate
    return step if step < share * np.ptp(labels.coords["time"]) else None


def blocks_of(labels: Labels) -> Array:
    """Return each trial's block; different blocks share little of their noise."""
    assert labels.events is not None
    places = np.argsort(np.argsort(labels.events[:, 0], kind="stable"))
    if (step := overlap_interval(labels, 1.0)) is None:
        return np.arange(len(places))
    length = min(
        _BLOCK_EPOCHS * np.ptp(labels.coords["time"]) / step,
        len(places) / _FEWEST_BLOCKS,
    )
    return places // max(round(length), 1)


class Neighbours(NamedTuple):
    """Every pair of epochs that overlap: ``other`` comes ``lags`` samples after ``own``."""

    own: Array
    other: Array
    lags: Array
    baseline: Array | None

    def responses(self, matrix: Array, responses: Array, rows: Array) -> Array:
        """Return what the epochs ``rows`` hold of their neighbours' responses.

        Those are (columns, channels, times), for the columns of the design ``matrix``.
        """
        wanted, order = np.unique(rows, return_inverse=True)
        needed, n_times = np.isin(self.own, wanted), responses.shape[-1]
        out = np.zeros((len(wanted), *responses.shape[1:]))
        for lag in np.unique(self.lags[needed]):
            pairs = needed & (self.lags == lag)
            moved = responses @ _matrix_of(_kernel(lag, n_times)).T
            parts = np.tensordot(matrix[self.other[pairs]], moved, 1)
            for row, part in zip(np.searchsorted(wanted, self.own[pairs]), parts):
                out[row] += part
        if self.baseline is not None:
            out -= out[..., self.baseline].mean(axis=-1, keepdims=True)
        return out[order]


def missing_neighbours(labels: Labels, chosen: Array, fitted: Labels) -> float:
    """Return the share of the chosen epochs' neighbours that are absent, if it matters.

    Rejection may take as many as in a fit. Selection may take few more than it did of the
    ``fitted`` epochs, as it follows the labels.
    """
    if (step := overlap_interval(fitted, 1.0)) is None:
        return 0.0
    reach = int(np.ptp(fitted.coords["time"]) / step)
    offsets = np.setdiff1d(np.arange(-reach, reach + 1), 0)

    def absent(own: Labels, rows: Array | slice) -> tuple[float, float]:
        numbers, log = np.asarray(own.coords["epoch"]), own.origin.drop_log or ()
        near = (numbers[rows, None] + offsets).ravel()
        near = near[(near >= 0) & (near < len(log))]
        gone = near[~np.isin(near, numbers)]
        ignored = sum(log[number] == ("IGNORED",) for number in gone)
        return len(gone) / max(len(near), 1), ignored / max(len(near), 1)

    share, ignored = absent(labels, chosen)
    usual = absent(fitted, slice(None))[1]
    return share if share > 1 - _COMPLETE or ignored > usual + _SELECTED else 0.0


def neighbours_of(labels: Labels) -> Neighbours | None:
    """Return the overlapping pairs, if there are any."""
    if overlap_interval(labels, 1.0) is None:
        return None
    assert labels.info is not None and labels.events is not None
    sfreq, order = labels.info["sfreq"], np.argsort(labels.events[:, 0])
    samples = labels.events[order, 0]
    scale = sfreq / (labels.origin.raw_sfreq or sfreq)
    parts = []
    for step in range(1, len(order)):
        lags = scale * (samples[step:] - samples[:-step])
        if not (near := lags < labels.shape[-1]).any():
            break
        early, late = order[:-step][near], order[step:][near]
        parts += [(early, late, lags[near]), (late, early, -lags[near])]
    own, other, lags = map(np.concatenate, zip(*parts))
    baseline = None
    if (interval := declared(labels).baseline) is not None:
        baseline = np.flatnonzero(within(labels.coords["time"], interval))
    return Neighbours(own, other, lags, baseline)


class Separation(NamedTuple):
    """The regression on the event train. ``columns`` are those that it determines."""

    neighbours: Neighbours
    columns: Array
    factored: tuple[Array, Array]

    def __call__(self, plain: Array) -> Array:
        """Turn plain coefficients (..., columns, channels, times) into separated ones."""
        moved = np.moveaxis(plain, -2, 0)
        flat = moved.reshape(-1, plain.shape[-3] * plain.shape[-1])
        solved = lu_solve(self.factored, flat.T).T
        return np.moveaxis(solved.reshape(moved.shape), 0, -2)


def separation_of(
    labels: Labels, matrix: Array, seen: Array, needed: bool
) -> Separation | None:
    """Separate every response, or else the differences between them, or else none."""
    found = _attempt(labels, matrix, seen)
    if isinstance(found, Separation):
        what = "responses" if found.columns[0] else "differences between the responses"
        why = "" if found.columns[0] else " The events are too regular for their mean."
        logger.info(f"Separating the overlapping {what} by regression.{why}")
        return found
    if needed:
        raise ValueError(
            f"The responses cannot be separated: {found or 'the epochs do not overlap'}"
            ". Pass all the epochs of the recording, or overlap='keep'."
        )
    if found:
        logger.info(f"The responses overlap, and stay so: {found}.")
    return None


def _attempt(labels: Labels, matrix: Array, seen: Array) -> Separation | str:
    if (neighbours := neighbours_of(labels)) is None:
        return ""
    if (baseline := neighbours.baseline) is not None and not len(baseline):
        return "their baseline was cropped away"
    n_times, n_columns = labels.shape[-1], matrix.shape[1]
    if (share := len(matrix) / (np.ptp(labels.coords["epoch"]) + 1)) < _COMPLETE:
        return f"only {share:.0%} of the events are among these epochs"
    if (size := n_columns * n_times) > _MOST_UNKNOWNS:
        return f"they have {size} unknowns, over {_MOST_UNKNOWNS} (decimate them)"
    lags, index = np.unique(neighbours.lags, return_inverse=True)
    sums = np.zeros((len(lags), n_columns, n_columns))
    own = (matrix * seen[:, None])[neighbours.own]
    np.add.at(sums, index, own[:, :, None] * matrix[neighbours.other, None])
    kernels = np.tensordot(sums, [_kernel(lag, n_times) for lag in lags], (0, 0))
    blocks = np.array([[_matrix_of(k) for k in row] for row in kernels])
    gram = matrix[seen].T @ matrix[seen]
    for first in range(min(n_columns, 2)):
        root = np.linalg.inv(np.linalg.cholesky(gram[first:, first:]))
        inner = blocks[first:, first:]
        scaled = _joined(
            np.einsum("ak,klst,bl->abst", root, inner, root, optimize=True)
        )
        if 1 + np.linalg.eigvalsh(scaled + scaled.T)[0] / 2 > _DETERMINED:
            columns = np.arange(n_columns) >= first
            blocks = (
                np.tensordot(np.linalg.inv(gram), blocks, 1) * columns[:, None, None]
            )
            if baseline is not None:
                blocks -= blocks[:, :, baseline].mean(axis=2, keepdims=True)
            factored = lu_factor(np.eye(size) + _joined(blocks))
            return Separation(neighbours, columns, factored)
    return "the events are too regular"


def _kernel(lag: float, n_times: int) -> Array:
    """Return the filter that delays by any fraction of a sample."""
    offsets = np.arange(1 - n_times, n_times) - lag
    return np.sinc(offsets) * np.sinc(offsets / _LOBES) * (np.abs(offsets) < _LOBES)


def _matrix_of(kernel: Array) -> Array:
    middle = len(kernel) // 2
    return toeplitz(kernel[middle:], kernel[middle::-1])


def _joined(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2).reshape(len(blocks) * blocks.shape[2], -1)
