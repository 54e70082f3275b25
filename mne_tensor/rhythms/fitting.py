"""`fit_rhythms`: whiten Fourier coefficients, unmix them, and describe the sources."""

from __future__ import annotations

import numpy as np
from mne.utils import logger

from ..aliases import Picks, Seed, Verbose
from ..core.model import Array
from ..messages import Progress, check_count, check_strength, warn, with_log_level
from ..tensors.channels import resolve_picks, type_groups
from ..tensors.labeled import LabeledTensor
from .coefficients import Coefficients, Signals, check_signals, coefficients_of
from .description import band_powers, peaks_of, source_powers, spectra_of
from .model import RhythmModel
from .neighbouring_peaks import PeakGroup, group_by_peak, unmix_groups
from .unmixing import first_matrix, unmix, whitener_of

# Real values per dimension that the fit uses: at most, and for each further dimension.
_MOST_VALUES, _VALUES_EACH = 2**17, 2.0
# A step costs the square of the dimensions.
_MOST_DIMENSIONS = 100
# The halves start from the whole fit, so a few steps take them to their own optimum.
_HALF_STEPS = 12
# The halves are dealt from up to so many blocks, and need at least so many windows.
_BLOCKS, _FEWEST_WINDOWS = 20, 8
# A default window has this many seconds, cycles of fmin and frequencies, at least.
_SECONDS, _CYCLES, _FREQUENCIES = 0.5, 3, 8
# Enough windows for a median.
_SAMPLED_WINDOWS = 500


@with_log_level
def fit_rhythms(
    inst: Signals,
    *,
    fmin: float,
    fmax: float,
    rank: int | None = None,
    picks: Picks = None,
    duration: float | None = None,
    max_iter: int = 500,
    tol: float = 1e-5,
    rng: Seed = None,
    verbose: Verbose = None,
) -> RhythmModel:
    """Separate rhythms into sources, each with a signed map, a filter and a spectrum.

    Like ICA, it unmixes one subject's signals, but it tells sources apart by their
    spectra and by how their power changes. Use it when you need a rhythm's time course,
    or a map to fit a dipole to. The power maps of `fit_components` give neither.

    It reads no condition labels. The data need no band-pass filter and no cleaning,
    because a blink or a burst weighs no more than any other window of time.

    Parameters
    ----------
    inst : mne.Epochs | mne.io.Raw | mne.time_frequency.EpochsTFR
        Signals, or complex Morlet coefficients. A Raw need not be loaded. Windows that
        touch a BAD annotation, or a flat or saturated stretch, are left out. Never changed.
    fmin, fmax : float
        The band in Hz. Leave room on both sides of a rhythm, as in 6 to 30 for mu.
    rank : int | None
        How many sources to keep, from the most rhythmic on; by default all. It does not
        make the fit smaller, which would lose weak sources: as many are separated as the
        data support, up to 100 or ``rank``.
    picks : str | list | None
        Channels; by default the good data channels.
    duration : float | None
        Length of a window in seconds; the frequency step is its inverse. By default 0.5,
        or longer if 3 cycles of ``fmin`` or 8 frequencies need it.
    max_iter : int
        The largest number of iterations.
    tol : float
        Stop when a step gains less log likelihood than this, per value.
    rng : int | numpy.random.Generator | None
        Seeds the halves of the data, whose agreement is reported. The sources do not
        depend on it.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    model : RhythmModel
        The sources, ordered by the height of their spectral peak over the 1/f background.
        `RhythmModel.describe` helps to find the few that matter.

    See Also
    --------
    match_rhythms, fit_components

    Notes
    -----
    The signals are cut into windows. Each source's power in a window and at a frequency
    is modelled as its activity in that window times its spectrum, and the unmixing is
    found by maximum likelihood. Two sources that share both spectrum and activity, such
    as coupled ones or a travelling wave, come out mixed.

    References
    ----------
    Pham (2001), Joint approximate diagonalization of positive definite Hermitian
    matrices.

    Examples
    --------
    >>> import mne
    >>> rng = np.random.default_rng(0)
    >>> sources = rng.standard_normal((4, 6000))
    >>> sources[0] += np.sin(2 * np.pi * 12 * np.arange(6000) / 100)
    >>> info = mne.create_info(4, 100, "eeg")
    >>> raw = mne.io.RawArray(rng.random((4, 4)) @ sources, info, verbose=False)
    >>> int(fit_rhythms(raw, fmin=6, fmax=30, verbose=False).peak_freqs[0].round())
    12
    """
    check_signals(inst)
    names = resolve_picks(inst.info, picks)
    return fitted_rhythms(inst, names, (fmin, fmax), rank, duration, max_iter, tol, rng)


