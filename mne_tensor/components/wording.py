"""What `fit_components` says it did: as code, as methods, and as warnings."""

from typing import Any

import numpy as np

from ..core.model import Array
from ..decomposition.record import REPLICATES
from ..messages import listing
from ..tensors.groups.caps import CAP_COLUMN, share_of_caps
from ..tensors.labeled import LabeledTensor, Labels
from ..tensors.normalize.steps import Normalization
from .blocks import Blocks
from .recipes import Plan
from .search import SPLITS

# With fewer of each, the halves are so small that real components fail too.
_ENOUGH = {"subjects": 10, "trials": 30, "stretches": 100}
# Among that many subjects, the cap explains such a share by chance once in 300 times.
_MOSTLY_THE_CAP = 0.65
# With this share of a wave's energy observed, the ridge takes 3% more of its loading.
_LEAST_SEEN = 0.5
_PARTS = {
    "group": "the mean over all trials",
    "subject": "each subject's difference from it",
    "trial": "the differences within subjects",
    "scalp": "the mean over the channels",
}


def call(function: str, *positional: object, **keywords: object) -> str:
    """Return the code of a call of one of the package's functions."""
    given = [
        f"{name}={_literal(name, value)}"
        for name, value in keywords.items()
        if value is not None
    ]
    return f"mt.{function}({', '.join([*map(str, positional), *given])})"


def _literal(name: str, value: object) -> str:
    if isinstance(value, Normalization):
        return f"mt.{value!r}"
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if value is np.float32:
        return "'float32'"
    return name if name == "subjects" else repr(value)


def calls_of(making: str, plan: Plan, rank: int, order: Array) -> str:
    """Return code that gives the same fit, after that which makes the ``tensor``."""
    last = call(
        "decompose",
        "tensor",
        rank,
        "init=profiles",
        **plan.loadings,
        on_mismatch="ignore",
    )
    return "\n".join(
        [
            making,
            f"patterns = {call('leading_patterns', 'tensor', **plan.patterns)}",
            f"profiles = {call('decompose', 'patterns', rank, **plan.profiles)}",
            f"dec = {last}",
            f"# Up to their signs, these are its components {order.tolist()}.",
        ]
    )


def sentences_of(
    labels: Labels, plan: Plan, blocks: Blocks, rank: int, chosen: bool, measured: bool
) -> list[str]:
    """Return the methods, from the data to the reliability."""
    profiles, origin = plan.profiles, labels.origin
    said: list[Any] = []
    if origin.n_cycles is not None:
        freqs = labels.coords["freq"]
        said.append(
            f"Power was computed with {len(freqs)} Morlet wavelets from {freqs[0]:g} to "
            f"{freqs[-1]:g} Hz ({origin.n_cycles[0]:g} to {origin.n_cycles[-1]:g} cycles)"
            + (
                f", and averaged in windows of {origin.window:g} s."
                if origin.window
                else "."
            )
        )
    weights = ", ".join(
        f"{_PARTS[k]} by {w:g}" for k, w in plan.patterns["weights"].items()
    )
    sparsity = ", ".join(
        f"{s:g} on {m}" for m, s in profiles.get("sparsity", {}).items()
    )
    searched, steps = plan.patterns["normalize"], plan.loadings["normalize"]
    shape = (
        "nonnegative maps and spectra"
        if "freq" in labels.modes
        else "signed maps and nonnegative time courses of one peak (Bro and Sidiropoulos, 1998)"
    )
    said += [
        f"The data formed a tensor of {labels.describe()}; no condition label was read.",
        labels.caps and labels.caps.describe(),
        f"They were normalised ({searched}) and reduced to their principal patterns"
        + f", weighting {weights}" * bool(weights)
        + (
            f", with their sizes raised to the power {exponent:g}"
            if (exponent := plan.patterns.get("exponent", 1)) != 1
            else ""
        )
        + ".",
        f"To these we fitted a CP model (Harshman, 1970) of rank {rank}, with {shape}"
        + f", L1 penalties ({sparsity})" * bool(sparsity)
        + ", a graph of neighbouring sensors (Maki et al., 2018)"
        * ("graph" in profiles)
        + ".",
        chosen and "The rank was chosen by how many distinct components replicated.",
        f"With those profiles fixed, the loadings of all the data (normalised: {steps}) were "
        f"found by ridge regression ({plan.loadings['ridge']:g}).",
        plan.loadings.get("pool_time")
        and "Each trial had time courses of its own, and its loading is their mean from "
        "the event on.",
        measured
        and f"Reliability is the cosine of the centred maps times that of the other profiles, "
        f"between separate fits to halves of the {blocks.unit}, as the median of {SPLITS} splits; "
        f"components from {REPLICATES} on count as replicating.",
    ]
    return [sentence for sentence in said if sentence]


def doubts_of(reliability: Array | None, blocks: Blocks, only_noise: bool) -> list[str]:
    """Return a message if nothing was found, or if that could not be checked."""
    count = (
        len(blocks.counts) if blocks.unit == "subjects" else int(blocks.counts.sum())
    )
    unit = "samples of power" if blocks.unit == "stretches" else blocks.unit
    few = f"too few {unit} ({count})"
    if reliability is None:
        return [
            f"The reliability was not measured: there are {few} to fit two halves. Pass more "
            "subjects, or the single trials."
        ]
    if reliability.max() >= REPLICATES:
        return []
    found = (
        "the data cannot be told from noise, so every reliability is set to 0"
        if only_noise
        else f"no component replicates (the highest reliability is {reliability.max():.2f})"
    )
    cause = (
        f"There may be {few}. Add data."
        if count < _ENOUGH[blocks.unit]
        else "Check the events, the band and the preparation of the data."
    )
    return [f"Nothing was found: {found}. {cause}"]


def doubts_about_caps(labels: Labels, loadings: Array) -> list[str]:
    """Return a message if the loadings (rows, rank) of some components follow the cap.

    Those replicate, since both halves have both caps.
    """
    import pandas as pd

    if labels.metadata is None or CAP_COLUMN not in labels.metadata:
        return []
    subjects = labels.subjects()
    caps = labels.metadata[CAP_COLUMN].groupby(subjects).first()
    if len(caps) < _ENOUGH["subjects"]:
        return []
    means = pd.DataFrame(loadings).groupby(subjects).mean()
    following = [k for k in means if share_of_caps(caps, means[[k]]) > _MOSTLY_THE_CAP]
    if not following:
        return []
    return [
        f"The loadings of component {listing(following)} differ mostly between the caps, "
        "so they may show the interpolation or the site, and not the brain. Check them "
        "with channels='common', or in a fit of each cap."
    ]


def doubts_about_gaps(tensor: LabeledTensor, waves: Array) -> list[str]:
    """Return a message if BAD spans hide most of some waves (times, rank) in some trials."""
    if tensor.mask is None or tensor.mask.shape[-1] == 1:
        return []
    seen = np.count_nonzero(tensor.mask, axis=1) > 0
    hidden = (seen @ waves**2 < _LEAST_SEEN) & seen.any(axis=1, keepdims=True)
    if not hidden.any():
        return []
    return [
        "BAD spans or dropouts hide most of component "
        f"{listing(np.flatnonzero(hidden.any(axis=0)))} in "
        f"{hidden.any(axis=1).mean():.0%} of the trials, whose loadings are then too small. "
        "Drop those epochs, above all if the conditions differ in them."
    ]
