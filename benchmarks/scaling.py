"""Speed and memory against the machine's own limits, up to a recording on disk."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from recordings import arguments
from tensorly import cp_to_tensor
from timing import medians, per_sweep, timed, traced

import mne_tensor as mt
from mne_tensor.simulation import simulate_networks


def noisy(shape, rank=10):
    rng = np.random.default_rng(0)
    data = cp_to_tensor((None, [rng.random((size, rank)) ** 4 for size in shape]))
    data += data.std() * rng.random(shape)
    return data


def fixed(data, rank=10, **options):
    return partial(mt.decompose, data, rank, **{"nonneg": True, "tol": 0, **options})


def floor():
    data = noisy((200, 64, 40, 100))
    for dtype in (np.float64, np.float32):
        data = data.astype(dtype, copy=False)
        matrix = data.reshape(200 * 64, -1)
        left, right = (np.ones((10, size), dtype) for size in matrix.shape)

        def bare(max_iter, m=matrix, a=left, b=right):
            for _ in range(max_iter):
                a @ m, m @ b.T

        products, sweep = per_sweep([bare, fixed(data)], 2, 12, 3)
        peak, dec = traced(fixed(data, tol=1e-4))
        exact = 1 - np.sum((data - dec.reconstruct()) ** 2, dtype=float) / np.sum(
            data**2, dtype=float
        )
        gap = abs(exact - dec.explained_variance)
        print(
            f"{data.shape} {data.dtype}: sweep {1e3 * sweep:.0f} ms, bare products "
            f"{1e3 * products:.0f} ms ({sweep / products:.2f}); memory {peak / data.nbytes:.1%} "
            f"of the tensor; explained variance off by {gap:.0e}"
        )


def growth():
    for small, axis in (((40, 64, 20, 100), 0), ((64, 40, 2000), 2)):
        large = tuple(10 * n if i == axis else n for i, n in enumerate(small))
        calls = [fixed(noisy(shape), max_iter=10) for shape in (small, large)]
        times, peaks = medians(calls, 3), [traced(call)[0] for call in calls]
        print(
            f"{small} to {large}: time x{times[1] / times[0]:.1f}, "
            f"memory x{peaks[1] / peaks[0]:.1f}"
        )


def jobs():
    for shape in ((50, 128, 15, 5), (100, 400, 100), (100, 64, 30, 100)):
        fit = fixed(noisy(shape), max_iter=10, n_init=4, rng=0)
        one, two = medians([partial(fit, n_jobs=n) for n in (1, 2)])
        print(f"{shape}, 4 starts: n_jobs=1 {one:.2f} s, n_jobs=2 {two:.2f} s")


def cluster():
    import dask.array as da
    from distributed import Client, LocalCluster

    shape, chunks = (200, 64, 40, 100), (50, 64, 40, 100)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    lazy = da.random.default_rng(0).random(shape, chunks=chunks)
    # Not interleaved: even an idle cluster takes the cores from a local fit.
    (local,) = per_sweep([fixed(lazy.compute())], 2, 12, 3)
    with LocalCluster(n_workers=2, **options) as workers, Client(workers):
        (remote,) = per_sweep([fixed(lazy.persist())], 2, 12, 3)
    print(
        f"{shape}: sweep {1e3 * local:.0f} ms here, {1e3 * remote:.0f} ms on 2 workers"
    )


def recording():
    """Li's case: 10 minutes of 100 contacts at 200 Hz, and 100 frequencies."""
    import matplotlib

    matplotlib.use("agg")
    raw, truth = simulate_networks(10, duration=600, output="raw", rng=0)
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 11e9:
            raise SystemExit(f"{folder} needs 11 GB free. Point TMPDIR elsewhere.")

        def stage(name, call):
            seconds, (peak, result) = timed(partial(traced, call))
            print(
                f"  {name}: {seconds:.0f} s, at most {peak / 1e6:.0f} MB allocated",
                flush=True,
            )
            return result

        options = {
            "n_cycles": 5.34,
            "dtype": np.float32,
            "filename": Path(folder, "power.npy"),
        }
        power = stage(
            "wavelets", partial(mt.tfr_tensor, raw, np.arange(1, 101), **options)
        )
        print(f"  {power}, {power.data.nbytes / 1e9:.1f} GB")
        dec = stage(
            "ranks 1 to 10", partial(mt.sweep_ranks, power, 10, tol=1e-4, rng=0)
        )[10]
        print(
            f"  congruence with the planted networks: {mt.congruence(dec, truth):.3f}"
        )
        stage(
            "plots",
            lambda: [f().canvas.draw() for f in (dec.plot_components, dec.plot_tfr)],
        )
        stage(
            "reconstruct", partial(dec.reconstruct, filename=Path(folder, "model.npy"))
        )


if __name__ == "__main__":
    os.environ["MNE_TENSOR_LEAN"] = "1"
    parts = {part.__name__: part for part in (floor, growth, jobs, cluster, recording)}
    parser = arguments(__doc__, data=False)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
