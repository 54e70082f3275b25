"""Rank criteria from the curve of explained variance."""

from typing import NamedTuple

import numpy as np

from ..core.model import Array

# Keeps DIFFIT finite where a rank gains nothing.
_ROUNDING = 1e-12
# Gains this small are rounding, or what an unfinished fit left over.
_LEAST_GAIN = 1e-7
# A rank is an elbow if it gains this many times more than any higher one. Beside a
# very clear elbow, one that barely passes is more likely a lucky fit to the noise.
_ELBOW, _ELBOW_BESIDE_CLEAR, _CLEAR = 2.0, 3.0, 9.0
# Congruence with a constant from which a component is only an offset.
_FLAT = 0.85
# Below this, a score says that the components do not replicate.
_REPLICATES = 0.85
# Of what rank 1 leaves of noise, the highest rank leaves at least this share.
_NOISE_LEFT = 0.1
# A model that leaves less than this share is exact, which no model of noise is.
_EXACT = 1e-4
# A gain below this share of the explained variance is within the fits' tolerance.
_LEAST_RELATIVE_GAIN = 1e-5
# An offset must be this much flatter than any component of the rank before.
_FLATTER = 0.1
# Gains within this factor of the last one are level, as those of noise are.
_LEVEL = 1.5
# A rank past the elbow still counts if it gains this many times the last rank's gain,
# and this share of what is left unexplained.
_STILL_RISING, _WORTH_EXPLAINING = 3.0, 0.01
# A higher order would follow the noise of the curve; Wang et al. chose 7.
_HIGHEST_ORDER = 9
#: With fewer ranks, a polynomial has no reliable middle between its swinging ends.
MIN_RANKS_TO_SMOOTH = 10


def diffit(variance: Array) -> Array:
    """Return each rank's gain over the next rank's; NaN for the last."""
    gains = np.diff(variance, prepend=0.0)
    return np.append(gains[:-1] / np.maximum(gains[1:], _ROUNDING), np.nan)


def smoothed_gains(variance: Array, order: int) -> Array:
    """Return the gains of a polynomial through the curve; NaN for the first rank."""
    ranks = np.arange(1, len(variance) + 1)
    curve = np.polynomial.Polynomial.fit(ranks, variance, order)(ranks)
    return np.diff(curve, prepend=np.nan)


def smoothed_diffit(variance: Array, order: int) -> Array:
    """Return DIFFIT of a polynomial through the curve; NaN where that is unreliable.

    A polynomial swings at both ends (Wang et al. ignore the last tenth), and a ratio
    means nothing where the fitted curve stops rising.
    """
    gains = smoothed_gains(variance, order)
    gains = np.append(np.where(gains > 0, gains, np.nan), np.nan)
    ratios = gains[:-1] / gains[1:]
    ratios[-max(round(len(variance) / 10), 2) :] = np.nan
    return ratios


