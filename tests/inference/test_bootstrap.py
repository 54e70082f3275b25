"""The bootstrap: its unit, its bands and its replicability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import epochs_of, full
from planted_groups import MAPS, TIMES, fit, study, waves

import mne_tensor as mt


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
