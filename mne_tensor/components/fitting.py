"""The entry point: from the data to named components, by the steps in this folder."""

from __future__ import annotations

from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger

from ..aliases import OnMismatch, Picks, Seed, SubjectFacts, Verbose
from ..core.model import Array
from ..decomposition import Decomposition
from ..decomposition.fitted import rearranged
from ..decomposition.record import REPLICATES, Recipe
from ..fit.decompose import fit_quietly
from ..fit.parallel import check_jobs
from ..graphs.montage import montage_graph
from ..messages import Progress, check_count, warn, with_log_level
from ..tensors.convert import Data
from ..tensors.groups.caps import Channels
from ..tensors.labeled import LabeledTensor
from .inputs import Request, tensor_of
from .noise import holds_only_noise
from .patterns import PATTERNS, normalised, normalised_blocks
from .recipes import Plan, plan_for
from .search import SPLITS, Search, highest_rank
from .wording import (
    calls_of,
    doubts_about_caps,
    doubts_about_gaps,
    doubts_of,
    sentences_of,
)

# The settings that describe the search, and not the regression that follows it.
_OF_THE_SEARCH = (
    "nonneg",
    "unimodal",
    "sparsity",
    "smoothness",
    "solver",
    "init",
    "tol",
    "fixed",
)


