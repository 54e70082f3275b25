"""Find the same source in every subject."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

from ..aliases import SubjectFacts
from ..core.model import Array
from ..messages import check_components, check_count, listing, warn
from ..records import stored
from ..results.components import ComponentResult, map_evoked
from ..tensors.channels import find_channels
from ..tensors.geometry import positions
from ..tensors.groups.facts import facts_of
from ..tensors.labeled import Labels, select_info
from ..tensors.normalize.statistics import power_law
from ..tensors.provenance.mismatch import check_members, same_axis
from ..tensors.time_pooling import observed_mean
from ..viz.view import Profiles
from .model import RhythmModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Rounds of assigning sources and averaging them; the assignments settle in fewer.
_ROUNDS = 5
# The weight that a cluster's seed keeps, so that a named cluster stays in its place.
_SEED_WEIGHT = 0.2
# The SD of a named seed: as a share of the head's width, and of its frequency.
_SEED_WIDTH = 0.2
# Added to spectra, so that a flat one is unlike any peak instead of like a random one.
_FLOOR, _SEED_FLOOR = 0.05, 0.1


def match_rhythms(
    models: Sequence[RhythmModel] | Mapping[str, RhythmModel],
    clusters: int | Mapping[str, tuple[str, float]] = 6,
    *,
    subjects: SubjectFacts = None,
) -> RhythmGroup:
    """Find the same rhythm in every subject, so that it can be tested over the group.

    `fit_rhythms` gives each subject their own sources, in their own order. This sorts
    them into clusters by map and spectrum, with one source from each subject in a
    cluster. No condition label is read, so the result can go to `compare_conditions`.

    Parameters
    ----------
    models : list | dict of RhythmModel
        One per subject. The channels and the range of frequencies that all have are
        compared, so sampling rates, windows and bands may differ.
    clusters : int | dict
        How many of the best shared clusters to find; or from a name to a channel and a
        frequency in Hz, as in ``{"left mu": ("C3", 11)}``.
    subjects : pandas.DataFrame | None
        Facts such as group or age, as for `as_tensor`.

    Returns
    -------
    group : RhythmGroup
        The clusters.

    Notes
    -----
    Every subject gives a source to every cluster, even one who lacks that rhythm. Check
    ``group.similarity``: below about 0.6 the match is doubtful.

    Examples
    --------
    >>> from mne_tensor import fit_rhythms
    >>> from mne_tensor.simulation import simulate_erp
    >>> subjects = [simulate_erp(30, montage="biosemi16", rng=n)[0] for n in range(3)]
    >>> models = [fit_rhythms(epochs, fmin=6, fmax=30, verbose=False) for epochs in subjects]
    >>> match_rhythms(models, {"alpha": ("Oz", 10)}).names
    ['alpha']
    """
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    if len(named) < 2 or not all(isinstance(m, RhythmModel) for m in named.values()):
        raise TypeError("models must be a list or a dict of two or more RhythmModel.")
    freqs = _shared_freqs(list(named.values()))
    check_members(
        {f"subject {name}": m.preparation for name, m in named.items()}, "warn"
    )
    if len({model.labels.kind == "EpochsTFR" for model in named.values()}) > 1:
        warn(
            "Some models were fitted to a TFR and others to signals, so their powers "
            "have different units. Fit all alike before you compare subjects."
        )
    info = _shared_sensors(list(named.values()))
    shared = info["ch_names"]
    own = [_shapes(model, shared, freqs) for model in named.values()]
    count = (
        len(clusters)
        if isinstance(clusters, Mapping)
        else check_count("clusters", clusters)
    )
    if not 0 < count <= (least := min(model.rank for model in named.values())):
        raise ValueError(
            f"clusters must be from 1 to {least}, the least rank; got {count}."
        )

    if isinstance(clusters, Mapping):
        names, seeds = (
            list(clusters),
            _seeds(list(clusters.values()), info, freqs),
        )
    else:
        names, seeds = [f"cluster {k}" for k in range(count)], _best_shared(own, count)
    maps, spectra = seeds
    for _ in range(_ROUNDS):
        scores = [_similarity((maps, spectra), shapes) for shapes in own]
        members = np.array([linear_sum_assignment(s, maximize=True)[1] for s in scores])
        chosen = np.array([shapes[0][m] for shapes, m in zip(own, members)])
        chosen *= np.sign(np.vecdot(chosen, maps))[..., None]
        maps = _unit(chosen.mean(axis=0) + _SEED_WEIGHT * seeds[0])
        spectra = _unit(
            np.mean([s[1][m] for s, m in zip(own, members)], axis=0)
            + _SEED_WEIGHT * seeds[1]
        )
    similarity = np.array([s[range(count), m] for s, m in zip(scores, members)])
    coords = {
        "channel": shared,
        "freq": freqs,
        "subject": [str(name) for name in named],
    }
    facts = (
        None
        if subjects is None
        else facts_of(subjects, list(named), in_order=not isinstance(models, Mapping))
    )
    labels = Labels("LabeledTensor", tuple(coords), coords, info, metadata=facts)
    places = list(clusters.values()) if isinstance(clusters, Mapping) else []
    patterns = chosen.mean(axis=0).T
    return RhythmGroup(
        list(named.values()), names, members, similarity, patterns, labels, places
    )


@stored("models names members similarity patterns labels seeds")
class RhythmGroup(ComponentResult):
    """Clusters of sources over subjects, as returned by `match_rhythms`.

    Attributes
    ----------
    models : list of RhythmModel
        The subjects' models.
    names : list of str
        The clusters.
    members : ndarray, shape (n_subjects, n_clusters)
        The number of each subject's source in each cluster.
    similarity : ndarray, shape (n_subjects, n_clusters)
        How well that source matches: the cosine between its map and the cluster's, times
        that between their spectra. Below about 0.6 the subject probably lacks the rhythm.
    patterns : ndarray, shape (n_channels, n_clusters)
        The mean of the unit maps.
    seeds : list of tuple | None
        The channel and frequency that each named cluster started from; empty if the
        clusters were found, and None in a file that does not say.

    Examples
    --------
    >>> from mne_tensor import fit_rhythms
    >>> from mne_tensor.simulation import simulate_erp
    >>> subjects = [simulate_erp(30, montage="biosemi16", rng=n)[0] for n in range(3)]
    >>> models = [fit_rhythms(epochs, fmin=6, fmax=30, verbose=False) for epochs in subjects]
    >>> group = match_rhythms(models, 2)
    >>> group.similarity.shape, len(group.to_data_frame())
    ((3, 2), 90)
    """

    # For the groups that release 0.2 pickled.
    seeds: list[tuple[str, float]] | None = None

    def __init__(
        self,
        models: list[RhythmModel],
        names: list[str],
        members: Array,
        similarity: Array,
        patterns: Array,
        labels: Labels,
        seeds: list[tuple[str, float]] | None = None,
    ) -> None:
        self.seeds = seeds
        self.models, self.names, self.members = models, names, members
        self.similarity, self.patterns, self.labels = similarity, patterns, labels

    def to_data_frame(
        self, *, tmin: float | None = None, tmax: float | None = None
    ) -> DataFrame:
        """Return each cluster's band power in every trial of every subject.

        Parameters
        ----------
        tmin, tmax : float | None
            As for `RhythmModel.to_data_frame`.

        Returns
        -------
        table : pandas.DataFrame
            ``subject``, the facts and the trials' labels, then ``component_0`` and on, in
            dB and in the order of `names`.
        """
        import pandas as pd

        parts, facts, shaped = [], self.labels.metadata, set()
        for row, (model, own) in enumerate(zip(self.models, self.members)):
            table = model.to_data_frame(tmin=tmin, tmax=tmax)
            shaped.update(table.attrs["shaped_by"])
            powers = {
                f"component_{k}": table[f"component_{j}"] for k, j in enumerate(own)
            }
            table = table.iloc[:, : -model.rank].assign(
                subject=self.labels.coords["subject"][row]
            )
            parts.append(
                table.assign(
                    **({} if facts is None else dict(facts.iloc[row])), **powers
                )
            )
        joined = pd.concat(parts, ignore_index=True)
        joined.attrs = parts[0].attrs | {"shaped_by": sorted(shaped)}
        return joined

    def to_map(self, k: int) -> mne.Evoked:  # noqa: D102
        (k,) = check_components("k", [k], len(self.names))
        first = self.models[0]
        gains = first.gains[
            find_channels(self.labels.coords["channel"], first.ch_names, "")
        ]
        size = np.linalg.norm(first.to_map(self.members[0, k]).data[:, 0] * first.gains)
        return map_evoked(self.labels.info, size * self.patterns[:, k] / gains, k)

    def testable(self, by: str, between: bool) -> DataFrame:  # noqa: D102
        self.models[0].testable(by, between)
        return self.to_data_frame()

    def profiles(self) -> Profiles:  # noqa: D102
        pairs = [(m.profiles(), own) for m, own in zip(self.models, self.members)]
        coords = dict(self.labels.coords)
        if len(times := self._shared_times()):
            coords = {**coords, "time": times}
            coords["subject"] = coords.pop("subject")
        factors = {"channel": self.patterns, "subject": self.similarity}
        for mode in coords.keys() & {"freq", "time"}:
            each = [
                _resampled(
                    view.factors[mode].T[own], view.labels.coords[mode], coords[mode]
                )
                for view, own in pairs
            ]
            factors[mode] = observed_mean(np.array(each), 0).T
        shares = np.mean([view.shares[own] for view, own in pairs], axis=0)
        scales = pairs[0][0].scales | {"subject": "Similarity"}
        labels = replace(self.labels, modes=tuple(coords), coords=coords)
        return Profiles(labels, factors, shares, notes=self.names, scales=scales)

    def methods(self) -> str:  # noqa: D102
        freqs, how = self.labels.coords["freq"], self.models[0].methods()
        ranges = []
        for fact in ("Channels", "Band", "Sources", "Windows"):
            values = list(dict.fromkeys(m._facts()[fact] for m in self.models))
            ranges += [f"{fact.lower()}: {listing(values, 20)}"] * (len(values) > 1)
        start = "the sources that the subjects shared best"
        if self.seeds:
            places = (f"{channel} at {freq:g} Hz" for channel, freq in self.seeds)
            start = listing(places, len(self.seeds))
        return (
            f"One source of each of {len(self.models)} subjects was assigned to each cluster "
            f"({listing(self.names, len(self.names))}), by the product of the cosines of "
            f"their maps on {self.labels.shape[0]} channels and of their spectra from "
            f"{freqs[0]:.3g} to {freqs[-1]:.3g} Hz. "
            + f"The clusters started from {start}. " * (self.seeds is not None)
            + f"The subjects' fits differed ({'; '.join(ranges)}). " * bool(ranges)
            + f"The first subject's fit was as follows. {how}"
        )

    def _shared_times(self) -> Array:
        """Return the times that all subjects' trials have; a Raw has none to share."""
        if not all("epoch" in model.labels.modes for model in self.models):
            return np.zeros(0)
        return _shared_axis([model.times for model in self.models])

    def report_parts(self) -> Iterator[tuple[str, str | Figure]]:  # noqa: D102
        yield "Summary", self._repr_html_()
        yield from self._component_pages()

    def _headline(self) -> str:
        return f"{len(self.models)} subjects, {listing(self.names)}"

    def _facts(self) -> dict[str, str]:
        means = zip(self.names, self.similarity.mean(axis=0))
        return {
            "Subjects": str(len(self.models)),
            "Mean similarity": listing(f"{name} {value:.2f}" for name, value in means),
        }


