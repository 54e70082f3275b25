"""A store over a Dask array: each pass runs where the chunks live."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..model import Array, Model, balanced_split
from ..objective.losses import SQUARED, Loss
from .arrays import ArrayStore, Operand, Store, Summary, prepare_array

Window = tuple[slice, ...]


def is_dask(data: object) -> bool:
    """Tell a Dask array from others without importing Dask."""
    return hasattr(data, "__dask_graph__") and hasattr(data, "to_delayed")


def open_store(data: Any, mask: Array | None = None) -> Store:
    """Wrap an array, a memory map or a Dask array."""
    split = balanced_split(data.shape)
    if not is_dask(data):
        return ArrayStore(prepare_array(data, split), split, mask)
    from dask.base import get_scheduler

    # On a cluster, keep the chunks on the workers between passes. A local scheduler
    # would pull them all into this process, so there they are read on each pass.
    if hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info"):
        data = data.persist()
    return DaskStore(data, split, mask)


class _Pass:
    """One method call on one chunk; as an object, Dask does not search its arrays."""

    def __init__(self, settings: tuple, method: str, arguments: tuple) -> None:
        self.settings, self.method, self.arguments = settings, method, arguments

    def __call__(self, chunk: Array, mask: Array | None) -> Any:
        split, *scaling = self.settings
        store = ArrayStore(prepare_array(chunk, split), split, mask, *scaling)
        return getattr(store, self.method)(*self.arguments)


def _cut(factors: Sequence[Array], window: Window) -> list[Array]:
    return [factor[:, part] for factor, part in zip(factors, window)]


def _cut_model(model: Model | None, window: Window) -> Model | None:
    return model and Model(model.weights, _cut(model.factors, window))


class DaskStore(Store):
    """A store that sums what an `ArrayStore` gives for each chunk."""

    @cached_property
    def _chunks(self) -> list[tuple[Window, Any, Any]]:
        import dask

        edges = [np.cumsum((0, *sizes)) for sizes in self.data.chunks]
        parts = [[slice(a, b) for a, b in itertools.pairwise(e)] for e in edges]
        chunks = []
        for window, chunk in zip(
            itertools.product(*parts), self.data.to_delayed().flat
        ):
            if any(part.start == part.stop for part in window):
                continue
            mask = self.mask
            if mask is not None:
                cut = (w if n > 1 else slice(None) for w, n in zip(window, mask.shape))
                mask = dask.delayed(mask[tuple(cut)], traverse=False)
            chunks.append((window, chunk, mask))
        return chunks

    def _each(
        self, method: str, arguments: Callable[[Window], tuple]
    ) -> Iterator[tuple[Window, Any]]:
        """Call a method on every chunk, with the arguments made for its window."""
        import dask

        tasks = []
        for window, chunk, mask in self._chunks:
            gains = tuple((mode, g[window[mode]]) for mode, g in self.mode_gains)
            work = _Pass(
                (self.split, self.gain, gains, self.level), method, arguments(window)
            )
            tasks.append(dask.delayed(work, traverse=False)(chunk, mask))
        return zip((chunk[0] for chunk in self._chunks), dask.compute(*tasks))

    def _side_of(self, window: Window, side: int) -> Window:
        return window[self.split :] if side else window[: self.split]

    def product(  # noqa: D102
        self,
        side: int,
        operand: Operand,
        model: Model | None = None,
        loss: Loss = SQUARED,
    ) -> Array:
        needs_model = self.mask is not None or not loss.quadratic

        def arguments(window: Window) -> tuple:
            other = self._side_of(window, 1 - side)
            dense = isinstance(operand, np.ndarray)
            part = np.asarray(operand)[:, *other] if dense else _cut(operand, other)  # type: ignore[arg-type]
            return side, part, _cut_model(model if needs_model else None, window), loss

        rank = len(operand if isinstance(operand, np.ndarray) else operand[0])
        out = np.zeros((rank * loss.n_terms, *self.group_shape(side)))
        for window, part in self._each("product", arguments):
            out[:, *self._side_of(window, side)] += part
        return out

    def misfit(self, model: Model, loss: Loss = SQUARED) -> float:  # noqa: D102
        parts = self._each("misfit", lambda window: (_cut_model(model, window), loss))
        return sum(part for _, part in parts)

    def summary(self, mode: int) -> Summary:  # noqa: D102
        total, energy = np.zeros((2, self.shape[mode]))
        minimum = np.inf
        with np.errstate(invalid="ignore"):
            for window, part in self._each("summary", lambda window: (mode,)):
                total[window[mode]] += part[0]
                energy[window[mode]] += part[1]
                minimum = min(minimum, part[2])
        return Summary(total, energy, minimum)

    def compress(self, matrices: Sequence[Array]) -> Array:  # noqa: D102
        parts = self._each("compress", lambda window: (_cut(matrices, window),))
        return np.sum([part for _, part in parts], axis=0)
