"""Do the data hold more than noise? Halves of noise can agree, by their sensors alone.

Neighbouring sensors and overlapping wavelets correlate whatever they record, and a fit
covers that correlation with patches which are much the same in every half.
"""

import math

import numpy as np

from ..core.model import Array, Model
from ..fit.arguments import Options
from ..fit.options import prepare
from ..selection.surrogates import surrogate_ratios
from ..tensors.labeled import LabeledTensor
from ..tensors.provenance.preparation import values_at
from .blocks import is_continuous

# The power of stationary Gaussian noise is exponential, and its logarithm has this
# variance and this kurtosis, at any frequency and with any wavelet.
_LOG_VARIANCE, _LOG_KURTOSIS = math.pi**2 / 6, 5.4
# Standard errors that no channel and frequency of noise exceeds; their estimate is skewed.
_FAR = 6.0
# Noise has a burst as large as the limit in about one of this many recordings.
_RARE = 1e4
# The chance that any one mean of noise passes, by Bonferroni's rule.
_LEVEL = 0.01
# Values to look at, which show the slow changes of a night as well as all would.
_MOST_VALUES = 2**22
# Power near an end, within this many SDs of the wavelet, is not exponential.
_EDGE = 2.0


def holds_only_noise(
    power_or_signals: LabeledTensor, normalised: LabeledTensor
) -> bool:
    """Tell data in which no test finds structure, though one was able to look."""
    varies = _varies_beyond_noise(power_or_signals)
    if varies:
        return False
    ratio = _surrogate_ratio(normalised)
    return varies is not None if np.isnan(ratio) else ratio <= 1


def _surrogate_ratio(tensor: LabeledTensor) -> float:
    """Compare a part of the data with noise that is as correlated between the channels."""
    axis = -1 if is_continuous(tensor.labels) else 0
    index = [np.arange(size) for size in tensor.shape]
    index[axis] = index[axis][:: math.ceil(math.prod(tensor.shape) / _MOST_VALUES)]
    values = np.nan_to_num(values_at(tensor, index))
    modes = tensor.modes
    if len(modes) == 4:
        # Centred power is tested as signals are, for a mean over the trials. But wavelets
        # fade at the ends of every trial, on all channels alike.
        values = values - values.mean(axis=1, keepdims=True) * (values.shape[1] > 1)
        values, modes = values.reshape(*values.shape[:2], -1), (*modes[:2], "time")
    if modes[-1] == "time" and axis == 0 and _has_a_mean(values):
        return np.inf
    part = LabeledTensor(values, modes, info=tensor.info)
    # No sweep is run, so the problem needs no copy of the data.
    problem = prepare(part, 1, Options(nonneg=False, max_iter=1)).problem
    nothing = Model(np.zeros(1), [np.ones((1, size)) for size in values.shape])
    return surrogate_ratios(problem, modes, nothing, np.random.default_rng(0))[1]


def _has_a_mean(trials: Array) -> bool:
    """Tell a response in one place, which a test of the whole scalp can miss."""
    from scipy.special import stdtrit

    count, errors = len(trials), trials.std(axis=0)
    if count < 2:
        return False
    limit = (
        -stdtrit(count - 1, _LEVEL / 2 / errors.size) * errors / math.sqrt(count - 1)
    )
    return bool(np.any((np.abs(trials.mean(axis=0)) > limit) & (errors > 0)))


def _varies_beyond_noise(tensor: LabeledTensor) -> bool | None:
    """Tell whether one subject's wavelet power is more variable than that of noise.

    It needs no second channel, and sees an event that happens once. None if it cannot tell.
    """
    cycles = tensor.labels.origin.n_cycles
    if cycles is None or tensor.labels.pooled or "time" not in tensor.modes:
        return None
    times, axis = tensor.coords["time"], tensor.labels.axis("channel")
    exponent = 2 if tensor.labels.origin.data_type == "Amplitude" else 1
    looked = None
    for row, width in enumerate(cycles / (2 * np.pi * tensor.coords["freq"])):
        index = [np.arange(size) for size in tensor.shape]
        inside = (
            np.abs(times - times[[0, -1]].mean()) <= np.ptp(times) / 2 - _EDGE * width
        )
        index[axis + 1], index[-1] = np.array([row]), np.flatnonzero(inside)
        if inside.sum() < 2:
            continue
        # A wavelet's power is independent of that 2.5 SDs away.
        share = min((times[1] - times[0]) / (math.sqrt(2 * np.pi) * width), 1.0)
        for power in np.moveaxis(values_at(tensor, index), axis, 0):
            if len(power := power[power > 0] ** exponent) < 2:
                continue
            error = math.sqrt((_LOG_KURTOSIS - 1) / (share * len(power)))
            # The median of a few values is uncertain too.
            burst = math.log2(_RARE * tensor.data.size) * (1 + error)
            if np.var(np.log(power)) > _LOG_VARIANCE * (
                1 + _FAR * error
            ) or power.max() > burst * np.median(power):
                return True
            looked = False
    return looked
