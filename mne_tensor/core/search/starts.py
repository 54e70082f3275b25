"""Starting points for the loop."""

import numpy as np

from ..model import TINIEST, Array, Model
from ..solve.loop import Problem
from ..solve.updates import START_LIFT

# Extra directions in the random sketch, which make its leading ones accurate.
_OVERSAMPLING = 4
# Added to a template's Gram matrix, so that nearly equal profiles do not amplify noise.
_DAMPING = 1e-2
# A start need only be near; the loop does the rest.
_POWER_ITERATIONS = 4
# Shares of the largest eigenvalue. Below the first a direction is rounding; below the
# second it is too inexact to start a component from.
_NULL_DIRECTION, _USABLE_DIRECTION = 1e-12, 1e-10
# The data have the norm 1, of which a model typically explains a part.
_START_NORM = 0.5
# Multiplicative updates cannot revive a component, so each starts with this share.
_LEAST_WEIGHT = 1e-3


def random_start(problem: Problem, rank: int, rng: np.random.Generator) -> Model:
    """Draw every factor at random."""
    modes = range(len(problem.store.shape))
    return finish_start(problem, [random_rows(problem, m, rank, rng) for m in modes])


def random_rows(
    problem: Problem, mode: int, rank: int, rng: np.random.Generator
) -> Array:
    """Draw one mode's factor, within its constraint."""
    size = problem.store.shape[mode]
    if mode in problem.penalty.unimodal:
        # The unimodal fit of noise is nearly flat, so all components would start alike.
        peaks = (rng.permutation(rank) + rng.random(rank))[:, None] / rank
        return 1 / (1 + (2 * rank * (np.linspace(0, 1, size) - peaks)) ** 2)
    if problem.penalty.nonneg[mode]:
        return rng.random((rank, size))
    return rng.standard_normal((rank, size))


def redrawn_start(problem: Problem, template: Model, rng: np.random.Generator) -> Model:
    """Keep the fixed modes of a model, and draw the others at random."""
    factors = [
        rows
        if mode in problem.fixed
        else random_rows(problem, mode, template.rank, rng)
        for mode, rows in enumerate(template.factors)
    ]
    return finish_start(problem, factors)


def template_start(problem: Problem, template: Model) -> Model:
    """Keep the fixed modes of a model, and find the others by power iterations.

    In the fixed mode that best tells the components apart, the data are read through
    the pseudo-inverse, which passes one component and stops the others.
    """
    grams = {m: template.factors[m] @ template.factors[m].T for m in problem.fixed}
    clearest = max(grams, key=lambda mode: np.linalg.eigvalsh(grams[mode])[0])
    probe = template.copy()
    damped = grams[clearest] + _DAMPING * np.eye(template.rank)
    probe.factors[clearest] = np.linalg.solve(damped, template.factors[clearest])
    free = [m for m in range(len(template.factors)) if m not in problem.fixed]
    # Signed modes go first, so that they take the sign of each component.
    free.sort(key=lambda mode: problem.penalty.nonneg[mode])
    for mode in free * (_POWER_ITERATIONS if len(free) > 1 else 1):
        rows, _ = problem.store.mode_product(
            mode, probe.factors, loss=problem.loss.for_starts
        )
        probe.assign(mode, problem.penalty.feasible(mode, rows))
    probe.factors[clearest] = template.factors[clearest]
    return finish_start(problem, probe.factors)


def svd_start(problem: Problem, rank: int) -> Model:
    """Take each mode's leading singular vectors. It uses no seed of the caller's."""
    return finish_start(problem, singular_vectors(problem, rank))


def graph_start(problem: Problem, rank: int) -> Model:
    """Take graph Fourier bases on the modes with a graph, singular vectors elsewhere.

    The components that share a graph take its smoothest vectors in turn.
    """
    factors = singular_vectors(problem, rank)
    for factor, graphs in zip(factors, problem.penalty.graphs):
        for r, laplacian in enumerate(graphs.laplacians if graphs else ()):
            assert graphs is not None
            turn = graphs.laplacians[:r].count(laplacian)
            if laplacian is not None and turn < factor.shape[1]:
                factor[r] = laplacian.synthesise(np.eye(1, factor.shape[1], turn)[0])
    return finish_start(
        problem, factors, keep_first=problem.penalty.graphs[0] is not None
    )


