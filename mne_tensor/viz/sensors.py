"""Channel loadings: on the scalp where there is one, otherwise as bars."""

import re
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.model import Array
from ..figures import text
from ..tensors.geometry import (
    INTRACRANIAL,
    co_located,
    directions,
    in_device_frame,
    measure_groups,
    multi_axis_places,
    positions,
    radial_weights,
    to_metres,
)
from .profiles import LOADING, colour_scale, draw_bars
from .view import Profiles

# A map interpolated from fewer places would be mostly invention.
_LEAST_PLACES = 5
# The largest contacts, which are named above the bars; more would not fit on a line.
_NAMED_CONTACTS = 6


class SensorPanel:
    """How the channels of one type are drawn; made once, and used for each component."""

    def __init__(self, view: Profiles, kind: str | None, index: Array) -> None:
        self.kind, self._index = kind, index
        self._names = [view.labels.coords["channel"][i] for i in index]
        self._loadings = view.factors["channel"].T
        self._band = view.bands.get("channel")
        self._nonneg = "channel" in view.nonneg
        # Gradients have no common sign; their power adds up.
        power = "freq" in view.modes and not view.scales
        self._rms = kind == "grad" and not power
        self._radial = False
        self._info = None
        if kind is not None and kind not in INTRACRANIAL:
            self._lay_out(view.labels.info, power)

    def _lay_out(self, info: mne.Info, power: bool) -> None:
        """Find the places on the map, and each channel's weight at its place."""
        points, placed = positions(info)
        index = self._index[(placed & np.isfinite(self._loadings[0]))[self._index]]
        if len(index) < _LEAST_PLACES:
            return
        points, axes = points[index], directions(info)[index]
        several = multi_axis_places(points, axes) if self.kind == "mag" else None
        places = co_located(points) if several is None else several
        if places.max() + 1 < _LEAST_PLACES:
            return
        weights = 1 / np.bincount(places)[places]
        if several is not None:
            weights = radial_weights(points, axes, places) ** (2 if power else 1)
        self._index, self._places, self._weights = index, places, weights
        self._radial = several is not None
        first = index[np.unique(places, return_index=True)[1]]
        self._info = _map_info(info, first)

    @property
    def on_scalp(self) -> bool:
        """Whether the panel is a topomap."""
        return self._info is not None

    @property
    def title(self) -> str:
        """The heading of the panel."""
        if self.kind is None:
            return "Channels"
        names = {"seeg": "sEEG", "ecog": "ECoG", "mag": "Magnetometers"}
        names.update(grad="Gradiometers", hbo="HbO", hbr="HbR")
        rms = " (RMS)" if self._rms and self.on_scalp else ""
        return (
            text(names.get(self.kind, self.kind.upper()))
            + rms
            + " (radial)" * self._radial
        )

    def draw(self, ax: Any, k: int) -> None:
        """Draw one component."""
        values = self._loadings[k, self._index]
        band = None if self._band is None else self._band[:, self._index, k]
        if self.on_scalp:
            self._draw_map(ax, values, band)
        elif self.kind in INTRACRANIAL:
            _draw_contacts(ax, self._names, values)
        else:
            draw_bars(ax, self._names, values, "Channel", band)

    def _draw_map(self, ax: Any, values: Array, band: Array | None) -> None:
        sure = (
            None
            if band is None
            else np.bincount(self._places, band.prod(axis=0) > 0) > 0
        )
        values = values**2 if self._rms else values
        merged = np.bincount(self._places, self._weights * values)
        merged = np.sqrt(merged) if self._rms else merged
        cmap, low, high = colour_scale(merged, self._nonneg or self._rms)
        image, _ = mne.viz.plot_topomap(
            merged,
            self._info,
            axes=ax,
            cmap=cmap,
            vlim=(low, high),
            contours=4,
            mask=sure,
            mask_params={
                "markersize": 2.5,
                "markerfacecolor": "w",
                "markeredgewidth": 0.3,
            },
            show=False,
        )
        bar = ax.figure.colorbar(image, cax=ax.inset_axes([1.04, 0.15, 0.05, 0.7]))
        bar.set_ticks([low, high] if low == 0 else [low, 0, high])
        bar.ax.yaxis.set_major_formatter("{x:.2g}")
        bar.ax.tick_params(labelsize="x-small")
        bar.set_label(LOADING, fontsize="x-small", labelpad=0)


