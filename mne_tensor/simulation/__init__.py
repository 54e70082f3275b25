"""Data with known components, as MNE objects plus the truth."""

from .erp import simulate_erp
from .group import simulate_group
from .networks import simulate_networks
from .truth import Truth

__all__ = ["Truth", "simulate_erp", "simulate_group", "simulate_networks"]
