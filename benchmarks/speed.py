"""Time to the same error, from the same start, beside other CP libraries."""

import contextlib
import io
import logging
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import peers
from recordings import arguments
from scipy.special import kl_div
from tensorly import cp_to_tensor
from timing import medians, timed, traced
from workloads import BUILDERS, random_start, workload

import mne_tensor as mt

# The target is TensorLy's error after this many sweeps, to within 0.01%.
SWEEPS = {"group": 60, "erp": 200, "networks": 100, "windows": 200, "trials": 40}
SLACK = 1 + 1e-4
# A run longer than this, in seconds, is not repeated.
SLOW = 4.0


def error_of(work, model):
    return np.linalg.norm(work.data - cp_to_tensor(model))


def first_below(errors, target):
    reached = np.flatnonzero(np.asarray(errors) <= target)
    return int(reached[0]) + 1 if len(reached) else None


def race(name, work, seed):
    """Return each library's error over time, and its time to the target (inf if missed)."""
    start, most = random_start(work, seed), SWEEPS[name]
    fits = {**(peers.NONNEG if work.nonneg else peers.SIGNED), "mne_tensor": peers.ours}
    peaks, calls, times, rows, curves = {}, {}, {}, {}, {}
    for library, fit in fits.items():
        call = partial(fit, work, start)
        call(1)  # The first call imports, and may compile.
        peaks[library] = traced(partial(call, 6 if library == "mne_tensor" else 1))[0]
        setup = timed(partial(call, 1))[0]
        exact_als = not work.nonneg and library not in ("TensorLy", "mne_tensor")
        # Plain ALS takes the same steps in every library, so TensorLy's count holds.
        sweeps = rows["TensorLy"][0] if exact_als else most
        seconds, (model, errors) = timed(partial(call, sweeps))
        each = (seconds - setup) / max(sweeps - 1, 1)
        if library == "TensorLy":
            reference, target = errors, errors[-1] * SLACK
        errors = reference[:sweeps] if exact_als else errors
        curves[library] = setup + each * np.arange(len(errors)), np.array(errors)
        needed = first_below(errors, target) or sweeps
        calls[library] = partial(call, needed)
        if needed < sweeps:
            seconds, (model, _) = timed(calls[library])
        times[library], rows[library] = seconds, (needed, each, error_of(work, model))
    quick = [library for library in fits if times[library] < SLOW]
    times.update(zip(quick, medians([calls[library] for library in quick], 3)))
    missed = {lib: np.inf for lib, row in rows.items() if row[2] > target * SLACK}
    kind = "nonnegative" if work.nonneg else "signed"
    print(f"{name} {work.data.shape}, rank {work.rank}, {kind}: target {target:.5f}")
    for library, (needed, each, error) in rows.items():
        print(
            f"  {library:<12}{times[library]:8.3f} s "
            f"{times[library] / times['mne_tensor']:7.1f}x "
            f"{needed:4} sweeps {1e3 * each:8.1f} ms each {peaks[library] / 1e6:7.1f} MB  "
            f"error {error:.5f}{' (not reached)' * (library in missed)}",
            flush=True,
        )
    if "mne_tensor" in missed:
        seconds, dec = timed(
            partial(mt.decompose, work.data, work.rank, nonneg=work.nonneg)
        )
        error = np.sqrt(1 - dec.explained_variance)
        print(f"  mne_tensor from its own start: {seconds:.3f} s, error {error:.5f}")
    if name == "group" and work.nonneg:
        halfway = first_below(curves["mne_tensor"][1], reference[29])
        seconds = medians([partial(peers.ours, work, start, halfway)], 3)[0]
        print(
            f"  to TensorLy's 30-sweep error: {seconds:.3f} s against "
            f"{curves['TensorLy'][0][29]:.1f} s"
        )
    return f"{' × '.join(map(str, work.data.shape))}, {kind}", curves, times | missed


def summarize(races):
    """Print the medians over the starts of one tensor."""
    times = {name: np.array([r[2][name] for r in races]) for name in races[0][2]}
    ours = times.pop("mne_tensor")
    leads = np.min(list(times.values()), axis=0) / ours
    print(
        f"Median of {len(races)} starts, {races[0][0]}: mne_tensor {np.median(ours):.3f} s, "
        + ", ".join(f"{name} {np.median(t):.2f} s" for name, t in times.items())
        + f"; lead {np.median(leads):.1f} ({leads.min():.1f} to {leads.max():.1f})",
        flush=True,
    )


def defaults(name, work):
    """Let each library start and stop by itself."""
    with contextlib.redirect_stdout(io.StringIO()):
        peers.pytensorlab_defaults(work._replace(data=work.data[:8, :8, :8], rank=2))
        theirs, model = timed(partial(peers.pytensorlab_defaults, work))
    seconds, dec = timed(partial(mt.decompose, work.data, work.rank))
    print(
        f"{name}, defaults: pyTensorlab cpd {theirs:.2f} s to {error_of(work, model):.5f}; "
        f"mne_tensor {seconds:.2f} s to {np.sqrt(1 - dec.explained_variance):.5f}",
        flush=True,
    )


