"""Pooled groups, their tests, the bootstrap, and latencies."""

from itertools import product

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info, epochs_of, full, planted, planted_tfr
from scipy import stats

import mne_tensor as mt
from mne_tensor.cli import main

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


def test_observations_are_the_items_and_come_back(tmp_path):
    group = study(noise=0)
    del group["b"]["s3"]
    group["a"]["s2"].info["bads"] = ["Cz"]
    group["a"]["s2"].data[INFO.ch_names.index("Cz")] = 1.0
    dec = fit(group, subjects=facts(), normalize="auto", ridge=0, tol=1e-12)
    table = dec.to_data_frame()
    assert dec.modes == ("observation", "channel", "time") and len(table) == 19
    assert table.loc[6:7, ["subject", "condition", "kind"]].values.tolist() == [
        ["s3", "a", "x"],
        ["s4", "a", "y"],
    ]
    dec.save(tmp_path / "d.h5")
    dec = mt.read_decomposition(tmp_path / "d.h5")
    pd.testing.assert_frame_equal(dec.to_data_frame(), table)
    for back in (dec.reconstruct(), dec.reconstruct(group)):
        assert "s3" not in back["b"]
        assert_allclose(back["b"]["s7"].data, group["b"]["s7"].data, atol=1e-10)
    mean = np.mean([e.data for e in group["b"].values()], axis=0)
    assert_allclose(dec.to_evoked([0, 1], condition="b").data, mean, atol=1e-10)
    loadings = (dec.factors["observation"] * dec.weights)[:2]
    assert_allclose(dec.transform({c: group[c]["s0"] for c in "ab"}), loadings, 1e-5)
    assert len(dec.outliers(group)) == 19
    assert np.abs(dec.apply(group, exclude=[0, 1])["b"]["s7"].data).max() < 1e-10


def test_every_nesting_gives_one_tensor():
    group = study(6)
    expected = mt.as_tensor(group, individual="condition")
    by_subject = {s: {c: group[c][s] for c in group} for s in group["a"]}
    lists = {c: list(items.values()) for c, items in group.items()}
    for other in (by_subject, list(by_subject.values()), lists):
        found = mt.as_tensor(other, individual="condition")
        assert_allclose(found.data, expected.data)
        assert found.labels.conditions() == ["a", "b"] * 6
    lists["b"][1] = None
    plain = mt.as_tensor(lists)
    assert plain.shape[:2] == (6, 2) and np.argwhere(
        ~plain.mask[:, :, 0, 0]
    ).tolist() == [[1, 1]]
    assert mt.decompose(lists, 2).reconstruct()["b"][1] is None
    with pytest.raises(ValueError, match="none or several for 's5'"):
        mt.as_tensor(group, subjects=facts(5))


def test_unequal_trials_in_memory_and_in_a_file(tmp_path):
    subjects = {"x": planted_tfr()[0][:5], "y": planted_tfr()[0].copy()}
    subjects["y"].reorder_channels(subjects["y"].ch_names[::-1])
    tensor = mt.as_tensor(subjects)
    assert_allclose(tensor.data[5:10], tensor.data[:5])
    lazy = {name: (lambda name=name: subjects[name]) for name in subjects}
    mapped = mt.as_tensor(lazy, filename=tmp_path / "g.npy")
    assert_allclose(np.load(tmp_path / "g.npy"), tensor.data)
    dec = mt.decompose(mapped, 3, graph="montage", verbose="error")
    assert dec.to_data_frame().columns[:5].tolist() == [
        "subject",
        "condition",
        "epoch",
        "rt",
        "größe",
    ]
    assert [len(item) for item in dec.reconstruct().values()] == [5, 8]
    assert dec.plot_components(show=False) and dec.plot_properties(
        0, by="rt", show=False
    )
    subjects["y"].data *= 1e12
    with pytest.raises(ValueError, match="subject y"):
        mt.as_tensor(lazy, filename=tmp_path / "h.npy")
    assert not (tmp_path / "h.npy").exists()


