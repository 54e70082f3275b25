"""What the command does once its flags are parsed: read, fit, test and write."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from typing import Any

import mne
import numpy as np

from ..decomposition import Decomposition
from ..fit.decompose import decompose
from ..inference import compare_conditions
from ..messages import warn
from ..results.base import Result
from ..results.components import ComponentResult
from ..study.study import Study
from ..tensors.convert import as_tensor
from ..tensors.geometry import positions
from ..tensors.groups.pooling import pool_reduced
from ..tensors.labeled import LabeledTensor
from ..tensors.spectral.tfr import tfr_tensor
from . import inputs
from .outputs import Outputs

_DEMO_MARK = "mne-tensor demo, simulated data"
# Twice the demo's three components shows where more stop helping.
_DEMO_RANKS = 6
# The defaults of --tfr and --rhythms, in Hz: theta to low gamma, and theta to beta.
_TFR_BAND, _RHYTHM_BAND = (4.0, 40.0), (6.0, 30.0)
# Over the default band these are 10% apart, about the width of a wavelet.
_N_FREQS = 24
# Power from wavelets of half a second changes far more slowly than this rate, in Hz.
_POWER_RATE = 40


def run(args: argparse.Namespace) -> None:
    """Do all that the flags ask for."""
    import matplotlib

    matplotlib.use("agg")
    with mne.use_log_level("warning"):
        found, name = (None, "demo") if args.demo else inputs.find(args)
        model = "cp" if args.rhythms is None else "rhythms"
        outputs = Outputs(args.out, name, model, args.overwrite, _DEMO_MARK * args.demo)
        with mne.use_log_level(_progress_level()):
            inst, facts = (
                (_demo(args.seed), None) if found is None else inputs.read(found, args)
            )
        study = inst if isinstance(inst, Study) else None

        result: Result
        dec: ComponentResult
        if args.components is not None:
            result = dec = _components(inst, facts, args)
        elif args.rhythms is not None:
            result = dec = _rhythms(inst, args)
        else:
            with mne.use_log_level(_progress_level()):
                inst = _tensor(inst, facts, args)
            result, dec = _decomposed(inst, args)
        if (caps := dec.profiles().labels.caps) is not None and not _shows_progress():
            print(caps.describe(), *caps.made_up_lines(), sep="\n")
        # The outliers are worth a look, but not a second pass over a study's files.
        shown = inst if args.components is None else None
        try:
            tests = _tests(dec, args, by_default=study is not None)
        except ValueError:
            # The fit may have taken minutes, and can still be read and tested from Python.
            if args.components is not None:
                outputs.write(result, dec, shown, study, None)
            raise
        outputs.write(result, dec, shown, study, tests)
    if args.demo and args.components is None:
        print("Next, for components that can be named: mne-tensor FILE --components")


def _shows_progress() -> bool:
    return sys.stderr.isatty()


def _progress_level() -> str:
    """Return the log level for long work, which also decides whether MNE shows a bar."""
    return "info" if _shows_progress() else "warning"


def _demo(seed: int) -> mne.BaseEpochs:
    from ..simulation import simulate_erp

    epochs = simulate_erp(snr=1.0, rng=seed)[0]
    epochs.info["description"] = _DEMO_MARK
    return epochs


def _components(inst: Any, facts: Any, args: argparse.Namespace) -> Decomposition:
    from ..components import fit_components

    low, high = args.components or args.tfr or (None, None)
    epochs = isinstance(inst, mne.BaseEpochs) or getattr(inst, "kind", None) == "epochs"
    if low is None and args.tfr is not None and epochs:
        low = _TFR_BAND[0]
    dec = fit_components(
        inst,
        args.rank,
        fmin=low,
        fmax=high,
        picks=args.picks,
        subjects=facts,
        channels=args.channels,
        rng=args.seed,
        verbose=_progress_level(),
    )
    print(dec.summary().replace("×", "x"))
    print(dec.describe().round(2).to_string(index=False))
    return dec


def _rhythms(inst: Any, args: argparse.Namespace) -> ComponentResult:
    from ..rhythms import fit_rhythms

    low, high = args.rhythms or _RHYTHM_BAND
    model = fit_rhythms(inst, fmin=low, fmax=high, rank=args.rank, picks=args.picks)
    print(model.summary())
    print(model.describe().head(20).round(2).to_string(index=False))
    return model


def _tensor(inst: Any, facts: Any, args: argparse.Namespace) -> LabeledTensor:
    """Return what a plain decomposition fits. A study's subjects are pooled."""
    how = {"picks": args.picks, "subjects": facts, "channels": args.channels}
    pooled = isinstance(inst, Study)
    if args.tfr is None:
        return as_tensor(inst, individual="condition" if pooled else None, **how)
    if pooled:
        return pool_reduced(inst, partial(_power, band=args.tfr, picks="all"), **how)
    return _power(inst, args.tfr, args.picks)


def _power(inst: Any, band: list[float], picks: Any) -> LabeledTensor:
    if not isinstance(inst, mne.BaseEpochs):
        raise ValueError("--tfr needs Epochs. Leave it out for this file.")
    sfreq, duration = inst.info["sfreq"], np.ptp(inst.times)
    low, high = band or (
        _TFR_BAND[0],
        min(_TFR_BAND[1], inst.info["lowpass"], 0.4 * sfreq),
    )
    if not 0 < low < high:
        raise ValueError(f"--tfr needs 0 < FMIN < FMAX, got {low:g} and {high:g}.")
    freqs = np.geomspace(low, high, _N_FREQS)
    # Half as many cycles as hertz, or fewer if the epochs are too short for that.
    n_cycles = np.maximum(freqs * min(0.5, duration / 2), 1.0)
    decim = max(int(sfreq // _POWER_RATE), 1)
    return tfr_tensor(inst, freqs, n_cycles=n_cycles, decim=decim, picks=picks)


def _decomposed(
    tensor: LabeledTensor, args: argparse.Namespace
) -> tuple[Result, Decomposition]:
    """Return the sweep or the fit, and the fit to show."""
    placed = tensor.info is not None and positions(tensor.info)[1].any()
    options: dict[str, Any] = {"rng": args.seed, "max_shift": args.max_shift}
    options["normalize"] = "auto" if args.normalize else None
    if args.smoothness or (placed and args.smoothness is None):
        options.update(graph="montage", smoothness=args.smoothness)
    options["verbose"] = _progress_level()
    result: Result
    if args.rank is None:
        from ..selection.sweep import sweep_ranks

        result = sweep = sweep_ranks(
            tensor, _DEMO_RANKS if args.demo else args.max_rank, **options
        )
        dec = sweep[sweep.suggest(verbose="info")]
    else:
        result = dec = decompose(tensor, args.rank, **options)
    _print_summary(dec)
    return result, dec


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


def _tests(dec: ComponentResult, args: argparse.Namespace, by_default: bool) -> Any:
    """Print and return the tests. Unasked, a group's conditions are tested if they can be."""
    tags = {name: levels for name, *levels in args.tags or ()}
    asked = bool(args.by or tags or args.covariate or args.posthoc)
    conditions = set(dec.profiles().labels.conditions() or ())
    if not asked and not (by_default and len(conditions) > 1):
        return None
    by = args.by or list(tags) or ["condition"]
    try:
        table = compare_conditions(
            dec,
            by if by[1:] else by[0],
            tags=tags or None,
            covariates=args.covariate,
            posthoc=args.posthoc,
            rng=args.seed,
        )
    except ValueError as error:
        if asked:
            raise
        warn(f"The conditions were not tested. {error}")
        return None
    print(table.summary())
    return table
