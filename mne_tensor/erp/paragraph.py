"""The methods paragraph of the whitened method."""

from ..decomposition.methods import describe_graphs
from ..messages import listing
from ..results.paragraph import paragraph
from .measures import WhitenedFit

_MS = 1e3


def whitened_paragraph(
    fit: WhitenedFit, kept: list[int], target: str | list[str] | None
) -> str:
    """Say what was fitted, with every option that bears on it."""
    dec, estimator = fit.decomposition, fit.estimator
    assert dec.labels.info is not None
    settings = dec.record.settings
    reach = _MS * estimator.shifts[-1] / dec.labels.info["sfreq"]
    unused = len(dec.record.unobserved.get("epoch", ()))
    return paragraph(
        f"Single trials, {dec.labels.describe()}, were whitened by the spectrum and the "
        "shrunken covariance (Ledoit and Wolf, 2004) of their residuals, and noisy trials "
        "were weighted down.",
        len(set(estimator.scales)) > 1
        and "Channel types were first scaled to equal RMS.",
        (share := settings.get("masked"))
        and f"{share:.2%} of the values were missing (masked, bad, flat or saturated), and "
        "were filled in from the model.",
        unused and f"{unused} trials that had lost over half were left out.",
        _overlap(fit),
        f"A CP model (Harshman, 1970) of rank {dec.rank}, with a ridge of "
        f"{settings['ridge']:g}, gave each trial its own amplitudes "
        + (f"and one latency of up to {reach:.0f} ms." if reach else "and no latency."),
        settings.get("automatic_rank")
        and "The rank was the number of patterns that exceeded those of random contrasts "
        "between the trials.",
        dec.smoothness
        and f"Graphs (Maki et al., 2018): {describe_graphs(dec.smoothness)}.",
        f"Denoised trials are posterior means under Gaussian priors on the amplitudes"
        f"{' and the latency' if reach else ''}, which were learned from the trials.",
        len(kept) < dec.rank
        and f"Components kept: {listing(kept, dec.rank) or 'none'}.",
        _labels(fit, target),
        fit.cross and f"Amplitudes were cross-fitted in {len(fit.cross.folds)} folds.",
    )


def _overlap(fit: WhitenedFit) -> str | None:
    if fit.prediction is None or not (separated := fit.prediction.separated).any():
        return None
    what = "responses" if separated[0] else "differences between the responses"
    return f"Overlapping {what} were separated by regression on the events."


def _labels(fit: WhitenedFit, target: str | list[str] | None) -> str:
    if target is not None:
        return f"Condition labels were used, to model how {target!r} differs from the rest."
    if fit.prediction is None:
        return "Condition labels were not used."
    design = fit.prediction.design
    terms = [" × ".join(design.factors)] * bool(design.factors)
    terms += [f"a slope for {name}" for name in design.covariates]
    used = f"used (by {', '.join(terms)})" if terms else "not used"
    return (
        f"Condition labels were {used}. Trials were drawn towards their "
        f"{'regression on those' if terms else 'average'}, which was shrunk by its local "
        "signal-to-noise ratio."
    )
