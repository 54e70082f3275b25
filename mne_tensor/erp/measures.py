"""What a fit of the whitened method says about trials: their signal and their amplitudes."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..core.model import Array
from ..decomposition import Decomposition
from ..messages import listing, warn
from ..tensors.labeled import LabeledTensor, attach
from .crossfit import CrossFit
from .design import By
from .effects import Kept, contrasts_of, kept_share
from .estimator import Estimator
from .gaps import filled, usable_part
from .overlap import blocks_of, overlap_interval
from .prediction import Prediction
from .recognition import by_labels, by_probes, probes_of
from .trials import Prior
from .windows import SHORTEST_WINDOW, cut_windows, map_courses

Window: TypeAlias = float | Literal["auto"] | None
# Which conditions are checked for a lost difference: with fewer trials none is reliable.
_MOST_CONDITIONS, _LEAST_TRIALS = 6, 8
# A difference is reliable below this p over all contrasts together, or below the least p
# that the sign flips can give one contrast. It is lost if less than this share is kept.
_RELIABLE, _LEAST_P, _LOST = 0.005, 0.0005, 0.5


class Measures(NamedTuple):
    """The ``loadings`` (trials, rank) of the ``maps`` (rank, channels), and more columns.

    ``windows`` has, by name, each map's mean loading (trials, rank) in a span of time.
    """

    loadings: Array
    maps: Array
    extras: dict[str, Array]
    windows: dict[str, Array]


@dataclass(frozen=True, eq=False)
class WhitenedFit:
    """The parts that `fit_whitened` leaves, put to use on trials."""

    decomposition: Decomposition
    estimator: Estimator
    prediction: Prediction | None
    cross: CrossFit | None

    score_label = "Size in one trial (noise SDs)"
    filler = "the fitted average"

    def seen(self, tensor: LabeledTensor) -> Array:
        """Tell which trials have enough values to be estimated."""
        return usable_part(tensor).seen

    def places(self, tensor: LabeledTensor) -> Array:
        """Return each trial's place among the fitted trials, or -1 if it is new."""
        labels = self.decomposition.labels
        if self.cross is None:
            return by_labels(labels, tensor.labels)
        assert labels.events is not None and tensor.labels.events is not None
        probes, used = probes_of(tensor.data, usable_part(tensor)), self._used
        rows = by_probes(
            self.cross.probes, labels.events[used], probes, tensor.labels.events
        )
        return np.where(rows >= 0, used[rows], -1)

    def signal(self, tensor: LabeledTensor, chosen: list[int], whole: bool) -> Array:
        """Return some components' sum; if ``whole``, with the rest of the prediction."""
        data, prior = self._own_part(tensor)
        _, signal = self.estimator.apply(data, usable_part(tensor), chosen, prior)
        assert signal is not None
        if self.prediction is not None and whole:
            matrix = self.prediction.matrix(tensor)
            signal += np.tensordot(matrix, self.prediction.remainder, 1)
        return signal

    def measures(
        self, tensor: LabeledTensor, chosen: list[int], shrink: bool, window: Window
    ) -> Measures:
        """Return what `ERPModel.amplitudes` tabulates."""
        assert tensor.info is not None
        usable, sfreq = usable_part(tensor), tensor.info["sfreq"]
        data, prior = self._own_part(tensor)
        found, _ = self.estimator.apply(data, usable, prior=prior if shrink else None)
        if self.cross is not None:
            places = self.places(tensor)
            folds = self.cross.members[np.searchsorted(self._used, places)]
            crossed = self.cross.estimates(
                data, usable, np.where(places < 0, -1, folds)
            )
            found = found._replace(unbiased=crossed[:, :-1], gain=crossed[:, -1])
        extras = {
            "latency": found.latency / sfreq,
            "latency_sd": found.latency_sd / sfreq,
            "gain": found.gain,
            "noise": found.noise,
        }
        windows = {}
        if spans := self._windows(window):
            courses = map_courses(self.estimator, tensor.data, usable)
            windows = {name: courses[..., s].mean(axis=2) for name, s in spans.items()}
        loadings = found.shrunken if shrink else found.unbiased
        maps = self.estimator.maps / self.estimator.scales
        return Measures(loadings, maps, extras, windows)

    def kept(
        self, tensor: LabeledTensor, signal: Array, by: By, seen: Array
    ) -> list[Kept]:
        """Return how much of each contrast among the ``seen`` trials is in the signal."""
        noise, scales = self.estimator.noise, self.estimator.scales[:, None]
        plain, clean = tensor.data[seen] * scales, signal[seen] * scales
        plain = filled(plain, usable_part(tensor).take(seen), clean, noise)
        blocks = blocks_of(tensor.labels)[seen]
        return [
            kept_share(name, values[seen], plain, clean, blocks, noise)
            for name, values in contrasts_of(tensor.labels, by, seen)
        ]

    def warn_of_loss(self, tensor: LabeledTensor, signal: Array) -> None:
        """Warn if the signal lacks most of a reliable difference between conditions."""
        labels, seen = tensor.labels, self.seen(tensor)
        names = np.array(labels.conditions())
        counts = Counter(names[seen].tolist()).most_common(_MOST_CONDITIONS)
        common = [name for name, count in counts if count >= _LEAST_TRIALS]
        if len(common) < 2:
            return
        events_only = attach(tensor.data, replace(labels, metadata=None), tensor.mask)
        rows = self.kept(
            events_only, signal, "condition", seen & np.isin(names, common)
        )
        level = max(_RELIABLE / len(rows), _LEAST_P)
        if lost := [row for row in rows if row.p < level and row.share < _LOST]:
            shares = (f"{max(row.share, 0):.0%} of {row.contrast}" for row in lost)
            warn(
                f"The conditions differ reliably, but the denoised trials keep only "
                f"{listing(shares, 3)}. Pass by='condition' to keep the difference, or "
                "test the model's amplitudes."
            )

    @property
    def _used(self) -> Array:
        """The places of the fitted trials that were not left out as mostly masked."""
        dec = self.decomposition
        unused = dec.record.unobserved.get("epoch", ())
        return np.setdiff1d(np.arange(dec.labels.shape[0]), unused)

    def _own_part(self, tensor: LabeledTensor) -> tuple[Array, Prior | None]:
        """Return the trials without their neighbours' responses, and their own prior."""
        if (prediction := self.prediction) is None:
            return tensor.data, None
        data, prior = tensor.data, prediction.prior_of(prediction.matrix(tensor))
        if prediction.separated.any():
            fitted, places = self.decomposition.labels, self.places(tensor)
            data = data - prediction.overlap(tensor, fitted, places)
        return data, prior

    def _windows(self, window: Window) -> dict[str, Array]:
        dec = self.decomposition
        times = dec.coords["time"]
        if isinstance(window, str) and window == "auto":
            if (interval := overlap_interval(dec.labels)) is None:
                return {}
            longest = times[-1] if times[-1] > 0 else np.inf
            step = times[1] - times[0]
            window = max(min(interval / 2, longest), step, SHORTEST_WINDOW)
        return {} if window is None else cut_windows(times, window)
