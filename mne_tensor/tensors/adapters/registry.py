"""The list of adapters. A new container needs a module beside this, and an entry here."""

from typing import Any

from ...core.model import Array
from ...core.store.dask_arrays import is_dask
from ..labeled import LabeledTensor, Labels
from .adapter import Adapter
from .arrays import ARRAYS, TENSORS
from .sensors import SENSORS
from .spaces import CONNECTIVITY, SOURCES

#: Arrays come last, since other containers can pass for one.
ADAPTERS = [TENSORS, SENSORS, SOURCES, CONNECTIVITY, ARRAYS]


def is_container(inst: object) -> bool:
    """Tell an object that has labels of its own, and an adapter."""
    return any(own.accepts(inst) for own in ADAPTERS if own is not ARRAYS)


def adapter_of(inst: object) -> Adapter:
    """Return the adapter of one object."""
    for adapter in ADAPTERS:
        if adapter.accepts(inst):
            return adapter
    raise TypeError(
        "Expected Epochs, a TFR, an EpochsSpectrum, a list or dict of averages, a "
        f"LabeledTensor or an array, got {type(inst).__name__}. See as_tensor."
    )


def read_container(inst: object) -> LabeledTensor:
    """Return one object as a read-only tensor, with all of its channels."""
    tensor = adapter_of(inst).read(inst)
    tensor.data = read_only(tensor.data)
    return tensor


def build_container(labels: Labels, data: Array) -> Any:
    """Return a new object of the kind that the labels came from."""
    return next(own for own in ADAPTERS if labels.kind in own.kinds).build(labels, data)


def read_only(data: Any) -> Any:
    """Return a view through which the caller's values cannot be changed."""
    if is_dask(data):
        return data
    view = data.view()
    view.flags.writeable = False
    return view
