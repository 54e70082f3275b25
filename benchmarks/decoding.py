"""Decoding accuracy on the Graz, IDIAP and PhysioNet recordings; see docs/validation.md."""

import time
from pathlib import Path

import mne
import numpy as np
import recordings
from mne.decoding import CSP
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneGroupOut,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

import mne_tensor as mt
from mne_tensor.decoding import (
    ContinuousDecoder,
    DecoderStream,
    TensorFeatures,
    TrialDecoder,
)

SEEDS = range(5)
RANKS = [2, 4, 6, 8]
IDIAP_RATE = 16


def published_features(layout: str, **options) -> TensorFeatures:
    recipe = dict(loss="kl", compress=None, init="random", max_samples=None)
    return TensorFeatures(layout=layout, **{**recipe, **options})


def published_trials(layout: str) -> TrialDecoder:
    features = published_features(layout, keep=1.0 if layout == "time" else 0.43)
    return TrialDecoder(features, covariance="class", shrinkage=0, smoothing=0)


def published_continuous(layout: str) -> ContinuousDecoder:
    return ContinuousDecoder(
        published_features(layout, normalize=True, keep=0.95), method="viterbi",
        covariance="class", shrinkage=0, tempering=1, drift=None, pseudocount=0,
    )  # fmt: skip


def validated_rank(decoder, X, y, folds) -> int:
    """Choose the rank within the training data; the paper does not state its own."""
    quick = clone(decoder).set_params(rng=0, features__max_samples=1000)
    search = GridSearchCV(quick, {"rank": RANKS}, cv=folds, refit=False)
    return search.fit(X, y).best_params_["rank"]


def fits(decoder, *data):
    return [clone(decoder).set_params(rng=seed).fit(*data) for seed in SEEDS]


def shrinkage_lda() -> LinearDiscriminantAnalysis:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def flat_log(X: np.ndarray) -> np.ndarray:
    return np.log(X).reshape(len(X), -1)


def spread(values) -> str:
    """Format accuracies as their mean and range in per cent."""
    values = 100 * np.atleast_1d(values)
    extent = f" ({values.min():.2f}–{values.max():.2f})" * (len(values) > 1)
    return f"{values.mean():.2f}{extent}"


def row(*cells) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def graz(folder: Path) -> None:
    data = np.load(folder / "graz" / "graz.npz")
    info = mne.create_info(["C3", "Cz", "C4"], 128.0, "eeg")
    signals = [mne.EpochsArray(data[key], info) for key in ("x_train", "x_test")]
    # The paper's wavelet, of eigenfrequency 6, has 6.08 cycles.
    train, test = (
        mt.tfr_tensor(
            x, np.arange(4, 31), output="amplitude", n_cycles=6.08, decim=8
        ).data
        for x in signals
    )
    y, truth, times = data["y_train"], data["y_test"], np.arange(train.shape[-1]) / 16
    header("Graz", "Rank", "Peak (%)", "Time of the peak (s)", "End of trial (%)")

    def report(name, decoder, train, test):
        fitted = fits(decoder, train, y)
        curves = np.array([each.score_over_time(test, truth) for each in fitted])
        peak = f"{np.median(times[curves.argmax(axis=1)]):.2f}"
        rank = " and ".join(str(len(f.patterns_)) for f in fitted[0].features_)
        row(name, rank, spread(curves.max(axis=1)), peak, spread(curves[:, -1]))

    report("Default, on amplitude", TrialDecoder(), train, test)
    report("Default, on Epochs", TrialDecoder(), *signals)
    contrast = TrialDecoder(TensorFeatures(layout="contrast"))
    report("Contrast alone, on amplitude", contrast, train, test)
    for layout in ("matrix", "three-way", "time", "class"):
        decoder, lateral = published_trials(layout), train[:, [0, 2]]
        decoder.set_params(rank=validated_rank(decoder, lateral, y, KFold(4)))
        report(f"Published, {layout}", decoder, lateral, test[:, [0, 2]])
    curve = []
    for stop in range(49, len(times) + 1):
        seen, new = (flat_log(x[..., 48:stop].mean(axis=-1)) for x in (train, test))
        curve.append(shrinkage_lda().fit(seen, y).score(new, truth))
    peak = f"{times[48 + np.argmax(curve)]:.2f}"
    row(
        "LDA on log amplitude since the cue",
        "",
        spread(max(curve)),
        peak,
        spread(curve[-1]),
    )


