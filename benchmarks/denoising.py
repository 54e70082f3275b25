"""Denoise pseudo-ERPs, whose truth is known, and score the real speller's flashes."""

import timeit
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import recordings
from mne.datasets import eegbci
from mne.decoding import XdawnTransformer
from mne.preprocessing import Xdawn
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import mne_tensor as mt

CHANNELS = (
    "Fpz F3 Fz F4 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8 O1 Oz O2"
).split()
SFREQ = 200.0
TIMES = np.arange(170) / SFREQ - 0.05
BAND = (0.5, 30.0)
PEAKS = (1, 2, 4)


def erp_shapes(folder: Path) -> dict[str, CubicSpline]:
    """Return pairs of real averages as functions of time: (2, channels), target last."""
    raw = mne.io.read_raw_fif(folder / "p300" / "speller_raw.fif.gz", preload=True)
    events, names = mne.events_from_annotations(raw, {"nontarget": 1, "target": 2})
    flashes = mne.Epochs(raw.filter(*BAND), events, names, -0.2, 1.0, picks=CHANNELS)
    pairs = {"speller": ([flashes[n].average().data for n in names], flashes.times)}

    squares = mne.read_epochs_eeglab(folder / "eeglab" / "eeglab_data_epochs_ica.set")
    mean = squares.rename_channels({"FPz": "Fpz"}).average(CHANNELS).filter(*BAND)
    mean.apply_baseline((-0.2, 0.0))
    # It has one condition: the other gets the early waves, and 40% of the late ones.
    late = np.interp(mean.times, [0.2, 0.3], [1.0, 0.4])
    pairs["EEGLAB"] = ([mean.data * late, mean.data], mean.times)

    sample = mne.read_evokeds(folder / "meg" / "test-ave.fif.gz", baseline=(None, 0))
    sample = [evoked.pick("eeg", exclude="bads").filter(None, 30) for evoked in sample]
    cap = mne.create_info(CHANNELS, SFREQ, "eeg").set_montage(recordings.ten_five())
    here, there = ([c["loc"][:3] for c in i["chs"]] for i in (cap, sample[0].info))
    nearest = np.linalg.norm(np.array(here)[:, None] - there, axis=2).argmin(axis=1)
    times = sample[0].times
    fade = np.interp(times, [-0.2, -0.1, 0.4, 0.49], [0, 1, 1, 0])
    left, right, seen = (evoked.data[nearest] * fade for evoked in sample[:3])
    pairs["auditory"] = ([0.6 * right, left], times)
    pairs["visual"] = ([0.6 * seen, seen], times)
    grid = np.arange(-0.2, 1.0, 1 / SFREQ)
    return {
        name: CubicSpline(
            grid,
            CubicSpline(times, pair, axis=2)(np.minimum(grid, times[-1])),
            axis=2,
        )
        for name, (pair, times) in pairs.items()
    }


def rest(folder: Path, subject: int, run: int) -> np.ndarray:
    """Return one run (channels, samples): 1 is rest with eyes open, 2 closed."""
    (file,) = eegbci.load_data(subject, [run], path=folder, update_path=False)
    raw = mne.io.read_raw_edf(file, preload=True)
    eegbci.standardize(raw)
    # The files end in padding.
    raw.pick(CHANNELS).crop(0, raw.times[-1] - 1)
    return raw.filter(*BAND).resample(SFREQ).get_data()


def pseudo_erp(shape, background, peak, seed, n_trials=200):
    """Return Epochs, and the truth: signal, gains, shifts and the two averages."""
    rng = np.random.default_rng(seed)
    starts = rng.choice(background.shape[1] - len(TIMES), n_trials, replace=False)
    noise = np.stack([background[:, s : s + len(TIMES)] for s in starts])
    target = rng.permutation(n_trials) % 2
    gains, shifts = rng.normal(1, 0.4, n_trials), rng.normal(0, 0.015, n_trials)
    scale = peak * np.median(background.std(axis=1)) / np.abs(shape(TIMES)[1]).max()
    signal = np.stack([shape(TIMES - s)[c] for c, s in zip(target, shifts)])
    signal *= scale * gains[:, None, None]
    info = mne.create_info(CHANNELS, SFREQ, "eeg").set_montage(recordings.ten_five())
    events = np.column_stack([400 * np.arange(n_trials), 0 * target, 1 + target])
    names = {"other": 1, "target": 2}
    epochs = mne.EpochsArray(signal + noise, info, events, TIMES[0], names)
    truth = {"signal": signal, "shifts": shifts, "target": target == 1}
    return epochs, truth | {"erps": scale * shape(TIMES)}


