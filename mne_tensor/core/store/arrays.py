"""Every pass over a tensor in memory or in a memory map.

A store shows the data times a gain per index of each mode, without ever holding the
scaled copy. Its modes fall in two groups, side 0 and side 1, which make the tensor one
matrix.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ..memory import may_copy, require_memory
from ..model import TINY, Array, Model, contract, khatri_rao
from ..objective.losses import SQUARED, Loss
from .concurrent_fits import multiply
from .missing import Gaps
from .threads import in_threads

Operand = Sequence[Array] | Array

# Entries in a block of rows: it and its model stay in cache.
_BLOCK_SIZE = 2**16
# Thinner blocks would read the other side's operand once for every row.
_MIN_BLOCK_ROWS = 64
# But a block must stay a small share of the tensor, as each is copied.
_MIN_BLOCKS = 16
# Threads divide a plain product by runs of columns, which are multiples of a cache line.
_COLUMNS_AT_ONCE = 32
# The square of a smaller value is subnormal in float32.
_UNDERFLOW = 1e-18
# With fewer values, a sweep is mostly Python.
_LARGE = 2**18


class Summary(NamedTuple):
    """Observed sums and sums of squares along one mode, and the least value."""

    total: Array
    energy: Array
    minimum: float


@dataclass(frozen=True, eq=False)
class Store(ABC):
    """A tensor, the cut between its two groups of modes, its mask and its gains.

    ``level`` is the parameter of the loss, at the scale that the gains give. After
    `with_copies`, ``single`` is the data in float32, and with ``gaps`` the masked values
    are zero.
    """

    data: Any
    split: int
    mask: Array | None = None
    gain: float = 1.0
    mode_gains: tuple[tuple[int, Array], ...] = ()
    level: float = 0.0
    single: Array | None = None
    gaps: Gaps | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The cached views would be pickled as further copies of the data.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, ...]:
        """Size of each mode."""
        return self.data.shape

    @cached_property
    def groups(self) -> tuple[range, range]:
        """The modes of each side."""
        return range(self.split), range(self.split, len(self.shape))

    def group_shape(self, side: int) -> tuple[int, ...]:
        """Return the sizes of one side's modes."""
        return self.shape[self.split :] if side else self.shape[: self.split]

    def restricted(self, mask: Array) -> Self:
        """Return a store in which only the values under both masks count."""
        return replace(
            self, mask=mask if self.mask is None else mask & self.mask, gaps=None
        )

    def with_copies(self) -> Self:
        """Return an equal store that spends memory on speed, if there is enough."""
        return self

    def in_single_precision(self) -> Self:
        """Return the store over its float32 copy, or itself if it has none."""
        return self if self.single is None else replace(self, data=self.single)

    @cached_property
    def energy(self) -> float:
        """The sum of the observed squares."""
        return float(self.summary(0).energy.sum())

    def mode_product(
        self,
        mode: int,
        factors: list[Array],
        model: Model | None = None,
        loss: Loss = SQUARED,
    ) -> tuple[Array, Array]:
        """Contract all modes but one; return that (rank, size), and its side's `product`."""
        side = int(mode >= self.split)
        group, other = self.groups[side], [factors[m] for m in self.groups[1 - side]]
        partial = self.product(side, other, model, loss)
        own = factors[group.start : group.stop]
        return contract(partial[: len(other[0])], own, mode - group.start), partial

    def filled_product(self, side: int, model: Model) -> tuple[Array, float]:
        """Return the model's own `product`, and its sum of squares in the ``gaps``."""
        other = [model.factors[mode] for mode in self.groups[1 - side]]
        if self.gaps is None:
            return self.product(side, other, model), 0.0
        group = self.groups[side]
        hidden = self.gaps.product(side, other, model, self.data.dtype.type)
        own = contract(hidden, model.factors[group.start : group.stop], 0)
        partial = self.product(side, other)
        partial += hidden
        return partial, float(np.vdot(own, model.weighted(group.start)))

    def counts(self, mode: int) -> Array:
        """Return the number of observed values at each index of a mode."""
        size = math.prod(self.shape)
        if self.mask is None:
            return np.full(self.shape[mode], size / self.shape[mode])
        others = tuple(m for m in range(len(self.shape)) if m != mode)
        seen = np.count_nonzero(self.mask, axis=others)
        repeats = size / self.shape[mode] / (self.mask.size / self.mask.shape[mode])
        return np.broadcast_to(seen * repeats, self.shape[mode])

    @abstractmethod
    def product(
        self,
        side: int,
        operand: Operand,
        model: Model | None = None,
        loss: Loss = SQUARED,
    ) -> Array:
        """Contract the other side away, giving (k, *this side's sizes).

        ``operand`` is the other side's factors, or an array (k, *its sizes). Masked
        values are taken from ``model``, or are zero without one. For other losses
        it contracts their `Loss.terms`, and stacks the results.
        """

    @abstractmethod
    def misfit(self, model: Model, loss: Loss = SQUARED) -> float:
        """Sum the `Loss.cost` over the observed values."""

    @abstractmethod
    def summary(self, mode: int) -> Summary:
        """Sum the observed values and their squares at each index of a mode."""

    @abstractmethod
    def compress(self, matrices: Sequence[Array]) -> Array:
        """Multiply every mode by a (k, size) matrix; masked values count as zero."""