def polynomial_order(variance: Array) -> int:
    """Return the order, from 2 to 9, that best predicts an inner rank left out."""
    points = np.linspace(-1, 1, len(variance))
    errors = {}
    for order in range(2, min(_HIGHEST_ORDER, len(variance) // 2) + 1):
        basis = np.linalg.qr(np.polynomial.legendre.legvander(points, order))[0]
        residual = variance - basis @ (basis.T @ variance)
        left_out = residual / (1 - np.sum(basis**2, axis=1))
        errors[order] = np.mean(left_out[1:-1] ** 2)
    return min(errors, key=lambda order: errors[order])


class Suggestion(NamedTuple):
    """A rank, the reason for it, and any reason to doubt it."""

    rank: int
    reason: str
    doubt: str | None


class Evidence(NamedTuple):
    """What a sweep knows, by rank.

    ``scores`` run from 0 to 1, and are NaN where they were not computed. With
    ``has_mean``, as for power, the first component mostly fits the data's mean, so an
    elbow at rank 1 says little. ``flatness`` is each rank's highest congruence of a
    component with a constant: positive noise has a mean, which makes an elbow too.
    """

    variance: Array
    mean_variance: Array
    scores: dict[str, Array]
    core: Array
    flatness: Array
    has_mean: bool
    surrogate_ratio: float
    correlated_noise_ratio: float


def suggest(evidence: Evidence) -> Suggestion:
    """Take the last elbow; without one, the last rank that replicates."""
    variance = evidence.variance
    # Surrogates of a small tensor can match it by chance, yet no noise is fitted so well.
    may_be_noise = 1 - variance[-1] > max(_NOISE_LEFT * (1 - variance[0]), _EXACT)
    if evidence.surrogate_ratio <= 1 and may_be_noise:
        doubt = (
            "there may be no structure at all. Surrogates, with the time courses or "
            "spectra dealt out anew among trials and channels, show as much. Check the "
            "events and the preparation, or add data."
        )
        return Suggestion(1, "nothing stands out from surrogate data", doubt)
    scores = {name: s for name, s in evidence.scores.items() if np.isfinite(s).any()}
    evidence = evidence._replace(scores=scores)
    suggestion = _last_elbow(evidence) or _without_elbow(evidence)
    if evidence.correlated_noise_ratio <= 1 and may_be_noise:
        doubt = (
            "there may be no structure but the correlation between channels, which volume "
            "conduction gives to noise too. Surrogates that keep only that correlation show "
            "as much. Check the events and the preparation, or add data."
        )
        return suggestion._replace(doubt=doubt)
    return suggestion


def _gains(variance: Array) -> tuple[Array, Array, float]:
    """Return each rank's gain, the largest of the higher ranks, and the least that counts."""
    gains = np.maximum(np.diff(variance, prepend=0.0), 0.0)
    later = np.maximum.accumulate(gains[::-1])[::-1][1:]
    return gains, later, max(_LEAST_GAIN, _LEAST_RELATIVE_GAIN * variance[-1])


def _last_elbow(evidence: Evidence) -> Suggestion | None:
    """Suggest the highest rank that gains far more than any higher one, if there is one."""
    gains, later, floor = _gains(evidence.variance)
    ratios, has_mean = gains[:-1] / np.maximum(later, floor), evidence.has_mean
    clear = ratios[int(has_mean) :].max(initial=0) >= _CLEAR
    elbows = np.flatnonzero(ratios >= (_ELBOW_BESIDE_CLEAR if clear else _ELBOW)) + 1
    level = len(gains) > 2 and gains[1:].max() <= max(floor, _LEVEL * gains[-1])
    if not len(elbows) or (elbows[-1] == 1 and has_mean and not level):
        return None
    offset = False
    if has_mean and len(elbows) > 1 and elbows[-2] == elbows[-1] - 1 > 1:
        before, after = evidence.flatness[elbows[-2:] - 1]
        offset = bool(after >= max(_FLAT, before + _FLATTER))
    rank = int(elbows[-1 - offset])
    reason = (
        f"it adds {gains[rank - 1]:.2%} of the variance, {ratios[rank - 1]:.1f} times as "
        "much as any higher rank"
    )
    if offset:
        reason += f" (rank {rank + 1} adds only a flat offset)"
    doubts = [
        f"its {name} is only {values[rank - 1]:.2f}"
        for name, values in evidence.scores.items()
        if values[rank - 1] < _REPLICATES
    ]
    unexplained = 1 - evidence.variance[-1]
    notable = max(floor, _STILL_RISING * gains[-1], _WORTH_EXPLAINING * unexplained)
    if rank == len(gains) - 1:
        doubts.append("only one higher rank was fitted")
    elif not offset and later[rank - 1] > notable:
        doubts.append("higher ranks go on explaining variance")
    doubt = f"{' and '.join(doubts)}. {_advice(evidence)}" if doubts else None
    return Suggestion(rank, reason, doubt)


def _without_elbow(evidence: Evidence) -> Suggestion:
    """Fall back on replication, smoothed DIFFIT, core consistency and the gains, in turn."""
    last, has_mean = len(evidence.variance), evidence.has_mean
    doubt = f"the explained variance has no clear elbow up to rank {last}. {_advice(evidence)}"
    first = int(has_mean and last > 2)
    if scores := evidence.scores:
        worst, names = np.min(list(scores.values()), axis=0), " and ".join(scores)
        rank = _last_passing(worst >= _REPLICATES)
        reason = f"it is the highest that scores {_REPLICATES} or more in {names}"
        if worst[rank - 1] < _REPLICATES or (rank == 1 and has_mean and last > 1):
            rank = int(np.argmax(worst[first:])) + first + 1
            reason = f"it scores best in {names}, though only {worst[rank - 1]:.2f}"
        return Suggestion(rank, reason, doubt)
    if last >= MIN_RANKS_TO_SMOOTH:
        order = polynomial_order(evidence.mean_variance)
        curve = smoothed_diffit(evidence.mean_variance, order)
        peaks = np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
        if len(peaks):
            # The first peak reflects the few dominant components.
            rank = int(peaks[min(1, len(peaks) - 1)]) + 2
            return Suggestion(
                rank, f"DIFFIT smoothed at order {order} peaks there", doubt
            )
    if (consistent := evidence.core >= 100 * _REPLICATES)[1:].any():
        reason = f"it is the highest with a core consistency of {_REPLICATES:.0%}"
        return Suggestion(_last_passing(consistent), reason, doubt)
    gains, later, floor = _gains(evidence.variance)
    ratios = gains[:-1] / np.maximum(later, floor)
    rank = int(np.argmax(ratios[first:])) + first + 1 if last > 1 else 1
    return Suggestion(
        rank, "its gain stands out most from those of higher ranks", doubt
    )


def _advice(evidence: Evidence) -> str:
    ending = "." if evidence.scores else ", or sweep with split_half=True."
    return f"Compare the components of nearby ranks{ending}"


def _last_passing(passing: Array) -> int:
    return int(np.flatnonzero(passing).max(initial=0)) + 1
