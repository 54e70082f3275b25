"""Which of MNE's baseline corrections some power was given, which MNE does not record.

Each correction leaves an identity in the baseline, such as a mean of 1 for "ratio". That
is proof. Decimating, cropping or averaging afterwards destroys it, and leaves a guess.
"""

import numpy as np

from ...core.model import Array

#: Below this share of the data's size, a sum is zero but for the rounding of a file.
EXACT = 1e-4
# Power in SI units is far below this range, and a ratio or a z score within it.
_UNITLESS = (1e-2, 1e3)
# No ratio to a baseline has as many digits.
_LARGEST_LOG = 30
# In one trial's baseline a z score has an SD of 1, and log10 of power at most 0.56.
# Between these limits it may be either.
_LEAST_Z, _MOST_LOG = 0.6, 0.8
# Power is skewed to the right, and its logarithm to the left, by more than this.
_CLEAR_SKEW = 0.1
# One trial's power is under a fifth of its mean 18% of the time, so "percent" piles up
# just above -1: this share of the values at least is below this level.
_PILE_SHARE, _PILE_LEVEL = 0.05, -0.8
_FEWEST_SAMPLES = 3


def proven_mode(courses: Array, inside: Array) -> str | None:
    """Return the correction whose identity (n, times) fulfil ``inside`` the baseline.

    "mean" and "percent" share theirs, with each other and with an average of z scores.
    """
    if inside.sum() < 2:
        return None
    values, unitless = courses[:, inside], np.abs(courses).mean() > _UNITLESS[0]

    def all_are(found: Array, expected: float, scale: float = 1.0) -> bool:
        return bool(np.abs(found - expected).max() < EXACT * scale)

    standardised = all_are(values.std(axis=1), 1)
    if all_are(values.mean(axis=1), 0, np.abs(courses).max()):
        relative = unitless and courses.min() >= -1
        return "zscore" if standardised else "percent" if relative else "mean"
    if all_are(values.mean(axis=1), 1):
        return "ratio"
    if unitless and values.max() < _LARGEST_LOG:
        if all_are(np.mean(10**values, axis=1), 1):
            return "logratio"
    return "zlogratio" if standardised else None


def likely_modes(
    courses: Array, inside: Array, nave: int | None, cropped: bool
) -> tuple[str, ...]:
    """Return every correction that could have left such values; none if it is open.

    ``nave`` is None for single trials. An average may have been corrected before or
    after it was made. ``cropped`` tells that some of the baseline is gone.
    """
    if courses.min() >= 0:
        return ("ratio",)
    if not _UNITLESS[0] < np.abs(courses).mean() < _UNITLESS[1]:
        return ("mean",) if np.abs(courses).max() < _UNITLESS[0] ** 2 else ()
    if courses.shape[1] < _FEWEST_SAMPLES:
        return ()
    bounded = courses.min() >= -1
    if bounded and np.quantile(courses, _PILE_SHARE) < _PILE_LEVEL:
        return ("percent",)
    has_baseline = inside.sum() >= _FEWEST_SAMPLES
    values = courses[:, inside] if has_baseline else courses
    spread = np.median(values.std(axis=1, ddof=1))
    per_trial = spread * np.sqrt(nave or 1)
    least, most = per_trial if has_baseline else spread, per_trial
    if has_baseline and cropped:
        # A part of the baseline varies less within itself than the whole did.
        most = values.std() * np.sqrt(nave or 1)
    centred = courses - courses.mean(axis=1, keepdims=True)
    skew = np.mean(centred**3, axis=1) / (centred.std(axis=1) ** 3 + np.spacing(0))
    skew = np.median(skew) if nave is None else 0.0
    possible = {
        "percent": bounded and skew > -_CLEAR_SKEW,
        "logratio": least < _MOST_LOG,
        "zscore": most > _LEAST_Z and skew > -_CLEAR_SKEW,
        "zlogratio": most > _LEAST_Z and skew < _CLEAR_SKEW,
    }
    return tuple(mode for mode, fits in possible.items() if fits)
