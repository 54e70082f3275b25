"""Files of earlier versions, as today's records."""

from typing import Any

from ..records import build
from ..tensors.adapters.sensors import dated, epoch_numbers
from ..tensors.labeled import typed_fields


def build_any_version(name: str, fields: dict[str, Any]) -> Any:
    """Build a record. Before version 3, the labels kept their origin in a plain dict."""
    return build(name, typed_fields(fields) if name == "Labels" else fields)


def from_version_1(kind: str, tree: dict[str, Any]) -> Any:
    """Build a result from version 1, which had plain dicts in place of records."""
    if kind == "Decomposition":
        return _decomposition(tree, _labels(tree["labels"]))
    if kind == "RankSweep":
        labels = _labels(tree.pop("labels"))
        return build(
            kind, tree | {"fits": [_decomposition(f, labels) for f in tree["fits"]]}
        )
    tree["decomposition"] = from_version_1("Decomposition", tree["decomposition"])
    if parts := tree["estimator"]:
        parts |= {name: build(name.title(), parts[name]) for name in ("noise", "prior")}
        tree["estimator"] = build("Estimator", parts)
    return build(kind, tree)


def _decomposition(tree: dict[str, Any], labels: Any) -> Any:
    record = build("FitRecord", tree["record"])
    return build("Decomposition", tree | {"labels": labels, "record": record})


def _labels(tree: dict[str, Any]) -> Any:
    """Give the epochs MNE's numbers, and leave the date to the Info."""
    coords, extras = tree["coords"], tree["extras"]
    if "epoch" in coords and "selection" in extras:
        coords["epoch"] = epoch_numbers(extras["selection"], len(coords["epoch"]))
    if "annotations" in extras:
        extras["annotations"] = dated(extras["annotations"], None)
    return build_any_version("Labels", tree)
