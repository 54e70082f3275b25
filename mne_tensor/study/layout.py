"""Find a study's files, tell whose each is, and choose among those that compete.

Names are read as BIDS and mne-bids-pipeline write them. Without a ``sub-`` label, the
person is the file's name less its session and run, or else its folder's.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import mne

from ..messages import listing, warn, with_suggestions
from ..tensors.groups.identity import entities_of, plain_label
from .formats import CONTINUOUS, ENDINGS, HDF5, ending_of, read_file
from .hdf5 import is_from_mne

#: What a file can hold, in the order in which one is chosen by default.
KINDS = ("averages", "epochs", "power", "itc", "spectra", "raws")
#: The kinds from which MNE drops the bad channels when it computes them.
SPECTRAL = KINDS[2:5]
_KIND_BY_SUFFIX = {"ave": "averages", "epo": "epochs", "raw": "raws"}
_KIND_BY_SUFFIX |= dict.fromkeys(("eeg", "meg", "ieeg", "sss", "tsss"), "raws")
_SUFFIX = re.compile(r"[-_+](ave|epo|raw(_t?sss)?|i?eeg|meg|tfr|psd|spectrum)$", re.I)
# What MNE and the pipeline save beside the data: covariances, projectors, blink epochs...
_NO_DATA = re.compile(
    r"(^|[-_+])(cov|fwd|inv|ica|proj|trans|src|bem(-sol)?|sol|head|eve|annot|fiducials|morph"
    r"|dig|info|csd|stc|report|(ecg|eog)[-_](epo|ave))$|acq-crosstalk"
)
_OTHER_FOLDERS = {
    "derivatives",
    "sourcedata",
    "code",
    "stimuli",
    "freesurfer",
    "__MACOSX",
}
_NOBODY = re.compile(
    r"(sub-)?(average|avg|mean|group|all|ga|emptyroom)|(.*[-_])?grand([-_ ]?(av|mean).*)?",
    re.IGNORECASE,
)
_RUN = re.compile(r"(?:^|[-_])(?:run|block)[-_]?(\d+)|(?<=\d)R(\d+)$", re.IGNORECASE)
_SESSION = re.compile(r"(?:^|[-_])(?:session|sess?|visit)(?:[-_]([^\W_]+)|(\d+))", re.I)
_SITE = re.compile(r"(site|cent(er|re)|group|cohort|batch)[-_ ]?\d+", re.IGNORECASE)
# A numbered person, and what may tell their recordings apart: "s01_pre", "s01/2".
_PERSON_AND_TAG = re.compile(r"(.*?\d+)(?:[-_/ ]([^\W\d_]+|\d))?")
_PIPELINE_TFR = re.compile(r"_(power|itc)\+(.*)$")
# The stages of mne-bids-pipeline, from the first to the last.
_STAGES = ("", "sss", "tsss", "filt", "regress", "icafit", "ica", "ssp", "clean")


@dataclass(frozen=True)
class DataFile:
    """A file, with all that its name says. ``variant`` is the rest, such as ``acq-high``."""

    path: Path
    kind: str
    subject: str
    session: str | None = None
    task: str | None = None
    run: str | None = None
    stage: str = ""
    variant: str = ""
    condition: str | None = None


class LeftOut(dict[str, list[str]]):
    """From each reason to the files, subjects or conditions that it excluded."""

    def add(self, reason: str, what: object) -> None:
        """Record one of them."""
        name = what.name if isinstance(what, Path) else str(what)
        if name not in self.setdefault(reason, []):
            self[reason].append(name)

    def lines(self, most: int) -> list[str]:
        """Return a line for each reason, with at most so many names."""
        return [f"Left out ({why}): {listing(own, most)}." for why, own in self.items()]

    def keep(
        self, files: list[DataFile], wanted: Callable[[DataFile], object], reason: str
    ) -> list[DataFile]:
        """Return the wanted files, and record the others."""
        for file in files:
            if not wanted(file):
                self.add(reason, file.path)
        return [file for file in files if wanted(file)]


def is_folder(path: Path) -> bool:
    """Tell a study's folder from a recording, which in some formats is a folder too."""
    return path.is_dir() and ending_of(path) not in CONTINUOUS


