"""Reading studies: real folders against groups typed by hand, different caps, and memory.

``folders`` needs mne-bids and pybv, and runs ``mne_bids_pipeline`` if it is on the path.
"""

import multiprocessing
import re
import shutil
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.datasets import eegbci
from recordings import epochs_in, run_parts, ten_five
from scipy.optimize import linear_sum_assignment

import mne_tensor as mt

SUBJECTS, RUNS = range(1, 5), (3, 7)
FACTS = pd.DataFrame(
    {"participant_id": [f"sub-{n:02}" for n in SUBJECTS], "group": ["a", "b"] * 2}
)
PIPELINE = """
bids_root = {root!r}
task = "motor"
ch_types = ["eeg"]
conditions = ["left", "right"]
contrasts = [("left", "right")]
l_freq, h_freq = 1.0, 40.0
epochs_tmin, epochs_tmax = -0.5, 1.5
decode = run_source_estimation = False
"""


def folders(data: Path) -> None:
    import mne_bids

    with tempfile.TemporaryDirectory() as scratch:
        root, typed = Path(scratch, "bids"), {}
        for subject, name in zip(SUBJECTS, FACTS["participant_id"]):
            runs = [_physionet_run(data, subject, run) for run in RUNS]
            for run, raw in zip(RUNS, runs):
                path = mne_bids.BIDSPath(name[4:], task="motor", run=run, root=root)
                mne_bids.write_raw_bids(
                    raw, path, format="BrainVision", allow_preload=True
                )
            raw = mne.concatenate_raws(runs)
            events, codes = mne.events_from_annotations(raw, {"left": 1, "right": 2})
            typed[name] = mne.Epochs(raw, events, codes, -0.2, 0.8, preload=True)
        FACTS.to_csv(root / "participants.tsv", sep="\t", index=False)
        hands = ["left", "right"]
        _compare("BIDS, epochs", mt.read_study(root, "epochs", conditions=hands), typed)
        averages = {c: {s: e[c].average() for s, e in typed.items()} for c in hands}
        _compare(
            "BIDS, averages",
            mt.read_study(root, "averages", conditions=hands),
            averages,
        )

        if shutil.which("mne_bids_pipeline") is None:
            print("mne_bids_pipeline is not on the path.")
            return
        (config := Path(scratch, "config.py")).write_text(
            PIPELINE.format(root=str(root))
        )
        steps = "preprocessing,sensor/make_evoked,sensor/group_average"
        command = ["mne_bids_pipeline", "--config", str(config), "--steps", steps]
        subprocess.run(command, check=True, capture_output=True)
        out = root / "derivatives" / "mne-bids-pipeline"
        stems = {s: f"{out}/{s}/eeg/{s}_task-motor" for s in typed}
        averages = {
            c: {s: mne.read_evokeds(f"{stem}_ave.fif", c) for s, stem in stems.items()}
            for c in hands
        }
        _compare("Pipeline, averages", mt.read_study(out), averages)
        typed = {
            s: mne.read_epochs(f"{stem}_proc-clean_epo.fif")
            for s, stem in stems.items()
        }
        _compare("Pipeline, epochs", mt.read_study(out, "epochs"), typed)


def _physionet_run(data: Path, subject: int, run: int) -> mne.io.BaseRaw:
    (file,) = eegbci.load_data(subject, [run], path=data, update_path=False)
    raw = mne.io.read_raw_edf(file, preload=True)
    eegbci.standardize(raw)
    raw.annotations.rename({"T0": "rest", "T1": "left", "T2": "right"})
    raw.info.update(line_freq=60, bads=["T7"] * (subject == 2))
    return raw.set_montage(ten_five())


def _compare(title: str, study: mt.Study, typed: dict) -> None:
    found, expected = (
        mt.decompose(group, 3, individual="condition", subjects=facts).to_data_frame()
        for group, facts in ((study, None), (typed, FACTS))
    )
    values = [c for c in expected if c.startswith("component_")]
    labels = [c for c in expected if c not in values]
    error = np.abs(found[values] - expected[values]).max().max()
    print(
        f"{title}: {len(found)} rows, labels equal: {found[labels].equals(expected[labels])}, "
        f"loadings within {error / expected[values].abs().max().max():.0e} of the largest"
    )


def _matching_averages(data: Path) -> list[list[mne.Evoked]]:
    subjects = epochs_in(data, "matching", 150)
    return [[e[c].average().set_eeg_reference() for c in e.event_id] for e in subjects]


def _tensor(group: list[list[mne.Evoked]], channels: str | None) -> mt.LabeledTensor:
    nested = [{evoked.comment: evoked for evoked in own} for own in group]
    return mt.as_tensor(
        nested, individual="condition", channels=channels, on_mismatch="ignore"
    )


def _maps(
    group: list[list[mne.Evoked]], names: list[str], channels: str | None = None
) -> np.ndarray:
    dec = mt.decompose(_tensor(group, channels), 3, n_init=3, rng=0)
    return dec.factors["channel"][[dec.coords["channel"].index(n) for n in names]]


def _congruence(first: np.ndarray, second: np.ndarray) -> float:
    cosines = np.abs(first.T @ second)
    return cosines[linear_sum_assignment(cosines, maximize=True)].mean()


