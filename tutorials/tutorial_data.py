"""Data for the tutorials: real if MNE has fetched them, otherwise simulated.

Nothing here downloads anything. To get the recordings (160 MB), run once::

    from mne.datasets import eegbci, sleep_physionet

    eegbci.load_data(range(1, 15), [3, 7, 11], update_path=True)  # Schalk et al., 2004
    sleep_physionet.age.fetch_data([0], [1])  # Kemp et al., 2000
"""

from pathlib import Path

import mne
import numpy as np
from mne.datasets import eegbci

from mne_tensor.simulation import simulate_erp

MOTOR_SUBJECTS = range(1, 15)
# The runs in which the left or the right fist really moves.
MOTOR_RUNS = (3, 7, 11)
# Sleep-EDF was scored by the older rules, whose stages 3 and 4 are today's N3.
STAGES = {"W": "wake", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM"}


def motor_raw(subject=1):
    """Return left and right fist movements, high-passed and with an average reference."""
    recorded = bool(_motor_files(subject))
    _announce(recorded, f"PhysioNet's motor subject {subject}")
    return _motor_raw(subject, recorded)


def motor_group():
    """Return the trials of 14 recorded subjects, or of 8 simulated ones, by name."""
    recorded = all(_motor_files(subject) for subject in MOTOR_SUBJECTS)
    _announce(recorded, "PhysioNet's motor subjects 1 to 14")
    return {
        f"sub-{subject:02d}": _motor_trials(_motor_raw(subject, recorded))
        for subject in (MOTOR_SUBJECTS if recorded else MOTOR_SUBJECTS[:8])
    }


def sleep_raw():
    """Return two EEG channels of a night, with its stages as annotations."""
    folder = _cache("PHYSIONET_SLEEP_PATH") / "physionet-sleep-data"
    files = folder / "SC4001E0-PSG.edf", folder / "SC4001EC-Hypnogram.edf"
    recorded = all(file.exists() for file in files)
    _announce(recorded, "Sleep-EDF's first night")
    with mne.use_log_level("error"):
        return _recorded_night(*files) if recorded else _simulated_night()


def erp_core_folder():
    """Return the folder of five subjects' averages from ERP CORE's P3 task, or None."""
    folder = _cache("MNE_DATASETS_MISC_PATH") / "MNE-misc-data" / "ERP_CORE" / "P3"
    if not folder.is_dir():
        print("Skipped: ERP CORE's P3 averages are not on this disk.")
        return None
    _announce(True, "ERP CORE's P3 task")
    return folder


def seizure_raw():
    """Simulate 2 min of sEEG. A seizure starts at 60 s on shaft A, and spreads to B."""
    rng, sfreq = np.random.default_rng(0), 256
    names = [f"{shaft}{number}" for shaft in "ABC" for number in range(1, 9)]
    times = np.arange(120 * sfreq) / sfreq
    data = _background(rng, len(names), len(times), sfreq)
    for contacts, freq, start, stop in (
        (["A2", "A3", "A4"], 70, 60, 72),
        (["B5", "B6", "B7"], 8, 68, 95),
    ):
        wave = _rhythm(rng, len(times), sfreq, freq, freq / 8)
        rows = [names.index(name) for name in contacts]
        data[rows] += np.outer([2, 3, 2], wave * ((start < times) & (times < stop)))
    info = mne.create_info(names, sfreq, "seeg")
    return mne.io.RawArray(5e-5 * data, info, verbose=False)


def oddball_epochs(subject, p3_effect=1.0):
    """Simulate one subject's oddball trials, with a gain and a latency of their own.

    ``p3_effect`` scales what the P3 gains in targets.
    """
    rng = np.random.default_rng(subject)
    epochs, truth = simulate_erp(60, snr=0.4, montage="biosemi32", rng=rng)
    loadings, maps, courses = (factor[:, 0] for factor in truth.factors.values())
    target = epochs.events[:, 2] == epochs.event_id["target"]
    extra = truth.weights[0] * (loadings[target].mean() - loadings[~target].mean())
    change = p3_effect * rng.normal(1, 0.25) - 1
    data = epochs.get_data()
    data[target] += change * extra * np.outer(maps, courses)
    data = rng.lognormal(0, 0.2) * np.roll(data, rng.integers(-1, 2), axis=-1)
    return mne.EpochsArray(
        data, epochs.info, epochs.events, epochs.tmin, epochs.event_id, verbose=False
    )


def write_oddball_study(root):
    """Write a simulated BIDS data set: 12 controls, and 12 patients with a weak P3."""
    import pandas as pd
    from mne_bids import BIDSPath, write_raw_bids

    rng, rows = np.random.default_rng(0), []
    for number, group in enumerate(["control", "patient"] * 12, 1):
        epochs = oddball_epochs(number, 1.0 if group == "control" else 1 / 3)
        # The trials end to end, with a second of margin on both sides.
        signals = np.hstack(epochs.get_data()[[-1, *range(len(epochs)), 0]])
        starts = len(epochs.times) * np.arange(1, len(epochs) + 1)
        events = epochs.events.copy()
        events[:, 0] = starts + epochs.time_as_index(0)[0]
        write_raw_bids(
            mne.io.RawArray(signals, epochs.info, verbose=False),
            BIDSPath(f"{number:02d}", task="oddball", root=root),
            events,
            epochs.event_id,
            allow_preload=True,
            format="BrainVision",
            verbose="error",
        )
        rows.append((f"sub-{number:02d}", group, rng.integers(20, 60)))
    table = pd.DataFrame(rows, columns=["participant_id", "group", "age"])
    table.to_csv(Path(root, "participants.tsv"), sep="\t", index=False)


def _cache(key):
    """Return the folder in which MNE keeps a data set."""
    folder = mne.get_config(key) or mne.get_config("MNE_DATA")
    return Path(folder or Path.home() / "mne_data")


def _announce(recorded, name):
    if recorded:
        print(f"Recorded data: {name}.")
    else:
        print(f"SIMULATED data, in place of {name} (not on this disk).")


def _motor_files(subject):
    """Return a subject's files, or none if any is missing."""
    pattern = f"MNE-eegbci-data/files/eegmmidb/*/S{subject:03d}/*.edf"
    found = _cache("MNE_DATASETS_EEGBCI_PATH").glob(pattern)
    runs = {int(file.stem[-2:]): file for file in found}
    return [runs[run] for run in MOTOR_RUNS] if {*MOTOR_RUNS} <= {*runs} else []


def _motor_raw(subject, recorded):
    with mne.use_log_level("error"):
        raw = _recorded_motor(subject) if recorded else _simulated_motor(subject)
        return raw.filter(1.0, None).set_eeg_reference()


def _motor_trials(raw):
    with mne.use_log_level("error"):
        events, names = mne.events_from_annotations(raw, {"left": 1, "right": 2})
        return mne.Epochs(raw, events, names, -1.5, 4.0, baseline=None, preload=True)


def _recorded_motor(subject):
    runs = [mne.io.read_raw_edf(file, preload=True) for file in _motor_files(subject)]
    raw = mne.concatenate_raws(runs)
    eegbci.standardize(raw)
    raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
    new_name = "colin27_1005" in mne.channels.get_builtin_montages()
    return raw.set_montage("colin27_1005" if new_name else "standard_1005")


def _simulated_motor(subject):
    """Make rhythms that weaken opposite the moving hand, in three runs of 125 s."""
    rng, sfreq = np.random.default_rng(subject), 100
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    # Column j is the map of a source under electrode j.
    maps = np.exp(-0.5 * (distances / 0.035) ** 2)
    times = np.arange(125 * sfreq) / sfreq
    runs = []
    for _ in MOTOR_RUNS:
        states = np.full(30, "rest", dtype="U5")
        states[1::2] = rng.permutation(["left", "right"] * 8)[:15]
        state = states[np.clip((times - 0.3) // 4.16, 0, 29).astype(int)]
        sources = _background(rng, len(points), len(times), sfreq)
        sources[info.ch_names.index("Oz")] += _rhythm(rng, len(times), sfreq, 10, 1)
        for name, hand in (("C3", "right"), ("C4", "left")):
            gain = np.where(state == hand, 0.4, np.where(state == "rest", 1.0, 0.8))
            mu = _rhythm(rng, len(times), sfreq, 12, 1)
            beta = _rhythm(rng, len(times), sfreq, 22, 2)
            sources[info.ch_names.index(name)] += gain * (mu + 0.5 * beta)
        data = maps @ sources + 0.3 * rng.standard_normal(sources.shape)
        annotations = mne.Annotations(4.16 * np.arange(30), 4.16, states)
        runs.append(mne.io.RawArray(1e-5 * data, info).set_annotations(annotations))
    return mne.concatenate_raws(runs)


def _recorded_night(signals, hypnogram):
    raw = mne.io.read_raw_edf(signals, include=["EEG Fpz-Cz", "EEG Pz-Oz"])
    raw.rename_channels(lambda name: name.removeprefix("EEG "))
    scored = mne.read_annotations(hypnogram)
    names = {f"Sleep stage {old}": new for old, new in STAGES.items()}
    scored = scored[np.isin(scored.description.tolist(), list(names))]
    stages = [names[name] for name in scored.description]
    raw.set_annotations(mne.Annotations(scored.onset, scored.duration, stages))
    # The file holds a whole day. Keep the night, and 10 min on both sides.
    asleep = scored[np.array(stages) != "wake"]
    start, stop = asleep.onset[0] - 600, asleep.onset[-1] + asleep.duration[-1] + 600
    return raw.crop(max(start, 0), min(stop, raw.times[-1]))


def _simulated_night():
    """Make an hour with alpha in wake, spindles in N2, delta in N3 and theta in REM."""
    rng, sfreq = np.random.default_rng(0), 100
    stages = ["wake", "N2", "N3", "N2", "REM"] * 3
    stage = np.repeat(stages, 240 * sfreq)
    # A spindle of 1 s in about every tenth second.
    bursts = np.kron(rng.random(len(stage) // sfreq) < 0.1, np.hanning(sfreq))
    data = _background(rng, 2, len(stage), sfreq)
    for sizes, freq, width, gain in (
        ([0.4, 1.5], 9.5, 0.7, stage == "wake"),
        ([3.0, 1.5], 13.5, 0.4, (stage == "N2") * bursts),
        ([3.0, 1.5], 1.5, 0.7, stage == "N3"),
        ([0.8, 0.6], 5.5, 1.0, stage == "REM"),
    ):
        data += np.outer(sizes, gain * _rhythm(rng, len(stage), sfreq, freq, width))
    raw = mne.io.RawArray(
        1e-5 * data, mne.create_info(["Fpz-Cz", "Pz-Oz"], sfreq, "eeg")
    )
    onsets = 240 * np.arange(len(stages))
    return raw.set_annotations(mne.Annotations(onsets, 240, stages))


def _coloured(rng, shape, spectrum):
    """Return noise with this amplitude spectrum and an SD of 1."""
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(shape)) * spectrum)
    return noise / noise.std()


def _background(rng, n_channels, n_times, sfreq):
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    return _coloured(rng, (n_channels, n_times), (1 + freqs) ** -0.7)


def _rhythm(rng, n_times, sfreq, freq, width):
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    return _coloured(rng, n_times, np.exp(-0.5 * ((freqs - freq) / width) ** 2))
