"""Graphs on a mode: from positions, connectivity, regions or order."""
