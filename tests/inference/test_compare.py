"""Tests of loadings: against SciPy and statsmodels, and in awkward designs."""

from itertools import product

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted_groups import facts, fit, study
from scipy import stats

import mne_tensor as mt
from mne_tensor.tensors.units_of_analysis import units_of


def test_paired_tests_against_scipy_and_brute_force():
    dec = fit(study(8, effect=0.4), normalize="auto")
    table, found = dec.to_data_frame(), mt.compare_conditions(dec)
    a, b = (
        table[table["condition"] == c].filter(like="component").values for c in "ab"
    )
    expected = stats.ttest_rel(a, b)
    assert_allclose(found["t"], expected.statistic)
    assert_allclose(found[["ci_low", "ci_high"]].T, expected.confidence_interval())
    flips = np.array(list(product([-1, 1], repeat=8)))[..., None]
    null = np.abs(stats.ttest_1samp(flips * (a - b), 0, axis=1).statistic) * (1 + 1e-9)
    sizes = np.abs(expected.statistic)
    assert_allclose(found["p"], np.mean(null >= sizes, axis=0))
    assert found["p_corrected"].min() == np.mean(null.max(axis=1) >= sizes.max())
    assert found["contrast"][0] == "a - b" and found["effect"][1] > 0
    assert_allclose(mt.compare_conditions(table, levels=["b", "a"])["t"], -found["t"])


def test_groups_covariates_and_several_levels():
    dec = fit(study(conditions="abc"), subjects=facts())
    table = dec.to_data_frame()
    means = table.groupby("subject").agg(
        {"component_1": "mean", "age": "max", "kind": "max"}
    )
    y, x = means["component_1"], means["kind"] == "x"
    welch = stats.ttest_ind(y[x], y[~x], equal_var=False)
    row = mt.compare_conditions(dec, "kind").iloc[1]
    assert_allclose(
        [row.t, row.ci_low], [welch.statistic, welch.confidence_interval()[0]]
    )
    line, row = (
        stats.linregress(means["age"], y),
        mt.compare_conditions(dec, "age").iloc[1],
    )
    assert_allclose([row.effect, row.t], [line.slope, line.slope / line.stderr])
    cells = table.pivot(index="subject", columns="condition", values="component_1")
    row = mt.compare_conditions(dec, n_permutations=999).iloc[1]
    assert_allclose(row.F, mne.stats.f_mway_rm(cells.values, [3], "A")[0])
    assert row.p_corrected < 0.01 and 0.5 < row.ci_low < row.effect < row.ci_high
    change = cells["a"] - cells["b"]
    row = mt.compare_conditions(dec, "kind", condition=("a", "b")).iloc[1]
    assert_allclose(row.effect, change[x].mean() - change[~x].mean())
    for by in ("kind", "age"):
        assert dec.plot_components(by=by, show=False)


@pytest.mark.parametrize(
    "steps", [{"scale": "subject"}, {"center": ["subject", "channel", "time"]}]
)
def test_a_test_between_subjects_sees_what_normalising_removed(steps):
    group = study(noise=0.01, effect=0)
    for items in group.values():
        for name in list(items)[::2]:
            items[name].data *= 3
    plain, found = (
        mt.compare_conditions(fit(group, subjects=facts(), normalize=n), "kind")[
            "t"
        ].abs()
        for n in (None, mt.Normalization(**steps))
    )
    assert_allclose(np.sort(found), np.sort(plain), rtol=0.1)


def test_a_subjects_level_is_on_the_scale_of_the_loadings():
    steps = mt.Normalization(center=["subject", "channel", "time"], whiten=True)
    group = study(noise=0.5)
    # The second subject is the first, plus a constant half of the first's difference.
    step = (group["a"]["s0"].data - group["b"]["s0"].data) / 2
    for items in group.values():
        items["s1"].data = items["s0"].data + step
    dec = fit(group, normalize=steps, ridge=0.05, tol=1e-12, verbose="error")
    a0, b0, a1, _ = dec.to_data_frame().filter(like="component").to_numpy()[:4]
    assert_allclose(a1 - a0, (a0 - b0) / 2, atol=1e-4)