def paths_in(folder: Path, left_out: LeftOut) -> Iterator[Path]:
    """Yield all that may be data, in and below a folder."""

    def refuse(error: OSError) -> None:
        raise error

    seen = set()
    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        seen.add(Path(root).resolve())
        for name in sorted([*folders, *names], key=natural_order):
            path = Path(root, name)
            enter = is_folder(path) and path.resolve() not in seen
            if name.startswith((".", "_cache")):
                enter = False
            elif enter and name in _OTHER_FOLDERS:
                left_out.add("a folder apart, to be read by itself", f"{name}/")
                enter = False
            elif ending_of(path) in ENDINGS and not is_folder(path):
                if not _may_hold_data(path):
                    left_out.add("no recording or average", path)
                else:
                    yield path
            elif re.search(r"_(i?eeg|meg)\.(?!json|eeg|vmrk|fdt|dat)\w+$", name):
                left_out.add("in a format that is not read here", path)
            if name in folders and not enter:
                folders.remove(name)
        folders.sort(key=natural_order)
        yield from _lost_headers([Path(root, name) for name in names])


def _lost_headers(paths: list[Path]) -> Iterator[Path]:
    """Yield the headers that are missing beside their data, for reading to name them."""
    for part, header in ((".vmrk", ".vhdr"), (".fdt", ".set")):
        parts, headers = (
            [p for p in paths if p.suffix.lower() == ending and p.name[0] != "."]
            for ending in (part, header)
        )
        if len(parts) > len(headers):
            known = {path.stem for path in headers}
            yield from (p.with_suffix(header) for p in parts if p.stem not in known)


def natural_order(name: object) -> list[Any]:
    """Sort "s2" before "s10"."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def first_parts(paths: Sequence[Path]) -> list[Path]:
    """Leave out the later parts of split FIF files, which MNE reads with the first."""
    given, kept = {path.absolute() for path in paths}, []
    for path in paths:
        first = path
        if match := re.search(r"_split-(\d+)", path.name):
            one = "1".zfill(len(match.group(1)))
            first = path.with_name(path.name.replace(match.group(), f"_split-{one}"))
        elif match := re.fullmatch(r"(.+)-\d+(\.fif(\.gz)?)", path.name):
            base = path.with_name(match.group(1) + match.group(2))
            if _SUFFIX.search(match.group(1)) and base.exists():
                first = base
            elif base.absolute() in given and _is_part(path, base):
                first = base
        if first != path and not first.exists():
            raise FileNotFoundError(
                f"{path}: its first part, {first.name}, is missing."
            )
        if first == path or first.absolute() not in given:
            kept.append(path)
    return kept


def identified(paths: Sequence[Path]) -> list[DataFile]:
    """Return whose each file is, and its kind if the name says it."""
    top = Path(os.path.commonpath([path.absolute().parent for path in paths]))
    folders = [path.absolute().parent.relative_to(top).parts for path in paths]
    files = [_from_name(path, own) for path, own in zip(paths, folders)]
    # Where "s01/clean-epo.fif" and "s02/clean-epo.fif" share a name, folders tell who.
    places = [tuple(f for f in own if not _SESSION.fullmatch(f)) for own in folders]
    homes = defaultdict(set)
    for file, place in zip(files, places):
        homes[file.kind, file.subject].add(place)
    shared = any(len(own) > 1 for own in homes.values())
    if not shared:
        # "run1-epo.fif" names nobody.
        return [replace(file, subject=file.subject or top.name) for file in files]
    named = [_from_folder(file, place) for file, place in zip(files, places)]
    if doubtful := [
        f.subject
        for f, own in zip(named, files)
        if f.subject.endswith(f"/{own.subject}")
    ]:
        warn(
            f"Files of one name in different folders are read as different people: "
            f"{listing(doubtful, 4)}. If they are sessions, name the folders like 'ses-pre'."
        )
    return named


def warn_of_repeated_people(subjects: Iterable[str]) -> None:
    """Warn if names such as "s01_pre" and "s01_post" may be one person's."""
    names, tags = defaultdict(list), set()
    for match in filter(None, map(_PERSON_AND_TAG.fullmatch, dict.fromkeys(subjects))):
        names[match.group(1)].append(match.group())
        tags.add(match.group(2))
    repeated = [own for own in names.values() if len(own) > 1]
    # With more tags than people, as in "group1_1" to "group2_9", the tags are the people.
    if len(repeated) > 1 and len(names) >= len(tags):
        warn(
            f"{listing(repeated[0])} are read as different people, and so are others like "
            "them. If they are one, name the files like 's01_ses-pre', choose among them "
            "with match, or give each a participant_id in the table of subjects."
        )


