"""Known effects in real groups, beside the usual test; the bootstrap; latencies."""

import warnings
from pathlib import Path

import denoising
import mne
import numpy as np
import pandas as pd
import recordings
from scipy import stats
from scipy.io import loadmat

import mne_tensor as mt

AUTO = {"individual": "condition", "normalize": "auto"}


def oddball_group(folder: Path, ages=("adult",)) -> dict:
    """Return {condition: {subject: Evoked}}."""
    files = [f for age in ages for f in sorted(folder.glob(f"oddball/{age}-*-ave.fif"))]
    return {
        name: {f.name[:-8]: mne.read_evokeds(f, name) for f in files}
        for name in ("novel", "standard")
    }


def show(dec, table, count: int = 3) -> None:
    """Print the components of largest t, with their peaks."""
    peaks = {
        mode: np.array(dec.coords[mode])[np.abs(dec.factors[mode]).argmax(axis=0)]
        for mode in dec.modes[1:]
    }
    table = table[["effect", "t", "p_corrected"]].assign(**peaks)
    print(table.loc[table["t"].abs().nlargest(count).index].round(4).to_string())


def oddball(folder: Path) -> None:
    """Print the P3a of adults, and how children differ."""
    group = oddball_group(folder, ("adult", "child"))
    names = list(group["novel"])
    child = np.char.startswith(names, "child")
    novel, standard = (
        np.array([e.get_data("Fz")[0] for e in g.values()]) for g in group.values()
    )
    times = group["novel"][names[0]].times
    usual = (novel - standard)[:, (times >= 0.28) & (times <= 0.36)].mean(axis=1)
    print(
        f"Adults, Fz from 280 to 360 ms: t = {stats.ttest_1samp(usual[~child], 0)[0]:.1f}"
    )
    for rank in (3, 5):
        dec = mt.decompose(oddball_group(folder), rank, **AUTO)
        show(dec, mt.compare_conditions(dec))
        print(mt.bootstrap(oddball_group(folder), dec, rng=0))

    late = (times >= 0.2) & (times <= 0.45)
    peaks = times[late][(novel - standard)[:, late].argmax(axis=1)]
    for name, x in (("amplitude", 1e6 * usual), ("latency", peaks)):
        t = stats.ttest_ind(x[~child], x[child], equal_var=False)[0]
        print(
            f"Adult - child at Fz, {name}: {x[~child].mean() - x[child].mean():.3f}, t = {t:.1f}"
        )
    facts = pd.DataFrame({"subject": names, "age": np.where(child, "child", "adult")})
    dec = mt.decompose(group, 3, subjects=facts, **AUTO)
    show(dec, mt.compare_conditions(dec))
    show(dec, mt.compare_conditions(dec, "age", condition=("novel", "standard")))
    waves = {
        name: mne.combine_evoked([g[name] for g in group.values()], [1, -1]).crop(
            0.1, 0.5
        )
        for name in names
    }
    dec = mt.decompose(waves, 1, subjects=facts, max_shift=0.08, **AUTO)
    for measure in ("component", "latency"):
        show(dec, mt.compare_conditions(dec, "age", measure=measure))


def arithmetic_group(folder: Path) -> list:
    """Return each subject's single-trial spectra."""
    subjects = recordings.epochs_in(folder, "arithmetic")
    return [e.compute_psd("welch", 2, 30, n_fft=128, n_overlap=64) for e in subjects]


def arithmetic(folder: Path) -> None:
    """Print the fall of alpha."""
    trials, names = arithmetic_group(folder), ("rest", "arithmetic")
    band = {"picks": ["O1", "O2", "P3", "P4", "Pz"], "fmin": 8, "fmax": 12}
    usual = [
        [np.log(s[name].get_data(**band)).mean() for s in trials] for name in names
    ]
    print(f"Posterior log power, 8 to 12 Hz: t = {stats.ttest_rel(*usual)[0]:.1f}")
    for group in (
        trials,
        {name: [s[name].average() for s in trials] for name in names},
    ):
        dec = mt.decompose(group, 5, **AUTO)
        show(dec, mt.compare_conditions(dec, levels=names))


def motor(folder: Path) -> None:
    """Print the mirrored pair, in the geometric mean power of the current source density."""
    group, freqs = {"left": [], "right": []}, np.arange(6.0, 31.0, 2)
    for subject in recordings.SUBJECTS:
        epochs = recordings.motor_epochs(folder, subject, -1.5, 4.0)
        epochs = mne.preprocessing.compute_current_source_density(epochs)
        tfr = epochs.compute_tfr("morlet", freqs, n_cycles=freqs / 2, decim=8)
        tfr.crop(-1.2, 3.7)
        for hand in group:
            group[hand].append(tfr[hand].average(lambda x: stats.gmean(x, axis=0)))
    band = {"picks": ["C3", "C4"], "fmin": 8, "fmax": 13, "tmin": 0.5, "tmax": 3.5}
    usual = np.array(
        [[np.log(s.get_data(**band)).mean((1, 2)) for s in g] for g in group.values()]
    )
    print("C3 and C4 from 8 to 13 Hz: t =", stats.ttest_rel(*usual)[0].round(1))
    print(f"Their difference: t = {stats.ttest_rel(*(usual @ [1, -1]))[0]:.1f}")
    for rank in (4, 8, 12):
        dec = mt.decompose(group, rank, tol=1e-5, **AUTO)
        show(dec, mt.compare_conditions(dec))
    steps = mt.Normalization(
        transform="log", common_baseline=(None, -0.2), smooth=0.25, keep="decrease"
    )
    options = {"individual": "condition", "normalize": steps, "graph": "montage"}
    for rank in range(6, 17, 2):
        print(f"Decreases, rank {rank}")
        dec = mt.decompose(group, rank, tol=1e-5, rng=0, **options)
        show(dec, mt.compare_conditions(dec))
        if rank == 12:
            print(mt.bootstrap(group, dec, rng=0).replicability.round(2))


