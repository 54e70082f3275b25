"""Share a pass that works value by value among the threads that BLAS is allowed."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ..memory import threads_that_fit

Result = TypeVar("Result")

# Each thread holds a few blocks, which must stay a small share of the tensor.
_BLOCKS_EACH = 12


def in_threads(work: Callable[[range], Result], starts: range) -> list[Result]:
    """Call ``work`` on runs of the blocks' first rows, and return the results in order."""
    count = len(starts) // _BLOCKS_EACH
    # Fits in other threads have divided the cores already.
    if count > 1 and threading.current_thread() is threading.main_thread():
        count = min(count, min((b["num_threads"] for b in _blas().info()), default=1))
        if (count := threads_that_fit(count)) > 1:
            with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
                size = -(-len(starts) // count)
                futures = [
                    pool.submit(copy_context().run, work, starts[first : first + size])
                    for first in range(0, len(starts), size)
                ]
                return [future.result() for future in futures]
    return [work(starts)]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
