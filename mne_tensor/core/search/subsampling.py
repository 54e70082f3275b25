"""Search on a sample of a very long mode, and finish on the whole tensor."""

from dataclasses import replace

import numpy as np

from ..memory import fits_in_memory
from ..model import Model, hadamard
from ..solve.least_squares import solve_gram
from ..solve.loop import Fit, Problem, Tick, run
from ..store.arrays import ArrayStore, prepare_array

# The least values in a tensor, and entries in its longest mode, for which it pays.
_LARGE, _LONG = 2**27, 32_000
# Entries drawn: the other modes' profiles are then known to about 1 / sqrt(4000).
_SAMPLE = 4000
# Each round deals out the draws that a burst could not use, as it is drawn only once.
_ROUNDS = 5


def subsampled(problem: Problem) -> Problem | None:
    """Return a small problem with nearly the same minima; None if there is none to gain.

    Entries are drawn by their sum of squares and weighted back, so a brief burst counts.
    """
    store, penalty = problem.store, problem.penalty
    mode = int(np.argmax(store.shape))
    if (
        not isinstance(store, ArrayStore)
        or store.data.size < _LARGE
        or store.shape[mode] < _LONG
        or not problem.loss.quadratic
        or problem.solver == "mu"
        or problem.deflation
        or problem.shifts is not None
        or penalty.graphs[mode] is not None
        or penalty.sparsity[mode]
        or mode in penalty.unimodal
        or not fits_in_memory(4 * store.data.nbytes * _SAMPLE / store.shape[mode])
    ):
        return None
    energy = store.summary(mode).energy
    chances = energy / energy.sum()
    for _ in range(_ROUNDS):
        rest = chances[chances < 1].sum() or 1.0
        scale = max((_SAMPLE - np.sum(chances == 1)) / rest, 1.0)
        chances = np.minimum(chances * scale, 1.0)
    # In a shuffled order, so that no rhythm beats with the draws.
    order = np.random.default_rng(0).permutation(len(chances))
    drawn = np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0
    index = np.sort(order[drawn])
    gains, mask = dict(store.mode_gains), store.mask
    own = gains[mode][index] if mode in gains else 1.0
    gains[mode] = own / np.sqrt(chances[index])
    if mask is not None and mask.shape[mode] > 1:
        mask = mask.take(index, mode)
    data = prepare_array(store.data[(slice(None),) * mode + (index,)], store.split)
    small = ArrayStore(data, store.split, mask, store.gain, tuple(gains.items()))
    return replace(problem, store=small, energy=small.energy)


def fit_whole(problem: Problem, model: Model, tick: Tick | None) -> Fit:
    """Fit the whole tensor from a model of the `subsampled` one."""
    problem, model = problem.first(model.rank), model.copy()
    factors, mode = model.factors, int(np.argmax(problem.store.shape))
    target, _ = problem.store.mode_product(mode, factors)
    rows = solve_gram(hadamard([f @ f.T for f in factors], skip=mode), target)
    factors[mode] = np.maximum(rows, 0) if problem.penalty.nonneg[mode] else rows
    return run(problem, Model.from_factors(factors), tick)
