"""`read_study`: from a folder or a list of files to a `Study`."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..aliases import FileName, SubjectFacts, Verbose
from ..messages import (
    Progress,
    check_choice,
    listing,
    warn,
    with_log_level,
    with_suggestions,
)
from ..tensors.groups.members import share_sensors
from . import layout
from .conditions import lined_up, selected, wanted_conditions
from .events import WAVE_SPAN, Cutting
from .formats import ENDINGS, read_file
from .layout import KINDS, DataFile, LeftOut
from .recordings import Findings, Recipe, counts_of, loaded_trials, read_recording
from .sidecars import NO_MNE_BIDS, is_raw_bids
from .study import Recording, Study
from .tables import study_facts

#: One task, session or run, or several; None is all.
Wanted = str | int | Sequence[str | int] | None
_MADE_FROM = {"averages": ("averages", "epochs", "raws"), "epochs": ("epochs", "raws")}
_OTHER_NAMES = {
    "evoked": "averages",
    "evokeds": "averages",
    "raw": "raws",
    "tfr": "power",
}


@dataclass(frozen=True)
class Choice:
    """Which of a study's files to read: the arguments of `read_study`."""

    task: Wanted = None
    session: Wanted = None
    run: Wanted = None
    match: str | None = None
    exclude: Sequence[str] = ()


@dataclass(frozen=True)
class Selection:
    """The chosen files, all of one kind; where they lie; and what was left out."""

    files: list[DataFile]
    folder: Path
    whole_folder: bool
    left_out: LeftOut

    @property
    def kind(self) -> str:
        """What the files hold."""
        return self.files[0].kind

    @property
    def single(self) -> bool:
        """Whether the files are those of one recording."""
        return len({(f.subject, f.session, f.task) for f in self.files}) == 1


@with_log_level
def read_study(
    folder: FileName | Sequence[FileName],
    kind: str | None = None,
    *,
    task: Wanted = None,
    session: Wanted = None,
    run: Wanted = None,
    conditions: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    subjects: SubjectFacts = None,
    exclude: str | Sequence[str] = (),
    match: str | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    prepare: Callable[[Any], Any] | None = None,
    verbose: Verbose = None,
) -> Study:
    """Read a study's folder as a group, with the facts about its subjects.

    The folder can be a BIDS data set, the derivatives of mne-bids-pipeline, or any folder
    with a file for each subject. Runs and split files are joined, and a person's sessions
    stay one person's. Grand averages and difference waves are left out. Every file is
    opened once to see what it holds; the data are read when they are needed, one
    recording at a time.

    Parameters
    ----------
    folder : path-like | list of path-like
        The folder, or the files. Raw BIDS needs mne-bids.
    kind : "averages" | "epochs" | "power" | "itc" | "spectra" | "raws" | None
        What to read; by default the first of these that the folder has. Averages are made
        from epochs, and epochs from continuous recordings, if there are no such files.
    task : str | list of str | None
        The task, which is needed if there are several. A list gives a column ``task``.
    session, run : str | int | list | None
        The sessions and the runs; by default all.
    conditions : list of str | dict | None
        The events or averages to keep, by name or by "/" tag; by default all. Those that a
        tag selects become one condition, as do those in a dict such as
        ``{"left": ["T1", "T3"]}``. Trials keep their own name in the metadata's ``event``.
    subjects : pandas.DataFrame | path-like | None
        Facts, a row per subject, in place of the study's ``participants.tsv``.
    exclude : list of str
        Subjects to leave out.
    match : str | None
        Read only files whose names hold this text, or fit this pattern with ``*``. It
        chooses among a subject's versions, as in ``"acq-high"``.
    tmin, tmax : float | None
        For epochs cut from continuous recordings: the seconds around each event, by default
        -0.2 and 0.8. The mean before the event is subtracted.
    window : float | None
        Cut continuous recordings into windows of this many seconds instead.
    prepare : callable | None
        Called with what each file holds, loaded, before runs are joined or cut. It returns
        the result, or works in place: ``lambda raw: raw.filter(1, 40).set_eeg_reference()``.
        Without it, nothing is filtered, referenced or rejected but BAD spans.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    study : Study
        Accepted wherever a group is. Print it to see who has what.

    Raises
    ------
    ValueError
        If a file is damaged, which is then named; or if there is a choice to make, as
        between two tasks, whose options are then listed.

    Notes
    -----
    ``participants.tsv`` is looked for in the folder and, for derivatives, in the data set
    above. Of the pipeline's stages the last is read, such as ``proc-clean``. A channel that
    is bad in one run is bad in the joined recording.

    Examples
    --------
    >>> import tempfile
    >>> from mne_tensor import as_tensor
    >>> from mne_tensor.simulation import simulate_erp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for number in range(3):
    ...         epochs = simulate_erp(10, montage="biosemi16", rng=number)[0]
    ...         _ = epochs.save(f"{folder}/sub-0{number}_epo.fif", verbose=False)
    ...     study = read_study(folder, "averages", verbose=False)
    ...     tensor = as_tensor(study, individual="condition")
    >>> list(study), study.conditions
    (['sub-00', 'sub-01', 'sub-02'], ['standard', 'target'])
    >>> tensor.shape[:2]
    (6, 16)
    """
    if isinstance(kind, str):
        kind = _OTHER_NAMES.get(kind.lower(), kind.lower())
    check_choice("kind", kind, (None, *KINDS))
    span = None
    if tmin is not None or tmax is not None:
        span = (
            WAVE_SPAN[0] if tmin is None else tmin,
            WAVE_SPAN[1] if tmax is None else tmax,
        )
    if window is not None and (span or conditions):
        raise ValueError("window goes with neither conditions, tmin nor tmax.")
    cuts = span is not None or window is not None
    sources = KINDS if kind is None else sources_of(kind)
    if cuts and kind not in (None, *_MADE_FROM):
        raise ValueError(
            f"tmin, tmax and window are for epochs and averages, not {kind}."
        )
    excluded = (
        [exclude] if isinstance(exclude, str) else [str(name) for name in exclude]
    )
    choice = Choice(task, session, run, match, excluded)
    found = select_files(folder, ("raws",) if cuts else sources, choice)
    kind = kind or ("epochs" if cuts else found.kind)
    recipe = Recipe(kind, wanted_conditions(conditions), Cutting(span, window), prepare)
    return open_study(found, recipe, subjects)


