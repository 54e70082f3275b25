"""Judge denoising and ERP decoding on real trials, against an independent half."""

import warnings
from itertools import combinations
from pathlib import Path

import denoising
import mne
import numpy as np
import pandas as pd
import recordings
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.pipeline import make_pipeline

import mne_tensor as mt
from mne_tensor.decoding import ERPDecoder

CALLS = {"Default": {}, "by=condition": {"by": "condition"}}


def studies(folder: Path) -> dict[str, list]:
    """Return the subjects of each study."""
    found = {n: recordings.epochs_in(folder, n, 150) for n in ("matching", "gtec")}
    return found | {"speller": [recordings.speller_epochs(folder)]}


def halves(epochs):
    """Yield both orders of two splits: at random, or in blocks if the epochs overlap."""
    count = len(epochs)
    for seed, blocks in ((10, 4), (11, 12)):
        first = np.arange(count) * blocks // count % 2 == 0
        if count < 200:
            order = np.random.default_rng(seed).permutation(count)
            order = order[np.argsort(epochs.events[order, 2], kind="stable")]
            first = np.isin(range(count), order[::2])
        elif seed == 10:
            first = np.arange(count) < count // 2
        yield epochs[first], epochs[~first]
        yield epochs[~first], epochs[first]


def averages(epochs) -> dict[str, np.ndarray]:
    """Return each condition's average."""
    return {name: epochs[name].get_data().mean(axis=0) for name in epochs.event_id}


def kept(folder: Path) -> None:
    """Print the share of each effect that is kept, and how far the averages are."""
    products, distances = [], []
    for study, subjects in studies(folder).items():
        for subject, epochs in enumerate(subjects):
            for own, other in halves(epochs):
                plain, goal = averages(own), averages(other)
                found = {n: averages(mt.denoise(own, **o)) for n, o in CALLS.items()}
                errors = {}
                for call, means in {"Plain": plain, **found}.items():
                    errors[call] = np.linalg.norm([means[n] - goal[n] for n in goal])
                    for a, b in combinations(goal, 2):
                        value = np.vdot(means[a] - means[b], goal[a] - goal[b])
                        products.append((study, f"{a} - {b}", subject, call, value))
                distances += [
                    (study, subject, c, errors[c] / errors["Plain"]) for c in CALLS
                ]
    table = pd.DataFrame(
        products, columns=["study", "contrast", "subject", "call", "x"]
    )
    table = table.pivot_table("x", ["study", "contrast", "subject"], "call")
    sums = table.groupby(["study", "contrast"]).sum()
    shares = sums[list(CALLS)].div(sums["Plain"], axis=0)
    replicates = (table["Plain"] > 0).groupby(["study", "contrast"])
    print(
        "Share kept:", shares.round(2).assign(replicates_in=replicates.sum()), sep="\n"
    )
    table = pd.DataFrame(distances, columns=["study", "subject", "call", "x"])
    each = table.groupby(["study", "call", "subject"])["x"].mean()
    print("Distance over the plain averages', over subjects:")
    print(each.groupby(["study", "call"]).agg(["mean", "min", "max"]).round(3))


