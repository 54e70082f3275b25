"""Results: what all of them share, and the CP model with its tables and its uses."""

from .result import Decomposition, read_decomposition

__all__ = ["Decomposition", "read_decomposition"]
