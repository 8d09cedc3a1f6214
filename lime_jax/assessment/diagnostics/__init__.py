"""Checks on a fit. Each takes a `Subject` and returns a `Finding`."""
