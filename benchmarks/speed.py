"""Time to the same error, from the same start, beside other CP libraries."""

import contextlib
import io
import logging
from functools import partial
from pathlib import Path

import numpy as np
import peers
from recordings import arguments
from scipy.special import kl_div
from tensorly import cp_to_tensor
from timing import add_options, medians, session, timed
from workloads import BUILDERS, random_start, workload

import mne_tensor as mt

# The target is TensorLy's error after this many sweeps, to within 0.01%.
SWEEPS = {"group": 60, "erp": 200, "networks": 100, "windows": 200, "trials": 40}
SLACK = 1 + 1e-4
# A run longer than this, in seconds, is not repeated.
SLOW = 0.7
# Plain ALS takes the same steps in every library. One that is this many times slower than
# the fastest is timed from the first start only.
FAR_BEHIND = 2.5
OURS, OTHER = "mne_tensor", "other checkout"


def error_of(work, model):
    return np.linalg.norm(work.data - cp_to_tensor(model))


def first_below(errors, target):
    reached = np.flatnonzero(np.asarray(errors) <= target)
    return int(reached[0]) + 1 if len(reached) else None


def time_to(fit, work, start, most, target=None, known_errors=None):
    """Return the seconds to the target (inf if missed), and the error against time.

    Without a target, it is the error after the ``most`` sweeps.
    """
    call = partial(fit, work, start)
    # The first call imports, and may compile.
    corner = (slice(8),) * work.data.ndim
    small = work._replace(data=work.data[corner].copy(), rank=2)
    fit(small, [factor[:8, :2] for factor in start], 2)
    seconds, (model, errors) = timed(partial(call, most))
    errors = np.array(errors if known_errors is None else known_errors[:most])
    curve = np.linspace(0, seconds, len(errors) + 1)[1:], errors
    target = target or errors[-1] * SLACK
    needed = first_below(errors, target) or most
    if needed < most:
        seconds, (model, _) = timed(partial(call, needed))
    if seconds < SLOW:
        seconds = medians([partial(call, needed)], 3)[0]
    return (seconds if error_of(work, model) <= target * SLACK else np.inf), curve


def race(name, work, seed, libraries, elsewhere):
    """Return each library's time to the target, and its error against time."""
    start, most = random_start(work, seed), SWEEPS[name]
    fits = peers.NONNEG if work.nonneg else peers.SIGNED
    results = {"TensorLy": time_to(peers.tensorly, work, start, most)}
    reference = results["TensorLy"][1][1]
    target = reference[-1] * SLACK
    for library in (lib for lib in fits if lib in libraries and lib != "TensorLy"):
        if work.nonneg:
            results[library] = time_to(fits[library], work, start, most, target)
        else:
            sweeps = first_below(reference, target)
            results[library] = time_to(
                fits[library], work, start, sweeps, target, reference
            )
    results[OURS] = time_to(peers.ours, work, start, most, target)
    if elsewhere:
        results[OTHER] = elsewhere(time_to, peers.ours, work, start, most, target)
    times = ", ".join(f"{lib} {seconds:.3f}" for lib, (seconds, _) in results.items())
    print(f"  start {seed}, seconds to {target:.5f}: {times}", flush=True)
    if np.isinf(results[OURS][0]):
        seconds, dec = timed(
            partial(mt.decompose, work.data, work.rank, nonneg=work.nonneg)
        )
        print(
            f"    LOSS: ends at {results[OURS][1][1][-1]:.5f}. With its defaults, "
            f"{np.sqrt(1 - dec.explained_variance):.5f} in {seconds:.2f} s"
        )
    return results


def races(name, work, seeds, libraries, elsewhere):
    """Print the medians over the starts; return a title and the first start's curves."""
    kind = "nonnegative" if work.nonneg else "signed"
    title = f"{' × '.join(map(str, work.data.shape))}, {kind}"
    print(f"{name}: {title}, rank {work.rank}", flush=True)
    times, curves, leads = {}, {}, []
    for seed in seeds:
        results = race(name, work, seed, libraries, elsewhere)
        for library, (seconds, curve) in results.items():
            times.setdefault(library, []).append(seconds)
            curves.setdefault(library, curve)
        theirs = {lib: r[0] for lib, r in results.items() if lib not in (OURS, OTHER)}
        fastest = min(theirs.values())
        leads.append(fastest / results[OURS][0])
        if not work.nonneg:
            libraries = [lib for lib, t in theirs.items() if t < FAR_BEHIND * fastest]
    print(
        "  MEDIAN "
        + ", ".join(f"{library} {np.median(t):.3f} s" for library, t in times.items())
        + f"; lead {np.median(leads):.1f} ({min(leads):.1f} to {max(leads):.1f}); "
        f"lost {np.sum(np.less(leads, 1))} of {len(leads)} starts",
        flush=True,
    )
    curves.pop(OTHER, None)
    return title, curves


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


