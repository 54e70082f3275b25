"""From data and options to a Decomposition."""
