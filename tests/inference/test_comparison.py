"""What the table of a test draws and says."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted_tables import CELLS, TAGS, cell_means, table_of

import mne_tensor as mt


def points(ax):
    clouds = [c for c in ax.collections if type(c).__name__ == "PathCollection"]
    return np.concatenate([cloud.get_offsets() for cloud in clouds])


def test_the_plot_has_every_subjects_value():
    table = table_of((4, 5), CELLS, components=2)
    found = mt.compare_conditions(table, ["group", *TAGS], tags=TAGS, n_permutations=9)
    cells = cell_means(table)
    axes = dict(zip(found["term"].unique(), found.plot_effects(0, show=False).axes))
    assert_allclose(points(axes["group"])[:, 1], cells.mean(axis=1))
    sides = np.transpose(
        [cells.filter(like=side).mean(axis=1) for side in TAGS["side"]]
    )
    assert_allclose(points(axes["side"])[:, 1], sides.ravel())
    assert_allclose(
        points(axes["group:side:load"])[:, 1], cells[CELLS].to_numpy().ravel()
    )
    rows = pickle.loads(pickle.dumps(found[found["term"] == "side"]))
    assert [ax.get_title()[:17] for ax in rows.plot_effects(show=False).axes] == [
        "Component 0: side",
        "Component 1: side",
    ]
    with pytest.raises(ValueError, match="no longer has the values"):
        pd.concat([found, rows]).plot_effects()


def test_a_slope_in_a_difference_is_drawn_and_labelled():
    table = table_of()
    found = mt.compare_conditions(table, "age", condition=("b", "a"))
    cells, ages = cell_means(table), table.groupby("subject")["age"].first()
    ax = found.plot_effects(show=False).axes[0]
    assert_allclose(points(ax).T, [ages, cells["b"] - cells["a"]])
    assert ax.get_ylabel() == "loading, b - a"
    assert found["contrast"][0] == "slope on age, in b - a"
    other = mt.compare_conditions(table, "age", condition="a")
    assert other["contrast"][0] == "slope on age, in a"


def test_the_texts_say_what_was_done():
    table = table_of((7, 8)).drop(0)
    found = mt.compare_conditions(table, ["group", "condition"], covariates="age")
    for words in (
        "14 subjects",
        "group (x, y; between subjects); condition (a, b; within subjects)",
        "adjusted for age",
        "1 subject (s00) for lacking a level of condition",
        "9999 random sign flips",
        "components and terms",
        "Winkler et al., 2014. Permutation",
    ):
        assert words in found.methods()
    assert found.summary().count("s00") == 1 and "n = 14" in found.summary()


def test_the_unit_and_the_reliability_come_from_the_table():
    table = table_of((1,), repeats=5, components=3).drop(columns="component_1")
    table.attrs = {"unit": "blocks", "reliability": [0.9, 0.5, 0.1]}
    found = mt.compare_conditions(table)
    assert found["test"][0] == "Welch's t over blocks"
    assert found["reliability"].tolist() == [0.9, 0.1]