def singular_vectors(problem: Problem, rank: int) -> list[Array]:
    """Estimate every mode's leading singular vectors from three large products.

    The random sketch lies on the side without the lead mode.
    """
    store = problem.store
    sketch_side = int(problem.lead < store.split)
    rng = np.random.default_rng(0)
    sizes = [int(np.prod(store.group_shape(side))) for side in (0, 1)]
    width = min(rank + _OVERSAMPLING, *sizes)
    side = sketch_side
    spans = {side: rng.standard_normal((width, *store.group_shape(side)))}
    for side in (1 - sketch_side, sketch_side, 1 - sketch_side):
        spans[side] = store.product(
            side, _orthonormal(spans[1 - side]), None, problem.loss.for_starts
        )
    vectors = []
    for side, group in enumerate(store.groups):
        for axis in range(1, len(group) + 1):
            slices = np.moveaxis(spans[side], axis, 0)
            vectors.append(_leading(slices.reshape(len(slices), -1), rank, rng))
    return vectors


def _orthonormal(stack: Array) -> Array:
    flat = stack.reshape(len(stack), -1)
    values, vectors = np.linalg.eigh(flat @ flat.T)
    scale = np.where(values > _NULL_DIRECTION * values[-1], values, np.inf) ** -0.5
    return ((vectors * scale).T @ flat).reshape(stack.shape)


def _leading(matrix: Array, rank: int, rng: np.random.Generator) -> Array:
    """Return leading left singular vectors, then mixtures of them if they run out."""
    wide = len(matrix) <= matrix.shape[1]
    values, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    count = max(min(rank, int(np.sum(values > _USABLE_DIRECTION * values[-1]))), 1)
    rows = vectors[:, : -count - 1 : -1].T
    if not wide:
        rows = rows @ matrix.T
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINIEST)
    rows = rows * np.where(np.sum(rows**3, axis=1, keepdims=True) < 0, -1, 1)
    return np.vstack([rows, rng.standard_normal((rank - count, count)) @ rows])


def finish_start(
    problem: Problem, factors: list[Array], keep_first: bool = False
) -> Model:
    """Make directions feasible, and give them weights at the scale of the data."""
    nonneg = problem.penalty.nonneg
    factors = [
        # Both lobes of a wave would merge into one broad peak.
        np.abs(rows) if nonneg[mode] and mode not in problem.penalty.unimodal else rows
        for mode, rows in enumerate(factors)
    ]
    model = make_feasible(problem, Model.from_factors(factors))
    if keep_first and not all(nonneg):
        model = _match_others_to_first(problem, model)
    size = np.sqrt(np.abs(model.gram()).sum())
    if problem.loss.clips:
        # Outliers may hold most of the norm, and a sweep moves by one threshold.
        size /= min(problem.store.level * np.sqrt(np.prod(problem.store.shape)), 1.0)
    model.weights = np.full(model.rank, _START_NORM / size)
    return model


def _match_others_to_first(problem: Problem, model: Model) -> Model:
    """Fit the last mode to the rest, as a sweep begins by overwriting the first."""
    last = len(model.factors) - 1
    rows, _ = problem.store.mode_product(last, model.factors)
    rows = np.abs(rows) if problem.penalty.nonneg[last] else rows
    model.assign(last, problem.penalty.feasible(last, rows))
    return model


def make_feasible(problem: Problem, model: Model) -> Model:
    """Clip to the constraints, and clear the indices at which nothing is observed."""
    factors = list(model.factors)
    for mode, factor in enumerate(model.factors):
        if mode in problem.fixed:
            continue
        if problem.solver == "mu":
            factor = np.maximum(factor, 0.0)
            factor = np.maximum(factor, START_LIFT * factor.mean(axis=1, keepdims=True))
        if problem.store.mask is not None:
            factor = factor * (problem.store.counts(mode) > 0)
        factors[mode] = problem.penalty.feasible(mode, factor)
    model = Model.from_factors(factors, model.weights)
    for mode in problem.fixed:  # Also in a component whose weight is zero.
        model.factors[mode] = factors[mode]
    if problem.solver == "mu":
        model.weights = np.maximum(
            model.weights, _LEAST_WEIGHT * (model.weights.max() or 1.0)
        )
    return model