def idiap_subjects(folder: Path) -> list[dict]:
    return [dict(np.load(folder / "idiap" / f"subject{n}.npz")) for n in (1, 2, 3)]


def training_folds(subject: dict) -> list:
    """Leave out one run, or a third of the only run."""
    runs = subject["run_train"]
    if len(set(runs)) == 1:
        return list(KFold(3).split(runs))
    return list(LeaveOneGroupOut().split(runs, groups=runs))


def delays(labels: np.ndarray, truth: np.ndarray) -> list[float]:
    """Return the seconds from each change until the new task is first held for 1 s."""
    edges = [*np.flatnonzero(np.diff(truth)) + 1, len(truth)]
    found = []
    for start, stop in zip(edges, edges[1:]):
        right = labels[start:stop] == truth[start]
        held = np.convolve(right, np.ones(IDIAP_RATE), "valid") == IDIAP_RATE
        found.append(held.argmax() / IDIAP_RATE if held.any() else np.inf)
    return found


def idiap(folder: Path) -> None:
    subjects = idiap_subjects(folder)
    header(
        "IDIAP",
        "Subject 1",
        "Subject 2",
        "Subject 3",
        "Mean (%)",
        "Delay (s)",
        "Missed",
    )

    def report(name, labels):
        """Score labels given by subject and seed."""
        pairs = [(each, s["y_test"]) for each, s in zip(labels, subjects)]
        scores = np.array(
            [[np.mean((p == y)[7::8]) for p in each] for each, y in pairs]
        )
        lags = np.concatenate([delays(p, y) for each, y in pairs for p in each])
        each = (f"{100 * score:.2f}" for score in scores.mean(axis=1))
        lag = f"{np.median(lags):.1f}", f"{np.isinf(lags).mean():.0%}"
        row(name, *each, spread(scores.mean(axis=0)), *lag)

    def run(name, decoders, variants):
        fitted = [
            fits(decoder, s["x_train"], s["y_train"], s["run_train"])
            for decoder, s in zip(decoders, subjects)
        ]
        for variant, changes in variants.items():
            labels = []
            for each, s in zip(fitted, subjects):
                # These options are read after the model is learned: no need to refit.
                models = [decoder._model._replace(**changes) for decoder in each]
                labels.append([DecoderStream(m).push(s["x_test"]) for m in models])
            report(f"{name}{variant}", labels)

    plain = {", no Markov model": dict(method="independent", drift_rate=0.0)}
    start = time.perf_counter()
    ContinuousDecoder(rng=0).fit(subjects[1]["x_train"], subjects[1]["y_train"])
    seconds = time.perf_counter() - start
    undrifted = {", `drift=None`": dict(drift_rate=0.0)}
    run("Default", [ContinuousDecoder()] * 3, {"": {}, **undrifted, **plain})
    for layout in ("matrix", "three-way", "class", "contrast"):
        features = TensorFeatures(
            layout=layout, normalize=True, compress=None, init="random"
        )
        run(
            f"Random start, {layout}",
            [ContinuousDecoder(features)] * 3,
            {"": {}, **plain},
        )
    for layout in ("matrix", "three-way", "class"):
        decoder = published_continuous(layout)
        ranks = [
            validated_rank(decoder, s["x_train"], s["y_train"], training_folds(s))
            for s in subjects
        ]
        decoders = [clone(decoder).set_params(rank=rank) for rank in ranks]
        variants = {
            f", ranks {ranks}": {},
            ", `window=None`": dict(window=None),
            **plain,
        }
        run(f"Published, {layout}", decoders, variants)
    labels = []
    for s in subjects:
        seen, new = (
            (x / x.sum(axis=2, keepdims=True)).reshape(len(x), -1)
            for x in (s["x_train"], s["x_test"])
        )
        labels.append(shrinkage_lda().fit(seen, s["y_train"]).predict_proba(new))
    classes = np.unique(subjects[0]["y_train"])
    for name, width in (
        ("LDA on normalised spectra", 1),
        ("The same, mean of the last 4 s", 64),
    ):
        means = (lfilter(np.ones(width), 1, each, axis=0) for each in labels)
        report(name, [[classes[each.argmax(axis=1)]] for each in means])
    print(f"\nThe default fit to subject 2 took {seconds:.1f} s.")


