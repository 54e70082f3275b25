"""The search for a good minimum: starts, exchanges of components, and ranks in turn."""
