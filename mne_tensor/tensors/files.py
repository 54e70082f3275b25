"""Files that appear whole or not at all."""

import mmap
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import FileName
from ..core.memory import fits_in_memory, require_disk, require_memory
from ..core.model import Array


def check_target(fname: FileName, overwrite: bool) -> Path:
    """Return the path of a file that may be written."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists():
        if not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        if not path.is_file() or not os.access(path, os.W_OK):
            raise PermissionError(
                f"{path} is read-only, or no ordinary file. Give another name."
            )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    return path


@contextmanager
def replacing(fname: FileName, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, whose content becomes the file's if all goes well.

    A file that is replaced keeps its permissions, its owner and its links.
    """
    path = check_target(fname, overwrite).resolve()
    # Not hidden, so that the remains of a killed process can be seen and deleted.
    name = f"{path.stem[:40]}.{uuid.uuid4().hex[:8]}.part{path.suffix[:8]}"
    temporary = path.with_name(name)
    try:
        temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        # The file may have appeared during the work.
        if check_target(path, overwrite).exists() and not _disguise(temporary, path):
            shutil.copyfile(temporary, path)
        else:
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _disguise(new: Path, old: Path) -> bool:
    """Give a new file the old one's attributes, and tell if it can take its place."""
    known, own = old.stat(), new.stat()
    if known.st_nlink > 1:
        return False
    if (known.st_uid, known.st_gid) != (own.st_uid, own.st_gid):
        try:
            os.chown(new, known.st_uid, known.st_gid)
        except OSError:
            return False
    # Access lists and extended attributes, where there are any.
    with suppress(OSError):
        shutil.copystat(old, new)
    os.utime(new)
    new.chmod(stat.S_IMODE(known.st_mode))
    return True


def filled_array(
    shape: tuple[int, ...],
    dtype: Any,
    fill: Callable[[Array], object],
    filename: FileName | None,
    overwrite: bool,
    remedy: str,
) -> Array:
    """Return an array that ``fill`` has written: in memory, or mapped to a ``.npy``."""
    n_bytes = np.prod(shape, dtype=float) * np.dtype(dtype).itemsize
    if filename is None:
        what = f"The tensor of shape {shape}"
        require_memory(
            n_bytes, what, f"{remedy}, or pass a filename to map it to disk."
        )
        fill(out := np.empty(shape, dtype))
        return out
    path = check_target(filename, overwrite)
    require_disk(n_bytes, path, f"{remedy}.")
    with replacing(path, overwrite) as temporary:
        fill(mapped := np.lib.format.open_memmap(temporary, "w+", dtype, shape))
        mapped.flush()
        # A mapped file cannot be renamed on every system.
        del mapped
    return np.load(path, mmap_mode="r+")


def working_array(like: Array, dtype: Any) -> Array:
    """Return an empty array like another: in a nameless file if that one is mapped.

    It is in a file too if memory is short.
    """
    n_bytes, source = like.size * np.dtype(dtype).itemsize, like
    while isinstance(source.base, np.ndarray) and not isinstance(source, np.memmap):
        source = source.base
    name = getattr(source, "filename", None)
    if name is None and fits_in_memory(n_bytes):
        return np.empty(like.shape, dtype)
    # Beside the data, since the system's temporary folder may be in memory.
    folder = Path(name).parent if name else None
    if folder is None or not os.access(folder, os.W_OK):
        folder = Path(tempfile.gettempdir())
    require_disk(
        n_bytes, folder / "a normalised copy", "Decimate (decim), or use Dask."
    )
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(n_bytes)
        mapped = mmap.mmap(file.fileno(), n_bytes)
    # Through a view, joblib does not look for the file's name.
    return np.frombuffer(memoryview(mapped), dtype).reshape(like.shape)


def stacked_rows(
    blocks: Iterator[Array], filename: FileName | None, overwrite: bool
) -> Array:
    """Join arrays along their first axis: in memory, or one by one into a ``.npy``."""
    if filename is None:
        return _grown(blocks)
    path, count = check_target(filename, overwrite), 0
    with replacing(path, overwrite) as temporary, temporary.open("wb") as file:
        for block in blocks:
            if not count:
                dtype = np.dtype(
                    np.float32 if block.dtype == np.float32 else np.float64
                )
            require_disk(block.size * dtype.itemsize, path, "Decimate (decim).")
            count += len(block)
            # NumPy pads its header, so that the first axis can grow in place.
            header = {"descr": dtype.str, "fortran_order": False}
            file.seek(0)
            np.lib.format.write_array_header_1_0(
                file, header | {"shape": (count, *block.shape[1:])}
            )
            file.seek(0, os.SEEK_END)
            file.write(np.ascontiguousarray(block, dtype).data)
            del block
    return np.load(path, mmap_mode="r")


def _grown(blocks: Iterator[Array]) -> Array:
    """Join arrays by enlarging one in place; ``concatenate`` would need them all twice."""
    out = np.array(next(blocks), order="C")
    for count, block in enumerate(blocks, 2):
        require_memory(
            out.nbytes + block.nbytes,
            f"A group of these first {count} items alone",
            "Stack it into a file with as_tensor(group, filename=), or decimate.",
        )
        out = out.astype(np.result_type(out, block), copy=False)
        start = len(out)
        out.resize((start + len(block), *out.shape[1:]), refcheck=False)
        out[start:] = block
    return out
