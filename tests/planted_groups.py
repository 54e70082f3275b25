"""A small study with two planted waves, of which one differs by condition."""

import mne
import numpy as np
import pandas as pd
from planted import eeg_info

import mne_tensor as mt

INFO, TIMES = eeg_info(), np.arange(60) / 100 - 0.1
MAPS = np.cos(np.outer(np.arange(16), [0.2, 0.7]))


def waves(shifts=(0, 0)):
    return np.exp(-0.5 * ((TIMES[:, None] - np.add([0.1, 0.3], shifts)) / 0.025) ** 2)


def study(count=10, effect=1.0, seed=0, conditions="ab", noise=0.1):
    """Only component 1 differs by condition; subjects differ in size."""
    rng, group = np.random.default_rng(seed), {name: {} for name in conditions}
    for subject in range(count):
        own, size = rng.normal([3, 1.5], [0.7, 0.3]), rng.uniform(0.5, 2)
        for name in conditions:
            loadings = own + rng.normal(0, 0.2, 2) + [0, effect * (name == "a")]
            data = MAPS * loadings @ waves().T + noise * rng.standard_normal((16, 60))
            group[name][f"s{subject}"] = mne.EvokedArray(
                1e-6 * size * data, INFO, -0.1, name
            )
    return group


def fit(group, rank=2, **options):
    return mt.decompose(group, rank, **{"individual": "condition"} | options)


def facts(count=10):
    names = [f"s{i}" for i in range(count)]
    table = pd.DataFrame({"subject": names, "age": np.arange(count) ** 1.5})
    return table.assign(kind=np.resize(["y", "x"], count))[::-1]