def sources_of(kind: str) -> tuple[str, ...]:
    """Return the kinds of file from which a kind can be made, the nearest first."""
    return _MADE_FROM.get(kind, (kind,))


def select_files(
    source: FileName | Sequence[FileName], kinds: Sequence[str], choice: Choice
) -> Selection:
    """Return the files of the first of these kinds that there is."""
    left_out = LeftOut()
    listed = [source] if isinstance(source, str | os.PathLike) else source
    given = [Path(path).expanduser() for path in listed]
    if missing := [path for path in given if not os.path.lexists(path)]:
        raise FileNotFoundError(f"{missing[0]}: no such file or folder.")
    if len({path.absolute() for path in given}) < len(given):
        raise ValueError("A file is given twice. Give each subject once.")
    whole = any(map(layout.is_folder, given))
    paths = [
        path
        for own in given
        for path in (layout.paths_in(own, left_out) if layout.is_folder(own) else [own])
    ]
    if not paths:
        raise ValueError(
            f"There is no recording in {listing(given) or 'an empty list'}: no file ends in "
            f"{', '.join(ENDINGS)}." + "".join(f" {line}" for line in left_out.lines(3))
        )
    folders = [(p if layout.is_folder(p) else p.parent).absolute() for p in given]
    files = layout.identified(layout.first_parts(paths))
    if whole or files[1:]:
        files = layout.of_people(files, choice.exclude, choice.match, left_out)
    for entity in ("task", "session"):
        files = layout.with_entity(files, entity, getattr(choice, entity), left_out)

    files = [layout.with_kind(file) for file in files]
    everyone = dict.fromkeys((file.subject, file.session) for file in files)
    present = [kind for kind in KINDS if any(file.kind == kind for file in files)]
    if not whole and len(present) > 1:
        examples = (
            next(f"{f.path.name} has {k}" for f in files if f.kind == k)
            for k in present
        )
        raise ValueError(f"A group holds one kind of data, but {listing(examples)}.")
    kind = next((kind for kind in kinds if kind in present), None)
    if kind is None:
        raise ValueError(
            f"There are no files of {' or '.join(kinds)}, but of {listing(present) or 'none'}. "
            "Read those; fit_components computes power itself, given fmin and fmax."
        )
    files = left_out.keep(files, lambda file: file.kind == kind, f"not {kind}")
    if choice.task is None and len(tasks := layout.labels_of(files, "task")) > 1:
        raise ValueError(
            f"There are several tasks: {listing(tasks, 30)}. Choose with task, as in "
            f"task={tasks[0]!r}."
        )
    files = layout.last_stage(
        layout.with_entity(files, "run", choice.run, left_out), left_out
    )
    chosen = {(file.subject, file.session) for file in files}
    if lacking := [_name(*own) for own in everyone if own not in chosen]:
        left_out[f"has other files, but not these {kind}"] = lacking
        warn(
            f"Leaving out {listing(lacking)}: there are other files of theirs, but no "
            f"{kind} like {files[0].path.name}. Did their processing fail?"
        )
    if (
        whole
        and find_spec("mne_bids") is None
        and any(is_raw_bids(f.path) for f in files)
    ):
        raise ImportError(NO_MNE_BIDS)
    files = _without_conditions_in_names(files) if files[1:] else files
    return Selection(files, Path(os.path.commonpath(folders)), whole, left_out)


