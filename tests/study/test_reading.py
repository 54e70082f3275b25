"""From a folder to the group that one would have typed."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from study_files import cut, recording, save, trials

import mne_tensor as mt


def assert_same(study, by_hand, **options):
    found = mt.as_tensor(study, individual="condition")
    expected = mt.as_tensor(by_hand, individual="condition", **options)
    assert_allclose(found.data, expected.data, atol=1e-10)
    np.testing.assert_equal(found.mask, expected.mask)
    table = expected.labels.metadata
    pd.testing.assert_frame_equal(found.labels.metadata[list(table)], table)


def write_bids(root):
    mne_bids = pytest.importorskip("mne_bids")
    pytest.importorskip("pybv")
    joined = {}
    for subject in (1, 2):
        for session in "ab":
            runs = [recording(100 * subject + ord(session) + run) for run in (0, 5)]
            runs[1].info["bads"] = ["Cz"] * (subject == 2)
            for run, raw in zip((2, 10), runs):
                path = mne_bids.BIDSPath(
                    f"0{subject}", session, "x", run=run, root=root
                )
                options = {"format": "BrainVision", "allow_preload": True}
                mne_bids.write_raw_bids(raw, path, **options, verbose="error")
            runs[0].info["bads"] = runs[1].info["bads"]
            joined[f"sub-0{subject}_ses-{session}"] = mne.concatenate_raws(runs)
    return joined


def test_raw_bids_as_mne_bids_writes_it(tmp_path, monkeypatch):
    raws = write_bids(tmp_path)
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tage\nsub-02\t7\nsub-01\t9\n"
    )
    (tmp_path / "sub-02/sub-02_sessions.tsv").write_text(
        "session_id\tdose\nses-b\t5\nses-a\t3\n"
    )
    for path in tmp_path.rglob("*_events.tsv"):
        events = pd.read_csv(path, sep="\t")
        events.assign(rt=events["onset"] / 10).to_csv(path, sep="\t", index=False)
    study = mt.read_study(tmp_path, "epochs")
    metadata = study["sub-01_ses-a"].metadata
    assert list(metadata) == ["rt"]
    assert_allclose(metadata["rt"], np.tile(0.1 + 0.2 * np.arange(9), 2))
    epochs = {name: cut(raw) for name, raw in raws.items()}
    assert_same(
        study, epochs, subjects={"subject": ["sub-01", "sub-02"], "age": [9, 7]}
    )
    np.testing.assert_equal(study.facts["dose"].to_numpy(), [np.nan, np.nan, 3, 5])
    assert "2 subjects in 4 recordings" in repr(study)
    row = study.to_data_frame().iloc[3]
    assert row[["subject", "session", "n(b)", "bads"]].tolist() == [
        "sub-02",
        "b",
        6,
        "Cz",
    ]

    raw = mt.read_study(tmp_path, session="b", run=10)["sub-01"]
    assert not raw.preload and raw.n_times == 2200
    monkeypatch.setattr("mne_tensor.study.reading.find_spec", lambda name: None)
    with pytest.raises(ImportError, match="mne-bids"):
        mt.read_study(tmp_path)


@pytest.fixture
def derivatives(tmp_path):
    """The pipeline's names, and averages by tag."""
    root = tmp_path / "derivatives" / "mne-bids-pipeline"
    for n, subject in enumerate(("sub-01", "sub-02", "sub-03", "sub-average")):
        epochs, base = trials(n), root / subject / "eeg" / f"{subject}_task-x"
        # The third has only one of the events of "a".
        epochs = epochs[["a/left", "b"]] if n == 2 else epochs
        pair = [epochs[name].average() for name in "ab"]
        save(
            [*pair, mne.combine_evoked(pair, [1, -1])],
            base.with_name(f"{base.name}_ave.fif"),
        )
        save(epochs, base.with_name(f"{base.name}_epo.fif"))
        save(epochs[1:], base.with_name(f"{base.name}_proc-clean_epo.fif"))
        save(epochs[:1], base.with_name(f"{base.name}_ecg-epo.fif"))
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tgroup\n1\tp\n2\tq\n3\tp\n"
    )
    return root


