"""Which averages are conditions, and their names."""

import mne
import numpy as np
import pytest
from study_files import recording, save, trials

import mne_tensor as mt
from mne_tensor.study.conditions import selected


def averages():
    return [
        trials(events=["a", "b", "a", "b", "a", "b"])[name].average() for name in "ab"
    ]


@pytest.mark.parametrize("weights", [[1, -1], [-1, 1], [0.5, -0.5], "nave", "equal"])
@pytest.mark.parametrize("comment", [None, "MMN"])
def test_what_was_computed_from_others_is_no_condition(tmp_path, weights, comment):
    pair = averages()
    third = mne.combine_evoked(pair, weights)
    third.comment = comment or third.comment
    save([third, *pair], tmp_path / "s1-ave.fif")
    assert mt.read_study(tmp_path).conditions == ["a", "b"]
    if comment:
        assert mt.read_study(tmp_path, conditions=comment).conditions == [comment]


def test_a_dash_in_a_name_and_a_study_of_differences(tmp_path):
    pair = averages()
    save([mne.combine_evoked(pair, [1, -1])], tmp_path / "differences" / "s1-ave.fif")
    assert mt.read_study(tmp_path / "differences").conditions == ["a - b"]
    pair[1].comment = "a - correct"
    save(pair, tmp_path / "named" / "s1-ave.fif")
    assert mt.read_study(tmp_path / "named").conditions == ["a", "a - correct"]


def test_selection_by_spelling_and_by_tag():
    names = ["Stimulus/S  1", "Stimulus/S 11", "Response/R  1"]
    assert selected(names, {"Stimulus/S 1": ["Stimulus/S 1"]}) == {names[0]: names[0]}
    assert selected(names, {"s": ["Stimulus"]}) == dict.fromkeys(names[:2], "s")
    with pytest.raises(ValueError, match="belongs to both"):
        selected(names, {"s": ["Stimulus"], "one": ["S1"]})


def test_a_tag_selects_the_trials_that_mne_does(tmp_path):
    epochs = trials(events=["go", "go/late", "stop"] * 3)
    save(epochs, tmp_path / "s1-epo.fif")
    found = mt.read_study(tmp_path, conditions=["go", "stop"])["s1"]
    assert len(found["go"]) == len(epochs["go"]) == 6
    apart = mt.read_study(tmp_path, conditions=["go", "go/late"]).to_data_frame()
    assert apart.loc[0, ["n(go)", "n(go/late)"]].tolist() == [3, 3]
    assert selected(["go", "go/late"], {"go": ["go"]}, averages=True) == {"go": "go"}


def test_a_note_does_not_hide_the_triggers(tmp_path):
    raw, triggers = recording(events=["Recording start"]), np.zeros((1, 2200))
    triggers[0, 200:1800:200] = [1, 2] * 4
    stim = mne.io.RawArray(triggers, mne.create_info(["STI"], 100.0, "stim"))
    save(raw.add_channels([stim], force_update_info=True), tmp_path / "s1_raw.fif")
    epochs = mt.read_study(tmp_path, "epochs")["s1"]
    assert list(epochs.event_id) == ["1", "2"] and len(epochs) == 8