def group(folder: Path) -> None:
    """Print the known matching effect over subjects, and null tests over subjects."""
    subjects = recordings.epochs_in(folder, "matching", 150)

    def effect(epochs) -> float:
        part = epochs.copy().pick(["P7", "P8", "PO7", "PO8"]).crop(0.22, 0.28)
        return 1e6 * (
            part["nomatch"].get_data().mean() - part["match"].get_data().mean()
        )

    for call, options in {"Plain": None, **CALLS}.items():
        sizes = [
            effect(e if options is None else mt.denoise(e, **options)) for e in subjects
        ]
        print(
            f"{call}: {np.mean(sizes):.2f} uV, t = {stats.ttest_1samp(sizes, 0)[0]:.1f}"
        )

    # The first pictures keep their true difference; the others are dealt out unequally.
    rng, differences = np.random.default_rng(0), []
    for epochs in subjects:
        codes, own = epochs.event_id, []
        for _ in range(8):
            null = epochs.copy()
            later = np.flatnonzero(null.events[:, 2] != codes["S1"])
            rare = rng.permutation(len(later)) < len(later) // 3
            null.events[later, 2] = np.where(rare, codes["match"], codes["nomatch"])
            means = averages(mt.denoise(null, by="condition"))
            own.append(means["nomatch"] - means["match"])
        differences.append(own)
    draws = rng.integers(8, size=(200, len(subjects)))
    groups = (np.array([own[k] for own, k in zip(differences, row)]) for row in draws)
    rate = np.mean([stats.ttest_1samp(values, 0).pvalue < 0.05 for values in groups])
    print(f"Null tests over subjects, by channel and time: {rate:.1%} significant")


def null_tests(folder: Path, draws: int = 120) -> None:
    """Print false positives within a subject: 100 trials, 20 ms BAD in each B trial."""
    shapes = list(denoising.erp_shapes(folder).values())
    rests = [denoising.rest(folder, s, r) for s in (1, 2, 3) for r in (1, 2)]
    rows, length = [], len(denoising.TIMES)
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        # Stretches that do not overlap, from two runs of one subject.
        rest = np.hstack(rests[2 * (seed % 3) :][:2])
        starts = length * rng.permutation(rest.shape[1] // length)[:100]
        wave = shapes[seed % 4](denoising.TIMES)[1]
        wave *= np.median(rest.std(axis=1)) / np.abs(wave).max()
        template = denoising.pseudo_erp(shapes[0], rest, 1, seed, 100)[0]
        data = np.stack([rest[:, s : s + length] for s in starts]) + wave
        epochs = mne.EpochsArray(
            data, template.info, template.events, template.tmin, template.event_id
        )
        marked = epochs.events[:, 2] == 2
        onsets = epochs.events[marked, 0] / denoising.SFREQ + rng.uniform(0, 0.7, 50)
        epochs.set_annotations(mne.Annotations(onsets, 0.02, "BAD"))
        for call, options in CALLS.items():
            table = mt.fit_erp(epochs, **options).amplitudes(epochs)
            columns = table.filter(regex="component|gain|latency$")
            p = stats.ttest_ind(columns[marked], columns[~marked]).pvalue
            rows += [(call, n.split("_")[0], x < 0.05) for n, x in zip(columns, p)]
    table = pd.DataFrame(rows, columns=["call", "column", "significant"])
    print(
        table.groupby(["call", "column"])["significant"].agg(["mean", "size"]).round(3)
    )


def decoding(folder: Path) -> None:
    """Print the AUC and the log loss on the other half."""
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    rows = []
    for study, subjects in studies(folder).items():
        for epochs in subjects:
            epochs = epochs["S1", "match"] if study == "matching" else epochs
            for own, other in halves(epochs):
                y, hidden = own.events[:, 2], other.events[:, 2]
                found = {"ERPDecoder": ERPDecoder().fit(own, y).predict_proba(other)}
                for count in (2, 4):
                    peer = make_pipeline(
                        XdawnCovariances(count, estimator="oas", xdawn_estimator="oas"),
                        TangentSpace(),
                        LogisticRegression(max_iter=1000),
                    ).fit(1e6 * own.get_data(), y)
                    found[f"xDAWN {count}"] = peer.predict_proba(1e6 * other.get_data())
                for name, p in found.items():
                    auc = roc_auc_score(hidden == hidden.max(), p[:, 1])
                    rows.append((study, name, auc, log_loss(hidden, p)))
    table = pd.DataFrame(rows, columns=["study", "decoder", "AUC", "log loss"])
    print(table.groupby(["study", "decoder"]).mean().round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = {"kept": kept, "group": group, "null": null_tests, "decoding": decoding}
    recordings.run_parts(__doc__, parts)
