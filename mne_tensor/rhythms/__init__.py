"""Rhythms as sources: a CP model of the cross-spectra."""

from .fitting import fit_rhythms
from .matching import RhythmGroup, match_rhythms
from .model import RhythmModel, read_rhythm_model

__all__ = [
    "RhythmGroup",
    "RhythmModel",
    "fit_rhythms",
    "match_rhythms",
    "read_rhythm_model",
]
