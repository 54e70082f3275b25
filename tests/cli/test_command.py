"""The command and the report."""

import io
import re
import subprocess
import sys

import h5py
import matplotlib.pyplot as plt
import mne
import pandas as pd
import pytest
from planted import planted_epochs, planted_tfr
from planted_groups import facts, study
from study_files import recording, save

import mne_tensor as mt
from mne_tensor.cli import main


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_demo_finds_its_three_components(tmp_path, capsys):
    assert main(["--demo"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"Component 0: .* peak at C?Pz, 0.3[78]", out) and not err
    assert mt.read_decomposition("demo-cp.h5").rank == 3
    assert plt.imread("demo-components.png").std() > 0.05
    assert "Choice of rank" in (tmp_path / "demo-report.html").read_text()
    assert not plt.get_fignums()


def test_epochs_their_tfr_and_no_overwriting(capsys):
    epochs, factors = planted_epochs(n_times=100)
    epochs.save("sub-epo.fif")
    assert main(["sub-epo.fif", "--rank", "3", "--smoothness", "0"]) == 0
    assert mt.congruence(mt.read_decomposition("sub-cp.h5"), factors) > 0.999
    assert main(["sub-epo.fif", "--rank", "1"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["sub-epo.fif", "--rank", "1", "--tfr", "8", "30", "--overwrite"]) == 0
    assert mt.read_decomposition("sub-cp.h5").freqs[[0, -1]] == pytest.approx([8, 30])


def test_a_tfr_file():
    tfr = planted_tfr()[0].average()
    tfr.save("sub-tfr.h5")
    assert main(["sub-tfr.h5", "--rank", "2", "--out", "results"]) == 0
    expected = mt.decompose(tfr, 2, graph="montage")
    assert mt.read_decomposition("results/sub-tfr-cp.h5").weights == pytest.approx(
        expected.weights, abs=0
    )


@pytest.mark.parametrize(
    "name", ["a-epo.fif", "a-tfr.h5", "a.set", "a.txt", "missing.fif"]
)
def test_a_bad_file_takes_one_line(name, tmp_path, capsys):
    if "missing" not in name:
        (tmp_path / name).write_text("not a recording\n" * 20)
    assert main([name, "--rank", "2"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"mne-tensor: {name}: ") and not list(
        tmp_path.glob("*-cp.h5")
    )


def test_report_holds_every_result_with_titles_as_text(tmp_path):
    epochs, _ = mt.simulation.simulate_erp(30, snr=2, montage="biosemi16", rng=0)
    report = mne.Report()
    mt.add_to_report(
        report, mt.decompose(epochs, 1), title="<script>alert(1)</script> & $x"
    )
    mt.add_to_report(report, mt.fit_erp(epochs, rng=0), title="Denoising")
    report.save("report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text()
    assert (
        "<script>alert" not in page
        and "&lt;script&gt;alert(1)&lt;/script&gt; &amp; $x" in page
    )
    assert (
        "Component scores" in page and "Convergence" in page and not plt.get_fignums()
    )


def test_standard_errors_are_no_subjects():
    epochs, _ = planted_epochs()
    averages = epochs.average(by_event_type=True)
    errors = epochs.standard_error(by_event_type=True)
    mne.write_evokeds("sub-ave.fif", averages + errors)
    assert main(["sub-ave.fif", "--rank", "1"]) == 0
    assert mt.read_decomposition("sub-cp.h5").coords["condition"] == [*epochs.event_id]


def test_a_name_that_the_terminal_cannot_show(monkeypatch):
    planted_epochs()[0].save("被験者-epo.fif")
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["被験者-epo.fif", "--rank", "1"]) == 0


def test_a_file_with_stored_objects_is_refused(capsys, monkeypatch):
    planted_tfr()[0].save("sub-tfr.h5")
    with h5py.File("sub-tfr.h5", "r+") as file:
        file["mnepython"].create_group("key_x").attrs["TITLE"] = "pd_dataframe"
    monkeypatch.setattr("mne.time_frequency.read_tfrs", pytest.fail)
    assert main(["sub-tfr.h5"]) == 1
    assert "could run code" in capsys.readouterr().err


def test_the_demo_replaces_only_its_own_files(tmp_path):
    (tmp_path / "demo-report.html").write_text("mine")
    assert main(["--demo", "--rank", "1"]) == 1
    assert (tmp_path / "demo-report.html").read_text() == "mine"
    for _ in range(2):
        assert main(["--demo", "--rank", "1", "--out", "new"]) == 0


@pytest.mark.parametrize("encoding, mark", [("utf-8-sig", ";"), ("utf-16", "\t")])
def test_the_command_takes_a_group(tmp_path, capsys, encoding, mark):
    group = study(6)
    files = [str(tmp_path / f"{name}-ave.fif") for name in group["a"]]
    for name, file in zip(group["a"], files):
        mne.write_evokeds(file, [group[c][name] for c in "ab"])
    table = tmp_path / "facts.csv"
    facts(6).to_csv(
        table, sep=mark, index=False, encoding=encoding, decimal=",."[mark != ";"]
    )
    common = [
        *files,
        "--rank",
        "2",
        "--normalize",
        "--out",
        str(tmp_path),
        "--overwrite",
    ]
    assert main(common) == 0
    assert "paired t over subjects" in (tmp_path / "group-report.html").read_text(
        "utf-8"
    )
    assert main([*common, "--subjects", str(table), "--by", "age"]) == 0
    assert "slope on age" in capsys.readouterr().out


def test_a_folder_ends_in_a_report_and_tables_whose_text_stays_text(tmp_path):
    group = study(8)
    for name in group["a"]:
        save([group[c][name] for c in "ab"], tmp_path / "study" / f"{name}-ave.fif")
    table = facts(8).assign(note=["=1+1", "007", "<b>ü</b>", 'a,"b"'] * 2)
    table.to_csv("study/participants.tsv", sep="\t", index=False)
    flags = "--by condition --by kind --covariate age --rank 2"
    assert main(f"study {flags}".split()) == 0
    dec = mt.read_decomposition("group-cp.h5")
    expected = mt.compare_conditions(
        dec, ["condition", "kind"], covariates=["age"], rng=0
    )
    tests = pd.read_csv("group-tests.csv")
    assert list(tests["term"]) == list(expected["term"])
    assert list(tests["t"]) == pytest.approx(list(expected["t"]))
    loadings = pd.read_csv("group-loadings.csv")
    assert set(loadings["note"]) == {"'=1+1", "007", "<b>ü</b>", 'a,"b"'}
    assert list(loadings["component_1"]) == pytest.approx(
        list(dec.to_data_frame()["component_1"]), rel=1e-12
    )
    page = (tmp_path / "group-report.html").read_text("utf-8")
    assert "Who has what" in page and "Methods of the tests" in page


def test_choices_and_misspellings_are_put_in_the_commands_terms(tmp_path, capsys):
    for name in ("sub-1_task-a", "sub-2_task-a", "sub-1_task-b"):
        save([study(1)["a"]["s0"]], tmp_path / "study" / f"{name}_ave.fif")
    assert main(["study"]) == 1
    assert "--task 'a'" in capsys.readouterr().err
    assert main("study --task a --by conditon".split()) == 1
    assert "did you mean 'condition'" in capsys.readouterr().err


def test_padded_markers_and_facts_for_one_file(tmp_path, capsys):
    save(
        recording(events=["Stimulus/S  1", "Stimulus/S  2"] * 4), tmp_path / "x_raw.fif"
    )
    assert main(["x_raw.fif", "--events", "S 3"]) == 1
    assert "'Stimulus/S  1'" in capsys.readouterr().err
    facts(2).to_csv("facts.csv")
    flags = ["--events", "Stimulus/S 1", "--rank", "1", "--subjects", "facts.csv"]
    assert main(["x_raw.fif", *flags]) == 0
    out, err = capsys.readouterr()
    assert "Cut 4 epochs" in out and "--subjects is not used" in err


def test_help_imports_nothing_heavy():
    code = (
        "import atexit, sys; from mne_tensor.cli import main;"
        "atexit.register(lambda: print(*sys.modules)); main(['--help'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    words = set(done.stdout.split())
    assert "--components" in words and not {"numpy", "mne", "scipy"} & words


def test_components_of_a_folder_and_of_a_continuous_recording(tmp_path, monkeypatch):
    group = study(8)
    for name in group["a"]:
        save([group[c][name] for c in "ab"], tmp_path / "study" / f"{name}-ave.fif")
    assert main("study --components --rank 2".split()) == 0
    table, tests = (
        pd.read_csv(f"group-{name}.csv") for name in ("components", "tests")
    )
    assert list(table["time"]) == pytest.approx([0.1, 0.3], abs=0.011)
    assert list(tests["p_corrected"] < 0.05) == [False, True]
    assert (
        main("study --components --rank 2 --by subject --by subject --out x".split())
        == 1
    )
    assert (tmp_path / "x/group-cp.h5").exists() and not list(
        tmp_path.glob("x/*-tests.csv")
    )

    def fit(inst, rank, **options):
        seen.append(
            (type(inst).__name__, inst.preload, options["fmin"], options["fmax"])
        )
        raise ValueError("seen")

    seen = []
    monkeypatch.setattr("mne_tensor.components.fit_components", fit)
    save(recording(), tmp_path / "night_raw.fif")
    for flags in ("", "4 30", "--tfr 4 30 --events b"):
        assert main(f"night_raw.fif --components {flags}".split()) == 1
    assert seen == [
        ("Raw", False, None, None),
        ("Raw", False, 4, 30),
        ("Epochs", True, 4, 30),
    ]


def test_a_repeated_exclude_leaves_out_all(tmp_path):
    group = study(8)
    for name in group["a"]:
        save([group[c][name] for c in "ab"], tmp_path / "study" / f"{name}-ave.fif")
    assert main("study --rank 2 --exclude s0 --exclude s1 s2".split()) == 0
    assert set(pd.read_csv("group-loadings.csv")["subject"]) == {
        f"s{n}" for n in range(3, 8)
    }
