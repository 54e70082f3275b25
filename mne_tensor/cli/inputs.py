"""From the command's flags to its data: one recording, or a study."""

import argparse
from typing import Any

import mne

from ..messages import listing, warn, with_suggestions
from ..study.conditions import wanted_conditions
from ..study.events import Cutting
from ..study.formats import stem_of
from ..study.layout import KINDS
from ..study.reading import (
    Choice,
    Selection,
    open_single,
    open_study,
    select_files,
    sources_of,
)
from ..study.recordings import Recipe
from ..study.study import Study
from ..tensors.groups.caps import CAP_COLUMN
from ..tensors.groups.facts import facts_of, with_facts

# What power can be had from, the most refined first.
_FOR_POWER = ("epochs", "power", "spectra", "raws")
_FOR_WAVELETS = ("epochs", "raws")


def wants_power(args: argparse.Namespace) -> bool:
    """Tell whether the flags ask for power, whatever the data are."""
    return bool(args.components) or args.tfr is not None or args.rhythms is not None


def find(args: argparse.Namespace) -> tuple[Selection, str]:
    """Return the files to read, and the name of the results."""
    kinds: tuple[str, ...] = KINDS
    if _cuts(args):
        kinds = ("raws",)
    elif args.kind:
        kinds = sources_of(args.kind)
    elif wants_power(args):
        kinds = _FOR_WAVELETS if args.components is None else _FOR_POWER
    choice = Choice(args.task, args.session, args.run, args.match, args.exclude)
    # If none of those is there, the reason is given in the flags' terms below.
    found = select_files(args.file, kinds if args.kind else (*kinds, *KINDS), choice)
    if _cuts(args) and found.kind != "raws":
        raise ValueError(
            "--events, --span and --window are for continuous recordings. To choose among "
            f"these {found.kind}, pass --conditions."
        )
    if not found.single:
        return found, "group"
    first = found.files[0]
    return found, first.subject if found.files[1:] else stem_of(first.path)


def read(found: Selection, args: argparse.Namespace) -> tuple[Any, Any]:
    """Return the data, and any facts that still have to be passed with them."""
    kind = args.kind or found.kind
    if kind == "raws" and (args.components is None or _cuts(args)):
        kind = "epochs"
    cutting = Cutting(args.span, args.window, wants_power(args))
    recipe = Recipe(kind, wanted_conditions(args.events or args.conditions), cutting)
    if not found.single:
        if args.rhythms is not None:
            raise ValueError(
                "--rhythms takes one recording. For a group, use --components."
            )
        study = open_study(found, recipe, args.subjects)
        print(study)
        _require_columns(study, args)
        return study, None
    inst, remarks = open_single(found, recipe)
    print(*remarks, sep="\n", end="\n" * bool(remarks))
    if args.subjects is None or isinstance(inst, list):
        return inst, args.subjects
    metadata: Any = getattr(inst, "metadata", None)
    people = [
        c
        for c in ("subject", "participant_id")
        if metadata is not None and c in metadata
    ]
    if not people:
        warn(
            f"--subjects is not used: {found.files[0].path.name} is one subject's, and facts "
            "are for a group. Give several files, or their folder."
        )
        return inst, None
    with mne.use_log_level("error"):
        facts = facts_of(args.subjects, list(metadata[people[0]]), in_order=False)
        inst.metadata = with_facts(metadata, facts, ["subject", "condition"])
    return inst, None


def _cuts(args: argparse.Namespace) -> bool:
    return bool(args.events or args.span or args.window is not None)


def _require_columns(study: Study, args: argparse.Namespace) -> None:
    """Refuse a misspelled factor before the fit. Trials may bring further columns."""
    known = ["condition", *study.facts, *(tag[0] for tag in args.tags or ())]
    asked = [*(args.by or ()), *(args.covariate or ())]
    unknown = [name for name in asked if name not in (*known, CAP_COLUMN)]
    if unknown and not study.trials:
        raise ValueError(
            f"There is no column {with_suggestions(unknown, known)} to test. There are: "
            f"{listing(known, 20)}. Further facts come from --subjects."
        )
