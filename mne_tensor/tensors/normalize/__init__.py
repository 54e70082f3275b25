"""The steps that come before a fit, such as a logarithm, and how each is undone."""
