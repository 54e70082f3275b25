"""DIFFIT against the published curve."""

import numpy as np

from mne_tensor.selection import criteria


def test_diffit_and_its_smoothing():
    np.testing.assert_allclose(
        criteria.diffit(np.array([0.4, 0.6, 0.65])), [2, 4, np.nan]
    )
    # The polynomial that Wang et al. fitted, whose DIFFIT they found to peak at 4 and 24.
    published = [2.0486e-11, -3.9518e-9, 3.0904e-7, -1.2586e-5, 2.8604e-4, -3.6465e-3,
                 2.6685e-2, 7.3496e-1]  # fmt: skip
    curve = np.polyval(published, np.arange(1, 51))
    smoothed = criteria.smoothed_diffit(curve, 7)
    assert (
        np.nanargmax(smoothed[:15]) + 1 in (3, 4)
        and np.argmax(smoothed[15:35]) + 16 == 24
    )
    assert np.isnan(smoothed[45:]).all() and np.isnan(smoothed[0])
    noisy = curve + 1e-5 * np.random.default_rng(0).standard_normal(50)
    assert criteria.polynomial_order(noisy) >= 7
    cubic = np.polyval(published[4:], np.arange(1, 21) / 5) + noisy[:20] - curve[:20]
    assert criteria.polynomial_order(cubic) <= 4
