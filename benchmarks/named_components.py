"""fit_components on every subject of the recordings, beside the usual analyses."""

import warnings
from pathlib import Path

import mne
import numpy as np
import recordings
from scipy import stats
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

import mne_tensor as mt
from mne_tensor.components.fitting import components_of
from mne_tensor.components.inputs import Request, tensor_of
from mne_tensor.components.recipes import plan_for

BAND = {"fmin": 6.0, "fmax": 30.0}
HAND_AREAS = (
    ["C3", "C5", "C1", "CP3", "CP5", "CP1", "FC3"],
    ["C4", "C6", "C2", "CP4", "CP6", "CP2", "FC4"],
)
# The recipe for power was developed on the first seven subjects alone.
DEVELOPED_ON = 7


def cosines(a, b, centred: bool):
    if centred:
        a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    return (a / np.linalg.norm(a, axis=0)).T @ (b / np.linalg.norm(b, axis=0))


def replicating(a: dict, b: dict, mode: str) -> int:
    """Count the components whose centred map times profile agree at 0.7 between two fits."""
    both = np.abs(
        cosines(a["channel"], b["channel"], True) * cosines(a[mode], b[mode], False)
    )
    return int(np.sum(both[linear_sum_assignment(both, maximize=True)] >= 0.7))


def motor_scores(fit, epochs) -> list:
    """Return flat maps, twins, components that replicate, hand areas, and the best t."""
    dec = fit(epochs)
    maps, spectra = dec.factors["channel"], dec.factors["freq"]
    flat = np.sum(np.abs(maps.sum(axis=0)) / np.sqrt(len(maps)) > 0.9)
    twins = np.sum(
        np.triu(np.abs(maps.T @ maps) * np.abs(spectra.T @ spectra), 1) > 0.9
    )
    halves = [fit(epochs[half::2]).factors for half in (0, 1)]
    sources = dec.get_sources(epochs)
    before, after = (
        sources.get_data(tmin=a, tmax=b).mean(2) for a, b in ((-1, 0), (0.5, 3))
    )
    falls = stats.ttest_rel(after, before)[0] < -2
    table = dec.describe()
    peaks = table["channel"][falls & table["freq"].between(8, 26)]
    areas = sum(peaks.isin(area).any() for area in HAND_AREAS)
    best = mt.compare_conditions(dec, n_permutations=1)["t"].abs().max()
    return [flat, twins, replicating(*halves, "freq"), areas, best]


def with_graph(kind: str):
    """Return the recipe with the montage's graph shuffled, or without any."""

    def fit(epochs):
        tensor, _ = tensor_of(
            epochs, Request(*BAND.values(), None, None, None, "raise")
        )
        plan, graph = plan_for(tensor), mt.montage_graph(epochs.info)
        names = np.random.default_rng(0).permutation(graph.names)
        plan.profiles["graph"] = mt.Graph(graph.weights, names)
        if kind == "none":
            del plan.profiles["graph"]
        return components_of(tensor, plan, 8, np.random.default_rng(0))

    return fit


def auto_power(epochs):
    freqs = np.geomspace(*BAND.values(), 16)
    tensor = mt.tfr_tensor(epochs, freqs, n_cycles=freqs / 2, decim=8, dtype=np.float32)
    return mt.decompose(tensor, 8, normalize="auto", graph="montage", tol=1e-5)


def power(folder: Path) -> None:
    """Print the mean scores of each subject's left and right fist trials, at rank 8."""
    fits = {
        "fit_components": lambda epochs: mt.fit_components(epochs, 8, **BAND),
        "shuffled graph": with_graph("shuffled"),
        "no graph": with_graph("none"),
        "normalize='auto'": auto_power,
    }
    subjects = [
        recordings.motor_epochs(folder, s, -1.0, 4.0) for s in recordings.SUBJECTS
    ]
    print("flat maps, twins, replicate, hand areas, best t of left against right")
    for name, fit in fits.items():
        scores = np.array([motor_scores(fit, epochs) for epochs in subjects])
        parts = scores, scores[:DEVELOPED_ON], scores[DEVELOPED_ON:]
        print(
            f"{name:18} all, developed on, others:",
            *(p.mean(0).round(2) for p in parts),
        )


def cue_effects(dec, group: list) -> np.ndarray:
    """Return t of left against right: for the change after the cue, and before the cue."""
    effects = []
    for epochs in group:
        sources = dec.get_sources(epochs)
        before, after = (
            sources["left"].get_data(tmin=a, tmax=b).mean((0, 2))
            - sources["right"].get_data(tmin=a, tmax=b).mean((0, 2))
            for a, b in ((-1, -0.25), (0.5, 3.5))
        )
        effects.append([after - before, before])
    return stats.ttest_1samp(effects, 0)[0]


