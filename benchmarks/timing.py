"""Timing on a noisy machine: the calls compared take turns, and medians are reported."""

import multiprocessing
import os
import platform
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from pathlib import Path

import mne
import numpy as np

import mne_tensor as mt

# Set in the environment, so that another checkout's process uses the same clock.
CPU_TIME = "BENCHMARK_CPU_TIME"


def timed(call):
    """Return the seconds that a call takes, and its result."""
    clock = time.process_time if CPU_TIME in os.environ else time.perf_counter
    start = clock()
    result = call()
    return clock() - start, result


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


def add_options(parser):
    """Add the options of `session`, and that of the workloads' cache."""
    add = parser.add_argument
    add("--against", type=Path, help="also time the checkout in this folder")
    add("--cache", type=Path, help="keep the tensors in this folder between runs")
    add("--cpu", action="store_true", help="count CPU time, for a busy machine")


@contextmanager
def session(options, peers):
    """Print what is measured, and yield a way to call a function in the other checkout.

    That is None without ``--against``.
    """
    if options.cpu:
        os.environ[CPU_TIME] = "1"
    versions = [f"Python {platform.python_version()}"]
    for name in ("mne", "numpy", "scipy", "numba", *peers):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    clock = "CPU" if options.cpu else "Wall"
    print(f"{clock} time of {_quiet_checkout()}; {', '.join(versions)}", flush=True)
    if options.against is None:
        yield None
        return
    other = options.against.resolve()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        # A spawned process takes this one's search path.
        sys.path.insert(0, str(other))
        found = pool.submit(_quiet_checkout).result()
        sys.path.pop(0)
        if found != other:
            raise SystemExit(f"{other} holds no mne_tensor; {found} was imported.")
        yield lambda function, *args: pool.submit(function, *args).result()


def checkout():
    """Return the folder from which mne_tensor was imported."""
    return Path(mt.__file__).resolve().parents[1]


def _quiet_checkout():
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    return checkout()
