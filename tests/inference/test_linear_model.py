"""Effects, statistics and intervals, against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted_tables import CELLS, TAGS, added, cell_means, table_of
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.oneway import anova_oneway

import mne_tensor as mt


def compare(table, *arguments, **options):
    return mt.compare_conditions(table, *arguments, n_permutations=99, **options)


def test_factors_within_subjects_equal_the_anova():
    table = table_of(conditions=[f"{c}/{d}" for c in CELLS for d in "pqr"])
    table[["side", "load", "dose"]] = table["condition"].str.split("/", expand=True)
    factors = ["side", "load", "dose"]
    expected = AnovaRM(table, "component_0", "subject", factors).fit().anova_table
    found = compare(table, factors).set_index("term").loc[expected.index]
    assert_allclose(found[["F", "df_effect", "df"]], expected.iloc[:, :3])
    assert found["t"].notna().tolist() == (expected["Num DF"] == 1).tolist()


def test_an_interaction_is_a_difference_of_differences():
    table = table_of(conditions=CELLS)
    found = compare(table, ["side", "load"], tags=TAGS)
    assert found["term"].tolist() == ["side", "load", "side:load"]
    assert found["contrast"][2] == "(left - right) × (high - low)"
    weights = [[0.5, 0.5, -0.5, -0.5], [0.5, -0.5, 0.5, -0.5], [1, -1, -1, 1]]
    scores = cell_means(table)[CELLS].to_numpy() @ np.transpose(weights)
    assert_allclose(found["effect"], scores.mean(axis=0))
    assert_allclose(found["t"], stats.ttest_1samp(scores, 0).statistic)


def test_three_groups_get_welchs_f_and_their_pairs_welchs_t():
    table = table_of((6, 9, 14), ["a"])
    table = added(table, 0, np.where(table["group"] == "x", 3, 1))
    found = compare(table, "group", posthoc=True).set_index("contrast")
    expected = anova_oneway(table["component_0"].to_numpy(), table["group"].to_numpy())
    assert_allclose(
        found.loc["x, y, z", ["F", "df"]].tolist(), [expected[0], expected.df[1]]
    )
    x, _, z = (rows["component_0"] for _, rows in table.groupby("group"))
    pair, row = stats.ttest_ind(x, z, equal_var=False), found.loc["x - z"]
    assert_allclose([row.t, row.df], [pair.statistic, pair.df])
    assert found["corrected_for"].tolist() == [
        "components",
        *["components and pairs"] * 3,
    ]


def test_a_mixed_design_with_covariates_equals_robust_least_squares():
    table = table_of((9, 14))
    table["site"] = table["subject"].str[1:].astype(int).mod(3).map("site{}".format)
    found = compare(table, ["group", "condition"], covariates=["age", "site"])
    cells, facts = cell_means(table), table.groupby("subject").first()
    facts = facts.assign(
        mean=cells.mean(axis=1),
        change=cells["a"] - cells["b"],
        x=(facts["group"] == "x") - 0.5,
        site1=1.0 * (facts["site"] == "site1"),
        site2=1.0 * (facts["site"] == "site2"),
        age=facts["age"] - facts["age"].mean(),
    )
    mean, change = (
        smf.ols(f"{y} ~ x + age + center(site1) + center(site2)", facts).fit(
            cov_type="HC2"
        )
        for y in ("mean", "change")
    )
    for column, name in (("effect", "params"), ("t", "tvalues")):
        first, second = getattr(mean, name), getattr(change, name)
        assert_allclose(found[column], [first["x"], second["Intercept"], second["x"]])
    assert found["test"][0] == "Welch's t over subjects, adjusted for age, site"


def test_a_slope_has_the_usual_t_and_the_robust_one():
    table = table_of((20,), ["a"])
    row, model = compare(table, "age").iloc[0], smf.ols("component_0 ~ age", table)
    assert_allclose(row.t, model.fit().tvalues["age"])
    assert_allclose(row.t_robust, model.fit(cov_type="HC2").tvalues["age"])
    assert_allclose(row.effect_size, table["age"].corr(table["component_0"]))


def test_covariates_that_vary_within_subjects():
    rng, table = np.random.default_rng(0), table_of(repeats=10)
    first = table["condition"] == "a"
    table = table.assign(first=1.0 * first, rt=rng.normal(size=len(table)) + first)
    table = added(table, 3 * table["rt"])
    own = [
        smf.ols("component_0 ~ first + rt", rows).fit().params["first"]
        for _, rows in table.groupby("subject")
    ]
    assert_allclose(compare(table, covariates="rt")["effect"], np.mean(own))
    # In averages, the difference is regressed on the covariate's difference.
    means = table.groupby(["subject", "condition"], as_index=False).mean(
        numeric_only=True
    )
    changes = means.groupby("subject")[["component_0", "rt"]].diff(-1).dropna()
    changes["level"] = means.groupby("subject")["rt"].mean().to_numpy()
    line = smf.ols("component_0 ~ rt + center(level)", changes).fit()
    assert_allclose(compare(means, covariates="rt")["t"], line.tvalues["Intercept"])


@pytest.mark.parametrize("eta", [0.2, 0.9, 0.999])
def test_the_interval_of_eta_squared_covers(eta):
    table = table_of((15, 15, 15), ["a"], components=300)
    size = np.sqrt(1.5 * eta / (1 - eta))
    found = compare(
        added(table, size * table["group"].map(dict(x=-1, y=0, z=1))), "group"
    )
    assert 0.91 < np.mean((found["ci_low"] < eta) & (eta < found["ci_high"])) < 0.99
    assert (found["effect"] < found["ci_high"]).mean() > 0.99


@given(st.integers(0, 99), st.sampled_from([1e-25, 1.0, 1e9]))
def test_units_and_the_order_of_rows_do_not_matter(seed, gain):
    table = table_of((5, 7), list("abc"), components=2, seed=seed)
    other = added(table, 7 * gain, gain).assign(age=gain * table["age"])
    first, second = (
        compare(own, ["group", "condition"], covariates="age")
        for own in (table, other.sample(frac=1, random_state=seed))
    )
    assert_allclose(*(x[["F", "p", "p_corrected"]] for x in (first, second)), rtol=1e-6)


@pytest.mark.parametrize("by", ["condition", "group", "age"])
def test_a_constant_has_no_effect(by):
    found = compare(added(table_of((4, 5, 6), repeats=3), 0.1, 0.0), by)
    assert found["p"][0] == 1 and found["effect"][0] == 0
