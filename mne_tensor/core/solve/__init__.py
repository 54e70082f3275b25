"""The one alternating loop, and the updates of one mode that it is made of."""
