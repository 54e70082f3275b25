"""One component on one mode other than the channels."""

from typing import Any

import mne
import numpy as np

from ..core.model import Array
from ..figures import text
from ..messages import listing
from ..tensors.columns import is_continuous, sortable
from ..tensors.units_of_analysis import units_of
from .activity import draw_courses, draw_recording, is_recording
from .view import Profiles

LOADING = "Loading (a.u.)"
TITLES = {
    "time": "Time course",
    "freq": "Spectrum",
    "epoch": "Trials",
    "observation": "Subjects",
    "subject_channel": "Each subject's map",
    "subject_time": "Each subject's time course",
}
_AXIS_LABELS = {"time": "Time (s)", "freq": "Frequency (Hz)"}
_MOST_TICKS = 16
_MOST_GROUPS = 12
# With more trials than this, their scatter would hide any difference of the means.
_MOST_DOTS = 400
# The interval of fewer trials would dwarf every other group.
_LEAST_FOR_INTERVAL = 5
# More time points than a figure has pixels.
_MOST_COLUMNS = 2000


# Wavelets that show a waveform: enough for a smooth image, and brief, as an ERP is.
_WAVELETS, _CYCLES = 30, 3.0


def colour_scale(values: Array, nonneg: bool) -> tuple[str, float, float]:
    """Return a colour map and its limits: sequential, or diverging about zero."""
    peak = float(np.nanmax(np.abs(values))) or 1.0
    return ("Reds", 0.0, peak) if nonneg else ("RdBu_r", -peak, peak)


def draw_profile(
    ax: Any, view: Profiles, mode: str, k: int, log_freq: bool, by: str | None = None
) -> None:
    """Draw a line, bars, or the trials by condition, as suits the mode."""
    values, coords = view.factors[mode][:, k], view.labels.coords[mode]
    band = view.bands[mode][..., k] if mode in view.bands else None
    if mode == "epoch" or (mode == "subject" and by is not None):
        _draw_trials(ax, view, values, by)
    elif mode == "time" and view.courses is not None:
        draw_courses(ax, view, k)
    elif mode == "time" and is_recording(view):
        draw_recording(ax, view, k)
    elif mode == "observation":
        _draw_observations(ax, view, values, by)
    elif mode == view.labels.pooled:
        rows = view.labels.subject_rows()
        for number, own in enumerate(rows):
            ax.plot(own, values[own], lw=0.6, color=f"C{number % 2}", rasterized=True)
        names = view.labels.metadata["subject"].unique()
        _name_ticks(ax, names, [own.mean() for own in rows])
        ax.set(
            xlabel=f"{view.labels.plain_modes[0].capitalize()}s by subject",
            ylabel=LOADING,
        )
    elif isinstance(coords, list) or mode in ("subject", "condition"):
        draw_bars(ax, coords, values, mode.capitalize(), band)
    else:
        long = len(values) > _MOST_COLUMNS
        marker = "o" if len(values) < 8 else None
        ax.plot(coords, values, lw=0.4 if long else 1.4, marker=marker, rasterized=long)
        if band is not None:
            ax.fill_between(coords, *band, alpha=0.3, lw=0)
        ax.axhline(0, color="0.6", lw=0.6)
        if mode == "time" and coords[0] < 0 < coords[-1]:
            ax.axvline(0, color="0.6", lw=0.6, ls="--")
        if mode == "freq" and log_freq:
            _log_frequency(ax, "x", coords)
        ax.margins(x=0.03 if marker else 0)
        ax.set(xlabel=_axis_label(mode, coords), ylabel=LOADING)
    if mode in view.scales:
        ax.set_ylabel(view.scales[mode])
    ax.spines[["top", "right"]].set_visible(False)


def _axis_label(mode: str, coords: Array) -> str:
    unlabelled = (
        np.array_equal(coords, np.arange(len(coords))) and coords.dtype.kind == "i"
    )
    return text(f"{mode} index" if unlabelled else _AXIS_LABELS.get(mode, mode))