def score(estimate, noisy, truth) -> dict[str, float]:
    """Compare denoised trials with the truth, the same way for every method."""
    signal, target, erps = truth["signal"], truth["target"], truth["erps"]
    error = np.linalg.norm(estimate - signal) / np.linalg.norm(noisy - signal)
    if not estimate.any():
        return {"rmse": error}
    found, true = (np.tensordot(x, erps[1], 2) for x in (estimate, signal))
    effect = np.tensordot(estimate, erps[1] - erps[0], 2)
    scores = {"rmse": error, "r": np.corrcoef(found, true)[0, 1]}
    # The condition mean has no spread within a condition.
    if np.ptp(found[target]) > 1e-9 * np.ptp(found):
        scores["r_target"] = np.corrcoef(found[target], true[target])[0, 1]
        scores["t"] = stats.ttest_ind(effect[target], effect[~target]).statistic
    return scores


def picked_shifts(trials, erp):
    """Return the time of the largest value within 60 ms of the true average's peak."""
    channel, sample = np.unravel_index(np.abs(erp).argmax(), erp.shape)
    window = np.abs(TIMES - TIMES[sample]) <= 0.06
    values = np.sign(erp[channel, sample]) * trials[:, channel, window]
    return TIMES[window][values.argmax(axis=1)] - TIMES[sample]


def condition_means(trials, target):
    """Return the average of each trial's condition."""
    means = np.stack([trials[~target].mean(axis=0), trials[target].mean(axis=0)])
    return means[target.astype(int)]


def xdawn(epochs):
    """Return each trial as rebuilt from two xDAWN components of its own condition."""
    rebuilt = Xdawn(2, correct_overlap=False).fit(epochs).apply(epochs)
    clean = np.empty(epochs.get_data().shape)
    for name, code in epochs.event_id.items():
        own = epochs.events[:, 2] == code
        clean[own] = rebuilt[name].get_data()[own]
    return clean


def plain_cp(epochs, target):
    """Return the five of 20 unpenalised components that are larger in the targets."""
    dec = mt.decompose(epochs, 20, ridge=0, max_iter=100, tol=0)
    sizes = np.abs(dec.factors["epoch"])
    scores = sizes[target].mean(axis=0) - sizes[~target].mean(axis=0)
    return dec.reconstruct(components=np.argsort(-scores)[:5]).get_data()


def compare(epochs, truth) -> list[dict]:
    """Return the scores of every method on one data set."""
    noisy, target = epochs.get_data(), truth["target"]
    paper = {"method": "icv", "target": "target"}
    model = mt.fit_erp(epochs)
    results = {
        "Noisy data": noisy,
        "Zeros": 0 * noisy,
        "Condition mean": condition_means(noisy, target),
        "xDAWN": xdawn(epochs),
        "Plain CP": plain_cp(epochs, target),
        "Maki, SVD start": mt.denoise(epochs, init="svd", **paper).get_data(),
        "Maki, graph start": mt.denoise(epochs, **paper).get_data(),
        "Default": model.denoise(epochs).get_data(),
        "By condition": mt.denoise(epochs, by="condition").get_data(),
    }
    rows = []
    for name, trials in results.items():
        shifts = picked_shifts(trials, truth["erps"][1])
        if name == "Default":
            shifts = model.amplitudes(epochs)["latency"].to_numpy()
        # The SD ignores a common offset, which peak picking could be blamed for.
        error = 1e3 * np.std((shifts - truth["shifts"])[target])
        rows.append({"method": name, "latency": error, **score(trials, noisy, truth)})
    return rows


def cases(folder: Path):
    """Yield the name, shape, background and seed of each data set."""
    backgrounds = {(s, r): rest(folder, s, r) for s in (1, 2, 3) for r in (1, 2)}
    for i, (name, shape) in enumerate(erp_shapes(folder).items()):
        for (subject, run), background in backgrounds.items():
            # Each shape meets every subject, with the eyes open and closed in turn.
            if (i + subject + run) % 2:
                continue
            for peak in PEAKS:
                case = {"shape": name, "subject": subject, "run": run, "peak": peak}
                yield case, shape, background, [i, subject, run, peak]


