"""What graphs gain, and what they cost."""

import warnings
from functools import partial

import mne
import numpy as np
from recordings import SUBJECTS, arguments, motor_epochs, speller_epochs
from scipy.optimize import linear_sum_assignment
from scipy.stats import ttest_ind
from tensorly import cp_to_tensor
from timing import per_sweep

import mne_tensor as mt


def cap():
    montage = mne.channels.make_standard_montage("biosemi64")
    return mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)


def blobs(info, names, width):
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    centres = points[[info.ch_names.index(name) for name in names]]
    return np.exp(-0.5 * np.sum((points[:, None] - centres) ** 2, axis=-1) / width**2)


def noisy_epochs(info, maps, snr, rng, n_epochs=20, n_times=100):
    """Give each map a burst of its own, and add white sensor noise."""
    times, rank = np.linspace(0, 1, n_times)[:, None], maps.shape[1]
    centres = np.linspace(0.1, 0.9, rank)
    waves = np.cos(2 * np.pi * rng.uniform(2, 8, rank) * (times - centres))
    courses = waves * np.exp(-0.5 * ((times - centres) / 0.1) ** 2)
    gains = 1 + 0.5 * rng.standard_normal((n_epochs, rank))
    data = np.einsum(
        "er,cr,tr->ect", gains, maps / np.linalg.norm(maps, axis=0), courses
    )
    return mne.EpochsArray(
        data + data.std() / snr * rng.standard_normal(data.shape), info
    )


def cosines(dec, maps):
    return np.abs(dec.factors["channel"].T @ maps) / np.linalg.norm(maps, axis=0)


def cross_validation(args):
    print("Error of the topographies (1 - congruence), mean of the draws")
    info = cap()
    cases = {
        "smooth": (0.06, 0.15),
        "half as wide": (0.03, 0.15),
        "focal": (0.012, 5.0),
    }
    for name, (width, snr) in cases.items():
        errors, chosen = [], []
        for seed in range(args.seed, args.seed + args.draws):
            rng = np.random.default_rng(seed)
            maps = blobs(info, rng.choice(info.ch_names, 3, replace=False), width)
            epochs = noisy_epochs(info, maps, snr, rng)
            fits = [
                mt.decompose(epochs, 3),
                mt.decompose(epochs, 3, graph="montage"),
                mt.decompose(epochs, 3, graph="montage", smoothness="cv", rng=seed),
            ]
            errors.append(
                [1 - mt.congruence([f.factors["channel"]], [maps]) for f in fits]
            )
            chosen.append(fits[-1].smoothness["channel"])
        plain, default, cv = np.mean(errors, axis=0)
        print(
            f"  {name}, SNR {snr}: plain {plain:.2g}, smoothness 1 {default:.2g}, cv "
            f"{cv:.2g} (ratio {cv / plain:.2f}; median strength {np.median(chosen):g})"
        )


def regions(args):
    info = cap()
    sources = blobs(info, ["AFz", "POz", "C5", "C6", "Fz", "Oz", "Cz"], 0.03)
    maps = np.column_stack(
        [*sources.T[:4], sources[:, 4] + sources[:, 5], sources[:, 6]]
    )
    sides = [["front"], ["back"], ["left"], ["right"], ["front", "back"]]
    graphs = [*(mt.region_graph(info, *side) for side in sides), None]
    found, plain = [], []
    for seed in range(args.seed, args.seed + args.draws):
        epochs = noisy_epochs(info, maps, 0.3, np.random.default_rng(seed))
        found.append(np.diag(cosines(mt.decompose(epochs, 6, graph=graphs), maps)))
        free = cosines(mt.decompose(epochs, 6), maps)
        plain.append(free.T[linear_sum_assignment(free.T, maximize=True)])
    print(
        "Congruence of component k with source k (front, back, left, right, both, free)"
    )
    print(
        "  mean ",
        np.mean(found, axis=0).round(3),
        "\n  worst",
        np.min(found, axis=0).round(3),
    )
    print("  plain CP, matched afterwards", np.mean(plain, axis=0).round(3))
    right = [np.sum(np.min(each, axis=1) > 0.8) for each in (found, plain)]
    print("  draws with all six above 0.8: {} with graphs, {} plain".format(*right))


def split_half(args):
    # The windows are as short as the paper's, whatever that does to the lowest bins.
    warnings.filterwarnings("ignore", "fmin=")
    for output in ("amplitude", "power"):
        print(f"Error of {output} against the other half's average, over plain CP's")
        _compare_halves(args, output)


