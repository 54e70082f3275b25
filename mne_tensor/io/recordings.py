"""The recordings that the command reads, through MNE."""

import codecs
import io
import re
from pathlib import Path
from typing import Any

import mne

from ..messages import listing, with_suggestions
from ..tensors.adapters.bad_samples import is_bad
from ..tensors.adapters.sensors import loaded
from ..tensors.geometry import positions
from .foreign import require_plain_hdf5

_CONTINUOUS = (".edf", ".bdf", ".gdf", ".vhdr", ".ds", ".mff", ".cnt", ".sqd", ".con")
_WINDOW = 2.0
_LEAST_EVENTS = 5


def stem_of(path: Path) -> str:
    """Return a file's name without its endings."""
    stem = Path(path.name.removesuffix(".gz")).stem
    return (
        stem.removesuffix("-epo")
        .removesuffix("_epo")
        .removesuffix("-ave")
        .removesuffix("_raw")
    )


def read_recording(path: Path) -> Any:
    """Return Epochs, a TFR or a spectrum, averages by condition, or a Raw."""
    if not path.is_file() and not (path.is_dir() and path.suffix in (".ds", ".mff")):
        raise FileNotFoundError("no such file.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    hdf5 = [mne.time_frequency.read_tfrs, mne.time_frequency.read_spectrum]
    readers = {
        ".fif": [mne.read_epochs, mne.read_evokeds, mne.io.read_raw],
        ".set": [mne.read_epochs_eeglab, mne.io.read_raw],
        ".h5": hdf5,
        ".hdf5": hdf5,
    }
    readers |= {ending: [mne.io.read_raw] for ending in _CONTINUOUS}
    if suffix not in readers:
        raise ValueError(
            f"expected Epochs or a TFR, or a recording, ending in {', '.join(readers)}."
        )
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
        f"MNE cannot read it as Epochs, averages, a TFR or a recording ({failures[0]})."
    )


def cut_recording(
    raw: mne.io.BaseRaw,
    names: list[str] | None,
    span: tuple[float, float] | None,
    window: float | None,
    power: bool,
) -> tuple[mne.BaseEpochs, str]:
    """Cut at the annotations or into windows, without BAD spans; say what was done."""
    _place_electrodes(raw)
    texts = [str(text) for text in raw.annotations.description if not is_bad(text)]
    if missing := [name for name in names or () if name not in texts]:
        raise ValueError(
            f"no annotation is named {with_suggestions(missing, texts)}. There are: "
            f"{listing(dict.fromkeys(texts)) or 'none'}."
        )
    with mne.use_log_level("error"):
        if window is None and texts and (names or span or len(texts) >= _LEAST_EVENTS):
            codes = {n: code for code, n in enumerate(sorted({*(names or texts)}), 1)}
            events = mne.events_from_annotations(raw, codes, regexp=None)[0]
            first, last = span or ((-1.0, 3.0) if power else (-0.2, 0.8))
            baseline = (None, 0) if first < 0 <= last and not power else None
            how = f"from {first:g} to {last:g} s around {listing(codes)}"
        else:
            if span:
                raise ValueError("it has no annotations for --span. Pass --window.")
            window = _WINDOW if window is None else window
            if not 2 / raw.info["sfreq"] < window <= raw.times[-1]:
                raise ValueError(
                    f"--window must fit in the {raw.times[-1]:g} s, got {window:g}."
                )
            events, codes = (
                mne.make_fixed_length_events(raw, 1, duration=window),
                {"window": 1},
            )
            first, last, baseline = 0.0, window - 1 / raw.info["sfreq"], None
            how = f"of {window:g} s"
        epochs = mne.Epochs(
            raw,
            events,
            codes,
            first,
            last,
            baseline,
            event_repeated="drop",
            on_missing="ignore",
        )
        epochs = loaded(epochs)
    return epochs, f"Cut {len(epochs)} epochs {how}."


def _place_electrodes(raw: mne.io.BaseRaw) -> None:
    """Give EEG without positions those of the 10-05 system, if its names are of that."""
    eeg = [n for n, kind in zip(raw.ch_names, raw.get_channel_types()) if kind == "eeg"]
    if not eeg or positions(raw.info)[1].any():
        return
    new_name = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if new_name else "standard_1005"
    )
    standard = {name.lower(): name for name in montage.ch_names}
    plain = {name: name.lower().removeprefix("eeg").strip(". ") for name in eeg}
    found = {name: standard[key] for name, key in plain.items() if key in standard}
    if len(set(found.values())) == len(found) > 0.8 * len(eeg):
        # The names stay the file's, so that --picks takes those.
        raw.rename_channels(found, verbose="error")
        raw.set_montage(montage, on_missing="ignore", verbose="error")
        raw.rename_channels({new: old for old, new in found.items()}, verbose="error")


def read_facts(path: Path) -> Any:
    """Read a table whose first column names the subjects, as spreadsheets write it."""
    import pandas as pd

    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    mark = max("\t;,", key=text.strip().partition("\n")[0].count)
    decimal = "," if mark == ";" and re.search(r"\d,\d", text) else "."
    table = pd.read_csv(
        io.StringIO(text, newline=None), sep=mark, decimal=decimal, skipinitialspace=True,
        converters={0: str.strip},
    )  # fmt: skip
    return table.rename(columns=str.strip).set_index(table.columns[0].strip())
