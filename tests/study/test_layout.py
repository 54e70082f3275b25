"""Whose each file is."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import eeg_info
from study_files import save, trials

import mne_tensor as mt

LAYOUTS = {
    "s1-epo.fif s2-epo.fif grand_average-epo.fif s1-cov.fif": "s1 s2",
    "s1/clean-epo.fif s2/clean-epo.fif": "s1 s2",
    "s1/eeg/s1-epo.fif s2/eeg/s2-epo.fif": "s1 s2",
    "sub-1/x-epo.fif sub-2/y-epo.fif": "sub-1 sub-2",
    "s1_run1-epo.fif s1_run2-epo.fif s2_run1-epo.fif": "s1 s2",
    "s1_session1-epo.fif s1_session2-epo.fif": "s1_ses-1 s1_ses-2",
    "s1/visit1/x-epo.fif s1/visit2/x-epo.fif s2/visit1/x-epo.fif": "s1_ses-1 s1_ses-2 s2_ses-1",
    "anna/run1-epo.fif anna/run2-epo.fif ben/run1-epo.fif": "anna ben",
    "s1/block_1-epo.fif s1/block_2-epo.fif s2/block_1-epo.fif": "s1 s2",
    "g1_1-epo.fif g1_2-epo.fif g1_3-epo.fif g2_1-epo.fif g2_2-epo.fif": "g1_1 g1_2 g1_3 g2_1 g2_2",
    "patients/s1-epo.fif controls/s2-epo.fif": "s2 s1",
    "sub-pat_01-epo.fif sub-pat_02-epo.fif": "sub-pat_01 sub-pat_02",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    for name in layout.split():
        save(trials(), tmp_path / name)
    assert list(mt.read_study(tmp_path)) == LAYOUTS[layout].split()


def test_one_name_in_two_folders_is_not_guessed_in_silence(tmp_path):
    for name in ("pre/s1", "post/s1", "pre/s2", "post/s2"):
        save(trials(), tmp_path / f"{name}-epo.fif")
    with pytest.warns(RuntimeWarning, match="different people"):
        assert len(set(mt.read_study(tmp_path).facts["subject"])) == 4


@pytest.mark.parametrize(
    "pattern", ["s{0}_{2}", "s{0}/{2}/clean", "sub-0{0}_{1}", "site{1}/s{0}"]
)
def test_names_that_may_be_one_persons_are_named(tmp_path, pattern):
    for person in (1, 2):
        for visit in enumerate(["pre", "post"], 1):
            save(trials(), tmp_path / f"{pattern.format(person, *visit)}-epo.fif")
    with pytest.warns(RuntimeWarning, match="different people"):
        assert len(mt.read_study(tmp_path)) == 4


def test_facts_that_have_lost_their_index(tmp_path):
    for name in ("s1", "s2"):
        save(trials(), tmp_path / f"{name}-epo.fif")
    study = mt.read_study(tmp_path)
    study.facts = study.facts.reset_index(drop=True)
    with pytest.raises(ValueError, match="index of study.facts lacks s1, s2"):
        mt.as_tensor(study)


def test_a_file_for_each_condition(tmp_path):
    for n in (1, 2):
        for name in ("a/left", "b"):
            save(
                [trials(n)[name].average()],
                tmp_path / f"s{n}_{name.replace('/', '_')}-ave.fif",
            )
    study = mt.read_study(tmp_path)
    assert list(study) == ["s1", "s2"] and study.conditions == ["a/left", "b"]


def test_runs_keep_their_events_whatever_their_numbers(tmp_path):
    runs = [trials(1, ["x", "y"]), trials(2, ["y", "z"])]
    runs[1].info["bads"] = ["Cz"]
    for n, run in enumerate(runs):
        save(run, tmp_path / f"sub-01_run-{n}_epo.fif")
    joined = mt.read_study(tmp_path)["sub-01"]
    assert joined.info["bads"] == ["Cz"]
    assert_allclose(
        joined["y"].get_data(), [r["y"].get_data()[0] for r in runs], atol=1e-11
    )


@pytest.mark.parametrize(
    "name, naming",
    [("x_raw.fif", "neuromag"), ("x.fif", "neuromag"), ("sub-01_meg.fif", "bids")],
)
def test_the_parts_of_a_split_file_are_one_recording(tmp_path, name, naming):
    raw = mne.io.RawArray(np.ones((16, 36_000)), eeg_info())
    save(raw, tmp_path / name, split_size="2MB", split_naming=naming)
    parts = sorted(tmp_path.iterdir())
    (joined,) = mt.read_study(parts).values()
    assert len(parts) == 3 and joined.n_times == raw.n_times
    parts[1].unlink()
    with pytest.raises(FileNotFoundError, match=parts[1].name):
        mt.read_study(tmp_path)
