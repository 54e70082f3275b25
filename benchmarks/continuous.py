"""fit_components on sleep, seizures and patients at rest, beside the usual analyses."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import recordings
from scipy import stats
from scipy.ndimage import uniform_filter1d
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import average_precision_score, cohen_kappa_score, roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

import mne_tensor as mt

BANDS = [(1, 4), (4, 8), (8, 12), (12, 16), (16, 30)]
STAGES = ["W", "N1", "N2", "N3"]
MARKED = [
    "ATT1",
    "ATT2",
    *(f"{shaft}{n}" for shaft in ("AD", "PD") for n in range(1, 5)),
]


def inside(raw, description: str):
    """Mark the samples under the annotations of one description."""
    marked, times = np.zeros(raw.n_times, bool), raw.first_time + raw.times
    for note in raw.annotations[raw.annotations.description == description]:
        marked |= (times >= note["onset"]) & (times < note["onset"] + note["duration"])
    return marked


def activity_of(dec, raw):
    """Return the sources at every sample of the recording."""
    sources = dec.get_sources(raw)
    return np.array(
        [np.interp(raw.times, sources.times, row) for row in sources.get_data()]
    )


def band_powers(raw):
    """Return the log power of the bands in each page of 20 s."""
    spectra = mne.make_fixed_length_epochs(raw, 20.0).compute_psd("welch", n_fft=200)
    return np.log([spectra.get_data(fmin=a, fmax=b).mean((1, 2)) for a, b in BANDS]).T


def sleep(folder: Path) -> None:
    """Print the precision for spindles, and the kappa of stages on held-out fifths."""
    raws = [
        mne.io.read_raw(f, preload=True) for f in sorted(folder.glob("sleep/*_raw.fif"))
    ]
    fits = [mt.fit_components(raw) for raw in raws]
    for number, (raw, dec) in enumerate(zip(raws, fits)):
        spindles, activity = inside(raw, "spindle"), activity_of(dec, raw)
        sigma = np.abs(raw.copy().filter(11, 16).apply_hilbert().get_data()[0])
        k = np.abs(dec.describe()["freq"] - 13).argmin()
        other = fits[number - 1]
        borrowed = activity_of(other, raw)[
            np.abs(other.describe()["freq"] - 13).argmin()
        ]
        scores = (activity[k], borrowed, sigma, uniform_filter1d(sigma, 50))
        ours, lent, plain, smoothed = (
            average_precision_score(spindles, x) for x in scores
        )
        stages = np.argmax([inside(raw, stage) for stage in STAGES], axis=0)[1000::2000]
        pages = activity.reshape(dec.rank, -1, 2000).mean(axis=2).T
        kappas = [
            cohen_kappa_score(
                stages,
                cross_val_predict(LinearDiscriminantAnalysis(), x, stages, cv=KFold(5)),
            )
            for x in (pages, band_powers(raw))
        ]
        print(
            f"Sleeper {number + 1}, rank {dec.rank}, {dec.titles[k]}: spindles {ours:.2f} "
            f"(another sleeper's model {lent:.2f}; sigma envelope {plain:.2f}, smoothed "
            f"{smoothed:.2f}; chance {spindles.mean():.2f}); kappa {kappas[0]:.2f} "
            f"(five bands {kappas[1]:.2f})"
        )
        ours = dec.to_annotations(raw, k)
        theirs = raw.annotations[raw.annotations.description == "spindle"]
        overlap = (ours.onset[:, None] < theirs.onset + theirs.duration) & (
            (ours.onset + ours.duration)[:, None] > theirs.onset
        )
        print(
            f"  {len(ours)} marks, {overlap.any(1).sum()} on the experts' {len(theirs)}"
        )


def seizures(folder: Path) -> None:
    """Print the component that rises most in each seizure."""
    for name, bands in (
        ("grid", [(None, None), (2, 40), (4, 100), (10, 200)]),
        ("scalp", [(None, None), (2, 20)]),
    ):
        raw = mne.io.read_raw(folder / "seizures" / f"{name}_raw.fif")
        ictal = inside(raw, "seizure")
        for fmin, fmax in bands:
            dec = mt.fit_components(raw, fmin=fmin, fmax=fmax)
            activity = activity_of(dec, raw)
            k = np.argmax(
                activity[:, ictal].mean(axis=1) - activity[:, ~ictal].mean(axis=1)
            )
            loadings = dec.factors["channel"][:, k]
            text = (
                f"{name}, {dec.freqs[0]:g} to {dec.freqs[-1]:g} Hz, rank {dec.rank}: "
                f"{dec.titles[k]}, reliability {dec.reliability[k]:.2f}, flatness "
                f"{loadings.sum() / np.sqrt(len(loadings)):.2f}, AUC over time "
                f"{roc_auc_score(ictal, activity[k]):.2f}"
            )
            if name == "grid":
                marked, variance = (
                    np.isin(dec.ch_names, MARKED),
                    raw.get_data()[:, ictal].var(axis=1),
                )
                text += (
                    f", of the marked contacts {roc_auc_score(marked, loadings):.2f}"
                )
                text += f" (variance {roc_auc_score(marked, variance):.2f})"
            print(text)


def patients(folder: Path) -> None:
    """Print the best t between patients and controls."""
    facts = pd.read_csv(folder / "alzheimer" / "participants.tsv", sep="\t")
    group = {
        s: mne.io.read_raw(folder / "alzheimer" / f"{s}_raw.fif")
        for s in facts["participant_id"]
    }
    spectra = [raw.compute_psd(n_fft=256, n_overlap=128) for raw in group.values()]
    powers = np.array(
        [[s.get_data(fmin=a, fmax=b).sum(1) for a, b in BANDS] for s in spectra]
    )
    relative = np.log(powers / powers.sum(axis=1, keepdims=True)).mean(axis=2)
    ill = (facts["group"] == "patient").to_numpy()
    usual = stats.ttest_ind(relative[ill], relative[~ill], equal_var=False)[0]
    print("Log relative bands: t =", usual.round(1))
    for band in ({}, {"fmin": 1, "fmax": 30}, {"fmin": 2, "fmax": 30}):
        dec = mt.fit_components(group, subjects=facts, **band)
        t = mt.compare_conditions(dec, "group", n_permutations=1)["t"].abs()
        best = f"{dec.titles[t.argmax()]}, t = {t.max():.1f}"
        print(f"{band or 'Default band'}, rank {dec.rank}: {best}")


def false_positives(folder: Path, n_sets: int = 200) -> None:
    """Print how often made-up tasks differ in real recordings, in any component."""
    rng, found = np.random.default_rng(0), []
    for file in sorted(folder.glob("sleep/*_raw.fif")):
        dec = mt.fit_components(mne.io.read_raw(file))
        for _ in range(n_sets):
            edges = np.cumsum([0, *rng.uniform(20, 200, 40)])
            notes = dec.labels.origin.annotations
            notes.delete(range(len(notes)))
            notes.append(edges[:-1], np.diff(edges), np.resize(["a", "b"], 40))
            table = mt.compare_conditions(dec, n_permutations=499, rng=rng)
            found.append(table["p_corrected"].min() < 0.05)
    print(f"Alternating tasks of 20 to 200 s: {np.mean(found):.1%} of {len(found)}")


NIGHT = """
import resource, sys, time, mne, mne_tensor as mt
raw, start = mne.io.read_raw(sys.argv[1], verbose="error"), time.perf_counter()
dec = mt.fit_components(raw, verbose="error")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{raw.duration / 3600:.1f} h: {time.perf_counter() - start:.0f} s, {peak:.2f} GB")
"""
WRITER = """
import sys, mne, numpy as np
scalp, hours = mne.io.read_raw(sys.argv[1], verbose="error"), float(sys.argv[3])
piece = scalp.load_data(verbose="error").resample(256).get_data()
piece = np.vstack([piece, piece[:1, ::-1]])
size, names = round(hours * 3600 * 256), [*scalp.ch_names, "Oz"]
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(names, 256.0, "eeg").set_montage(montage)
data = np.tile(piece, -(-size // piece.shape[1]))[:, :size]
mne.io.RawArray(data, info, verbose="error").save(sys.argv[2], overwrite=True, verbose="error")
"""


def night(folder: Path) -> None:
    """Time 20 channels at 256 Hz, from a file, for a night and for a tenth of it."""
    with tempfile.TemporaryDirectory() as scratch:
        file, scalp = (
            Path(scratch) / "night_raw.fif",
            folder / "seizures" / "scalp_raw.fif",
        )
        for hours in ("0.8", "8"):
            subprocess.run(
                [sys.executable, "-c", WRITER, scalp, file, hours], check=True
            )
            subprocess.run([sys.executable, "-c", NIGHT, file], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [sleep, seizures, patients, false_positives, night]
    recordings.run_parts(__doc__, {part.__name__: part for part in parts})
