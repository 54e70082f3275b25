"""Decide whether a fit uses the compiled `kernels`, or their NumPy twins.

Numba can lag behind Python and NumPy, so the twins stay. The choice never depends on
what ran before, so a call that is repeated gives the same bits.
"""

import os
from functools import cache
from types import ModuleType

from .memory import address_room

# A larger tensor's products take so long that the kernels would not repay their memory.
_MOST_VALUES = 10**7
# Numba reserves about half of this. Its compiler ends the process if it cannot.
_ADDRESSES = 2**30


def kernels_for(n_values: int) -> ModuleType | None:
    """Return the kernels for work on that many values, or None if NumPy is to do it."""
    wanted = os.environ.get("MNE_USE_NUMBA", "true").lower() == "true"
    return _load() if wanted and n_values <= _MOST_VALUES else None


@cache
def _load() -> ModuleType | None:
    if address_room() < _ADDRESSES:
        return None
    try:
        import numba
    except Exception:  # With a NumPy that is too new, it fails in several ways.
        return None
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    from . import kernels

    return kernels