def divergence(work, seed):
    work = work._replace(nonneg=True)
    start = random_start(work, seed)
    theirs, model = timed(partial(peers.pyttb_apr, work, start, 20))
    target = kl_div(work.data, cp_to_tensor(model)).sum() / work.data.sum()
    history = peers.ours(work, start, 300, loss="kl")[1] ** 2 / 2
    sweeps = first_below(history, target * SLACK) or 300
    seconds = medians([partial(peers.ours, work, start, sweeps, loss="kl")], 3)[0]
    print(
        f"I-divergence {work.data.shape}: pyttb cp_apr {theirs:.2f} s to {target:.5f}; "
        f"mne_tensor {seconds:.2f} s to {history[sweeps - 1]:.5f} ({sweeps} sweeps)"
    )


def other_losses(work, seed):
    """Race pyttb's gcp_opt to its value after 200 steps, on data of RMS 1."""
    from pyttb.gcp import handles

    size = work.data.size**0.5
    work = work._replace(nonneg=True, data=work.data * size)
    start = [f * size ** (1 / work.data.ndim) for f in random_start(work, seed)]
    level = 2 * np.median(np.abs(work.data - np.median(work.data)))
    losses = {
        "squared": (handles.gaussian, handles.gaussian_grad),
        "is": (handles.gamma, handles.gamma_grad),
        "huber": [
            partial(f, threshold=level) for f in (handles.huber, handles.huber_grad)
        ],
    }
    for name, loss in losses.items():
        theirs, model = timed(partial(peers.pyttb_gcp, work, start, 200, loss))
        target = loss[0](work.data, cp_to_tensor(model)).mean()
        for sweeps in (10, 15, 20, 30, 50, 80, 120, 200, 400):
            seconds, (model, _) = timed(
                partial(peers.ours, work, start, sweeps, loss=name)
            )
            if (value := loss[0](work.data, cp_to_tensor(model)).mean()) <= target:
                break
        print(
            f"Nonnegative, {name}: pyttb gcp_opt {theirs:.2f} s to {target:.5f}; "
            f"mne_tensor {seconds:.2f} s to {value:.5f}"
        )


def graph_penalty(work, seed):
    """MatCoupLy fits a more general model, so only the cost of a sweep compares."""
    start, graph = random_start(work, seed), mt.chain_graph(work.data.shape[2])
    options = {"graph": {"mode2": graph}, "penalty": "factor", "ridge": 1e-4}
    theirs, ours = medians(
        [
            partial(peers.matcouply, work, start, 10, 0.01 / 4 * graph.laplacian, 1e-4),
            partial(peers.ours, work, start, 10, **options),
        ],
        3,
    )
    print(
        f"Graph {work.data.shape}, 10 sweeps: MatCoupLy {theirs:.3f} s; mne_tensor {ours:.3f} s"
    )


def draw(races, path):
    import matplotlib.pyplot as plt

    colours = {
        "mne_tensor": "C3",
        **{name: f"C{i}" for i, name in zip((0, 2, 1, 4, 5), peers.SIGNED)},
    }
    n_rows = -(-len(races) // 3)
    fig, axes = plt.subplots(
        n_rows, 3, figsize=(11, 2.8 * n_rows), layout="constrained"
    )
    lines = {}
    for ax, (title, curves, _) in zip(axes.flat, races):
        for library, (seconds, errors) in curves.items():
            (lines[library],) = ax.semilogx(seconds, errors, color=colours[library])
        low = min(errors.min() for _, errors in curves.values())
        ax.set(
            title=title,
            xlabel="Time (s)",
            ylabel="Relative error",
            ylim=(0.995 * low, 1.1 * low),
        )
    for ax in axes.flat[len(races) :]:
        ax.remove()
    fig.legend(
        lines.values(), lines, loc="outside upper center", ncols=6, frameon=False
    )
    fig.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=BUILDERS, nargs="+", default=list(BUILDERS))
    parser.add_argument("--seed", type=int, default=10, help="of the first start")
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--figure", type=Path, help="write error against time here")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    races = []
    for name in args.only:
        work = workload(name, args.data)
        both = name in ("networks", "windows")
        for nonneg in (False, True) if both else (work.nonneg,):
            seeds = range(args.seed, args.seed + args.starts)
            starts = [race(name, work._replace(nonneg=nonneg), seed) for seed in seeds]
            summarize(starts)
            races.append(starts[0])
        if name in ("erp", "windows"):
            defaults(name, work)
            (graph_penalty if name == "erp" else divergence)(work, args.seed)
        if name == "windows":
            other_losses(work, args.seed)
    if args.figure:
        draw(races, args.figure)
