"""Choosing the rank."""
