"""What is in a file: every kind of record, and its fields.

A field is ``name``, or ``name:attribute`` where the code calls it something else. So
an attribute can be renamed without a change of format. A field can be added if the
constructor has a default for the files that lack it; any other change needs a new
`VERSION`, and a step in ``migration.py``.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

from ..core.loop import Latencies
from ..graphs.graph import Graph
from ..graphs.sources import SparseGraph
from ..tensors.labeled import Labels
from ..tensors.normalization import Normalization
from ..tensors.normalizer import Normalizer
from ..tensors.preparation import Preparation

VERSION = 2


class Record(NamedTuple):
    """The fields that go to the constructor, and those that are set afterwards."""

    arguments: str
    attributes: str = ""


RECORDS = {
    "Labels": Record("kind modes coords info events event_id metadata extras"),
    "Graph": Record("weights names grounding info"),
    "SparseGraph": Record("edges values size positions"),
    "Preparation": Record(
        "measure method n_cycles band types reference common flat applied pending "
        "compensation maxwell passband baseline baseline_mode times courses signed scale"
    ),
    "FitRecord": Record(
        "explained_variance component_variance history converged settings graphs curves "
        "gain channel_gains total shrinkage unobserved preparation normalizer level latencies"
    ),
    "Latencies": Record("values grid bells powers means variances"),
    "Normalization": Record(
        "clip aperiodic transform common_baseline smooth baseline keep center scale whiten"
    ),
    "Normalizer": Record("steps values personal whitener"),
    "Decomposition": Record("weights factors labels record"),
    "RankSweep": Record(
        "fits:_fits method core_consistency stability split_half "
        "mean_explained_variance surrogate_ratio"
    ),
    "ERPModel": Record(
        "decomposition components scores target shifts:_shifts estimator:_estimator "
        "prediction:_prediction cross:_cross"
    ),
    "Design": Record("factors shares covariates"),
    "Prediction": Record("design responses remainder prior separated"),
    "CrossFit": Record("folds probes members matches"),
    "Fold": Record("estimator transfer"),
    "Bootstrap": Record("decomposition congruence intervals mixing unit"),
    "RhythmModel": Record(
        "filters patterns spectra activity agreement shares gains labels preparation "
        "settings"
    ),
    "RhythmGroup": Record("models names members similarity patterns labels"),
    "RhythmFeatures": Record(
        "n_sources fmin fmax tmin tmax picks on_mismatch",
        "model:model_ components:components_ n_features:n_features_in_",
    ),
    "Estimator": Record("scales maps waves shifts baseline noise prior"),
    "Noise": Record("whitener colourer spectrum edges precisions level"),
    "Prior": Record("mean covariance shifts"),
    "TensorFeatures": Record(
        "rank layout loss projection normalize compress keep max_samples graph "
        "smoothness init max_iter tol picks freqs n_cycles decim rng on_mismatch",
        "decomposition:decomposition_ patterns:patterns_ n_iter:n_iter_ "
        "n_features:n_features_in_ axes:_axes scaling:_scaling basis:_basis "
        "orthonormaliser:_orthonormaliser",
    ),
    "TrialDecoder": Record(
        "features rank covariance shrinkage smoothing rng on_mismatch",
        "classes:classes_ fitted_features:features_ times:times_ "
        "time_weights:time_weights_ n_features:n_features_in_ members:_members",
    ),
    "ContinuousDecoder": Record(
        "features rank method window step covariance shrinkage tempering drift "
        "pseudocount rng on_mismatch",
        "classes:classes_ fitted_features:features_ validation:validation_ start:start_ "
        "transitions:transitions_ fitted_tempering:tempering_ fitted_drift:drift_ "
        "n_features:n_features_in_ model:_model",
    ),
    "ERPDecoder": Record(
        "rank picks max_shift rng on_mismatch",
        "classes:classes_ model:model_ patterns:patterns_ n_features:n_features_in_ "
        "discriminant:_discriminant calibration:_calibration",
    ),
    "Discriminant": Record("model patterns weights offsets"),
    "Axes": Record("shape coords sfreq picked_bads rate owner columns preparation"),
    "Scaling": Record("normalize compress signed unit"),
    "Basis": Record("patterns filters gram copies courses solver"),
    "Gaussians": Record("means covariances"),
    "Member": Record("features models weights"),
    "Chain": Record("start transitions"),
    "StateModel": Record(
        "features classes emissions chain tempering drift_rate method window step"
    ),
}
#: The records that can be a whole file, and the function that reads each.
READERS = {
    "Decomposition": "read_decomposition",
    "RankSweep": "read_rank_sweep",
    "Bootstrap": "read_bootstrap",
    "RhythmModel": "read_rhythm_model",
    "RhythmGroup": "read_rhythm_model",
    "RhythmFeatures": "decoding.read_decoder",
    "ERPModel": "read_erp_model",
    "TensorFeatures": "decoding.read_decoder",
    "ERPDecoder": "decoding.read_decoder",
    "TrialDecoder": "decoding.read_decoder",
    "ContinuousDecoder": "decoding.read_decoder",
}

Class = TypeVar("Class", bound=type)
_CLASSES: dict[str, type] = {}


def stored(cls: Class) -> Class:
    """Tie a class to the record of its name. A file can name no other class."""
    _CLASSES[cls.__name__.lstrip("_")] = cls
    return cls


for _class in (
    Labels,
    Graph,
    SparseGraph,
    Preparation,
    Normalization,
    Normalizer,
    Latencies,
):
    stored(_class)


def record_name(value: Any) -> str | None:
    """Return the record that an object is stored as, if there is one."""
    name = type(value).__name__.lstrip("_")
    return name if _CLASSES.get(name) is type(value) else None


def fields_of(value: Any) -> dict[str, Any]:
    """Return an object's values by their names in the file."""
    record = RECORDS[str(record_name(value))]
    names = _names(record.arguments) | _names(record.attributes)
    # An estimator that is only another's argument has no fitted attributes.
    return {
        k: getattr(value, name) for k, name in names.items() if hasattr(value, name)
    }


def build(name: str, fields: dict[str, Any]) -> Any:
    """Undo `fields_of`."""
    arguments, attributes = map(_names, RECORDS[name])
    if unknown := fields.keys() - arguments.keys() - attributes.keys():
        raise NotImplementedError(f"{name} has the unknown fields {sorted(unknown)}")
    given = {arguments[k].lstrip("_"): v for k, v in fields.items() if k in arguments}
    value = _CLASSES[name](**given)
    for field, attribute in attributes.items():
        if field in fields:
            setattr(value, attribute, fields[field])
    return value


def leaves(value: Any) -> Iterator[Any]:
    """Yield all that a record holds, through its records, lists and dicts."""
    if record_name(value):
        value = fields_of(value)
    if type(value) in (dict, list, tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from leaves(part)
    else:
        yield value


def _names(fields: str) -> dict[str, str]:
    return {field.split(":")[0]: field.split(":")[-1] for field in fields.split()}
