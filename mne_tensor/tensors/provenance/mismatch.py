"""Were these data prepared like those? The one comparison, and what follows from it.

Only knowledge refuses: what an Info records, or what the values prove. A guess warns.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...aliases import OnMismatch
from ...core.model import Array
from ...messages import check_choice, listing, warn
from .baselines import EXACT
from .preparation import AVERAGE_PROJECTOR, Preparation, within

MODEL, NEW = "the model's data", "the new data"
# Ratios of size. An average is up to 50 times smaller than its trials, and the power of
# two subjects can differ a hundredfold; mV for V is 1e3, and µV 1e6.
_ODD_SIZE = {"signals": 200.0, "spectra": 500.0}
_WRONG_SIZE = 1e5
# The mean over channels or over a baseline, as a share of the signals, that is surely
# not one that was removed before an interpolation or a decimation.
_CLEARLY_NOT_ZERO = 0.03
# Interpolating a channel moves the mean over channels by up to about its own size, so
# this many channels' worth is allowed for. A recording reference leaves 0.5 to 0.9.
_INTERPOLATED, _UNREFERENCED = 2, 0.3
# Filter edges agree within 5%, and do not matter a quarter beyond the band in use.
_FILTER_SLACK, _BAND_MARGIN = 0.05, 0.25
# Seconds by which two baselines' ends may differ: a sample at 100 Hz.
_BASELINE_SLACK = 0.011
# The members of a group that are tried as the usual one. More would take quadratic time.
_CANDIDATES = 8
# The corrections of power that leave a zero mean in the baseline.
_CENTRING = {"mean", "percent", "zscore"}


class Difference(NamedTuple):
    """What differs, how it is on each side, the remedy, and whether it is surely wrong."""

    what: str
    first: str
    second: str
    remedy: str
    certain: bool

    def swapped(self) -> "Difference":
        """Return the difference with the two sides exchanged."""
        return self._replace(first=self.second, second=self.first)


def check_on_mismatch(on_mismatch: OnMismatch) -> bool:
    """Check the argument, and tell whether data are to be compared at all."""
    check_choice("on_mismatch", on_mismatch, ("raise", "warn", "ignore"))
    return on_mismatch != "ignore"


def check_alike(
    fitted: Preparation, seen: Preparation, on_mismatch: OnMismatch
) -> None:
    """Compare new data with those of a model."""
    if check_on_mismatch(on_mismatch):
        _report([(MODEL, NEW, differences(fitted, seen))], on_mismatch)


def check_members(
    members: Mapping[str, Preparation], on_mismatch: OnMismatch, trials: bool = False
) -> None:
    """Compare each member of a group with the one that is most like the others.

    With ``trials`` they are parts of one recording, in which a channel may drop out.
    """
    if not check_on_mismatch(on_mismatch):
        return

    def against(usual: str) -> list[tuple[str, str, list[Difference]]]:
        found = (
            (usual, name, differences(members[usual], own, False, not trials))
            for name, own in members.items()
            if name != usual
        )
        return [entry for entry in found if entry[2]]

    # A member of which little is known agrees with all, even if they differ.
    kinds: dict[object, str] = {}
    for name, p in members.items():
        key = p.measure, p.method, p.reference, p.baseline, p.baseline_mode
        kinds.setdefault((*key, p.likely_modes), name)
    if odd := next(filter(None, map(against, [*kinds.values()][:_CANDIDATES])), None):
        others = filter(None, (against(entry[1]) for entry in odd[:_CANDIDATES]))
        _report(min([odd, *others], key=len), on_mismatch)


def differences(
    a: Preparation, b: Preparation, one_subject: bool = True, flat: bool = True
) -> list[Difference]:
    """Return all that differs, in what is known of both."""
    if changed := [
        name for name, kind in a.types.items() if b.types.get(name, kind) != kind
    ]:
        # Data of another type differ in reference and size too, to no one's surprise.
        remedy = "Apply the same transforms, such as compute_current_source_density"
        kinds = (
            listing(dict.fromkeys(p.types[name] for name in changed)) for p in (a, b)
        )
        first, second = kinds
        what = f"channel type (of {listing(changed, 3)})"
        return [Difference(what, first, second, remedy, True)]
    found = [*_measure(a, b), *_noise_reduction(a, b), *_filter(a, b)]
    for directed in (_projectors, _reference, _baseline):
        found += [*directed(a, b), *(d.swapped() for d in directed(b, a))]
    if flat and not any(d.what == "reference" for d in found):
        found += _flat(a, b)
        found += [] if one_subject else [d.swapped() for d in _flat(b, a)]
    if one_subject:
        found += _projected_space(a, b)
    return [
        *{d.what: d for d in sorted(found, key=lambda d: d.certain)}.values(),
        *_scale(a, b),
    ]


def same_axis(a: Any, b: Any) -> bool:
    """Compare labels; numbers may differ by the rounding of a file."""
    if len(a) != len(b):
        return False
    if isinstance(a, list) or isinstance(b, list):
        return list(a) == list(b)
    step = np.abs(np.diff(a)).min() if len(a) > 1 else 1e-3
    return bool(np.allclose(a, b, rtol=2e-7, atol=1e-2 * step))


def require_same_axes(
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    modes: Sequence[str],
    places: tuple[str, str] = ("the model", NEW),
) -> None:
    """Require the same sampling of these modes; without it there is nothing to compute."""
    for mode in modes:
        if not same_axis(a[mode], b[mode]):
            raise ValueError(
                f"The {mode} axes differ: {places[0]} has {_axis(mode, a[mode])}, and "
                f"{places[1]} {'have' if places[1] == NEW else 'has'} "
                f"{_axis(mode, b[mode])}. Crop, resample, reorder or recompute them to "
                "match."
            )


def _axis(mode: str, values: Array | list[str]) -> str:
    if isinstance(values, list):
        return listing(values)
    unit = {"time": " s", "freq": " Hz"}.get(mode, "")
    text = f"{len(values)} values from {values[0]:g} to {values[-1]:g}{unit}"
    if mode == "time" and len(values) > 1:
        return f"{text} at {1 / (values[1] - values[0]):g} Hz"
    return f"{text} ({listing((f'{v:g}' for v in values), 4)})"


def _report(
    pairs: list[tuple[str, str, list[Difference]]], on_mismatch: OnMismatch
) -> None:
    """Raise or warn once, naming together the members that differ in one respect."""
    alike: dict[tuple[str, bool], tuple[str, list[str], Difference]] = {}
    for usual, odd, found in pairs:
        for d in found:
            alike.setdefault((d.what, d.certain), (usual, [], d))[1].append(odd)
    if not alike:
        return
    text = " ".join(
        f"The {d.what} differs: {d.second} in {odd[0]}"
        + f" (likewise in {listing(odd[1:], 5)})" * (len(odd) > 1)
        + f", but {d.first} in {usual}. {d.remedy}."
        for usual, odd, d in sorted(alike.values(), key=lambda e: not e[2].certain)
    )
    if on_mismatch == "raise" and any(certain for _, certain in alike):
        raise ValueError(f"{text} To go on all the same, pass on_mismatch='warn'.")
    warn(f"{text} If this is meant, pass on_mismatch='ignore'.")


def _differ(a: object, b: object) -> bool:
    return a is not None and b is not None and a != b


def _measure(a: Preparation, b: Preparation) -> Iterator[Difference]:
    remedy = "Compute both in the same way"
    if _differ(a.measure, b.measure):
        remedy = "Use data of one kind, or decompose them separately"
        yield Difference("measure", str(a.measure), str(b.measure), remedy, True)
    elif _differ(a.method, b.method):
        yield Difference(
            "spectral method", repr(a.method), repr(b.method), remedy, False
        )
    elif a.n_cycles is not None and b.n_cycles is not None:
        if not same_axis(a.n_cycles, b.n_cycles):
            first, second = (
                listing((f"{n:g}" for n in n), 3) for n in (a.n_cycles, b.n_cycles)
            )
            yield Difference("n_cycles", first, second, remedy, False)


def _noise_reduction(a: Preparation, b: Preparation) -> Iterator[Difference]:
    if _differ(a.compensation, b.compensation):
        first, second = (f"grade {p.compensation}" for p in (a, b))
        remedy = "Call apply_gradient_compensation with one grade"
        yield Difference("gradient compensation", first, second, remedy, True)
    if _differ(a.maxwell, b.maxwell):
        first, second = ("applied" if p.maxwell else "not applied" for p in (a, b))
        yield Difference(
            "Maxwell filter", first, second, "Filter both or neither", False
        )


def _filter(a: Preparation, b: Preparation) -> Iterator[Difference]:
    if a.passband is None or b.passband is None:
        return
    # An edge well outside the frequencies in use changes nothing.
    low, high = a.band or b.band or (0.0, np.inf)
    limits = (1 - _BAND_MARGIN) * low, (1 + _BAND_MARGIN) * high
    edges = np.clip([a.passband, b.passband], *limits)
    if not np.allclose(edges[0], edges[1], rtol=_FILTER_SLACK, atol=0.0):
        first, second = (
            f"high-pass {hp:g} Hz and "
            + (f"low-pass {lp:g} Hz" if lp < np.inf else "no low-pass")
            for hp, lp in (a.passband, b.passband)
        )
        yield Difference("filter", first, second, "Filter both alike", False)


def _is_average(p: Preparation) -> bool:
    return p.common is not None and p.common < EXACT


def _projectors(a: Preparation, b: Preparation) -> Iterator[Difference]:
    """Yield the projectors that ``a`` has applied and ``b`` has not."""
    names = [name for name in a.applied if name not in b.applied]
    if _is_average(b):
        names = [name for name in names if name != AVERAGE_PROJECTOR]
    if pending := [name for name in names if name in b.pending]:
        what = f"state of a projector ({listing(pending, 3)})"
        yield Difference(what, "applied", "pending", "Call apply_proj() on both", True)
    elif b.types and b.applied.keys() <= {AVERAGE_PROJECTOR}:
        if names := [name for name in names if name != AVERAGE_PROJECTOR]:
            applied, remedy = (
                f"{listing(names, 3)} applied",
                "Add and apply projectors alike",
            )
            yield Difference(
                "use of projectors", applied, "none applied", remedy, False
            )


def _projected_space(a: Preparation, b: Preparation) -> Iterator[Difference]:
    own = [
        {n: v for n, v in p.applied.items() if n != AVERAGE_PROJECTOR} for p in (a, b)
    ]
    if not all(own) or list(a.types) != list(b.types):
        return
    spans = [np.vstack(list(vectors.values())) for vectors in own]
    one, other = (np.linalg.pinv(v, 1e-4) @ v for v in spans)
    if not np.allclose(one, other, atol=0.05):
        first, second = (listing(vectors, 3) for vectors in own)
        remedy = "Apply the same projectors to both"
        yield Difference("space removed by projectors", first, second, remedy, False)


def _reference(a: Preparation, b: Preparation) -> Iterator[Difference]:
    """Yield how ``b`` fails to have a reference that ``a`` was given."""
    if a.reference is None or b.reference is None:
        return
    if a.reference == "average" and AVERAGE_PROJECTOR in b.pending:
        return  # That is a difference of projectors.
    first, second = _reference_name(a), _reference_name(b)
    # Either may be an average over other channels than these.
    named = b.reference == "none" or _electrode(b) is not None
    if _is_average(a) and b.common is not None:
        count = list(b.types.values()).count("eeg")
        slack = max(_CLEARLY_NOT_ZERO * (1 if named else 2), _INTERPOLATED / count)
        differs = b.common > min(slack, _UNREFERENCED) or _electrode(b) is not None
        # An object made from an array says "as recorded" whatever was done to it.
        certain = named and (a.reference != "none" or b.common > _UNREFERENCED)
    elif (electrode := _electrode(a)) is not None and b.common is not None:
        differs, certain = electrode not in b.flat, named
    else:
        unmarked = b.reference == "none" and not _is_average(b)
        differs, certain = a.reference != "none" and unmarked, False
    if differs:
        remedy = "Call set_eeg_reference alike on both, over the same channels"
        # Spectra have only a glimpse of their signals to go by.
        certain = certain and a.measure == b.measure == "signals"
        yield Difference("reference", first, second, remedy, certain)


def _electrode(p: Preparation) -> str | None:
    flat = [name for name in p.flat if p.types.get(name) == "eeg"]
    is_reference = p.reference == "custom" and len(flat) == 1 and not _is_average(p)
    return flat[0] if is_reference else None


def _flat(a: Preparation, b: Preparation) -> Iterator[Difference]:
    """Yield the channels that are flat in ``b`` alone."""
    dead = [name for name in b.flat if name in a.types and name not in a.flat]
    if dead and a.signed is not None:
        remedy = "Mark flat channels in info['bads'], or interpolate them"
        yield Difference(f"state of {listing(dead, 3)}", "live", "flat", remedy, False)


def _reference_name(p: Preparation) -> str:
    if _is_average(p):
        return "the average of these channels"
    names = {"none": "as recorded", "custom": "a custom one", "average": "an average"}
    return _electrode(p) or names[str(p.reference)]


def _baseline(a: Preparation, b: Preparation) -> Iterator[Difference]:
    """Yield how ``b`` fails to have a baseline correction that ``a`` was given."""
    if a.baseline is None and a.baseline_mode is None:
        return
    first, second = _baseline_name(a), _baseline_name(b)
    differs = certain = False
    if _differ(a.baseline_mode, b.baseline_mode) and not _may_be_one_mode(a, b):
        differs = certain = True
    elif _resemble_other_modes(a, b):
        differs = True
        first, second = (f"seemingly {' or '.join(_modes(p))}" for p in (a, b))
    elif a.baseline is not None and b.baseline is not None:
        moved = not np.allclose(a.baseline, b.baseline, rtol=0, atol=_BASELINE_SLACK)
        differs = moved or (a.measure != "signals" and _differ(a.signed, b.signed))
    elif b.baseline is not None or b.baseline_mode is not None:
        return
    elif a.baseline is not None and b.courses is not None and b.times is not None:
        # Objects made from arrays do not say that they were corrected, but show it.
        own, offset = _offset(a, a.baseline), _offset(b, a.baseline)
        if EXACT < own < np.inf:
            # They were decimated or filtered since. Few mixtures give a rough measure.
            assert a.courses is not None
            margin = 1 + 12 / np.sqrt(min(len(a.courses), len(b.courses)))
            differs = offset > max(margin * own, _CLEARLY_NOT_ZERO)
        else:
            differs = offset > 0.1 * _CLEARLY_NOT_ZERO
            # Wavelets see an offset only at the ends of an epoch.
            certain = a.band is None and _CLEARLY_NOT_ZERO < offset < np.inf
    elif b.signed is None:
        differs = b.measure is not None or b.band is not None and a.measure != "signals"
    elif b.band is not None and not b.signed:
        differs, certain = True, bool(a.signed) or b.measure == "power"
    if differs:
        remedy = "Call apply_baseline alike on both, or on neither"
        yield Difference("baseline", first, second, remedy, certain)


def _offset(p: Preparation, interval: tuple[float, float]) -> float:
    """Return the signals' mean in an interval, as a share of their size."""
    if p.courses is None or p.times is None:
        return 0.0
    inside = p.courses[:, within(p.times, interval)]
    if not inside.size:
        return np.inf
    return float(np.sqrt(np.mean(inside.mean(axis=1) ** 2) / np.mean(p.courses**2)))