class _Layout(NamedTuple):
    matrix: Array
    orders: tuple[list[int], list[int]]


def _matrix_view(data: Array, split: int) -> _Layout | None:
    """See the tensor as a matrix without a copy, if its strides allow that.

    MNE's time-frequency arrays are stored channel first, and Fortran arrays backwards.
    """
    left, right = (
        sorted(group, key=lambda mode: -data.strides[mode])
        for group in (range(split), range(split, data.ndim))
    )
    n_rows = math.prod(data.shape[:split])
    if (view := data.transpose(left + right)).flags.c_contiguous:
        return _Layout(view.reshape(n_rows, -1), (left, right))
    if (view := data.transpose(right + left)).flags.c_contiguous:
        return _Layout(view.reshape(-1, n_rows).T, (left, right))
    return None


def prepare_array(data: Array, split: int) -> Array:
    """Return floats that are one matrix in memory, copying only if they are not."""
    dtype = np.dtype(np.float32 if data.dtype == np.float32 else np.float64)
    data = np.asarray(data)
    if data.dtype == dtype and _matrix_view(data, split) is not None:
        return data
    require_memory(
        data.size * dtype.itemsize,
        f"A contiguous copy of the tensor of shape {data.shape}",
        "Decimate it (decim), or write it to a memory map with tfr_tensor(filename=).",
    )
    return np.ascontiguousarray(data, dtype=dtype)


