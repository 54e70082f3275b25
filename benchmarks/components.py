"""Are the components of uncleaned power brain activity? With and without normalising."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import recordings
from scipy import stats
from scipy.optimize import linear_sum_assignment

import mne_tensor as mt

FREQS = np.arange(6.0, 31.0)
FITS = {
    "Power": {},
    "Power, I-divergence": {"loss": "kl"},
    "Power, Itakura-Saito": {"loss": "is"},
    "Power, Huber": {"loss": "huber"},
    "auto": {"normalize": "auto"},
    "auto, Huber": {"normalize": "auto", "loss": "huber"},
}


def power_of(epochs):
    """Return the Morlet power at about 8 values a second, without the edges."""
    decim = round(epochs.info["sfreq"] / 8)
    tfr = epochs.compute_tfr("morlet", FREQS, n_cycles=FREQS / 2, decim=decim)
    return tfr.crop(epochs.tmin + 0.3, epochs.tmax - 0.3)


def fit(inst, options: dict, rank: int = 8):
    """Fit as every row of the tables does."""
    return mt.decompose(inst, rank, tol=1e-5, max_iter=300, **options)


def replicating(a, b) -> int:
    """Count the components of two fits that agree above 0.7 in all modes but trials."""
    products = np.prod([a.factors[m].T @ b.factors[m] for m in a.modes[1:]], axis=0)
    products = np.abs(products)
    return int(np.sum(products[linear_sum_assignment(products, maximize=True)] > 0.7))


def motor(folder: Path, fits=FITS, subjects=recordings.SUBJECTS) -> None:
    """Print how many of 8 components are one trial's, and how many replicate."""
    rows = []
    for subject in subjects:
        tfr = power_of(recordings.motor_epochs(folder, subject, -1.3, 4.0))
        for name, options in fits.items():
            whole, odd, even = (fit(x, options) for x in (tfr, tfr[::2], tfr[1::2]))
            single = np.sum(np.max(whole.factors["epoch"] ** 2, axis=0) > 0.5)
            rows.append((name, single, replicating(odd, even)))
    table = pd.DataFrame(rows, columns=["fit", "one trial", "replicate"])
    print(table.groupby("fit", sort=False).agg(["mean", "min", "max"]).round(2))


def with_rhythms(folder: Path, subject: int, sources: dict, gains, width: float, seed):
    """Add narrow-band sources to windows of real rest; return Epochs and their maps."""
    raw = recordings.eegbci_raw(folder, subject, (1, 2))
    epochs = mne.make_fixed_length_epochs(raw, 2.6, preload=True)[: len(gains)]
    points = np.array([c["loc"][:3] for c in epochs.info["chs"]])
    rng, data, maps = np.random.default_rng(seed), epochs.get_data(), []
    freqs = np.fft.rfftfreq(data.shape[2], 1 / raw.info["sfreq"])
    spectra = np.median(np.abs(np.fft.rfft(data)) ** 2, axis=0)
    for (name, freq), gain in zip(sources.items(), gains.T):
        place = epochs.ch_names.index(name)
        maps.append(np.exp(-0.5 * np.sum((points - points[place]) ** 2, 1) / 0.045**2))
        # At a gain of 1, the peak is as high as the background at that place.
        level = np.sqrt(spectra[place, np.abs(freqs - freq) < 2].mean())
        draws = rng.standard_normal((len(data), len(freqs), 2)) @ [1, 1j] / 2**0.5
        waves = np.fft.irfft(
            level * draws * np.exp(-0.25 * ((freqs - freq) / width) ** 2)
        )
        data = data + maps[-1][:, None] * (gain[: len(data), None] * waves)[:, None]
    return mne.EpochsArray(data, epochs.info), np.array(maps)


def found(dec, maps, sources: dict, gains) -> list[tuple[bool, float]]:
    """Tell for each source if a component has its frequency, map and trials; and its t."""
    peaks, results = dec.freqs[np.abs(dec.factors["freq"]).argmax(axis=0)], []
    for true, freq, gain in zip(maps, sources.values(), gains.T):
        loadings, gain = dec.factors["epoch"], gain[: len(dec.factors["epoch"])]
        alike = np.abs(np.corrcoef(true, dec.factors["channel"].T)[0, 1:])
        k = np.argmax(np.nan_to_num(alike) * (np.abs(peaks - freq) <= 1))
        high = gain > gain.min()
        t = abs(stats.ttest_ind(loadings[high, k], loadings[~high, k]).statistic)
        good = abs(peaks[k] - freq) <= 1 and alike[k] > 0.7
        results.append((good and t > 3, t if good else 0.0))
    return results


def planted(folder: Path, fits=FITS) -> None:
    """Print the recovery of rhythms that differ by condition, and of narrow peaks."""
    rhythms = {"C3": 12, "C4": 20, "Pz": 8}
    peaks = {"F3": 7, "C4": 13, "P3": 15, "Cz": 19, "O2": 24, "FC4": 28}
    rows = []
    for subject in (1, 2, 3):
        for seed, size in enumerate((3, 5)):
            rng = np.random.default_rng([subject, seed])
            cases = {
                "rhythms": (rhythms, size * rng.choice([0.5, 1], (44, 3)), 0.7),
                "peaks": (peaks, 2 * size * (rng.random((44, 6)) < 0.3), 0.3),
            }
            for case, (sources, gains, width) in cases.items():
                epochs, maps = with_rhythms(folder, subject, sources, gains, width, rng)
                inst = power_of(epochs)
                if case == "peaks":
                    inst = epochs.compute_psd("welch", 2, 40, n_fft=160, n_overlap=80)
                for name, options in fits.items():
                    dec = fit(inst, options, 8 if case == "rhythms" else 10)
                    rows += [(name, case, *r) for r in found(dec, maps, sources, gains)]
    table = pd.DataFrame(rows, columns=["fit", "case", "found", "t"])
    groups = table.groupby(["case", "fit"], sort=False)
    print(
        groups.agg(found=("found", "sum"), of=("t", "size"), t=("t", "median")).round(1)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    recordings.run_parts(__doc__, {"motor": motor, "planted": planted})
