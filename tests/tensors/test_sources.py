"""Sources lie on the clock of their recording, at any rate."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from planted import planted_epochs

from mne_tensor.tensors.sources import filtered, sources_like


def clock(date):
    """Return a cropped Raw whose first channel is the time since the recording began."""
    info = mne.create_info([*"abc"], 100.0, "eeg")
    data = np.tile((500 + np.arange(2000)) / 100, (3, 1))
    raw = mne.io.RawArray(data, info, 500).set_meas_date(date)
    marks = mne.Annotations(
        [6, 8, 9], [1, 1, 1], ["go", "BAD_a", "BAD_c"], ch_names=[[], ["a"], ["c"]]
    )
    marks.extras[0]["rt"] = 0.4
    return raw.set_annotations(marks).crop(2, 18)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(("step", "skip"), [(1, 0), (10, 50)])
def test_a_raw(date, step, skip, tmp_path):
    raw = clock(date)
    values = filtered(raw, ["b", "a"], np.array([[0.0, 1.0]]))[:, skip::step]
    made = sources_like(raw, values, ["s"], 100 / step, skip / 100, channels=[*"ab"])
    made.save(tmp_path / "s_raw.fif")
    for sources in (made, mne.io.read_raw(tmp_path / "s_raw.fif")):
        assert sources.get_channel_types() == ["misc"]
        assert sources.info["meas_date"] == raw.info["meas_date"]
        assert_allclose(sources.first_time + sources.times, values[0])
        assert list(sources.annotations.description) == ["go", "BAD_a"]
        assert sources.annotations.extras[0]["rt"] == 0.4
        go = mne.Epochs(sources, tmin=0, tmax=0.2, baseline=None, event_id="go")
        assert_allclose(go.get_data()[0, 0, 0], 11)


@pytest.mark.parametrize(("step", "skip"), [(1, 0), (4, 3)])
def test_epochs(step, skip):
    epochs = planted_epochs()[0].drop([2])
    epochs.set_annotations(mne.Annotations([4.0], [0.1], ["blink"]))
    values = epochs.get_data()[:, :2, skip::step]
    sources = sources_like(epochs, values, [*"st"], 100 / step, epochs.times[skip])
    assert_allclose(sources.times, epochs.times[skip::step], atol=1e-9)
    assert_array_equal(sources.events, epochs.events)
    assert sources.drop_log == epochs.drop_log
    assert_frame_equal(sources.metadata, epochs.metadata)
    assert sources.get_annotations_per_epoch() == epochs.get_annotations_per_epoch()
