"""Imports run one way, stay off MNE's private names, and load little."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mne_tensor

ROOT = Path(mne_tensor.__file__).parent
LAYERS = [
    {"records"},
    {"core", "old_paths"},
    {"aliases"},
    {"messages", "figures"},
    {"tensors"},
    {"graphs", "io"},
    {"viz"},
    {"results"},
    {"decomposition"},
    {"fit"},
    {"study", "simulation", "selection"},
    {"components"},
    {"erp", "inference", "rhythms"},
    {"decoding"},
    {"report"},
    {"cli", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node).startswith("mne."):
            yield ast.unparse(node).split("(")[0].split(".")


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda p: p.stem)
def test_imports(path):
    own = path.relative_to(ROOT).parts[0].removesuffix(".py")
    for top, *rest in imported(path):
        if top == "mne_tensor":
            assert rest[0] in (own, "__version__") or LEVEL[rest[0]] < LEVEL[own], rest
        elif top == "mne":
            assert own != "core" and not any(
                name.startswith("_") and name != "__version__" for name in rest
            ), rest
        elif top == "sklearn":
            assert LEVEL[own] >= LEVEL["decoding"]


def test_no_module_imports_itself_through_others():
    """Imports for type checkers count too."""
    modules = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for path in ROOT.rglob("*.py")
    }

    def defining(parts):
        names = (
            ".".join(parts),
            ".".join(parts[:-1]),
            ".".join([*parts[:-1], "__init__"]),
        )
        return next((name for name in names if name in modules), None)

    graph = {name: set(map(defining, imported(p))) for name, p in modules.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("mne_tensor.core.model") < order.index("mne_tensor.report")


def test_import_is_light():
    code = "import sys, mne_tensor; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib.pyplot", "sklearn", "dask", "tensorly"} & set(
        loaded.stdout.split()
    )
