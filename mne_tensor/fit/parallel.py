"""Run independent fits side by side, through joblib."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ..aliases import Seed
from ..core.memory import threads_that_fit
from ..core.solve.problem import Problem, Tick
from ..core.store.arrays import ArrayStore
from ..core.store.concurrent_fits import together
from ..messages import check_count

Result = TypeVar("Result")

# Multiplications per large product. Below this a sweep is mostly Python, and threads
# would only queue for the interpreter.
_LEAST_THREADED_WORK = 5e7
# Fits share their products if the tensor is too large for the cache, up to so many
# components and fits.
_LEAST_SHARED, _STACKED, _MOST_FITS = 2**20, 160, 24


def draw_seeds(rng: Seed, count: int) -> list[int]:
    """Draw one seed per task, so that results do not depend on who runs them."""
    return np.random.default_rng(rng).integers(2**63, size=count).tolist()


def check_jobs(n_jobs: int | None) -> None:
    """Require None, or a number of jobs as joblib counts them."""
    if n_jobs is not None and not check_count("n_jobs", n_jobs, least=-(2**16)):
        raise ValueError("n_jobs cannot be 0. Use None, a count, or -1 for all cores.")


def run_tasks(
    task: Callable[..., Result],
    problem: Problem,
    rank: int,
    arguments: Sequence[tuple],
    n_jobs: int | None,
    tick: Tick,
) -> Iterator[Result]:
    """Yield ``task(problem, *args, tick)`` for each ``args``, in order.

    Fits of a large tensor share each pass over it; other threads share the cores.
    A backend chosen with
    ``joblib.parallel_config``, such as Dask, is used instead; it gets no ``tick``.
    """
    if len(arguments) == 1:
        yield task(problem, *arguments[0], tick)
        return
    import joblib

    backend, default_jobs = joblib.parallel.get_active_backend(prefer="threads")
    threaded = getattr(backend, "uses_threads", False) and backend.supports_sharedmem
    jobs = backend.effective_n_jobs((default_jobs or 1) if n_jobs is None else n_jobs)
    jobs = min(jobs, len(arguments))
    if threaded:
        work = math.prod(problem.store.shape) * rank
        jobs = min(jobs, joblib.cpu_count()) if work >= _LEAST_THREADED_WORK else 1
        jobs = threads_that_fit(jobs)
    store = problem.store
    in_place = isinstance(store, ArrayStore) and (store.mask is None or store.gaps)
    plain = in_place and problem.loss.quadratic and problem.shifts is None
    width = threads_that_fit(min(_STACKED // rank, _MOST_FITS, len(arguments)))
    if (
        (threaded or jobs == 1)
        and plain
        and width > 1
        and store.data.size >= _LEAST_SHARED
    ):
        calls = [partial(task, problem, *args, tick) for args in arguments]
        yield from together(calls, width)
        return
    if jobs == 1:
        yield from (task(problem, *args, tick) for args in arguments)
        return
    call = joblib.delayed(task)
    with _shared_threads(jobs, joblib.cpu_count()) if threaded else nullcontext():
        lazily = "generator" if backend.supports_return_generator else "list"
        yield from joblib.Parallel(jobs, prefer="threads", return_as=lazily)(
            call(problem, *args, tick if threaded else None) for args in arguments
        )


def _shared_threads(jobs: int, cores: int) -> AbstractContextManager[object]:
    """Divide among the jobs the BLAS threads that the user has allowed."""
    blas = ThreadpoolController().select(user_api="blas")
    allowed = min([cores, *(lib["num_threads"] for lib in blas.info())])
    return blas.limit(limits=max(allowed // jobs, 1))
