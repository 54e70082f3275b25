"""Everybody gets their own facts, and a person is one subject."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import planted_epochs
from planted_groups import study

import mne_tensor as mt
from mne_tensor.tensors.groups.facts import facts_of

EVOKED = study(1)["a"]["s0"]


def table_of(names, subjects=None):
    group = {"a": dict.fromkeys(names, EVOKED)}
    return mt.as_tensor(
        group, individual="condition", subjects=subjects
    ).labels.metadata


@given(
    st.permutations(range(1, 7)),
    st.sampled_from(["id", "subject", "Participant ID", "Proband"]),
    st.sampled_from(["{}", "sub-{:02}", "sub-{:03}_task-x_ave.fif"]),
)
def test_rows_are_found_in_any_order_and_spelling(order, column, spelling):
    table = pd.DataFrame({column: order, "age": [10 * n for n in order]})
    names = [n if spelling == "{}" else spelling.format(n) for n in range(1, 6)]
    assert list(facts_of(table, names)["age"]) == [10, 20, 30, 40, 50]


@pytest.mark.parametrize(
    "names, table",
    [
        ([1, 2], {"id": [101, 102, 103], "age": [7, 8, 9]}),
        (["sub-01", "sub-02"], {"age": [7, 8, 9]}),
        (["s1", "s01"], {"subject": ["s1"], "age": [7]}),
        (["s1"], {"subject": ["s1", "s1"], "age": [7, 8]}),
    ],
)
def test_no_row_is_guessed(names, table):
    with pytest.raises(ValueError, match="none or several"):
        facts_of(table, names)


def test_a_list_is_matched_in_order_and_may_name_a_person_twice():
    subjects = {"participant_id": ["x", "y", "x", "y"], "age": [1, 2, 3, 4]}
    tensor = mt.as_tensor([EVOKED] * 4, individual="condition", subjects=subjects)
    assert list(tensor.labels.metadata["subject"]) == ["x", "y", "x", "y"]
    assert list(tensor.labels.metadata["age"]) == [1, 2, 3, 4]


def test_sessions_are_one_person_with_facts_of_their_own(tmp_path):
    names = [f"sub-0{n}_ses-{s}" for s in "ab" for n in (1, 2)]
    (tmp_path / "p.tsv").write_text("participant_id\tage\nsub-02\t20\nsub-01\t10\n")
    assert table_of(names, tmp_path / "p.tsv").drop(
        columns="condition"
    ).values.tolist() == [
        ["sub-01", "a", 10],
        ["sub-01", "b", 10],
        ["sub-02", "a", 20],
        ["sub-02", "b", 20],
    ]
    visits = {
        "subject": [2, 2, 1, 1],
        "session": ["ses-b", "ses-a"] * 2,
        "dose": [4, 3, 2, 1],
    }
    table = table_of(names, visits)
    assert list(table["dose"]) == [1, 2, 3, 4] and "session_" not in table


def test_no_name_overwrites_another():
    epochs = planted_epochs()[0]
    subjects = {"subject": ["x"], "condition": ["sham"], "rt": [9], "component_0": [5]}
    table = mt.as_tensor({"x": epochs}, subjects=subjects).labels.metadata
    assert set(table["condition"]) == set(epochs.event_id)
    assert table.loc[0, ["condition_", "rt", "component_0_"]].tolist() == ["sham", 9, 5]
    assert table["rt_"].equals(epochs.metadata["rt"].reset_index(drop=True))


@pytest.mark.parametrize("counter", ["No", "ID", "column_1"])
@pytest.mark.parametrize("column", ["Subject ID", "Proband"])
def test_row_numbers_do_not_pass_for_subjects(counter, column):
    names = ["sub-03", "sub-01", "sub-02"]
    table = pd.DataFrame({counter: [1, 2, 3], column: names, "age": [73, 21, 42]})
    assert facts_of(table, sorted(names))["age"].tolist() == [21, 42, 73]


def test_a_column_of_partners_does_not_stand_in_for_a_missing_row():
    table = pd.DataFrame(
        {"participant_id": ["P1", "C1", "C2"], "matched_to": ["C1", "P1", "P2"]}
    )
    with pytest.raises(ValueError, match="none or several for 'P2'"):
        facts_of(table, ["P1", "C1", "P2"])


def test_an_ending_that_all_names_share_and_ages_with_a_zero(tmp_path):
    (tmp_path / "facts.csv").write_text("participant_id,age\nS02,08\nS01,11\n")
    found = facts_of(tmp_path / "facts.csv", ["S01_clean", "S02_clean"])
    assert found["age"].tolist() == [11, 8]