def fit_loss(work, start, loss):
    """Return the seconds and the model of a fit that stops by itself."""
    fit = partial(mt.decompose, work.data, work.rank, nonneg=True, loss=loss)
    seconds, dec = timed(partial(fit, init=(None, start)))
    return seconds, (dec.weights, list(dec.factors.values()))


def other_losses(work, seeds, elsewhere):
    """Compare with pyttb's gcp_opt after 200 steps from the same start, on data of RMS 1."""
    from pyttb.gcp import handles

    size = work.data.size**0.5
    work = work._replace(nonneg=True, data=work.data * size)
    level = 2 * np.median(np.abs(work.data - np.median(work.data)))
    losses = {
        "squared": (handles.gaussian, handles.gaussian_grad),
        "huber": [
            partial(f, threshold=level) for f in (handles.huber, handles.huber_grad)
        ],
        "is": (handles.gamma, handles.gamma_grad),
    }
    for name, loss in losses.items():
        for seed in seeds:
            start = [f * size ** (1 / work.data.ndim) for f in random_start(work, seed)]
            fits = {
                "gcp_opt": timed(partial(peers.pyttb_gcp, work, start, 200, loss)),
                OURS: fit_loss(work, start, name),
            }
            if elsewhere:
                fits[OTHER] = elsewhere(fit_loss, work, start, name)
            values = {
                library: loss[0](work.data, cp_to_tensor(model)).mean()
                for library, (_, model) in fits.items()
            }
            print(
                f"Nonnegative, {name}, start {seed}: "
                + "; ".join(
                    f"{lib} {fits[lib][0]:.2f} s to {values[lib]:.5f}" for lib in fits
                )
                + " LOSS" * bool(values[OURS] > SLACK * values["gcp_opt"]),
                flush=True,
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


def draw(panels, path):
    import matplotlib.pyplot as plt

    colours = {
        OURS: "C3",
        **{name: f"C{i}" for i, name in zip((0, 2, 1, 4, 5), peers.SIGNED)},
    }
    n_rows = -(-len(panels) // 3)
    fig, axes = plt.subplots(
        n_rows, 3, figsize=(11, 2.8 * n_rows), layout="constrained"
    )
    lines = {}
    for ax, (title, curves) in zip(axes.flat, panels):
        for library, (seconds, errors) in curves.items():
            (lines[library],) = ax.semilogx(seconds, errors, color=colours[library])
        low = min(errors.min() for _, errors in curves.values())
        ax.set(
            title=title,
            xlabel="Time (s)",
            ylabel="Relative error",
            ylim=(0.995 * low, 1.1 * low),
        )
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    fig.legend(
        lines.values(), lines, loc="outside upper center", ncols=6, frameon=False
    )
    fig.savefig(path, dpi=100)


def main():
    parser = arguments(__doc__)
    parts = [*BUILDERS, "losses", "others"]
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument(
        "--peers", choices=peers.SIGNED, nargs="+", default=list(peers.SIGNED)
    )
    parser.add_argument("--seed", type=int, default=10, help="of the first start")
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--figure", type=Path, help="write error against time here")
    add_options(parser)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    load = partial(workload, folder=args.data, cache=args.cache)
    seeds, panels = range(args.seed, args.seed + args.starts), []
    with session(args, [*peers.SIGNED, "matcouply"]) as elsewhere:
        for name in (name for name in args.only if name in BUILDERS):
            work = load(name)
            both = name in ("networks", "windows")
            for nonneg in (False, True) if both else (work.nonneg,):
                case = work._replace(nonneg=nonneg)
                panels.append(races(name, case, seeds, args.peers, elsewhere))
        if "losses" in args.only:
            other_losses(load("windows"), seeds, elsewhere)
        if "others" in args.only:
            for name, compare in (("erp", graph_penalty), ("windows", divergence)):
                defaults(name, load(name))
                compare(load(name), args.seed)
    if args.figure:
        draw(panels, args.figure)


if __name__ == "__main__":
    main()
