"""The recordings that the command reads, through MNE."""

from pathlib import Path
from typing import Any

import mne

from .foreign import require_plain_hdf5


def stem_of(path: Path) -> str:
    """Return a file's name without its endings."""
    stem = Path(path.name.removesuffix(".gz")).stem
    return stem.removesuffix("-epo").removesuffix("_epo").removesuffix("-ave")


def read_recording(path: Path) -> Any:
    """Return Epochs, a TFR or a spectrum, or averages by condition."""
    if not path.is_file():
        raise FileNotFoundError("no such file.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    hdf5 = [mne.time_frequency.read_tfrs, mne.time_frequency.read_spectrum]
    readers = {
        ".fif": [mne.read_epochs, mne.read_evokeds],
        ".set": [mne.read_epochs_eeglab],
        ".h5": hdf5,
        ".hdf5": hdf5,
    }
    if suffix not in readers:
        raise ValueError(f"expected Epochs or a TFR, ending in {', '.join(readers)}.")
    if readers[suffix] is hdf5:
        require_plain_hdf5(path)
    failures = []
    for reader in readers[suffix]:
        try:
            with mne.use_log_level("error"):
                inst = reader(path)
        # MNE's readers raise errors of many kinds on a damaged file.
        except Exception as error:
            failures.append(error)
            continue
        if not isinstance(inst, list):
            return inst
        inst = [item for item in inst if getattr(item, "kind", "average") == "average"]
        conditions = {str(item.comment): item for item in inst}
        if inst:
            return conditions if len(conditions) == len(inst) else inst
    raise ValueError(
        f"MNE cannot read it as Epochs, averages or a TFR ({failures[0]})."
    )