def pair(folder: Path) -> None:
    """Print the components over the hand areas in the group, left against right."""
    group = [recordings.motor_epochs(folder, s, -1.0, 4.0) for s in recordings.SUBJECTS]
    spectra = [
        e.compute_psd("welch", 8, 13, 0.5, 3.5, ["C3", "C4"], n_fft=160) for e in group
    ]
    usual = [
        [np.log(s[hand].get_data()).mean((0, 2)) for s in spectra]
        for hand in ("left", "right")
    ]
    print("C3 and C4, 8 to 13 Hz: t =", stats.ttest_rel(*usual)[0].round(1))
    for rank in (8, 12, None):
        dec = mt.fit_components(group, rank, **BAND)
        table = dec.describe().assign(t=mt.compare_conditions(dec)["t"])
        table["t_change"], table["t_before"] = cue_effects(dec, group)
        table = table[
            table["channel"].isin(np.ravel(HAND_AREAS)) & table["freq"].between(8, 26)
        ]
        print(
            f"Rank {rank} ({dec.rank})",
            table[["title", "t", "t_before", "t_change", "reliability"]].round(2),
            sep="\n",
        )


def erp_studies(folder: Path) -> dict:
    """Return each study's members, its two conditions, and the usual channels and window."""

    def averages(pattern: str, order: tuple) -> list:
        files = [mne.read_evokeds(f) for f in sorted(folder.glob(pattern))]
        return [{name: own[i].pick("eeg") for name, i in order} for own in files]

    novelty, p3a = (("novel", 1), ("standard", 0)), (["Fz"], 0.28, 0.36)
    return {
        "oddball adults": (
            averages("oddball/adult*", novelty),
            ("novel", "standard"),
            p3a,
        ),
        "oddball children": (
            averages("oddball/child*", novelty),
            ("novel", "standard"),
            p3a,
        ),
        "matching": (
            recordings.epochs_in(folder, "matching", 100),
            ("nomatch", "match"),
            (["P7", "P8", "PO7", "PO8"], 0.22, 0.28),
        ),
        "erp_core": (
            averages("erp_core/*", (("target", 0), ("other", 1))),
            ("target", "other"),
            (["Pz"], 0.3, 0.6),
        ),
    }


def condition_means(members: list, levels: tuple):
    """Return (subjects, 2, channels, times), and the first average."""
    evokeds = [
        [m[name] if isinstance(m, dict) else m[name].average() for name in levels]
        for m in members
    ]
    return np.array([[e.data for e in own] for own in evokeds]), evokeds[0][0]


def promax(means, rank: int) -> tuple[dict, np.ndarray]:
    """Return temporal PCA's mean maps and waves after Promax (power 3), and its scores."""
    rows = means.reshape(-1, means.shape[-1])
    values, vectors = np.linalg.eigh(np.cov(rows.T))
    loadings = vectors[:, -rank:] * np.sqrt(values[-rank:])
    sizes = np.linalg.norm(loadings, axis=1, keepdims=True)
    unit, turn = loadings / sizes, np.eye(rank)
    for _ in range(200):
        own = unit @ turn
        left, _, right = np.linalg.svd(
            unit.T @ (own**3 - own * np.mean(own**2, axis=0))
        )
        turn = left @ right
    varimax = unit @ turn * sizes
    waves = varimax @ np.linalg.lstsq(varimax, varimax**3)[0]
    scores = means @ np.linalg.pinv(waves).T
    return {"channel": scores.mean(axis=(0, 1)), "time": waves}, scores


def single_peaked(waves) -> int:
    """Count the waves with one peak, of either sign, that stands a quarter as high as theirs."""
    sizes = np.pad(np.abs(waves) / np.abs(waves).max(axis=0), ((1, 1), (0, 0)))
    return sum(len(find_peaks(wave, prominence=0.25)[0]) == 1 for wave in sizes.T)


def plain_agreement(means, times) -> np.ndarray:
    """Return how the plain maps of odd and even subjects correlate, in windows of 80 ms."""
    windows = [(times >= t) & (times < t + 0.08) for t in np.arange(0.05, 0.7, 0.05)]
    maps = [
        np.column_stack([means[half::2][..., w].mean((0, 1, 3)) for w in windows])
        for half in (0, 1)
    ]
    return cosines(*maps, True).diagonal()


