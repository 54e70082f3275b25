"""What a CP fit says of itself, in the methods of a paper."""

import numpy as np

from ..core.objective.losses import LOSSES
from ..messages import listing
from ..tensors.units_of_analysis import UNIT_MODES, units_of
from .fitted import Fitted, scaled_model

_SOLVERS = {
    "als": "alternating least squares",
    "hals": "hierarchical alternating least squares (Cichocki and Phan, 2009)",
    "apg": "alternating proximal gradients (Xu and Yin, 2013)",
    "mu": "multiplicative updates (Lee and Seung, 2001)",
    "gd": "gradient descent",
}
# What `explained_variance` is a share of, by loss.
_TOTALS = {
    "squared": "the uncentred sum of squares",
    "kl": "the uncentred sum of squares",
    "is": "the divergence from a constant",
    "huber": "the loss of the uncentred data",
}
# Shares that differ by less than this do so by the rounding of single precision.
_ROUNDING = 1e-4


def fit_sentences(dec: Fitted) -> list[object]:
    """Return what a methods paragraph says of a CP fit; only the texts among them count."""
    return [
        *_data(dec),
        *_model(dec),
        *_penalties(dec),
        *_latencies(dec),
        *_course(dec),
    ]


def _data(dec: Fitted) -> list[object]:
    labels, record, units = dec.labels, dec.record, units_of(dec.labels)
    personal = record.normalizer.personal if record.normalizer else ()
    restored = {"scale": "size", "center": "level"}
    lost = " and ".join(word for step, word in restored.items() if step in personal)
    hidden = listing(
        f"{len(index)} of {mode}" for mode, index in record.unobserved.items()
    )
    return [
        f"The data formed a tensor of {labels.describe()}.",
        labels.pooled
        and units
        and units.name == "subjects"
        and f"Its first mode pooled {units.size} subjects.",
        labels.caps and labels.caps.describe(),
        _is_masked(dec) and "Missing values were left out of the fit.",
        hidden and f"Some entries were missing altogether ({hidden}).",
        record.steps and f"The data were normalised without labels: {record.steps}.",
        lost
        and labels.modes[0] in UNIT_MODES
        and f"In tables and tests, the loadings have each subject's own {lost} again.",
        record.channel_gains is not None and "Channel types were scaled to one RMS.",
    ]


def _is_masked(dec: Fitted) -> bool:
    """Tell it from the components' shares, which count only the observed values."""
    whole = np.sum(scaled_model(dec).weights ** 2)
    return bool(dec.record.component_variance.sum() < (1 - _ROUNDING) * whole)


def _model(dec: Fitted) -> list[object]:
    settings, bound = dec.record.settings, dec.record.settings["nonneg"]
    where = "all modes" if len(bound) == len(dec.labels.modes) else ", ".join(bound)
    peaked, fixed = (listing(settings.get(name, ())) for name in ("unimodal", "fixed"))
    return [
        f"We fitted a CP model (Harshman, 1970) of rank {len(dec.weights)}"
        + f", nonnegative in {where}" * bool(bound)
        + f", by minimising {LOSSES[settings['loss']].phrase} with "
        + _SOLVERS[settings["solver"]]
        + ", one component at a time" * bool(settings.get("deflation"))
        + ".",
        peaked
        and f"Each profile over {peaked} was unimodal, with one peak (Bro and "
        "Sidiropoulos, 1998).",
        settings.get("pool_time")
        and "Trials and time formed one mode, so each trial had its own time courses.",
        fixed and f"The factors of {fixed} were fixed to a template.",
    ]


def _penalties(dec: Fitted) -> list[object]:
    record, settings = dec.record, dec.record.settings
    graphs = ", ".join(
        f"{mode} ({_graph_name(record.graphs.get(mode))}, strength {value:g}"
        f"{', by cross-validation' * (mode in record.curves)})"
        for mode, value in settings["smoothness"].items()
    )
    ridge, sparsity = (_strengths(settings[name]) for name in ("ridge", "sparsity"))
    return [
        graphs and f"Graph Laplacians (Maki et al., 2018) smoothed {graphs}.",
        ridge and f"The ridge was {ridge}.",
        sparsity and f"The L1 strengths were {sparsity}.",
        (graphs or ridge or sparsity)
        and f"The penalty had the {settings['penalty']} form.",
    ]


def _graph_name(graph: object) -> str:
    if isinstance(graph, list):
        return "a graph for each component"
    return "a chain" if isinstance(graph, str) else "one graph"


def _strengths(given: float | dict[str, float]) -> str:
    if isinstance(given, dict):
        return ", ".join(
            f"{value:g} on {mode}" for mode, value in given.items() if value
        )
    return f"{given:g}" if given else ""


def _latencies(dec: Fitted) -> list[object]:
    settings, labels = dec.record.settings, dec.labels
    if not settings.get("max_shift"):
        return []
    whitened = labels.has_trials and "time" not in settings["nonneg"]
    return [
        f"Each component had a latency of up to {1e3 * settings['max_shift']:g} ms in "
        "each observation (Mørup et al., 2008).",
        "Loadings and latencies had Gaussian priors, fitted by expectation maximisation; "
        "the latencies are posterior means, and so are shrunken towards zero.",
        whitened
        and "Each component's time courses were whitened by the spectrum of its residual, "
        "and its waveform was Wiener filtered.",
    ]


def _course(dec: Fitted) -> list[object]:
    record, settings = dec.record, dec.record.settings
    state = "converged after" if record.converged else "stopped, not converged, after"
    rule = f" on the {settings['stop']}" if "stop" in settings else ""
    if record.centred_variance is not None:
        share = f"{record.centred_variance:.1%} of the variance about the data's mean"
    else:
        share = f"{record.explained_variance:.1%} of {_TOTALS[settings['loss']]}"
    return [
        f"The best of {settings['n_init']} starts was kept." * (settings["n_init"] > 1),
        f"The fit ({settings['init']} start, tolerance {settings['tol']:g}{rule}) {state} "
        f"{len(record.history)} sweeps, and explained {share}.",
    ]


def describe_graphs(smoothness: dict[str, float]) -> str:
    """List the modes that have a graph, with their strengths."""
    return ", ".join(f"{m} (smoothness {s:g})" for m, s in smoothness.items()) or "none"
