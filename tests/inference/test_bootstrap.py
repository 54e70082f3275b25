"""The bootstrap: its unit, its bands and its replicability."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import epochs_of, full
from planted_groups import INFO, MAPS, TIMES, fit, study, waves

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


def test_joined_trials_are_resampled_by_subject():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(6), 15)
    maps = MAPS[:, 0] + 0.3 * rng.normal(size=(6, 16))
    data = maps[subject, :, None] * waves()[:, 0] + 0.05 * rng.normal(size=(90, 16, 60))
    epochs, widths = mne.EpochsArray(1e-6 * data, INFO), {}
    for metadata in (None, pd.DataFrame({"subject": subject})):
        epochs.metadata = metadata
        result = mt.bootstrap(epochs, mt.decompose(epochs, 1), n=30, rng=0)
        widths[result.unit] = np.ptp(result.intervals["channel"], axis=0).mean()
    assert widths["subjects"] > 3 * widths["trials"]


@pytest.mark.parametrize("mode", ["channel", "source", "edge", "freq"])
def test_places_are_never_resampled(mode):
    data = np.random.default_rng(0).normal(size=(8, 5, 6))
    tensor = mt.LabeledTensor(data, [mode, "epoch", "time"])
    with pytest.raises(ValueError, match="has neither"):
        mt.bootstrap(tensor, mt.decompose(tensor, 1, verbose="error"))


def test_the_flat_component_of_noise_does_not_replicate():
    power = np.random.default_rng(0).exponential(size=(30, 32, 8))
    found = []
    for gains in (1.0, np.linspace(1, 3, 32)[:, None]):
        tensor = mt.LabeledTensor(gains * power, ["epoch", "channel", "freq"])
        result = mt.bootstrap(tensor, mt.decompose(tensor, 1), n=30, rng=0)
        found.append(result.replicability[0])
    assert found[0] < 0.3 and found[1] == 1 and "were centred" in result.methods()


def test_fixed_profiles_have_no_band():
    group = study()
    dec = fit(group, init=fit(group), fixed="channel")
    bands = mt.bootstrap(group, dec, n=5, rng=0).intervals
    assert (
        np.ptp(bands["channel"], axis=0).max()
        < 1e-9
        < np.ptp(bands["time"], axis=0).max()
    )


def test_a_result_of_fit_components():
    group = study()
    dec = mt.fit_components(group, 2)
    result = mt.bootstrap(group, dec, n=10, rng=0)
    assert result.unit == "subjects" and result.replicability.min() == 1
    for table in (result.to_data_frame(), mt.compare_conditions(dec)):
        assert_allclose(table["reliability"], dec.reliability)
    with pytest.raises(ValueError, match="not the values"):
        mt.bootstrap(study(seed=1), dec)


def test_trials_with_time_courses_of_their_own():
    rng = np.random.default_rng(0)
    spectra = np.array([[1, 2, 3, 2, 1, 0], [3, 1, 0, 0, 1, 1]])
    data = np.einsum("ert,cr,rf->ecft", rng.normal(size=(12, 2, 5)), MAPS, spectra)
    tensor = mt.LabeledTensor(
        data + 0.1 * rng.normal(size=data.shape), ["epoch", "channel", "freq", "time"]
    )
    dec = mt.decompose(tensor, 2, pool_time=True)
    result = mt.bootstrap(tensor, dec, n=10, rng=0)
    assert list(result.intervals) == ["channel", "freq"]
    assert result.replicability.min() == 1 and "own time courses" in result.methods()
