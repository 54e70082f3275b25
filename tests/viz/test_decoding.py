"""The figures of decoding draw the numbers."""

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from mne_tensor.decoding import (
    plot_accuracy,
    plot_states,
)


def test_plot_accuracy():
    curves = {"$a$": [[0.5, 0.6], [0.7, 1.0]], "_b": [0.5, 0.5]}
    (ax,) = plot_accuracy(curves, [0.0, 0.5], chance=0.5, show=False).axes
    assert_allclose(ax.lines[0].get_xydata(), [[0, 60], [0.5, 80]])
    labels = [entry.get_text() for entry in ax.get_legend().get_texts()]
    assert labels == [r"\$a\$ (mean and range of 2)", "_b", "Chance"]
    assert plot_accuracy([0.5], axes=ax) is ax.figure
    with pytest.raises(ValueError, match="from 0 to 1"):
        plot_accuracy([50, 60])
    assert len(plt.get_fignums()) == 1


def test_plot_states():
    (ax,) = plot_states(list("aabb"), list("aaab"), [0, 1, 2, 3], show=False).axes
    assert ax.get_title("left") == "Accuracy 75.0%"
    (wrong,) = ax.collections[-1].get_paths()
    assert_allclose(wrong.get_extents().get_points(), [[2, 0.85], [3, 1.15]])
    (ax,) = plot_states([1] * 5, times=[0, 1, 2, 9, 10], show=False).axes
    spans = [path.get_extents().intervalx for path in ax.collections[0].get_paths()]
    assert_allclose(spans, [[0, 3], [9, 11]])
    with pytest.raises(ValueError, match="one label per sample"):
        plot_states([1, 2], [1])
