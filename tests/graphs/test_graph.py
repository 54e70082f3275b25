"""Graph builders, and what graphs do to a fit."""

import sys

import mne
import numpy as np
import pytest
from planted import eeg_info, epochs_of, full, mixed_info, planted, planted_epochs

import mne_tensor as mt


def points_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def blob(info, name, width=0.03):
    points = points_of(info)
    distance = np.linalg.norm(points - points[info.ch_names.index(name)], axis=1)
    return np.exp(-0.5 * (distance / width) ** 2)


def edge(graph, a, b):
    return graph.weights[graph.names.index(a), graph.names.index(b)]


def test_montage_graph_is_a_heat_kernel_in_any_unit():
    info = eeg_info("biosemi64")
    distance = np.linalg.norm(points_of(info)[:, None] - points_of(info), axis=-1)
    kernel = np.exp(-0.5 * (distance / 0.1) ** 2) - np.eye(64)
    np.testing.assert_allclose(mt.montage_graph(info, sigma=0.1).weights, kernel)
    graph = mt.montage_graph(info)
    assert edge(graph, "C3", "C1") > 0.15 and edge(graph, "C3", "C4") == 0
    for channel in info["chs"]:
        channel["loc"][:3] *= 1000
    np.testing.assert_allclose(mt.montage_graph(info).weights, graph.weights)


@pytest.mark.parametrize(
    "names",
    [["C3", "C4"], ["C3", "Cz", "C4"], ["T7", "T8", "Fp1", "Fp2"], ["F3", "C3", "P3"]],
)
def test_no_edge_crosses_the_head(names):
    graph = mt.montage_graph(eeg_info("biosemi64"), picks=names)
    for a, b in (("C3", "C4"), ("T7", "T8"), ("F3", "P3")):
        assert not {a, b} <= set(names) or edge(graph, a, b) == 0
    assert graph.weights.any() == (len(names) > 2)
    epochs, _ = planted_epochs(info=eeg_info("biosemi64"))
    assert (
        mt.decompose(epochs, 2, picks=names, graph="montage").explained_variance > 0.3
    )


def test_missing_and_shared_positions():
    info = eeg_info()
    info["chs"][0]["loc"][:3], info["chs"][1]["loc"][:3] = np.nan, 0
    info["chs"][2]["loc"][:3] = info["chs"][3]["loc"][:3]
    with pytest.warns(RuntimeWarning, match="no position.*Fp1, Fp2"):
        weights = mt.montage_graph(info).weights
    assert not weights[:2].any() and weights[2, 3] == 1 and np.isfinite(weights).all()
    epochs, _ = planted_epochs(info=mne.create_info(5, 100.0, "eeg"))
    with pytest.raises(ValueError, match="set_montage"):
        mt.decompose(epochs, 2, graph="montage")


def test_types_and_gradient_directions_are_not_linked():
    info = mixed_info()
    weights = mt.montage_graph(info).weights
    families = np.array([name[-1] if "MEG" in name else "e" for name in info.ch_names])
    assert not weights[families[:, None] != families].any()
    assert all(weights[families == family].any() for family in "123e")


def test_triangular_and_signed_matrices():
    lower = np.tril(np.random.default_rng(0).standard_normal((5, 5)), -1)
    expected = np.abs(lower + lower.T)
    for matrix in (lower, lower.T, lower - lower.T, lower + lower.T + np.eye(5)):
        np.testing.assert_array_equal(mt.Graph(matrix).weights, expected)
    with pytest.raises(ValueError, match="neither symmetric nor triangular"):
        mt.Graph(lower + 2 * lower.T)
    with pytest.raises(ValueError, match="NaN"):
        mt.Graph(lower * np.nan)
    with pytest.raises(ValueError, match="at most 10000 nodes.*'chain'"):
        mt.chain_graph(120_000)


def test_fourier_basis_of_a_chain_is_the_cosine_basis():
    cosines = np.cos(np.pi * np.outer(np.arange(8) + 0.5, np.arange(4)) / 8)
    basis = mt.chain_graph(8).fourier_basis(4)
    overlap = basis.T @ cosines / np.linalg.norm(cosines, axis=0)
    np.testing.assert_allclose(np.abs(overlap), np.eye(4), atol=1e-12)


def test_graphs_are_matched_by_name():
    epochs, _ = planted_epochs(noise=0.5)
    graph = mt.montage_graph(epochs.info, sigma=0.05)
    backwards = mt.Graph(graph.weights[::-1, ::-1], graph.names[::-1])
    epochs.info["bads"] = ["Cz"]
    direct = mt.decompose(epochs, 3, graph=mt.montage_graph(epochs.info, sigma=0.05))
    np.testing.assert_allclose(
        mt.decompose(epochs, 3, graph=backwards).weights, direct.weights
    )
    shouting = mt.Graph(graph.weights, [f"{name.upper()}." for name in graph.names])
    with pytest.raises(ValueError, match="'Fp1' .did you mean 'FP1.'"):
        mt.decompose(epochs, 3, graph=shouting)
    with pytest.raises(ValueError, match="16 nodes.*size 15"):
        mt.decompose(epochs, 3, graph=mt.Graph(graph.weights))
    with pytest.raises(ValueError, match="2 graphs for rank 3"):
        mt.decompose(epochs, 3, graph=[graph, None])
    with pytest.raises(ValueError, match="'Fc5.' .did you mean 'FC5'"):
        mt.region_graph(eeg_info("biosemi64"), ["Fc5."])