def test_maps_of_their_own():
    rng, group, maps = np.random.default_rng(0), {"a": [], "b": [], "c": []}, []
    loadings = np.array([[1, 0.2], [0.5, 1], [1, -1]])
    for count in (16, 15, 16):
        maps.append(rng.standard_normal((count, 2)))
        for name, row in zip(group, loadings):
            info = mne.pick_info(INFO, range(count))
            group[name].append(mne.EvokedArray(maps[-1] * row @ waves().T, info, -0.1))
    dec = fit(group, individual="channel", ridge=0)
    assert dec.modes == ("subject_channel", "condition", "time")
    assert mt.congruence(dec, [np.vstack(maps), loadings, waves()]) > 0.999
    assert_allclose(dec.reconstruct()["b"][1].data, group["b"][1].data, atol=1e-4)
    assert_allclose(dec.reconstruct(group)["c"][2].data, group["c"][2].data, atol=1e-4)
    smooth = fit(group, individual="channel", graph="montage", normalize="auto")
    weights = smooth.graphs["subject_channel"].weights
    assert weights[:16, :16].any() and not weights[:16, 16:].any()
    assert smooth.plot_components(show=False) and smooth.plot_topomap(show=False)


def test_time_courses_of_their_own():
    data, factors = planted((16, 6, 70), 2, nonneg=True)
    parts = np.split(data, [30], axis=2)
    group = [
        mne.time_frequency.RawTFRArray(
            INFO, x, np.arange(x.shape[2]) / 100, np.arange(8.0, 14)
        )
        for x in parts
    ]
    dec = fit(group, individual="time", verbose="error")
    assert mt.congruence(dec, [factors[2], *factors[:2]]) > 0.999
    assert_allclose(dec.reconstruct()[1].data, parts[1], atol=1e-3)
    assert dec.transform(group[0]).shape == (30, 2) and dec.plot_components(show=False)
    # No edge joins the last time of one subject to the first of the next.
    group[0].data[:], group[1].data[:] = 1.0, 5.0
    level = fit(group, 1, individual="time", graph={"time": "chain"}, smoothness=50)
    assert np.ptp(level.factors["subject_time"][:30]) < 1e-9
    assert fit(
        group, 1, individual="time", normalize="auto", verbose="error"
    ).normalization.clip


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
    for result in (model, model.decomposition):
        with pytest.raises(ValueError, match="circular.*amplitudes"):
            mt.compare_conditions(result)
    assert mt.compare_conditions(model.amplitudes(epochs))["p_corrected"].min() < 0.01


def test_bands_cover_planted_profiles(tmp_path):
    covered = []
    for seed in range(8):
        group = study(12, seed=seed, noise=0.5)
        dec = fit(group)
        result = mt.bootstrap(group, dec, n=30, rng=0)
        assert result.replicability.min() == 1
        for mode, true in (("channel", MAPS), ("time", waves())):
            low, high = result.intervals[mode]
            true = true / np.linalg.norm(true, axis=0)
            true = true * np.sign(np.sum(true * dec.factors[mode], axis=0))
            covered.append(np.mean((low <= true) & (true <= high)))
    assert 0.91 < np.mean(covered) < 0.99
    result.save(tmp_path / "b.h5")
    figure = mt.read_bootstrap(tmp_path / "b.h5").plot(show=False)
    assert "in 100%" in figure.axes[0].get_ylabel() and figure.axes[1].collections
    assert_allclose(
        mt.bootstrap(group, dec, n=30, rng=0, n_jobs=2).congruence, result.congruence
    )
    with pytest.raises(ValueError, match="not the values"):
        mt.bootstrap(study(12, seed=99), dec)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_one_subjects_component_does_not_replicate(loss):
    group = study()
    for items in group.values():
        items["s4"].data += 2e-6 * np.outer(
            np.sin(np.arange(16) * 2), np.sin(90 * TIMES)
        )
    with pytest.warns(RuntimeWarning, match="subject s4|observation s4"):
        dec = fit(group, 3, loss=loss)
    found = mt.bootstrap(group, dec, n=40, rng=0, verbose="error").replicability
    assert np.sort(found)[0] < 0.8 and np.sort(found)[1] > 0.95


