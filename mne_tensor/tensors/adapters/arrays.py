"""Plain arrays and labelled tensors, as containers."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ...core.memory import require_memory
from ...core.model import Array
from ..labeled import LabeledTensor, attach, is_lazy
from .adapter import Adapter, Values


def _read_array(array: Array) -> LabeledTensor:
    tensor = LabeledTensor(array, [f"mode{axis}" for axis in range(array.ndim)])
    return attach(tensor.data, replace(tensor.labels, kind="ndarray"), tensor.mask)


def _copy_array(array: Array) -> Array:
    dtype = np.dtype(np.float32 if array.dtype == np.float32 else np.float64)
    require_memory(
        array.size * dtype.itemsize,
        f"A copy of the tensor of shape {array.shape}",
        "Write the model to a memory map with reconstruct(filename=).",
    )
    return np.array(array, dtype=dtype)


def _copy_tensor(tensor: LabeledTensor) -> LabeledTensor:
    return attach(
        _copy_array(tensor.data), deepcopy(tensor.labels), deepcopy(tensor.mask)
    )


def _tensor_values(tensor: LabeledTensor) -> Values:
    if "channel" not in tensor.modes:
        return Values(tensor.data)
    bads = tuple(tensor.info["bads"]) if tensor.info else ()
    return Values(
        tensor.data, tensor.coords["channel"], tensor.modes.index("channel"), bads
    )


TENSORS = Adapter(
    kinds=("LabeledTensor",),
    accepts=lambda inst: isinstance(inst, LabeledTensor),
    read=lambda tensor: attach(tensor.data, tensor.labels, tensor.mask),
    build=lambda labels, data: attach(data, deepcopy(labels)),
    copy=_copy_tensor,
    values=_tensor_values,
)
ARRAYS = Adapter(
    kinds=("ndarray",),
    accepts=lambda inst: isinstance(inst, np.ndarray) or is_lazy(inst),
    read=_read_array,
    build=lambda labels, data: data,
    copy=_copy_array,
    values=Values,
)
