"""Where the decoders that release 0.1 pickled look for their `FitRecord`."""

from .decomposition.record import FitRecord

__all__ = ["FitRecord"]
