"""P values: against brute force, and at their level when variances differ."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from planted_tables import CELLS, TAGS, added, table_of
from scipy import stats

import mne_tensor as mt


@pytest.mark.parametrize("count", [32, 33, 9999])
@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5], [2, 2, 2, 2, 2]])
def test_the_observed_signs_count_once(count, values):
    table = pd.DataFrame({"component_0": values})
    found = mt.compare_conditions(table, None, n_permutations=count)
    assert found["p"][0] == 2 / 32 and "no p below 0.0625" in found["note"][0]


def test_two_small_groups_get_every_split():
    table = table_of((4, 6), ["a"]).sample(frac=1, random_state=0)
    groups = [rows["component_0"] for _, rows in table.groupby("group")]
    expected = stats.permutation_test(
        groups,
        lambda a, b, axis: abs(stats.ttest_ind(a, b, axis=axis, equal_var=False)[0]),
        alternative="greater",
    )
    found = mt.compare_conditions(table, "group")
    assert_allclose(found["p"], expected.pvalue)
    assert "all 210 permutations" in found.methods()


def test_a_covariate_is_taken_out_as_by_freedman_and_lane():
    table = table_of((3, 3), ["a"])
    design = np.column_stack([np.ones(6), table["age"], table["group"] == "x"])
    left = sm.OLS(table["component_0"].to_numpy(), design[:, :2]).fit().resid
    null = np.abs(
        [
            sm.OLS(np.array(y), design).fit(cov_type="HC2").tvalues[2]
            for y in permutations(left)
        ]
    )
    found = mt.compare_conditions(table, "group", covariates="age")
    assert_allclose(found["p"], np.mean(null >= null[0] - 1e-9))


def test_a_slope_gets_every_sign_of_the_null_residuals():
    table = table_of((10,), ["a"])
    x, y = (
        table[name].to_numpy() - table[name].mean() for name in ("age", "component_0")
    )
    flipped = np.array(list(product([1, -1], repeat=10))) * y
    left = flipped - flipped.mean(axis=1, keepdims=True)
    null = (flipped @ x) ** 2 / (left**2 @ x**2)
    assert mt.compare_conditions(table, "age")["p"][0] == np.mean(
        null >= null[0] - 1e-9
    )


@pytest.mark.parametrize("by", ["group", "condition", "age"])
def test_the_level_holds_when_variances_differ(by):
    table = table_of((10, 20, 30), list("abcdef"), components=600)
    spread = {
        "group": 1 + 2 * (table["group"] == "x"),
        "condition": 1 + 5 * (table["condition"] == "a"),
        "age": 0.1 + (table["age"] - 45).abs(),
    }
    found = mt.compare_conditions(added(table, 0, spread[by]), by, n_permutations=199)
    assert 0.025 < np.mean(found["p"] <= 0.05) < 0.08


def test_what_is_corrected_for():
    table = table_of((9,), CELLS, components=3)
    table = added(table, 0.8 * table["condition"].str.startswith("left"))
    found = {
        correct: mt.compare_conditions(table, list(TAGS), tags=TAGS, correct=correct)
        for correct in ("both", "components", "terms")
    }
    assert [x["corrected_for"][0] for x in found.values()] == [
        "components and terms",
        "components",
        "terms",
    ]
    alone = mt.compare_conditions(table, "side", tags=TAGS)
    assert_allclose(found["components"]["p_corrected"][:3], alone["p_corrected"])
    both = found["both"]
    for other in found.values():
        assert (other["p"] <= other["p_corrected"]).all()
        assert (other["p_corrected"] <= both["p_corrected"]).all()
    assert 4 * both["p"].min() < both["p_corrected"].min() < 14 * both["p"].min()
