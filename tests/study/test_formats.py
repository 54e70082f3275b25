"""One file of each format: its channels, its events and its companions."""

import mne
import numpy as np
import pytest
from study_files import recording, save

import mne_tensor as mt
from mne_tensor.study.formats import read_file
from mne_tensor.tensors.geometry import positions


@pytest.mark.parametrize("ending, writer", [(".edf", "edfio"), (".vhdr", "pybv")])
def test_names_give_types_and_positions(tmp_path, ending, writer):
    pytest.importorskip(writer)
    raw = recording().set_montage(None)
    raw.rename_channels(lambda name: f"EEG {name}-Ref".replace("T7", "T3"))
    raw.rename_channels({"EEG O1-Ref": "ECG", "EEG O2-Ref": "EEG EOG1-Ref"})
    study = mt.read_study([save(raw, tmp_path / f"x{ending}")], "epochs")
    tensor = mt.as_tensor(study)
    assert tensor.shape[1] == 14 and positions(tensor.info)[1].all()
    assert "not EEG: ECG, EEG EOG1-Ref" in repr(study)
    left = tensor.info["chs"][tensor.coords["channel"].index("EEG T3-Ref")]["loc"]
    assert left[0] < -0.07


def test_epochs_get_positions_but_a_grid_does_not(tmp_path):
    epochs = mne.make_fixed_length_epochs(recording().set_montage(None), preload=True)
    assert positions(read_file(save(epochs, tmp_path / "a-epo.fif")).info)[1].all()
    epochs.rename_channels({name: f"C{n}" for n, name in enumerate(epochs.ch_names)})
    assert not positions(read_file(save(epochs, tmp_path / "b-epo.fif")).info)[1].any()


def test_sidecars_beside_a_loose_file(tmp_path):
    raw = recording().crop(0.5)
    path = save(raw, tmp_path / "sub-01_task-x_eeg.fif")
    rows = [f"{name}\tEEG\t1\t30\tgood" for name in raw.ch_names[2:]]
    rows += ["Fp1\tECG\tn/a\tn/a\tgood", "Fp2\tEEG\t1\t30\tbad"]
    header = "name\ttype\tlow_cutoff\thigh_cutoff\tstatus\n"
    (tmp_path / "sub-01_task-x_channels.tsv").write_text(header + "\n".join(rows))
    (tmp_path / "sub-02_task-x_channels.tsv").write_text(header + "Cz\tEOG\t0\t9\tbad")
    (tmp_path / "sub-01_task-x_events.tsv").write_text(
        "onset\tduration\ttrial_type\n2\tn/a\tgo\n"
    )
    found = read_file(path)
    assert found.get_channel_types()[:2] == ["ecg", "eeg"] and found.info["bads"] == [
        "Fp2"
    ]
    assert (found.info["highpass"], found.info["lowpass"]) == (1, 30)
    events, names = mne.events_from_annotations(found)
    assert list(names) == ["go"] and events[0, 0] == raw.first_samp + 200


def test_triggers_are_events(tmp_path):
    data = np.zeros((2, 2000))
    data[1, 100:1900:300] = [1, 2] * 3
    raw = mne.io.RawArray(
        data, mne.create_info(["Cz", "STI"], 100.0, ["eeg", "stim"]), 70
    )
    (epochs,) = mt.read_study([save(raw, tmp_path / "x_raw.fif")], "epochs").values()
    np.testing.assert_equal(epochs.events, mne.find_events(raw))


def test_brainvision_pauses_are_joins_and_companions_are_named(tmp_path):
    pytest.importorskip("pybv")
    path = save(recording(), tmp_path / "x.vhdr")
    with path.with_suffix(".vmrk").open("a") as marks:
        marks.write("Mk50=New Segment,,521,1,0\n")
    (epochs,) = mt.read_study([path], "epochs").values()
    assert len(epochs) == 8 and not any("Segment" in name for name in epochs.event_id)
    for ending in (".vmrk", ".eeg"):
        path.with_suffix(ending).unlink()
        with pytest.raises(FileNotFoundError, match=f"x.vhdr: .*x{ending}"):
            read_file(path)


@pytest.mark.parametrize("lost", [".fdt", ".set"])
def test_eeglab_names_its_missing_half(tmp_path, lost):
    from scipy.io import savemat

    header = {"nbchan": 2, "pnts": 300, "trials": 1, "srate": 100.0, "xmin": 0.0}
    header |= {"data": "x.fdt", "chanlocs": [], "event": []}
    savemat(tmp_path / "x.set", {"EEG": header}, appendmat=False)
    np.ones(600, np.float32).tofile(tmp_path / "x.fdt")
    assert mt.read_study(tmp_path)["x"].get_data().shape == (2, 300)
    (tmp_path / f"x{lost}").unlink()
    with pytest.raises(FileNotFoundError, match=f"x{lost}"):
        mt.read_study(tmp_path)
