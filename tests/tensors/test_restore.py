"""What comes back is labelled as MNE labels it."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import eeg_info, planted_epochs, planted_tfr

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp


@pytest.fixture
def epochs():
    return simulate_erp(30, montage="biosemi16", snr=2, rng=0)[0]


def test_epochs_keep_their_numbers(epochs):
    epochs.drop([0, 3])
    power = mt.tfr_tensor(epochs, [20.0, 30.0], n_cycles=3, decim=8)
    tables = [
        *(mt.decompose(x, 1).to_data_frame() for x in (epochs, power)),
        mt.decompose(epochs.compute_psd(), 1).to_data_frame(),
        mt.decompose(mt.windowed_spectrum(epochs), 1).to_data_frame(),
        mt.fit_erp(epochs).amplitudes(epochs),
    ]
    for table in tables:
        assert_array_equal(table["epoch"], epochs.to_data_frame()["epoch"].unique())


def test_a_tfr_keeps_what_it_carried(epochs):
    tfr = epochs.compute_tfr("multitaper", [20.0, 30.0], n_cycles=3, decim=8)
    tfr.apply_baseline((None, 0), "logratio")
    dec, average = mt.decompose(tfr, 1), tfr.average()
    for back in (dec.to_tfr(0), dec.reconstruct(), dec.reconstruct(tfr)):
        assert (back.baseline, back.method) == (tfr.baseline, "multitaper")
    of_average = mt.decompose(average, 1)
    assert of_average.reconstruct().nave == of_average.to_tfr(0).nave == 30
    assert mt.decompose(epochs.apply_baseline((None, 0)), 1).to_evoked(0).baseline


def test_every_other_epoch_of_an_array_does_not_overlap(epochs):
    bare = mne.EpochsArray(epochs.get_data(), epochs.info, tmin=epochs.tmin)
    for part in (bare[::2], bare[::3], bare[[0, 5, 6, 9, 14, 20, 22, 29]]):
        assert not any("ms" in name for name in mt.fit_erp(part).amplitudes(part))


@pytest.mark.parametrize("reference", [["Cz"], "average"])
def test_the_reference_survives_a_graph(epochs, reference):
    epochs.set_eeg_reference(reference)
    dec = mt.decompose(epochs, 2, graph="montage")
    results = [dec.apply(epochs.copy(), exclude=0), mt.denoise(epochs)]
    for result in [*results, dec.reconstruct(epochs)]:
        data = result.get_data(None if reference == "average" else reference)
        assert_allclose(data.mean(axis=1), 0, atol=1e-15)


@pytest.mark.filterwarnings("ignore:Some components belong")
def test_optional_labels_may_be_absent(tmp_path):
    data, freqs = planted_tfr()[0].data, np.arange(8.0, 20, 2)
    tf = mne.time_frequency
    for inst in (
        tf.EpochsSpectrumArray(data[..., 0], eeg_info(), freqs),
        tf.EpochsTFRArray(eeg_info(), data, np.arange(10) / 100, freqs),
        [tf.SpectrumArray(part, eeg_info(), freqs) for part in data[..., 0]],
    ):
        dec = mt.decompose(inst, 3).save(tmp_path / "cp.h5", overwrite=True)
        assert dec.explained_variance > 0.98 and len(dec.to_data_frame()) == 8
        assert_allclose(
            dec.transform(dec.reconstruct()), dec.transform(inst), 1e-2, 1e-11
        )
        dec.plot_properties(0)


def test_any_metadata_column_is_drawn_or_named():
    epochs, _ = planted_epochs()
    drawn = {
        "flag": [True, False] * 6,
        "lists": [[1], [2, 3]] * 6,
        "mixed": [1, "a", None] * 4,
        "some": [np.inf, *range(11)],
        "lag": pd.to_timedelta(range(12), "s"),
        "when": [pd.NaT, *pd.date_range("2020", periods=11)],
        "count": pd.array([None, *range(11)], "Int64"),
    }
    epochs.metadata = pd.DataFrame(drawn | {"nan": np.nan, "none": None})
    dec = mt.decompose(epochs, 1)
    for name in drawn:
        (fig,) = dec.plot_properties(0, by=name)
        assert fig.axes[2].get_xlabel() == name and fig.axes[2].collections
    for name in ("nan", "none"):
        with pytest.raises(ValueError, match=f"'{name}' has no usable value"):
            dec.plot_properties(0, by=name)
