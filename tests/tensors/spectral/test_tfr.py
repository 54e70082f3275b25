"""tfr_tensor and windowed_spectrum."""

import tracemalloc

import mne
import numpy as np
import pytest
from planted import eeg_info, epochs_of, model_of, planted_epochs

import mne_tensor as mt

FREQS = np.array([5.0, 11.0, 30.0])


def noise_raw(n_times=3001):
    data = 1e-5 * np.random.default_rng(0).standard_normal((16, n_times))
    return mne.io.RawArray(data, eeg_info(), first_samp=250)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("mne_tensor.tensors.spectral.tfr._STRETCH", 300)
    monkeypatch.setattr("mne_tensor.tensors.spectral.tfr._PIECE_SIZE", 5000)


@pytest.mark.parametrize("decim", [1, 3])
def test_pieces_equal_mnes_transform(small_pieces, decim):
    raw = noise_raw()
    epochs = mne.make_fixed_length_epochs(raw, 3.0, preload=True)
    for inst in (raw, epochs):
        options = {"n_cycles": FREQS / 2, "decim": decim}
        theirs = inst.compute_tfr("morlet", FREQS, zero_mean=True, **options)
        ours = mt.tfr_tensor(inst, FREQS, **options)
        np.testing.assert_allclose(ours.data, theirs.data, rtol=1e-8)
        np.testing.assert_allclose(ours.coords["time"], theirs.times)
        amplitude = mt.tfr_tensor(inst, FREQS, output="amplitude", **options)
        np.testing.assert_allclose(amplitude.data**2, ours.data)
    dec = mt.decompose(ours, 2)
    assert dec.to_tfr(0).info["sfreq"] == pytest.approx(100 / decim)
    np.testing.assert_array_equal(dec.events, epochs.events)


def test_memory_map_in_and_out(tmp_path):
    raw, path = noise_raw(), tmp_path / "power.npy"
    mapped = mt.tfr_tensor(raw, FREQS, dtype=np.float32, filename=path)
    assert isinstance(mapped.data, np.memmap) and mapped.data.dtype == np.float32
    np.testing.assert_allclose(np.load(path), mt.tfr_tensor(raw, FREQS).data, rtol=1e-6)
    dec = mt.decompose(mapped, 2, graph={"time": "chain"})
    rebuilt = dec.reconstruct(filename=tmp_path / "model.npy")
    np.testing.assert_allclose(rebuilt.data, model_of(dec), rtol=1e-4)
    assert dec.transform(mt.tfr_tensor(noise_raw(500), FREQS)).shape == (500, 2)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mt.tfr_tensor(raw, FREQS, filename=path)
    before = path.read_bytes()
    raw[3, 2000] = np.nan
    with pytest.raises(ValueError, match="NaN.*BAD"):
        mt.tfr_tensor(raw, FREQS, filename=path, overwrite=True)
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 2


def test_bad_spans_do_not_leak(small_pieces):
    clean = noise_raw()
    dirty = clean.copy().set_annotations(mne.Annotations([10.0], [1.0], ["BAD_jump"]))
    dirty[:, 1000:1100] = 1.0
    dirty[0, 1050] = np.nan
    tensor, expected = (mt.tfr_tensor(raw, FREQS, decim=2) for raw in (dirty, clean))
    mask = np.broadcast_to(tensor.mask, tensor.shape)
    np.testing.assert_allclose(tensor.data[mask], expected.data[mask], rtol=1e-8)
    hidden = (~tensor.mask[0]).sum(axis=1)
    assert 170 > hidden[0] > hidden[1] > hidden[2] > 50 and not mask[..., 500:550].any()
    ours, theirs = mt.decompose(tensor, 1), mt.decompose(expected, 1, mask=tensor.mask)
    assert ours.explained_variance == pytest.approx(theirs.explained_variance)


def test_wavelets_that_are_too_long_say_what_fits():
    epochs, _ = planted_epochs(n_times=100)
    with pytest.raises(ValueError, match=r"fits is 11.15 Hz.*up to 3.14 fit"):
        mt.tfr_tensor(epochs, FREQS)
    assert mt.tfr_tensor(epochs, [11.15]).shape == (12, 16, 1, 100)
    assert mt.tfr_tensor(epochs, [5.0], n_cycles=3.14).shape == (12, 16, 1, 100)


def test_a_tensor_too_large_is_refused(monkeypatch):
    from types import SimpleNamespace

    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1e8))
    with pytest.raises(MemoryError, match="384 MB.*decim.*filename"):
        mt.tfr_tensor(noise_raw(), np.linspace(10, 40, 1000))


def test_windowed_spectrum_against_mnes_welch():
    epochs = epochs_of(np.random.default_rng(0).standard_normal((6, 16, 150)))
    tfr = mt.windowed_spectrum(epochs, n_windows=5, duration=0.5, fmin=2, fmax=30)
    assert tfr.data.shape == (6, 16, 15, 5) and tfr.info["sfreq"] == 4
    np.testing.assert_allclose(tfr.times, -0.1 + 0.245 + 0.25 * np.arange(5))
    theirs, freqs = mne.time_frequency.psd_array_welch(
        epochs.get_data()[..., 50:100], 100.0, 2, 30, n_fft=50, window="hann"
    )
    np.testing.assert_allclose(tfr.data[..., 2], theirs)
    np.testing.assert_allclose(tfr.freqs, freqs)
    assert tfr.metadata.equals(epochs.metadata) and len(tfr["left"]) == 3
    with pytest.raises(ValueError, match="do not fit"):
        mt.windowed_spectrum(epochs, duration=2.0)


def test_a_bad_span_needs_no_mask_per_frequency_at_the_full_rate():
    data = np.random.default_rng(0).standard_normal((1, 2**20))
    raw = mne.io.RawArray(data, mne.create_info(1, 256.0, "eeg"))
    freqs, peaks = np.linspace(8, 40, 100), []
    for notes in (None, mne.Annotations(100, 30, "BAD_movement")):
        raw.set_annotations(notes)
        tracemalloc.start()
        mt.tfr_tensor(raw, freqs, decim=256)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.3 * len(freqs) * raw.n_times
