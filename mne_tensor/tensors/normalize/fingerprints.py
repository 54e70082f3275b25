"""Know a fitted subject again by a few of their values, whatever they are called."""

from typing import NamedTuple

import numpy as np

from ...core.model import Array
from ...records import stored
from ..labeled import LabeledTensor
from ..provenance.preparation import values_at

# Where the values are taken, as shares of each mode. The ends are often zero.
_PLACES = np.array([0.3, 0.7])
# Values this close are the same but for a file in single precision.
_ROUNDING = 1e-5
# So many of a new subject's entries are looked up; half of them must be found.
_LOOKED_UP = 8


@stored()
class Fingerprints(NamedTuple):
    """A few ``values`` (entries, n) of each fitted entry, and whose it is."""

    values: Array
    subjects: Array

    def subjects_in(self, tensor: LabeledTensor) -> list[int | None]:
        """Return which fitted subject each subject of new data is, or None."""
        values, found = _values_of(tensor), list[int | None]()
        for rows in tensor.labels.subject_rows():
            owners = [self._owner(values[row]) for row in rows[:_LOOKED_UP]]
            most = max(set(owners), key=lambda o: (owners.count(o), o is not None))
            found.append(most if 2 * owners.count(most) >= len(owners) else None)
        return found

    def _owner(self, values: Array) -> int | None:
        if values.shape != self.values.shape[1:]:
            return None
        compared = np.isfinite(self.values) & np.isfinite(values) & (values != 0)
        close = np.isclose(self.values, values, rtol=_ROUNDING, atol=0)
        same = np.flatnonzero(
            (close | ~compared).all(axis=1) & (compared.sum(axis=1) > 1)
        )
        return int(self.subjects[same[0]]) if len(same) else None


def fingerprints_of(tensor: LabeledTensor) -> Fingerprints:
    """Return the fingerprints of a group."""
    subjects = tensor.labels.subjects()
    assert subjects is not None
    return Fingerprints(_values_of(tensor), subjects)


def _values_of(tensor: LabeledTensor) -> Array:
    index = [np.unique((_PLACES * size).astype(int)) for size in tensor.shape[1:]]
    count = tensor.shape[0]
    return values_at(tensor, [np.arange(count), *index]).reshape(count, -1)
