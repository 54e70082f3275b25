"""False positives and power of compare_conditions in each design, and its speed."""

import argparse
import time
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
import pingouin
import statsmodels.api as sm
from statsmodels.stats.oneway import anova_oneway

import mne_tensor as mt

# Each of 20 layouts gets 50 independent columns of noise: 1,000 sets.
LAYOUTS, SETS = 20, 50
COLUMNS = [f"component_{k}" for k in range(SETS)]


class Case(NamedTuple):
    """A table, with each row's noise SD, its nuisance mean, and its part of the effect."""

    table: pd.DataFrame
    sd: np.ndarray
    nuisance: np.ndarray
    effect: np.ndarray
    term: str
    options: dict
    peer: Callable


def layout(rng, sizes, cells=("x",), repeats=(1, 1), missing=0.0):
    """Return a row per subject, cell and repeat; some subjects lack a cell."""
    groups = np.repeat(list("abcdefgh")[: len(sizes)], sizes)
    rows = []
    for subject, group in enumerate(groups):
        age = rng.normal()
        lacks = rng.choice(cells) if rng.random() < missing else None
        for cell in (cell for cell in cells if cell != lacks):
            count = rng.integers(repeats[0], repeats[1] + 1)
            rows += [(subject, group, age, cell, i) for i in range(count)]
    return pd.DataFrame(
        rows, columns=["subject", "group", "age", "condition", "repeat"]
    )


def least_squares(scores, design, column):
    """Return statsmodels' p for one coefficient, in each column of the scores."""
    design = np.asarray(design, float)
    return np.array([sm.OLS(y, design).fit().pvalues[column] for y in scores.T])


def contrast(table, weights):
    """Return each complete subject's contrast of cell means, and their first rows."""
    cells = table.groupby(["subject", "condition"])[COLUMNS].mean().unstack().dropna()
    scores = sum(w * cells.xs(c, axis=1, level=1) for c, w in weights.items())
    return scores.to_numpy(), table.groupby("subject").first().loc[cells.index]


def one_sample(weights):
    def peer(table):
        scores, _ = contrast(table, weights)
        return least_squares(scores, np.ones((len(scores), 1)), 0)

    return peer


def on_groups(weights, column=1, covariates=()):
    def peer(table):
        scores, facts = contrast(table, weights)
        design = [np.ones(len(facts)), (facts["group"] == "a") - 0.5]
        design += [facts[name] for name in covariates]
        return least_squares(scores, np.transpose(design), column)

    return peer


def welch(weights):
    def peer(table):
        scores, facts = contrast(table, weights)
        return np.array(
            [anova_oneway(y, facts["group"].to_numpy()).pvalue for y in scores.T]
        )

    return peer


def paired(rng, even, equal):
    t = layout(rng, [16], ["a", "b"], (4, 4) if even else (1, 8), 0 if even else 0.15)
    first = t["condition"] == "a"
    sd = 1 + 0 * first if equal else (1 + 2 * first) * (0.3 + t["subject"] / 16)
    return Case(t, sd, 0, 0.55 * first, "condition", {}, one_sample({"a": 1, "b": -1}))


def two_groups(rng, even, equal):
    t = layout(rng, [20, 20] if even else [10, 30])
    first = t["group"] == "a"
    sd = 1 + 2 * first * (not equal)
    return Case(t, sd, 0, 1.4 * first, "group", {"by": "group"}, welch({"x": 1}))


def three_groups(rng, even, equal):
    t = layout(rng, [20, 20, 20] if even else [10, 20, 30])
    sd = 1 + 2 * (t["group"] == "a") * (not equal)
    return Case(t, sd, 0, t["group"] == "b", "group", {"by": "group"}, welch({"x": 1}))


def six_levels(rng, even, equal):
    t = layout(rng, [16], list("abcdef"), missing=0 if even else 0.2)

    def peer(table):
        cells = table.set_index(["subject", "condition"])[COLUMNS].unstack().dropna()
        data = cells.to_numpy().reshape(len(cells), SETS, 6).swapaxes(1, 2)
        return mne.stats.f_mway_rm(data, [6], "A", correction=True)[1]

    sd = 1 + 5 * (t["condition"] == "a") * (not equal)
    size = 1.0 if equal else 2.5
    return Case(t, sd, 0, size * (t["condition"] == "b"), "condition", {}, peer)


