"""The calls that an analysis waits for, each beside its reference in one run."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial

import mne
import numpy as np
import recordings
from timing import (
    CPU_TIME,
    add_options,
    checkout,
    medians,
    per_sweep,
    session,
    timed,
    traced,
)
from workloads import workload

import mne_tensor as mt

Figures = dict[str, float]


def group(options: Namespace) -> mt.LabeledTensor:
    """Return the fifth-order tensor."""
    modes = ["subject", "condition", "channel", "freq", "time"]
    return mt.LabeledTensor(workload("group", options.data, options.cache).data, modes)


def small(options: Namespace) -> Figures:
    """Time a sweep of 36 x 64 x 30 at rank 8, with a graph and sparsity."""
    epochs, freqs = recordings.motor_epochs(options.data, 1)[:36], np.arange(6.0, 36.0)
    power = mt.tfr_tensor(epochs, freqs, n_cycles=freqs / 2, decim=8).data.mean(axis=-1)
    data = np.ascontiguousarray(np.log(power) - np.log(power).mean(axis=0))
    fit = partial(
        mt.decompose,
        mt.LabeledTensor(data, ["epoch", "channel", "freq"], info=epochs.info),
        8,
        nonneg=["channel", "freq"],
        sparsity={"channel": 3, "freq": 1},
        graph="montage",
    )
    matrix = data.reshape(36, -1)
    left, right = (np.ones((8, size)) for size in matrix.shape)

    def products(max_iter):
        for _ in range(max_iter):
            left @ matrix, right @ matrix.T

    fit()
    bare, sweep = per_sweep([products, partial(fit, tol=0, init="svd")], 10, 310, 9)
    return {
        "two products, µs": 1e6 * bare,
        "a sweep, µs": 1e6 * sweep,
        "a sweep over its products": sweep / bare,
        "a whole fit, ms": 1e3 * medians([partial(fit, tol=1e-5)])[0],
    }


def components(options: Namespace) -> Figures:
    """Time `fit_components` beside MNE's ICA with Picard, on three PhysioNet subjects."""
    if not hasattr(mt, "fit_components"):
        return {}
    sizes, times = (20, 40), []
    for subject in (1, 2, 3):
        epochs = recordings.motor_epochs(options.data, subject)
        ours = partial(mt.fit_components, epochs, fmin=4, fmax=30, rng=0)
        if not times:
            ours()  # The first call imports, and may compile.
        icas = [
            mne.preprocessing.ICA(n, method="picard", random_state=0) for n in sizes
        ]
        times.append(medians([ours, *(partial(ica.fit, epochs) for ica in icas)], 1))
    ours, *others = np.transpose(times)
    figures = {"fit_components, s": np.median(ours)}
    for size, theirs in zip(sizes, others):
        figures[f"ICA of {size} components, s"] = np.median(theirs)
        figures[f"over ICA of {size}, median"] = np.median(ours / theirs)
        figures[f"over ICA of {size}, worst"] = np.max(ours / theirs)
    return figures


def resamples(options: Namespace) -> Figures:
    """Time 200 resamples of the fifth-order tensor at rank 10."""
    tensor = group(options)
    dec = mt.decompose(tensor, 10)
    return {"seconds": timed(partial(mt.bootstrap, tensor, dec, rng=0))[0]}


def ranks(options: Namespace) -> Figures:
    """Time ranks 1 to 50 of the fifth-order tensor."""
    seconds, sweep = timed(partial(mt.sweep_ranks, group(options), 50, rng=0))
    return {"seconds": seconds, "unexplained": 1 - sweep.explained_variance[-1]}


