"""Pooled groups, and latencies."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import epochs_of, planted, planted_tfr
from planted_groups import INFO, MAPS, TIMES, facts, fit, study, waves

import mne_tensor as mt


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
