"""One linear model over independent units, and the estimates of a contrast in it.

Every test is of the form ``contrast @ coefficients = 0`` in ``scores = design @
coefficients + errors``. The errors may have any variance in each unit, so the contrast
is studentised by the HC2 sandwich estimator (MacKinnon and White, 1985). For one
sample that gives the usual t, for two groups Welch's t, and for more Welch's F.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..core.model import Array

#: Below this share of the values' size, a difference is rounding.
ROUNDING = 1e-12
#: Added to the variance of scores of norm 1, so that a noiseless effect stays finite.
LEAST_VARIANCE = 1e-14
# A unit whose leverage is this near to 1 is fitted exactly, and has no residual.
_EXACT_FIT = 1e-8
# The signs of fewer units have too few patterns for a small p, or for a correction.
_LEAST_FLIPPED = 10
# The upper and lower tails of a 95% interval.
_TAILS = (0.975, 0.025)
# Above this noncentrality SciPy's search is slow or fails, and F is a scaled chi-squared.
_LARGE_NONCENTRALITY = 5e3


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That a contrast of the coefficients is zero, for each component.

    Attributes
    ----------
    design : ndarray, shape (units, coefficients)
        Of full rank, with a column of ones first.
    contrast : ndarray, shape (degrees, coefficients)
        What is tested between the units.
    scores : ndarray, shape (units, within, components)
        Each unit's mean, or its orthogonal contrasts of the levels within it.
    groups : ndarray of int, shape (units,)
        The cell of the factors between units.
    """

    design: Array
    contrast: Array
    scores: Array
    groups: Array

    @property
    def degrees(self) -> int:
        """The degrees of freedom of the effect."""
        return len(self.contrast) * self.scores.shape[1]

    @property
    def is_wild(self) -> bool:
        """Whether the model has slopes or covariates, and enough units to flip signs."""
        size, width = self.design.shape
        return width > len(np.unique(self.groups)) and size >= _LEAST_FLIPPED

    @property
    def flips(self) -> bool:
        """Whether the units' signs are flipped; otherwise the units are permuted."""
        return self.is_wild or bool(self.contrast[:, 0].any())

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the design, (units, coefficients)."""
        return np.linalg.qr(self.design)[0]

    @cached_property
    def estimator(self) -> Array:
        """The weights (degrees, units) by which the scores give the contrast."""
        return self.contrast @ np.linalg.solve(self.basis.T @ self.design, self.basis.T)

    @cached_property
    def directions(self) -> Array:
        """Orthonormal rows that span the estimator, (degrees, units)."""
        return np.linalg.qr(self.estimator.T)[0].T

    @cached_property
    def leverage(self) -> Array:
        """Each unit's weight in its own fitted value."""
        return np.sum(self.basis**2, axis=1)

    def sandwich(self, leverage: Array) -> Array:
        """Return the weights (degrees, degrees, units) of squared residuals in a covariance."""
        products = self.directions[:, None] * self.directions
        exact = leverage > 1 - _EXACT_FIT
        weights = products * ~exact / np.where(exact, 1, 1 - leverage)
        # A unit without a residual is taken to vary as the others do.
        return weights + products[..., exact].sum(-1, keepdims=True) / self.freedom

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom of each score."""
        return self.design.shape[0] - self.design.shape[1]

    @cached_property
    def null_residuals(self) -> tuple[Array, Array]:
        """The scores less the nuisance terms, scaled to norm 1; and their norms."""
        left = _outside(self.basis, self.scores)
        left = left + self.scores - _outside(self.directions.T, self.scores)
        sizes, whole = (np.linalg.norm(x, axis=(0, 1)) for x in (left, self.scores))
        varies = sizes > ROUNDING * whole
        return left / np.where(varies, sizes, np.inf), sizes * varies


def wald(effects: Array, covariance: Array) -> Array:
    """Return the squared size of effects (..., degrees, within) in their own metric."""
    if (degrees := effects.shape[-2]) == 1:
        variance = np.maximum(covariance[..., 0, 0], 0) + LEAST_VARIANCE
        return np.sum(effects[..., 0, :] ** 2, axis=-1) / variance
    scaled = np.linalg.solve(covariance + LEAST_VARIANCE * np.eye(degrees), effects)
    return np.sum(effects * scaled, axis=(-2, -1))


def estimates(hypothesis: Hypothesis, correlation: bool = False) -> dict[str, Array]:
    """Return each component's effect, interval, statistic and effect size.

    The effect size of one degree of freedom is Cohen's d, or the partial
    ``correlation``. With more, the effect and its size are partial eta squared.
    """
    scores, sizes = hypothesis.null_residuals
    degrees, within = len(hypothesis.contrast), scores.shape[1]
    squares = np.sum(_outside(hypothesis.basis, scores) ** 2, axis=1)
    effects = np.einsum("an,njk->kaj", hypothesis.directions, scores)
    sandwich = hypothesis.sandwich(hypothesis.leverage)
    covariance = np.einsum("abn,nk->kab", sandwich, squares)
    welch = _welch_freedom(hypothesis, sandwich, squares, covariance)
    # Johansen's (1980) correction, which is 1 for one degree of freedom.
    correction = 1 + 2 * (degrees - 1) / (3 * welch)
    robust = wald(effects, covariance) / degrees / correction

    explained = np.sum(effects**2, axis=(1, 2))
    unexplained = squares.sum(axis=0) + LEAST_VARIANCE
    ordinary = explained / degrees / (unexplained / hypothesis.freedom)
    share = explained / (explained + unexplained)
    # Without groups, the statistic that people know and report is that of least squares.
    grouped = hypothesis.groups.any()
    found = {
        "F": robust if grouped else ordinary,
        "df_effect": np.full(len(share), hypothesis.degrees),
        "df": within * (welch if grouped else np.full(len(share), hypothesis.freedom)),
    }
    if hypothesis.degrees > 1:
        low, high = _eta_interval(
            ordinary, hypothesis.degrees, within * hypothesis.freedom
        )
        bounds = {"ci_low": np.minimum(low, share), "ci_high": np.maximum(high, share)}
        return found | bounds | {"effect": share, "effect_size": share}

    effect = hypothesis.estimator[0] @ scores[:, 0]
    error = np.linalg.norm(hypothesis.estimator) * np.sqrt(covariance[:, 0, 0])
    half, sign = special.stdtrit(welch, _TAILS[0]) * error, np.sign(effect)
    if not grouped and hypothesis.design.shape[1] > 1:
        found["t_robust"] = sign * np.sqrt(robust)
    return found | {
        "effect": effect * sizes,
        "ci_low": (effect - half) * sizes,
        "ci_high": (effect + half) * sizes,
        "t": sign * np.sqrt(found["F"]),
        "effect_size": sign * np.sqrt(share)
        if correlation
        else effect / np.sqrt(unexplained / hypothesis.freedom),
    }


def _outside(basis: Array, scores: Array) -> Array:
    """Return what orthonormal columns leave of the scores."""
    return scores - np.tensordot(basis, np.tensordot(basis.T, scores, 1), 1)


def _welch_freedom(
    hypothesis: Hypothesis, whole: Array, squares: Array, covariance: Array
) -> Array:
    """Return the degrees of freedom of the covariance, from each group's part in it.

    They are Satterthwaite's for two groups and Welch's for more. Within a group, units
    of high leverage lower them (Bell and McCaffrey, 2002).
    """
    degrees = len(hypothesis.contrast)
    inverse = np.linalg.inv(covariance + LEAST_VARIANCE * np.eye(degrees))
    spread = np.zeros(len(covariance))
    for group in np.unique(hypothesis.groups):
        own = hypothesis.groups == group
        sandwich, basis = whole[..., own], hypothesis.basis[own]
        weights, leverage = np.trace(sandwich), hypothesis.leverage[own]
        mean = weights @ (1 - leverage)
        if mean < ROUNDING:
            continue
        variance = weights**2 @ (1 - 2 * leverage)
        variance += np.sum((basis.T * weights @ basis) ** 2)
        part = inverse @ np.einsum("abn,nk->kab", sandwich, squares[own])
        traces = np.einsum("kab,kba->k", part, part) + np.einsum("kaa->k", part) ** 2
        spread += traces / 2 * variance / mean**2
    freedom = degrees * (degrees + 2) / (3 * np.maximum(spread, ROUNDING))
    return np.where(spread > ROUNDING, freedom, hypothesis.freedom)


def _eta_interval(value: Array, degrees: int, freedom: int) -> list[Array]:
    """Return the 95% limits of partial eta squared, given F (Steiger, 2004)."""
    limits = []
    for tail in _TAILS:
        large = value * degrees > _LARGE_NONCENTRALITY
        centre = special.ncfdtrinc(degrees, freedom, tail, np.where(large, 1, value))
        centre = np.where(special.fdtr(degrees, freedom, value) > tail, centre, 0)
        # Then the error of the numerator is small, and nearly normal on the log scale.
        joint = 1 / (1 / freedom + 2 / np.maximum(value * degrees, 1))
        far = value * degrees * special.chdtri(joint, tail) / joint
        centre = np.where(large, far, centre)
        limits.append(centre / (centre + freedom + degrees + 1))
    return limits