def fitted_rhythms(
    inst: Signals | LabeledTensor,
    names: list[str],
    band: tuple[float, float],
    rank: int | None,
    duration: float | None = None,
    max_iter: int = 500,
    tol: float = 1e-5,
    rng: Seed = None,
) -> RhythmModel:
    """Do the work of `fit_rhythms`; Epochs may have been through `as_tensor`."""
    fmin, fmax = (check_strength(name, f) for name, f in zip(("fmin", "fmax"), band))
    if not 0 < fmin < fmax:
        raise ValueError(
            f"The band needs 0 < fmin < fmax, got {fmin:g} and {fmax:g} Hz."
        )
    rank = None if rank is None else check_count("rank", rank)
    if duration is None:
        times = inst.coords["time"] if isinstance(inst, LabeledTensor) else inst.times
        needed = max(_SECONDS, _CYCLES / fmin, _FREQUENCIES / (fmax - fmin))
        duration = min(needed, float(np.ptp(times)))
    found = coefficients_of(
        inst, names, (fmin, fmax), check_strength("duration", duration)
    )

    gains = _type_gains(found)
    step = -(-found.values[0].size // _MOST_VALUES)
    # An odd step takes both of two windows that alternate, as the last of a trial does.
    values = found.values[..., :: step + (step > 1 and step % 2 == 0)]
    values = values * gains[:, None, None, None].astype(np.float32)
    supported = max(int(np.sqrt(values[0].size / _VALUES_EACH)), 2)
    whitener, colourer = whitener_of(
        values, max(min(supported, _MOST_DIMENSIONS), rank or 0)
    )
    if rank is not None and rank > len(whitener):
        raise ValueError(
            f"rank={rank} is more than the {len(whitener)} dimensions that these data fill "
            "(a reference, projectors and ICA each take some). Lower it."
        )
    logger.info(f"Fitting {len(whitener)} sources to {values.shape[-1]} windows.")
    white = np.tensordot(whitener.astype(np.float32), values, 1)
    freqs = found.labels.coords["freq"]
    with Progress(check_count("max_iter", max_iter), "Sources") as progress:
        fit = unmix(
            white,
            first_matrix(white),
            max_iter,
            check_strength("tol", tol),
            progress.step,
        )
        groups = group_by_peak(white, fit.matrix, freqs)
        matrix, groups = unmix_groups(white, fit.matrix, groups, max_iter, tol)
        agreement = _agreement(
            white, fit.matrix, groups, np.random.default_rng(0 if rng is None else rng)
        )
    if tol and not fit.converged:
        warn(
            f"The sources did not converge in {max_iter} steps. Raise max_iter or tol."
        )

    # A source is in the unit of the channel where its map is largest.
    maps = colourer @ np.linalg.inv(matrix)
    peaks = np.abs(maps).argmax(axis=0)
    heights = (maps / gains[:, None])[peaks, range(len(peaks))]
    patterns = maps / gains[:, None] / heights
    filters = heights[:, None] * (matrix @ whitener) * gains
    # Powers are kept relative, as a square of tesla is too small for float32.
    units = found.gain * gains[peaks]
    powers = source_powers(found, filters * units[:, None])
    spectra = spectra_of(powers)
    peak_freqs, prominence = peaks_of(freqs, spectra)
    sizes = np.sum((maps / maps[peaks, range(len(peaks))]) ** 2, axis=0) * spectra.sum(
        axis=1
    )
    order = np.lexsort((-sizes, -prominence.round(6)))[:rank]
    activity = band_powers(powers[order], freqs, peak_freqs[order], found.good)
    settings = {"band": (fmin, fmax), "duration": duration, "dimensions": len(whitener)}
    settings |= {"tol": tol, "windows": values.shape[-1]}
    return RhythmModel(
        filters[order],
        np.ascontiguousarray(patterns[:, order]),
        (spectra / units[:, None] ** 2)[order],
        activity / units[order, None] ** 2,
        agreement[order],
        (sizes / sizes.sum())[order],
        gains,
        found.labels,
        found.preparation,
        settings | {"n_iter": fit.n_iter, "converged": fit.converged},
    )


def _type_gains(found: Coefficients) -> Array:
    """Return the factors that give each channel type the same median power."""
    assert found.labels.info is not None
    gains = np.ones(len(found.values))
    sample = found.values[
        ..., :: found.values.shape[-1] // _SAMPLED_WINDOWS + 1
    ].astype(float)
    for kind, index in type_groups(found.labels.info).items():
        if not (size := np.median(np.mean(sample[index] ** 2, axis=(0, 1, 2)))):
            raise ValueError(
                f"The {kind} channels are mostly zero in this band. Leave them out with picks."
            )
        gains[index] = size**-0.5
    return gains


def _agreement(
    white: Array, matrix: Array, groups: list[PeakGroup], rng: np.random.Generator
) -> Array:
    """Refit each half of the windows from the fit; return the whitened maps' cosines."""
    if (count := white.shape[-1]) < _FEWEST_WINDOWS:
        return np.full(len(matrix), np.nan)
    # Blocks, as neighbouring windows share their samples.
    size = min(_BLOCKS, count // 2)
    first = rng.permutation(size)[np.arange(count) * size // count] % 2 == 0
    maps = []
    for half in (first, ~first):
        values = white.compress(half, -1)
        own = unmix(values, matrix, _HALF_STEPS, 0).matrix
        own = np.linalg.inv(unmix_groups(values, own, groups, _HALF_STEPS, 0)[0])
        maps.append(own / np.linalg.norm(own, axis=0))
    return np.abs(np.sum(maps[0] * maps[1], axis=0))
