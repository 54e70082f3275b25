"""What was released keeps working: names, arguments, defaults, files and pickles."""

import gzip
import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import models_0_2
import numpy as np
import pytest
import version2
import version3
from numpy.testing import assert_allclose, assert_array_equal
from planted import planted_epochs
from released import MODULES, decoding_data, surface
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

import mne_tensor as mt
from mne_tensor.cli import _parser
from mne_tensor.decoding import read_decoder, sliding_spectra

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_released_names_arguments_and_defaults(release):
    today = surface()
    released = json.loads((DATA / f"surface-{release}.json").read_text())
    for name, old in released.items():
        new = today[name]
        if old is None:
            assert new is None, name
            continue
        by_position = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position, name
        assert all(p in new for p in old), name
        assert all(p[2] or p[1].startswith("VAR") for p in new if p not in old), name


def test_released_flags():
    flags = "--rank 3 --max-rank 4 --tfr 6 30 --picks a b --smoothness cv --seed 1"
    given = _parser().parse_args(f"x {flags} --out y --overwrite".split())
    assert (given.rank, given.tfr, given.picks) == (3, [6, 30], ["a", "b"])
    default = _parser().parse_args(["--demo"])
    assert (default.rank, default.max_rank, default.seed) == (None, 12, 0)
    flags = "--normalize --rhythms 6 30 --events a b --span -1 2 --window 2 --by age"
    given = _parser().parse_args(f"x y {flags} --subjects t --max-shift 0.1".split())
    assert (given.normalize, given.rhythms, given.events) == (True, [6, 30], ["a", "b"])
    assert (given.span, given.window, given.max_shift) == ([-1, 2], 2, 0.1)


def test_signatures_say_what_they_take():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            members = inspect.getmembers(value, inspect.isfunction)
            own = [
                f for n, f in members if n[0] != "_" and "mne_tensor" in f.__module__
            ]
            for function in [value, *own]:
                for p in inspect.signature(function).parameters.values():
                    assert str(p.annotation) not in ("Any", "typing.Any"), (function, p)


@pytest.mark.parametrize("saved_again", [False, True])
def test_released_pickles_predict_alike(saved_again, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        old = pickle.loads((DATA / "decoders-0.1.pickle").read_bytes())
    epochs, y, raw, X = decoding_data()
    spectra = sliding_spectra(raw, ["a", "b"], step=0.5)
    for name, method, data in (
        ("trial", "predict_proba", epochs),
        ("continuous", "predict_proba", spectra),
        ("features", "transform", X),
    ):
        estimator, expected = old[name]
        if saved_again:
            estimator.save(tmp_path / f"{name}.h5")
            estimator = read_decoder(tmp_path / f"{name}.h5")
        assert_allclose(getattr(estimator, method)(data), expected, 1e-4, 1e-7)
        assert clone(estimator).on_mismatch == "raise"
    assert old["features"][0].decomposition_.to_data_frame().shape[0] > 1
    assert_array_equal(old["spectra"].states, spectra[:3].states)
    with pytest.raises(ValueError, match="channel type"):
        old["trial"][0].predict(epochs.set_channel_types({"Fp1": "seeg"}))


def test_an_old_model_is_compared_on_what_it_recorded():
    dec = mt.read_decomposition(DATA / "decomposition-v1.h5")
    epochs, _ = planted_epochs(6, n_times=12, noise=0)
    with pytest.raises(ValueError, match="scale"):
        dec.transform(epochs.copy().apply_function(lambda x: 1e6 * x))
    with pytest.warns(RuntimeWarning, match="reference"):
        dec.transform(epochs.set_eeg_reference())


@pytest.mark.parametrize("name", version2.cases())
def test_files_of_version_2_answer_alike(name):
    _, read, ask = version2.cases()[name]
    with np.load(DATA / "answers-v2.npz") as answers:
        expected = answers[name]
    assert_allclose(
        ask(read(DATA / f"{name}-v2.h5")), expected, atol=1e-5 * abs(expected).max()
    )


@pytest.mark.parametrize("name", version3.CASES)
def test_files_of_version_3_answer_alike(name):
    dec = mt.read_decomposition(version3.FOLDER / f"{name}.h5")
    with np.load(version3.FOLDER / "answers.npz") as answers:
        expected = answers[name]
    _, ask = version3.CASES[name]
    assert_allclose(ask(dec), expected, atol=1e-4 * abs(expected).max())


@pytest.fixture(scope="module")
def pickles_0_2():
    # They hold objects of MNE and pandas, whose own pickles are tied to a version.
    pytest.importorskip("mne", "1.13")
    pytest.importorskip("pandas", "3")
    content = gzip.decompress((models_0_2.FOLDER / "models.pickle.gz").read_bytes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        return pickle.loads(content)


@pytest.mark.parametrize("way", ["file", "pickle", "saved again"])
@pytest.mark.parametrize("name", models_0_2.cases())
def test_models_of_0_2_answer_alike(name, way, request, tmp_path):
    _, read, ask = models_0_2.cases()[name]
    if way == "file":
        model = read(models_0_2.FOLDER / f"{name}.h5")
    else:
        model = request.getfixturevalue("pickles_0_2")[name]
    if way == "saved again":
        model.save(tmp_path / "model.h5")
        model = read(tmp_path / "model.h5")
    with np.load(models_0_2.FOLDER / "answers.npz") as answers:
        expected = answers[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Denoising", RuntimeWarning)
        assert_allclose(ask(model), expected, atol=1e-5 * np.nanmax(abs(expected)))


def test_pickled_inputs_of_0_2_fit_alike(pickles_0_2):
    fits = [
        mt.decompose(
            inputs["tensor"],
            1,
            graph=inputs["graph"],
            normalize=inputs["normalization"],
        )
        for inputs in (pickles_0_2, models_0_2.inputs())
    ]
    old, new = (fit.reconstruct()["left"]["s1"].data for fit in fits)
    assert_allclose(old, new, atol=1e-5 * abs(new).max())
    assert_array_equal(pickles_0_2["windows"].states, models_0_2.windows()[:3].states)
