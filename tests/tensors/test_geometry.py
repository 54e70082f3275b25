"""Sensors at one place that measure different things, and other frames and units."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info, epochs_of, full, mixed_info, planted_epochs

import mne_tensor as mt


def opm_info():
    """Return 32 sensors of three axes, each turned at random, and their outward field."""
    places = np.array([c["loc"][:3] for c in eeg_info("biosemi32")["chs"]])
    info, rng = mne.create_info(96, 100.0, "mag"), np.random.default_rng(0)
    field = np.cross([0.0, 1.0, 0.0], places - [0, 0, 0.05])
    field /= np.linalg.norm(places - [0, 0, 0.05], axis=1, keepdims=True) ** 3
    readings = []
    for place, point in enumerate(places):
        axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
        for axis in range(3):
            turned = np.roll(axes, 2 - axis, axis=0)
            info["chs"][3 * place + axis]["loc"][:] = [*point, *turned.ravel()]
            readings.append(field[place] @ turned[2])
    radial = np.vecdot(field, places) / np.linalg.norm(places, axis=1)
    return info, np.array(readings), radial


def drawn_maps(dec, monkeypatch):
    calls, draw = [], mne.viz.plot_topomap

    def spy(values, *args, **kwargs):
        calls.append(values)
        return draw(values, *args, **kwargs)

    monkeypatch.setattr(mne.viz, "plot_topomap", spy)
    dec.plot_topomap(0)
    return calls


def test_perpendicular_axes_are_not_linked():
    info = opm_info()[0]
    axes = np.array([channel["loc"][9:] for channel in info["chs"]])
    weights = mt.montage_graph(info).weights
    assert not weights[axes @ axes.T < 0.01].any()
    assert (weights > 0).any(axis=1).mean() > 0.9


def test_the_map_of_three_axes_is_the_radial_field(monkeypatch):
    info, readings, radial = opm_info()
    rng = np.random.default_rng(0)
    factors = [rng.random((5, 1)), readings[:, None], rng.random((9, 1))]
    dec = mt.decompose(epochs_of(full([1e-15], factors), info), 1)
    (values,) = drawn_maps(dec, monkeypatch)
    assert abs(np.corrcoef(values, radial)[0, 1]) > 0.99


def test_wavelengths_are_kept_apart(monkeypatch):
    names = [f"S{n}_D{n} {colour}" for n in range(1, 17) for colour in (760, 850)]
    info = mne.create_info(names, 100.0, "fnirs_od")
    for index, channel in enumerate(info["chs"]):
        point = eeg_info()["chs"][index // 2]["loc"][:3]
        channel["loc"][:10] = [*point, *point, *point, (760, 850)[index % 2]]
    weights = mt.montage_graph(info).weights
    assert not weights[::2, 1::2].any() and weights[::2, ::2].any()
    dec = mt.decompose(planted_epochs(info=info)[0], 1)
    maps = drawn_maps(dec, monkeypatch)
    assert_allclose(maps, dec.factors["channel"][:, 0].reshape(16, 2).T)


def test_front_is_that_of_the_head():
    info = mixed_info()
    back = mt.region_graph(info, "back", picks="mag").grounding
    info["dev_head_t"] = mne.Transform("meg", "head", np.diag([-1.0, -1, 1, 1]))
    assert_allclose(mt.region_graph(info, "front", picks="mag").grounding, back)
    assert 0 < np.mean(back > 0) < 1


@pytest.mark.parametrize("factor", [100, 1000])
def test_a_montage_in_another_unit_has_a_head(factor):
    info = eeg_info()
    for channel in info["chs"]:
        channel["loc"][:3] *= factor
    ax = mt.decompose(planted_epochs(info=info)[0], 1).plot_topomap().axes[0]
    head = np.ptp(ax.lines[0].get_xdata())
    assert 0.5 < head / np.ptp(ax.images[0].get_extent()[:2]) < 1.1
