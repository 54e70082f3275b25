"""One adapter for each kind of container: it reads a tensor, and builds the container again."""
