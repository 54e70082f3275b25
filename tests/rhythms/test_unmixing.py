"""The likelihood and its gradient."""

import numpy as np
import pytest

from mne_tensor.rhythms import unmixing


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    white = rng.standard_normal((3, 2, 5, 40)) * rng.uniform(0.3, 2, (3, 1, 1, 40))
    matrix, spectra = np.eye(3) + 0.3 * rng.standard_normal((3, 3)), np.ones((3, 5))
    for _ in range(40):
        spectra = (point := unmixing._evaluate(white, matrix, spectra)).spectra
    step = 1e-6 * rng.standard_normal((3, 3)) * (1 - np.eye(3))
    change = (
        unmixing._evaluate(white, matrix + step @ matrix, spectra).loss - point.loss
    )
    assert change == pytest.approx(
        np.vdot(unmixing._derivatives(point)[0], step), rel=1e-3
    )