def swings(folder: Path) -> None:
    """Change one thing at a time, and validate on the training runs of subjects 2 and 3."""
    ranks, subjects = (4, 8, 12, 24), idiap_subjects(folder)[1:]
    features = published_features(
        "three-way", normalize=True, compress="sqrt", max_samples=1000
    )
    decoder = ContinuousDecoder(features, covariance="class", drift=None)
    steps = {
        "Square roots, I-divergence, a covariance per class": {},
        "then one covariance": dict(covariance="pooled"),
        "then no square root, squared loss": dict(
            features__compress=None, features__loss="squared"
        ),
        "then drift followed": dict(drift="auto"),
    }
    header("Validation (%)", *(f"Rank {rank}" for rank in ranks))
    for name, changes in steps.items():
        decoder.set_params(**changes)
        scores = np.zeros((len(ranks), 3, len(subjects)))
        for r, seed, s in np.ndindex(scores.shape):
            subject = subjects[s]
            scores[r, seed, s] = cross_val_score(
                decoder.set_params(rank=ranks[r], rng=seed), subject["x_train"],
                subject["y_train"], cv=training_folds(subject),
            ).mean()  # fmt: skip
        row(name, *map(spread, scores.mean(axis=2)))


def physionet(folder: Path) -> None:
    freqs, scores = np.arange(8.0, 31.0, 2.0), {}
    for subject in recordings.SUBJECTS:
        epochs = recordings.motor_epochs(folder, subject, -1.0, 4.0)
        # Each run has 15 trials; one that reached into the next run may have been dropped.
        y, runs = epochs.events[:, 2], epochs.selection // 15

        def record(name, decoders, X, y=y, runs=runs):
            scores.setdefault(name, []).append([
                cross_val_score(each, X, y, groups=runs, cv=LeaveOneGroupOut()).mean()
                for each in decoders
            ])  # fmt: skip

        # What TrialDecoder computes from Epochs, done once for all folds and seeds.
        power = mt.tfr_tensor(epochs, freqs, n_cycles=freqs / 2, decim=10).data
        record("Default", [TrialDecoder(rng=seed) for seed in SEEDS], power)
        lateral = np.sqrt(
            power[:, [epochs.ch_names.index(name) for name in ("C3", "C4")]]
        )
        recipe = [
            published_trials("matrix").set_params(rank=4, rng=seed) for seed in SEEDS
        ]
        record("Published, matrix of rank 4 on C3 and C4", recipe, lateral)
        record(
            "LDA on log power, 0.5 to 3.5 s",
            [shrinkage_lda()],
            flat_log(power[..., 24:73].mean(-1)),
        )
        epochs.filter(8.0, 30.0)
        csp = make_pipeline(CSP(4, log=True), LinearDiscriminantAnalysis())
        for tmin, tmax in ((0.5, 3.5), (1.0, 2.0)):
            signals = epochs.get_data(tmin=tmin, tmax=tmax)
            record(f"CSP and LDA, {tmin:g} to {tmax:g} s", [csp], signals)
    header(
        "PhysioNet",
        "Mean (%)",
        "Default's lead ± SE",
        "Subjects where it leads, trails",
    )
    default = np.mean(scores["Default"], axis=1)
    for name, values in scores.items():
        lead = np.round(100 * (default - np.mean(values, axis=1)), 6)
        error = lead.std(ddof=1) / np.sqrt(len(lead))
        compared = (
            f"{lead.mean():.1f} ± {error:.1f}",
            f"{sum(lead > 0)}, {sum(lead < 0)}",
        )
        row(
            name,
            spread(np.mean(values, axis=0)),
            *(compared if lead.any() else ("", "")),
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (graz, idiap, physionet, swings)}
    parser = recordings.arguments(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)
