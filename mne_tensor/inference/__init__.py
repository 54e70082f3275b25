"""Statistics on components: tests between conditions, and the bootstrap."""

from .bootstrap import bootstrap
from .compare import compare_conditions
from .replicates import Bootstrap, read_bootstrap

__all__ = ["Bootstrap", "bootstrap", "compare_conditions", "read_bootstrap"]
