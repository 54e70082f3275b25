"""A result's own paragraph for the methods of a paper."""

from __future__ import annotations

from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..decomposition.result import Decomposition

_REFERENCES = {
    "Gramfort et al., 2013": "MEG and EEG data analysis with MNE-Python",
    "Harshman, 1970": "Foundations of the PARAFAC procedure",
    "Cichocki and Phan, 2009": "Fast local algorithms for large scale nonnegative matrix "
    "and tensor factorizations",
    "Lee and Seung, 2001": "Algorithms for non-negative matrix factorization",
    "Xu and Yin, 2013": "A block coordinate descent method for regularized multiconvex "
    "optimization with applications to nonnegative tensor factorization and completion",
    "Févotte and Idier, 2011": "Algorithms for nonnegative matrix factorization with the "
    "beta-divergence",
    "Huber, 1964": "Robust estimation of a location parameter",
    "Maki et al., 2018": "Graph regularized tensor factorization for single-trial EEG analysis",
    "Mørup et al., 2008": "Shift-invariant multilinear decomposition of neuroimaging data",
    "Pham, 2001": "Joint approximate diagonalization of positive definite Hermitian matrices",
    "Ledoit and Wolf, 2004": "A well-conditioned estimator for large-dimensional "
    "covariance matrices",
}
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


def paragraph(*sentences: object) -> str:
    """Join the sentences that are text, name the software, and list what they cite."""
    text = " ".join(s for s in sentences if isinstance(s, str) and s)
    text += (
        f" We used mne_tensor {version('mne-tensor')} and MNE-Python {version('mne')} "
        "(Gramfort et al., 2013)."
    )
    cited = [
        f"{key}. {title}." for key, title in sorted(_REFERENCES.items()) if key in text
    ]
    return "\n".join([text, "", *cited])


def describe_fit(dec: Decomposition, *more: str) -> str:
    """Return the paragraph of a CP fit, with ``more`` sentences at its end."""
    labels, settings = dec.labels, dec.settings
    bound, ridge = settings["nonneg"], settings["ridge"]
    where = "all modes" if len(bound) == len(dec.modes) else ", ".join(bound)
    graphs = ", ".join(
        f"{mode} (strength {value:g}{', by cross-validation' * (mode in dec.smoothness_cv)})"
        for mode, value in dec.smoothness.items()
    )
    state = "converged after" if dec.converged else "stopped, not converged, after"
    return paragraph(
        f"The data formed a tensor of {labels.describe()}.",
        labels.pooled
        and f"Its first mode pooled {len(labels.subject_rows())} subjects.",
        dec.normalization
        and f"They were normalised without labels: {dec.normalization}.",
        dec.record.channel_gains is not None
        and "Channel types were scaled to one RMS.",
        f"We fitted a CP model (Harshman, 1970) of rank {dec.rank}"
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
        f"{dec.n_iter} sweeps, and explained {dec.explained_variance:.1%} of the variance.",
        *more,
    )
