"""Which averages are conditions, and their names."""

import mne
import pytest
from study_files import save, trials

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
