"""Read a model that the caller gives as ``init``: a start, or with ``fixed`` a template."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..core.model import Array, Model
from ..core.search.starts import random_rows, template_start
from ..decomposition import Decomposition
from ..decomposition.record import preparation_of
from ..messages import listing, warn
from ..tensors.channels import find_channels
from ..tensors.labeled import SAMPLE_MODES, Labels
from ..tensors.normalize.steps import Normalization
from ..tensors.provenance.mismatch import check_members, require_same_axes
from .options import Setup

#: A fitted model, or weights and factors as in TensorLy's CPTensor.
GivenModel: TypeAlias = Decomposition | tuple[Array | None, Sequence[Array]]

# The data have the norm 1, so a model of them in their units has a norm in this range.
_PLAUSIBLE_NORMS = (0.01, 2.0)
# A unit profile this near to its constraint meets it, but for rounding in float32.
_ROUNDING = 1e-6


def given_start(init: GivenModel, setup: Setup, rank: int) -> Model:
    """Return the caller's model as a start, at the scale of the fit."""
    if not isinstance(init, Decomposition) and not _is_cp_tensor(init):
        raise TypeError(
            "init must be 'auto', 'svd', 'random', 'graph', 'sequential', a "
            f"Decomposition or a CPTensor, got {type(init).__name__}."
        )
    if setup.problem.fixed:
        return _from_template(init, setup, rank)
    labels = setup.labels
    weights: Array | None
    factors: Sequence[Array]
    if isinstance(init, Decomposition):
        order = labels.modes if set(labels.modes) == set(init.modes) else init.modes
        weights, factors = init.weights, [_matched(init, m, labels) for m in order]
    else:
        weights, factors = init
    shapes, needed = [np.shape(f) for f in factors], [(n, rank) for n in labels.shape]
    if shapes != needed:
        raise ValueError(
            f"init has factors of the shapes {shapes}, but rank {rank} on "
            f"{labels.describe()} needs {needed}."
        )
    rows = [_as_seen(factor, axis, setup) for axis, factor in enumerate(factors)]
    weights = np.ones(rank) if weights is None else _finite(weights)
    model = Model.from_factors(rows, weights * setup.units.gain)
    norm = np.sqrt(abs(model.weights @ model.gram() @ model.weights))
    # A start in other units, such as random numbers, keeps only its proportions.
    if norm and not _PLAUSIBLE_NORMS[0] < norm < _PLAUSIBLE_NORMS[1]:
        model.weights = model.weights / norm
    return model


def _from_template(init: GivenModel, setup: Setup, rank: int) -> Model:
    """Return a start with the template's fixed modes, and the others fitted to them."""
    problem, labels = setup.problem, setup.labels
    rng, rows = np.random.default_rng(0), []
    for axis, factor in enumerate(_template_factors(init, setup)):
        mode, needed = labels.modes[axis], (labels.shape[axis], rank)
        fits = factor is not None and np.shape(factor) == needed
        if axis in problem.fixed and not fits:
            raise ValueError(
                f"The fixed mode {mode!r} needs a factor of the shape {needed} at rank "
                f"{rank}, and that of init has {np.shape(factor)}. Pass the template's "  # type: ignore[arg-type]
                "rank, and data with its entries in that mode."
            )
        if factor is None or not fits:
            rows.append(random_rows(problem, axis, rank, rng))
        else:
            rows.append(_as_seen(factor, axis, setup))
        if axis in problem.fixed:
            _check_fixed(rows[axis], axis, setup)
    unit = [Model.from_factors([own]).factors[0] for own in rows]
    return template_start(problem, Model(np.ones(rank), unit))


def _template_factors(init: GivenModel, setup: Setup) -> list[Array | None]:
    """Return the template's factor for each mode of the data; None where it has no guess."""
    labels = setup.labels
    if not isinstance(init, Decomposition):
        return _by_position(init[1], labels)
    fixed = [labels.modes[axis] for axis in setup.problem.fixed]
    if missing := [mode for mode in fixed if mode not in init.modes]:
        if "ndarray" in (labels.kind, init.labels.kind):
            return _by_position([init.factors[mode] for mode in init.modes], labels)
        raise ValueError(
            f"fixed names {listing(missing)}, but init has only the modes "
            f"{listing(init.modes)}. Fix modes that the template and the data share."
        )
    labelled = [m for m in fixed if m not in ("channel", "epoch", labels.pooled)]
    require_same_axes(init.coords, labels.coords, labelled)
    # Other people's loadings, or maps on another cap, are no guess of the new ones.
    guesses = {
        m: f for m, f in init.factors.items() if m not in (*SAMPLE_MODES, "channel")
    }
    factors = guesses | {mode: _matched(init, mode, labels) for mode in fixed}
    return [factors.get(mode) for mode in labels.modes]


def _by_position(factors: Sequence[Array], labels: Labels) -> list[Array | None]:
    if len(factors) != len(labels.modes):
        raise ValueError(
            f"init has {len(factors)} factors, which are matched by position, but the data "
            f"have the modes {labels.describe()}. Give a factor for each."
        )
    return list(factors)


def _check_fixed(rows: Array, axis: int, setup: Setup) -> None:
    """Require fixed profiles to be nonzero, and to meet their mode's constraint."""
    mode, penalty = setup.labels.modes[axis], setup.problem.penalty
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    if not norms.all():
        raise ValueError(
            f"Components {listing(np.flatnonzero(norms == 0))} of init are zero throughout "
            f"the fixed mode {mode!r} of these data. Leave them out of the template."
        )
    if np.abs(penalty.feasible(axis, rows / norms) - rows / norms).max() > _ROUNDING:
        kind = "unimodal" if axis in penalty.unimodal else "nonneg"
        raise ValueError(
            f"The mode {mode!r} is both fixed and {kind}, but the factor of init is not "
            f"{kind}. Set {kind} as in the fit of the template, or without that mode."
        )


def compare_with_template(init: Decomposition, setup: Setup) -> None:
    """Warn if a template describes data that were prepared otherwise.

    Studies differ, and the free modes may make up for it, so this never refuses. Neither
    the data's scale nor whitening changes a profile.
    """
    template = replace(preparation_of(init.record, init.labels), scale={})
    check_members({"the template": template, "the new data": setup.preparation}, "warn")
    theirs, ours = init.normalization, setup.normalizer and setup.normalizer.steps
    plain = [
        replace(steps or Normalization(), whiten=False) for steps in (theirs, ours)
    ]
    if plain[0] != plain[1]:
        warn(
            f"The template was fitted with normalize={theirs}, and these data have "
            f"normalize={ours}, so its profiles may not suit them. Pass "
            "normalize=init.normalization."
        )


def _is_cp_tensor(init: object) -> bool:
    return hasattr(init, "factors") or (isinstance(init, Sequence) and len(init) == 2)


def _matched(init: Decomposition, mode: str, labels: Labels) -> Array:
    """Return a model's factor; its maps on the data's channels."""
    if mode != "channel" or init.ch_names is None or mode not in labels.modes:
        return init.factors[mode]
    return init.factors[mode][find_channels(labels.coords[mode], init.ch_names, "init")]


def _as_seen(factor: Array, axis: int, setup: Setup) -> Array:
    """Return a factor (size, rank) as rows, whitened and scaled as the data are."""
    rows = _finite(factor).T.copy()
    return (
        setup.units.maps_to_fit(rows) if setup.labels.modes[axis] == "channel" else rows
    )


def _finite(values: Array) -> Array:
    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("init holds NaN or infinity. Start from 'svd' or 'random'.")
    return values
