"""Decide whether a fit uses the compiled `kernels`, or their NumPy twins.

Numba can lag behind Python and NumPy, so the twins stay. The choice never depends on
what ran before, so a call that is repeated gives the same bits.
"""

import os
from functools import cache
from types import ModuleType

from .memory import address_room

# Numba takes about 100 MB. Up to the first size a sweep is mostly Python, and that pays.
# Up to the second it saves a fifth, which pays only where memory is spent on speed anyway.
_SMALL, _MEDIUM = 2**20, 10**7
# Numba reserves a good part of this. Its compiler ends the process if it cannot.
_ADDRESSES = 2**30


def kernels_for(n_values: int, memory_to_spare: bool = False) -> ModuleType | None:
    """Return the kernels for work on that many values, or None if NumPy is to do it."""
    wanted = os.environ.get("MNE_USE_NUMBA", "true").lower() == "true"
    pays = n_values <= (_MEDIUM if memory_to_spare else _SMALL)
    return _load() if wanted and pays else None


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
