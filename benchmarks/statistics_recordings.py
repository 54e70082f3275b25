"""The whole chain, fit_components and then the test, on real recordings."""

import warnings
from functools import cache
from pathlib import Path

import groups
import numpy as np
import pandas as pd
import recordings

import mne_tensor as mt

DRAWS = 1000


@cache
def oddball_study(folder: Path):
    """Return the averages of adults and children, and their fit."""
    group = groups.oddball_group(folder, ("adult", "child"))
    names = list(group["novel"])
    facts = pd.DataFrame({"subject": names, "age": [name[:5] for name in names]})
    return group, mt.fit_components(group, subjects=facts, rng=0)


def fits(folder: Path):
    """Yield the name and the fit of each study."""
    yield "oddball", oddball_study(folder)[1]
    yield (
        "matching",
        mt.fit_components(recordings.epochs_in(folder, "matching", 150), rng=0),
    )
    trials = recordings.epochs_in(folder, "arithmetic")
    yield "arithmetic", mt.fit_components(trials, fmin=4, fmax=30, rng=0)
    trials = [recordings.motor_epochs(folder, s) for s in recordings.SUBJECTS]
    yield "PhysioNet", mt.fit_components(trials, fmin=6, fmax=30, rng=0)


def shuffled(folder: Path) -> None:
    """Print how often any corrected p is below 0.05, with shuffled labels.

    The fit reads no label, so one fit serves all shuffles. The dull baseline is the
    same test without its correction.
    """
    designs = {
        "within": {"by": "condition"},
        "groups": {"by": "group"},
        "slope": {"by": "score"},
        "mixed, with a covariate": {
            "by": ["group", "condition"],
            "covariates": "score",
        },
    }
    for study, dec in fits(folder):
        rng, table = np.random.default_rng(0), dec.to_data_frame()
        subjects, names = pd.factorize(table["subject"])
        loadings, hits = table.filter(regex=r"^(subject|component_\d+)$"), []
        own_rows = np.argsort(subjects, kind="stable")
        for _ in range(DRAWS):
            conditions = np.empty(len(table), object)
            order = np.lexsort([rng.random(len(table)), subjects])
            conditions[own_rows] = table["condition"].to_numpy()[order]
            labelled = loadings.assign(
                condition=conditions,
                group=(rng.permutation(len(names)) % 3 == 0)[subjects],
                score=rng.normal(size=len(names))[subjects],
            )
            tests = (
                mt.compare_conditions(labelled, **options, n_permutations=199, rng=rng)
                for options in designs.values()
            )
            hits.append(
                [[t[p].min() <= 0.05 for p in ("p_corrected", "p")] for t in tests]
            )
        for name, (ours, plain) in zip(designs, 100 * np.mean(hits, axis=0)):
            print(
                f"{study}, {name}: {ours:.1f}% ({plain:.1f}% uncorrected)", flush=True
            )


def oddball(folder: Path) -> None:
    """Print the interaction of age and condition: at Fz, and in each component."""
    group, dec = oddball_study(folder)
    usual = dec.to_data_frame()[["subject", "condition", "age"]]
    usual.attrs = {"conditions": list(group)}
    usual["component_0"] = [
        1e6 * group[condition][subject].get_data("Fz", tmin=0.28, tmax=0.36).mean()
        for subject, condition in zip(usual["subject"], usual["condition"])
    ]
    print("Fz from 280 to 360 ms, in µV:")
    print(mt.compare_conditions(usual, ["age", "condition"]).summary())
    table = mt.compare_conditions(dec, ["age", "condition"])
    table = table[table["term"] == "age:condition"]
    peaks = {
        mode: np.array(dec.coords[mode])[np.abs(dec.factors[mode]).argmax(axis=0)]
        for mode in ("channel", "time")
    }
    columns = ["component", "t", "p_corrected", "reliability"]
    print(table[columns].assign(**peaks).round(4).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    recordings.run_parts(__doc__, {part.__name__: part for part in (oddball, shuffled)})