def test_derivatives_give_the_averages_without_differences(derivatives):
    study = mt.read_study(derivatives)
    tags = {"a": ["a", "a", "a/left"], "b": ["b"] * 3}
    by_hand = {
        name: {f"sub-0{n + 1}": trials(n)[tag].average() for n, tag in enumerate(own)}
        for name, own in tags.items()
    }
    assert_same(study, by_hand, subjects=derivatives.parents[1] / "participants.tsv")
    assert "sub-average" in repr(study) and "a difference wave" in study.left_out
    study.facts["site"] = ["u", "v", "w"]
    dec = mt.decompose(
        pickle.loads(pickle.dumps(study)), 1, individual="condition", verbose="error"
    )
    assert list(dec.to_data_frame()["site"]) == list("uuvvww")
    assert_allclose(
        dec.reconstruct(study)["sub-02"]["b"].data,
        dec.reconstruct()["sub-02"]["b"].data,
        atol=1e-8,
    )
    with pytest.raises(TypeError, match="in files"):
        dec.apply(study, exclude=[0])
    assert mt.as_tensor(study).shape[:2] == (3, 2)


def test_the_last_stage_is_read_and_whoever_lacks_it_is_named(derivatives):
    study = mt.read_study(
        derivatives, "epochs", conditions={"L": "left", "other": ["right", "b"]}
    )
    assert study.to_data_frame()[["n(L)", "n(other)"]].values.tolist() == [
        [2, 6],
        [2, 6],
        [2, 3],
    ]
    assert list(study["sub-01"].metadata["event"][:3]) == ["a/right", "b", "a/left"]
    next(derivatives.glob("sub-02/eeg/*clean*")).unlink()
    with pytest.warns(RuntimeWarning, match="Leaving out sub-02"):
        assert list(mt.read_study(derivatives, "epochs")) == ["sub-01", "sub-03"]
    with pytest.raises(ValueError, match="'lefft'.* There are: 'a', 'b'"):
        mt.read_study(derivatives, conditions=["lefft"])


def test_power_with_a_bad_channel_dropped(tmp_path):
    for n in (1, 2):
        epochs = trials(n)
        epochs.info["bads"] = ["Cz"] * (n == 1)
        pair = epochs.compute_tfr(
            "morlet", [10, 20], n_cycles=2, average=True, return_itc=True
        )
        for name, tfr in zip(("power", "itc"), pair):
            save(tfr, tmp_path / f"sub-0{n}_task-x_{name}+left+tfr.h5")
    tensor = mt.as_tensor(mt.read_study(tmp_path, "ITC"), individual="condition")
    assert tensor.labels.conditions() == ["left"] * 2 and (~tensor.mask).sum() == 1
    rows = [tfr.ch_names.index(name) for name in tensor.coords["channel"]]
    assert_allclose(tensor.data[1], tfr.data[rows])


def test_choices_list_their_options(tmp_path):
    for name in ("task-rest", "task-go_acq-hi", "task-go_acq-lo"):
        save(trials(), tmp_path / f"sub-01_{name}_epo.fif")
    with pytest.raises(ValueError, match="several tasks: go, rest"):
        mt.read_study(tmp_path)
    with pytest.raises(ValueError, match="no task 'og'.*go, rest"):
        mt.read_study(tmp_path, task="og")
    with pytest.raises(ValueError, match="acq-hi.*acq-lo.*match='acq-hi'"):
        mt.read_study(tmp_path, task="go")
    both = mt.read_study(tmp_path, task=["go", "rest"], match="*[it]_epo.fif")
    assert both.facts.values.tolist() == [["sub-01", "go"], ["sub-01", "rest"]]


def test_a_damaged_file_is_named_and_can_be_excluded(tmp_path):
    paths = [save(trials(n), tmp_path / f"s{n}-epo.fif") for n in range(3)]
    for kept in (len(paths[1].read_bytes()) // 2, 0):
        paths[1].write_bytes(paths[1].read_bytes()[:kept])
        with pytest.raises(ValueError, match="s1-epo.fif"):
            mt.read_study(tmp_path)
    assert list(mt.read_study(tmp_path, exclude="s1")) == ["s0", "s2"]


def test_a_plain_folder_with_a_spreadsheet(tmp_path):
    for n in (1, 2, 10):
        save(trials(n), tmp_path / f"P{n}-epo.fif")
    (tmp_path / "Probanden.csv").write_text("Alter;Name\n2,5;P02\n1,5;P01\n9;P10\n")
    study = mt.read_study(
        tmp_path, "averages", conditions=["b"], prepare=lambda e: e.crop(0, 0.5)
    )
    assert study.facts.values.tolist() == [["P1", 1.5], ["P2", 2.5], ["P10", 9.0]]
    assert_allclose(
        study["P2"]["b"].data, trials(2)["b"].crop(0, 0.5).average().data, atol=1e-11
    )
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nP1\t3\nP10\t4\n")
    with pytest.warns(RuntimeWarning, match="no row, or several, for P2"):
        np.testing.assert_equal(
            mt.read_study(tmp_path).facts["age"].to_numpy(), [3, np.nan, 4]
        )
