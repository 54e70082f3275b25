"""Deflation against separate fits of the residual."""

import numpy as np
from numpy.testing import assert_allclose
from planted import model_of, planted_epochs

import mne_tensor as mt


def test_deflation_fits_each_component_to_the_residual():
    epochs, _ = planted_epochs()
    graphs = [mt.montage_graph(epochs.info), None, None]
    dec = mt.decompose(epochs, 3, graph=graphs, deflation=True, ridge=0, tol=1e-12)
    residual = mt.as_tensor(epochs)
    for k, graph in enumerate(graphs):
        lone = mt.decompose(
            residual, 1, graph=graph, ridge=0, tol=1e-12, n_init=5, rng=0
        )
        part = dec.reconstruct(components=k).get_data()
        assert_allclose(part, model_of(lone), atol=1e-4 * np.abs(part).max())
        residual = mt.LabeledTensor(residual.data - part, dec.modes, info=epochs.info)
