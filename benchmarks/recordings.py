"""The public recordings that the benchmarks use; docs/contributing.md lists them."""

import argparse
from pathlib import Path

import mne
import numpy as np
from mne.datasets import eegbci

SUBJECTS = range(1, 15)


def arguments(description: str, data: bool = True) -> argparse.ArgumentParser:
    """Return a parser that takes the data folder, and keep MNE quiet."""
    mne.set_log_level("error")
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder of recordings")
    return parser


def ten_five() -> str:
    """Return the name of the 10-05 montage, which changed in MNE 1.13."""
    known = mne.channels.get_builtin_montages()
    return "colin27_1005" if "colin27_1005" in known else "standard_1005"


def eegbci_raw(folder: Path, subject: int, runs=(3, 7, 11)) -> mne.io.BaseRaw:
    """Return runs of one PhysioNet subject, high-passed and average-referenced."""
    files = eegbci.load_data(subject, list(runs), path=folder, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw_edf(f, preload=True) for f in files])
    eegbci.standardize(raw)
    return raw.set_montage(ten_five()).filter(1.0, None).set_eeg_reference()


def motor_epochs(folder: Path, subject: int, tmin=-1.0, tmax=3.0) -> mne.Epochs:
    """Return the left and right fist trials of one PhysioNet subject."""
    raw = eegbci_raw(folder, subject)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    names = {"left": 1, "right": 2}
    return mne.Epochs(raw, events, names, tmin, tmax, baseline=None, preload=True)


def speller_epochs(folder: Path) -> mne.Epochs:
    """Return the flashes of the P300 speller."""
    raw = mne.io.read_raw_fif(folder / "p300" / "speller_raw.fif.gz", preload=True)
    raw.filter(0.5, 20.0)
    events, names = mne.events_from_annotations(raw, {"nontarget": 1, "target": 2})
    return mne.Epochs(raw, events, names, -0.1, 0.7, decim=3, preload=True)


def motor_group(folder: Path) -> tuple[dict, dict]:
    """Return the power and the inter-trial coherence, each 14 x 2 x 64 x 61 x 72."""
    freqs = np.linspace(4, 34, 61)
    power, coherence = ({"left": [], "right": []} for _ in range(2))
    for subject in SUBJECTS:
        epochs = motor_epochs(folder, subject, -1.0, 1.5)
        for hand in power:
            pair = epochs[hand].compute_tfr(
                "morlet",
                freqs,
                n_cycles=freqs / 2,
                decim=2,
                average=True,
                return_itc=True,
            )
            for group, tfr in zip((power, coherence), pair):
                group[hand].append(tfr.crop(-0.2, -0.2 + 71 / 80))
    return power, coherence


def epochs_in(folder: Path, name: str, most_ptp: float | None = None) -> list:
    """Return each subject of a study, without the trials over a peak-to-peak in µV."""
    subjects = [mne.read_epochs(f) for f in sorted((folder / name).glob("*-epo.fif"))]
    if most_ptp is None:
        return subjects
    return [epochs[f"ptp_uv < {most_ptp}"] for epochs in subjects]


def run_parts(description: str, parts: dict) -> None:
    """Call each function with the data folder, or those named by ``--only``."""
    parser = arguments(description)
    parser.add_argument("--only", nargs="+", choices=parts, help="run these parts")
    given = parser.parse_args()
    for name in given.only or parts:
        parts[name](given.data)
