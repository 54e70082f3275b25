"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.memory import require_disk, require_memory
from ..core.model import Array


def check_target(fname: str | os.PathLike, overwrite: bool) -> Path:
    """Return the path of a file that may be written."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    return path


@contextmanager
def replacing(fname: str | os.PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, which takes the file's name if all goes well."""
    path = check_target(fname, overwrite).resolve()
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def new_array(
    shape: tuple[int, ...], dtype: Any, filename: Any, overwrite: bool, remedy: str
) -> Iterator[Array]:
    """Yield an array to fill: in memory, or mapped to a new ``.npy`` file."""
    n_bytes = np.prod(shape, dtype=float) * np.dtype(dtype).itemsize
    if filename is None:
        what = f"The tensor of shape {shape}"
        require_memory(
            n_bytes, what, f"{remedy}, or pass a filename to map it to disk."
        )
        yield np.empty(shape, dtype)
        return
    path = check_target(filename, overwrite)
    require_disk(n_bytes, path, f"{remedy}.")
    # A mapped file cannot be renamed on every system, so it is written under its own
    # name, with any old file set aside until the new one is whole.
    old = path.with_name(f".{uuid.uuid4().hex[:12]}.old")
    if path.exists():
        path.replace(old)
    try:
        out = np.lib.format.open_memmap(path, "w+", dtype, shape)
        yield out
        out.flush()
    except BaseException:
        path.unlink(missing_ok=True)
        if old.exists():
            old.replace(path)
        raise
    old.unlink(missing_ok=True)
