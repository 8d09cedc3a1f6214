"""Searches for an optimum, and its standard errors."""
