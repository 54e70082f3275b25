"""Refuse work that cannot fit, before anything is allocated."""

import shutil
from pathlib import Path

import psutil

# Asking the system takes longer than a small fit.
_ALWAYS_FITS = 2**26


def format_bytes(n_bytes: float) -> str:
    """Write a size as people read it, such as '4.8 GB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if n_bytes < 1000:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise a MemoryError unless that many bytes are available."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (free := psutil.virtual_memory().available):
        raise MemoryError(
            f"{what} needs {format_bytes(n_bytes)} of memory, and "
            f"{format_bytes(free)} are available. {remedy}"
        )


def require_disk(n_bytes: float, path: Path, remedy: str) -> None:
    """Raise an OSError unless the file's disk has that many bytes free."""
    if n_bytes > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"{path} needs {format_bytes(n_bytes)} of disk, and "
            f"{format_bytes(free)} are free. {remedy}"
        )