def open_study(found: Selection, recipe: Recipe, subjects: SubjectFacts) -> Study:
    """Open each recording once, to see what it holds, and attach the facts."""
    import pandas as pd

    members = _by_recording(found.files)
    findings = Findings()
    recordings, trials = _survey(members, recipe, findings)
    renamed = lined_up([own.counts for own in recordings.values()], findings.mixtures)
    if renamed:
        recipe, findings = replace(recipe, renamed=renamed), Findings()
        recordings, trials = _survey(members, recipe, findings)
    _require_conditions(recipe, findings)
    if not recordings:
        raise ValueError(
            f"Nothing is left of {listing(members)}: no trial or condition."
        )
    left_out = LeftOut(found.left_out | findings.left_out)
    if empty := [name for name in members if name not in recordings]:
        left_out["none of the conditions"] = empty
        warn(
            f"Leaving out {listing(empty)}, with no trial or average of the conditions."
        )
    _check_conditions_shared(recordings)

    people = pd.DataFrame(
        {"subject": own.subject, **own.details} for own in recordings.values()
    )
    facts, tables = study_facts(
        found.folder, people, subjects, left_out, found.whole_folder
    )
    layout.warn_of_repeated_people(map(str, facts["subject"]))
    notes = findings.remarks() + [f"The facts are from {listing(tables)}."] * bool(
        tables
    )
    return Study(
        recordings, recipe, facts.set_axis(list(recordings)), left_out, notes, trials
    )


def open_single(found: Selection, recipe: Recipe) -> tuple[Any, list[str]]:
    """Return one recording's data, and what was assumed or left out."""
    findings = Findings()
    inst = read_recording(found.files, recipe, findings, alone=True)
    _require_conditions(recipe, findings)
    if inst is None:
        raise ValueError("No trial is left. Check the span, and the BAD annotations.")
    left_out = LeftOut(found.left_out | findings.left_out)
    return loaded_trials(inst, found.files), [*findings.remarks(), *left_out.lines(4)]


def _require_conditions(recipe: Recipe, findings: Findings) -> None:
    """Refuse a wanted event or average that nobody has."""
    keys = [key for own in (recipe.conditions or {}).values() for key in own]
    names = list(findings.names)
    if unknown := [key for key in keys if not selected(names, {key: [key]})]:
        raise ValueError(
            f"No annotation, event or average is named {with_suggestions(unknown, names)}. "
            f"There are: {listing(map(repr, names), 30) or 'none'}."
        )


def _name(subject: str, session: str | None, task: str | None = None) -> str:
    return subject + f"_ses-{session}" * bool(session) + f"_task-{task}" * bool(task)


def _by_recording(files: list[DataFile]) -> dict[str, list[DataFile]]:
    """Return the files of each recording, with a person's recordings side by side."""
    sessions, tasks = (
        len({getattr(f, e) for f in files}) > 1 for e in ("session", "task")
    )
    order = {name: n for n, name in enumerate(dict.fromkeys(f.subject for f in files))}
    members = defaultdict(list)
    for file in sorted(files, key=lambda file: order[file.subject]):
        session, task = file.session if sessions else None, file.task if tasks else None
        members[_name(file.subject, session, task)].append(file)
    return members


def _without_conditions_in_names(files: list[DataFile]) -> list[DataFile]:
    """Tell that ``s01_left-ave.fif`` and ``s01_right-ave.fif`` are one person's.

    They are if each file has one condition, and has it in its name.
    """
    renamed = []
    for file in files:
        if file.kind == "raws" or file.subject.startswith("sub-"):
            return files
        found = read_file(file.path)
        names = (
            [str(getattr(item, "comment", "")) for item in found]
            if isinstance(found, list)
            else list(counts_of(found))
        )
        word = re.escape(names[0]).replace("/", "[-_]?")
        person = re.sub(
            rf"[-_]{word}(?![^-_])|^{word}[-_/]", "", file.subject, flags=re.I
        )
        if len(names) > 1 or person == file.subject:
            return files
        renamed.append(replace(file, subject=person))
    return renamed if len({file.subject for file in renamed}) < len(files) else files


def _survey(
    members: Mapping[str, list[DataFile]], recipe: Recipe, findings: Findings
) -> tuple[dict[str, Recording], bool]:
    """Return the recordings that have anything, and whether they hold single trials."""
    recordings, trials, first = {}, False, None
    tasks = len({files[0].task for files in members.values()}) > 1
    with Progress(len(members), "Opening the files") as progress:
        for name, files in members.items():
            found, file = read_recording(files, recipe, findings), files[0]
            progress.step()
            if found is None:
                continue
            items = found if isinstance(found, dict) else {None: found}
            infos = {condition: item.info for condition, item in items.items()}
            for info in infos.values():
                share_sensors(info, first := first or info)
            details = {"session": file.session, "task": file.task if tasks else None}
            given = {key: value for key, value in details.items() if value is not None}
            recordings[name] = Recording(
                file.subject, given, files, infos, counts_of(found)
            )
            trials = hasattr(found, "events")
    return recordings, trials


def _check_conditions_shared(recordings: Mapping[str, Recording]) -> None:
    """Refuse averages of which only some have names, since they cannot be lined up."""
    unnamed = [name for name, own in recordings.items() if None in own.infos]
    if 0 < len(unnamed) < len(recordings):
        raise ValueError(
            f"The averages of {listing(unnamed)} have no comment, but the others' name their "
            "conditions. Set the comments, or exclude these subjects."
        )