def sensor_panels(view: Profiles, ch_type: str | None = None) -> list[SensorPanel]:
    """Return a panel per channel type, or for the one asked for."""
    if "channel" not in view.modes:
        raise ValueError(
            f"There is no channel mode among {view.modes}. Use plot_components."
        )
    groups: dict[Any, Array] = {None: np.arange(len(view.factors["channel"]))}
    if view.labels.info is not None:
        groups = measure_groups(view.labels.info)
    if ch_type is not None:
        chosen = {k: i for k, i in groups.items() if ch_type in (k, str(k).split()[0])}
        if not chosen:
            raise ValueError(
                f"ch_type is {ch_type!r}, but the model has {list(groups)}."
            )
        groups = chosen
    return [SensorPanel(view, kind, index) for kind, index in groups.items()]


def _map_info(info: mne.Info, index: Array) -> mne.Info:
    """Return an Info that MNE draws as it is: a channel per place, on a head in metres."""
    points = positions(info)[0][index]
    factor = to_metres(points)
    if info["chs"][index[0]]["kind"] == FIFF.FIFFV_EEG_CH and factor == 1:
        # Its digitisation gives the head's outline.
        return mne.pick_info(info, index, verbose="error")
    if info["chs"][index[0]]["kind"] == FIFF.FIFFV_MEG_CH:
        # A helmet is drawn about its own centre, as in MNE, but with the nose up.
        if info["dev_head_t"] is not None and in_device_frame(info)[index[0]]:
            points = points - info["dev_head_t"]["trans"][:3, 3]
    plain = mne.create_info(len(index), info["sfreq"], "eeg")
    for channel, point in zip(plain["chs"], factor * points):
        channel["loc"][:3] = point
    return plain


def _draw_contacts(ax: Any, names: list[str], values: Array) -> None:
    """Draw bars by shaft and contact number, whatever the order of the channels."""
    shafts: dict[str, list[tuple[int, float]]] = {}
    largest = np.argsort(-np.abs(np.nan_to_num(values)))[:_NAMED_CONTACTS]
    for name, value in zip(names, values):
        # The first number that ends the name, or ends the first of a bipolar pair.
        match = re.match(r"(.*?)[\s_-]*(\d+)(?:-.*)?$", name)
        shaft, contact = (match[1], int(match[2])) if match else (name, 0)
        shafts.setdefault(shaft, []).append((contact, value))
    start, centres = 0, []
    for count, shaft in enumerate(sorted(shafts)):
        heights = [value for _, value in sorted(shafts[shaft])]
        colour = ("C0", "C1")[count % 2]
        ax.bar(start + np.arange(len(heights)), heights, width=1.0, color=colour)
        centres.append(start + (len(heights) - 1) / 2)
        start += len(heights) + 2
    rotation = 90 if sum(map(len, shafts)) > 20 else 0
    labels = [text(shaft) for shaft in sorted(shafts)]
    ax.set_xticks(centres, labels, rotation=rotation, fontsize="x-small")
    ax.axhline(0, color="0.6", lw=0.6)
    named = ", ".join(text(names[i]) for i in largest if abs(values[i]) > 0)
    ax.margins(y=0.3)
    ax.text(
        0.5, 0.96, named, transform=ax.transAxes, ha="center", va="top", size="x-small"
    )
    ax.set(xlabel="Contacts by shaft", ylabel=LOADING)
