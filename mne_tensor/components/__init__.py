"""The front door: one call that gives components which a researcher can name."""

from .fitting import fit_components
from .patterns import leading_patterns

__all__ = ["fit_components", "leading_patterns"]