class ArrayStore(Store):
    """A store over an array that went through `prepare_array`."""

    @cached_property
    def _layout(self) -> _Layout:
        layout = _matrix_view(self.data, self.split)
        if layout is None:  # Pickling for a worker can change the strides.
            layout = _matrix_view(np.ascontiguousarray(self.data), self.split)
        assert layout is not None
        return layout

    @cached_property
    def _side_gains(self) -> list[Array | None]:
        """Gains of the matrix's rows and columns; None where they are all one."""
        gains = dict(self.mode_gains)
        return [
            khatri_rao([gains.get(m, np.ones(self.shape[m]))[None] for m in order])[0]
            if gains.keys() & set(order)
            else None
            for order in self._layout.orders
        ]

    def with_copies(self) -> Self:  # noqa: D102
        store, data = self, self.data
        if data.size < _LARGE or not may_copy(data):
            return store
        if self.mask is not None:
            data = prepare_array(np.where(self.mask, data, 0), self.split)
            store = replace(
                store, data=data, gaps=Gaps(self.mask, self.shape, self.split)
            )
        if data.dtype == np.float64 and TINY < self.gain < 1 / TINY:
            store = replace(store, single=data.astype(np.float32))
        return store

    def _flatten(self, side: int, operand: Operand) -> Array:
        order, first = self._layout.orders[side], self.groups[side].start
        if isinstance(operand, np.ndarray):
            axes = [0, *(m - first + 1 for m in order)]
            return operand.transpose(axes).reshape(len(operand), -1)
        return khatri_rao([operand[m - first] for m in order])

    def _unflatten(self, side: int, flat: Array) -> Array:
        sizes, axes = self._unflattening[side]
        stacked = flat.reshape(len(flat), *sizes)
        return np.ascontiguousarray(stacked.transpose(axes), dtype=np.float64)

    @cached_property
    def _unflattening(self) -> list[tuple[list[int], list[int]]]:
        """For each side, its sizes as they lie in memory, and the axes that sort them."""
        return [
            ([self.shape[m] for m in order], [0, *(order.index(m) + 1 for m in group)])
            for order, group in zip(self._layout.orders, self.groups)
        ]

    @cached_property
    def _starts(self) -> range:
        """The first row of each block."""
        n_rows, n_columns = self._layout.matrix.shape
        step = max(
            _BLOCK_SIZE // n_columns, min(_MIN_BLOCK_ROWS, n_rows // _MIN_BLOCKS), 1
        )
        return range(0, n_rows, step)

    def _blocks(
        self, starts: range, dtype: DTypeLike, writable: bool = False
    ) -> Iterator[tuple[slice, Array, Array | None]]:
        """Yield rows, their scaled values (zero where masked) and what is missing."""
        matrix, (left, right) = self._layout
        row_gain, column_gain = self._side_gains
        if self.mask is not None:
            full_mask = np.broadcast_to(self.mask, self.shape).transpose(left + right)
            index = np.unravel_index(
                np.arange(len(matrix)), full_mask.shape[: self.split]
            )
        for start in starts:
            rows = slice(start, start + starts.step)
            block, missing = matrix[rows], None
            if self.mask is not None:
                seen = full_mask[tuple(i[rows] for i in index)].reshape(block.shape)
                if not seen.all():
                    block, missing = (
                        block if self.gaps else np.where(seen, block, 0),
                        ~seen,
                    )
            gain = self.gain if row_gain is None else self.gain * row_gain[rows, None]
            if writable or self.mode_gains or gain != 1 or block.dtype != dtype:
                block = np.multiply(block, gain, dtype=dtype)
            if column_gain is not None:
                block *= column_gain
            yield rows, block, missing

    def _model_sides(self, model: Model, dtype: DTypeLike) -> tuple[Array, Array]:
        left = self._flatten(0, [model.weighted(0), *model.factors[1 : self.split]])
        right = self._flatten(1, model.factors[self.split :])
        return _flushed(left.T, dtype), _flushed(right, dtype)

    def product(  # noqa: D102
        self,
        side: int,
        operand: Operand,
        model: Model | None = None,
        loss: Loss = SQUARED,
    ) -> Array:
        if loss.quadratic and (self.mask is None or (self.gaps and model is None)):
            return self._unflatten(side, self._plain_product(side, operand))
        if (
            loss.quadratic
            and self.gaps
            and model
            and not isinstance(operand, np.ndarray)
        ):
            hidden = self.gaps.product(side, operand, model, self.data.dtype.type)
            return self.product(side, operand) + hidden
        dtype = self.data.dtype
        flat = _flushed(self._flatten(1 - side, operand), dtype)
        shape = (loss.n_terms, len(flat), self._layout.matrix.shape[side])
        out = np.zeros(shape)
        if model is not None:
            left, right = self._model_sides(model, dtype)

        def work(starts: range) -> Array:
            # On side 0 the threads fill their own rows; on side 1 they add up.
            sums = np.zeros(shape) if side and starts.start else out
            for rows, block, missing in self._blocks(starts, dtype, writable=True):
                parts = [block]
                if model is not None and (not loss.quadratic or missing is not None):
                    parts = loss.terms(block, left[rows] @ right, missing, self.level)
                elif loss.clips:
                    np.clip(block, -self.level, self.level, out=block)
                for own, part in zip(sums, parts):
                    if side:
                        own += flat[:, rows] @ part
                    else:
                        own[:, rows] = flat @ part.T
            return sums

        for sums in in_threads(work, self._starts):
            if sums is not out:
                out += sums
        return self._unflatten(side, out.reshape(-1, out.shape[-1]))

    def _plain_product(self, side: int, operand: Operand) -> Array:
        matrix = self._layout.matrix if side else self._layout.matrix.T
        kept, contracted = self._side_gains[side], self._side_gains[1 - side]
        # The gain goes in before the product, where it keeps float32 in range.
        if isinstance(operand, np.ndarray):
            operand = np.multiply(operand, self.gain, dtype=matrix.dtype)
        else:
            operand = [self.gain * operand[0], *operand[1:]]
            if matrix.dtype != np.float64:
                operand = [factor.astype(matrix.dtype) for factor in operand]
        flat = self._flatten(1 - side, operand)
        if contracted is not None:
            flat *= contracted
        if self.gaps and self.gaps.scattered:
            # The threads of BLAS would spin on, and slow those that fill the gaps.
            parts = in_threads(
                lambda own: flat @ matrix[:, own.start : own.stop],
                range(0, matrix.shape[1], _COLUMNS_AT_ONCE),
            )
            out = np.hstack(parts)
        else:
            out = multiply(flat, matrix)
        return out if kept is None else out * kept

    def misfit(self, model: Model, loss: Loss = SQUARED) -> float:  # noqa: D102
        dtype = np.float32 if self.single is self.data else np.float64
        left, right = self._model_sides(model, dtype)

        def work(starts: range) -> float:
            total = 0.0
            for rows, block, missing in self._blocks(starts, dtype):
                estimate = left[rows] @ right
                if missing is not None:
                    estimate *= ~missing
                total += float(loss.cost(block, estimate, self.level))
            return total

        return max(sum(in_threads(work, self._starts)), 0.0)

    def summary(self, mode: int) -> Summary:  # noqa: D102
        side = int(mode >= self.split)
        sums = np.zeros((2, self._layout.matrix.shape[side]))
        minimum = np.inf
        with np.errstate(invalid="ignore", over="ignore"):
            for rows, block, _ in self._blocks(self._starts, np.float64):
                minimum = min(minimum, block.min())
                if side:
                    sums += block.sum(axis=0), np.einsum("ij,ij->j", block, block)
                else:
                    sums[:, rows] = np.einsum("ij->i", block), np.vecdot(block, block)
            axes = [1 + i for i, m in enumerate(self.groups[side]) if m != mode]
            total, energy = self._unflatten(side, sums).sum(axis=tuple(axes))
        return Summary(total, energy, float(minimum))

    def compress(self, matrices: Sequence[Array]) -> Array:  # noqa: D102
        left, right = self._layout.orders
        if len(right) == 1 and self.mask is None:
            core = self.product(0, [matrices[-1]])
            for matrix in matrices[:-1]:
                core = np.tensordot(core, matrix, (1, 1))
            return np.moveaxis(core, 0, -1)
        pieces = []
        for _, block, _ in self._blocks(self._starts, np.float64):
            piece = block.reshape(len(block), *(self.shape[m] for m in right))
            for mode in reversed(right):
                piece = np.moveaxis(np.tensordot(piece, matrices[mode], (-1, 1)), -1, 1)
            pieces.append(piece)
        core = np.concatenate(pieces)
        core = core.reshape(*(self.shape[m] for m in left), *core.shape[1:])
        for axis, mode in enumerate(left):
            core = np.moveaxis(np.tensordot(matrices[mode], core, (1, axis)), 0, axis)
        return core.transpose(np.argsort(left + right))


def _flushed(values: Array, dtype: DTypeLike) -> Array:
    """Drop what would underflow in a product of float32, which is very slow."""
    if dtype == np.float32:
        values = np.where(np.abs(values) < _UNDERFLOW, 0.0, values)
    return np.ascontiguousarray(values, dtype)
