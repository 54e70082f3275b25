"""Sources of rhythms beside ICA, AJDC, SSD and CSP: motor rhythms, dipoles and scaling."""

import time
import tracemalloc
import warnings
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import recordings
from mne.decoding import CSP, SSD
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

import mne_tensor as mt
from mne_tensor.decoding import RhythmFeatures, TrialDecoder

SIDES = [
    [row + n for row in ("FC", "C", "CP") for n in side] for side in ("135", "246")
]


def ours(epochs):
    """Return filters and patterns, as each of the next methods does."""
    model = mt.fit_rhythms(epochs, fmin=6, fmax=30)
    return model.filters, model.patterns


def ica(epochs):
    """Fit Picard to the band."""
    data = epochs.copy().filter(6, 30)
    fitted = mne.preprocessing.ICA(40, method="picard", random_state=0).fit(data)
    return fitted.unmixing_matrix_ @ fitted.pca_components_[
        :40
    ], fitted.get_components()


def ajdc(epochs):
    """Diagonalise the cospectra jointly."""
    from pyriemann.spatialfilters import AJDC

    fitted = AJDC(80, 0.5, 6, 30, 160, dim_red={"n_components": 40}, verbose=False)
    fitted.fit(1e6 * np.hstack(epochs.get_data())[None, None])
    return fitted.forward_filters_, fitted.backward_filters_


