"""The small steps of a sweep as plain loops, for Numba to compile; see `compiled`.

Each kernel names its NumPy twin, which defines what it must do. Arrays are C-contiguous,
and results are written into the last arguments. A branch for an argument that is None is
not compiled.

A first fit waits for the compilation, so it is kept short: no array expressions, and
nothing allocated. Numba renews its cache only when a kernel's own file changes, so the
kernels share this file and use no constant of another.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

import numba

from .model import Array
from .objective.laplacians import GraphMatrices

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {
    # Sums may be reordered, which lets them use vector instructions.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    # These two only leave out code that is not needed, and a third of the compilation.
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]


def _kernel(function: Function) -> Function:
    """Compile a function at its first call, and keep it on disk if that is possible."""
    compiled = uncached = numba.njit(function, **_OPTIONS)  # type: ignore[call-overload]
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)  # type: ignore[call-overload]
    except RuntimeError:
        pass  # No folder can be written.

    @wraps(function)
    def call(*arguments: object) -> object:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except Exception:
            # A full disk or a damaged cache. Both fail before the kernel has run.
            compiled = uncached
        return compiled(*arguments)

    return cast(Function, call)


@_kernel
def normalize(
    rows: Array, old: Array, factor: Array, norms: Array, l1_norms: Array, gram: Array
) -> None:
    """Make unit rows as `Model.assign` does, with their L1 norms and Gram matrix."""
    rank, size = rows.shape
    for r in range(rank):
        total = 0.0
        for i in range(size):
            total += rows[r, i] * rows[r, i]
        norms[r] = math.sqrt(total)
        source, scale = (rows, 1 / norms[r]) if total > 0 else (old, 1.0)
        total = 0.0
        for i in range(size):
            factor[r, i] = value = scale * source[r, i]
            total += abs(value)
        l1_norms[r] = total
        for s in range(r + 1):
            total = 0.0
            for i in range(size):
                total += factor[r, i] * factor[s, i]
            gram[r, s] = gram[s, r] = total


@_helper
def _shrink(row: Array, strength: float, nonneg: bool) -> None:
    """Do `penalties.shrink` in place. Newton's method finds the threshold without a sort."""
    threshold = 0.0
    while strength > 0:
        total = count = 0.0
        for i in range(len(row)):
            size = row[i] if nonneg else abs(row[i])
            total += size if size > threshold else 0.0
            count += 1.0 if size > threshold else 0.0
        level = strength * total / (1 + strength * count)
        if not level > threshold:
            break
        threshold = level
    for i in range(len(row)):
        excess = (row[i] if nonneg else abs(row[i])) - threshold
        row[i] = math.copysign(excess, row[i]) if excess > 0 else 0.0


@_helper
def _pool(row: Array, first: int, step: int, levels: Array, counts: Array) -> None:
    """Pool adjacent violators, walking from ``first`` by ``step``.

    The isotonic regression of the walk up to i ends in ``counts[i]`` values at
    ``levels[i]``. Before those comes the regression of the shorter walk.
    """
    for done in range(len(row)):
        i = first + step * done
        total, count = row[i], 1.0
        while count <= done and levels[i - step * int(count)] * count >= total:
            before = i - step * int(count)
            total += levels[before] * counts[before]
            count += counts[before]
        levels[i], counts[i] = total / count, count


@_helper
def _one_peak(row: Array, sparsity: float, pools: Array) -> None:
    """Do `unimodal_regression` in place; ``pools`` is scratch of (4, size).

    One pass each way serves every place of the peak (Stout, Unimodal regression via prefix
    isotonic regression, 2008).
    """
    size = len(row)
    for side in range(2):
        _pool(row, side * (size - 1), 1 - 2 * side, pools[side], pools[2 + side])
    best_peak, best_gain, best_threshold = 0, 0.0, math.inf
    for peak in range(size):
        if row[peak] <= 0 or row[peak] < row[max(peak - 1, 0)]:
            continue
        if row[peak] < row[min(peak + 1, size - 1)]:
            continue
        # Take the pools from the highest down, while they pass the threshold.
        left, right = peak, peak + 1
        count = total = squares = threshold = 0.0
        while True:
            on_left = pools[0, left] if left >= 0 else 0.0
            on_right = pools[1, right] if right < size else 0.0
            if on_left >= on_right and on_left > threshold:
                level, width = on_left, pools[2, left]
                left -= int(width)
            elif on_right > threshold:
                level, width = on_right, pools[3, right]
                right += int(width)
            else:
                break
            count += width
            total += width * level
            squares += width * level * level
            threshold = sparsity * total / (1 + sparsity * count)
        gain = squares - threshold * total
        if gain > best_gain:
            best_peak, best_gain, best_threshold = peak, gain, threshold
    for side in range(2):
        i, level, width = best_peak + side, 0.0, 0.0
        while 0 <= i < size:
            if width == 0:
                level, width = pools[side, i], pools[2 + side, i]
            row[i] = level - best_threshold if level > best_threshold else 0.0
            i, width = i + 2 * side - 1, width - 1


