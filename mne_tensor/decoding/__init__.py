"""Decode cued trials and continuous EEG from tensor features, with scikit-learn."""

from ..viz.decoding import plot_accuracy, plot_states
from .base import read_decoder
from .continuous import ContinuousDecoder
from .evoked import ERPDecoder
from .features import TensorFeatures
from .rhythms import RhythmFeatures
from .sliding import SlidingSpectra, sliding_spectra
from .stream import DecoderStream
from .trials import TrialDecoder

__all__ = [
    "ContinuousDecoder",
    "DecoderStream",
    "ERPDecoder",
    "RhythmFeatures",
    "SlidingSpectra",
    "TensorFeatures",
    "TrialDecoder",
    "plot_accuracy",
    "plot_states",
    "read_decoder",
    "sliding_spectra",
]