def _log_frequency(ax: Any, which: str, freqs: Array) -> None:
    positive = freqs[freqs > 0]
    ax.set(**{f"{which}scale": "log"})
    if positive.min() < positive.max():
        ax.set(**{f"{which}lim": (positive.min(), positive.max())})
    ticks = np.unique(
        [float(f"{f:.2g}") for f in np.geomspace(positive[0], positive[-1], 5)]
    )
    axis = getattr(ax, f"{which}axis")
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def draw_bars(
    ax: Any, names: Any, values: Array, label: str, band: Array | None = None
) -> None:
    """Draw one bar per name, with as many names as can be read."""
    ax.bar(np.arange(len(values)), values)
    if band is not None:
        ax.vlines(np.arange(len(values)), *band, color="k", lw=1)
    ax.axhline(0, color="0.6", lw=0.6)
    _name_ticks(ax, names)
    ax.set(xlabel=text(label), ylabel=LOADING)


def _name_ticks(ax: Any, names: Any, places: Any = None) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    shown = [text(names[i]) for i in ticks]
    crowded = max(map(len, shown)) * len(shown) > 30
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    style = ({"rotation": 90} if len(shown) > 6 else slant) if crowded else {}
    ax.set_xticks(
        ticks if places is None else [places[i] for i in ticks],
        shown,
        fontsize="x-small" if len(shown) > 6 else "small",
        **style,
    )


def check_column(view: Profiles, by: str | None) -> None:
    """Require that ``by`` names a metadata column."""
    columns = [] if view.labels.metadata is None else list(view.labels.metadata.columns)
    if by is not None and by not in columns:
        raise ValueError(
            f"by={by!r} is no metadata column. The model has: {listing(columns) or 'none'}."
        )
    if by is not None:
        sortable(view.labels.metadata[by])


def _draw_trials(ax: Any, view: Profiles, values: Array, by: str | None) -> None:
    """Draw each group's mean and its 95% interval, over a dot per trial."""
    import pandas as pd

    size = float(np.clip(1000 / len(values), 1.5, 10))
    dots = {"s": size, "alpha": 0.5, "linewidths": 0, "rasterized": len(values) > 500}
    ax.axhline(0, color="0.6", lw=0.6)
    ax.set_ylabel(LOADING)
    if by is None:
        groups = pd.Series(view.labels.conditions() or [""] * len(values))
    else:
        groups = sortable(view.labels.metadata[by])
    codes, names = pd.factorize(groups, sort=groups.dtype != object)
    if by is not None and groups.dtype.kind in "fiuM" and len(names) > 6:
        known = (codes >= 0) | (groups.dtype.kind != "M")
        ax.scatter(groups[known], values[known], **dots)
        ax.set_xlabel(text(by))
        ax.tick_params(axis="x", labelrotation=40 * (groups.dtype.kind == "M"))
        return
    if by is None and not 1 < len(names) <= _MOST_GROUPS:
        ax.scatter(view.labels.coords.get("epoch", range(len(values))), values, **dots)
        ax.set_xlabel("Epoch")
        return
    # Evenly spread offsets that need no random numbers.
    offsets = 0.6 * (np.arange(len(values)) * 0.618034 % 1 - 0.5)
    for code in range(len(names)):
        members = (codes == code) & np.isfinite(values)
        own = values[members]
        colour = f"C{code % 10}"
        if len(values) <= _MOST_DOTS:
            ax.scatter(code + offsets[members], own, color=colour, **dots)
        elif len(own):
            ax.bar(code, own.mean(), width=0.6, color=colour, alpha=0.6)
        if len(own) >= _LEAST_FOR_INTERVAL:
            from scipy.special import stdtrit

            error = stdtrit(len(own) - 1, 0.975) * own.std(ddof=1) / np.sqrt(len(own))
            ax.errorbar(
                code, own.mean(), error, color="k", marker="_", ms=14, capsize=2
            )
    _name_ticks(ax, list(names))
    ax.set_ylabel(LOADING if len(values) <= _MOST_DOTS else "Mean loading (a.u.)")
    ax.set_xlabel(text("Condition" if by is None else by))