def _is_only_centred(p: Preparation) -> bool:
    """Tell an average with a zero mean in its baseline, which three modes can leave."""
    return p.averaged and p.baseline_mode in ("mean", "percent")


def _may_be_one_mode(a: Preparation, b: Preparation) -> bool:
    centring = {a.baseline_mode, b.baseline_mode} <= _CENTRING
    return centring and (_is_only_centred(a) or _is_only_centred(b))


def _modes(p: Preparation) -> tuple[str, ...]:
    if _is_only_centred(p):
        return tuple(mode for mode in p.likely_modes if mode in _CENTRING)
    return (p.baseline_mode,) if p.baseline_mode else p.likely_modes


def _resemble_other_modes(a: Preparation, b: Preparation) -> bool:
    return bool(_modes(a) and _modes(b) and not {*_modes(a)} & {*_modes(b)})


def _baseline_name(p: Preparation) -> str:
    interval = "from {:g} to {:g} s".format(*p.baseline) if p.baseline else None
    return " ".join(filter(None, (p.baseline_mode, interval))) or "none"


def _scale(a: Preparation, b: Preparation) -> Iterator[Difference]:
    """Yield the largest difference in size that both the RMS and the median show."""
    worst, shown = 1.0, ("", 0.0, 0.0)
    # A bare array has no channel types to go by.
    typed = "" not in a.scale and "" not in b.scale
    pairs: list[tuple[Any, ...]]
    if not typed and len(a.scale) == len(b.scale) == 1:
        pairs = [("", *a.scale.values(), *b.scale.values())]
    else:
        pairs = [(k, a.scale[k], b.scale[k]) for k in a.scale if k in b.scale]
    for kind, first, second in pairs:
        ratios = [y / x for x, y in zip(first, second) if x > 0 and y > 0]
        if ratios and (factor := max(min(ratios), 1 / max(ratios))) > worst:
            worst, shown = factor, (kind, first[0], second[0])
    if (
        worst
        > _ODD_SIZE["signals" if "signals" in (a.measure, b.measure) else "spectra"]
    ):
        kind, *sizes = shown
        first_size, second_size = (f"an RMS of {size:.2g}" for size in sizes)
        remedy = "Check the units (MNE's are V and T, not µV or fT), and any rescaling"
        what = f"scale of the {kind or 'data'}{' channels' * bool(kind)}"
        yield Difference(
            what, first_size, second_size, remedy, typed and worst > _WRONG_SIZE
        )