@with_log_level
def fit_components(
    inst: mne.io.BaseRaw | Data,
    rank: int | None = None,
    *,
    fmin: float | None = None,
    fmax: float | None = None,
    picks: Picks = None,
    subjects: SubjectFacts = None,
    channels: Channels = None,
    on_mismatch: OnMismatch = "raise",
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Decomposition:
    """Find components that can be named, such as "C3, 11 Hz" or "Fz, 300 ms".

    Start here. It needs no option and reads no condition label, so its loadings can go to
    `compare_conditions`. There are two kinds of component:

    - **Power**, for a Raw, a TFR or spectra, or if ``fmin`` or ``fmax`` is given. Each has a
      local map, a spectrum, and an activity over time and trials; more power is positive.
    - **Waves**, for other Epochs and for Evokeds. Each has a signed map, a time course
      with one peak, and a loading in each trial or average.

    Parameters
    ----------
    inst : MNE object | list | dict | Study | LabeledTensor
        A Raw, Epochs, Evokeds, a TFR or spectra; or a group of any of these, nested as for
        `as_tensor`. A Raw need not be loaded, and those of a group may differ in length and
        rate. BAD annotations, joins and flat stretches count as missing. Never changed.
    rank : int | None
        The number of components. By default 8: up to 12 while nearly all replicate, and
        fewer if few do or if two come out alike.
    fmin, fmax : float | None
        The band in Hz. By default it is what the data and their filters hold of 1 to 45 Hz,
        or of 1 to 150 Hz for contacts in the brain; for spectra, their whole pass band.
    picks : str | list | None
        Channels; by default the good data channels.
    subjects : pandas.DataFrame | path-like | None
        Facts such as group or age, a row per subject; see `as_tensor`.
    channels : "common" | "all" | None
        How to join a group whose members have different channels; see `as_tensor`.
    on_mismatch : "raise" | "warn" | "ignore"
        If the members of a group were not prepared alike; see `as_tensor`.
    rng : int | numpy.random.Generator | None
        Seeds some of the halves on which the reliability is measured; None is a fixed
        seed. The profiles and the rank do not depend on it.
    n_jobs : int | None
        Halves to fit at once. It does not change the result.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    dec : Decomposition
        With `~Decomposition.titles` and `~Decomposition.reliability`. Waves come in the
        order of their peaks. Of power, those that replicate come first, largest first.

    Warns
    -----
    RuntimeWarning
        If no component replicates, or if there are too few data to tell.

    See Also
    --------
    decompose, compare_conditions, fit_rhythms

    Notes
    -----
    Prepare the data as for any analysis: mark bad channels, and set a montage and a
    reference. Blinks and muscle activity may stay, but they take components of their own.

    The data are normalised and reduced to their `leading_patterns`. `decompose` finds the
    maps and profiles in those, and then, with them fixed, the loadings of all the data.
    This recipe may improve between releases. The explicit calls, which are logged and kept
    as `Decomposition.calls`, will keep giving the same fit.

    Sparsity makes even noise look focal, so read a map together with its reliability. This
    is a tool for research, and not for diagnosis.

    References
    ----------
    Bro and Sidiropoulos (1998), Least squares algorithms under unimodality and
    non-negativity constraints.

    De Vos et al. (2007), Canonical decomposition of ictal scalp EEG reliably detects the
    seizure onset zone.

    Examples
    --------
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(snr=1.0, rng=0)
    >>> dec = fit_components(epochs, 3, verbose=False)
    >>> bool(dec.reliability.min() > 0.9)
    True
    """
    if rank is not None and check_count("rank", rank) > PATTERNS:
        raise ValueError(
            f"fit_components finds up to {PATTERNS} components, got rank={rank}. Lower it, "
            "or use decompose."
        )
    check_jobs(n_jobs)
    generator = np.random.default_rng(0 if rng is None else rng)
    tensor, making = tensor_of(
        inst, Request(fmin, fmax, picks, subjects, channels, on_mismatch)
    )
    logger.info(f"Finding components in {tensor.labels.describe()}.")
    dec = components_of(tensor, plan_for(tensor), rank, generator, n_jobs, making)
    logger.info(f"These calls give the same fit:\n{dec.calls}")
    logger.info(dec.describe().round(2).to_string(index=False))
    for message in dec.doubts():
        warn(message)
    return dec


def components_of(
    tensor: LabeledTensor,
    plan: Plan,
    rank: int | None,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    making: str = "",
) -> Decomposition:
    """Follow a plan; ``making`` is the code that gave the tensor."""
    weighting, options, chosen = dict(plan.patterns), dict(plan.profiles), rank is None
    steps = weighting.pop("normalize")
    if isinstance(options.get("graph"), str):
        # Made once, so that channels without a position are named once.
        options["graph"] = montage_graph(tensor.info, picks="all")
    # The fits of the whole and of the halves, and the steps before and after them.
    with Progress(2 * SPLITS + 4, "Components") as progress:
        values = normalised(tensor, steps)
        progress.step()
        blocks, only_noise = (
            normalised_blocks(values, steps),
            holds_only_noise(tensor, values),
        )
        del values
        progress.step()
        search = Search(blocks, weighting, options, rng, n_jobs, progress.step)
        rank = rank or search.rank(highest_rank(blocks))
        profiles, reliability = search.fit(rank), search.reliability(rank)
        dec = fit_quietly(tensor, rank, profiles, **plan.loadings)
    if reliability is not None and only_noise:
        reliability = np.zeros(rank)
    # Whitening and its undoing leave rounding in the place of the maps' zeros.
    dec.factors.update(
        {
            m: profiles.factors[m].astype(dec.weights.dtype)
            for m in plan.loadings["fixed"]
        }
    )
    order, signs = _arrangement(dec, reliability)
    doubts = doubts_of(reliability, blocks, only_noise)
    doubts += doubts_about_caps(dec.labels, dec.factors[dec.modes[0]][:, order])
    if "freq" not in dec.modes:
        doubts += doubts_about_gaps(tensor, dec.factors["time"][:, order])
    recipe = Recipe(
        plan.patterns,
        plan.profiles,
        None if reliability is None else reliability[order],
        calls_of(making, plan, rank, order),
        sentences_of(
            tensor.labels, plan, blocks, rank, chosen, reliability is not None
        ),
        doubts,
    )
    dec.record = replace(
        dec.record,
        settings=dec.settings
        | {name: profiles.settings[name] for name in _OF_THE_SEARCH},
        graphs={"channel": options["graph"]} if "graph" in options else {},
        history=profiles.history,
        converged=profiles.converged,
        recipe=recipe,
    )
    return Decomposition(*rearranged(dec, order, signs))


def _arrangement(dec: Decomposition, reliability: Array | None) -> tuple[Array, Array]:
    """Return the order of the components, and the signs that give waves positive loadings."""
    if "freq" in dec.modes:
        failing = (
            np.zeros(dec.rank) if reliability is None else reliability < REPLICATES
        )
        return np.lexsort((-dec.component_variance, failing)), np.ones(dec.rank)
    signs = np.where(dec.factors[dec.modes[0]].sum(axis=0) < 0, -1.0, 1.0)
    return np.argsort(dec.factors["time"].argmax(axis=0), kind="stable"), signs
