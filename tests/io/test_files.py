"""Saving and reading."""

from datetime import UTC, datetime
from inspect import signature
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.utils import object_diff
from planted import (
    epochs_of,
    mixed_info,
    model_of,
    planted,
    planted_epochs,
    planted_tfr,
)
from released import decoding_data
from sklearn.exceptions import NotFittedError

import mne_tensor as mt
from mne_tensor.decoding import (
    ContinuousDecoder,
    TensorFeatures,
    TrialDecoder,
    read_decoder,
    sliding_spectra,
)
from mne_tensor.messages import Progress
from mne_tensor.records import RECORDS
from mne_tensor.simulation import simulate_erp

DATA = Path(__file__).parents[1] / "data"


def assert_equal(a, b):
    if isinstance(a, mne.Info):
        assert object_diff(a, b) == ""
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    elif isinstance(a, mne.Annotations):
        assert a == b
    elif isinstance(a, dict):
        assert list(a) == list(b)
        for key in a:
            assert_equal(a[key], b[key])
    elif isinstance(a, list | tuple):
        assert type(a) is type(b) and len(a) == len(b)
        for x, y in zip(a, b):
            assert_equal(x, y)
    elif hasattr(a, "__dict__"):
        assert_equal(vars(a), vars(b))
    else:
        np.testing.assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


def rich_epochs():
    epochs, _ = planted_epochs(6, mixed_info(), n_times=12)
    epochs.set_eeg_reference(projection=True).apply_baseline((None, 0))
    epochs.set_annotations(mne.Annotations([2.0, 4.0], [0.05, 0.02], ["ünï", "BAD_x"]))
    metadata = epochs.metadata
    metadata["when"] = pd.date_range("2020-01-01", periods=6, tz="UTC")
    metadata["count"] = pd.array([1, None, 3, 4, 5, 6], dtype="Int32")
    metadata["word"] = ["a/b", None, "nan", "<b>", "", "é"]
    metadata["bins"] = pd.cut(np.arange(6), 2)
    metadata["mixed"] = [1, "x", None, 2.5, (1, 2), [3]]
    epochs.metadata = metadata
    return epochs.drop([2])


@pytest.mark.parametrize("kind", ["epochs", "tfr", "group", "array"])
def test_the_round_trip_is_exact(kind, tmp_path):
    tfr, _ = planted_tfr()
    front = mt.region_graph(tfr.info, "front")
    inst, options = {
        "epochs": (rich_epochs(), {"graph": {"channel": "montage", "time": "chain"}}),
        "tfr": (tfr, {"graph": [front, None], "smoothness": "cv"}),
        "group": ({"a/ä": [tfr[0].average(), tfr[1].average()]}, {}),
        "array": (planted()[0].astype(np.float32), {"sparsity": {"mode0": 0.1}}),
    }[kind]
    dec = mt.decompose(inst, 2, tol=1e-3, rng=0, **options)
    back = mt.read_decomposition(
        dec.save(tmp_path / "ü-cp.h5") and tmp_path / "ü-cp.h5"
    )
    assert_equal(dec, back)
    np.testing.assert_array_equal(back.transform(inst), dec.transform(inst))
    assert type(back.reconstruct()) is type(dec.reconstruct())


@given(
    numbers=st.lists(st.floats(), min_size=4, max_size=4),
    words=st.lists(st.none() | st.text(max_size=4), min_size=4, max_size=4),
    name=st.text(min_size=1, max_size=4),
)
def test_any_metadata_survives(tmp_path_factory, numbers, words, name):
    epochs = epochs_of(planted((4, 16, 5))[0])
    epochs.metadata = pd.DataFrame(
        {name: numbers, "words": words, "c": pd.Categorical(words)}
    )
    path = tmp_path_factory.mktemp("cp") / "cp.h5"
    mt.decompose(epochs, 1, tol=0, max_iter=2).save(path)
    assert_equal(epochs.metadata, mt.read_decomposition(path).metadata)


def test_a_sweep_comes_back(tmp_path):
    sweep = mt.sweep_ranks(rich_epochs(), 3, n_init=2, split_half=True, tol=1e-3, rng=0)
    sweep.save(tmp_path / "sweep.h5")
    assert_equal(sweep, mt.read_rank_sweep(tmp_path / "sweep.h5"))


def test_version_1_files_still_open():
    """Both were fitted to ``planted_epochs(6, n_times=12, noise=0)``."""
    epochs, _ = planted_epochs(6, n_times=12, noise=0)
    data = epochs.get_data()
    sweep = mt.read_rank_sweep(DATA / "sweep-v1.h5")
    for dec in (mt.read_decomposition(DATA / "decomposition-v1.h5"), sweep[3]):
        np.testing.assert_allclose(model_of(dec), data, atol=0.02 * data.max())
        np.testing.assert_allclose(
            dec.reconstruct(epochs).get_data(), data, atol=0.02 * data.max()
        )
        assert dec.event_id == epochs.event_id and dec.smoothness == {"channel": 0.01}
        assert dec.graphs["channel"].names == dec.info["ch_names"] == epochs.ch_names
        assert list(dec.metadata["größe"].cat.categories) == ["groß", "klein"]
    assert sweep.core_consistency[2] > 99


