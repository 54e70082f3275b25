"""One recording is tested in blocks that respect its autocorrelation."""

import mne
import numpy as np
import pytest
from planted_sources import nearest, recording
from scipy.signal import lfilter

import mne_tensor as mt

TASKS = mne.Annotations(np.arange(0, 240, 30), 30, ["task", "rest"] * 4)


@pytest.fixture(scope="module")
def dec():
    raw = recording(
        0, 240, [("O2", 10.0, at, 30, 1.0) for at in range(30, 240, 60)], 500
    )
    raw.set_annotations(TASKS + mne.Annotations([3, 50], 0.5, "blink"))
    return mt.fit_components(raw, 2, fmin=4, fmax=20, verbose=False)


def test_a_task_is_found_in_blocks(dec):
    table = mt.compare_conditions(dec, levels=["rest", "task"])
    assert (
        table["t"].idxmax() == nearest(dec, "O2", 10)
        and table["p_corrected"].min() < 0.01
    )
    assert table["test"][0].endswith("blocks") and 8 <= table["n"][0] <= 60
    assert set(dec.testable("condition", False)["condition"]) == {"rest", "task"}


def test_a_recording_is_exported_over_time(dec):
    table = dec.to_data_frame()
    np.testing.assert_array_equal(table["time"], dec.times)
    means = table.groupby("condition")[f"component_{nearest(dec, 'O2', 10)}"].mean()
    assert means["rest"] > means["task"]
    assert list(mt.compare_conditions(dec)["title"]) == dec.titles


def test_the_figure_has_the_scale_of_the_sources():
    raw = recording(0, 30, [("O2", 10.0, 10, 10, 2.0)])
    dec = mt.fit_components(raw, 1, fmin=6, fmax=16)
    (ax,) = (ax for ax in dec.plot_components().axes if ax.get_xlabel() == "Time (s)")
    peak = dec.get_sources(raw).get_data().max()
    assert ax.lines[0].get_ydata().max() == pytest.approx(peak, rel=0.05)


def test_a_slow_drift_is_no_effect(dec):
    dec, rng, p = dec.copy(), np.random.default_rng(0), []
    for _ in range(30):
        # It is remembered for 10 s. Its samples, taken as independent, differ in most sets.
        dec.factors["time"] = lfilter(
            [1], [1, -0.98], rng.standard_normal((len(dec.times), 2)), axis=0
        )
        p.extend(mt.compare_conditions(dec, n_permutations=200)["p"])
    assert np.mean(np.less(p, 0.05)) < 0.12


def test_without_annotations_there_is_nothing_to_test():
    dec = mt.fit_components(
        recording(0, 30, [("O2", 10.0, 5, 9, 3.0)]), 1, fmin=4, fmax=20
    )
    with pytest.raises(ValueError, match="Annotate"):
        mt.compare_conditions(dec)