def two_by_two(rng, even, equal):
    weights = {"l/hi": 1, "l/lo": -1, "r/hi": -1, "r/lo": 1}
    t = layout(rng, [16], list(weights), (4, 4) if even else (1, 8), 0 if even else 0.2)
    sd = 1 + 2 * (t["condition"] == "l/hi") * (not equal)
    mains = 3 * t["condition"].str.endswith("hi") + t["condition"].str.startswith("l")
    options = {
        "by": ["side", "load"],
        "tags": {"side": ["l", "r"], "load": ["hi", "lo"]},
    }
    effect = 0.25 * t["condition"].map(weights)
    return Case(t, sd, mains, effect, "side:load", options, one_sample(weights))


def mixed(term):
    def case(rng, even, equal):
        t = layout(
            rng, [15, 15] if even else [10, 24], ["a", "b"], missing=0.1 * (not even)
        )
        group, level = (t["group"] == "a") - 0.5, (t["condition"] == "a") - 0.5
        effects = {"group": group, "condition": level, "group:condition": group * level}
        size = {"group": 1.3, "condition": 0.8, "group:condition": 1.6}[term]
        effect = size * effects.pop(term)
        weights = {"a": 1, "b": 1 if term == "group" else -1}
        sd = 1 + 2 * (group > 0) * (not equal)
        peer = on_groups(weights, int(term != "condition"))
        options = {"by": ["group", "condition"]}
        return Case(t, sd, 3 * sum(effects.values()), effect, term, options, peer)

    return case


def covariate(rng, even, equal):
    t = layout(rng, [20, 20] if even else [10, 30])
    first = t["group"] == "a"
    t["age"] += first
    options = {"by": "group", "covariates": ["age"]}
    peer = on_groups({"x": 1}, covariates=["age"])
    return Case(
        t,
        1 + 2 * first * (not equal),
        2 * t["age"],
        1.5 * first,
        "group",
        options,
        peer,
    )


def sessions(rng, even, equal):
    t = layout(rng, [15, 15] if even else [12, 24], repeats=(2, 2))
    first = t["group"] == "a"
    # One group drops out more often, and the second session is larger.
    lost = (t["repeat"] == 1) & (rng.random(len(t)) < np.where(first, 0.5, 0.15))
    t = t.assign(session=t["repeat"])[even | ~lost].reset_index(drop=True)
    first = t["group"] == "a"
    sd = 1 + 2 * first * (not equal)
    return Case(
        t, sd, 2 * t["session"], 1.3 * first, "group", {"by": "group"}, welch({"x": 1})
    )


def slope(rng, even, equal):
    t = layout(rng, [30])
    t["age"] = t["age"] if even else rng.exponential(size=30)

    def peer(table):
        return least_squares(
            table[COLUMNS].to_numpy(), sm.add_constant(table["age"]), 1
        )

    sd = 1 + 0 * t["age"] if equal else 0.5 + 1.5 * t["age"].abs()
    return Case(t, sd, 0, 0.7 * t["age"], "age", {"by": "age"}, peer)


def own_slopes(rng, even, equal):
    t = layout(rng, [16], repeats=(20, 20) if even else (6, 40))
    t["rt"] = rng.normal(size=len(t)) + t["age"]

    def peer(table):
        slopes = [
            np.polyfit(s["rt"], s[COLUMNS], 1)[0] for _, s in table.groupby("subject")
        ]
        return least_squares(np.array(slopes), np.ones((len(slopes), 1)), 0)

    sd = 1 + 0 * t["rt"] if equal else (0.3 + t["subject"] / 16) * (0.5 + t["rt"].abs())
    return Case(t, sd, 0, 0.15 * t["rt"], "rt", {"by": "rt"}, peer)


DESIGNS = {
    "paired": paired,
    "two groups": two_groups,
    "three groups": three_groups,
    "six levels within": six_levels,
    "2 x 2 within": two_by_two,
    "mixed: group": mixed("group"),
    "mixed: condition": mixed("condition"),
    "mixed: interaction": mixed("group:condition"),
    "covariate": covariate,
    "sessions": sessions,
    "slope": slope,
    "slopes within": own_slopes,
}