@pytest.mark.parametrize("init", ["svd", "random", "graph", "sequential"])
@pytest.mark.parametrize("nonneg", [False, True])
def test_each_region_graph_gets_its_own_source(init, nonneg):
    info = eeg_info("biosemi64")
    sources = [blob(info, name) for name in ("AFz", "Cz", "POz", "C5", "C6")]
    maps = np.column_stack([*sources, blob(info, "Fz") + blob(info, "Oz")])
    _, factors = planted((30, 64, 40), 6, nonneg=nonneg)
    data = full(np.arange(4.0, 10), [factors[0], maps, factors[2]])
    regions = [["front"], None, ["back"], ["left"], ["right"], ["front", "back"]]
    graphs = [region and mt.region_graph(info, *region) for region in regions]
    dec = mt.decompose(
        epochs_of(data, info), 6, graph=graphs, nonneg=nonneg, init=init, rng=0
    )
    cosines = np.sum(dec.factors["channel"] * maps, axis=0) / np.linalg.norm(
        maps, axis=0
    )
    assert np.abs(cosines).min() > 0.95


def test_a_region_graph_draws_its_component_there():
    """Of two sources, the weaker one is taken if the graph points at it."""
    info = eeg_info("biosemi64")
    _, factors = planted((30, 64, 40), 2)
    maps = np.column_stack([blob(info, "POz"), 0.6 * blob(info, "AFz")])
    epochs = epochs_of(full(np.ones(2), [factors[0], maps, factors[2]]), info)
    front = mt.region_graph(info, "front")
    free = mt.decompose(epochs, 1)
    drawn = mt.decompose(epochs, 1, graph=front, smoothness=10, init="graph")
    inside = front.grounding == 0
    assert np.sum(free.factors["channel"][inside] ** 2) < 0.05
    assert np.sum(drawn.factors["channel"][inside] ** 2) > 0.98


@pytest.mark.filterwarnings("ignore:Some components belong")
def test_cross_validation_smooths_noise_and_spares_focal_sources():
    info = eeg_info("biosemi32")
    _, factors = planted((15, 32, 40), 2)
    noise = np.random.default_rng(0).standard_normal((15, 32, 40))
    errors = {}
    for name, width, snr in (("smooth", 0.08, 0.2), ("focal", 0.005, 10)):
        maps = np.column_stack([blob(info, "F3", width), blob(info, "P4", width)])
        data = full(np.ones(2), [factors[0], maps, factors[2]])
        epochs = epochs_of(data + noise * data.std() / snr, info)
        dec = mt.decompose(epochs, 2, graph="montage", smoothness="cv", rng=0)
        curve = dec.smoothness_cv["channel"]
        best = curve["strengths"][curve["errors"].mean(axis=1).argmin()]
        assert dec.smoothness == {"channel": best} and (best > 0.1) == (
            name == "smooth"
        )
        fits = dec, mt.decompose(epochs, 2)
        errors[name] = [1 - mt.congruence([f.factors["channel"]], [maps]) for f in fits]
    assert errors["smooth"][0] < 0.75 * errors["smooth"][1]
    assert errors["focal"][0] < errors["focal"][1] + 1e-4


def lagged_epochs():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((30, 16, 200))
    phase = 2 * np.pi * (10 * np.arange(200) / 100 + rng.random((30, 1)))
    data[:, 0] += 3 * np.sin(phase)
    data[:, 1] += 3 * np.sin(phase)
    data[:, 5] += 3 * np.cos(phase)
    return epochs_of(1e-6 * data)


def test_connectivity_graph_sees_lagged_coupling_only():
    epochs = lagged_epochs().set_annotations(mne.Annotations([2.0], [0.1], ["note"]))
    epochs.info["bads"] = ["Oz"]
    columns = list(epochs.metadata.columns)
    graph = mt.connectivity_graph(epochs, fmin=9, fmax=11)
    assert graph.weights[0, 5] > 0.9 and graph.weights[0, 1] < 0.1
    assert (
        mt.connectivity_graph(epochs, method="coh", fmin=9, fmax=11).weights[0, 1] > 0.9
    )
    assert mt.connectivity_graph(epochs, fmin=30, fmax=40, tmax=1).weights[0, 5] < 0.2
    assert "Oz" not in graph.names and list(epochs.metadata.columns) == columns
    with pytest.raises(ValueError, match="one epoch is always 1"):
        mt.connectivity_graph(epochs[0])


def test_graph_takes_a_connectivity_object():
    from mne_connectivity import spectral_connectivity_epochs

    epochs = lagged_epochs()
    options = {"names": epochs.ch_names, "sfreq": 100.0, "fmin": 9, "fmax": 11}
    ready = spectral_connectivity_epochs(epochs.get_data(), method="imcoh", **options)
    graph, ours = mt.Graph(ready), mt.connectivity_graph(epochs, fmin=9, fmax=11)
    np.testing.assert_allclose(graph.weights, ours.weights)
    assert graph.names == epochs.ch_names
    with pytest.raises(ValueError, match="directed"):
        mt.Graph(
            spectral_connectivity_epochs(epochs.get_data(), method="dpli", **options)
        )


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_connectivity", None)
    with pytest.raises(ImportError, match="pip install mne-connectivity"):
        mt.connectivity_graph(lagged_epochs())
