"""Saved results: one HDF5 layout for all of them."""

from .files import read_file, write_file

__all__ = ["read_file", "write_file"]
