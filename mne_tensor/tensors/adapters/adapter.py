"""What the package needs to know of a kind of container."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...core.model import Array
from ..labeled import LabeledTensor, Labels


class Values(NamedTuple):
    """A container's own array, to be written to, with its channels if it has any."""

    array: Array
    ch_names: list[str] | None = None
    axis: int = 0
    bads: tuple[str, ...] = ()


class Adapter(NamedTuple):
    """The way into a tensor and back, for the containers that ``accepts`` tells.

    ``read`` gives all channels without a copy, and labels whose kind is one of ``kinds``.
    ``build`` makes a new container from those labels. ``copy`` gives a container that can
    be changed in place through ``values``; one without ``values`` cannot be.
    """

    kinds: tuple[str, ...]
    accepts: Callable[[Any], bool]
    read: Callable[[Any], LabeledTensor]
    build: Callable[[Labels, Array], Any]
    copy: Callable[[Any], Any]
    values: Callable[[Any], Values] | None
