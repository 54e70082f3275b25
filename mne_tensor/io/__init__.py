"""Saved results: one HDF5 layout for all of them."""

from .files import read_tree, write_tree

__all__ = ["read_tree", "write_tree"]
