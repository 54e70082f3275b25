"""What a CP fit says of itself, in the methods of a paper."""

from .fitted import Fitted

_LOSSES = {
    "squared": "the squared error",
    "kl": "the I-divergence",
    "is": "the Itakura-Saito divergence (Févotte and Idier, 2011)",
    "huber": "Huber's loss (Huber, 1964), with its threshold at 1.345 robust SDs of the data,",
}
_SOLVERS = {
    "als": "alternating least squares",
    "hals": "hierarchical alternating least squares (Cichocki and Phan, 2009)",
    "apg": "alternating proximal gradients (Xu and Yin, 2013)",
    "mu": "multiplicative updates (Lee and Seung, 2001)",
    "gd": "gradient descent",
}


def fit_sentences(dec: Fitted) -> list[object]:
    """Return what a methods paragraph says of a CP fit; only the texts among them count."""
    labels, settings = dec.labels, dec.record.settings
    bound, ridge = settings["nonneg"], settings["ridge"]
    where = "all modes" if len(bound) == len(dec.labels.modes) else ", ".join(bound)
    graphs = ", ".join(
        f"{mode} (strength {value:g}{', by cross-validation' * (mode in dec.record.curves)})"
        for mode, value in settings["smoothness"].items()
    )
    state = (
        "converged after" if dec.record.converged else "stopped, not converged, after"
    )
    return [
        f"The data formed a tensor of {labels.describe()}.",
        labels.pooled
        and f"Its first mode pooled {len(labels.subject_rows())} subjects.",
        dec.record.steps
        and f"They were normalised without labels: {dec.record.steps}.",
        dec.record.channel_gains is not None
        and "Channel types were scaled to one RMS.",
        f"We fitted a CP model (Harshman, 1970) of rank {len(dec.weights)}"
        + f", nonnegative in {where}" * bool(bound)
        + f", by minimising {_LOSSES[settings['loss']]} with {_SOLVERS[settings['solver']]}"
        + ", one component at a time" * bool(settings.get("deflation"))
        + ".",
        graphs and f"Graph Laplacians (Maki et al., 2018) smoothed {graphs}.",
        ridge and f"The ridge was {ridge} ({settings['penalty']} penalty).",
        settings["sparsity"] and f"The L1 strengths were {settings['sparsity']}.",
        settings.get("max_shift")
        and f"Each component had a latency of up to {1e3 * settings['max_shift']:g} ms in "
        "each observation (Mørup et al., 2008).",
        f"The best of {settings['n_init']} starts was kept." * (settings["n_init"] > 1),
        f"The fit ({settings['init']} start, tolerance {settings['tol']:g}) {state} "
        f"{len(dec.record.history)} sweeps, and explained "
        f"{dec.record.explained_variance:.1%} of the variance.",
    ]


def describe_graphs(smoothness: dict[str, float]) -> str:
    """List the modes that have a graph, with their strengths."""
    return ", ".join(f"{m} (smoothness {s:g})" for m, s in smoothness.items()) or "none"
