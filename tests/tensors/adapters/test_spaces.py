"""Source estimates, label time courses and connectivity."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import full, planted, planted_epochs
from scipy import sparse
from scipy.spatial import ConvexHull

import mne_tensor as mt
from mne_tensor.core.objective.laplacians import DenseLaplacian, SparseLaplacian

VERTICES = [np.arange(0, 24, 2), np.arange(8)]


def estimates(data, kind=mne.SourceEstimate, vertices=VERTICES):
    return [kind(x.copy(), vertices, -0.1, 0.01, "someone") for x in data]


@pytest.mark.parametrize(
    "kind, vertices",
    [
        (mne.SourceEstimate, VERTICES),
        (mne.VolSourceEstimate, [np.arange(20)]),
        (mne.MixedSourceEstimate, [np.arange(8), np.arange(6), np.arange(6)]),
    ],
)
def test_estimates_go_in_and_come_back(kind, vertices, tmp_path):
    data, factors = planted((12, 20, 15), 2)
    group = {
        "a": estimates(data[::2], kind, vertices),
        "b": estimates(data[1::2], kind, vertices),
    }
    dec = mt.decompose(
        group, 2, individual="condition", normalize="auto", ridge=0, tol=1e-12
    )
    dec.save(tmp_path / "d.h5")
    dec = mt.read_decomposition(tmp_path / "d.h5")
    assert dec.modes == ("observation", "source", "time")
    stc = dec.to_stc([0, 1], condition="b")
    assert type(stc) is kind and stc.subject == "someone" and stc.tmin == -0.1
    assert_allclose(stc.data, data[1::2].mean(axis=0), atol=1e-5)
    for back in (dec.reconstruct(), dec.reconstruct(group)):
        assert_allclose(back["b"][2].data, data[5], atol=1e-5)
    assert len(mt.compare_conditions(dec)) == 2 and dec.plot_components(show=False)
    assert np.abs(dec.apply(group["a"][0], exclude=[0, 1]).data).max() < 1e-5
    assert (
        mt.congruence(mt.decompose(estimates(data, kind, vertices), 2), factors) > 0.999
    )


def test_another_source_space_names_the_subject():
    group = estimates(planted((4, 20, 15))[0])
    group[2].vertices = [VERTICES[0] + 1, VERTICES[1]]
    with pytest.raises(ValueError, match="source axes differ.*subject 2"):
        mt.decompose(group, 2)


def test_label_time_courses():
    data, factors = planted((6, 8, 15), 2)
    dec = mt.decompose(list(data), 2, ridge=0)
    assert (
        dec.modes == ("subject", "label", "time")
        and mt.congruence(dec, factors) > 0.999
    )
    assert_allclose(dec.reconstruct()[3], data[3], atol=1e-4)
    named = [
        mt.LabeledTensor(x, ["label", "time"], coords={"label": [*"abcdefgh"]})
        for x in data
    ]
    assert mt.decompose(named, 2).to_data_frame("label")["label"][7] == "h"


@pytest.mark.parametrize("nonneg", [False, True])
def test_a_sparse_graph_is_the_dense_one(nonneg):
    group = estimates(planted((6, 20, 15), 2, nonneg=nonneg, noise=0.3)[0])
    chain, options = mt.chain_graph(20), {"tol": 1e-11, "verbose": "error"}
    dense = mt.decompose(group, 2, graph=chain, **options)
    found = mt.decompose(
        group, 2, graph=sparse.csr_array(np.triu(chain.weights)), **options
    )
    assert_allclose(found.factors["source"], dense.factors["source"], atol=1e-4)
    rows, shifts = np.random.default_rng(0).normal(size=(2, 20)), np.array([[0.1], [2]])
    pair = (
        SparseLaplacian(sparse.csr_array(chain.laplacian)),
        DenseLaplacian(chain.laplacian),
    )
    assert_allclose(
        *(laplacian.solve(rows, shifts, 3.0) for laplacian in pair), atol=1e-5
    )


def test_the_source_space_smooths_a_patch(tmp_path):
    src = mne.setup_volume_source_space(
        pos=15.0, sphere=(0, 0, 0, 0.07), verbose="error"
    )
    vertices = src[0]["vertno"][5:]
    patch = np.exp(
        -0.5 * np.sum((src[0]["rr"][vertices] - 0.02) ** 2, axis=1) / 0.025**2
    )
    rng = np.random.default_rng(0)
    data = full(np.ones(1), [np.ones((6, 1)), patch[:, None], np.hanning(20)[:, None]])
    group = estimates(
        data + 1.5 * rng.normal(size=data.shape), mne.VolSourceEstimate, [vertices]
    )
    plain, smooth = (
        mt.decompose(group, 1, **o) for o in ({}, {"graph": src, "smoothness": 3})
    )
    errors = [
        1 - mt.congruence([d.factors["source"]], [patch[:, None]])
        for d in (plain, smooth)
    ]
    assert errors[1] < 0.5 * errors[0]
    smooth.save(tmp_path / "d.h5")
    back = mt.read_decomposition(tmp_path / "d.h5")
    assert back.plot_components(show=False).axes[0].collections
    assert mt.bootstrap(group, back, n=3).congruence.min() > 0.5
    with pytest.raises(ValueError, match="lacks"):
        mt.decompose(estimates(data[:, :20]), 1, graph=src)


def test_a_surface_is_linked_as_mne_links_it():
    points = np.random.default_rng(0).normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points[::2]).simplices
    space = {"rr": points, "vertno": np.arange(0, 60, 2), "use_tris": 2 * triangles}
    src = mne.SourceSpaces([space | {"type": "surf", "id": i} for i in (101, 102)])
    group = estimates(planted((3, 60, 5))[0], vertices=[space["vertno"]] * 2)
    found = mt.decompose(group, 1, graph=src).graphs["source"].weights.toarray()
    expected = mne.spatial_tris_adjacency(np.vstack([triangles, triangles + 30]))
    assert_allclose(found + np.eye(60), expected.toarray() > 0)


@pytest.mark.parametrize("layout", ["lower", "symmetric", "listed"])
def test_connectivity_goes_in_and_comes_back(layout, tmp_path):
    con = pytest.importorskip("mne_connectivity")
    data, factors = planted((8, 10, 4, 6), 2, nonneg=True)
    pairs, names, freqs, times = (
        np.tril_indices(5, -1),
        [*"abcde"],
        np.arange(8.0, 12),
        np.arange(6) / 10,
    )
    dense = np.zeros((8, 5, 5, 4, 6))
    dense[:, *pairs] = data
    dense = dense + dense.swapaxes(1, 2) * (layout == "symmetric")
    values, indices = (
        (data, pairs) if layout == "listed" else (dense.reshape(8, 25, 4, 6), "all")
    )
    options = {"n_nodes": 5, "names": names, "indices": indices, "method": "coh"}
    epochs = con.EpochSpectroTemporalConnectivity(values, freqs, times, **options)
    group = [
        con.SpectroTemporalConnectivity(x, freqs, times, **options) for x in values
    ]
    for inst in (epochs, group):
        dec = mt.decompose(inst, 2, tol=1e-12, verbose="error")
        dec.save(tmp_path / "d.h5", overwrite=True)
        dec = mt.read_decomposition(tmp_path / "d.h5")
        assert mt.congruence(dec, factors) > 0.999 and dec.coords["edge"][1] == "c-a"
        assert_allclose(
            dec.to_connectivity([0, 1]).get_data("raveled"), values.mean(0), atol=1e-4
        )
        assert_allclose(
            dec.reconstruct(group[3]).get_data("raveled"), values[3], atol=1e-4
        )
        assert dec.plot_components(show=False).axes[0].images
    pooled = mt.decompose(
        {"x": epochs, "y": epochs}, 2, normalize="auto", verbose="error"
    )
    assert_allclose(pooled.reconstruct()["y"].get_data("raveled"), values, atol=0.01)
    flat = [con.Connectivity(x[:, 0, 0], **options) for x in values]
    assert mt.as_tensor({"a": flat[:4], "b": flat[4:]}).shape == (4, 2, 10)
    group[5] = con.SpectroTemporalConnectivity(
        values[5], freqs, times, **options | {"names": [*"abcdx"]}
    )
    with pytest.raises(ValueError, match="subject 5 lacks 'e'"):
        mt.decompose(group, 2)


def test_a_result_writes_its_methods():
    epochs = planted_epochs()[0]
    dec = mt.decompose(
        epochs, 3, graph="montage", smoothness=0.1, loss="huber", verbose="error"
    )
    text = mt.bootstrap(epochs, dec, n=2, verbose="error").methods()
    for part in (
        "rank 3",
        "strength 0.1",
        "Huber, 1964. Robust",
        "2 resamples of trials",
    ):
        assert part in text
    assert "Mørup" not in text and "Huber" not in mt.sweep_ranks(epochs, 4).methods()
    assert (
        "cross-fitted"
        in mt.fit_erp(
            mt.simulation.simulate_erp(20, montage="biosemi16", sfreq=50, rng=0)[0]
        ).methods()
    )
