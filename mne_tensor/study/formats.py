"""Open one file of M/EEG data with MNE, and name what is wrong with it."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import mne

from ..messages import warn
from .electrodes import place_electrodes, retype_by_name
from .events import tidy_marks
from .hdf5 import require_plain_hdf5
from .sidecars import apply_sidecars, read_with_mne_bids

#: Formats that only hold continuous recordings. The last two are folders.
CONTINUOUS = (".edf", ".bdf", ".gdf", ".vhdr", ".cnt", ".sqd", ".con", ".ds", ".mff")
HDF5 = (".h5", ".hdf5")
ENDINGS = (".fif", ".set", *HDF5, *CONTINUOUS)
# MNE reads what is left of a file that was cut short, with one of these warnings.
_DAMAGED = re.compile(r"Invalid tag|FIF tag directory missing|truncated", re.IGNORECASE)
_WORTH_PASSING_ON = re.compile(
    r"does not match the file size|outside (the )?data range"
)


def ending_of(path: Path) -> str:
    """Return a file's format, as its ending in lower case."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """Return a file's name without its endings."""
    stem = Path(path.name.removesuffix(".gz")).stem
    for ending in ("-epo", "_epo", "-ave", "_raw"):
        stem = stem.removesuffix(ending)
    return stem


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put a file's name before whatever goes wrong while it is read."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    # MNE's readers raise errors of many kinds on a damaged file.
    except Exception as error:
        kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
        text = str(error) or type(error).__name__
        raise kind(
            text if text.startswith(f"{path}: ") else f"{path}: {text}"
        ) from error


def read_file(path: Path, notes: list[str] | None = None) -> Any:
    """Return a Raw or Epochs, not loaded if the format allows; or a list of anything else.

    Sidecars are applied, and channels get the types and positions that their names imply.
    Doubts are warned of, and guesses added to ``notes``, only if that is given: a file is
    read more than once.
    """
    with naming(path):
        _require_whole(path)
        doubts: list[str] = []
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.use_log_level("warning"),
        ):
            warnings.simplefilter("always")
            found: Any = read_with_mne_bids(path, doubts)
            by_bids = found is not None
            if not by_bids:
                found = _read(path)
        for text in (str(warning.message) for warning in caught):
            if _DAMAGED.search(text):
                raise ValueError(f"the file is damaged or cut short ({text}).")
            if _WORTH_PASSING_ON.search(text):
                doubts.append(text)
        guesses = []
        with mne.use_log_level("error"):
            for inst in found if isinstance(found, list) else [found]:
                typed = apply_sidecars(inst, path, by_bids)
                # A FIF file has the types that its author set.
                if not typed and ending_of(path) not in (".fif", *HDF5):
                    guesses += retype_by_name(inst)
                guesses += place_electrodes(inst.info)
                if isinstance(inst, mne.io.BaseRaw):
                    guesses += tidy_marks(inst, biosemi=ending_of(path) == ".bdf")
    if notes is not None:
        notes += guesses
        for text in dict.fromkeys(doubts):
            warn(f"{path.name}: {text}")
    return found


def _read(path: Path) -> Any:
    ending = ending_of(path)
    readers: list[Callable[[Path], Any]] = [mne.io.read_raw]
    if ending == ".fif":
        epochs = partial(mne.read_epochs, preload=False)
        readers = [epochs, mne.read_evokeds, mne.io.read_raw]
        # The likeliest first: it is quicker, and its complaint is the one to show.
        if re.search(r"[-_]ave\.", path.name):
            readers = [mne.read_evokeds, epochs, mne.io.read_raw]
        elif re.search(r"(raw|[-_]i?eeg|[-_]meg)\.", path.name):
            readers.reverse()
    elif ending == ".set":
        readers = [mne.read_epochs_eeglab, mne.io.read_raw]
    elif ending in HDF5:
        require_plain_hdf5(path)
        readers = [mne.time_frequency.read_tfrs, mne.time_frequency.read_spectrum]
    failures = []
    for reader in readers:
        try:
            found = reader(path)
        except Exception as error:
            failures.append(error)
            continue
        if isinstance(found, mne.io.BaseRaw | mne.BaseEpochs):
            return found
        if found := found if isinstance(found, list) else [found]:
            return found
    for failure in failures:
        if isinstance(failure, FileNotFoundError) or "Split raw file" in str(failure):
            raise FileNotFoundError(
                f"a file that belongs to it is missing ({failure})."
            )
    raise ValueError(
        f"MNE cannot read it as Epochs, averages, a TFR or a recording ({failures[0]})."
    )


def _require_whole(path: Path) -> None:
    """Require the file, in a known format, and the files that its header names."""
    ending = ending_of(path)
    if path.is_symlink() and not path.exists():
        raise FileNotFoundError(
            "it is a link to nothing. In a DataLad data set, fetch it with 'datalad get'."
        )
    if not path.is_file() and not (path.is_dir() and ending in (".ds", ".mff")):
        raise FileNotFoundError("no such file.")
    if ending not in ENDINGS:
        header = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(ending)
        raise ValueError(
            f"this is a part of a recording. Give its header, {path.stem}{header}."
            if header
            else f"expected Epochs or a TFR, or a recording, ending in {', '.join(ENDINGS)}."
        )
    if ending == ".vhdr":
        content = path.read_bytes()
        for name in re.findall(rb"(?im)^(?:DataFile|MarkerFile)=(.+?)\s*$", content):
            spellings = [name.decode(code, "replace") for code in ("utf-8", "latin-1")]
            if not any((path.parent / own).exists() for own in spellings):
                raise FileNotFoundError(
                    f"its header names {spellings[0]}, which is not beside it. Copy that "
                    "file here; to rename a recording, use mne_bids.copyfiles."
                )