@_kernel
def unimodal_rows(sparsity: float, pools: Array, rows: Array) -> None:
    """Do `unimodal.unimodal_rows` in place."""
    for r in range(len(rows)):
        _one_peak(rows[r], sparsity, pools)


@_helper
def _multiply(row: Array, matrix: Array, reach: int, out: Array) -> None:
    """Write ``row @ matrix``, which is zero beyond ``reach`` from its diagonal."""
    size = len(row)
    for j in range(size):
        out[j] = 0.0
    # Four rows at a time, as the loop waits for its stores.
    for i in range(0, size, 4):
        a, b, c, d = row[i], 0.0, 0.0, 0.0
        i_b = i_c = i_d = i
        if i + 1 < size:
            b, i_b = row[i + 1], i + 1
        if i + 2 < size:
            c, i_c = row[i + 2], i + 2
        if i + 3 < size:
            d, i_d = row[i + 3], i + 3
        # Unsigned indices need no test for counting from the end.
        first = numba.uintp(i - reach if i > reach else 0)
        last = numba.uintp(i + 4 + reach if i + 4 + reach < size else size)
        for j in range(first, last):
            pair = a * matrix[i, j] + b * matrix[i_b, j]
            out[j] += pair + c * matrix[i_c, j] + d * matrix[i_d, j]


@_helper
def _copy(row: Array, out: Array) -> None:
    for i in range(len(row)):
        out[i] = row[i]


@_helper
def _smooth_row(
    graph: GraphMatrices,
    smooth: float,
    sparsity: float,
    nonneg: bool,
    pools: Array | None,
    most_steps: int,
    work: Array,
    row: Array,
) -> None:
    """Do `updates._smooth_row` in place, for the goal in ``work[0]`` and a scale of 1."""
    size = len(row)
    goal, new, point, moved = work[0], work[1], work[2], work[3]
    if pools is None and sparsity == 0:
        _multiply(goal, graph.basis, size, moved)
        for i in range(size):
            moved[i] /= 1 + smooth * graph.eigenvalues[i]
        _multiply(moved, graph.inverse_basis, size, new)
        n_negative = 0
        for i in range(size):
            n_negative += new[i] < 0
        if not nonneg or n_negative == 0:
            _copy(new, row)
            return
    lipschitz = 1 + smooth
    root = math.sqrt(lipschitz)
    momentum = (root - 1) / (root + 1)
    _copy(row, new)
    _copy(row, point)
    for step in range(min(math.ceil(6 * root) - 4, most_steps)):
        _multiply(point, graph.laplacian, graph.reach, moved)
        for i in range(size):
            moved[i] = (goal[i] + smooth * (point[i] - moved[i])) / lipschitz
        if pools is None:
            _shrink(moved, sparsity / lipschitz, nonneg)
        else:
            _one_peak(moved, sparsity / lipschitz, pools)
            if step == 0:
                _copy(moved, row)
        for i in range(size):
            point[i] = moved[i] + momentum * (moved[i] - new[i])
            new[i] = moved[i]
    # As L is symmetric, new'L new - row'L row = (new + row)'L (new - row).
    for i in range(size):
        point[i] = new[i] - row[i]
    _multiply(point, graph.laplacian, graph.reach, moved)
    rise = new_l1 = old_l1 = 0.0
    for i in range(size):
        both = new[i] + row[i]
        rise += both * (point[i] + smooth * moved[i]) - 2 * goal[i] * point[i]
        new_l1 += abs(new[i])
        old_l1 += abs(row[i])
    if rise + sparsity * (new_l1 * new_l1 - old_l1 * old_l1) <= 0:
        _copy(new, row)


@_kernel
def hals(
    target: Array,
    gram: Array,
    ridge: Array,
    smooth: Array,
    graph: GraphMatrices | None,
    sparsity: float,
    nonneg: bool,
    pools: Array | None,
    passes: int,
    most_steps: int,
    work: Array,
    rows: Array,
) -> None:
    """Do `updates.hals` in place.

    ``work`` is scratch of (4, size). So is ``pools``, or None unless the mode is unimodal.
    """
    rank, size = rows.shape
    for turn in range(passes * rank):
        r = turn % rank
        scale = 1 / (gram[r, r] + ridge[r])
        row = rows[r]
        # Without a graph the old row is of no use, and the goal can take its place.
        goal = row if graph is None else work[0]
        for i in range(size):
            goal[i] = scale * target[r, i]
        for s in range(rank):
            if s != r:
                coupling = scale * gram[r, s]
                for i in range(size):
                    goal[i] -= coupling * rows[s, i]
        strength = scale * sparsity
        if graph is not None:
            smoothness = scale * smooth[r]
            _smooth_row(
                graph, smoothness, strength, nonneg, pools, most_steps, work, row
            )
        elif pools is not None:
            _one_peak(row, strength, pools)
        else:
            _shrink(row, strength, nonneg)
