"""The causal recursion of a continuous decoder, one sample at a time."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ..aliases import OnMismatch
from ..core.model import Array
from ..records import stored
from .features import TensorFeatures
from .gaussians import Gaussians
from .inputs import Spectra
from .markov import Chain, normalised


@stored()
class StateModel(NamedTuple):
    """All that a fitted `ContinuousDecoder` needs to decide."""

    features: TensorFeatures
    classes: Array
    emissions: Gaussians
    chain: Chain
    tempering: float
    drift_rate: float
    method: str
    window: int | None
    step: int


class DecoderStream:
    """Decodes one run in chunks as they arrive; made by ``ContinuousDecoder.stream``.

    However the run is cut, the labels are those of ``predict`` on all of it. Time and
    memory per sample are constant. Fitting the decoder again does not affect a stream.

    Attributes
    ----------
    probabilities : ndarray, shape (n_samples, n_classes)
        The class probabilities for the last chunk.

    Examples
    --------
    >>> from mne_tensor.decoding import ContinuousDecoder
    >>> X = np.random.default_rng(0).gamma(2.0, size=(400, 4, 6))
    >>> y = np.tile(np.repeat(["rest", "move"], 50), 4)
    >>> X[y == "rest", 0, 2] *= 10
    >>> stream = ContinuousDecoder(rank=2, rng=0).fit(X[:300], y[:300]).stream()
    >>> [str(stream.push(chunk)[-1]) for chunk in (X[300:350], X[350:])]
    ['rest', 'move']
    """

    # For the streams that release 0.1 pickled.
    _on_mismatch: OnMismatch = "raise"

    def __init__(self, model: StateModel, on_mismatch: OnMismatch = "raise") -> None:
        self._model, self._on_mismatch = model, on_mismatch
        self.reset()

    def reset(self) -> None:
        """Forget the past, as at the start of a new run."""
        model = self._model
        self._count = 0
        self._drift = np.zeros(model.emissions.means.shape[1])
        self._belief: Any = None
        self._path: Any = None
        self._held: Any = None
        self._recent: deque[Array] = deque(maxlen=model.window or 1)
        self.probabilities = np.empty((0, len(model.classes)))

    def push(self, X: Spectra) -> Array:
        """Take the next samples, and return their labels.

        Parameters
        ----------
        X : array, shape (n_samples, n_channels, n_freqs) | SlidingSpectra
            The next chunk, which may be empty. One sample is ``X[i:i + 1]``.

        Returns
        -------
        labels : ndarray, shape (n_samples,)
            The decision at each sample.
        """
        if getattr(X, "shape", (1,))[0] == 0:
            self.probabilities = self.probabilities[:0]
        else:
            features = self._model.features
            points = features._coordinates(features._read(X, True, self._on_mismatch))[
                :, 0
            ]
            self.probabilities = np.exp(self._advance(points)[0])
        return self._model.classes[self.probabilities.argmax(axis=1)]

    def _advance(self, points: Array) -> tuple[Array, Array]:
        """Return the log class probabilities and the log emissions, (n, classes)."""
        model = self._model
        scores, emissions = np.empty((2, len(points), len(model.classes)))
        for index, point in enumerate(points):
            point = point - self._drift
            density = model.emissions.log_density(point[:, None])[:, 0]
            emissions[index] = emission = model.tempering * (density - density.max())
            self._belief = model.chain.forward(self._belief, emission)
            if model.drift_rate:
                self._follow_drift(point)
            if model.method == "filter":
                scores[index] = self._belief
            elif model.method == "viterbi":
                scores[index] = self._viterbi(emission)
            else:
                scores[index] = normalised(model.chain.start + density)
        return scores, emissions

    def _follow_drift(self, point: Array) -> None:
        # Measured from the decoded class, so a state that lasts is not taken for drift.
        model = self._model
        error = point - np.exp(self._belief) @ model.emissions.means
        # An artefact must not be remembered for minutes.
        size = float(error @ error) / model.emissions.variance
        self._drift += model.drift_rate / max(1.0, size**0.5 / 3) * error

    def _viterbi(self, emission: Array) -> Array:
        model = self._model
        self._count += 1
        self._recent.append(emission)
        if model.window is None:
            self._path = model.chain.best(self._path, [emission])
        if self._count < model.step or self._count % model.step == 0:
            self._held = self._path
            if model.window is not None:
                self._held = model.chain.best(None, self._recent)
        return self._held
