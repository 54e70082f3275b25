"""Separate sources that peak close together once more, on the frequencies of their peaks.

Elsewhere in the band they hold only background, which would outvote the rhythms.
"""

from typing import NamedTuple

import numpy as np

from ..core.model import Array
from .description import peaks_of, spectra_of
from .unmixing import unmix

# In dB over the background. Noise makes lower peaks.
_LEAST_PROMINENCE = 2.0
# As shares of the peak frequency: how near a neighbour is, and how far their band reaches.
_NEAR, _REACH = 0.3, 0.35
# In Hz: the least reach, so that a slow rhythm has several bins, and a margin for rounding.
_LEAST_REACH, _MARGIN = 2.0, 0.5
# Values per entry of a group's unmixing matrix, so that it is not fitted to noise.
_VALUES_EACH = 8


class PeakGroup(NamedTuple):
    """Some sources, the frequencies that they share, and the matrix that unmixes them."""

    sources: Array
    band: Array
    matrix: Array


def group_by_peak(white: Array, matrix: Array, freqs: Array) -> list[PeakGroup]:
    """Group the sources by their peaks, from the most prominent one on."""
    values = np.tensordot(matrix.astype(white.dtype), white, 1)
    peaks, heights = peaks_of(freqs, spectra_of(np.sum(values**2, axis=1)))
    left = np.argsort(-heights, kind="stable")[: np.sum(heights > _LEAST_PROMINENCE)]
    found = []
    while len(left):
        near = np.abs(peaks[left] / peaks[left[0]] - 1) < _NEAR
        sources, left = left[near], left[~near]
        centre = peaks[sources].mean()
        band = np.abs(freqs - centre) <= max(_REACH * centre, _LEAST_REACH) + _MARGIN
        sources = sources[: int(np.sqrt(white[0][:, band].size / _VALUES_EACH))]
        if len(sources) > 1 and 1 < band.sum() < len(freqs):
            found.append(PeakGroup(sources, band, np.eye(len(sources))))
    return found


def unmix_groups(
    white: Array, matrix: Array, groups: list[PeakGroup], max_iter: int, tol: float
) -> tuple[Array, list[PeakGroup]]:
    """Refit each group from its matrix on; return the whole matrix, and the new groups."""
    matrix, fitted = matrix.copy(), []
    for group in groups:
        rows = matrix[group.sources]
        values = np.tensordot(rows.astype(white.dtype), white[:, :, group.band], 1)
        own = unmix(values, group.matrix, max_iter, tol).matrix
        matrix[group.sources] = own @ rows
        fitted.append(group._replace(matrix=own))
    return matrix, fitted