def pseudo_table(folder: Path) -> None:
    """Print the table, and the default's results for each shape and background."""
    rows = []
    for case, shape, background, seed in cases(folder):
        scores = compare(*pseudo_erp(shape, background, case["peak"], seed))
        rows += [case | row for row in scores]
    table = pd.DataFrame(rows)
    errors = table.pivot_table("rmse", "method", "peak", sort=False)
    others = ["r", "r_target", "latency", "t"]
    middle = table[table["peak"] == 2].groupby("method", sort=False)[others].mean()
    print("RMSE by peak, and at peak 2:", errors.join(middle).round(2), sep="\n")
    each = table.set_index(["method", "shape", "subject", "run", "peak"]).sort_index()
    ours = each.loc["Default"].copy()
    for name in ("Condition mean", "xDAWN"):
        ours[f"over {name}"] = ours["rmse"] / each.loc[name]["rmse"]
    ours["t over noisy"] = ours["t"] / each.loc["Noisy data"]["t"]
    ours["latency over noisy"] = ours["latency"] / each.loc["Noisy data"]["latency"]
    print(
        "\nThe default:",
        ours.agg(["mean", "min", "max"]).round(2).to_string(),
        sep="\n",
    )
    for level in ("peak", "shape", "subject"):
        print(ours.groupby(level).mean().round(2).to_string())
    print("At peak 2:", ours.xs(2, level="peak").round(2).to_string(), sep="\n")


def smoothed(shape: CubicSpline) -> CubicSpline:
    """Return a shape without the fine detail that whitening finds easiest to see."""
    cap = mne.create_info(CHANNELS, SFREQ, "eeg").set_montage(recordings.ten_five())
    laplacian = mt.montage_graph(cap).laplacian
    blur = np.eye(len(CHANNELS)) + 3 * laplacian / np.linalg.norm(laplacian, 2)
    pair = gaussian_filter1d(np.linalg.solve(blur, shape(shape.x)), 0.015 * SFREQ)
    maps = np.linalg.svd(np.hstack(pair), full_matrices=False)[0][:, :3]
    return CubicSpline(shape.x, maps @ maps.T @ pair, axis=2)


def smooth_table(folder: Path) -> None:
    """Print the default's results on smoothed shapes, which are the harder case."""
    rows = []
    for case, shape, background, seed in cases(folder):
        epochs, truth = pseudo_erp(smoothed(shape), background, case["peak"], seed)
        noisy = epochs.get_data()
        ours, mean, plain = (
            score(trials, noisy, truth)
            for trials in (
                mt.denoise(epochs).get_data(),
                condition_means(noisy, truth["target"]),
                noisy,
            )
        )
        baselines = {
            "over mean": ours["rmse"] / mean["rmse"],
            "noisy r": plain["r"],
            "noisy t": plain["t"],
            "t is larger": ours.get("t", 0) > plain["t"],
        }
        rows.append({"peak": case["peak"], **ours, **baselines})
    print(
        "Smoothed shapes:", pd.DataFrame(rows).groupby("peak").mean().round(2), sep="\n"
    )


def speller(folder: Path) -> None:
    """Print the AUC in the last two runs of what was fitted to the first two."""
    epochs = recordings.speller_epochs(folder)
    train, test = epochs[: len(epochs) // 2], epochs[len(epochs) // 2 :]
    known, hidden = (part.events[:, 2] == 2 for part in (train, test))

    def report(name, features):
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        values = lda.fit(features(train), known).decision_function(features(test))
        print(f"{name}: AUC {roc_auc_score(hidden, values):.3f}")

    filters = XdawnTransformer(2).fit(train.get_data(), known)
    report(
        "xDAWN", lambda part: filters.transform(part.get_data()).reshape(len(part), -1)
    )
    models = {
        "Default, no labels": mt.fit_erp(train),
        "Default with target": mt.fit_erp(train, target="target"),
        "Default on the targets alone": mt.fit_erp(train["target"]),
        "Maki": mt.fit_erp(train, method="icv", target="target"),
    }
    for name, model in models.items():
        report(name, lambda part, m=model: m.amplitudes(part).filter(like="component"))
    whole = partial(models["Default, no labels"].amplitudes, window=None)
    report("No labels, no windows", lambda part: whole(part).filter(like="component"))


def timing(folder: Path) -> None:
    """Print the run time of the default."""
    epochs, _ = pseudo_erp(erp_shapes(folder)["speller"], rest(folder, 2, 1), 2, 0)
    seconds = timeit.repeat(lambda: mt.denoise(epochs), number=1, repeat=3)
    print(f"denoise on 200 x 25 x 170: {np.median(seconds):.1f} s (median of 3)")


if __name__ == "__main__":
    parts = {
        "time": timing,
        "speller": speller,
        "table": pseudo_table,
        "smooth": smooth_table,
    }
    recordings.run_parts(__doc__, parts)
