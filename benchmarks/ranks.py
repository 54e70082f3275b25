"""Sequential against random starts, the suggested rank, and a real group tensor."""

import warnings
from functools import partial

import mne
import numpy as np
from named_components import noise_like
from recordings import arguments, motor_group
from tensorly import cp_to_tensor
from tensorly.decomposition import non_negative_parafac_hals
from timing import timed

import mne_tensor as mt
from mne_tensor.simulation import simulate_erp, simulate_networks


def networks(args):
    print(
        "rank  SNR | congruence: sequential, best of 5, one start, from the truth | "
        "sequential's error is as low as from the truth | seconds, all ranks"
    )
    cases = [(2, 10), (5, 10), (10, 10), (5, 1), (5, 0.1), (5, 0.03)]
    for rank, snr in cases:
        scores, times, as_low = [], [], []
        for seed in range(args.seed, args.seed + args.draws):
            tfr, truth = simulate_networks(rank, snr=snr, rng=seed)
            tfr.data = tfr.data.astype(np.float32)
            seconds, sweep = timed(partial(mt.sweep_ranks, tfr, rank, rng=seed))
            fits = [
                mt.decompose(tfr, rank, init="random", rng=5 * seed + i)
                for i in range(5)
            ]
            best = min(fits, key=lambda fit: fit.history[-1])
            single = np.mean([mt.congruence(fit, truth) for fit in fits])
            told = mt.decompose(tfr, rank, init=(None, list(truth.factors.values())))
            found = [mt.congruence(fit, truth) for fit in (sweep[rank], best, told)]
            scores.append([*found[:2], single, found[2]])
            as_low.append(sweep[rank].history[-1] <= 1.001 * told.history[-1])
            # Fitting every lower rank five times adds only a time, so three draws do.
            if len(times) < 3:
                options = {"method": "restarts", "init": "random", "rng": seed}
                times.append(
                    [seconds, timed(partial(mt.sweep_ranks, tfr, rank, **options))[0]]
                )
        gaps = np.diff(np.array(scores)[:, [1, 0]])
        print(
            f"{rank:4} {snr:4} |", np.mean(scores, axis=0).round(3),
            f"(gain {gaps.mean():+.3f} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.3f}) |",
            f"{np.mean(as_low):.0%} |", np.mean(times, axis=0).round(2), flush=True,
        )  # fmt: skip


def suggestion(args):
    print("Share of draws with the planted rank (2 to 8), sweeping to 11")
    shape = (40, 32, 50)
    for kind in ("signed", "folded", "clipped", "multiplicative"):
        hits = []
        for draw in range(7 * max(args.draws // 3, 1)):
            rng, rank = np.random.default_rng([args.seed, draw]), 2 + draw % 7
            factors = [rng.standard_normal((size, rank)) for size in shape]
            factors = factors if kind == "signed" else [np.abs(f) for f in factors]
            clean = cp_to_tensor((rng.uniform(0.5, 1, rank), factors))
            noise = 0.5 * clean.std() * rng.standard_normal(shape)
            data = {
                "signed": clean + noise,
                "folded": clean + np.abs(noise),
                "clipped": np.maximum(clean + noise, 0),
                "multiplicative": clean * rng.gamma(16, 1 / 16, shape),
            }[kind]
            sweep = mt.sweep_ranks(data, 11, nonneg=kind != "signed", rng=draw)
            hits.append(
                [sweep.suggest() == rank, np.nanargmax(sweep.diffit()) + 1 == rank]
            )
        ours, plain = np.mean(hits, axis=0)
        print(
            f"  {kind}: suggest {ours:.0%}, largest DIFFIT {plain:.0%}, of {len(hits)}",
            flush=True,
        )


def is_clear(inst, seed: int) -> bool:
    """Tell whether suggest() has no doubt about the evidence."""
    sweep = mt.sweep_ranks(inst, 6, tol=1e-4, rng=seed)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        sweep.suggest(verbose="warning")
    return not any("is weak" in str(doubt.message) for doubt in doubts)


def noise(args):
    print(f"Of {args.draws} sets, those in which suggest() calls the evidence clear")
    draws = range(args.draws)
    erps = [simulate_erp(40, montage="biosemi32", rng=draw)[0] for draw in draws]
    print(f"  simulated ERPs: {sum(map(is_clear, erps, draws))}")
    for kind in ("white", "1/f", "correlated"):
        clear, info = np.zeros(2, int), erps[0].info
        for draw in draws:
            rng = np.random.default_rng([args.seed, draw])
            epochs = mne.EpochsArray(noise_like(kind, (40, 32, 128), info, rng), info)
            spectra = epochs.compute_psd(fmin=2, fmax=40)
            clear += [is_clear(epochs, draw), is_clear(spectra, draw)]
        print(f"  {kind} noise, as signals and as spectra: {clear}", flush=True)


def group(args):
    coherence = motor_group(args.data)[1]
    data = mt.as_tensor(coherence).data
    for solver in ("hals", "apg"):
        seconds, dec = timed(
            partial(mt.decompose, data, 20, nonneg=True, solver=solver)
        )
        error = np.sqrt(1 - dec.explained_variance)
        print(
            f"{solver}: relative error {error:.5f}, {dec.n_iter} sweeps, {seconds:.1f} s"
        )
    seconds, sweep = timed(lambda: mt.sweep_ranks(coherence, 50, rng=0))
    print(f"Ranks 1 to 50: {seconds:.0f} s; {sweep._facts()}")
    options = {"n_iter_max": 100, "tol": 0, "init": "random", "random_state": 0}
    peer = timed(lambda: non_negative_parafac_hals(np.array(data), 20, **options))[0]
    print(f"One TensorLy HALS fit of rank 20, 100 sweeps: {peer:.0f} s")


def hands(args):
    power, coherence = motor_group(args.data)
    lateral(coherence, "coherence", {})
    lateral(power, "power", {})
    for items in power.values():
        for tfr in items:
            tfr.apply_baseline((-0.2, 0.0), "logratio")
    lateral(
        power, "log power over baseline", {"nonneg": ["subject", "condition", "freq"]}
    )


def lateral(tensor, name, options):
    """List the components that lean to one hand, with the side of their map."""
    dec = mt.decompose(tensor, 20, graph="montage", **options)
    x = np.array([channel["loc"][0] for channel in dec.info["chs"]])
    # The midline is not exactly at zero.
    side = np.sign(x) * (np.abs(x) > 0.01)
    print(
        f"{name}: {dec.explained_variance:.1%} explained. Components that favour a hand:"
    )
    for k in range(dec.rank):
        subjects, by_hand, channels, freqs, times = (
            dec.factors[m][:, k] for m in dec.modes
        )
        if by_hand.max() > 2 * by_hand.min():
            peak = np.abs(channels).argmax()
            when = np.abs(times).argmax()
            print(
                f"  {k:2} {dec.coords['condition'][by_hand.argmax()]:5} hand: peak "
                f"{dec.ch_names[peak]} ({np.sign(channels[peak] * times[when]):+.0f}), "
                f"{side @ channels**2:+.2f} rightward, {dec.freqs[freqs.argmax()]:.0f} Hz, "
                f"{dec.times[when]:.2f} s, about {1 / np.sum(subjects**4):.1f} subjects"
            )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (networks, suggestion, noise, group, hands)
    }
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0, help="of the first draw")
    args = parser.parse_args()
    for name in args.only:
        parts[name](args)
