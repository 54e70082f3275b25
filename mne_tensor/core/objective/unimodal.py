"""Unimodal regression: the nearest profile that is nonnegative and has one peak.

Given the place of the peak, it is a rising and a falling isotonic regression. The best
place is a local maximum of the goal, which the profile then touches (Bro and
Sidiropoulos, Least squares algorithms under unimodality and non-negativity constraints,
1998). Those are tried from the highest down, until a bound rules out the rest.
"""

import numpy as np
import scipy

from ..compiled import kernels_for
from ..model import Array


def unimodal_regression(goal: Array, sparsity: float = 0.0) -> Array:
    """Minimise ``|x - goal|^2 + sparsity |x|_1^2`` over x >= 0 with one peak, exactly."""
    highest = int(goal.argmax())
    if goal[highest] <= 0:
        return np.zeros(len(goal))
    best = _peaking_at(highest, goal, sparsity)
    # At its optimum, a profile lowers the objective by its product with the goal.
    best_gain = best @ goal
    # No profile gains more than this. With sparsity it is the Lagrangian bound.
    total = best.sum()
    above = np.maximum(goal - sparsity * total, 0.0)
    ceiling = above @ above + sparsity * total**2
    for peak in _local_maxima(goal):
        if peak == highest:
            continue
        out_of_reach = np.maximum(goal - max(goal[peak], sparsity * total), 0.0)
        if ceiling - out_of_reach @ out_of_reach <= best_gain:
            break
        profile = _peaking_at(peak, goal, sparsity)
        if (gain := profile @ goal) > best_gain:
            best, best_gain = profile, gain
    return best


def unimodal_rows(rows: Array, sparsity: float = 0.0) -> Array:
    """Return the `unimodal_regression` of each row."""
    if kernels := kernels_for(rows.size):
        rows = np.array(rows, float, order="C")
        kernels.unimodal_rows(float(sparsity), np.empty((4, rows.shape[1])), rows)
        return rows
    profiles = [unimodal_regression(row, sparsity) for row in rows]
    return np.reshape(profiles, rows.shape)


def _local_maxima(goal: Array) -> list[int]:
    """Return the places of the positive local maxima, the highest first."""
    is_peak = goal > 0
    rises = goal[1:] > goal[:-1]
    is_peak[1:] &= rises
    is_peak[:-1] &= ~rises
    places = is_peak.nonzero()[0]
    return places[(-goal[places]).argsort()].tolist()


def _peaking_at(peak: int, goal: Array, sparsity: float) -> Array:
    """Return the best profile that rises up to ``peak``, and falls after it."""
    profile = np.empty(len(goal))
    profile[: peak + 1] = scipy.optimize.isotonic_regression(goal[: peak + 1]).x
    if peak + 1 < len(goal):
        profile[:peak:-1] = scipy.optimize.isotonic_regression(goal[:peak:-1]).x
    if sparsity:
        # A threshold keeps the order of the values, so it may follow the regression.
        sums = np.sort(profile)[::-1].cumsum()
        profile -= (sums / (1 / sparsity + np.arange(1, len(goal) + 1))).max()
    return np.maximum(profile, 0.0, out=profile)
