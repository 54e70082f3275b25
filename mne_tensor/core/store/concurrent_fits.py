"""Let several fits share each pass over a tensor (Psarras et al., concurrent ALS, 2022).

A large product of few components waits for memory, not for arithmetic. So each fit runs
in a thread of its own, and pauses at its products until all can be done as one.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

import numpy as np

from ..model import Array

_LOCAL = threading.local()


def multiply(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``; within `together`, as part of a larger product."""
    meeting = getattr(_LOCAL, "meeting", None)
    return _product(rows, matrix) if meeting is None else meeting.wait(rows, matrix)


def together(calls: Sequence[Callable[[], Any]], width: int) -> Iterator[Any]:
    """Yield the results in order, with ``width`` of the calls under way at a time."""
    width = min(width, len(calls))
    meeting, results = _Meeting(width), [None] * len(calls)
    waiting = iter(range(len(calls)))

    def work(lane: int) -> None:
        _LOCAL.meeting, _LOCAL.lane = meeting, lane
        try:
            meeting.begin()
            for number in waiting:
                results[number] = calls[number]()
        except BaseException:
            meeting.stopped = True
            raise
        finally:
            meeting.leave()

    with ThreadPoolExecutor(width) as pool:
        futures = [pool.submit(copy_context().run, work, lane) for lane in range(width)]
        try:
            errors = [error for future in futures if (error := future.exception())]
        finally:
            meeting.stopped = True
    if errors:
        raise min(errors, key=lambda error: isinstance(error, InterruptedError))
    yield from results


def _product(rows: Array, matrix: Array) -> Array:
    # BLAS threads share the work best when the tensor is read along its rows.
    return rows @ matrix if matrix.flags.c_contiguous else (matrix.T @ rows.T).T


class _Meeting:
    """Passes the turn from lane to lane, so that one runs at a time and in a fixed order."""

    def __init__(self, count: int) -> None:
        self.stopped = False
        self._turns = [threading.Semaphore(int(lane == 0)) for lane in range(count)]
        self._ready = list(range(1, count))
        self._asked: dict[int, tuple[Array, Array]] = {}
        self._answers: dict[int, Array] = {}

    def begin(self) -> None:
        self._turns[_LOCAL.lane].acquire()
        if self.stopped:
            raise InterruptedError("The fit was interrupted.")

    def wait(self, rows: Array, matrix: Array) -> Array:
        self._asked[_LOCAL.lane] = rows, matrix
        self.leave()
        self.begin()
        return self._answers.pop(_LOCAL.lane)

    def leave(self) -> None:
        """Give the turn to the next lane; if all wait, do the product that most wait for."""
        if not self._ready and self._asked:
            keys = {
                lane: (m.ctypes.data, m.strides) for lane, (_, m) in self._asked.items()
            }
            ((best, _),) = Counter(keys.values()).most_common(1)
            self._ready = sorted(lane for lane in keys if keys[lane] == best)
            rows, matrices = zip(*map(self._asked.pop, self._ready))
            try:
                stacked = _product(np.vstack(rows), matrices[0])
            except BaseException:
                # Nobody must be left waiting.
                self.stopped = True
                for turn in self._turns:
                    turn.release()
                raise
            parts = np.split(stacked, np.cumsum([len(own) for own in rows])[:-1])
            self._answers.update(zip(self._ready, parts))
        if self._ready:
            self._turns[self._ready.pop(0)].release()
