"""Find the same source in every subject."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment

from ..aliases import SubjectFacts
from ..core.model import Array
from ..messages import check_components, check_count, listing
from ..records import stored
from ..results.components import ComponentResult, map_evoked
from ..tensors.channels import find_channels
from ..tensors.geometry import positions
from ..tensors.groups.nesting import facts_of
from ..tensors.labeled import Labels, select_info
from ..tensors.normalize.statistics import power_law
from ..tensors.provenance.mismatch import check_members, require_same_axes
from ..viz.view import Profiles
from .model import RhythmModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ROUNDS = 5


def match_rhythms(
    models: Sequence[RhythmModel] | Mapping[str, RhythmModel],
    clusters: int | Mapping[str, tuple[str, float]] = 6,
    *,
    subjects: SubjectFacts = None,
) -> RhythmGroup:
    """Group the subjects' sources by map and spectrum, one of each subject in a cluster.

    No condition label is read, so the clusters' band power can be tested.

    Parameters
    ----------
    models : list | dict of RhythmModel
        One per subject, fitted to the same band. The channels that all have are compared.
    clusters : int | dict
        How many of the best shared clusters to find; or from a name to a channel and a
        frequency in Hz, as in ``{"left mu": ("C3", 11)}``.
    subjects : pandas.DataFrame | None
        Facts such as group or age, as for `as_tensor`.

    Returns
    -------
    group : RhythmGroup
        The clusters. Every subject is in each, so look at how well they fit.
    """
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    if len(named) < 2 or not all(isinstance(m, RhythmModel) for m in named.values()):
        raise TypeError("models must be a list or a dict of two or more RhythmModel.")
    (first_name, first), *_ = named.items()
    for name, model in named.items():
        places = f"subject {first_name}", f"subject {name}"
        require_same_axes(first.labels.coords, model.labels.coords, ["freq"], places)
    check_members(
        {f"subject {name}": m.preparation for name, m in named.items()}, "warn"
    )
    shared = [c for c in first.ch_names if all(c in m.ch_names for m in named.values())]
    if len(shared) < max(len(first.ch_names) // 2, 2):
        raise ValueError(
            f"The subjects share only {len(shared)} channels. Rename them alike."
        )
    info, own = (
        select_info(first.info, shared),
        [_shapes(m, shared) for m in named.values()],
    )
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
            _seeds(list(clusters.values()), info, first.freqs),
        )
    else:
        names, seeds = [f"cluster {k}" for k in range(count)], _best_shared(own, count)
    maps, spectra = seeds
    for _ in range(_ROUNDS):
        scores = [_similarity((maps, spectra), shapes) for shapes in own]
        members = np.array([linear_sum_assignment(s, maximize=True)[1] for s in scores])
        chosen = np.array([shapes[0][m] for shapes, m in zip(own, members)])
        chosen *= np.sign(np.vecdot(chosen, maps))[..., None]
        # The seed keeps a say, so that a named cluster stays in its place.
        maps = _unit(chosen.mean(axis=0) + 0.2 * seeds[0])
        spectra = _unit(
            np.mean([s[1][m] for s, m in zip(own, members)], axis=0) + 0.2 * seeds[1]
        )
    similarity = np.array([s[range(count), m] for s, m in zip(scores, members)])
    coords = {
        "channel": shared,
        "freq": first.freqs,
        "subject": [str(name) for name in named],
    }
    facts = None if subjects is None else facts_of(subjects, list(named))
    labels = Labels("LabeledTensor", tuple(coords), coords, info, metadata=facts)
    return RhythmGroup(
        list(named.values()), names, members, similarity, chosen.mean(axis=0).T, labels
    )


@stored("models names members similarity patterns labels")
class RhythmGroup(ComponentResult):
    """Clusters of sources over subjects, as returned by `match_rhythms`.

    Attributes
    ----------
    models : list of RhythmModel
        The subjects' models.
    names : list of str
        The clusters.
    members : ndarray, shape (n_subjects, n_clusters)
        Each subject's source in each cluster.
    similarity : ndarray, shape (n_subjects, n_clusters)
        Its cosine with the cluster's map times that with its spectrum. Below about 0.6
        the subject probably lacks that source.
    patterns : ndarray, shape (n_channels, n_clusters)
        The mean of the unit maps.
    """

    def __init__(
        self,
        models: list[RhythmModel],
        names: list[str],
        members: Array,
        similarity: Array,
        patterns: Array,
        labels: Labels,
    ) -> None:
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

        parts, facts = [], self.labels.metadata
        for row, (model, own) in enumerate(zip(self.models, self.members)):
            table = model.to_data_frame(tmin=tmin, tmax=tmax)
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
        return pd.concat(parts, ignore_index=True)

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
        spectra = np.mean([view.factors["freq"][:, own] for view, own in pairs], axis=0)
        shares = np.mean([view.shares[own] for view, own in pairs], axis=0)
        factors = {
            "channel": self.patterns,
            "freq": spectra,
            "subject": self.similarity,
        }
        scales = {"freq": "Power (dB)", "subject": "Similarity"}
        return Profiles(self.labels, factors, shares, notes=self.names, scales=scales)

    def methods(self) -> str:  # noqa: D102
        return (
            f"One source of each of {len(self.models)} subjects was assigned to each cluster "
            f"({listing(self.names)}), by the product of the cosines of maps and of spectra. "
            f"Each subject was fitted as the first was. {self.models[0].methods()}"
        )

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


def _shapes(model: RhythmModel, names: list[str]) -> Shapes:
    """Return the unit maps, and the unit excess of the spectra over 1/f."""
    maps = (model.patterns.T * model.gains)[:, find_channels(names, model.ch_names, "")]
    excess = np.log10(model.spectra / power_law(model.freqs, model.spectra))
    # With the constant, a flat spectrum is unlike any peak instead of like a random one.
    return _unit(maps), _unit(np.maximum(excess, 0) + 0.05)


def _similarity(a: Shapes, b: Shapes) -> Array:
    return np.abs(a[0] @ b[0].T) * (a[1] @ b[1].T)


def _seeds(places: list[Any], info: mne.Info, freqs: Array) -> Shapes:
    """Return a patch about each channel, and a peak at each frequency."""
    points, placed = positions(info)
    index = find_channels(
        [name for name, _ in places], info["ch_names"], "the shared channels"
    )
    maps = np.eye(len(points))[index]
    if placed.all():
        distances = np.linalg.norm(points[index, None] - points, axis=2)
        maps = np.exp(-0.5 * (distances / (0.2 * distances.max())) ** 2)
        maps -= maps.mean(axis=1, keepdims=True)
    peaks = np.array([[freq] for _, freq in places], dtype=float)
    return _unit(maps), _unit(
        np.exp(-0.5 * ((freqs - peaks) / (0.2 * peaks)) ** 2) + 0.1
    )


def _best_shared(own: list[Shapes], count: int) -> Shapes:
    """Return, one after another, the peaked sources that have the best matches left."""
    pool = (
        np.vstack([maps for maps, _ in own]),
        np.vstack([spectra for _, spectra in own]),
    )
    scores, chosen = [_similarity(pool, shapes) for shapes in own], []
    peaked = np.sqrt(1 - np.minimum(pool[1].sum(axis=1) ** 2 / pool[1].shape[1], 1))
    for _ in range(count):
        chosen.append(np.argmax(peaked**0.5 * sum(s.max(axis=1) for s in scores)))
        for score in scores:
            score[:, score[chosen[-1]].argmax()] = 0
    return pool[0][chosen], pool[1][chosen]
