"""Missing and uneven cells, sessions, and designs that cannot be estimated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted_tables import CELLS, TAGS, added, cell_means, table_of
from scipy import stats

import mne_tensor as mt


def compare(table, *arguments, **options):
    return mt.compare_conditions(table, *arguments, n_permutations=199, **options)


def lacking(table, condition, count):
    first = table["subject"].unique()[:count]
    return table[~(table["subject"].isin(first) & (table["condition"] == condition))]


def false_positives(found):
    return np.mean(found["p"] <= 0.05)


@pytest.mark.parametrize("count, n", [(7, 13), (10, 20)])
def test_patients_who_lack_the_larger_condition(count, n):
    table = table_of((10, 10), components=300)
    table = lacking(added(table, 20 * (table["condition"] == "b")), "b", count)
    found = compare(table, "group")
    assert false_positives(found) < 0.09 and abs(found["effect"].mean()) < 0.1
    assert found["n"][0] == n and "lack" in found["left_out"][0]


def test_most_subjects_lack_one_tag():
    table = table_of(conditions=CELLS, components=300)
    table = lacking(
        added(table, 20 * table["condition"].str.endswith("high")), CELLS[0], 8
    )
    with pytest.warns(RuntimeWarning, match="8 of 12 subjects lack a condition"):
        null, real = (
            compare(
                added(table, size * table["condition"].str.startswith("left")),
                levels=TAGS["side"],
            )
            for size in (0, 2)
        )
    assert false_positives(null) < 0.09 and null["n"][0] == 12
    assert false_positives(real) > 0.9 and real["effect"].mean() == pytest.approx(
        2, 0.05
    )
    whole = compare(table, list(TAGS), tags=TAGS)
    assert whole["n"][0] == 4 and whole["left_out"][0].startswith("8 subjects (s00, ")


def test_uneven_trials_do_not_weigh_a_cell():
    table = table_of(conditions=CELLS, repeats=6)
    table = table[(table["condition"] != CELLS[0]) | (table.index % 6 < 2)]
    expected = cell_means(table)[CELLS] @ [0.5, 0.5, -0.5, -0.5]
    for found in (
        compare(table, levels=TAGS["side"]),
        compare(table, "side", tags=TAGS),
    ):
        assert_allclose(found["t"], stats.ttest_1samp(expected, 0).statistic)


@pytest.mark.parametrize("by", ["tags", "metadata"])
def test_one_subjects_uneven_trials(by):
    names = np.repeat(CELLS, [60, 15, 15, 60])
    table = table_of((1,), names, components=300)
    table[["side", "load"]] = table["condition"].str.split("/", expand=True)
    table = added(table, 5 * (table["load"] == "high"))
    if by == "tags":
        found = compare(table, levels=TAGS["side"])
    else:
        found = compare(table.assign(condition=table["load"]), "side")
    assert false_positives(found) < 0.09 and "same weight" in found["note"][0]
    assert found["test"][0] == "Welch's t over trials"


def test_conditions_of_a_single_trial():
    table = table_of((1,), [f"{side}/item{i}" for side in "ab" for i in range(8)])
    expected = stats.ttest_ind(*table["component_0"].to_numpy().reshape(2, 8))
    assert_allclose(compare(table, levels=["a", "b"])["t"], expected.statistic)
    with pytest.raises(ValueError, match="with condition = a/item0, and there are 1"):
        compare(table)


def test_recordings_of_one_person_are_one_unit():
    table = table_of((24,))
    table["participant_id"] = table["subject"].str[1:].astype(int) // 2
    found = compare(table)
    means = table.pivot_table("component_0", "participant_id", "condition")
    assert found["n"][0] == 12
    assert_allclose(found["t"], stats.ttest_rel(means["a"], means["b"]).statistic)


def test_sessions_and_dropouts():
    table = table_of((12, 12), ["1", "2"], components=300)
    table = added(lacking(table, "2", 6), 20 * (table["condition"] == "2")).rename(
        columns={"condition": "session"}
    )
    found = compare(table, "group")
    assert found["n"][0] == 24 and false_positives(found) < 0.09
    assert compare(table, "session")["effect"].mean() == pytest.approx(-20, 0.01)
    older = compare(table.assign(age=table["age"] + (table["session"] == "2")), "age")
    assert older["test"][0] == "regression over subjects"


def test_confounded_terms_are_named():
    table = table_of((6, 6))
    table["site"] = table["group"].map({"x": "north", "y": "south"})
    with pytest.raises(ValueError, match="group and site are confounded"):
        compare(table, "group", covariates=["site"])
    with pytest.raises(ValueError, match="group and site are confounded"):
        compare(table, ["group", "site"])
    with pytest.raises(ValueError, match="age and months are confounded"):
        compare(table.assign(months=12 * table["age"]), "age", covariates="months")
    with pytest.raises(ValueError, match="level of condition or copy"):
        compare(table.assign(copy=table["condition"]), ["condition", "copy"])
    with pytest.raises(ValueError, match="group is confounded with condition"):
        compare(table.assign(condition=table["condition"] + table["group"]), "group")


def test_rows_that_are_left_out_are_counted():
    table = table_of((6, 6), repeats=2)
    table.loc[0, "component_0"], table.loc[5, "component_0"] = np.inf, np.nan
    table["group"] = table["group"].where(table["subject"] != "s11")
    with pytest.warns(RuntimeWarning, match="infinite value of component_0"):
        found = compare(table, "group")
    assert found["left_out"][0] == (
        "1 subject (s11) for having no value of group; 1 row for an infinite value; "
        "1 row for a missing value of component_0"
    )
    pd.testing.assert_series_equal(
        found["p"], compare(table.drop([0, 5]), "group")["p"]
    )


def test_patients_who_lack_the_larger_task():
    table = table_of((10, 10), components=300)
    table = lacking(added(table, 20 * (table["condition"] == "b")), "b", 7)
    found = compare(table.rename(columns={"condition": "task"}), "group")
    assert false_positives(found) < 0.09 and found["n"][0] == 13


def test_an_age_that_grows_with_the_sessions_is_named():
    rng, later = np.random.default_rng(0), np.tile([0, 1], 20)
    table = pd.DataFrame({"subject": np.repeat(range(20), 2), "session": later})
    table["session"] = (table["session"] + 1).map("{:02}".format)
    table["first_age"] = np.repeat(rng.uniform(20, 60, 20), 2)
    table["age"] = table["first_age"] + later * rng.normal(1, 0.05, 40)
    table["component_0"] = later + rng.normal(0, 0.3, 40)
    found = compare(table, "session", levels=[2, 1], covariates="first_age")
    assert found["t"][0] > 5
    with pytest.warns(RuntimeWarning, match="session is nearly confounded"):
        compare(table, "session", covariates="age")


def test_numbers_counted_within_each_group_do_not_merge_people():
    table = table_of((8, 8))
    numbers = table["subject"].factorize()[0] % 8
    with pytest.warns(RuntimeWarning, match="'subject_id' has only 8 values"):
        found = compare(table.assign(subject_id=numbers), "group")
    assert_allclose(found[["t", "n"]], compare(table, "group")[["t", "n"]])
