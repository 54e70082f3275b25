"""Every model, given every container that it takes, after every kind of change."""

import inspect
import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from matrix import (
    CONTAINERS,
    HARMFUL,
    HARMLESS,
    MODELS,
    TRIALS,
    WITH_INFO,
    numbers,
    recording,
)
from numpy.testing import assert_allclose

import mne_tensor as mt
from mne_tensor import decoding
from mne_tensor.tensors.adapters.registry import ADAPTERS

CASES = [(name, *case) for name, model in MODELS.items() for case in model.cases]
every_case = pytest.mark.parametrize(("name", "fitted_to", "given"), CASES)
EXPORTED = [getattr(room, name) for room in (mt, decoding) for name in room.__all__]


@cache
def fitted(name, kind):
    if kind == "Connectivity":
        pytest.importorskip("mne_connectivity")
    return MODELS[name].fit(CONTAINERS[kind](recording()))


@cache
def changed(kind, change=None):
    epochs = (HARMLESS | HARMFUL)[change](recording()) if change else recording()
    return CONTAINERS[kind](epochs)


def answers(name, model, inst):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The conditions differ reliably")
        return [numbers(use(model, inst)) for use in MODELS[name].uses.values()]


@cache
def expected(name, fitted_to, given):
    return answers(name, fitted(name, fitted_to), changed(given))


def assert_alike(found, wanted):
    for one, other in zip(found, wanted, strict=True):
        assert np.isfinite(other).all()
        assert_allclose(one, other, atol=1e-4 * np.abs(other).max())


def test_every_container_takes_part():
    assert {kind for adapter in ADAPTERS for kind in adapter.kinds} <= set(CONTAINERS)
    assert {given for *_, given in CASES} == set(CONTAINERS)


def test_every_model_takes_part():
    def takes_new_data(kind):
        methods = inspect.getmembers(kind, inspect.isfunction)
        return any("on_mismatch" in inspect.signature(f).parameters for _, f in methods)

    kinds = {k for k in EXPORTED if inspect.isclass(k) and takes_new_data(k)}
    # A stream is reached through its decoder.
    kinds.remove(decoding.DecoderStream)
    tried = {type(fitted(name, model.cases[0][0])) for name, model in MODELS.items()}
    assert kinds <= tried
    names = {kind.__name__ for kind in kinds}
    makers = {
        f
        for f in filter(inspect.isfunction, EXPORTED)
        if not f.__name__.startswith("read_")
        and getattr(r := inspect.signature(f).return_annotation, "__name__", r) in names
    }
    assert mt.decompose in makers
    assert makers <= {model.maker for model in MODELS.values()}


@every_case
def test_harmless_changes_change_nothing(name, fitted_to, given):
    wanted = expected(name, fitted_to, given)
    for change in list(HARMLESS)[: None if given in WITH_INFO else 1]:
        found = answers(name, fitted(name, fitted_to), changed(given, change))
        assert_alike(found, wanted)


@every_case
def test_harmful_changes_are_named(name, fitted_to, given):
    model = fitted(name, fitted_to)
    for change in list(HARMFUL)[: None if given in WITH_INFO else 1]:
        for use in MODELS[name].uses.values():
            inst = changed(given, change)
            # Warnings are errors here. Data with an Info leave no doubt of their unit.
            sure = change == "scale" and given in WITH_INFO
            kinds = ValueError if sure else (ValueError, RuntimeWarning)
            with pytest.raises(kinds, match=change):
                use(model, inst)


@pytest.mark.parametrize(
    ("name", "fitted_to", "given"), [case for case in CASES if case[2] in TRIALS]
)
def test_the_selection_of_trials_changes_nothing(name, fitted_to, given):
    for index in ([17, 2, 9, 4], [5]):
        inst = CONTAINERS[given](recording()[index])
        found = answers(name, fitted(name, fitted_to), inst)
        assert_alike(found, [x[index] for x in expected(name, fitted_to, given)])


@every_case
def test_a_stored_model_answers_alike(name, fitted_to, given, tmp_path):
    model = fitted(name, fitted_to)
    model.save(tmp_path / "model.h5")
    for back in (
        MODELS[name].read(tmp_path / "model.h5"),
        pickle.loads(pickle.dumps(model)),
    ):
        found = answers(name, back, changed(given))
        assert_alike(found, expected(name, fitted_to, given))
        if hasattr(model, "methods"):
            assert (back.methods(), back.summary()) == (
                model.methods(),
                model.summary(),
            )


@pytest.mark.parametrize("name", ["decompose", "erp", "erp decoder"])
def test_a_dead_channel_is_missing_in_one_trial_as_among_many(name):
    epochs, model = recording(), fitted(name, "Epochs")
    epochs.get_data(copy=False)[5, 3] = 3e-3
    among = [x[[5]] for x in answers(name, model, epochs)]
    assert_alike(answers(name, model, epochs[5]), among)


@pytest.mark.parametrize("channels", [slice(None), slice(3, 4)], ids=["all", "one"])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        (name, kind)
        for name, kind, given in CASES
        if kind == given
        and kind in ("Epochs", "Raw", "LabeledTensor", "SlidingSpectra")
    ],
)
@pytest.mark.filterwarnings("ignore:BAD spans or dropouts hide most")
def test_the_level_of_a_dropout_reaches_no_fit(name, kind, channels):
    found = []
    for level in (0.0, 3e-3):
        epochs = recording()
        epochs.get_data(copy=False)[4:6, channels, 10:30] = level
        if name == "trial decoder":
            # It cannot leave values out, and says so.
            with pytest.raises(ValueError, match="flat, saturated.* index 4, 5"):
                MODELS[name].fit(epochs)
            return
        model = MODELS[name].fit(CONTAINERS[kind](epochs))
        found.append(answers(name, model, changed(kind)))
    assert_alike(*found)
