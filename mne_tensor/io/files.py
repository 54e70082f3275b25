"""Write and read the file. docs/format.md describes it."""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..aliases import FileName
from ..records import record_name
from ..tensors.files import replacing
from .codec import Decoder, Encoder
from .migration import from_version_1

FORMAT = "mne_tensor"
VERSION = 3
#: The records that can be a whole file, and the function that reads each.
READERS = {
    "Decomposition": "read_decomposition",
    "RankSweep": "read_rank_sweep",
    "Bootstrap": "read_bootstrap",
    "RhythmModel": "read_rhythm_model",
    "RhythmGroup": "read_rhythm_model",
    "RhythmFeatures": "decoding.read_decoder",
    "ERPModel": "read_erp_model",
    "TensorFeatures": "decoding.read_decoder",
    "ERPDecoder": "decoding.read_decoder",
    "TrialDecoder": "decoding.read_decoder",
    "ContinuousDecoder": "decoding.read_decoder",
}


def write_file(fname: FileName, result: Any, overwrite: bool) -> None:
    """Write a record and all that it holds; the file appears only whole."""
    import h5py

    if (kind := record_name(result)) not in READERS:
        raise TypeError(
            f"The file format has no place for a {type(result).__name__}. Pickle it."
        )
    with replacing(fname, overwrite) as temporary:
        encoder = Encoder()
        document = json.dumps(encoder.encode(result)).encode()
        with h5py.File(temporary, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION, kind=kind)
            arrays = {f"arrays/{i}": array for i, array in enumerate(encoder.arrays)}
            arrays["document"] = np.frombuffer(document, np.uint8)
            for name, array in arrays.items():
                file[name] = array
                file[name].attrs["crc32"] = zlib.crc32(array.tobytes())


def read_file(fname: FileName, reader: str) -> Any:
    """Return the result that a reader asks for, or name the file and what is wrong with it."""
    import h5py

    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    if not h5py.is_hdf5(path):
        raise ValueError(f"{path} is not an HDF5 file, so mne_tensor did not save it.")
    try:
        with h5py.File(path, "r") as file:
            header = dict(file.attrs)
            refusal = _refusal(header, reader)
            if refusal is None:

                def load(name: str) -> Any:
                    array = file[name][...]
                    if zlib.crc32(array.tobytes()) != file[name].attrs["crc32"]:
                        raise ValueError(f"the checksum of {name} is wrong")
                    return array

                document = json.loads(load("document").tobytes())
                content = Decoder(lambda i: load(f"arrays/{i:d}")).decode(document)
                if header["version"] == 1:
                    return from_version_1(header["kind"], content)
                return content
    except PermissionError:
        raise
    except NotImplementedError as error:
        refusal = f"is from a later release ({error}). Upgrade mne_tensor."
    except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it or save it again."
        ) from error
    raise ValueError(f"{path} {refusal}")


def _refusal(header: dict[str, Any], reader: str) -> str | None:
    if str(header.get("format")) != FORMAT:
        return "is an HDF5 file that mne_tensor did not save. Check the name."
    if header["version"] > VERSION:
        return (
            f"has format version {header['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade mne_tensor."
        )
    if (kind := header["kind"]) not in READERS:
        return f"holds a {kind}, which this release does not know. Upgrade mne_tensor."
    if READERS[kind] != reader:
        return f"holds a {kind}. Read it with {READERS[kind]}."
    return None
