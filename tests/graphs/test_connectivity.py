"""Graphs from connectivity."""

import sys

import mne
import numpy as np
import pytest
from planted import epochs_of

import mne_tensor as mt


def edge(graph, a, b):
    return graph.weights[graph.names.index(a), graph.names.index(b)]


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
