"""Permutation tests of several columns at once, with estimates and intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..core.model import Array

Columns = dict[str, Any]


class Tester:
    """Tests on samples of the shape (columns, units)."""

    def __init__(self, n_permutations: int, rng: np.random.Generator) -> None:
        self._count, self._rng = n_permutations, rng

    def one_sample(self, values: Array) -> Columns:
        """Test differences or slopes against zero, by flipping their signs."""

        def t(x: Array, axis: int = -1) -> Array:
            return _ratio(x.mean(-1), x.std(-1, ddof=1) / x.shape[-1] ** 0.5)

        count, spread = values.shape[-1], values.std(-1, ddof=1)
        found = _estimate(values.mean(-1), spread / count**0.5, count - 1)
        size = _ratio(values.mean(-1), spread)
        return found | self._p(t, [values], "samples") | {"effect_size": size}

    def two_samples(self, a: Array, b: Array) -> Columns:
        """Test the difference of two groups by Welch's t."""

        def errors(x: Array, y: Array) -> list[Array]:
            return [z.var(-1, ddof=1) / z.shape[-1] for z in (x, y)]

        def t(x: Array, y: Array, axis: int = -1) -> Array:
            return _ratio(x.mean(-1) - y.mean(-1), np.sqrt(np.add(*errors(x, y))))

        (first, second), m, n = errors(a, b), a.shape[-1], b.shape[-1]
        freedom = _ratio(
            (first + second) ** 2, first**2 / (m - 1) + second**2 / (n - 1)
        )
        effect = a.mean(-1) - b.mean(-1)
        pooled = np.sqrt((first * m * (m - 1) + second * n * (n - 1)) / (m + n - 2))
        found = _estimate(effect, np.sqrt(first + second), np.maximum(freedom, 1))
        size = _ratio(effect, pooled)
        return found | self._p(t, [a, b], "independent") | {"effect_size": size}

    def slope(self, values: Array, covariate: Array) -> Columns:
        """Test the regression on a covariate."""
        x, freedom = covariate - covariate.mean(), len(covariate) - 2

        def parts(y: Array) -> tuple[Array, Array]:
            slopes = y @ x / (x @ x)
            left = np.maximum(len(x) * y.var(-1) - slopes**2 * (x @ x), 0)
            return slopes, np.sqrt(left / freedom / (x @ x))

        slopes, errors = parts(values)
        size = _ratio(slopes * x.std(), values.std(-1))
        p = self._p(lambda y, axis=-1: _ratio(*parts(y)), [values], "pairings")
        return _estimate(slopes, errors, freedom) | p | {"effect_size": size}

    def several(self, samples: list[Array], paired: bool) -> Columns:
        """Test three levels or more by F; the effect is partial eta squared."""
        count, levels = sum(x.shape[-1] for x in samples), len(samples)
        freedom = count - levels - paired * (count // levels - 1)

        def f(*groups: Array, axis: int = -1) -> Array:
            if paired:
                groups = tuple(groups - np.mean(groups, axis=0))
            mean = np.concatenate(groups, axis=-1).mean(-1)
            between = sum(x.shape[-1] * (x.mean(-1) - mean) ** 2 for x in groups)
            within = sum(x.shape[-1] * x.var(-1) for x in groups)
            return _ratio(between / (levels - 1), within / freedom)

        value = f(*samples)
        share = value * (levels - 1) / (value * (levels - 1) + freedom)
        found: Columns = {"effect": share}
        for name, chance in (("ci_low", 0.975), ("ci_high", 0.025)):
            # The noncentrality at which this F has that rank (Steiger, 2004).
            centre = special.ncfdtrinc(
                levels - 1, freedom, chance, np.minimum(value, 1e3)
            )
            centre = np.where(
                special.fdtr(levels - 1, freedom, value) > chance, centre, 0
            )
            found[name] = centre / (centre + freedom + levels)
        found["ci_high"] = np.maximum(found["ci_high"], share)
        p = self._p(f, samples, "samples" if paired else "independent")
        return found | {"t": np.nan} | p | {"effect_size": share, "F": value}

    def _p(
        self, statistic: Callable[..., Array], samples: list[Array], kind: str
    ) -> Columns:
        """Return each column's p, and that corrected by Westfall and Young's step-down."""
        from scipy.stats import permutation_test

        batch = max(2**22 // sum(x.size for x in samples), 1)
        result = permutation_test(
            samples, statistic, permutation_type=kind, vectorized=True, axis=-1,
            n_resamples=self._count, batch=batch, random_state=self._rng,
        )  # fmt: skip
        seen, null = np.abs(result.statistic), np.abs(result.null_distribution)
        # Where all permutations are listed, the observed one is among them.
        if len(null) == self._count:
            null = np.vstack([null, seen])
        order, least = np.argsort(seen), seen * (1 - 1e-10)
        largest = np.maximum.accumulate(null[:, order], axis=1)
        steps = np.mean(largest >= least[order], axis=0)
        corrected = np.maximum.accumulate(steps[::-1])[::-1][np.argsort(order)]
        return {"p": np.mean(null >= least, axis=0), "p_corrected": corrected}


def _estimate(effect: Array, error: Array, freedom: Any) -> Columns:
    half = special.stdtrit(freedom, 0.975) * error
    bounds = {"ci_low": effect - half, "ci_high": effect + half}
    return {"effect": effect, **bounds, "t": _ratio(effect, error)}


def _ratio(a: Any, b: Any) -> Array:
    """Divide, such that a column without any variation gives zero."""
    return a / np.maximum(b, 1e-15 * np.abs(a) + 1e-300)