def test_bad_files_are_named(tmp_path):
    dec = mt.decompose(planted()[0], 2)
    good = dec.save(tmp_path / "good.h5") and (tmp_path / "good.h5").read_bytes()
    start = good.index(dec.weights.tobytes())
    (tmp_path / "short.h5").write_bytes(good[: len(good) // 2])
    (tmp_path / "flipped.h5").write_bytes(
        good[:start] + b"12345678" + good[start + 8 :]
    )
    (tmp_path / "text.h5").write_text("hello")
    (tmp_path / "later.h5").write_bytes(good)
    with h5py.File(tmp_path / "later.h5", "r+") as file:
        file.attrs["version"] = 99
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["x"] = 1
    causes = {"short": "truncated", "flipped": "checksum", "text": "not an HDF5",
              "later": "version 99.*Upgrade", "foreign": "did not save"}  # fmt: skip
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}.h5.*{cause}"):
            mt.read_decomposition(tmp_path / f"{name}.h5")
    with pytest.raises(ValueError, match="holds a Decomposition.*read_decomposition"):
        mt.read_rank_sweep(tmp_path / "good.h5")


def test_the_old_file_survives(tmp_path, monkeypatch):
    dec, path = mt.decompose(planted()[0], 2), tmp_path / "cp.h5"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        dec.save(path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("os.fsync", full_disk)
        dec.save(path, overwrite=True)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
    assert_equal(dec.save(path, overwrite=True), mt.read_decomposition(path))


def test_replacing_changes_the_content_alone(tmp_path):
    dec, path, link = mt.decompose(planted()[0], 2), tmp_path / "a.h5", tmp_path / "b"
    path.write_bytes(b"old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    link.symlink_to(path)
    dec.save(link, overwrite=True)
    assert link.is_symlink() and path.stat().st_mode == mode
    (tmp_path / "hard").hardlink_to(path)
    mt.decompose(planted()[0], 3).save(path, overwrite=True)
    assert mt.read_decomposition(tmp_path / "hard").rank == 3


def test_a_mapped_file_is_old_until_it_is_whole(tmp_path, monkeypatch):
    epochs, path = planted_epochs(n_times=100)[0], tmp_path / "power.npy"
    np.save(path, [1.0])
    seen = []
    monkeypatch.setattr(Progress, "step", lambda *_: seen.append(np.load(path).shape))
    power = mt.tfr_tensor(epochs, [20.0], filename=path, overwrite=True)
    assert set(seen) == {(1,)} and list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(np.load(path), power.data)
    assert power.data.all()


def test_no_trace_of_the_subject_is_left(tmp_path):
    epochs = simulate_erp(20, montage="biosemi16", snr=3, rng=0)[0]
    epochs.info["subject_info"] = {"last_name": "Xyzzy"}
    epochs.info.set_meas_date(datetime(1987, 6, 5, tzinfo=UTC))
    epochs.set_annotations(mne.Annotations([0], [1], "x", epochs.info["meas_date"]))
    graph, path = mt.montage_graph(epochs.info), tmp_path / "cp.h5"
    by_info = mt.decompose(epochs, 1, graph=graph)
    by_info.info.anonymize()
    features = TensorFeatures(1, graph=graph, freqs=[20], n_cycles=3)
    results = [
        mt.decompose(epochs, 2, graph=[graph, None]),
        mt.sweep_ranks(epochs, 2, graph="montage"),
        mt.fit_erp(epochs),
        TrialDecoder(features).fit(epochs, epochs.events[:, 2]),
    ]
    for result in [by_info, *(result.anonymize() for result in results)]:
        result.save(path, overwrite=True)
        with h5py.File(path) as file:
            text = file["document"][...].tobytes()
        assert b"Xyzzy" not in text and b"1987-06" not in text
    assert epochs.info["subject_info"]["last_name"] == "Xyzzy"


def test_decoders_come_back(tmp_path):
    epochs, y, raw, X = decoding_data()
    spectra = sliding_spectra(raw, ["a", "b"], step=0.5)
    words, path = np.array(["ä", "b"], dtype=object)[y], tmp_path / "decoder.h5"
    for estimator, data, labels, method in (
        (TrialDecoder(rng=np.random.default_rng(0)), epochs, words, "predict_proba"),
        (ContinuousDecoder(rank=2), spectra, spectra.states, "predict_proba"),
        (TensorFeatures(2, loss="kl", keep=0.5), X, y, "transform"),
    ):
        with pytest.raises(NotFittedError):
            estimator.save(path, overwrite=True)
        estimator.fit(data, labels).save(path, overwrite=True)
        back = read_decoder(path)
        assert vars(back).keys() == vars(estimator).keys()
        # A file does not keep strides, which decide the order of a sum.
        found, expected = (getattr(e, method)(data) for e in (back, estimator))
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    with pytest.raises(ValueError, match="Read it with decoding.read_decoder"):
        mt.read_decomposition(path)


def test_each_record_has_every_field():
    for name, (cls, fields, _) in RECORDS.items():
        arguments = fields.values()
        missing = set(signature(cls).parameters) - {a.lstrip("_") for a in arguments}
        assert missing == ({"info"} if name == "Axes" else set()), name