def _with_bads(
    group: list[list[mne.Evoked]], bads: list[list[str]]
) -> list[list[mne.Evoked]]:
    """Mark each subject's channels, and take the average reference over the rest."""
    marked = [[evoked.copy() for evoked in own] for own in group]
    for own, names in zip(marked, bads):
        for evoked in own:
            evoked.info["bads"] = list(names)
            evoked.set_eeg_reference()
    return marked


def caps(data: Path) -> None:
    group = _matching_averages(data)
    info = group[0][0].info
    names = info.ch_names
    front = [names[i] for i in np.argsort([-c["loc"][1] for c in info["chs"]])]
    layouts = {
        "31 + 30, none shared": (names[::2], names[1::2]),
        "16 + 15, none shared": (names[::4], names[2::4]),
        "front 40 and back 40": (front[:40], front[-40:]),
    }
    print("Congruence of the maps with the whole cap's: ours, splines by hand, masked")
    for title, pair in layouts.items():
        used = [name for name in names if name in {*pair[0], *pair[1]}]
        whole = [
            [e.copy().pick(used).set_eeg_reference() for e in own] for own in group
        ]
        lacking = [[n for n in used if n not in pair[s % 2]] for s in range(len(group))]
        masked = _with_bads(whole, lacking)
        cut = [[e.copy().drop_channels(e.info["bads"]) for e in own] for own in masked]
        by_hand = [
            [e.copy().interpolate_bads().set_eeg_reference() for e in own]
            for own in masked
        ]
        truth, ours, hand = (
            _maps(whole, used),
            _maps(cut, used, channels="all"),
            _maps(by_hand, used),
        )
        scores = [
            _congruence(truth, maps) for maps in (ours, hand, _maps(masked, used))
        ]
        print(
            f"{title}: {np.round(scores, 3)}; ours with by hand {_congruence(ours, hand):.5f}"
        )


def bads(data: Path) -> None:
    files = sorted((data / "oddball").glob("adult*"))[:10]
    studies = {
        "oddball": [
            [e.pick("eeg").decimate(4).set_eeg_reference() for e in mne.read_evokeds(f)]
            for f in files
        ],
        "matching": [
            [e.decimate(2) for e in own[:2]] for own in _matching_averages(data)
        ],
    }
    print(
        "Relative distance from the model without bad channels: masked, channels='all'"
    )
    for title, group in studies.items():
        truth = _model(group, None)
        for layout, share in product(("scattered", "a patch"), (0.25, 0.4)):
            errors = []
            for rng in map(np.random.default_rng, range(3)):
                lost = [_drawn(own[0].info, layout, share, rng) for own in group]
                found = (_model(_with_bads(group, lost), how) for how in (None, "all"))
                errors.append([np.linalg.norm(model - truth) for model in found])
            error = np.mean(errors, axis=0) / np.linalg.norm(truth)
            print(f"{title}, {share:.0%} bad, {layout}: {error.round(2)}")


def _drawn(info: mne.Info, layout: str, share: float, rng) -> list[str]:
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    if layout == "scattered":
        order = rng.permutation(len(points))
    else:
        order = np.argsort(np.linalg.norm(points - rng.choice(points), axis=1))
    return [info.ch_names[index] for index in order[: int(share * len(points))]]


def _model(group: list[list[mne.Evoked]], channels: str | None) -> np.ndarray:
    dec = mt.decompose(_tensor(group, channels), 3, max_iter=200)
    return np.einsum("r,ir,jr,kr->ijk", dec.weights, *dec.factors.values())


def memory(data: Path) -> None:
    """Each subject has 40 epochs of 32 channels and 129 samples: 1.3 MB in memory."""
    with tempfile.TemporaryDirectory() as scratch:
        epochs = mt.simulation.simulate_erp(40, montage="biosemi32", rng=0)[0]
        epochs.save(first := Path(scratch, "sub-000_epo.fif"))
        for count in (50, 500):
            for number in range(1, count):
                shutil.copyfile(first, Path(scratch, f"sub-{number:03}_epo.fif"))
            for way in ("epochs", "averages", "by hand"):
                # A new process for each, since the peak of one never falls.
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    peak, size = pool.apply(_peak_memory, (scratch, way))
                print(
                    f"{count} subjects, {way}: {peak:.0f} MB for a tensor of {size:.0f} MB"
                )


def _peak_memory(folder: str, way: str) -> tuple[float, float]:
    """Return the process's peak above its start, and the tensor's size, in MB. For Linux."""
    mne.set_log_level("error")
    files = sorted(Path(folder).iterdir())
    mt.as_tensor(mt.read_study(files[:2], "averages"), individual="condition")
    before = _resident("VmRSS")
    group = (
        [mne.read_epochs(f) for f in files]
        if way == "by hand"
        else mt.read_study(folder, way)
    )
    tensor = mt.as_tensor(group, individual="condition")
    return _resident("VmHWM") - before, tensor.data.nbytes / 1e6


def _resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status).group(1)) * 1024 / 1e6


if __name__ == "__main__":
    run_parts(
        __doc__, {"folders": folders, "caps": caps, "bads": bads, "memory": memory}
    )
