"""Saved results: one HDF5 layout for all of them."""

from .files import read_file, write_file
from .schema import leaves, stored

__all__ = ["leaves", "read_file", "stored", "write_file"]
