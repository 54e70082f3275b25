"""One rule for bad samples: Raw and Epochs, per channel, at any decimation."""

import dask.array as da
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from planted import planted

import mne_tensor as mt
from mne_tensor.decoding import sliding_spectra
from mne_tensor.simulation import simulate_erp


def noise(*annotations, first_samp=0, **more):
    data = 1e-5 * np.random.default_rng(0).standard_normal((4, 3000))
    raw = mne.io.RawArray(data, mne.create_info([*"abcd"], 500.0, "eeg"), first_samp)
    return raw.set_annotations(mne.Annotations(*annotations, **more))


def cut(raw, shift=0, decim=1):
    events = mne.make_fixed_length_events(raw, start=shift, duration=1.0)
    epochs = mne.Epochs(
        raw, events, None, 0, 0.998, None, preload=True, reject_by_annotation=False
    )
    return epochs.decimate(decim, verbose="error")


def hidden(inst):
    tensor = mt.as_tensor(inst)
    mask = True if tensor.mask is None else tensor.mask
    return ~np.broadcast_to(mask, tensor.shape)


@given(
    start=st.integers(1, 2800),
    length=st.integers(1, 199),
    decim=st.integers(1, 7),
    first_samp=st.sampled_from([0, 1234]),
)
def test_every_sample_of_a_span_is_masked(start, length, decim, first_samp):
    raw = noise(start / 500, length / 500, "BAD", first_samp=first_samp)
    raw[:, start : start + length] = 1e-2
    epochs = cut(raw, decim=decim)
    spoilt, masked = epochs.get_data() > 1e-3, hidden(epochs)
    assert masked[spoilt].all()
    assert masked.sum() <= spoilt.sum() + 2 * 4


def test_a_decimated_artefact_explains_nothing():
    raw = noise(2.2, 0.104, "BAD")
    raw[:, 1100:1152] = 1e-2
    assert mt.decompose(cut(raw, decim=5), 1).explained_variance < 0.1


@pytest.mark.parametrize(
    "text", ["BAD_x", "bad", "boundary", "EDGE boundary", "New Segment/"]
)
def test_a_mark_without_duration_counts_everywhere(text):
    raw = noise([0, 2.5], [6, 0], ["rest", text])
    assert_array_equal(np.argwhere(hidden(cut(raw))[:, 0]), [[2, 250]])
    for inst, index in ((raw, (0, 0, 1250)), (cut(raw), (2, 0, 0, 250))):
        assert hidden(mt.tfr_tensor(inst, [20.0], n_cycles=3))[index]
    assert np.isnan(mt.windowed_spectrum(cut(raw)).data[2, 0, 0, 2])
    whole = sliding_spectra(noise(0, 6, "rest"), ["rest"], step=0.1)
    assert 8 <= len(whole) - len(sliding_spectra(raw, ["rest"], step=0.1)) <= 11


def test_a_join_spoils_only_the_epochs_that_cross_it():
    raw = mne.concatenate_raws([noise([], [], []), noise([], [], [])])
    assert not hidden(cut(raw)).any()
    assert_array_equal(np.argwhere(hidden(cut(raw, 0.5))[:, 0]), [[5, 250]])


def test_a_mark_on_one_channel():
    raw = noise([2.2], [0.1], ["BAD"], ch_names=[["a"]])
    clean = noise([], [], [])
    raw[0, 1100:1150] = 1e-2
    assert_array_equal(hidden(cut(raw)), cut(raw).get_data() > 1e-3)
    assert not hidden(mt.as_tensor(cut(raw), picks=["b", "c"])).any()
    for marked, plain in ((raw, clean), (cut(raw), cut(clean))):
        power, expected = (
            mt.tfr_tensor(x, [20.0], n_cycles=3) for x in (marked, plain)
        )
        masked = hidden(power)
        assert masked[..., 0, :, :].any() and not masked[..., 1:, :, :].any()
        assert_allclose(power.data[~masked], expected.data[~masked], rtol=1e-3)


def test_denoising_reads_the_other_channels():
    epochs, _ = simulate_erp(40, montage="biosemi16", snr=2, rng=0)
    model = mt.fit_erp(epochs)
    expected = model.amplitudes(epochs)["gain"]
    onset = epochs.events[3, 0] / 128 - 0.3
    epochs.set_annotations(mne.Annotations([onset], [1.3], ["BAD"], ch_names=[["C3"]]))
    epochs.get_data(copy=False)[3, epochs.ch_names.index("C3")] = 1.0
    assert_allclose(model.amplitudes(epochs)["gain"], expected, atol=0.05)


def test_a_masked_dask_array_keeps_its_mask():
    data = planted()[0]
    data[0, 0] = 1e4
    masked = np.ma.masked_greater(data, 1e3)
    lazy = mt.decompose(da.from_array(masked, chunks=(6, 10, 14)), 1, tol=1e-4)
    assert_allclose(lazy.weights, mt.decompose(masked, 1, tol=1e-4).weights, rtol=1e-6)
    assert lazy.weights[0] < 100
