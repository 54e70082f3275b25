"""The graph of neighbouring sensors."""

import mne
import numpy as np
import pytest
from planted import eeg_info, mixed_info, planted_epochs

import mne_tensor as mt


def points_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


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
