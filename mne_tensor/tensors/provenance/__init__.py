"""How data were prepared, and whether two sets of data were prepared alike."""
