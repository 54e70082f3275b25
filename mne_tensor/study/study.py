"""`Study`: a group whose data stay in their files."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import mne

from ..messages import listing
from ..tensors.groups.caps import MANY_BADS
from ..tensors.groups.nesting import Entry, ListedGroup, Loader
from .layout import SPECTRAL, DataFile, LeftOut
from .recordings import Recipe, loaded_trials, read_recording

if TYPE_CHECKING:
    from pandas import DataFrame

# Printing shows this many recordings; `Study.to_data_frame` has them all.
_MOST_SHOWN = 60


class Recording(NamedTuple):
    """One member of a study: whose it is, its files, and what they were found to hold.

    ``infos`` has the Info of each average by its condition, or the only one under None.
    """

    subject: str
    details: dict[str, str]
    files: Sequence[DataFile]
    infos: dict[str | None, mne.Info]
    counts: dict[str, int | None]


class Study(ListedGroup):
    """The recordings of a study with their facts, as returned by `read_study`.

    It is accepted wherever a group is, and its members are then read one at a time.
    Printing it shows who has what, and what was left out. Like a dict, it gives each
    recording by name: ``study["sub-01"]`` reads a Raw, trials, or a dict of averages by
    condition. With several sessions, the names are like ``"sub-01_ses-a"``.

    Attributes
    ----------
    kind : str
        What it holds, such as ``"averages"``.
    conditions : list of str
        The conditions that at least one subject has.
    facts : pandas.DataFrame
        A row for each recording: ``subject``, which is the person; ``session`` if there are
        sessions; and the columns of the study's tables. Columns that you add or change
        follow into tables and tests.
    left_out : dict
        From each reason to the files, subjects or averages that it excluded.
    notes : list of str
        What was assumed or done while reading.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import read_study
    >>> from mne_tensor.simulation import simulate_erp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for number in (1, 2):
    ...         epochs = simulate_erp(9, montage="biosemi16", rng=number)[0]
    ...         _ = epochs.save(f"{folder}/sub-0{number}_epo.fif", verbose=False)
    ...     study = read_study(folder, "epochs", verbose=False)
    ...     len(study["sub-01"]), study.to_data_frame()["n(target)"].tolist()
    (9, [3, 3])
    """

    def __init__(
        self,
        recordings: Mapping[str, Recording],
        recipe: Recipe,
        facts: DataFrame,
        left_out: Mapping[str, list[str]],
        notes: list[str],
        trials: bool,
    ) -> None:
        self._recordings, self._recipe = recordings, recipe
        self._open: tuple[str, dict[str, Any]] | None = None
        self.kind, self.facts, self.trials = recipe.kind, facts, trials
        self.left_out, self.notes = dict(left_out), notes
        sets = [
            {*i["ch_names"]} for own in recordings.values() for i in own.infos.values()
        ]
        lacking = 1 - min(map(len, sets)) / len(set().union(*sets))
        self.bads_dropped = self.kind in SPECTRAL and 0 < lacking <= MANY_BADS
        if self.bads_dropped:
            self.notes.append(
                "Channels that some files lack are masked, as bad ones are."
            )
        present = dict.fromkeys(n for own in recordings.values() for n in own.counts)
        asked = [name for name in recipe.conditions or () if name in present]
        self.conditions = list(dict.fromkeys([*asked, *present]))
        self.entries = [
            Entry(
                name,
                condition,
                (name,) if condition is None else (name, condition),
                Loader(partial(self._item, name, condition), own.infos[condition]),
                own.subject,
                own.details,
            )
            for name, own in recordings.items()
            for condition in (None, *self.conditions)
            if condition in own.infos
        ]

    def __getitem__(self, name: str) -> Any:
        if name not in self._recordings:
            raise KeyError(
                f"{name!r} is not in the study, which has {listing(self, 5)}."
            )
        files = self._recordings[name].files
        return loaded_trials(read_recording(files, self._recipe), files)

    def __contains__(self, name: object) -> bool:
        return name in self._recordings

    def __iter__(self) -> Iterator[str]:
        return iter(self._recordings)

    def __len__(self) -> int:
        return len(self._recordings)

    def to_data_frame(self) -> DataFrame:
        """Return each recording's counts of trials and channels, to check the study by.

        Returns
        -------
        table : pandas.DataFrame
            A row per recording: ``subject`` and any ``session``; the trials of each
            condition, as ``n(target)``; the number of ``channels``; the ``bads``; and the
            names of its ``files``.
        """
        import pandas as pd

        rows = []
        for own in self._recordings.values():
            infos = list(own.infos.values())
            bads = dict.fromkeys(name for info in infos for name in info["bads"])
            rows.append(
                {"subject": own.subject, **own.details}
                | {f"n({name})": own.counts.get(name, 0) for name in self.conditions}
                | {"channels": infos[0]["nchan"], "bads": ", ".join(bads)}
                | {"files": ", ".join(file.path.name for file in own.files)}
            )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        table = self.to_data_frame().drop(columns="files")
        shown = table.to_string(index=False, max_rows=_MOST_SHOWN, max_cols=14)
        return "\n".join([f"<Study | {self._headline()}>", shown, *self._remarks(4)])

    def _repr_html_(self) -> str:
        table = self.to_data_frame().to_html(index=False, classes="table table-sm")
        lines = [f"<p>{html.escape(line)}</p>" for line in self._remarks(50)]
        return f"<p><b>Study: {html.escape(self._headline())}</b></p>{table}{''.join(lines)}"

    def _headline(self) -> str:
        people = len({own.subject for own in self._recordings.values()})
        text = f"{self.kind} of {people} subject{'s' * (people > 1)}"
        return text + f" in {len(self)} recordings" * (len(self) > people)

    def _remarks(self, most: int) -> Iterator[str]:
        facts = [
            c
            for c in self.facts
            if c not in ("subject", "session") and self.facts[c].notna().any()
        ]
        yield f"Facts: {listing(facts, 20) or 'none'}."
        yield from self.notes
        yield from LeftOut(self.left_out).lines(most)

    def _item(self, name: str, condition: str | None) -> Any:
        """Read an item. A recording's averages are read together, and handed out once."""
        if condition is None:
            return self[name]
        if (
            self._open is None
            or self._open[0] != name
            or condition not in self._open[1]
        ):
            self._open = name, self[name]
        return self._open[1].pop(condition)