def waves(folder: Path) -> None:
    """Print, at rank 6, the single peaks, what replicates, and the known effect."""
    for name, (members, levels, (channels, first, last)) in erp_studies(folder).items():
        means, evoked = condition_means(members, levels)
        times, picked = evoked.times, np.isin(evoked.ch_names, channels)
        usual = means[:, :, picked][..., (times >= first) & (times <= last)].mean(
            (2, 3)
        )
        print(f"{name}: the usual t is {abs(stats.ttest_rel(*usual.T)[0]):.1f}")
        plain = plain_agreement(means, times)
        print(
            f"  plain maps of the halves correlate at {np.median(plain):.2f}, and at 0.7 in "
            f"{np.sum(plain >= 0.7)} of {len(plain)} windows"
        )

        def cp(fit, levels=levels):
            def fitted(some):
                dec = fit(some)
                return dec.factors, mt.compare_conditions(
                    dec, levels=levels, n_permutations=1
                )["t"]

            return fitted

        def pca(some, levels=levels, picked=picked):
            factors, scores = promax(condition_means(some, levels)[0], 6)
            return factors, stats.ttest_rel(
                *scores[:, :, picked].mean(2).swapaxes(0, 1)
            )[0]

        methods = {
            "fit_components": cp(lambda m: mt.fit_components(m, 6)),
            "normalize='auto'": cp(
                lambda m: mt.decompose(m, 6, individual="condition", normalize="auto")
            ),
            "PCA with Promax": pca,
        }
        for method, fit in methods.items():
            factors, t = fit(members)
            peaks = times[np.abs(factors["time"]).argmax(axis=0)]
            near = np.abs(np.asarray(t))[(peaks > first - 0.08) & (peaks < last + 0.08)]
            halves = [fit(members[half::2])[0] for half in (0, 1)]
            print(
                f"  {method:17} single peaks {single_peaked(factors['time'])}, replicate "
                f"{replicating(*halves, 'time')}, t {near.max(initial=0):.1f} within 80 ms of "
                f"the window, {np.abs(t).max():.1f} anywhere"
            )


def rank(folder: Path) -> None:
    """Print the chosen rank for three seeds, and its best t beside that of rank 8."""
    studies = {n: (m, levels, {}) for n, (m, levels, _) in erp_studies(folder).items()}
    trials = recordings.epochs_in(folder, "arithmetic")
    studies["arithmetic"] = trials, ("rest", "arithmetic"), {"fmin": 2, "fmax": 30}
    for name, (members, levels, band) in studies.items():
        fits = [mt.fit_components(members, rng=seed, **band) for seed in range(3)]
        t = [
            mt.compare_conditions(dec, levels=levels, n_permutations=1)["t"].abs().max()
            for dec in (fits[0], mt.fit_components(members, 8, **band))
        ]
        print(
            f"{name}: ranks {[dec.rank for dec in fits]}, t {t[0]:.1f}, at rank 8 {t[1]:.1f}"
        )


def noise_like(kind: str, shape: tuple, info: mne.Info, rng: np.random.Generator):
    values = rng.standard_normal(shape)
    if kind != "white":
        spectra = np.fft.rfft(values)
        values = np.fft.irfft(
            spectra / np.sqrt(1 + np.arange(spectra.shape[-1])), shape[-1]
        )
    if kind == "correlated":
        points = np.array([channel["loc"][:3] for channel in info["chs"]])
        distances = np.linalg.norm(points[:, None] - points, axis=-1)
        values = np.exp(-0.5 * (distances / 0.05) ** 2) @ values
    return 1e-5 * values


def noise(_: Path, n_sets: int = 10) -> None:
    """Print in how many sets of noise a component is said to replicate."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    for kind in ("white", "1/f", "correlated"):
        passed = dict.fromkeys(["power", "waves", "group", "raw", "one channel"], 0)
        for seed in range(n_sets):
            rng = np.random.default_rng(seed)
            epochs = mne.EpochsArray(
                noise_like(kind, (60, 32, 300), info, rng), info, tmin=-1
            )
            short = epochs.copy().crop(-0.2, 0.8).apply_baseline()
            raw = mne.io.RawArray(noise_like(kind, (32, 12_000), info, rng), info)
            fits = [
                mt.fit_components(epochs, **BAND),
                mt.fit_components(short),
                mt.fit_components(
                    [
                        {"a": short[i].average(), "b": short[i + 20].average()}
                        for i in range(20)
                    ]
                ),
                mt.fit_components(raw),
                mt.fit_components(raw, picks=["Cz"]),
            ]
            for name, dec in zip(passed, fits):
                passed[name] += bool(dec.reliability.max() >= 0.7)
        print(f"{kind}, of {n_sets}: {passed}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"power": power, "pair": pair, "waves": waves, "rank": rank, "noise": noise}
    recordings.run_parts(__doc__, parts)
