"""Tensor decompositions of M/EEG, for MNE-Python.

The public names are listed in ``__init__.pyi``, and each is imported on its first use.
"""

import lazy_loader

from . import old_paths

__version__ = "0.3.0"
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# The two subpackages are left out, so that a star import does not load scikit-learn.
__all__ = [name for name in _names if name not in ("decoding", "simulation")]

old_paths.install()
