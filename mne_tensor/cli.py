"""The ``mne-tensor`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import __version__
from .decomposition import Decomposition
from .fit.decompose import decompose
from .inference import compare_conditions
from .io.recordings import cut_recording, read_facts, read_recording, stem_of
from .report import add_to_report
from .results.base import Result
from .results.components import ComponentResult
from .rhythms import fit_rhythms
from .selection.sweep import sweep_ranks
from .simulation import simulate_erp
from .tensors.convert import as_tensor
from .tensors.files import check_target, replacing
from .tensors.geometry import positions
from .tensors.labeled import LabeledTensor
from .tensors.spectral.tfr import tfr_tensor
from .viz.components import n_pages

_OUTPUTS = ("components.png", "cp.h5", "report.html")
_DEMO_MARK = "mne-tensor demo, simulated data"


def _rank(text: str) -> int | None:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be 1 or more, or 'auto', got {text!r}")
    return None if text == "auto" else int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-tensor",
        description="Decompose M/EEG. Prints a summary, and writes NAME-components.png, "
        "NAME-cp.h5 and NAME-report.html.",
        epilog="For the rhythms of a recording: mne-tensor FILE --tfr 6 30 --normalize",
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="*",
        default=[],
        type=Path,
        metavar="FILE",
        help="one subject, or several as a group: "
        "Epochs (-epo.fif, EEGLAB .set), conditions (-ave.fif), a TFR or an "
        "EpochsSpectrum (.h5), or a continuous recording (FIF, EDF, BrainVision, CTF)",
    )
    source.add_argument("--demo", action="store_true", help="use simulated ERP epochs")
    add = parser.add_argument
    add("--rank", type=_rank, metavar="N", help="components, or 'auto' (the default)")
    add("--max-rank", type=int, default=12, metavar="N", help="for 'auto'; default 12")
    add(
        "--tfr",
        nargs="*",
        type=float,
        metavar="HZ",
        help="decompose the Morlet power of Epochs, from FMIN to FMAX (default 4 40)",
    )
    add(
        "--normalize",
        action="store_true",
        help="recommended: clip bursts and remove the 1/f background, or whatever suits "
        "the data; without it, components of power are mostly single artefacts",
    )
    add(
        "--rhythms",
        nargs="*",
        type=float,
        metavar="HZ",
        help="separate rhythms into sources, from FMIN to FMAX (default 6 30), and write "
        "NAME-rhythms.h5",
    )
    add(
        "--events", nargs="+", metavar="NAME", help="annotations to cut at; default all"
    )
    add(
        "--span",
        nargs=2,
        type=float,
        metavar=("TMIN", "TMAX"),
        help="seconds around them; default -0.2 0.8, or -1 3 for power",
    )
    add("--window", type=float, metavar="S", help="cut into windows instead")
    add("--subjects", type=Path, metavar="TABLE", help="CSV or TSV of subjects' facts")
    add("--by", metavar="COLUMN", help="test by this; for a group, by condition")
    add("--max-shift", type=float, metavar="S", help="give components latencies")
    add("--picks", nargs="+", metavar="NAME", help="channel names or types")
    add(
        "--smoothness",
        type=lambda text: text if text == "cv" else float(text),
        metavar="S",
        help="strength of the montage graph, or 'cv'; default 1 if there are positions",
    )
    add("--seed", type=int, default=0, metavar="N", help="default 0")
    add("--out", type=Path, default=Path(), metavar="FOLDER", help="default: here")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--version", action="version", version=__version__)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # The terminal's encoding may lack the letters of a file's or a channel's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    words = list(sys.argv[1:] if argv is None else argv)
    # As in Python, the flag may be given its one value.
    pairs = zip(["", *words], words)
    args = parser.parse_args([b for a, b in pairs if (a, b) != ("--normalize", "auto")])
    if args.rhythms is not None:
        if len(args.rhythms) not in (0, 2):
            parser.error("--rhythms takes FMIN and FMAX, or nothing")
        if args.tfr is not None or args.file[1:] or args.max_shift or args.smoothness:
            parser.error(
                "--rhythms takes one file, and no --tfr, --max-shift or --smoothness"
            )
    if args.window is not None and (args.events or args.span):
        parser.error("--window goes with neither --events nor --span")
    if args.tfr is not None and len(args.tfr) not in (0, 2):
        parser.error("--tfr takes FMIN and FMAX, or nothing")
    try:
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.use_log_level("warning"),
        ):
            # Only what concerns the data, not the deprecations of other packages.
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", RuntimeWarning)
            _run(args)
    except (OSError, ValueError, TypeError, MemoryError) as error:
        source = f"{args.file[0]}: " if len(args.file) == 1 else ""
        print(f"mne-tensor: {source}{' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mne-tensor: interrupted", file=sys.stderr)
        return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"mne-tensor: warning: {message}", file=sys.stderr)
    return 0


def _run(args: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    name = "demo" if args.demo else "group" if args.file[1:] else stem_of(args.file[0])
    paths = [args.out / f"{name}-{ending}" for ending in _OUTPUTS]
    if args.rhythms is not None:
        paths[1] = args.out / f"{name}-rhythms.h5"
    mark = _DEMO_MARK if args.demo else ""
    _require_free(paths, args.overwrite, mark)
    if args.demo:
        inst = simulate_erp(snr=1.0, rng=args.seed)[0]
        inst.info["description"] = mark
    else:
        inst = _group(args) if args.file[1:] else _read(args.file[0], args)

    result: Result
    dec: ComponentResult
    if args.rhythms is None:
        inst = inst if args.file[1:] else _tensor(inst, args.tfr, args.picks)
        result, dec = _decomposed(inst, args)
    else:
        low, high = args.rhythms or (6.0, 30.0)
        result = dec = model = fit_rhythms(
            inst, fmin=low, fmax=high, rank=args.rank, picks=args.picks
        )
        print(
            dec.summary(),
            model.describe().head(20).round(2).to_string(index=False),
            sep="\n",
        )
    tests = _tests(dec, args.by, args.seed) if args.by or args.file[1:] else None
    pages = range(2, (n_pages(dec.profiles()) if args.rhythms is None else 1) + 1)
    paths += [paths[0].with_stem(f"{paths[0].stem}-{page}") for page in pages]
    _require_free(paths, args.overwrite, mark)
    args.out.mkdir(parents=True, exist_ok=True)
    dec.save(paths[1], overwrite=True)
    _write_figures(dec, [paths[0], *paths[3:]], mark)
    # A file name need not be valid text.
    name = name.encode(errors="replace").decode()
    report = mne.Report(title=mark or name)
    add_to_report(report, result, title=f"CP decomposition of {name}", inst=inst)
    if tests is not None:
        table = tests.to_html(
            index=False, classes="table", float_format="{:.3g}".format
        )
        report.add_html(table, "Tests")
    with replacing(paths[2], overwrite=True) as temporary:
        report.save(temporary, open_browser=False, overwrite=True)
    print("Wrote " + ", ".join(map(str, paths)))


def _decomposed(
    tensor: LabeledTensor, args: argparse.Namespace
) -> tuple[Result, Decomposition]:
    """Return the sweep or the fit, and the fit to show."""
    placed = tensor.info is not None and positions(tensor.info)[1].any()
    options: dict[str, Any] = {"rng": args.seed, "max_shift": args.max_shift}
    options["normalize"] = "auto" if args.normalize else None
    if args.smoothness or (placed and args.smoothness is None):
        options.update(graph="montage", smoothness=args.smoothness)
    # The log level of the fit also decides whether its progress bar shows.
    options["verbose"] = "info" if sys.stderr.isatty() else None
    if args.rank is None:
        result = sweep_ranks(tensor, 6 if args.demo else args.max_rank, **options)
        dec = result[result.suggest(verbose="info")]
    else:
        result = dec = decompose(tensor, args.rank, **options)
    _print_summary(dec)
    return result, dec


def _read(path: Path, args: argparse.Namespace) -> Any:
    inst = read_recording(path)
    if isinstance(inst, mne.io.BaseRaw):
        power = args.tfr is not None or args.rhythms is not None
        inst, done = cut_recording(inst, args.events, args.span, args.window, power)
        print(done)
    elif args.events or args.span or args.window:
        raise ValueError("--events, --span and --window are for continuous recordings.")
    return inst


def _group(args: argparse.Namespace) -> LabeledTensor:
    """Pool the files, each of them a subject."""
    names = [stem_of(path) for path in args.file]
    if len(set(names)) < len(names):
        names = [str(path) for path in args.file]
    if len(set(names)) < len(names):
        raise ValueError("A file is given twice. Give each subject once.")
    group: dict[Any, Any] = {}
    for name, path in zip(names, args.file):
        try:
            inst = _read(path, args)
            if isinstance(inst, list):
                raise ValueError("its averages need distinct comments, as conditions.")
            if isinstance(inst, dict) and args.tfr is None:
                for condition, item in inst.items():
                    group.setdefault(condition, {})[name] = item
            else:
                group[name] = (
                    inst if args.tfr is None else _tensor(inst, args.tfr, args.picks)
                )
        except (OSError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from error
    facts = None if args.subjects is None else read_facts(args.subjects)
    picks = args.picks if args.tfr is None else None
    return as_tensor(group, picks=picks, individual="condition", subjects=facts)


def _tests(dec: ComponentResult, by: str | None, seed: int) -> Any:
    """Print and return the tests; by default none unless there are conditions."""
    if by is None and len(set(dec.profiles().labels.conditions() or ())) < 2:
        return None
    table = compare_conditions(dec, by or "condition", rng=seed)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    return table


def _require_free(paths: list[Path], overwrite: bool, mark: str) -> None:
    """Refuse to replace files unasked, but for those that bear the demo's mark."""
    for path in paths:
        if path.exists():
            if not overwrite and not (mark and mark.encode() in path.read_bytes()):
                raise FileExistsError(
                    f"{path} exists. Pass --overwrite, or another --out."
                )
            check_target(path, overwrite=True)


