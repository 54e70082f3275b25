"""The calls that an analysis waits for, each beside its reference in one run."""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import recordings
from timing import medians, per_sweep, timed, traced
from workloads import workload

import mne_tensor as mt


@cache
def group(folder: Path) -> mt.LabeledTensor:
    """Return the fifth-order tensor."""
    modes = ["subject", "condition", "channel", "freq", "time"]
    return mt.LabeledTensor(workload("group", folder).data, modes)


def wavelets(folder: Path) -> None:
    """Time Morlet power of 45 x 64 x 1041 at 30 frequencies."""
    epochs, freqs = recordings.motor_epochs(folder, 1, -2.5, 4.0), np.arange(6.0, 36.0)
    for decim in (8, 1):
        options = {"n_cycles": freqs / 2, "decim": decim}
        calls = [partial(epochs.compute_tfr, "morlet", freqs, **options)]
        calls += [
            partial(mt.tfr_tensor, epochs, freqs, dtype=d, **options) for d in "df"
        ]
        times, expected = medians(calls, 3), calls[0]().data
        errors = [
            np.abs(call().data - expected).max() / expected.max() for call in calls[1:]
        ]
        print(
            f"decim={decim}: MNE, float64, float32 take {times.round(2)} s; off by {errors}"
        )


def sweeps(folder: Path) -> None:
    """Time a sweep of rank 20 under masks and losses."""
    tensor, rng = group(folder), np.random.default_rng(0)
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
    for name, seconds in zip(cases, times):
        print(f"{name}: {1e3 * seconds:.0f} ms, {seconds / times[0]:.1f} times")
    print(
        f"Peak of a plain fit: {traced(partial(fit, max_iter=8))[0] / tensor.data.nbytes:.2f}"
    )


def smoothness(folder: Path) -> None:
    """Time cross-validation on 45 x 64 x 1041 at rank 6."""
    fit = partial(
        mt.decompose, recordings.motor_epochs(folder, 1, -2.5, 4.0), 6, graph="montage"
    )
    times = medians([fit, partial(fit, smoothness="cv", rng=0)], 3)
    print(f"One fit and smoothness='cv': {times.round(1)} s")


def many(folder: Path) -> None:
    """Time starts, resamples and ranks of the fifth-order tensor."""
    fit = partial(mt.decompose, group(folder), 4, init="random", rng=0)
    for name, options in (("50 sweeps", {"tol": 0, "max_iter": 50}), ("converged", {})):
        times = medians([partial(fit, n_init=n, **options) for n in (1, 20)], 3)
        print(f"1 and 20 starts of rank 4, {name}: {times.round(2)} s")
    dec = mt.decompose(group(folder), 10)
    print(
        f"200 resamples: {timed(partial(mt.bootstrap, group(folder), dec, rng=0))[0]:.0f} s"
    )
    print(
        f"Ranks 1 to 50: {timed(partial(mt.sweep_ranks, group(folder), 50, rng=0))[0]:.0f} s"
    )


def analysis(folder: Path) -> None:
    """Time Epochs to power to ranks 1 to 6, three starts each, with their stability."""
    from tensorly.decomposition import non_negative_parafac_hals
    from tlviz.factor_tools import factor_match_score

    epochs, freqs = recordings.motor_epochs(folder, 1), np.arange(6.0, 31.0)
    options = {"n_cycles": freqs / 2, "decim": 16}

    def ours() -> list:
        tensor = mt.tfr_tensor(epochs, freqs, output="amplitude", **options)
        sweep = mt.sweep_ranks(tensor, 6, method="restarts", n_init=3, tol=1e-5, rng=0)
        return [
            sweep.suggest(),
            np.sqrt(1 - sweep.explained_variance[-1]),
            sweep.stability,
        ]

    def theirs() -> list:
        data, scores = np.sqrt(epochs.compute_tfr("morlet", freqs, **options).data), []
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

    for call in (ours, theirs):
        print(call.__name__, *timed(call))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [wavelets, sweeps, smoothness, many, analysis]
    recordings.run_parts(__doc__, {part.__name__: part for part in parts})