def ssd(epochs):
    """Set 9 to 13 Hz off from its flanks."""
    bands = [
        {"l_freq": low, "h_freq": high, "l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
        for low, high in ((9, 13), (7, 15))
    ]
    fitted = SSD(epochs.info, *bands, reg="oas").fit(np.hstack(epochs.get_data()))
    return fitted.filters_, fitted.patterns_.T


def lda():
    """Return the classifier that every set of features gets."""
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def by_run(make, X, y) -> np.ndarray:
    """Return the AUC and the accuracy, leaving one run out."""
    runs, scores = np.arange(len(y)) * 3 // len(y), []
    for run in range(3):
        train, test = np.flatnonzero(runs != run), np.flatnonzero(runs == run)
        chances = make().fit(X[train], y[train]).predict_proba(X[test])[:, 1]
        scores.append(
            [roc_auc_score(y[test], chances), np.mean((chances > 0.5) == y[test])]
        )
    return np.mean(scores, axis=0)


def motor(folder: Path) -> None:
    """Print what the four sources that drop most after the cue tell of the hand."""
    rows, models = [], []
    for subject in recordings.SUBJECTS:
        epochs = recordings.motor_epochs(folder, subject, -1.5, 4.0)
        y, band = epochs.events[:, 2] - 1, epochs.copy().filter(8, 30)
        before, after = (
            band.get_data(tmin=-1.2, tmax=0),
            band.get_data(tmin=0.5, tmax=3.5),
        )
        for method in (ours, ica, ajdc, ssd):
            start = time.perf_counter()
            filters, patterns = method(epochs)
            seconds = time.perf_counter() - start
            early, late = (
                np.log(np.mean((filters @ x) ** 2, axis=2)) for x in (before, after)
            )
            change = 10 / np.log(10) * np.mean(late - early, axis=0)
            order = np.argsort(change)
            peaks = np.array(epochs.ch_names)[np.abs(patterns).argmax(axis=0)]
            both = [
                all(np.isin(peaks[chosen], side).any() for side in SIDES)
                for chosen in (order[:4], change < -0.5)
            ]
            rows.append(
                (method.__name__, by_run(lda, late[:, order[:4]], y)[0], *both, seconds)
            )
        rows.append(("CSP", by_run(lambda: make_pipeline(CSP(4), lda()), after, y)[0]))
        models.append(mt.fit_rhythms(epochs, fmin=6, fmax=30))
    table = pd.DataFrame(
        rows, columns=["method", "AUC", "both in 4", "both at all", "s"]
    )
    how = {
        "AUC": ["mean", "sem"],
        "both in 4": "sum",
        "both at all": "sum",
        "s": "median",
    }
    print(table.groupby("method", sort=False).agg(how).round(2))
    group = mt.match_rhythms(models, {"left mu": ("C3", 11), "right mu": ("C4", 11)})
    print(
        group.summary(), mt.compare_conditions(group.to_data_frame(tmin=0.5)), sep="\n"
    )


def decoding(folder: Path) -> None:
    """Print the decoders' scores, with every choice made in the training runs."""
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    rows = []
    for subject in recordings.SUBJECTS:
        epochs = recordings.motor_epochs(folder, subject, -1.5, 4.0)
        y, band = (
            epochs.events[:, 2] - 1,
            1e6 * epochs.copy().filter(8, 30).get_data(tmin=0.5, tmax=3.5),
        )
        decoders = {
            "RhythmFeatures": (
                lambda: make_pipeline(RhythmFeatures(tmin=0.5), lda()),
                epochs,
            ),
            "TrialDecoder": (lambda: TrialDecoder(rng=0), epochs.copy().crop(-0.5)),
            "CSP": (lambda: make_pipeline(CSP(4), lda()), band),
            "Tangent space": (
                lambda: make_pipeline(
                    Covariances("oas"), TangentSpace(), LogisticRegression()
                ),
                band,
            ),
        }
        rows += [(name, *by_run(*pair, y)) for name, pair in decoders.items()]
    table = pd.DataFrame(rows, columns=["decoder", "AUC", "accuracy"])
    print(table.groupby("decoder", sort=False).agg(["mean", "sem"]).round(3))


def dipoles(folder: Path) -> None:
    """Plant three dipoles of overlapping spectra in real rest; print the errors."""
    rows = []
    for seed, share in product(range(20, 26), (0.5, 1.0)):
        rng = np.random.default_rng(seed)
        raw = recordings.eegbci_raw(folder, seed % 3 + 1, (1, 2))
        sphere, count = mne.make_sphere_model("auto", "auto", raw.info), raw.n_times
        directions = rng.normal([0, 0, 1], 0.8, (3, 3))
        directions[:, 2] = np.abs(directions[:, 2])
        places = (
            sphere["r0"]
            + 0.06 * directions / np.linalg.norm(directions, axis=1)[:, None]
        )
        moments = rng.normal(size=(3, 3))
        moments /= np.linalg.norm(moments, axis=1)[:, None]
        dipole = mne.Dipole(np.arange(3.0), places, np.ones(3), moments, np.ones(3))
        maps = mne.make_forward_dipole(dipole, sphere, raw.info)[0]["sol"][
            "data"
        ].astype(float)
        maps = (maps - maps.mean(axis=0)) / np.abs(maps).max(axis=0)
        freqs = np.fft.rfftfreq(count, 1 / 160)
        shapes = np.exp(-0.25 * ((freqs - np.array([[10], [11], [12]])) / 1.5) ** 2)
        waves = np.fft.irfft(np.fft.rfft(rng.normal(size=(3, count))) * shapes, count)
        waves *= np.repeat(rng.lognormal(0, 0.4, (3, count // 320 + 1)), 320, axis=1)[
            :, :count
        ]
        size = share * np.median(raw.copy().filter(6, 30).get_data().std(axis=1))
        raw[:] = raw.get_data() + size * maps @ (
            waves / waves.std(axis=1, keepdims=True)
        )
        epochs = mne.make_fixed_length_epochs(raw, 4.0, preload=True)
        band = epochs.copy().filter(6, 30)
        cov = mne.compute_covariance(band, method="diagonal_fixed", rank={"eeg": 63})
        laplacian = mt.montage_graph(raw.info).laplacian
        found = {
            method.__name__: method(epochs)[1] for method in (ours, ica, ajdc, ssd)
        }
        blur = np.eye(64) + laplacian / np.linalg.norm(laplacian, 2)
        found["ours, smoothed"] = np.linalg.solve(blur, found["ours"])
        for name, patterns in found.items():
            alike = np.abs(np.corrcoef(maps.T, patterns.T)[:3, 3:])
            best = patterns[:, alike.argmax(axis=1)]
            evoked = mne.EvokedArray(1e-6 * best / np.abs(best).max(axis=0), raw.info)
            evoked.set_eeg_reference(projection=True)
            fit = mne.fit_dipole(evoked, cov, sphere)[0]
            errors = 1e3 * np.linalg.norm(fit.pos - places, axis=1)
            rows += [(share, name, *pair) for pair in zip(alike.max(axis=1), errors)]
    table = pd.DataFrame(rows, columns=["size", "method", "r", "mm"]).groupby(
        ["size", "method"], sort=False
    )
    print(table.agg({"r": ["mean", "min"], "mm": ["median", "max"]}).round(3))


def scaling(folder: Path) -> None:
    """Print time and memory for a recording, and for ten subjects' joined."""
    raws = [recordings.eegbci_raw(folder, subject) for subject in range(1, 11)]
    for raw in (raws[0].copy(), mne.concatenate_raws(raws)):
        tracemalloc.start()
        start = time.perf_counter()
        mt.fit_rhythms(raw, fmin=6, fmax=30)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{raw.times[-1]:.0f} s of data: {seconds:.1f} s, {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [motor, decoding, dipoles, scaling]
    recordings.run_parts(__doc__, {part.__name__: part for part in parts})
