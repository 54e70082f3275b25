"""Let pickles of earlier releases find the classes that have since moved.

A pickle names each class by its module. If one of those modules is gone, the import
system falls back on the finder here, which looks the class up by the name of its record.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# The modules that pickles of 0.1 and 0.2 name, and that no longer exist.
_GONE = {
    "core.loop",
    "record",
    "tensors.normalization",
    "tensors.normalizer",
    "tensors.preparation",
}
# Importing these defines every record that such a module held.
_ROOMS = ("decomposition",)


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        return (
            ModuleSpec(name, self)
            if package == __package__ and module in _GONE
            else None
        )

    def exec_module(self, module: ModuleType) -> None:
        from .records import RECORDS

        for room in _ROOMS:
            importlib.import_module(f".{room}", __package__)
        vars(module).update({name: record.cls for name, record in RECORDS.items()})


def install() -> None:
    """Add the finder, behind all others."""
    sys.meta_path.append(_Finder())