def planted_trials(folder: Path, seed: int, peak: float, jitter: float):
    """Return two waves in real rest, and their maps, waves and shifts."""
    rng, times = np.random.default_rng(seed), denoising.TIMES
    rest = np.hstack([denoising.rest(folder, seed % 3 + 1, run) for run in (1, 2)])
    starts = len(times) * rng.permutation(rest.shape[1] // len(times))[:100]
    info = mne.create_info(denoising.CHANNELS, denoising.SFREQ, "eeg")
    points = np.array(
        [c["loc"][:3] for c in info.set_montage(recordings.ten_five())["chs"]]
    )
    centres = points[[info.ch_names.index(name) for name in ("Fz", "Pz")]]
    maps = np.exp(-0.5 * np.sum((points - centres[:, None]) ** 2, axis=2) / 0.06**2)
    shifts = rng.normal(0, jitter, (100, 2))
    moved = np.exp(
        -0.5 * ((times - shifts[..., None] - [[0.15], [0.4]]) / [[0.02], [0.05]]) ** 2
    )
    sizes = peak * np.median(rest.std(axis=1)) * rng.normal([-1, 1], 0.3, (100, 2))
    data = maps.T @ (sizes[..., None] * moved) + [
        rest[:, s : s + len(times)] for s in starts
    ]
    return mne.EpochsArray(data, info, tmin=times[0]), maps, moved.mean(axis=0), shifts


def coverage(folder: Path) -> None:
    """Print how often the bands of two planted waves in real rest hold the truth."""
    shares = []
    for seed in range(12):
        epochs, maps, waves, _ = planted_trials(folder, seed, 6, 0)
        dec = mt.decompose(epochs, 2, normalize="auto")
        result, row = mt.bootstrap(epochs, dec, n=60, rng=0), {}
        order = np.abs(waves @ dec.factors["time"]).argmax(axis=0)
        for mode, true in (("channel", maps[order].T), ("time", waves[order].T)):
            true = true / np.linalg.norm(true, axis=0)
            true *= np.sign(np.sum(true * dec.factors[mode], axis=0))
            low, high = result.intervals[mode]
            row[mode] = np.mean((low <= true) & (true <= high))
        shares.append(row)
    print("Coverage:", pd.DataFrame(shares).agg(["mean", "median"]).round(2), sep="\n")


def latency(folder: Path) -> None:
    """Print the recovery of two planted latencies, and the link to reaction times."""
    for peak in (1, 2, 3):
        rows = []
        for seed in range(6):
            epochs, _, _, shifts = planted_trials(folder, seed, peak, 0.02)
            found = mt.decompose(epochs, 2, max_shift=0.06).latencies
            picked = [
                epochs.get_data(name, tmin=t - 0.06, tmax=t + 0.06)[:, 0] * sign
                for name, t, sign in (("Fz", 0.15, -1), ("Pz", 0.4, 1))
            ]
            usual = [
                stats.pearsonr(x.argmax(1), s)[0] for x, s in zip(picked, shifts.T)
            ]
            rows.append([*np.corrcoef(found.T, shifts.T)[:2, 2:].max(axis=0), *usual])
        table = pd.DataFrame(
            rows, columns=["early", "late", "early, picked", "late, picked"]
        )
        print(f"Peak {peak}:", table.agg(["mean", "min"]).round(2), sep="\n")

    file = folder / "eeglab" / "eeglab_data_epochs_ica.set"
    epochs = mne.read_epochs_eeglab(file).drop_channels(["EOG1", "EOG2"])
    epochs.filter(None, 30).apply_baseline((-0.2, 0)).crop(-0.2, 0.8)
    content = loadmat(file, simplify_cells=True)
    reactions = np.full(len(epochs), np.nan)
    for number, epoch in enumerate(content.get("EEG", content)["epoch"]):
        for kind, ms in zip(
            *(np.ravel(epoch[k]) for k in ("eventtype", "eventlatency"))
        ):
            if kind == "rt" and ms > 0:
                reactions[number] = ms / 1e3
    seen = np.isfinite(reactions)
    found = {"fit_erp": mt.fit_erp(epochs).amplitudes(epochs)[["latency"]].to_numpy()}
    found |= {
        f"rank {r}": mt.decompose(epochs, r, max_shift=0.1).latencies
        for r in (2, 3, 4, 5)
    }
    for name, values in found.items():
        pairs = [
            (
                stats.spearmanr(reactions[seen], x)[0],
                np.polyfit(reactions[seen], x, 1)[0],
            )
            for x in values[seen].T
        ]
        print(name, "best r and its slope:", np.round(max(pairs), 2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = [oddball, arithmetic, motor, coverage, latency]
    recordings.run_parts(__doc__, {part.__name__: part for part in parts})
