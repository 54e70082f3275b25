"""The steps by which data are normalised for a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias

import numpy as np

from ...core.model import Array
from ...messages import check_choice, check_strength, listing
from ...records import stored
from ..labeled import Labels
from ..provenance.preparation import within

#: A line through fewer frequencies would follow any peak.
FEWEST_FOR_SLOPE = 4


@stored()
@dataclass(frozen=True, repr=False)
class Normalization:
    """Steps that even out the data before a fit; pass it as ``normalize=``.

    A fit spends its components on whatever is largest. In recorded power that is the 1/f
    background, a few bursts, or the subject with the strongest signal. These steps take
    such differences out. Try ``normalize="auto"`` first, and see what it chose in
    `Decomposition.normalization`.

    The steps are applied in the order of this list, except for ``relative``. None reads a
    condition label. In a group, each subject has their own limits for ``clip`` and their
    own ``aperiodic`` background.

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
        Compress large values. The square root turns power into amplitude. The logarithm,
        to base 10, can be negative, so the fit is no longer nonnegative by default.
    common_baseline : tuple of (float | None) | None
        Subtract the mean in this interval, in seconds, over all of a subject's trials
        and conditions. Unlike ``baseline``, it adds no noise to their differences.
    smooth : float | None
        The SD, in seconds, of a Gaussian that smooths over time. The power of one trial
        flickers at random, and components would be spent on that.
    baseline : tuple of (float | None) | None
        Subtract from each time course its mean in this interval, in seconds. After the
        logarithm, that gives the log ratio to the baseline.
    keep : "decrease" | "increase" | None
        Keep the size of the changes in one direction, and set the others to zero. The
        fit is then nonnegative, and its components are local, as desynchronisation is.
    center : str | list of str
        Subtract a mean for each combination of these modes, such as
        ``["subject", "channel", "freq"]``. It is taken over all other modes.
    scale : str | list of str
        Divide by a size for each combination of these modes: the RMS of signed data
        or after ``keep``, and otherwise the median.
    whiten : bool | float
        Turn down the patterns over channels in which the noise is strong; the noise is
        what trials differ by. It needs signed data. The maps are still reported on the
        sensors. A number between 0 and 1 is the share of the noise covariance to replace
        by its mean variance, so a higher one whitens less; True is 0.05.
    relative : bool
        Before ``transform``, divide each subject's power by its geometric mean, as for
        relative band power. Unlike ``scale``, tests between subjects do not undo it.

    Notes
    -----
    Centring and scaling change what a component means: after ``center``, it describes
    departures from the mean, and not the data themselves.

    References
    ----------
    Bro and Smilde (2003), Centering and scaling in component analysis.

    Examples
    --------
    >>> Normalization(clip=5, transform="sqrt", scale="freq")
    Normalization(clip=5.0, transform='sqrt', scale=('freq',))
    """

    clip: float | None = None
    aperiodic: Literal["divide", "subtract"] | None = None
    transform: Literal["sqrt", "log"] | None = None
    common_baseline: tuple[float | None, float | None] | None = None
    smooth: float | None = None
    baseline: tuple[float | None, float | None] | None = None
    keep: Literal["decrease", "increase"] | None = None
    center: str | Sequence[str] = ()
    scale: str | Sequence[str] = ()
    whiten: bool | float = False
    relative: bool = False

    def __post_init__(self) -> None:
        check_choice("aperiodic", self.aperiodic, ("divide", "subtract", None))
        check_choice("transform", self.transform, ("sqrt", "log", None))
        check_choice("keep", self.keep, ("decrease", "increase", None))
        if self.common_baseline and (self.baseline or self.aperiodic == "subtract"):
            raise ValueError(
                "common_baseline sets the zero, and so do baseline and "
                "aperiodic='subtract'. Give one of them."
            )
        if self.keep and (self.center or self.whiten):
            raise ValueError(
                f"keep={self.keep!r} makes the data nonnegative, which center and whiten "
                "would undo. Leave those out."
            )
        if self.clip is not None:
            if check_strength("clip", self.clip) <= 1:
                raise ValueError(
                    f"clip is a multiple of the median, above 1; got {self.clip}. Try 5."
                )
            object.__setattr__(self, "clip", float(self.clip))
        if (
            self.whiten not in (False, True)
            and check_strength("whiten", self.whiten) > 1
        ):
            raise ValueError(
                f"whiten is True, or a share from 0 to 1; got {self.whiten}."
            )
        if self.smooth is not None:
            check_strength("smooth", self.smooth)
        for name in ("common_baseline", "baseline"):
            if (ends := getattr(self, name)) is not None:
                if not isinstance(ends, Sequence) or len(ends) != 2:
                    raise ValueError(
                        f"{name} must be two times, such as (None, 0), got {ends!r}."
                    )
                object.__setattr__(self, name, tuple(ends))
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
            self.relative and "relative to each subject's mean power",
            self.transform and {"sqrt": "square root", "log": "log10"}[self.transform],
            self.common_baseline
            and f"less the common baseline {_span(*self.common_baseline)}",
            self.smooth and f"smoothed over {self.smooth:.2g} s",
            self.aperiodic == "subtract" and "less a floor of half the background",
            self.baseline and f"less the baseline {_span(*self.baseline)}",
            self.keep and f"{self.keep}s only",
            self.center and f"centred by {listing(self.center)}",
            self.scale and f"scaled by {listing(self.scale)}",
            self.whiten
            and "channels whitened"
            + f" with a shrinkage of {self.whiten:g}" * (self.whiten is not True),
        ]
        return "; ".join(str(step) for step in steps if step) or "none"


Normalize: TypeAlias = Literal["auto"] | Normalization | None


def _span(first: float | None, last: float | None) -> str:
    start = "the start" if first is None else f"{first:g} s"
    return f"from {start} to {'the end' if last is None else f'{last:g} s'}"


def baseline_samples(steps: Normalization, labels: Labels) -> Array:
    """Mark the times in the baseline, common or not."""
    interval = steps.baseline or steps.common_baseline
    assert interval is not None
    labels.axis("time", "A baseline")
    times, (first, last) = labels.coords["time"], interval
    ends = -np.inf if first is None else first, np.inf if last is None else last
    if not (inside := within(times, ends)).any():
        raise ValueError(
            f"The baseline {interval} holds none of the times, which run from "
            f"{times[0]:g} to {times[-1]:g} s. Move it."
        )
    return inside


def unit_of(steps: Normalization, measure: str | None) -> str:
    """Name what the normalised values are, in a few words."""
    name = {"signals": "signal", "inter-trial coherence": "coherence"}.get(
        measure or "", measure or ("power" if steps.aperiodic else "value")
    )
    if steps.transform == "sqrt":
        name = "amplitude" if name == "power" else f"√{name}"
    elif steps.transform == "log":
        name = f"log {name}"
    if steps.relative:
        name = f"relative {name}"
    if steps.aperiodic:
        name += " above 1/f" if steps.aperiodic == "subtract" else " over 1/f"
    if steps.keep or steps.baseline or steps.common_baseline or steps.center:
        return f"{steps.keep or 'change'} in {name}"
    return f"scaled {name}" if steps.scale and not steps.aperiodic else name
