"""Test the loadings of components against conditions, groups or covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from mne.utils import logger

from ..aliases import Seed, Verbose
from ..messages import check_choice, check_count, listing, with_log_level
from ..results.base import Result
from ..tensors.groups.caps import CAP_COLUMN, warn_of_confounded_caps
from .caveats import (
    collinearity_notes,
    count_notes,
    latency_notes,
    refuse_invalid,
    resolution_notes,
    slope_notes,
)
from .design import Design, Term
from .linear_model import estimates
from .permutation import corrected_p_values, null_distributions, p_values
from .sample import Levels, Question, read_sample
from .unit_values import unit_values
from .wording import FAMILIES, contrast_of, methods_of, name_of_test

if TYPE_CHECKING:
    from pandas import DataFrame

    from .comparison import Comparison

_COLUMNS = (
    "component title term effect ci_low ci_high t p p_corrected effect_size F t_robust "
    "df_effect df reliability n contrast test corrected_for left_out note"
).split()


@with_log_level
def compare_conditions(
    result: Result | DataFrame,
    by: str | Sequence[str] | None = "condition",
    *,
    tags: Mapping[str, Sequence[str]] | None = None,
    covariates: str | Sequence[str] | None = None,
    levels: Levels | Mapping[str, Levels] | None = None,
    condition: str | tuple[str, str] | None = None,
    measure: Literal["component", "latency"] = "component",
    posthoc: bool = False,
    correct: Literal["both", "components", "terms"] = "both",
    n_permutations: int = 9999,
    rng: Seed = None,
    verbose: Verbose = None,
) -> Comparison:
    """Test each component's loadings against factors, groups and covariates.

    A *loading* is a component's size in one trial, or in one subject's average. This
    gives the t tests, ANOVA or regression on those, with p values from permutations that
    are corrected for the number of components.

    With several subjects the test is over subjects, and with one it is over trials.
    Whether a factor varies within subjects or between them is read from the data.

    Parameters
    ----------
    result : Decomposition | ERPModel | RhythmModel | pandas.DataFrame
        A fit with a loading per trial or observation, or per subject; or a table with
        columns ``component_0`` and on, such as that of `ERPModel.amplitudes`.
    by : str | list of str | None
        ``"condition"``, ``"session"``, a metadata column, a fact about the subjects or a
        name in ``tags``. Several are tested with all their interactions. Numbers with
        more than two values get a slope. None tests the mean against zero.
    tags : dict | None
        Factors to make from the conditions' "/" tags: ``{"side": ["left", "right"]}``.
    covariates : list of str | None
        Columns to adjust for, which are not tested themselves: numbers such as age, or
        levels such as the site.
    levels : list | "slope" | dict | None
        The levels to compare; of two, the effect is the first minus the second. By
        default all: conditions in their own order, and others sorted. "/" tags select
        conditions. With several factors or covariates, a dict by their names.
    condition : str | tuple of str | None
        Use this condition or tag only, or each subject's difference of two.
    measure : "component" | "latency"
        Test the loadings, or the latencies of a fit with ``max_shift``.
    posthoc : bool
        Add a row for each pair of levels of each factor that has three or more. They
        are corrected together, for the components and the pairs.
    correct : "both" | "components" | "terms"
        The family of tests that ``p_corrected`` allows for: all components, all terms
        (main effects and interactions), or both. An ANOVA does not correct for its terms;
        for that convention, pass ``"components"``.
    n_permutations : int
        Number of random permutations; the smallest p is about its inverse. If the design
        has no more than this, all are used.
    rng : int | numpy.random.Generator | None
        Seeds the permutations; None is a fixed seed.
    verbose : bool | str | int | None
        Log level, as in MNE.

    Returns
    -------
    table : pandas.DataFrame
        A row per ``term`` and ``component``. ``effect`` is the difference (for an
        interaction, of differences) or the slope, in the unit of ``to_data_frame``, with
        its 95%% interval from ``ci_low`` to ``ci_high``, and ``t``. ``effect_size`` is
        Cohen's d (of the differences, if paired) or r. With three levels or more, both
        effects are partial eta squared, and ``F`` replaces ``t``. ``p`` is two-sided.
        ``n`` counts the units. ``contrast``, ``test``, ``corrected_for``, ``left_out``
        and ``note`` say what was done. The table also has the methods
        ``plot_effects()``, ``summary()`` and ``methods()``.

    Warns
    -----
    RuntimeWarning
        If unequal counts of trials bias the measure, if most subjects lack a condition,
        if numbers look like the codes of groups, or if noise shrinks the latencies.

    Notes
    -----
    Each subject is reduced to their own mean, differences and slopes, with conditions and
    sessions weighing alike. Those enter one linear model over the subjects. An effect is
    divided by a standard error that allows unequal variances, and ranked among the same
    under permutations of the subjects or flips of their signs.

    Trials must be independent. In a block design slow drift passes for an effect, so
    test blocks or subjects.

    References
    ----------
    Winkler et al. (2014), "Permutation inference for the general linear model".

    Examples
    --------
    >>> from mne_tensor import decompose
    >>> from mne_tensor.simulation import simulate_erp
    >>> epochs, truth = simulate_erp(60, snr=2.0, montage="biosemi32", rng=0)
    >>> table = compare_conditions(decompose(epochs, 3, verbose=False), verbose=False)
    >>> table["contrast"][0], bool(table["p_corrected"][0] < 0.01)
    ('standard - target', True)
    """
    import pandas as pd

    from .comparison import Comparison, Evidence

    check_choice("measure", measure, ("component", "latency"))
    check_choice("correct", correct, tuple(FAMILIES))
    count = check_count("n_permutations", n_permutations)
    generator = np.random.default_rng(0 if rng is None else rng)
    question = _question(by, covariates, tags, levels, condition, measure)
    table = _table(result, question)
    facts, sample = table.attrs, read_sample(table, question)
    refuse_invalid(facts, question, sample)
    design = Design(sample)
    if CAP_COLUMN not in (*question.by, *question.covariates):
        warn_of_confounded_caps(table, question.by)
    sample, terms = design.sample, design.terms()
    pairs = design.pairs() if posthoc else []

    rows, arrangements = _test(design, question, terms, correct, count, generator)
    family = FAMILIES[
        "components" if correct == "both" and len(terms) == 1 else correct
    ]
    rows["corrected_for"] = family
    tests = dict(zip(rows["term"], rows["test"]))
    if pairs:
        more = _test(design, question, pairs, "both", count, generator)[0]
        rows = pd.concat([rows, more.assign(corrected_for="components and pairs")])
        family += ", and those of post-hoc pairs for the components and pairs,"
    notes = [*sample.notes, *count_notes(facts, design, terms)]
    notes += latency_notes(facts, question, sample) + collinearity_notes(design, terms)
    methods = methods_of(design, question, tests, arrangements, family, notes)
    notes += slope_notes(question, sample) + resolution_notes(design, terms)

    rows["left_out"], rows["note"] = "; ".join(sample.left_out), " ".join(notes)
    if titles := facts.get("titles"):
        rows["title"] = np.asarray(titles)[rows["component"]]
    if (reliability := facts.get("reliability")) is not None:
        rows["reliability"] = np.asarray(reliability, float)[rows["component"]]
    if len(rows) == len(sample.components) and rows["t"].notna().all():
        rows = rows.drop(columns=["F", "df_effect"])
    found = Comparison(rows[[c for c in _COLUMNS if c in rows]].reset_index(drop=True))
    shown = {
        (term.name, contrast_of(term, question)): unit_values(design, term, measure)
        for term in (*terms, *pairs)
    }
    found._evidence = Evidence(sample.components, shown, methods)
    for term, test in tests.items():
        logger.info(f"{term}: {test}, n = {len(design.units.owners)}.")
    for message in (*(f"Left out {text}." for text in sample.left_out), *notes):
        logger.info(message)
    return found


def _test(
    design: Design,
    question: Question,
    terms: list[Term],
    correct: str,
    count: int,
    rng: np.random.Generator,
) -> tuple[DataFrame, str]:
    """Return the rows of terms that are corrected together, and how they were permuted."""
    import pandas as pd

    hypotheses = [design.hypothesis(term, design.loadings) for term in terms]
    null, complete = null_distributions(hypotheses, count, rng)
    plain, corrected, parts = p_values(null), corrected_p_values(null, correct), []
    for row, (term, hypothesis) in enumerate(zip(terms, hypotheses)):
        is_slope = any(not variable.levels for variable in term.part(within=False))
        columns = {
            "component": design.units.components,
            "term": term.name,
            "t": np.nan,
            **estimates(hypothesis, correlation=is_slope),
            "p": plain[row],
            "p_corrected": corrected[row],
            "n": len(hypothesis.design),
            "contrast": contrast_of(term, question),
            "test": name_of_test(term, design, hypothesis.degrees),
        }
        parts.append(pd.DataFrame(columns))
    kinds = sorted({"sign flips" if h.flips else "permutations" for h in hypotheses})
    number = f"all {null.shape[-1]}" if complete else f"{count} random"
    return pd.concat(parts), f"{number} {' and '.join(kinds)}"


def _question(
    by: Any, covariates: Any, tags: Any, levels: Any, condition: Any, measure: str
) -> Question:
    """Check the arguments that name columns and levels, and give each one form."""
    by, covariates = _names(by), _names(covariates)
    named, tags = [*by, *covariates], {} if tags is None else tags
    if twice := {name for name in named if named.count(name) > 1}:
        raise ValueError(
            f"by and covariates name {listing(twice)} twice. Name it once."
        )
    if not isinstance(tags, Mapping) or any(isinstance(x, str) for x in tags.values()):
        raise TypeError(
            "tags must list each factor's tags, as {'side': ['left', 'right']} does; "
            f"got {tags!r}."
        )
    if levels is not None and not isinstance(levels, Mapping):
        if len(by) != 1:
            raise ValueError(
                f"levels must say whose they are, as {{name: {levels!r}}}, unless by is one name."
            )
        levels = {by[0]: levels}
    levels = {} if levels is None else levels
    if unknown := [name for name in levels if name not in named]:
        raise ValueError(
            f"levels names {listing(unknown)}, which by and covariates do not. Add it there."
        )
    if texts := [x for x in levels.values() if isinstance(x, str) and x != "slope"]:
        raise ValueError(
            f"levels must be a list of levels or 'slope', got {texts[0]!r}."
        )
    if tags and not set(tags) & set(named):
        raise ValueError(
            f"tags makes {listing(tags)}, which by does not name. Pass by={list(tags)}."
        )
    return Question(by, covariates, tags, levels, _names(condition), measure)


def _names(given: Any) -> list[Any]:
    return [] if given is None else [given] if np.isscalar(given) else list(given)


def _table(result: Result | DataFrame, question: Question) -> DataFrame:
    """Return the loadings, if the fit allows a test by each of the factors."""
    if not isinstance(result, Result):
        if not hasattr(result, "columns"):
            raise TypeError(
                f"result must be a fit or a DataFrame, got {type(result).__name__}."
            )
        return result
    names = ["condition" if name in question.tags else name for name in question.by]
    names += ["condition"] * bool(question.conditions)
    return [result.testable(name, True) for name in dict.fromkeys(names or [""])][0]
