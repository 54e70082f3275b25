"""The recordings that users bring to denoising, and its files and figures."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mne_tensor as mt
from mne_tensor.core.model import rebuild
from mne_tensor.simulation import simulate_erp

PAPER = {"method": "icv", "target": "target", "rank": 6}
METHODS = pytest.mark.parametrize("options", [{}, PAPER], ids=["whitened", "icv"])


def simulated(n_epochs=40, sfreq=50, snr=1.0):
    epochs, truth = simulate_erp(
        n_epochs, snr=snr, montage="biosemi16", sfreq=sfreq, rng=0
    )
    return epochs, rebuild(truth.weights, [f.T for f in truth.factors.values()])


EPOCHS, SIGNAL = simulated()
DATA = EPOCHS.get_data()


def made(data, info=EPOCHS.info, **options):
    events, names = EPOCHS.events[: len(data)], EPOCHS.event_id
    return mne.EpochsArray(
        data.copy(), info, events, EPOCHS.tmin, names, on_missing="ignore", **options
    )


def error(estimate, truth=SIGNAL):
    if isinstance(estimate, mne.BaseEpochs):
        estimate = estimate.get_data()
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def model():
    return mt.fit_erp(EPOCHS)


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([1e-20, 1.0, 1e12]), st.permutations(range(16)), st.booleans())
def test_units_order_and_layout(model, scale, order, fortran):
    data = scale * DATA[:, order]
    info = mne.pick_info(EPOCHS.info, order)
    epochs = mne.EpochsArray(
        np.array(data, order="F" if fortran else "C"), info, tmin=EPOCHS.tmin
    )
    other = mt.fit_erp(epochs)
    expected = model.denoise(EPOCHS).get_data()[:, order]
    assert error(other.denoise(epochs), scale * expected) < 1e-6
    assert_allclose(other.scores, model.scores, rtol=1e-6)
    weights = scale * model.decomposition.weights
    assert_allclose(other.decomposition.weights, weights, rtol=1e-6)
    assert_array_equal(epochs.get_data(), data)


def test_icv_units():
    expected = 1e-20 * mt.denoise(EPOCHS, **PAPER).get_data()
    assert error(mt.denoise(made(1e-20 * DATA), **PAPER), expected) < 1e-6


@METHODS
def test_other_channels_are_untouched(options):
    epochs = EPOCHS.copy().set_channel_types({"Fp1": "eog"})
    epochs.info["bads"] = ["C3"]
    epochs.apply_function(lambda x: x * np.nan, picks=["C3"])
    clean = mt.denoise(epochs, **options)
    for name in ("Fp1", "C3"):
        assert_array_equal(clean.get_data([name]), epochs.get_data([name]))
    alone = mt.denoise(epochs.copy().drop_channels(["Fp1", "C3"]), **options)
    assert error(clean.get_data(alone.ch_names), alone.get_data()) < 1e-9
    assert clean.info["bads"] == ["C3"]


def test_new_data_are_matched_by_name(model):
    backwards = EPOCHS.copy().reorder_channels(EPOCHS.ch_names[::-1])
    expected = model.denoise(EPOCHS).get_data()
    assert error(model.denoise(backwards), expected[:, ::-1]) < 1e-12
    assert error(model.denoise(EPOCHS[3]), expected[3:4]) < 1e-9
    with pytest.raises(ValueError, match="Missing.*'Cz'"):
        model.denoise(EPOCHS.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="time axes differ"):
        model.amplitudes(EPOCHS.copy().crop(0, None))
    backwards.info["bads"] = ["Pz"]
    with pytest.raises(ValueError, match="bad in the new data: Pz"):
        model.denoise(backwards)


@pytest.mark.parametrize("kinds", [("eeg", "mag"), ("grad", "seeg"), ("hbo", "csd")])
def test_mixed_types_without_positions(kinds):
    info = mne.create_info(16, 50.0, list(kinds) * 8)
    units = np.resize([1.0, 1e-8], 16)[:, None]
    clean = mt.denoise(made(DATA * units, info)).get_data() / units
    assert error(clean) < 0.25
    assert error(mt.denoise(made(DATA, info)), clean) < 1e-6
    with pytest.raises(ValueError, match="set_montage"):
        mt.denoise(made(DATA, info), graph="montage")


@METHODS
def test_a_channel_without_a_position_is_named(options):
    epochs = EPOCHS.copy()
    epochs.info["chs"][0]["loc"][:3] = np.nan
    with pytest.warns(RuntimeWarning, match="no position.*Fp1") as caught:
        model = mt.fit_erp(epochs, **options)
    assert len(caught) == 1
    if model.method == "whitened":
        assert error(model.denoise(epochs)) < 0.25
    dec = model.decomposition
    assert np.flatnonzero(~dec.graphs["channel"].weights.any(axis=1)).tolist() == [0]


@pytest.mark.parametrize("removed", [1, 9])
def test_rank_deficient_data_stay_in_their_space(removed):
    directions = np.random.default_rng(0).normal(size=(16, removed))
    directions[:, 0] = 1
    basis = np.linalg.qr(directions)[0]
    projector = np.eye(16) - basis @ basis.T
    clean = mt.denoise(made((projector @ DATA).astype(np.float32))).get_data()
    assert error(clean, projector @ SIGNAL) < 0.35
    assert np.abs(basis.T @ clean).max() < 1e-5 * clean.max()


def test_a_flat_channel_stays_flat():
    live = (np.arange(16) != 4)[:, None]
    clean = mt.denoise(made(DATA * live)).get_data()
    assert not clean[:, 4].any() and error(clean, SIGNAL * live) < 0.25


def test_artefacts_do_not_reach_the_other_trials(model):
    data = DATA.copy()
    data[:3] += 1e-2 * np.random.default_rng(0).normal(size=(3, 16, 51)).cumsum(axis=2)
    epochs = made(data)
    other = mt.fit_erp(epochs)
    clean, usual = other.denoise(epochs).get_data(), model.denoise(EPOCHS).get_data()
    assert error(clean[3:], SIGNAL[3:]) < 1.15 * error(usual[3:], SIGNAL[3:])
    assert error(clean[:3], SIGNAL[:3]) < 1
    noise = other.amplitudes(epochs)["noise"]
    assert noise[:3].min() > 100 and noise[3:].max() < 1.5


@pytest.mark.parametrize("count, most", [(2, 0.9), (3, 0.8), (8, 0.5)])
def test_few_trials(count, most):
    assert error(mt.denoise(EPOCHS[:count]), SIGNAL[:count]) < most


@pytest.mark.filterwarnings("ignore:The conditions differ reliably")
@pytest.mark.parametrize("count, rank", [(1, None), (2, None), (2, 4)])
def test_few_channels(count, rank):
    names = ["Pz", "Fz"][:count]
    truth = SIGNAL[:, [EPOCHS.ch_names.index(name) for name in names]]
    clean = mt.denoise(EPOCHS, picks=names, rank=rank).get_data(names)
    assert error(clean, truth) < 0.9 * error(EPOCHS.get_data(names), truth)


def test_long_epochs():
    epochs, signal = simulated(12, sfreq=2000)
    assert error(mt.denoise(epochs), signal) < 0.45


def test_data_without_noise_come_back():
    assert error(mt.denoise(made(SIGNAL))) < 0.05
    same = SIGNAL[[0] * 10]
    assert error(mt.denoise(made(same)), same) < 0.05


def test_unusable_data():
    with pytest.raises(ValueError, match="2 or more"):
        mt.denoise(EPOCHS[0])
    with pytest.raises(ValueError, match="all zero"):
        mt.denoise(made(0 * DATA))
    with pytest.warns(RuntimeWarning, match="constant"):
        assert_allclose(mt.denoise(made(1 + 0 * DATA)).get_data(), 1, rtol=0.01)
    data = DATA.copy()
    data[5, 2, 7] = np.nan
    with pytest.raises(ValueError, match="epoch 5; channel F4.*mask"):
        mt.denoise(made(data))


@METHODS
def test_masked_values_are_not_read(options):
    mask = np.ones(DATA.shape, bool)
    mask[:4, :, 25:31] = False
    first, second = (
        mt.denoise(made(np.where(mask, DATA, value)), mask=mask, **options)
        for value in (np.nan, 1.0)
    )
    assert_array_equal(first.get_data(), second.get_data())
    if not options:
        assert error(first.get_data()[:4], SIGNAL[:4]) < 0.4


def test_bad_annotations():
    data = DATA.copy()
    data[1, :, 20:25], data[2] = 1.0, np.nan
    onsets = EPOCHS.events[1:3, 0] / 50 + [0.18, -0.3]
    epochs = made(data).set_annotations(mne.Annotations(onsets, [0.14, 1.2], "BAD_x"))
    model = mt.fit_erp(epochs)
    table = model.amplitudes(epochs)
    assert np.flatnonzero(table["component_0"].isna()).tolist() == [2]
    with pytest.warns(RuntimeWarning, match="trials 2 is masked"):
        clean = model.denoise(epochs).get_data()
    assert error(clean[1], SIGNAL[1]) < 0.4
    assert error(clean[2], SIGNAL.mean(axis=0)) < 0.25


@METHODS
def test_lazy_epochs_keep_all_they_have(options):
    data = np.pad(DATA, ((0, 0), (0, 0), (0, 49)))
    data[7, 3, 20] = 1.0
    raw = mne.io.RawArray(np.hstack(data), EPOCHS.info.copy())
    raw.set_annotations(mne.Annotations([4.1], [0.2], ["blink"]))
    raw.set_eeg_reference(projection=True)
    events = EPOCHS.events - [90, 0, 0]
    names = {"tone/standard": 1, "tone/target": 2}
    metadata = pd.DataFrame({"größe": pd.Categorical(["a", None] * 20)})
    epochs = mne.Epochs(
        raw, events, names, -0.2, 0.8, reject={"eeg": 1e-2}, metadata=metadata
    )
    clean = mt.denoise(epochs, **options)
    assert not epochs.preload and len(epochs.events) == 40
    epochs.load_data()
    assert len(clean) == 39 and clean.drop_log == epochs.drop_log
    assert_array_equal(clean.events, epochs.events)
    pd.testing.assert_frame_equal(clean.metadata, epochs.metadata)
    assert (clean.event_id, clean.baseline) == (names, epochs.baseline)
    assert clean.annotations == epochs.annotations
    assert clean.info["projs"] == epochs.info["projs"]
    values = clean.get_data()
    assert np.abs(values[..., :11].mean(axis=2)).max() < 1e-8 * values.max()
    if not options:
        truth = made(np.delete(SIGNAL, 7, 0), baseline=(None, 0)).set_eeg_reference()
        assert error(values, truth.get_data()) < 0.3
        assert np.abs(values.mean(axis=1)).max() < 1e-8 * values.max()


@METHODS
def test_round_trip(tmp_path, options):
    model, path = mt.fit_erp(EPOCHS, **options), tmp_path / "a-erp.h5"
    model.components = [2, 0]
    again = mt.read_erp_model(model.save(path) and path)
    assert_array_equal(
        again.denoise(EPOCHS).get_data(), model.denoise(EPOCHS).get_data()
    )
    pd.testing.assert_frame_equal(
        again.amplitudes(EPOCHS), model.amplitudes(EPOCHS), check_exact=True
    )
    assert_array_equal(again.scores, model.scores)
    assert again._facts() == model._facts() and again.components == [2, 0]
    with pytest.raises(FileExistsError):
        model.save(path)
    with pytest.raises(ValueError, match="read_erp_model"):
        mt.read_decomposition(path)


def test_version_1_file():
    model = mt.read_erp_model(Path(__file__).parents[1] / "data" / "erp-v1.h5")
    dec = model.decomposition
    assert (model.method, model.components) == ("whitened", [0, 1, 2])
    assert_allclose(model.scores, [12.405, 6.803, 6.896], rtol=1e-3)
    # Trials made of the stored components must give back their own amplitudes.
    table = model.amplitudes(dec.reconstruct())
    peaks = np.prod(
        [np.abs(dec.factors[m]).max(axis=0) for m in ("channel", "time")], 0
    )
    expected = dec.factors["epoch"] * dec.weights * peaks
    assert_allclose(table.filter(like="component"), expected, rtol=0.01)


def test_names_stay_text():
    epochs = EPOCHS.copy().rename_channels({"Pz": "$P_{z$"})
    epochs.event_id = {"_a$^$": 1, "<b>&": 2}
    model = mt.fit_erp(epochs, target="<b>&")
    assert "&lt;b&gt;&amp;" in model._repr_html_() and "labels used" in repr(model)
    fig = model.plot_image(epochs, channel="$P_{z$", show=False)
    fig.canvas.draw()
    assert len(fig.axes[3].get_legend().texts) == 2
    plt.close(fig)


def test_figures_show_the_numbers(model):
    fig, axes = plt.subplots(2, 2)
    assert (
        model.plot_image(EPOCHS, channel="Pz", order="reaction_time", axes=axes) is fig
    )
    rows = np.argsort(EPOCHS.metadata["reaction_time"])
    for ax, epochs in zip(axes[0], (EPOCHS, model.denoise(EPOCHS))):
        assert_allclose(ax.images[0].get_array(), 1e6 * epochs.get_data("Pz")[rows, 0])
    assert axes[0, 0].images[0].get_clim() == axes[0, 1].images[0].get_clim()
    assert_allclose(
        axes[1, 0].lines[1].get_ydata(), 1e6 * EPOCHS["target"].average("Pz").data[0]
    )
    plt.close(fig)
    fig = model.plot_scores(show=False)
    assert_allclose([bar.get_height() for bar in fig.axes[0].patches], model.scores)
    plt.close(fig)
    before = plt.get_fignums()
    with pytest.raises(ValueError, match="reaction_time"):
        model.plot_image(EPOCHS, order="rt")
    assert plt.get_fignums() == before
