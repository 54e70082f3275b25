"""Timing on a noisy machine: rivals take turns, and medians are compared."""

import time
import tracemalloc
from functools import partial

import numpy as np


def timed(call):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def medians(calls, repeats=5):
    """Return each call's median time over interleaved runs."""
    return np.median(
        [[timed(call)[0] for call in calls] for _ in range(repeats)], axis=0
    )


def per_sweep(fits, few=3, many=23, repeats=5):
    """Return the time of one more sweep, for calls that take ``max_iter``."""
    times = medians(
        [partial(f, max_iter=n) for f in fits for n in (few, many)], repeats
    )
    return (times[1::2] - times[::2]) / (many - few)


def traced(call):
    """Return the most bytes that a call had allocated at once, and its result."""
    tracemalloc.start()
    try:
        result = call()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()