def _draw_observations(ax: Any, view: Profiles, values: Array, by: str | None) -> None:
    """Draw a line per subject over the conditions, and the means with 95% intervals."""
    import pandas as pd
    from scipy.special import stdtrit

    labels = view.labels
    units = units_of(labels)
    subjects = units.codes if units and units.name == "subjects" else labels.subjects()
    table = pd.DataFrame(
        {"subject": subjects, "x": labels.conditions() or "", "y": values, "group": ""}
    )
    order = labels.condition_order
    if by is not None:
        column = sortable(labels.metadata[by])
        fact = column.groupby(subjects).nunique().max() <= 1
        if column.nunique() > 6:
            table["x"] = column
            dots = (
                table.groupby("subject")[["x", "y"]].mean()
                if fact and is_continuous(column)
                else table
            )
            ax.scatter(
                dots["x"].astype(float if is_continuous(column) else str),
                dots["y"],
                s=10,
                alpha=0.6,
                linewidths=0,
            )
            ax.set(xlabel=text(by), ylabel=LOADING)
            return
        table["group" if fact else "x"] = column
        order = order if fact else []
    means = (
        table.groupby(["group", "subject", "x"], observed=True)["y"].mean().unstack()
    )
    means = means[list(dict.fromkeys([*(c for c in order if c in means), *means]))]
    groups = list(means.groupby("group", observed=True))
    for number, (name, own) in enumerate(groups):
        x = np.arange(means.shape[1]) + 0.25 * (number - (len(groups) - 1) / 2) / len(
            groups
        )
        ax.plot(x, own.to_numpy().T, ".-", color=f"C{number}", lw=0.5, ms=3, alpha=0.35)
        half = stdtrit(np.maximum(own.count() - 1, 1), 0.975) * own.sem()
        colour = f"C{number}" if len(groups) > 1 else "k"
        ax.errorbar(
            x,
            own.mean(),
            half,
            fmt="o-",
            color=colour,
            ms=4,
            capsize=2,
            label=text(name),
            zorder=3,
        )
    if len(groups) > 1:
        ax.legend(frameon=False, fontsize="x-small")
    ax.axhline(0, color="0.6", lw=0.6)
    ax.set(xlim=(-0.4, means.shape[1] - 0.6), ylabel=LOADING)
    _name_ticks(ax, list(means))


def draw_tfr(ax: Any, view: Profiles, k: int, log_freq: bool) -> None:
    """Draw the outer product of a component's spectrum and time course."""
    times, course = view.labels.coords["time"], view.factors["time"][:, k]
    if "freq" not in view.modes:
        freqs, values = _wavelet_power(times, np.nan_to_num(course))
        nonneg, label = True, "Power (a.u.)"
    elif view.scales:
        # In decibels, the product of the two is their sum.
        freqs, spectrum = view.labels.coords["freq"], view.factors["freq"][:, k]
        values, nonneg, label = spectrum[:, None] + course, False, view.scales["freq"]
    else:
        freqs, spectrum = view.labels.coords["freq"], view.factors["freq"][:, k]
        values = np.outer(spectrum, course)
        nonneg, label = {"freq", "time"} <= set(view.nonneg), LOADING
    if len(times) > _MOST_COLUMNS:
        starts = np.arange(0, len(times), -(-len(times) // _MOST_COLUMNS))
        counts = np.diff(starts, append=len(times))
        times, values = (
            np.add.reduceat(x, starts, -1) / counts for x in (times, values)
        )
    cmap, low, high = colour_scale(values, nonneg)
    mesh = ax.pcolormesh(
        _edges(times),
        _edges(freqs),
        values,
        cmap=cmap,
        vmin=low,
        vmax=high,
        rasterized=True,
    )
    if log_freq:
        _log_frequency(ax, "y", freqs)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(
        xlabel=_axis_label("time", view.labels.coords["time"]),
        ylabel=_axis_label("freq", freqs),
    )


def _wavelet_power(times: Array, course: Array) -> tuple[Array, Array]:
    """Return frequencies, and the power (freqs, times) of a waveform padded with zeros."""
    sfreq = (len(times) - 1) / (np.ptp(times) or 1.0)
    freqs = np.geomspace(2 / len(times), 1 / 4, _WAVELETS) * sfreq
    wavelets = mne.time_frequency.morlet(sfreq, freqs, _CYCLES, zero_mean=True)
    parts = (np.convolve(course, w)[len(w) // 2 :][: len(times)] for w in wavelets)
    return freqs, np.abs(list(parts)) ** 2


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