def with_kind(file: DataFile) -> DataFile:
    """Open a file if its name does not say what it holds."""
    if file.kind:
        return file
    found = read_file(file.path)
    return replace(
        file, kind=kind_of_item(found[0] if isinstance(found, list) else found)
    )


def kind_of_item(item: Any) -> str:
    """Return the entry of `KINDS` for an MNE object."""
    if isinstance(item, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        trials = isinstance(item, mne.BaseEpochs)
        return (
            "averages"
            if isinstance(item, mne.Evoked)
            else "epochs"
            if trials
            else "raws"
        )
    if not isinstance(item, mne.time_frequency.BaseTFR):
        return "spectra"
    # Power and coherence are told apart only in what MNE saves of an object.
    return "itc" if "coherence" in item.__getstate__()["data_type"].lower() else "power"


def of_people(
    files: list[DataFile], exclude: Sequence[str], match: str | None, left_out: LeftOut
) -> list[DataFile]:
    """Leave out grand averages, empty rooms, and what the caller does not want."""
    files = left_out.keep(
        files,
        lambda f: (
            not _NOBODY.fullmatch(f.subject) and f.task not in ("noise", "emptyroom")
        ),
        "a grand average or an empty room",
    )
    known = list(dict.fromkeys(file.subject for file in files))
    if unknown := [n for n in exclude if plain_label(n) not in map(plain_label, known)]:
        raise ValueError(
            f"exclude names {with_suggestions(unknown, known)}, but the subjects are "
            f"{listing(known)}."
        )
    unwanted = set(map(plain_label, exclude))
    files = left_out.keep(
        files, lambda f: plain_label(f.subject) not in unwanted, "excluded"
    )
    if match is None:
        return files
    pattern = match if set(match) & set("*?[") else f"*{match}*"
    kept = left_out.keep(files, lambda f: fnmatchcase(f.path.name, pattern), "no match")
    if not kept:
        names = listing((file.path.name for file in files), 5)
        raise ValueError(f"No file's name matches {match!r}. There are: {names}.")
    return kept


def with_entity(
    files: list[DataFile], entity: str, wanted: Any, left_out: LeftOut
) -> list[DataFile]:
    """Keep the tasks, sessions or runs that are wanted; None is all of them."""
    if wanted is None:
        return files
    given = [wanted] if isinstance(wanted, str | int) else list(wanted)
    labels = [str(label).removeprefix(f"{entity}-") for label in given]
    present = labels_of(files, entity)
    if unknown := [
        n for n in labels if plain_label(n) not in map(plain_label, present)
    ]:
        raise ValueError(
            f"There is no {entity} {with_suggestions(unknown, present)}. There are: "
            f"{listing(present, 30) or 'none'}."
        )
    keys = set(map(plain_label, labels))
    return left_out.keep(
        files, lambda f: plain_label(getattr(f, entity)) in keys, f"another {entity}"
    )


def labels_of(files: Sequence[DataFile], entity: str) -> list[str]:
    """Return the distinct tasks, sessions or runs."""
    return sorted({getattr(f, entity) for f in files} - {None}, key=natural_order)


def last_stage(files: list[DataFile], left_out: LeftOut) -> list[DataFile]:
    """Keep the pipeline's last stage, for all: cleaned and uncleaned data do not mix."""
    last = max((file.stage for file in files), key=_STAGES.index)
    return left_out.keep(
        files, lambda f: f.stage == last, f"a stage before proc-{last}"
    )


def require_one_each(files: Sequence[DataFile]) -> None:
    """Refuse a recording's files if they are neither its runs nor its conditions."""
    counts = Counter((file.run, file.condition) for file in files)
    runs = {file.run for file in files}
    if max(counts.values()) > 1 or (None in runs and len(runs) > 1):
        names = [file.path.name for file in files]
        if len(set(names)) < len(names):
            names = [str(file.path) for file in files]
        raise ValueError(
            f"{files[0].subject} has several files of {files[0].kind}: {listing(names)}. "
            f"Choose by a part of the name, as in match={_telling_part(files)!r}."
        )


def _telling_part(files: Sequence[DataFile]) -> str:
    return next((f.variant for f in files if f.variant), f"*{ending_of(files[0].path)}")


def _may_hold_data(path: Path) -> bool:
    if ending_of(path) in HDF5:
        return not _NO_DATA.search(_bare(path)) and is_from_mne(path)
    return ending_of(path) != ".fif" or not _NO_DATA.search(_bare(path))


def _bare(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _is_part(path: Path, first: Path) -> bool:
    parts = getattr(read_file(first), "filenames", ())
    return path.name in (Path(part).name for part in parts)


def _from_name(path: Path, folders: tuple[str, ...]) -> DataFile:
    stem, ending = _bare(path), ending_of(path)
    suffix = _SUFFIX.search(stem)
    stem = stem[: suffix.start()] if suffix else stem
    kind, condition = "raws" if ending in CONTINUOUS else "", None
    if ending == ".fif" and suffix:
        kind = _KIND_BY_SUFFIX.get(suffix.group(1).lower().rpartition("_")[2], "")
    elif ending in HDF5 and (match := _PIPELINE_TFR.search(stem)):
        (kind, condition), stem = match.groups(), stem[: match.start()]
    elif (
        ending == ".set"
        and suffix
        and "sub" in entities_of(stem)
        and path.parent.name == "eeg"
    ):
        kind = "raws"

    own = entities_of("/".join([*folders, stem]))
    stage = own.get("proc", "")
    stage = stage if stage in _STAGES else ""
    used = "sub|ses|task|run|split" + "|proc" * bool(stage)
    rest = stem.replace(f"sub-{own.get('sub')}", "")
    rest = re.sub(rf"(^|_)({used})-[^_]+", "", rest)
    session, run = own.get("ses"), own.get("run")
    for text in (*folders, rest):
        if session is None and (match := _SESSION.search(text)):
            session = match.group(1) or match.group(2)
    if run is None and (match := _RUN.search(rest)):
        run = match.group(1) or match.group(2)
    rest = _RUN.sub("", _SESSION.sub("", rest)).strip("-_")
    subject, variant = (f"sub-{own['sub']}", rest) if "sub" in own else (rest, "")
    return DataFile(
        path, kind, subject, session, own.get("task"), run, stage, variant, condition
    )


def _from_folder(file: DataFile, folders: tuple[str, ...]) -> DataFile:
    """Take the person from the folders: "patients/s01/eeg" is "patients/s01"."""
    named = [name for name in folders if name.lower() not in ("eeg", "meg", "ieeg")]
    if not named or file.subject.startswith("sub-"):
        return file
    numbered = any(
        re.search(r"\d", name) and not _SITE.fullmatch(name) for name in named
    )
    if not numbered and re.search(r"\d", file.subject):
        # "patients/s01" and "controls/s01", or "pre/s01" and "post/s01"?
        return replace(file, subject="/".join([*named, file.subject]))
    return replace(file, subject="/".join(named), variant=file.subject)
