"""What ``normalize="auto"`` means for each kind of data."""

from typing import Literal

import numpy as np

from ..labeled import Labels
from ..provenance.preparation import Preparation
from .steps import FEWEST_FOR_SLOPE, Normalization

# Limits in multiples of the median. Noise passes 5 times its median power in 3% of
# samples; a whole trial's spectrum, or a change from a baseline, gets more room.
_CLIP_POWER, _CLIP_SIGNED, _CLIP_SPECTRA = 5.0, 8.0, 20.0
# Ratios, decibels and z-scores lie within this factor of 1; powers in SI units do not.
_UNITLESS = 1e3
# Power is smoothed over a few cycles of alpha, in s, or over this part of a short epoch.
_SMOOTHING, _SMOOTHING_SPANS = 0.25, 12


def smoothing_for(duration: float) -> float:
    """Return the SD, in seconds, by which to smooth the power of so long a stretch."""
    return round(min(_SMOOTHING, duration / _SMOOTHING_SPANS), 3)


def automatic(
    labels: Labels, known: Preparation, signed: bool, positive_loss: bool
) -> tuple[str, Normalization]:
    """Return the kind of data, and the steps that suit it."""
    modes = labels.plain_modes
    subject = ("subject",) * (labels.subjects() is not None)
    trials = labels.has_trials
    if "freq" not in modes:
        if known.measure != "signals" and not (signed and "channel" in modes):
            return "values of an unknown kind", Normalization(scale=subject)
        whiten = trials and "channel" in labels.modes
        return "signals", Normalization(scale=subject, whiten=whiten)
    averaged = labels.kind in ("AverageTFR", "Spectrum") or "condition" in modes
    averaged |= bool(subject) and not trials and labels.kind != "RawTFR"
    if known.measure == "inter-trial coherence" or "edge" in modes:
        return "coherence", Normalization(scale=subject)
    if signed or known.baseline is not None or known.baseline_mode is not None:
        # A difference from the baseline still falls with frequency; a ratio does not.
        unitless = all(
            1 / _UNITLESS < rms < _UNITLESS for rms, _ in known.scale.values()
        )
        scale = subject + ("freq",) * (not unitless)
        clip = _CLIP_SIGNED if trials else None
        return "spectra with a baseline", Normalization(clip=clip, scale=scale)

    power = 0.5 if known.measure == "amplitude" else 1.0
    root: Literal["sqrt"] | None = "sqrt" if power == 1 and not positive_loss else None
    freqs = labels.coords["freq"]
    sloped = (
        isinstance(freqs, np.ndarray)
        and np.count_nonzero(freqs > 0) >= FEWEST_FOR_SLOPE
    )
    divide: Literal["divide"] | None = "divide" if sloped else None
    scale = (
        () if sloped else (*subject, *(m for m in ("channel", "freq") if m in modes))
    )
    times, smooth = labels.coords.get("time"), None
    if (
        not averaged
        and isinstance(times, np.ndarray)
        and times.dtype.kind == "f"
        and len(times) > _SMOOTHING_SPANS + 1
    ):
        smooth = smoothing_for(float(np.ptp(times)))
    if subject and labels.pooled == "observation" and not positive_loss:
        # What matters in a group is how a subject's conditions differ.
        cells = (*subject, *(m for m in ("channel", "freq") if m in modes))
        if labels.has_repeats:
            whiten = "channel" in modes
            steps = Normalization(
                transform="log",
                smooth=smooth,
                center=cells,
                scale=subject,
                whiten=whiten,
            )
            return "a group's spectra", steps
    if averaged:
        return "average spectra", Normalization(None, divide, root, scale=scale)
    # A divergence takes no zeros, and needs no help against the background.
    floor: Literal["divide", "subtract"] | None = (
        "subtract" if sloped and not positive_loss else divide
    )
    if "time" not in modes:
        return "spectra of trials", Normalization(
            _CLIP_SPECTRA**power, floor, root, scale=scale
        )
    return "single-trial power", Normalization(
        _CLIP_POWER**power, floor, root, smooth=smooth, scale=scale
    )