def test_trials_count_within_subjects_not_as_subjects():
    rng = np.random.default_rng(0)
    subject, x = np.repeat(range(8), 50), rng.normal(size=400)
    slopes = np.resize([1.0, -0.8], 8)
    table = pd.DataFrame(
        {"subject": subject, "x": x, "component_0": x * slopes[subject]}
    )
    row = mt.compare_conditions(table, "x").iloc[0]
    assert row.n == 8 and row.t == pytest.approx(stats.ttest_1samp(slopes, 0).statistic)


@pytest.mark.parametrize("by", ["pair", "three", "x", "kind", "age"])
def test_corrected_false_positives(by):
    rng, subject, hits = np.random.default_rng(1), np.repeat(range(12), 6), 0
    table = pd.DataFrame(
        {"subject": subject, "pair": np.resize([0, 1], 72), "age": subject}
    )
    table = table.assign(
        three=np.resize(list("abc"), 72), x=rng.random(72), kind=subject < 4
    )
    for _ in range(60):
        values = rng.exponential(size=(72, 5)) + 3 * rng.normal(size=(12, 5))[subject]
        own = table.join(pd.DataFrame(values).add_prefix("component_"))
        hits += (
            mt.compare_conditions(own, by, n_permutations=99, rng=rng).p_corrected.min()
            <= 0.1
        )
    assert 1 <= hits <= 12


def test_circular_tests_are_refused():
    with pytest.raises(ValueError, match="circular.*individual='condition'"):
        mt.compare_conditions(mt.decompose(study(), 2))
    epochs = mt.simulation.simulate_erp(40, montage="biosemi16", sfreq=50, rng=0)[0]
    model = mt.fit_erp(epochs, by="condition")
    for result in (model, model.decomposition, model.decomposition.to_data_frame()):
        with pytest.raises(ValueError, match="circular.*amplitudes"):
            mt.compare_conditions(result)
    with pytest.raises(ValueError, match="against zero.*aligns noise"):
        mt.compare_conditions(mt.fit_erp(epochs, rank=1), None)
    assert mt.compare_conditions(model.amplitudes(epochs))["p_corrected"].min() < 0.01


@pytest.mark.parametrize("individual", ["condition", None])
def test_facts_that_name_a_person_twice(individual):
    known = facts(12).assign(participant_id=np.arange(12) % 6)
    group = study(12)
    dec = fit(group, subjects=known, individual=individual)
    assert mt.compare_conditions(dec, "kind")["n"][0] == 6
    result = mt.bootstrap(group, dec, n=2, rng=0, verbose="error")
    assert units_of(dec.labels).size == 6 and result.unit == "subjects"


def test_what_is_exported_is_what_is_tested():
    group = study(effect=0)
    for items in group.values():
        for name in list(items)[::2]:
            items[name].data *= 3
    dec = fit(group, subjects=facts(), normalize="auto")
    table = dec.to_data_frame()
    x, y = (
        rows.groupby("subject")["component_0"].mean()
        for _, rows in table.groupby("kind")
    )
    expected = stats.ttest_ind(x, y, equal_var=False)
    assert expected.pvalue < 0.05
    assert_allclose(mt.compare_conditions(dec, "kind")["t"][0], expected.statistic)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"by": ["kind", "kind"]}, "twice"),
        ({"covariates": ["agee"]}, "covariates names 'agee' .did you mean 'age'"),
        ({"by": ["kind", "condition"], "levels": ["a", "b"]}, "whose they are"),
        ({"tags": {"side": ["a", "b"]}}, "by does not name"),
        ({"by": "side", "tags": {"side": ["a", "c"]}}, "two or more.*'c'"),
        ({"by": "kind", "levels": "slope"}, "needs numbers"),
        ({"condition": "a"}, "pass levels"),
    ],
)
def test_bad_questions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mt.compare_conditions(fit(study(4), subjects=facts(4)), **options)
