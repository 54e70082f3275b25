"""Refuse work that cannot fit, before anything is allocated."""

import math
import mmap
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .model import Array

# Asking the system takes longer than a small fit.
_ALWAYS_FITS = 2**26
# A thread reserves a stack (8 MB), a heap (64 MB) and a buffer of BLAS (32 MB or more).
# As much again is left for the work. BLAS hangs or exits if it cannot get its buffer.
_THREAD_ADDRESSES = 2**28
# A copy is made for speed only if this many would fit; cross-validation makes one per fold.
_ROOM_FOR_COPIES = 8
_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By version of Linux's control groups: the folder, and the files of limit and usage.
_GROUP_FILES = {
    "": ("", "memory.max", "memory.current"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def format_bytes(n_bytes: float) -> str:
    """Write a size as people read it, such as '4.8 GB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if n_bytes < 1000:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def available_memory() -> float:
    """Return the bytes left under the tightest limit: machine, container or job."""
    rooms = [psutil.virtual_memory().available, *_group_rooms(), *_process_rooms()]
    return max(min(rooms), 0)


def fits_in_memory(n_bytes: float) -> bool:
    """Tell whether that many bytes can be allocated."""
    return n_bytes <= _ALWAYS_FITS or n_bytes <= available_memory()


def threads_that_fit(wanted: int) -> int:
    """Return how many threads to use, 1 or more, so that ``ulimit -v`` leaves room to work."""
    if wanted <= 1:
        return 1
    return int(max(min(wanted, address_room() / _THREAD_ADDRESSES), 1))


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise a MemoryError unless that many bytes are available."""
    if not fits_in_memory(n_bytes):
        raise MemoryError(
            f"{what} needs {format_bytes(n_bytes)} of memory, and "
            f"{format_bytes(available_memory())} are available. {remedy}"
        )


def require_disk(n_bytes: float, path: Path, remedy: str) -> None:
    """Raise an OSError unless the file's disk has that many bytes free."""
    if n_bytes > (free := shutil.disk_usage(path.parent).free):
        raise OSError(
            f"{path} needs {format_bytes(n_bytes)} of disk, and "
            f"{format_bytes(free)} are free. {remedy}"
        )


def _group_rooms() -> Iterator[float]:
    """Yield what is left in this process's control group, and in each above it."""
    try:
        entries = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in entries:
        for version in _GROUP_FILES.keys() & controllers.split(","):
            mount, limit, usage = _GROUP_FILES[version]
            group = Path(name.lstrip("/"))
            for folder in (_GROUPS / mount / g for g in (group, *group.parents)):
                # A group without a limit has "max" there, or no such file.
                with suppress(OSError, ValueError):
                    room = int((folder / limit).read_text())
                    yield room - int((folder / usage).read_text()) + _cached(folder)


def _cached(folder: Path) -> int:
    """Return the cached files in a group's usage, which give way to an allocation."""
    try:
        stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
    except OSError:
        return 0
    names = ("active_file", "inactive_file")
    return sum(int(stats.get(f"total_{name}", stats.get(name, 0))) for name in names)


def address_room() -> float:
    """Return what is left of ``ulimit -v``."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return (
        math.inf if limit == psutil.RLIM_INFINITY else limit - process.memory_info().vms
    )


def _process_rooms() -> Iterator[float]:
    """Yield what is left of ``ulimit -v``, and of a Slurm job's request."""
    yield address_room()
    used = psutil.Process().memory_info()
    with suppress(ValueError):
        per_node, per_cpu, cpus = (
            int(os.environ.get(f"SLURM_{name}", 0))
            for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
        )
        if megabytes := per_node or per_cpu * cpus:
            yield 2**20 * megabytes - used.rss + getattr(used, "shared", 0)


def is_mapped(data: object) -> bool:
    """Tell an array whose values are in a file."""
    while isinstance(data, np.ndarray):
        data = data.base
    return isinstance(data.obj if isinstance(data, memoryview) else data, mmap.mmap)


def may_copy(data: Array) -> bool:
    """Tell whether an array may be copied for speed alone."""
    lean = os.environ.get("MNE_TENSOR_LEAN", "0") != "0"
    return (
        not lean
        and not is_mapped(data)
        and fits_in_memory(_ROOM_FOR_COPIES * data.nbytes)
    )
