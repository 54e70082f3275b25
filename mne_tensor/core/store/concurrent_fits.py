"""Let several fits share each pass over a tensor (Psarras et al., concurrent ALS, 2022).

A large product of few components waits for memory, not for arithmetic. So each fit runs
in a thread of its own, and pauses at its products until all can be done as one.
"""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from ..model import Array

Result = TypeVar("Result")

# Values in a matrix whose product is too brief for its layout to matter.
_SMALL = 2**18
# BLAS takes rows by the register, and is slow on a remainder: 32 rows of float32 take
# four fifths of the time of 30. So rows of zeros fill up a remainder of over half.
_REGISTER_BYTES = 32

_LOCAL = threading.local()


def multiply(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``; within `together`, as part of a larger product."""
    scheduler = getattr(_LOCAL, "scheduler", None)
    return (
        _product(rows, matrix)
        if scheduler is None
        else scheduler.multiply(rows, matrix)
    )


def together(calls: Sequence[Callable[[], Result]], width: int) -> list[Result]:
    """Return the results in order, with up to ``width`` of the calls under way at a time."""
    scheduler, waiting = _Scheduler(width), iter(range(len(calls)))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def work(lane: int) -> None:
        _LOCAL.scheduler, _LOCAL.lane = scheduler, lane
        try:
            scheduler.await_turn()
            for number in waiting:
                results[number] = calls[number]()
            scheduler.pass_turn()
        except BaseException as error:
            errors.append(error)
            scheduler.stop()

    threads = []
    try:
        for lane in range(min(width, len(calls))):
            thread = threading.Thread(target=copy_context().run, args=(work, lane))
            try:
                thread.start()
            except RuntimeError:
                break  # The system allows no more threads: those that run do the rest.
            threads.append(thread)
        scheduler.start(len(threads))
        for thread in threads:
            thread.join()
    finally:
        scheduler.stop()
        for thread in threads:
            thread.join()
    if errors:
        raise errors[0]
    # With no thread at all, every call is still waiting.
    results.update((number, calls[number]()) for number in waiting)
    return [results[number] for number in range(len(calls))]


def _product(rows: Array, matrix: Array) -> Array:
    if matrix.size < _SMALL:
        return rows @ matrix
    count, at_once = len(rows), _REGISTER_BYTES // matrix.itemsize
    if count % at_once > at_once // 2:
        zeros = np.zeros((-count % at_once, rows.shape[1]), rows.dtype)
        rows = np.concatenate([rows, zeros])
    # BLAS threads share the work best when the tensor is read along its rows.
    product = rows @ matrix if matrix.flags.c_contiguous else (matrix.T @ rows.T).T
    return product[:count]


class _Scheduler:
    """Passes the turn from thread to thread, so that one runs at a time, in a fixed order."""

    def __init__(self, width: int) -> None:
        self._stopped = False
        self._turns = [threading.Semaphore(0) for _ in range(width)]
        self._ready: list[int] = []
        self._asked: dict[int, tuple[Array, Array]] = {}
        self._answers: dict[int, Array] = {}

    def start(self, n_lanes: int) -> None:
        """Give the first turn, once it is known how many threads there are."""
        self._ready = list(range(n_lanes))
        self.pass_turn()

    def stop(self) -> None:
        """Wake every thread, to be interrupted at its next product."""
        self._stopped = True
        for turn in self._turns:
            turn.release()

    def await_turn(self) -> None:
        if not self._stopped:
            self._turns[_LOCAL.lane].acquire()
        if self._stopped:
            raise InterruptedError("The fit was interrupted.")

    def multiply(self, rows: Array, matrix: Array) -> Array:
        self._asked[_LOCAL.lane] = rows, matrix
        self.pass_turn()
        self.await_turn()
        return self._answers.pop(_LOCAL.lane)

    def pass_turn(self) -> None:
        """Wake the next thread; if all wait, first do the product that most wait for."""
        if not self._ready and self._asked:
            keys = {
                lane: (m.ctypes.data, m.strides) for lane, (_, m) in self._asked.items()
            }
            ((best, _),) = Counter(keys.values()).most_common(1)
            self._ready = sorted(lane for lane in keys if keys[lane] == best)
            rows, matrices = zip(*map(self._asked.pop, self._ready))
            stacked = _product(np.vstack(rows), matrices[0])
            parts = np.split(stacked, np.cumsum([len(own) for own in rows])[:-1])
            self._answers.update(zip(self._ready, parts))
        if self._ready:
            self._turns[self._ready.pop(0)].release()
