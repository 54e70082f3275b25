"""`fit_erp` and `denoise`: check the options, and hand the trials to one of two methods."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import mne
import numpy as np
from mne.utils import logger

from ..aliases import ComponentIndex, Mask, Picks, Seed, Verbose
from ..core.model import Array
from ..fit.options import Ridge
from ..fit.parallel import draw_seeds
from ..fit.starting import Init
from ..graphs.graph import Graph
from ..graphs.resolve import GraphLike, resolve_graphs
from ..messages import (
    check_choice,
    check_count,
    check_strength,
    listing,
    with_log_level,
)
from ..tensors.adapters.sensors import loaded
from ..tensors.geometry import positions
from ..tensors.labeled import LabeledTensor, Labels
from . import icv, whitened
from .design import By
from .inputs import trials_to_fit
from .model import ERPModel

Method: TypeAlias = Literal["whitened", "icv"]
Overlap: TypeAlias = Literal["auto", "separate", "keep"]
# Seconds, and the share of the epoch: a larger shift would take one peak for the next.
_MAX_SHIFT, _MAX_SHARE = 0.06, 1 / 8
# At least so many shifts are tried, and so many per second: 5 ms apart.
_SHIFTS, _SHIFT_RATE = 25, 200


class FitOptions(TypedDict, total=False):
    """The options that `denoise` hands on to `fit_erp`."""

    overlap: Overlap
    target: str | list[str] | None
    rank: int | None
    picks: Picks
    graph: Literal["auto"] | GraphLike
    smoothness: float | Mapping[str, float | None] | None
    ridge: Ridge
    init: Init | None
    max_shift: float | None


@with_log_level
def fit_erp(
    epochs: mne.BaseEpochs,
    *,
    by: By = None,
    overlap: Overlap = "auto",
    method: Method = "whitened",
    target: str | list[str] | None = None,
    rank: int | None = None,
    picks: Picks = None,
    graph: Literal["auto"] | GraphLike = "auto",
    smoothness: float | Mapping[str, float | None] | None = None,
    ridge: Ridge = None,
    init: Init | None = None,
    max_shift: float | None = None,
    mask: Mask = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> ERPModel:
    """Fit a model that measures and denoises one subject's ERP in single trials.

    The ERP is described by a few components, each a scalp map times a waveform. Every
    trial has its own amplitude for each component, and one latency shift. Use it to
    relate single trials to behaviour, or to see them without the background EEG.

    Most studies want ``by="condition"``. By default it **never reads the condition
    labels**, so it models what shows in the average of all trials, and its denoised
    trials lose most of a weak difference between conditions.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials of one subject, of all conditions together. Never changed.
    by : str | list of str | None
        What the trials may differ by: ``"condition"``, or metadata columns. Each trial is
        drawn towards the denoised response that these predict. Categorical columns are
        crossed, and each numeric one adds a slope. It **uses the labels**: within a
        subject, test `ERPModel.amplitudes`, never the denoised trials.
    overlap : "auto" | "separate" | "keep"
        Whether to take the responses to neighbouring events out of epochs that overlap,
        by regression on the event train. ``"auto"`` does so with ``by``, as far as the
        events allow; ``"separate"`` also without it, and raises an error if they do not.
    method : "whitened" | "icv"
        ``"whitened"`` first turns down the channel patterns and frequencies in which the
        background is strong (whitening), and then fits the components. It draws each
        trial's amplitudes and latency towards the average as far as they are uncertain.
        ``"icv"`` is the method of Maki et al. (2018), which keeps the five components
        that differ most between ``target`` and the other trials; use it to compare with
        that paper.
    target : str | list of str | None
        The condition (or "/" tag) with the larger ERP, which ``"icv"`` needs. Given to
        ``"whitened"``, it adds components for the difference between that condition and
        the others, such as the P300 among a speller's overlapping flashes.
    rank : int | None
        Number of components. By default, for ``"whitened"`` as many as stand out from
        the noise in the average, up to 20; for ``"icv"`` 20.
    picks : str | list | None
        Channels; by default the good data channels.
    graph : "auto" | "montage" | Graph | dict | None
        The graph that smooths the topographies. ``"auto"`` is the montage graph if any
        channel has a position, and none otherwise. A dict can smooth the waveforms too,
        as in ``{"channel": "auto", "time": "chain"}``.
    smoothness : float | dict | None
        Strength of the graphs, for both or by mode. By default chosen from the data for
        ``"whitened"``, and 0.01 for ``"icv"``, whose penalties are those of
        ``penalty="factor"``.
    ridge : float | dict | None
        Stops components from growing and cancelling. By default 0.003 for
        ``"whitened"``, and 0.001 for ``"icv"``. A dict gives each mode its own, as Maki
        et al. do; for ``"whitened"``, whose factors have unit length, they add up.
    init : str | None
        For ``"icv"`` only: the start, as for `decompose`. By default ``"graph"``, or
        ``"svd"`` without a graph.
    max_shift : float | None
        The largest latency shift, either way, in seconds; 0 allows none. By default
        0.06, or an eighth of the epoch if that is less.
    mask : array of bool | None
        Broadcastable to ``as_tensor(epochs, picks=picks).data``, true where a value
        counts. It adds to the mask made from BAD annotations and from flat or saturated
        stretches. ``"whitened"`` fills the gaps from the model, and leaves out trials
        that have lost over half.
    rng : int | numpy.random.Generator | None
        Seeds the random contrasts between trials that measure the noise of the average.
        None is a fixed seed, so the same data give the same result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    model : ERPModel
        The fit, ready for these or for new trials.

    Warns
    -----
    RuntimeWarning
        If nothing in the average stands out from the noise.

    See Also
    --------
    denoise : Fit and denoise in one call.
    fit_components : The waves that a group of subjects shares.

    Notes
    -----
    Filter and remove blinks first, as for an average: an artefact that is locked to the
    events is modelled as part of the ERP. Activity that is not phase-locked counts as
    background, so do not compute power or connectivity from denoised trials.

    One component need not be one wave. Waves whose sizes vary little, or together, over
    the trials come out mixed. Their sum is still right, but look at a component's map and
    waveform before you name it.

    References
    ----------
    Maki, Tanaka, Sakti and Nakamura (2018), Graph regularized tensor factorization for
    single-trial EEG analysis.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, montage="biosemi32", rng=0)
    >>> model = fit_erp(epochs, verbose=False)
    >>> model.components
    [0, 1, 2]
    """
    return fitted_model(
        trials_to_fit(epochs, picks, mask), True, by, method, rng, overlap=overlap,
        target=target, rank=rank, graph=graph, smoothness=smoothness, ridge=ridge,
        init=init, max_shift=max_shift,
    )  # fmt: skip


def fitted_model(
    tensor: LabeledTensor,
    folds: bool,
    by: By,
    method: Method,
    rng: Seed,
    *,
    overlap: Overlap = "auto",
    target: str | list[str] | None = None,
    rank: int | None = None,
    graph: Literal["auto"] | GraphLike = "auto",
    smoothness: float | Mapping[str, float | None] | None = None,
    ridge: Ridge = None,
    init: Init | None = None,
    max_shift: float | None = None,
) -> ERPModel:
    """Do the work of `fit_erp`; without ``folds``, amplitudes are not cross-fitted."""
    check_choice("method", method, ("whitened", "icv"))
    check_choice("overlap", overlap, ("auto", "separate", "keep"))
    if (by is not None or overlap == "separate") and (
        target is not None or method == "icv"
    ):
        raise ValueError(
            "by and overlap='separate' go with neither target nor method='icv'. Pass "
            "by='condition' alone: it covers the target's difference too."
        )
    if method == "whitened" and init is not None:
        raise ValueError(
            "init belongs to method='icv'; the default method has its own start. Leave "
            "it out, or pass method='icv'."
        )
    rank = None if rank is None else check_count("rank", rank)
    (seed,) = draw_seeds(0 if rng is None else rng, 1)
    graphs = _graphs(graph, tensor.labels)
    strengths = _strengths(smoothness, graphs, tensor.labels)
    shifts = _shifts(max_shift, tensor.labels)
    if method == "icv":
        ridge = icv.RIDGE if ridge is None else ridge
        dec, scores, kept = icv.fit_icv(
            tensor, target, rank or icv.RANK, graphs, strengths, ridge, init, seed
        )
        model = ERPModel(dec, kept, scores, target, shifts, None)
    else:
        ridge = whitened.RIDGE if ridge is None else ridge
        request = whitened.Request(
            target, by, overlap, rank, graphs, strengths, ridge, shifts, seed, folds
        )
        dec, kept, scores, estimator, prediction, cross = whitened.fit_whitened(
            tensor, request
        )
        model = ERPModel(
            dec, kept, scores, target, shifts, estimator, prediction, cross
        )
    logger.info(
        f"Kept {len(kept)} of {dec.rank} components of {tensor.labels.describe()}: "
        f"{listing(kept, 20) or 'none'}."
    )
    return model


@with_log_level
def denoise(
    epochs: mne.BaseEpochs,
    *,
    by: By = None,
    method: Method = "whitened",
    components: ComponentIndex | None = None,
    mask: Mask = None,
    rng: Seed = None,
    verbose: Verbose = None,
    **options: Unpack[FitOptions],
) -> mne.BaseEpochs:
    """Return Epochs that hold the ERP of each trial, without the background.

    To compare conditions, pass ``by="condition"``. It keeps their differences, and the
    averages of the output can be tested **across subjects**. Its trials cannot be tested
    within a subject: use `ERPModel.amplitudes` for that.

    By default it **never reads the condition labels**. A test between conditions on its
    trials is then valid, but most of a weak difference is lost; it warns if so. Denoised
    trials share the error of their average, so they support no one-sample test against
    zero and no confidence interval from their spread.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials of one subject, of all conditions together. Never changed.
    by : str | list of str | None
        ``"condition"``, or metadata columns: what the trials may differ by. See `fit_erp`.
    method : "whitened" | "icv"
        As for `fit_erp`.
    components : int | list of int | None
        The components to keep; by default those that the method chooses.
    mask : array of bool | None
        As for `fit_erp`.
    rng : int | numpy.random.Generator | None
        As for `fit_erp`.
    verbose : bool | str | int | None
        Log level, as in MNE.
    **options : dict
        Further options of `fit_erp`, such as ``target`` and ``picks``.

    Returns
    -------
    clean : mne.Epochs
        A copy with the same events, metadata, annotations and baseline. Channels that
        were not fitted, such as bad ones, are unchanged. If labels were used,
        ``info["description"]`` says so, and `compare_conditions` refuses a circular test.

    See Also
    --------
    fit_erp : The model behind it, with its references and advice on preparing the data.

    Notes
    -----
    This is ``fit_erp(epochs, ...).denoise(epochs)``. Activity that is not phase-locked to
    the event is removed, so do not compute power or connectivity from the result.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, montage="biosemi32", rng=0)
    >>> denoise(epochs, verbose=False).get_data().shape
    (60, 32, 129)
    """
    epochs = loaded(epochs)
    given: dict[str, Any] = dict(options)
    tensor = trials_to_fit(epochs, given.pop("picks", None), mask)
    model = fitted_model(tensor, False, by, method, rng, **given)
    return model.denoise(epochs, components=components, mask=mask)


def _graphs(given: Any, labels: Labels) -> dict[str, Any]:
    """Return, by mode, a Graph or "chain"."""
    graphs = dict(given) if isinstance(given, Mapping) else {"channel": given}
    for mode, graph in graphs.items():
        check_choice("A mode in graph", mode, ("channel", "time"))
        if isinstance(graph, str):
            names = ("auto", "montage") if mode == "channel" else ("chain",)
            check_choice("graph", graph, names)
        elif graph is not None and not isinstance(graph, Graph):
            raise TypeError(
                "graph must be 'auto', 'montage', a Graph on the channels, a dict by "
                f"mode or None, got {type(graph).__name__}."
            )
    if graphs.get("channel") == "auto":
        graphs["channel"] = "montage"
        if not positions(labels.info)[1].any():
            logger.info("No channel has a position, so topographies are not smoothed.")
            del graphs["channel"]
    return resolve_graphs(graphs, labels, 1)


def _strengths(
    given: Any, graphs: dict[str, Any], labels: Labels
) -> dict[str, float | None]:
    """Return the strength of each graph; None is left to the method."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(graphs or ["channel"], given)
    for mode, value in given.items():
        labels.axis(mode, "smoothness")
        if (
            value is not None
            and check_strength("smoothness", value)
            and mode not in graphs
        ):
            raise ValueError(
                f"smoothness={value:g} has no effect without a graph on the mode {mode!r}. "
                "Call set_montage on the Epochs, or pass a graph."
            )
    return {m: None if given.get(m) is None else float(given[m]) for m in graphs}


def _shifts(max_shift: float | None, labels: Labels) -> Array:
    """Return the latency shifts to try, in samples."""
    assert labels.info is not None
    sfreq, steps = labels.info["sfreq"], labels.shape[-1] - 1
    if max_shift is None:
        reach = min(_MAX_SHIFT * sfreq, steps * _MAX_SHARE)
    elif (reach := check_strength("max_shift", max_shift) * sfreq) > steps / 2:
        raise ValueError(
            f"max_shift is in seconds, and can be at most half of the epoch, "
            f"{steps / 2 / sfreq:g}; got {max_shift:g}. Lower it."
        )
    # Steps of 5 ms or less, but none needlessly finer than a sample.
    half = max(_SHIFTS // 2, min(round(reach), round(_SHIFT_RATE * reach / sfreq)))
    return np.linspace(-reach, reach, 2 * half + 1) if reach else np.zeros(1)
