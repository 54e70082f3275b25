"""Tables of loadings for the tests of inference."""

import numpy as np
import pandas as pd

CELLS = ["left/high", "left/low", "right/high", "right/low"]
TAGS = {"side": ["left", "right"], "load": ["high", "low"]}


def table_of(sizes=(12,), conditions=("a", "b"), repeats=1, components=1, seed=0):
    """Return noise in a row per subject, condition and repeat; groups have these sizes."""
    rng, groups = (
        np.random.default_rng(seed),
        np.repeat(list("xyz")[: len(sizes)], sizes),
    )
    ages = rng.uniform(20, 70, len(groups))
    rows = [
        (f"s{number:02}", group, ages[number], condition)
        for number, group in enumerate(groups)
        for condition in conditions
        for _ in range(repeats)
    ]
    table = pd.DataFrame(rows, columns=["subject", "group", "age", "condition"])
    noise = pd.DataFrame(rng.normal(size=(len(rows), components)))
    return table.join(noise.add_prefix("component_"))


def added(table, values, gain=1.0):
    """Return the table with its noise scaled, and values added to every component."""
    columns = table.filter(like="component_")
    return table.assign(**columns.mul(gain, axis=0).add(values, axis=0))


def cell_means(table):
    return table.pivot_table("component_0", "subject", "condition")
