"""What a model's values in the gaps of a tensor add to a large product."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..model import Array, Model, hadamard, khatri_rao
from .threads import in_threads

# Entries in a block of the model, which stays in cache; thin blocks would be slow in BLAS.
_BLOCK_SIZE, _MIN_BLOCK_ROWS = 2**16, 32


class Gaps:
    """The missing values of a tensor whose modes are cut in two at ``split``.

    Along the modes over which the mask is constant, the gaps are whole, and the model
    enters by its Gram matrices alone.
    """

    def __init__(self, mask: Array, shape: tuple[int, ...], split: int) -> None:
        self._shape, self._groups = shape, (range(split), range(split, len(shape)))
        for axis in range(mask.ndim):
            first = mask.take([0], axis)
            mask = first if (mask == first).all() else mask
        self._varying = [
            [m for m in group if mask.shape[m] > 1] for group in self._groups
        ]
        missing = ~mask.reshape(math.prod(mask.shape[:split]), -1)
        self._hit = [np.flatnonzero(missing.any(axis=1 - side)) for side in (0, 1)]
        self._missing = missing[np.ix_(*self._hit)]
        #: Whether filling the gaps is a pass over most of the tensor.
        self.scattered = 2 * self._missing.size > math.prod(shape)

    def product(
        self, side: int, operand: Sequence[Array], model: Model, dtype: DTypeLike
    ) -> Array:
        """Contract the model's missing part with the other side's factors."""
        group, other = self._groups[side], self._groups[1 - side]
        varying, theirs = self._varying[side], self._varying[1 - side]
        ones, rank = np.ones((model.rank, 1)), len(operand[0])
        given = dict(zip(other, operand))
        grams = [model.factors[m] @ given[m].T for m in other if m not in theirs]
        gram = hadamard([model.weights[:, None] * np.ones(rank), *grams])
        hit, columns = self._hit[side], self._hit[1 - side]
        far = khatri_rao([ones, *(model.factors[m] for m in theirs)])[:, columns]
        dual = khatri_rao([np.ones((rank, 1)), *(given[m] for m in theirs)])[:, columns]
        near = khatri_rao([ones, *(model.factors[m] for m in varying)])[:, hit]
        whole = [m for m in group if m not in varying]
        rest = khatri_rao([ones, *(model.factors[m] for m in whole)])

        out = np.zeros(
            (rank, math.prod(self._shape[m] for m in varying), rest.shape[1])
        )
        if not whole and not grams:
            out[:, hit, 0] = self._dense(
                side, near * model.weights[:, None], far, dual, dtype
            )
        else:
            pairs = (far[:, None] * dual).reshape(-1, len(columns))
            patterns, index = self._patterns[side]
            sums = (patterns @ pairs.T).reshape(len(patterns), *gram.shape) * gram
            out[:, hit] = ((sums[index] * near.T[..., None]).mT @ rest).swapaxes(0, 1)
        order = varying + whole
        out = out.reshape(rank, *(self._shape[m] for m in order))
        return out.transpose(0, *(1 + order.index(m) for m in group))

    def _dense(
        self, side: int, near: Array, far: Array, dual: Array, dtype: DTypeLike
    ) -> Array:
        """Build the model block by block, and keep what is missing."""
        pair = (far, near) if side else (near, far)
        left, right = np.ascontiguousarray(pair[0].T, dtype), pair[1].astype(dtype)
        dual = dual.astype(dtype)
        step, weights = (
            max(_BLOCK_SIZE // right.shape[1], _MIN_BLOCK_ROWS),
            self._weights,
        )

        def work(starts: range) -> Array:
            out: Array = np.zeros((len(dual), near.shape[1]), dtype)
            for start in starts:
                rows = slice(start, start + step)
                block = left[rows] @ right
                block *= weights[rows]
                if side:
                    out += dual[:, rows] @ block
                else:
                    out[:, rows] = dual @ block.T
            return out

        return np.sum(in_threads(work, range(0, len(left), step)), axis=0)

    @cached_property
    def _weights(self) -> Array:
        return self._missing.astype(np.float32)

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array]]:
        """For each side, the distinct patterns of gaps, and each entry's."""
        found = []
        for missing in (self._missing, self._missing.T):
            keys: dict[bytes, int] = {}
            packed = np.packbits(missing, axis=1)
            index = np.array(
                [keys.setdefault(row.tobytes(), len(keys)) for row in packed]
            )
            found.append(
                (missing[np.unique(index, return_index=True)[1]].astype(float), index)
            )
        return found