def imports(options: Namespace) -> Figures:
    """Time new processes: the import, and a first fit with and without compiled code."""

    def seconds(code, repeats=3, **variables):
        command = [sys.executable, "-P", "-c", code]
        environment = os.environ | {"PYTHONPATH": str(checkout())} | variables
        run = partial(
            subprocess.run,
            command,
            env=environment,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        before = sum(os.times()[2:4])
        wall = medians([run], repeats)[0]
        cpu = (sum(os.times()[2:4]) - before) / repeats
        return cpu if CPU_TIME in os.environ else wall

    fit = (
        "import numpy, mne_tensor as mt; "
        "mt.decompose(numpy.random.default_rng(0).random((20, 20, 20)), 2, nonneg=True, "
        "graph={'mode1': 'chain'}, verbose='error')"
    )
    figures = {
        f"import {name}, s": seconds(f"import {name}") for name in ("mne", "mne_tensor")
    }
    figures["--help, s"] = seconds("from mne_tensor.cli import main; main(['--help'])")
    figures["a first fit in NumPy, s"] = seconds(fit, MNE_USE_NUMBA="false")
    with tempfile.TemporaryDirectory() as folder:
        figures["a first fit, compiling, s"] = seconds(fit, 1, NUMBA_CACHE_DIR=folder)
        figures["a first fit, from the cache, s"] = seconds(fit, NUMBA_CACHE_DIR=folder)
    return figures


def wavelets(options: Namespace) -> Figures:
    """Time Morlet power of 45 x 64 x 1041 at 30 frequencies."""
    epochs = recordings.motor_epochs(options.data, 1, -2.5, 4.0)
    freqs, figures = np.arange(6.0, 36.0), {}
    for decim in (8, 1):
        settings = {"n_cycles": freqs / 2, "decim": decim}
        theirs, expected = timed(
            partial(epochs.compute_tfr, "morlet", freqs, **settings)
        )
        ours, found = timed(partial(mt.tfr_tensor, epochs, freqs, **settings))
        gap = np.abs(found.data - expected.data).max() / expected.data.max()
        figures[f"decim={decim}, MNE, s"] = theirs
        figures[f"decim={decim}, tfr_tensor, s"] = ours
        figures[f"decim={decim}, difference"] = gap
    return figures


def masks(options: Namespace) -> Figures:
    """Time a sweep of the fifth-order tensor at rank 20, under masks and losses."""
    tensor, rng = group(options), np.random.default_rng(0)
    channel, span = np.ones((14, 1, 64, 1, 1), bool), np.ones((14, 2, 1, 1, 72), bool)
    channel[3, :, 10] = False
    for subject in range(14):
        span[subject, subject % 2, ..., 4 * subject :][..., :10] = False
    cases = {
        "plain": {},
        "a subject's channel": {"mask": channel},
        "spans": {"mask": span},
        "scattered": {"mask": rng.random(tensor.shape) > 0.1},
        **{loss: {"loss": loss} for loss in ("kl", "is", "huber")},
    }
    fit = partial(mt.decompose, tensor, 20, tol=0, init="random", rng=0)
    times = per_sweep([partial(fit, **o) for o in cases.values()], 8, 28, 3)
    peak = traced(partial(fit, max_iter=8))[0]
    figures = {f"{name}, ms": 1e3 * seconds for name, seconds in zip(cases, times)}
    return figures | {"memory over the tensor's": peak / tensor.data.nbytes}


def smoothness(options: Namespace) -> Figures:
    """Time cross-validation on 45 x 64 x 1041 at rank 6."""
    epochs = recordings.motor_epochs(options.data, 1, -2.5, 4.0)
    fit = partial(mt.decompose, epochs, 6, graph="montage")
    times = medians([fit, partial(fit, smoothness="cv", rng=0)], 3)
    return dict(zip(["one fit, s", "smoothness='cv', s"], times))


def starts(options: Namespace) -> Figures:
    """Time random starts of the fifth-order tensor at rank 4."""
    fit = partial(mt.decompose, group(options), 4, init="random", rng=0)
    times = medians([partial(fit, n_init=n) for n in (1, 20)], 3)
    return dict(zip(["1 start, s", "20 starts, s"], times))


def analysis(options: Namespace) -> Figures:
    """Time Epochs to power to ranks 1 to 6, three starts each, with their stability."""
    from tensorly.decomposition import non_negative_parafac_hals
    from tlviz.factor_tools import factor_match_score

    epochs, freqs = recordings.motor_epochs(options.data, 1), np.arange(6.0, 31.0)
    wavelets = {"n_cycles": freqs / 2, "decim": 16}

    def ours() -> list:
        tensor = mt.tfr_tensor(epochs, freqs, output="amplitude", **wavelets)
        sweep = mt.sweep_ranks(tensor, 6, method="restarts", n_init=3, tol=1e-5, rng=0)
        return [
            sweep.suggest(),
            np.sqrt(1 - sweep.explained_variance[-1]),
            sweep.stability,
        ]

    def theirs() -> list:
        data, scores = np.sqrt(epochs.compute_tfr("morlet", freqs, **wavelets).data), []
        data /= np.linalg.norm(data)
        for rank in range(1, 7):
            fit = partial(
                non_negative_parafac_hals, data, rank, init="random", tol=1e-5
            )
            fits = [fit(random_state=seed, return_errors=True) for seed in range(3)]
            best, *others = sorted(fits, key=lambda pair: pair[1][-1])
            scores.append(
                np.mean([factor_match_score(best[0], cp) for cp, _ in others])
            )
        return [best[1][-1], np.array(scores)]

    ours()  # The first call imports, and may compile.
    figures = {}
    for name, call in (("mne_tensor", ours), ("MNE, TensorLy and TLViz", theirs)):
        figures[f"{name}, s"], (*_, error, _) = timed(call)
        figures[f"{name}, error"] = error
    return figures


def main() -> None:
    functions = [small, components, resamples, ranks, imports]
    functions += [wavelets, masks, smoothness, starts, analysis]
    parts = {part.__name__: part for part in functions}
    parser = recordings.arguments(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    add_options(parser)
    options = parser.parse_args()
    with session(options, ["python-picard", "tensorly", "tlviz"]) as elsewhere:
        for part in map(parts.get, options.only):
            print(part.__doc__, flush=True)
            figures = part(options)
            others = elsewhere(part, options) if elsewhere else {}
            for name, value in figures.items():
                line = f"  {name:<36}{value:10.4g}"
                if other := others.get(name):
                    line += f"   other checkout {other:10.4g}, {other / value:.2f} times this"
                print(line, flush=True)


if __name__ == "__main__":
    main()
