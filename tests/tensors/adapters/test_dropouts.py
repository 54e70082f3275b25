"""Flat and saturated stretches are missing data, and what only looks like them is not."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from planted import full

import mne_tensor as mt
from mne_tensor.tensors.adapters import dropouts
from mne_tensor.tensors.adapters.bad_samples import good_in_raw

INFO = mne.create_info(6, 200.0, "eeg")


def background(seed=0):
    white = np.random.default_rng(seed).standard_normal((6, 8000))
    return 1e-5 * mne.filter.filter_data(white, 200, 1, 30, verbose=False)


def missing(data, container):
    """Return (channels, times) of what is masked in a Raw, or in its 20 epochs."""
    if container == "raw":
        good = good_in_raw(mne.io.RawArray(data, INFO), INFO.ch_names)
        return ~np.broadcast_to(True if good is None else good, data.shape)
    trials = data.reshape(6, 20, -1).swapaxes(0, 1)
    good = mt.as_tensor(mne.EpochsArray(trials, INFO)).mask
    return ~np.hstack(np.broadcast_to(True if good is None else good, trials.shape))


both = pytest.mark.parametrize("container", ["raw", "epochs"])


@both
@pytest.mark.parametrize("value", [0.0, 3e-3])
@pytest.mark.parametrize("where", [np.s_[:, :2500], np.s_[2, 900:960], np.s_[4, 1200:]])
def test_a_plateau_is_masked_exactly(container, value, where, monkeypatch):
    monkeypatch.setattr(dropouts, "_PIECE_SIZE", 6 * 310)
    data = background()
    data[where] = value
    assert_array_equal(missing(data, container), data == value)


@both
def test_a_dropout_that_was_filtered(container):
    data = background()
    data[1, 2000:4000] = 0
    found = missing(mne.filter.filter_data(data, 200, None, 40), container)
    assert found[1, 2050:3950].all() and found.sum() <= 2000


@both
def test_clipping(container):
    data = background()
    wave = 1e-3 * np.sin(np.arange(400) * 2 * np.pi / 20)
    data[3, 800:1200] = np.clip(data[3, 800:1200] + wave, -5e-4, 5e-4)
    assert_array_equal(missing(data, container), np.abs(data) == 5e-4)


@both
@pytest.mark.parametrize("quantum", [1e-7, 2e-6, 1e-5, 2e-5])
def test_coarse_quantisation(container, quantum):
    data = np.round(background() / quantum) * quantum
    assert not missing(data, container).any()


@both
def test_a_switch_that_is_typed_as_eeg(container):
    data = background()
    data[0] = np.repeat([0, 5, 0, 2, 3, 0, 5, 0], 1000)[np.arange(8000) - 77]
    assert not missing(data, container).any()


@both
def test_a_flat_reference(container):
    data = background()
    assert not missing(data - data[2], container).any()


@both
def test_a_simulation_without_noise(container):
    bursts = np.sin(np.arange(8000) / 3) * (np.arange(8000) % 1700 < 500)
    assert not missing(np.outer(np.arange(6), bursts), container).any()


def test_sparse_planted_trials():
    rng = np.random.default_rng(0)
    factors = [rng.random((n, 4)) * (rng.random((n, 4)) < 0.5) for n in (20, 6, 99)]
    assert mt.as_tensor(mne.EpochsArray(full(np.ones(4), factors), INFO)).mask is None


def test_padding_that_all_trials_share():
    data = background() * (np.arange(8000) % 400 > 100)
    assert not missing(data, "epochs").any()
    data[:, 400:800] = 0
    assert_array_equal(np.flatnonzero(missing(data, "epochs")[0]), range(400, 800))


def test_one_row_serves_when_it_can():
    data = background()
    data[:, :500] = 0
    assert len(good_in_raw(mne.io.RawArray(data - data[0], INFO), INFO.ch_names)) == 1
    data[1, 900:1000] = 0
    good = good_in_raw(mne.io.RawArray(data, INFO), INFO.ch_names, per_channel=False)
    assert_array_equal(good, [data.all(axis=0)])


@pytest.mark.filterwarnings("ignore:Zero value in spectrum")
def test_spectra_that_mne_computed():
    trials = background().reshape(6, 20, -1).swapaxes(0, 1).copy()
    trials[3, 2] = 0
    epochs = mne.EpochsArray(trials, INFO)
    for power in (epochs.compute_psd(), epochs.compute_tfr("morlet", [20, 30])):
        masked = ~mt.as_tensor(power).mask.reshape(20, 6, -1)
        assert masked[3, 2].all() and masked.any(axis=2).sum() == 1
