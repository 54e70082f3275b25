"""Every public name says what it is for, explains its parameters and shows an example."""

import inspect

import pytest

import mne_tensor
from mne_tensor import decoding, simulation

NumpyDocString = pytest.importorskip("numpydoc.docscrape").NumpyDocString

PUBLIC = {
    name: getattr(module, name)
    for module in (mne_tensor, decoding, simulation)
    for name in module.__all__
}
METHODS = {
    f"{name}.{method.__name__}": (cls, method.__name__)
    for name, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for _, method in inspect.getmembers(cls, inspect.isfunction)
    if method.__module__.startswith("mne_tensor") and method.__name__[0] != "_"
}


def check_parameters(function, doc):
    described = [
        name.strip(" *")
        for entry in doc["Parameters"]
        if entry.desc
        for name in entry.name.split(",")
    ]
    assert set(described) == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_name_has_a_summary_its_parameters_and_an_example(name):
    public = PUBLIC[name]
    doc = NumpyDocString(inspect.getdoc(public))
    assert len(doc["Summary"]) == 1 and doc["Summary"][0].endswith(".")
    assert any(line.startswith(">>>") for line in doc["Examples"])
    # Results are made by a function, so their constructors are not for users.
    if doc["Parameters"] or not (inspect.isclass(public) and doc["Attributes"]):
        check_parameters(public, doc)


@pytest.mark.parametrize("name", METHODS)
def test_public_method_has_a_summary_and_its_parameters(name):
    cls, method = METHODS[name]
    # An override without a docstring shows that of its base.
    versions = [vars(base)[method] for base in cls.__mro__ if method in vars(base)]
    text = next(version.__doc__ for version in versions if version.__doc__)
    if ":meta private:" not in text:
        doc = NumpyDocString(inspect.cleandoc(text))
        assert len(doc["Summary"]) == 1 and doc["Summary"][0].endswith(".")
        check_parameters(getattr(cls, method), doc)