Shapes = tuple[Array, Array]


def _unit(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def _shared_axis(axes: list[Array]) -> Array:
    """Return the coarsest of some axes where all of them reach, whatever their order."""
    if all(same_axis(axes[0], axis) for axis in axes):
        return axes[0]
    low, high = max(map(min, axes)) - 1e-9, min(map(max, axes)) + 1e-9
    parts = [axis[(axis >= low) & (axis <= high)] for axis in axes]
    return min(parts, key=lambda part: (len(part), part.tolist()))


def _resampled(rows: Array, axis: Array, wanted: Array) -> Array:
    order = np.argsort(axis)
    return np.array([np.interp(wanted, axis[order], row[order]) for row in rows])


def _shared_freqs(models: list[RhythmModel]) -> Array:
    axes = [model.freqs for model in models]
    freqs = _shared_axis(axes)
    if not len(freqs) or np.ptp(freqs) < min(map(np.ptp, axes)) / 2:
        bands = dict.fromkeys(f"{min(axis):.3g} to {max(axis):.3g} Hz" for axis in axes)
        raise ValueError(
            f"The freq axes hardly overlap: {listing(bands)}. Fit the same band."
        )
    return freqs


def _shared_sensors(models: list[RhythmModel]) -> mne.Info:
    """Return the channels that all have, from the model that places the most."""
    shared = set.intersection(*(set(model.ch_names) for model in models))
    if len(shared) < max(min(len(model.ch_names) for model in models) // 2, 2):
        raise ValueError(
            f"The subjects share only {len(shared)} channels. Rename them alike."
        )
    names = [name for name in models[0].ch_names if name in shared]
    best = max(models, key=lambda model: positions(model.info)[1].mean())
    return select_info(best.info, names)


def _shapes(model: RhythmModel, names: list[str], freqs: Array) -> Shapes:
    """Return the unit maps, and the unit excess of the spectra over 1/f."""
    maps = (model.patterns.T * model.gains)[:, find_channels(names, model.ch_names, "")]
    excess = np.log10(model.spectra / power_law(model.freqs, model.spectra))
    excess = _resampled(excess, model.freqs, freqs)
    return _unit(maps), _unit(np.maximum(excess, 0) + _FLOOR)


def _similarity(a: Shapes, b: Shapes) -> Array:
    return np.abs(a[0] @ b[0].T) * (a[1] @ b[1].T)


def _seeds(places: list[tuple[str, float]], info: mne.Info, freqs: Array) -> Shapes:
    """Return a patch about each channel, and a peak at each frequency."""
    points, placed = positions(info)
    index = find_channels(
        [name for name, _ in places], info["ch_names"], "the shared channels"
    )
    maps = np.eye(len(points))[index]
    if placed.all():
        distances = np.linalg.norm(points[index, None] - points, axis=2)
        maps = np.exp(-0.5 * (distances / (_SEED_WIDTH * distances.max())) ** 2)
        maps -= maps.mean(axis=1, keepdims=True)
    peaks = np.array([[freq] for _, freq in places], dtype=float)
    return _unit(maps), _unit(
        np.exp(-0.5 * ((freqs - peaks) / (_SEED_WIDTH * peaks)) ** 2) + _SEED_FLOOR
    )


def _best_shared(own: list[Shapes], count: int) -> Shapes:
    """Return, one after another, the peaked sources that have the best matches left."""
    pool = (
        np.vstack([maps for maps, _ in own]),
        np.vstack([spectra for _, spectra in own]),
    )
    left, chosen = list(own), []
    peaked = np.sqrt(1 - np.minimum(pool[1].sum(axis=1) ** 2 / pool[1].shape[1], 1))
    for _ in range(count):
        # Keeping the similarities would take memory by the square of the subjects.
        support = sum(_similarity(pool, shapes).max(axis=1) for shapes in left)
        chosen.append(best := np.argmax(peaked**0.5 * support))
        for subject, (maps, spectra) in enumerate(left):
            taken = _similarity(
                (pool[0][best], pool[1][best]), (maps, spectra)
            ).argmax()
            left[subject] = np.delete(maps, taken, 0), np.delete(spectra, taken, 0)
    return pool[0][chosen], pool[1][chosen]
