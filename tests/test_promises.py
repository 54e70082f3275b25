"""What was released keeps working: names, arguments, defaults, files and pickles."""

import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import version2
from numpy.testing import assert_allclose, assert_array_equal
from planted import planted_epochs
from released import MODULES, decoding_data, surface
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

import mne_tensor as mt
from mne_tensor.cli import _parser
from mne_tensor.decoding import read_decoder, sliding_spectra

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "surface-0.1.json").read_text())


def test_released_names_arguments_and_defaults():
    today = surface()
    for name, old in RELEASED.items():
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
