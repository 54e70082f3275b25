"""A component's signed map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import planted_epochs, planted_tfr

import mne_tensor as mt


def test_maps_of_other_results():
    epochs, factors = planted_epochs(noise=0.01)
    dec = mt.decompose(epochs, 3, normalize=mt.Normalization(scale="channel"))
    maps = np.hstack([dec.to_map(k).data for k in range(3)])
    assert mt.congruence([maps], [factors[1]]) > 0.999
    part = dec.reconstruct(components=0).get_data()
    peak = np.sqrt(np.mean(part**2, axis=0)).max(axis=1)
    assert_allclose(np.abs(maps[:, 0]), peak)
    with pytest.raises(ValueError, match="no sign.*fit_rhythms"):
        mt.decompose(planted_tfr()[0], 3).to_map(0)
