"""The same source in every subject."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted_rhythms import BAND, INFO, cut, matches, recording

import mne_tensor as mt


def test_sources_are_matched_over_subjects(tmp_path):
    models = {
        f"s{s}": mt.fit_rhythms(cut(recording(s, trials=16)), **BAND) for s in range(5)
    }
    true = np.array([matches(model)[0] for model in models.values()])
    group = mt.match_rhythms(models, {"left": ("C3", 11), "right": ("C4", 11)})
    assert group.members.tolist() == true[:, :2].tolist()
    assert sorted(mt.match_rhythms(models, 3).members.T.tolist()) == sorted(
        true.T.tolist()
    )
    group.save(tmp_path / "g.h5")
    group = mt.read_rhythm_model(tmp_path / "g.h5")
    tests = mt.compare_conditions(group)
    assert tests["t"][0] > 5 > -5 > tests["t"][1] and tests["n"][0] == 5
    assert group.plot_components(show=False) and group.to_map(1).get_peak()[0] == "C4"


@pytest.fixture(scope="module")
def unlike():
    """Subjects who differ in rate, band, channels, their order, and positions."""
    parts = [cut(recording(s, trials=16)) for s in range(4)]
    parts[1].resample(125)
    parts[2].reorder_channels(INFO.ch_names[::-1]).drop_channels(["Fp1"])
    parts[3].set_montage(None)
    bands = [BAND, BAND, {"fmin": 4, "fmax": 35}, BAND]
    return [mt.fit_rhythms(x, rank=5, **band) for x, band in zip(parts, bands)]


@pytest.mark.parametrize("clusters", [3, {"left": ("C3", 11), "back": ("Oz", 20)}])
def test_harmless_differences_in_any_order(unlike, clusters):
    group = mt.match_rhythms(unlike, clusters)
    assert group.similarity.min() > 0.9
    for order in ([3, 2, 1, 0], [1, 3, 0, 2]):
        other = mt.match_rhythms([unlike[s] for s in order], clusters)
        assert other.members.tolist() == group.members[order].tolist()
        assert_allclose(other.similarity, group.similarity[order])
    assert "6 to 30 Hz, 4 to 35 Hz" in group.methods()


def test_bands_that_do_not_meet(unlike):
    high = mt.fit_rhythms(recording(trials=8), fmin=28, fmax=45, rank=3)
    with pytest.raises(ValueError, match="hardly overlap"):
        mt.match_rhythms([unlike[0], high], 1)


def test_memory_grows_with_the_subjects_and_no_faster(unlike):
    peaks = []
    for count in (30, 120):
        tracemalloc.start()
        mt.match_rhythms([unlike[0]] * count, 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


def test_the_figure_shows_the_mean_over_subjects(unlike):
    group = mt.match_rhythms([unlike[0], unlike[3]], 2)
    each = [
        model.plot_tfr(int(own[1]), show=False).axes[0].collections[0].get_array()
        for model, own in zip(group.models, group.members)
    ]
    drawn = group.plot_tfr(1, show=False).axes[0].collections[0].get_array()
    assert_allclose(drawn, np.mean(each, axis=0), atol=1e-5)
