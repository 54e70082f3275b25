"""What the figures show, for every kind of sensor."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from planted import eeg_info, mixed_info, planted, planted_epochs, planted_tfr

import mne_tensor as mt


@pytest.fixture
def maps(monkeypatch):
    """Record the values and channels of each topomap."""
    drawn, plot = [], mne.viz.plot_topomap

    def spy(values, info, **options):
        drawn.append((values, info["ch_names"], options["cmap"]))
        return plot(values, info, **options)

    monkeypatch.setattr(mne.viz, "plot_topomap", spy)
    return drawn


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def test_components_show_the_factors(maps):
    dec = mt.decompose(planted_tfr()[0], 2)
    fig = dec.plot_components(log_freq=True)
    fig.canvas.draw()
    _, spectrum, course, trials = fig.axes[4:]
    np.testing.assert_allclose(maps[1][0], dec.factors["channel"][:, 1])
    np.testing.assert_array_equal(
        spectrum.lines[0].get_xydata().T, [dec.freqs, dec.factors["freq"][:, 1]]
    )
    np.testing.assert_array_equal(
        course.lines[0].get_ydata(), dec.factors["time"][:, 1]
    )
    np.testing.assert_array_equal(
        trials.collections[0].get_offsets()[:, 1], dec.factors["epoch"][::2, 1]
    )
    assert (spectrum.get_xscale(), spectrum.get_xlabel()) == ("log", "Frequency (Hz)")
    assert [t.get_text() for t in trials.get_xticklabels()] == ["aud/left", "aud/rëcht"]
    assert maps[0][2] == "Reds" and plt.get_fignums() == [fig.number]
    mesh = dec.plot_tfr(1).axes[0].collections[0]
    np.testing.assert_allclose(
        mesh.get_array(), np.outer(dec.factors["freq"][:, 1], dec.factors["time"][:, 1])
    )


def test_properties_and_curves():
    dec = mt.decompose(
        planted_epochs()[0], 3, graph="montage", smoothness="cv", tol=1e-4, rng=0
    )
    (fig,) = dec.plot_properties(1, by="rt")
    dots = fig.axes[2].collections[0].get_offsets()
    np.testing.assert_array_equal(
        dots[2:].T, [dec.metadata["rt"][2:], dec.factors["epoch"][2:, 1]]
    )
    np.testing.assert_allclose(heights(fig.axes[3]), 100 * dec.component_variance)
    assert len(dec.plot_properties(by="größe")) == 3
    np.testing.assert_array_equal(
        dec.plot_convergence().axes[0].lines[0].get_ydata(), dec.history
    )
    assert len(dec.plot_smoothness().axes[0].lines[0].get_ydata()) == len(
        dec.smoothness_cv["channel"]["strengths"]
    )


def test_pages_axes_and_errors():
    dec = mt.decompose(planted((20, 14, 15), 12)[0], 12, tol=1e-3)
    assert "10 to 11 of 12" in dec.plot_components(page=1).get_suptitle()
    plt.close("all")
    fig, axes = plt.subplots(2, 3)
    assert dec.plot_components([4, 2], axes=axes) is fig
    np.testing.assert_array_equal(
        axes[1, 0].lines[0].get_ydata(), dec.factors["mode0"][:, 2]
    )
    wrong = {
        "6 Matplotlib axes": lambda: dec.plot_components([0, 1], axes=axes[0]),
        "pages 0 to 1": lambda: dec.plot_components(page=2),
        "no channel mode": dec.plot_topomap,
        "needs the mode 'time'": dec.plot_tfr,
        "no metadata column": lambda: dec.plot_properties(by="x"),
        "smoothness='cv'": dec.plot_smoothness,
    }
    for message, call in wrong.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert plt.get_fignums() == [fig.number]


def test_gradiometer_pairs_keep_the_sign_of_power(maps):
    tfr = planted_tfr(mixed_info())[0].apply_baseline((0, 0.03), "logratio")
    dec = mt.decompose(tfr, 1)
    dec.factors["channel"][1:3] = -np.abs(dec.factors["channel"][1:3])
    dec.plot_topomap()
    assert [len(names) for _, names, _ in maps] == [12, 12, 16]
    grads = (
        np.delete(dec.factors["channel"][:36, 0], np.s_[::3])
        .reshape(12, 2)
        .mean(axis=1)
    )
    assert maps[1][0][0] < 0 and maps[1][2] == "RdBu_r"
    np.testing.assert_allclose(
        maps[1][0] / np.linalg.norm(maps[1][0]), grads / np.linalg.norm(grads)
    )


def test_odd_positions(maps):
    info = eeg_info()
    info["chs"][0]["loc"][:3], info["chs"][1]["loc"][:3] = np.nan, 0
    info["chs"][2]["loc"][:3] = info["chs"][3]["loc"][:3]
    dec = mt.decompose(planted_epochs(info=info)[0], 1)
    dec.plot_topomap()
    values, names, _ = maps[0]
    assert len(names) == 13 and "Fp1" not in names and "Fp2" not in names
    assert values[0] == pytest.approx(dec.factors["channel"][2:4].mean())


@pytest.mark.parametrize("picks", [["Cz"], ["C3", "C4"], None])
def test_bars_without_a_montage_or_with_few_channels(picks):
    epochs, _ = planted_epochs()
    dec = mt.decompose(
        epochs.set_montage(None) if picks is None else epochs, 1, picks=picks
    )
    np.testing.assert_allclose(
        heights(dec.plot_topomap().axes[0]), dec.factors["channel"][:, 0]
    )


@pytest.mark.parametrize("kind", ["seeg", "ecog", "dbs"])
def test_contacts_are_drawn_in_shaft_order(kind, maps):
    names = ["B 2", "A'10", "B 1", "A'2", "A'1", "B 3"]
    info = mne.create_info(names, 100.0, kind)
    for channel, name in zip(info["chs"], names):
        channel["loc"][:3] = (
            0.02 + 0.0035 * int(name[2:]),
            0.04 * (name[0] == "A"),
            0.03,
        )
    dec = mt.decompose(planted_epochs(info=info)[0], 1, graph="montage")
    np.testing.assert_allclose(
        heights(dec.plot_topomap().axes[0]),
        dec.factors["channel"][[4, 3, 1, 2, 0, 5], 0],
    )
    graph = dec.graphs["channel"]
    assert not maps and graph.weights[0, 2] > 0.3 and graph.weights[0, 3] == 0
    assert "mm" in graph.plot().axes[0].get_xlabel()


def other_sensors(kind):
    eeg = eeg_info()
    if kind == "csd":
        return mne.preprocessing.compute_current_source_density(planted_epochs()[0]), [
            "csd"
        ]
    types = {"fnirs": ["hbo", "hbr"] * 16, "axial": ["mag", "ref_meg"] * 16}[kind]
    names = [f"S{i // 2 + 1}_D{i // 2 + 1} {t}" for i, t in enumerate(types)]
    info = mne.create_info(names, 100.0, types)
    for index, channel in enumerate(info["chs"]):
        channel["loc"][:9] = np.tile(eeg["chs"][index // 2]["loc"][:3], 3)
    return planted_epochs(info=info)[0], [t for t in types[:2] if t != "ref_meg"]


@pytest.mark.parametrize("kind", ["csd", "fnirs", "axial"])
def test_other_sensors_use_their_data_channels(kind, maps):
    epochs, types = other_sensors(kind)
    dec = mt.decompose(epochs, 3, graph="montage", smoothness=0.01)
    assert list(dict.fromkeys(dec.info.get_channel_types())) == types
    assert dec.explained_variance > 0.99 and dec.graphs["channel"].weights.any()
    dec.plot_components([0])
    assert [len(names) for _, names, _ in maps] == [16] * len(types)


def test_graphs_are_drawn_on_the_head_or_as_a_matrix():
    graph = mt.montage_graph(eeg_info())
    assert (
        len(graph.plot().axes[0].collections[0].get_segments())
        == np.count_nonzero(graph.weights) / 2
    )
    chain = mt.chain_graph(5)
    np.testing.assert_array_equal(
        chain.plot().axes[0].images[0].get_array(), chain.weights
    )


def test_names_stay_text():
    tfr, _ = planted_tfr()
    name = r"$\nonsense$ <b>&"
    tfr.info.set_montage(None)
    group = {name: tfr[0].average(), "other": tfr[1].average()}
    sweep = mt.sweep_ranks(group, 3, tol=1e-3, rng=0)
    fig = sweep[2].plot_components()
    fig.canvas.draw()
    assert fig.axes[-1].get_xticklabels()[0].get_text() == name.replace("$", r"\$")
    np.testing.assert_allclose(
        sweep.plot().axes[0].lines[0].get_ydata(), 100 * sweep.explained_variance
    )
    page = mt.decompose(
        mt.LabeledTensor(planted()[0], [name, "b", "c"]), 2
    )._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "<b>" not in page