def _compare_halves(args, output):
    ratios = []
    for subject in SUBJECTS:
        epochs = motor_epochs(args.data, subject, 0.0, 1.5)[:44]
        halves = epochs[::2], epochs[1::2]
        errors = [
            _half_errors(a, b, subject, output) for a, b in (halves, halves[::-1])
        ]
        ratios.append(
            {k: np.mean([e[k] / e["plain"] for e in errors]) for k in errors[0]}
        )
    for name in ratios[0]:
        values = np.array([ratio[name] for ratio in ratios])
        print(
            f"  {name:<26}{values.mean():.3f} (from {values.min():.3f} to "
            f"{values.max():.3f}; below 1 in {np.sum(values < 1)} of {len(values)})"
        )


def _half_errors(train, test, seed, output):
    """Take graphs and the average from one half, and fit the other."""
    options = {"n_windows": 5, "duration": 0.5, "fmin": 2, "fmax": 30, "output": output}
    average = mt.windowed_spectrum(train, **options).data.mean(axis=0)
    spectra = mt.windowed_spectrum(test, **options)
    graphs = [
        mt.connectivity_graph(
            train, fmin=2, fmax=30, tmin=t - 0.245, tmax=t + 0.245, mode="fourier"
        )
        for t in spectra.times
    ]
    order = np.random.default_rng(seed).permutation(64)
    shuffled = [mt.Graph(graph.weights[np.ix_(order, order)]) for graph in graphs]
    fits = {"plain": mt.decompose(spectra, 6)}
    fits["graphs"] = dec = mt.decompose(spectra, 6, graph=[*graphs, None], smoothness=1)
    fits["shuffled graphs"] = mt.decompose(
        spectra, 6, graph=[*shuffled, None], smoothness=1
    )
    # The ridge that costs the fitted model as much as the graphs did.
    misfit = (1 - dec.explained_variance) / 2
    ridge = 2 * (dec.history[-1] - misfit) / dec.component_variance.sum()
    fits["ridge of the same cost"] = mt.decompose(spectra, 6, ridge=ridge)
    fits["ridge 1"] = mt.decompose(spectra, 6, ridge=1.0)
    models = {name: fit.reconstruct().data for name, fit in fits.items()}
    models.update({"no fit": spectra.data, "zeros": 0 * spectra.data})
    return {name: np.linalg.norm(model - average) for name, model in models.items()}


def speller(args):
    """Find the component that tells targets apart, in flashes and in their averages."""
    flashes = speller_epochs(args.data)
    parts = [flashes[name].get_data() for name in ("nontarget", "target")]
    means = [part.reshape(-1, 15, *part.shape[1:]).mean(axis=1) for part in parts]
    codes = np.repeat([1, 2], [len(part) for part in means])
    events = np.column_stack([np.arange(len(codes)), 0 * codes, codes])
    averages = mne.EpochsArray(
        np.concatenate(means), flashes.info, events, flashes.tmin, flashes.event_id
    )
    for name, epochs in (("single flashes", flashes), ("averages of 15", averages)):
        dec = mt.decompose(epochs, 8, graph="montage")
        loadings, target = dec.factors["epoch"], dec.events[:, 2] == 2
        t = ttest_ind(loadings[target], loadings[~target]).statistic
        for k in np.argsort(-np.abs(t))[:2]:
            channel, latency = dec.to_evoked(k, condition="target").get_peak()
            print(
                f"{name}: component {k} peaks at {channel}, {latency:.2f} s; t = {t[k]:.1f}"
            )


def cost(args):
    rng = np.random.default_rng(0)
    many = [mt.Graph(np.triu(rng.random((306, 306)) ** 8)) for _ in range(20)]
    cases = [
        ((100, 64, 30, 100), 10, mt.montage_graph(cap()).weights),
        ((100, 306, 200), 20, many),
    ]
    for shape, rank, graph in cases:
        graph = graph if isinstance(graph, list) else mt.Graph(graph)
        # Sparse factors, so that the constraint on the graph's mode is active.
        factors = [rng.random((size, rank)) ** 8 for size in shape]
        data = cp_to_tensor((None, factors))
        data += data.std() * rng.random(shape)
        print(f"Time per sweep on {shape}, rank {rank}, {np.size(graph)} graph(s)")
        for nonneg in (False, True):
            start = mt.decompose(data, rank, nonneg=nonneg, max_iter=3)
            fit = partial(mt.decompose, data, rank, nonneg=nonneg, init=start, tol=0)
            plain, smooth = per_sweep([fit, partial(fit, graph={"mode1": graph})])
            print(
                f"  nonneg={nonneg}: {1e3 * plain:.1f} ms without, {1e3 * smooth:.1f} ms "
                f"with ({smooth / plain:.2f} times)"
            )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (cross_validation, regions, split_half, speller, cost)
    }
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="of the first draw")
    args = parser.parse_args()
    for name in args.only:
        parts[name](args)
