"""Channel loadings: on the scalp where there is one, otherwise as bars."""

import re
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.model import Array
from ..figures import text
from ..tensors.channels import INTRACRANIAL, co_located, positions, type_groups
from .profiles import LOADING, colour_scale, draw_bars

# A map interpolated from fewer places would be mostly invention.
_LEAST_PLACES = 5


class SensorPanel:
    """How the channels of one type are drawn; made once, and used for each component."""

    def __init__(self, dec: Any, kind: str | None, index: Array) -> None:
        self.kind, self._index = kind, index
        self._names = [dec.ch_names[i] for i in index]
        self._loadings = dec._scaled_model().factors[dec.modes.index("channel")]
        seen = np.isfinite(dec._observed("channel")).T
        self._loadings = np.where(seen, self._loadings, np.nan)
        self._nonneg = "channel" in dec.settings["nonneg"]
        # Gradients have no common sign; their power adds up.
        self._rms = kind == "grad" and "freq" not in dec.modes
        self._info = None
        if kind is not None and kind not in INTRACRANIAL:
            points, placed = positions(dec.info)
            placed = index[(placed & seen[0])[index]]
            places = co_located(points[placed]) if len(placed) else placed
            if len(set(places)) >= _LEAST_PLACES:
                self._index, self._places = placed, places
                first = placed[np.unique(places, return_index=True)[1]]
                self._info = _map_info(dec.info, first)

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
        return names.get(self.kind, self.kind.upper()) + rms

    def draw(self, ax: Any, k: int) -> None:
        """Draw one component."""
        values = self._loadings[k, self._index]
        if self.on_scalp:
            self._draw_map(ax, values)
        elif self.kind in INTRACRANIAL:
            _draw_contacts(ax, self._names, values)
        else:
            draw_bars(ax, self._names, values, "Channel")

    def _draw_map(self, ax: Any, values: Array) -> None:
        sums = np.bincount(self._places, values**2 if self._rms else values)
        merged = sums / np.bincount(self._places)
        merged = np.sqrt(merged) if self._rms else merged
        cmap, low, high = colour_scale(merged, self._nonneg or self._rms)
        image, _ = mne.viz.plot_topomap(
            merged,
            self._info,
            axes=ax,
            cmap=cmap,
            vlim=(low, high),
            contours=4,
            show=False,
        )
        bar = ax.figure.colorbar(image, cax=ax.inset_axes([1.04, 0.15, 0.05, 0.7]))
        bar.set_ticks([low, high] if low == 0 else [low, 0, high])
        bar.ax.yaxis.set_major_formatter("{x:.2g}")
        bar.ax.tick_params(labelsize="x-small")
        bar.set_label(LOADING, fontsize="x-small", labelpad=0)


def sensor_panels(dec: Any, ch_type: str | None = None) -> list[SensorPanel]:
    """Return a panel per channel type, or for the one asked for."""
    if dec.ch_names is None:
        raise ValueError(
            f"There is no channel mode among {dec.modes}. Use plot_components."
        )
    groups: dict[Any, Array] = {None: np.arange(len(dec.ch_names))}
    if dec.info is not None:
        groups = type_groups(dec.info)
    if ch_type is not None and ch_type not in groups:
        raise ValueError(f"ch_type is {ch_type!r}, but the model has {list(groups)}.")
    return [SensorPanel(dec, k, i) for k, i in groups.items() if ch_type in (None, k)]


def _map_info(info: mne.Info, index: Array) -> mne.Info:
    """Return an Info that MNE draws as it is: one channel per place, no pairs."""
    info = mne.pick_info(info, index, verbose="error")
    for channel in info["chs"]:
        if channel["unit"] == FIFF.FIFF_UNIT_T_M:
            channel["unit"] = FIFF.FIFF_UNIT_T
            channel["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return info


def _draw_contacts(ax: Any, names: list[str], values: Array) -> None:
    """Draw bars by shaft and contact number, whatever the order of the channels."""
    shafts: dict[str, list[tuple[int, float]]] = {}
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
    ax.set(xlabel="Contacts by shaft", ylabel=LOADING)