def test_components_with_one_map_are_said_to_mix():
    rng = np.random.default_rng(0)
    data = full(np.ones(2), [rng.normal(size=(30, 2)), MAPS[:, [0, 0]], waves()])
    epochs = epochs_of(data + 0.05 * rng.normal(size=data.shape))
    dec = mt.decompose(epochs, 2, verbose="error")
    with pytest.warns(RuntimeWarning, match="mix"):
        mt.bootstrap(epochs, dec, n=30, rng=0)


def jittered(noise, seed=0, count=80):
    rng = np.random.default_rng(seed)
    shifts, loadings = (
        rng.uniform(-0.03, 0.03, (count, 2)),
        rng.normal([3, 2], 0.4, (count, 2)),
    )
    signal = np.array([MAPS * a @ waves(s).T for a, s in zip(loadings, shifts)])
    drift = rng.normal(size=(16, 4)) @ rng.normal(size=(count, 4, 60)).cumsum(axis=2)
    data = signal + noise * (0.3 * drift + rng.normal(size=signal.shape))
    return epochs_of(1e-6 * data), 1e-6 * signal, shifts


def test_two_latencies_in_coloured_noise(tmp_path):
    epochs, signal, shifts = jittered(1.0)
    mask = np.random.default_rng(0).random((80, 16, 1)) > 0.03
    dec = mt.decompose(
        epochs, 2, max_shift=0.05, mask=mask, graph="montage", smoothness=0.01
    )
    found = dec.to_data_frame()[["latency_0", "latency_1"]].values
    assert np.abs(np.corrcoef(found.T, shifts.T)[:2, 2:]).max(axis=0).min() > 0.93
    dec.save(tmp_path / "d.h5")
    dec = mt.read_decomposition(tmp_path / "d.h5")
    model = dec.reconstruct().get_data()
    assert np.linalg.norm(model - signal) < 0.4 * np.linalg.norm(signal)
    again = dec.reconstruct(epochs[:9], mask=mask[:9]).get_data()
    assert np.linalg.norm(again - model[:9]) < 0.02 * np.linalg.norm(model[:9])
    assert_allclose(dec.to_evoked([0, 1]).data, model.mean(axis=0), atol=1e-15)
    assert (
        len(mt.compare_conditions(dec, "rt", measure="latency", n_permutations=9)) == 2
    )
    assert mt.bootstrap(epochs, dec, n=3, mask=mask).replicability.min() == 1


def test_latencies_are_finer_than_a_sample_and_do_not_wrap():
    shifts, wave = (
        np.linspace(-0.04, 0.04, 21),
        lambda t: 1 / (1 + np.exp(-(t - 0.3) / 0.02)),
    )
    group = [
        mne.EvokedArray(np.outer(MAPS[:, 0], wave(TIMES - s)), INFO, -0.1)
        for s in shifts
    ]
    dec = mt.decompose(group, 1, max_shift=0.06)
    assert_allclose(dec.latencies[:, 0] - dec.latencies.mean(), shifts, atol=0.0015)
    assert np.abs(dec.reconstruct()[-1].data[:, :10]).max() < 0.01
    sweep = mt.sweep_ranks(group, 2, max_shift=0.06, verbose="error")
    assert sweep[1].explained_variance > 0.999
    with pytest.raises(ValueError, match="in seconds"):
        mt.decompose(group, 1, max_shift=50)


@pytest.mark.parametrize("encoding, mark", [("utf-8-sig", ";"), ("utf-16", "\t")])
def test_the_command_takes_a_group(tmp_path, capsys, encoding, mark):
    group = study(6)
    files = [str(tmp_path / f"{name}-ave.fif") for name in group["a"]]
    for name, file in zip(group["a"], files):
        mne.write_evokeds(file, [group[c][name] for c in "ab"])
    table = tmp_path / "facts.csv"
    facts(6).to_csv(
        table, sep=mark, index=False, encoding=encoding, decimal=",."[mark != ";"]
    )
    common = [
        *files,
        "--rank",
        "2",
        "--normalize",
        "--out",
        str(tmp_path),
        "--overwrite",
    ]
    assert main(common) == 0
    assert "paired t over subjects" in (tmp_path / "group-report.html").read_text(
        "utf-8"
    )
    assert main([*common, "--subjects", str(table), "--by", "age"]) == 0
    assert "slope on age" in capsys.readouterr().out
