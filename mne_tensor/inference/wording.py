"""What a test is called in its table, and what a paper's methods say of it."""

from ..messages import listing
from ..results.paragraph import paragraph
from .design import Design, Term
from .sample import Question, Variable

#: What the values of ``correct`` hold over.
FAMILIES = {
    "both": "components and terms",
    "components": "components",
    "terms": "terms",
}


def contrast_of(term: Term, question: Question) -> str:
    """Return what is compared, such as "left - right", with the condition and measure."""
    tested = [v for v in term.variables if v.role == "tested"]
    if term.pair:
        parts = [" - ".join((tested[0].levels or [])[level] for level in term.pair)]
    else:
        parts = [_levels_of(v) for v in tested] or ["mean - 0"]
    text = parts[0] if len(parts) == 1 else " × ".join(f"({part})" for part in parts)
    if question.conditions:
        text += f", in {' - '.join(question.conditions)}"
    return f"latency: {text}" if question.measure == "latency" else text


def name_of_test(term: Term, design: Design, degrees: int) -> str:
    """Return the usual name of a term's test, with its unit and its covariates."""
    within, between = term.part(True), term.part(False)
    slopes = any(not v.levels for v in within)
    own = " of the slopes" if slopes else " of the differences" * bool(within)
    statistic = "F" if degrees > 1 else "t"
    if any(not v.levels for v in between):
        name = f"regression{own}"
    elif between:
        name = f"Welch's {statistic}{own}"
    elif slopes:
        name = f"{statistic}{own}"
    elif within and any(v.levels and not v.within for v in design.units.variables):
        name = f"{statistic}{own} (groups weighted alike)"
    elif within:
        name = "repeated-measures F" if degrees > 1 else "paired t"
    else:
        name = "one-sample t"
    covariates = [v.name for v in design.units.variables if v.role == "covariate"]
    adjusted = f", adjusted for {listing(covariates)}" * bool(covariates)
    return f"{name} over {design.units.unit}{adjusted}"


def methods_of(
    design: Design,
    question: Question,
    tests: dict[str, str],
    arrangements: str,
    corrected_for: str,
    notes: list[str],
) -> str:
    """Return the paragraph of a test; ``tests`` has the name of each term's."""
    units, unit = design.units, design.units.unit
    tested, covariates = (
        [_described(v, unit) for v in units.variables if v.role == role]
        for role in ("tested", "covariate")
    )
    what = "latencies" if question.measure == "latency" else "loadings"
    if question.conditions:
        what += f" in {' minus '.join(question.conditions)}"
    several = len(design.sample.owners) > len(units.owners)
    return paragraph(
        f"Each component's {what} were tested in a linear model, "
        f"with {len(units.owners)} {unit} as the units.",
        f"Its terms were {'; '.join(tested)}{', and their interactions' * (len(tested) > 1)}."
        if tested
        else "The mean was tested against zero.",
        covariates and f"It was adjusted for {'; '.join(covariates)}.",
        several
        and "Each subject's observations were first reduced to their mean, contrasts and "
        "slopes, with every cell of the design weighing alike.",
        units.left_out and f"Left out were {'; '.join(units.left_out)}.",
        "The statistics were "
        + "; ".join(f"{test} for {term}" for term, test in tests.items())
        + ".",
        f"Two-sided p values came from {arrangements} of the {unit}' residuals under the "
        "null model (Winkler et al., 2014), with each effect studentised by the HC2 "
        "estimator, which allows unequal variances (MacKinnon and White, 1985).",
        f"They were corrected for the {corrected_for} by the step-down maximum statistic "
        "(Westfall and Young, 1993). The 95% intervals are parametric, and not corrected.",
        *notes,
    )


def _levels_of(variable: Variable) -> str:
    if not variable.levels:
        return f"slope on {variable.name}"
    return (" - " if len(variable.levels) == 2 else ", ").join(variable.levels)


def _described(variable: Variable, unit: str) -> str:
    kind = ", ".join(variable.levels) if variable.levels else "a slope"
    where = f"; {'within' if variable.within else 'between'} {unit}"
    return f"{variable.name} ({kind}{where * (unit == 'subjects')})"
