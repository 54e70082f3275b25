"""Write and read the file. docs/format.md describes it."""

import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..tensors.files import replacing
from .codec import Encoder, decode

FORMAT = "mne_tensor"
VERSION = 1
_READERS = {
    "Decomposition": "read_decomposition",
    "RankSweep": "read_rank_sweep",
    "ERPModel": "read_erp_model",
}

Result = TypeVar("Result")


def write_tree(fname: str | os.PathLike, kind: str, tree: Any, overwrite: bool) -> None:
    """Write nested dicts, lists, arrays and MNE labels; the file appears only whole."""
    import h5py

    with replacing(fname, overwrite) as temporary:
        encoder = Encoder()
        document = json.dumps(encoder.encode(tree)).encode()
        with h5py.File(temporary, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION, kind=kind)
            arrays = {f"arrays/{i}": array for i, array in enumerate(encoder.arrays)}
            arrays["document"] = np.frombuffer(document, np.uint8)
            for name, array in arrays.items():
                file[name] = array
                file[name].attrs["crc32"] = zlib.crc32(array.tobytes())
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())


def read_tree(
    fname: str | os.PathLike, kind: str, build: Callable[[Any], Result]
) -> Result:
    """Read a tree and build the result, or name the file and what is wrong with it."""
    import h5py

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not an HDF5 file, so mne_tensor did not save it.")
    try:
        with h5py.File(path, "r") as file:
            refusal = _refusal(dict(file.attrs), kind)
            if refusal is None:

                def load(name: str) -> Any:
                    array = file[name][...]
                    if zlib.crc32(array.tobytes()) != file[name].attrs["crc32"]:
                        raise ValueError(f"the checksum of {name} is wrong")
                    return array

                document = json.loads(load("document").tobytes())
                return build(decode(document, lambda i: load(f"arrays/{i:d}")))
    except PermissionError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it or save it again."
        ) from error
    raise ValueError(f"{path} {refusal}")


def _refusal(header: dict[str, Any], kind: str) -> str | None:
    if str(header.get("format")) != FORMAT:
        return "is an HDF5 file that mne_tensor did not save. Check the name."
    if header["version"] > VERSION:
        return (
            f"has format version {header['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade mne_tensor."
        )
    if header["kind"] != kind:
        return f"holds a {header['kind']}. Read it with {_READERS[header['kind']]}."
    return None