def rates(design, even, equal, skewed=False, layouts=LAYOUTS):
    """Return the false positives and the power in percent: ours, and the peer's."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(layouts):
        case = design(rng, even, equal)
        table, subjects = case.table, case.table["subject"].to_numpy()
        shape = len(table), SETS
        noise = rng.exponential(size=shape) - 1 if skewed else rng.normal(size=shape)
        noise *= np.asarray(case.sd, float)[:, None]
        noise += 0.7 * rng.normal(size=(subjects.max() + 1, SETS))[subjects]
        row = []
        for size in (0, 1):
            mean = np.asarray(case.nuisance + size * case.effect, float)[:, None]
            own = table.join(pd.DataFrame(noise + mean, columns=COLUMNS))
            found = mt.compare_conditions(
                own, **case.options, n_permutations=499, rng=rng
            )
            ours = found.loc[found["term"] == case.term, "p"]
            row += [np.mean(ours <= 0.05), np.mean(case.peer(own) <= 0.05)]
        hits.append(row)
    return 100 * np.mean(hits, axis=0)


def designs(skewed: bool = False) -> None:
    """Print, for each design, false positives and power beside the usual test's."""
    print("| Design | Balanced | Equal SDs | False positives | Peer | Power | Peer |")
    for name, design in DESIGNS.items():
        for even, equal in product((True, False), repeat=2):
            cells = [name, *("yes" if x else "no" for x in (even, equal))]
            cells += [f"{rate:.1f}" for rate in rates(design, even, equal, skewed)]
            print(f"| {' | '.join(cells)} |", flush=True)


def skewed() -> None:
    """Print the same for exponential noise, for which no test here is exact."""
    designs(skewed=True)


def equality() -> None:
    """Print how far our statistics are from pingouin's, where both define the same one."""
    rng = np.random.default_rng(0)
    names = {"dv": "component_0", "subject": "subject"}

    def filled(*arguments):
        table = layout(rng, *arguments)
        return table.assign(component_0=rng.normal(size=len(table)))

    def show(name, table, by, theirs):
        ours = mt.compare_conditions(table, by, n_permutations=9)
        values = ours["F"] if "F" in ours else ours["t"] ** 2
        print(f"{name}: {np.abs(values.to_numpy() / np.asarray(theirs) - 1).max():.0e}")

    t = filled([10, 20, 30])
    show("Welch's F", t, "group", pingouin.welch_anova(t, "component_0", "group")["F"])
    line = pingouin.linear_regression(t["age"], t["component_0"])
    show("Regression", t, "age", line["T"][1] ** 2)
    t = filled([14], ["a/x", "a/y", "b/x", "b/y", "c/x", "c/y"])
    t[["one", "two"]] = t["condition"].str.split("/", expand=True)
    show(
        "3 x 2 within",
        t,
        ["one", "two"],
        pingouin.rm_anova(t, within=["one", "two"], **names)["F"],
    )
    t = filled([12, 12], list("xyz"))
    theirs = pingouin.mixed_anova(t, within="condition", between="group", **names)
    show("Mixed, balanced", t, ["group", "condition"], theirs["F"])


def speed() -> None:
    """Print the time of 10,000 permutations of 100 subjects, 8 cells and 10 components."""
    rng = np.random.default_rng(0)
    tags = {"one": ["a", "b"], "two": ["c", "d"], "three": ["e", "f"]}
    cells = ["/".join(cell) for cell in product(*tags.values())]
    cases = {
        "8 levels within": ([100], cells, {}),
        "2 x 2 x 2 within": ([100], cells, {"by": list(tags), "tags": tags}),
        "2 groups x 4 levels": ([50, 50], cells[:4], {"by": ["group", "condition"]}),
        "2 groups x 8 levels, with age": (
            [50, 50],
            cells,
            {"by": ["group", "condition"], "covariates": ["age"]},
        ),
        "2 groups x 2 x 2 x 2": (
            [50, 50],
            cells,
            {"by": ["group", *tags], "tags": tags},
        ),
        "8 groups": ([12, 13] * 4, ["x"], {"by": "group"}),
    }
    for name, (sizes, own, options) in cases.items():
        table = layout(rng, sizes, own)
        table[COLUMNS[:10]] = rng.normal(size=(len(table), 10))
        mt.compare_conditions(table, **options, n_permutations=9)
        start, cpu = time.perf_counter(), time.process_time()
        mt.compare_conditions(table, **options, n_permutations=10_000)
        wall, cpu = time.perf_counter() - start, time.process_time() - cpu
        print(f"{name}: {wall:.2f} s ({cpu:.2f} s of CPU)")


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = {part.__name__: part for part in (designs, skewed, equality, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, help="run these parts")
    for name in parser.parse_args().only or parts:
        parts[name]()
