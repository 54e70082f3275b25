"""The command's flags, and which of them go together."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .. import __version__

_EXAMPLES = """\
start with --components, which needs no other option:
  mne-tensor --demo --components
  mne-tensor sub-01-epo.fif --components           waves, such as N1 and P3
  mne-tensor sub-01-epo.fif --components 4 30      patterns of power, from 4 to 30 Hz
  mne-tensor night.edf --components                a continuous recording
  mne-tensor derivatives/mne-bids-pipeline --components --by condition --by group
"""


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, or exit with a message if they contradict each other."""
    parser = _parser()
    # As in Python, the flag may be given its one value.
    pairs = zip(["", *words], words)
    args = parser.parse_args([b for a, b in pairs if (a, b) != ("--normalize", "auto")])
    for flag in ("components", "rhythms", "tfr"):
        if len(getattr(args, flag) or ()) not in (0, 2):
            parser.error(f"--{flag} takes FMIN and FMAX, or nothing")
    if args.rhythms is not None and (
        args.tfr is not None or args.max_shift or args.smoothness
    ):
        parser.error("--rhythms takes no --tfr, --max-shift or --smoothness")
    if args.components is not None:
        if args.rhythms is not None or args.max_shift or args.smoothness is not None:
            parser.error("--components takes no --rhythms, --max-shift or --smoothness")
        if args.normalize:
            parser.error("--components normalises by itself: leave --normalize out")
        if args.components and args.tfr and args.components != args.tfr:
            parser.error("give the band to --components or to --tfr, not to both")
    if args.window is not None and (args.events or args.span or args.conditions):
        parser.error("--window goes with neither --events nor --span nor --conditions")
    if args.events and args.conditions:
        parser.error("give either --events or --conditions")
    if any(len(tag) < 3 for tag in args.tags or ()):
        parser.error("--tags takes a name and two or more tags, as in: side left right")
    return args


def _rank(text: str) -> int | None:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be 1 or more, or 'auto', got {text!r}")
    return None if text == "auto" else int(text)


def _strength(text: str) -> str | float:
    return text if text == "cv" else float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-tensor",
        usage="%(prog)s (FILE ... | FOLDER | --demo) [--components [FMIN FMAX]] [options]",
        description="Find the components of M/EEG data. Prints a summary, and writes\n"
        "NAME-report.html, NAME-components.png, NAME-cp.h5 and CSV tables.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="*",
        default=[],
        type=Path,
        metavar="FILE",
        help="one subject, or several as a group, or a study's folder (BIDS, derivatives or "
        "plain): Epochs (-epo.fif, EEGLAB .set), conditions (-ave.fif), a TFR or a "
        "spectrum (.h5), or a continuous recording (FIF, EDF, BrainVision, CTF)",
    )
    source.add_argument("--demo", action="store_true", help="use simulated ERP epochs")
    parser.add_argument("--version", action="version", version=__version__)
    _add_fit(parser.add_argument_group("what to fit"))
    _add_reading(parser.add_argument_group("what to read"))
    _add_tests(parser.add_argument_group("what to test"))
    add = parser.add_argument_group("where to write").add_argument
    add("--out", type=Path, default=Path(), metavar="FOLDER", help="default: here")
    add("--overwrite", action="store_true", help="replace earlier results")
    return parser


def _add_fit(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--components",
        nargs="*",
        type=float,
        metavar="HZ",
        help="recommended: components that can be named, each with its reliability. Waves "
        "for Epochs and averages; power for the rest, or with FMIN and FMAX",
    )
    add("--rank", type=_rank, metavar="N", help="how many, or 'auto' (the default)")
    add(
        "--tfr",
        nargs="*",
        type=float,
        metavar="HZ",
        help="decompose the Morlet power of Epochs, from FMIN to FMAX (default 4 40)",
    )
    add(
        "--rhythms",
        nargs="*",
        type=float,
        metavar="HZ",
        help="separate one recording's rhythms into sources, from FMIN to FMAX (default "
        "6 30), and write NAME-rhythms.h5",
    )
    add(
        "--normalize",
        action="store_true",
        help="without --components: clip bursts and remove the 1/f background, or whatever "
        "suits the data; else components of power are mostly single artefacts",
    )
    add(
        "--max-rank",
        type=int,
        default=12,
        metavar="N",
        help="for 'auto' without --components; default 12",
    )
    add("--max-shift", type=float, metavar="S", help="give components latencies")
    add(
        "--smoothness",
        type=_strength,
        metavar="S",
        help="strength of the montage graph, or 'cv'; default 1 if there are positions",
    )
    add("--seed", type=int, default=0, metavar="N", help="default 0")


def _add_reading(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add_list = partial(add, nargs="+", action="extend")
    add_list("--picks", metavar="NAME", help="channel names or types")
    add("--channels", choices=("common", "all"), help="how to join different caps")
    add_list("--events", metavar="NAME", help="annotations to cut at; default all")
    add(
        "--span",
        nargs=2,
        type=float,
        metavar=("TMIN", "TMAX"),
        help="seconds around them; default -0.2 0.8, or -1 3 for power",
    )
    add("--window", type=float, metavar="S", help="cut into windows instead")
    add_list("--conditions", metavar="NAME", help="conditions or tags to keep")
    add(
        "--kind",
        type=str.lower,
        choices=("averages", "epochs", "power", "itc", "spectra", "raws"),
        help="what to read from a folder; default: the first that is there and fits",
    )
    for entity in ("task", "session", "run"):
        add_list(f"--{entity}", metavar="LABEL", help=f"the {entity}s to read")
    add("--match", metavar="TEXT", help="read only files with this in their names")
    add_list("--exclude", default=[], metavar="SUBJECT", help="leave these out")
    add(
        "--subjects",
        type=Path,
        metavar="TABLE",
        help="CSV or TSV of subjects' facts; default: the study's participants.tsv",
    )


def _add_tests(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="a factor to test; repeat it for several. For a group, by default condition",
    )
    add(
        "--covariate",
        action="append",
        metavar="COLUMN",
        help="adjust for this; repeatable",
    )
    add(
        "--tags",
        action="append",
        nargs="+",
        metavar="NAME",
        help="make a factor of the conditions' tags, as in: --tags side left right",
    )
    add("--posthoc", action="store_true", help="also test the pairs of levels")