def _tensor(inst: Any, band: list[float] | None, picks: Any) -> LabeledTensor:
    if band is None:
        return as_tensor(inst, picks=picks)
    if not isinstance(inst, mne.BaseEpochs):
        raise ValueError("--tfr needs Epochs. Leave it out for this file.")
    sfreq, duration = inst.info["sfreq"], np.ptp(inst.times)
    low, high = band or (4.0, min(40.0, inst.info["lowpass"], 0.4 * sfreq))
    if not 0 < low < high:
        raise ValueError(f"--tfr needs 0 < FMIN < FMAX, got {low:g} and {high:g}.")
    freqs = np.geomspace(low, high, 24)
    # Half as many cycles as hertz, or fewer if the epochs are too short for that.
    n_cycles = np.maximum(freqs * min(0.5, duration / 2), 1.0)
    decim = max(int(sfreq // 40), 1)
    return tfr_tensor(inst, freqs, n_cycles=n_cycles, decim=decim, picks=picks)


def _print_summary(dec: Decomposition) -> None:
    print(dec.summary().replace("×", "x"))
    factors = dec.profiles().factors
    units = {"channel": "{}", "freq": "{:.1f} Hz", "time": "{:.3f} s"}
    for k, share in enumerate(dec.component_variance):
        peaks = (
            units[mode].format(dec.coords[mode][np.nanargmax(np.abs(factor[:, k]))])
            for mode, factor in factors.items()
            if mode in units
        )
        print(f"Component {k}: {share:.1%} of the variance, peak at {', '.join(peaks)}")


def _write_figures(dec: ComponentResult, paths: list[Path], mark: str) -> None:
    import matplotlib.pyplot as plt

    for page, path in enumerate(paths):
        figure = dec.plot_components(page=page, show=False)
        with replacing(path, overwrite=True) as temporary:
            figure.savefig(temporary, dpi=120, metadata={"Description": mark or None})
        plt.close(figure)
