"""The losses: how a model's misfit is counted, and all else that depends on that choice.

To add one, subclass `Loss` and put an instance in `LOSSES`. The rest of the package asks
these objects what they need, and never tells the losses apart by name.
"""

# The methods of each loss are described in the base class.
# ruff: noqa: D102

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..model import TINY, Array

LossName = Literal["squared", "kl", "is", "huber"]

# Huber's threshold in median absolute deviations: 1.345 SDs of normal data.
_HUBER_THRESHOLD = 2.0
# What Itakura-Saito adds to every value so that zeros stay finite, as a share of the RMS.
_ITAKURA_SAITO_OFFSET = 1e-9


class Calibration(NamedTuple):
    """What a loss takes from the data, which have the norm 1.

    ``level`` is its parameter. A divergence is divided by ``total``, which puts it on
    the scale of the squared error, so that the penalties mean much the same. The share
    explained is that of the misfit of the constant ``null_value``; if that is None, it is
    the share of the sum of squares.
    """

    level: float
    total: float
    null_value: float | None = None


class Loss(ABC):
    """A sum over the observed values, and the way to lower it.

    `terms` and `cost` get a block of the data, with zeros where ``missing``, and the
    model's ``estimate`` of that block.
    """

    #: The value of the ``loss`` argument, and its words in the methods paragraph.
    name: str
    phrase: str
    #: The solvers that can lower it.
    solvers: tuple[str, ...] = ("als", "hals", "apg", "gd")
    #: Whether it is the squared error, which Gram matrices give without a pass over the data.
    quadratic = False
    #: Whether errors are clipped at ``level``. The starts then clip the data too.
    clips = False
    #: For a divergence, the power of 1 / model in the numerator of its update.
    power = 0
    #: How many tensors `terms` returns.
    n_terms = 1
    #: Scaling data and model by c scales the loss by c ** degree; None if it has no degree.
    degree: int | None = None

    @property
    def nonnegative(self) -> bool:
        """Whether it is a divergence: data and factors cannot be negative."""
        return self.power > 0

    @property
    def for_starts(self) -> "Loss":
        """The loss under which the data are read before there is a model."""
        return self if self.clips else SQUARED

    def calibrate(
        self, count: float, total: float, sample: Callable[[], Array]
    ) -> Calibration:
        """Adapt to ``count`` values with the sum ``total``; ``sample`` reads some of them."""
        return Calibration(0.0, total)

    @abstractmethod
    def terms(
        self, data: Array, estimate: Array, missing: Array | None, level: float
    ) -> list[Array]:
        """Return the tensors that an update contracts; the arguments may be overwritten.

        For a divergence, they are the numerator of the multiplicative update and, unless
        it is all ones, its denominator. Otherwise it is one tensor, whose least squares
        bound the loss from above and touch it at the estimate.
        """

    @abstractmethod
    def cost(self, data: Array, estimate: Array, level: float) -> float:
        """Sum the loss; ``estimate`` is zero where the data are missing, and may be overwritten."""


class SquaredError(Loss):
    """Least squares, the likelihood of normal noise."""

    name = "squared"
    phrase = "the squared error"
    solvers = (*Loss.solvers, "mu")
    quadratic = True
    degree = 2

    def terms(
        self, data: Array, estimate: Array, missing: Array | None, level: float
    ) -> list[Array]:
        if missing is not None:
            np.copyto(data, estimate, where=missing)
        return [data]

    def cost(self, data: Array, estimate: Array, level: float) -> float:
        estimate -= data
        return _dot(estimate, estimate)


class Huber(Loss):
    """The squared error up to the threshold ``level``, and linear beyond it."""

    name = "huber"
    phrase = "Huber's loss (Huber, 1964), with its threshold at 1.345 robust SDs of the data,"
    clips = True

    def calibrate(
        self, count: float, total: float, sample: Callable[[], Array]
    ) -> Calibration:
        values = sample()
        deviations = np.abs(values[np.isfinite(values)] - np.nanmedian(values))
        spread = float(np.median(deviations) or deviations.mean() or count**-0.5)
        return Calibration(_HUBER_THRESHOLD * spread, total, null_value=0.0)

    def terms(
        self, data: Array, estimate: Array, missing: Array | None, level: float
    ) -> list[Array]:
        data -= estimate
        np.clip(data, -level, level, out=data)
        if missing is not None:
            data *= ~missing
        data += estimate
        return [data]

    def cost(self, data: Array, estimate: Array, level: float) -> float:
        estimate -= data
        clipped = np.clip(estimate, -level, level)
        return 2 * _dot(clipped, estimate) - _dot(clipped, clipped)


class IDivergence(Loss):
    """The generalised Kullback-Leibler divergence, the likelihood of counts."""

    name = "kl"
    phrase = "the I-divergence"
    solvers = ("mu",)
    power = 1
    degree = 1

    def terms(
        self, data: Array, estimate: Array, missing: Array | None, level: float
    ) -> list[Array]:
        data /= _positive(estimate)
        if missing is not None:
            data += missing
        return [data]

    def cost(self, data: Array, estimate: Array, level: float) -> float:
        excess = _sum(estimate - data)
        ratio = np.divide(data, _positive(estimate), out=estimate)
        return excess + _dot(data, np.log(_positive(ratio), out=ratio))


class ItakuraSaito(Loss):
    """The likelihood of power. ``level`` is added to the data and to the model."""

    name = "is"
    phrase = "the Itakura-Saito divergence (Févotte and Idier, 2011)"
    solvers = ("mu",)
    power = 2
    n_terms = 2
    degree = 0

    def calibrate(
        self, count: float, total: float, sample: Callable[[], Array]
    ) -> Calibration:
        offset = _ITAKURA_SAITO_OFFSET / math.sqrt(count)
        return Calibration(offset, count, null_value=total / count)

    def terms(
        self, data: Array, estimate: Array, missing: Array | None, level: float
    ) -> list[Array]:
        estimate += level
        inverse = np.reciprocal(estimate, out=estimate)
        if missing is not None:
            inverse *= ~missing
        data += level
        data *= inverse
        data *= inverse
        return [data, inverse]

    def cost(self, data: Array, estimate: Array, level: float) -> float:
        estimate += level
        ratio = np.divide(data + level, estimate, out=estimate)
        ratio -= np.log(ratio)
        return _sum(ratio) - ratio.size


SQUARED = SquaredError()
#: Every loss that `decompose` takes, by name.
LOSSES: dict[str, Loss] = {
    loss.name: loss for loss in (SQUARED, IDivergence(), ItakuraSaito(), Huber())
}


def _dot(a: Array, b: Array) -> float:
    return np.vecdot(a, b).sum(dtype=float)


def _sum(block: Array) -> float:
    # BLAS adds float32 faster than NumPy does.
    return _dot(block, np.ones(block.shape[1], block.dtype))


def _positive(values: Array) -> Array:
    """Lift zeros in place, so that 0/0 and 0 log 0 come out as zero."""
    values += TINY
    return values
