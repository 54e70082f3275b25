"""Motor EEG for the tutorials: real if MNE's cache has it, otherwise simulated.

To get the real recordings (Schalk et al., 2004; 7.7 MB per subject), run once::

    import mne
    mne.datasets.eegbci.load_data(range(1, 15), [3, 7, 11], update_path=True)

Nothing here downloads anything.
"""

from pathlib import Path

import mne
import numpy as np
from mne.datasets import eegbci

RUNS = (3, 7, 11)


def motor_raw(subject=1):
    """Return left and right fist movements: 64 channels, 160 Hz, average reference."""
    folder = mne.get_config("MNE_DATASETS_EEGBCI_PATH") or mne.get_config("MNE_DATA")
    folder = Path(folder or Path.home() / "mne_data")
    cached = folder.glob(f"MNE-eegbci-data/files/eegmmidb/*/S{subject:03d}/*.edf")
    with mne.use_log_level("error"):
        if set(RUNS) <= {int(file.stem[-2:]) for file in cached}:
            raw = _recorded(subject, folder)
        else:
            raw = _simulated(subject)
        return raw.filter(1.0, None).set_eeg_reference()


def motor_epochs(subject=1, tmin=-1.0, tmax=4.0):
    """Return the "left" and "right" trials of `motor_raw`."""
    raw = motor_raw(subject)
    with mne.use_log_level("error"):
        events, names = mne.events_from_annotations(raw, {"left": 1, "right": 2})
        return mne.Epochs(raw, events, names, tmin, tmax, baseline=None, preload=True)


def _recorded(subject, folder):
    files = eegbci.load_data(subject, RUNS, path=folder, update_path=False)
    raw = mne.concatenate_raws([mne.io.read_raw_edf(f, preload=True) for f in files])
    eegbci.standardize(raw)
    raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
    new_name = "colin27_1005" in mne.channels.get_builtin_montages()
    return raw.set_montage("colin27_1005" if new_name else "standard_1005")


def _simulated(subject):
    """Make rhythms that weaken opposite the moving hand, in three runs of 125 s."""
    print(
        f"Subject {subject} is not in MNE's eegbci cache: using a simulated stand-in."
    )
    rng = np.random.default_rng(subject)
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 160.0, "eeg").set_montage(montage)
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    times = np.arange(20_000) / 160
    freqs = np.fft.rfftfreq(len(times), 1 / 160)

    def source(name, spectrum, gain=1.0):
        distance = np.linalg.norm(points - points[info.ch_names.index(name)], axis=1)
        wave = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(times))) * spectrum)
        return np.outer(
            np.exp(-0.5 * (distance / 0.035) ** 2), gain * wave / wave.std()
        )

    def peak(centre, width):
        return np.exp(-0.5 * ((freqs - centre) / width) ** 2)

    runs = []
    for _ in RUNS:
        states = np.full(30, "rest", dtype="U5")
        states[1::2] = rng.permutation(["left", "right"] * 8)[:15]
        state = states[np.clip((times - 0.3) // 4.16, 0, 29).astype(int)]
        data = sum(source(name, (1 + freqs) ** -0.7, 0.6) for name in info.ch_names)
        data += source("Oz", peak(10, 1), 1.5) + 0.3 * rng.standard_normal(data.shape)
        for name, hand in (("C3", "right"), ("C4", "left")):
            gain = np.where(state == hand, 0.5, np.where(state == "rest", 2.0, 1.5))
            data += source(name, peak(12, 1) + 0.4 * peak(22, 2), gain)
        raw = mne.io.RawArray(1e-5 * data, info)
        runs.append(
            raw.set_annotations(mne.Annotations(4.16 * np.arange(30), 4.16, states))
        )
    return mne.concatenate_raws(runs)
