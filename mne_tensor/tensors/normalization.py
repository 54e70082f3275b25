"""The steps by which data are normalised for a fit, and their automatic choice."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias

import numpy as np

from ..messages import check_choice, check_strength, listing
from .labeled import Labels
from .preparation import Preparation


@dataclass(frozen=True, repr=False)
class Normalization:
    """The steps that come before a fit, in the order in which they are applied.

    None of them reads a condition label. In a group, each subject has their own limits
    for ``clip`` and their own ``aperiodic`` background.

    Parameters
    ----------
    clip : float | None
        Limit each value to this multiple of the median magnitude at its channel and
        frequency, so that no burst or blink can claim a component.
    aperiodic : "divide" | "subtract" | None
        Divide by each channel's 1/f background, a power law fitted under the peaks of
        its median spectrum. ``"subtract"`` then, after ``smooth``, keeps only what
        exceeds half of that background.
    transform : "sqrt" | "log" | None
        The square root turns power into amplitude. The logarithm, to base 10, is signed.
    smooth : float | None
        The SD, in seconds, of a Gaussian that smooths over time. The power of one trial
        flickers at random, and components would be spent on that.
    baseline : tuple of (float | None) | None
        Subtract from each time course its mean in this interval, in seconds. After the
        logarithm, that gives the log ratio to the baseline.
    center : str | list of str
        Subtract a mean for each combination of these modes, such as
        ``["subject", "channel", "freq"]``. It is taken over all other modes.
    scale : str | list of str
        Divide by a size for each combination of these modes: the RMS of signed data,
        and otherwise the median.
    whiten : bool
        Whiten the channels of signed data by the covariance of the noise, which is what
        trials differ by. The maps come back on the sensors.

    Examples
    --------
    >>> Normalization(clip=5, transform="sqrt", scale="freq")
    Normalization(clip=5.0, transform='sqrt', scale=('freq',))
    """

    clip: float | None = None
    aperiodic: Literal["divide", "subtract"] | None = None
    transform: Literal["sqrt", "log"] | None = None
    smooth: float | None = None
    baseline: tuple[float | None, float | None] | None = None
    center: str | Sequence[str] = ()
    scale: str | Sequence[str] = ()
    whiten: bool = False

    def __post_init__(self) -> None:
        check_choice("aperiodic", self.aperiodic, ("divide", "subtract", None))
        check_choice("transform", self.transform, ("sqrt", "log", None))
        if self.clip is not None:
            if check_strength("clip", self.clip) <= 1:
                raise ValueError(
                    f"clip is a multiple of the median, above 1; got {self.clip}. Try 5."
                )
            object.__setattr__(self, "clip", float(self.clip))
        if self.smooth is not None:
            check_strength("smooth", self.smooth)
        if self.baseline is not None:
            if not isinstance(self.baseline, Sequence) or len(self.baseline) != 2:
                raise ValueError(
                    f"baseline must be two times, such as (None, 0), got {self.baseline!r}."
                )
            object.__setattr__(self, "baseline", tuple(self.baseline))
        for name in ("center", "scale"):
            modes = getattr(self, name) or ()
            if not isinstance(modes, str | Sequence):
                raise TypeError(
                    f"{name} names modes, such as 'channel', got {modes!r}."
                )
            modes = (modes,) if isinstance(modes, str) else tuple(modes)
            object.__setattr__(self, name, modes)

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in fields(self))
        return f"Normalization({', '.join(f'{k}={v!r}' for k, v in given if v)})"

    def __str__(self) -> str:
        steps = [
            self.clip and f"clipped at {self.clip:g} times the median",
            self.aperiodic and "divided by the 1/f background",
            self.transform and {"sqrt": "square root", "log": "log10"}[self.transform],
            self.smooth and f"smoothed over {self.smooth:.2g} s",
            self.aperiodic == "subtract" and "less a floor of half the background",
            self.baseline and "less the baseline {} to {} s".format(*self.baseline),
            self.center and f"centred by {listing(self.center)}",
            self.scale and f"scaled by {listing(self.scale)}",
            self.whiten and "channels whitened",
        ]
        return "; ".join(str(step) for step in steps if step) or "none"


Normalize: TypeAlias = Literal["auto"] | Normalization | None


def unit_of(steps: Normalization, measure: str | None) -> str:
    """Name what the normalised values are, in a few words."""
    name = {"signals": "signal", "inter-trial coherence": "coherence"}.get(
        measure or "", measure or ("power" if steps.aperiodic else "value")
    )
    if steps.transform == "sqrt":
        name = "amplitude" if name == "power" else f"√{name}"
    elif steps.transform == "log":
        name = f"log {name}"
    if steps.aperiodic:
        name += " above 1/f" if steps.aperiodic == "subtract" else " over 1/f"
    if steps.baseline or steps.center:
        return f"change in {name}"
    return f"scaled {name}" if steps.scale and not steps.aperiodic else name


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
        unitless = all(1e-3 < rms < 1e3 for rms, _ in known.scale.values())
        scale = subject + ("freq",) * (not unitless)
        clip = 8.0 if trials else None
        return "spectra with a baseline", Normalization(clip=clip, scale=scale)

    power = 0.5 if known.measure == "amplitude" else 1.0
    root: Literal["sqrt"] | None = "sqrt" if power == 1 and not positive_loss else None
    freqs = labels.coords["freq"]
    sloped = isinstance(freqs, np.ndarray) and np.count_nonzero(freqs > 0) >= 4
    divide: Literal["divide"] | None = "divide" if sloped else None
    scale = (
        () if sloped else (*subject, *(m for m in ("channel", "freq") if m in modes))
    )
    times, smooth = labels.coords.get("time"), None
    if (
        not averaged
        and isinstance(times, np.ndarray)
        and times.dtype.kind == "f"
        and len(times) >= 14
    ):
        smooth = round(min(0.25, float(np.ptp(times)) / 12), 3)
    if subject and labels.pooled == "observation" and not positive_loss:
        # What matters in a group is how a subject's conditions differ.
        cells = (*subject, *(m for m in ("channel", "freq") if m in modes))
        if labels.has_repeats:
            whiten = "channel" in modes
            steps = Normalization(
                None, None, "log", smooth, None, cells, subject, whiten
            )
            return "a group's spectra", steps
    if averaged:
        return "average spectra", Normalization(None, divide, root, scale=scale)
    # A divergence takes no zeros, and needs no help against the background.
    floor: Literal["divide", "subtract"] | None = (
        "subtract" if sloped and not positive_loss else divide
    )
    if "time" not in modes:
        return "spectra of trials", Normalization(20.0**power, floor, root, scale=scale)
    return "single-trial power", Normalization(
        5.0**power, floor, root, smooth, scale=scale
    )
