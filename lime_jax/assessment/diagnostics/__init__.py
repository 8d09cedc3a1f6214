"""Checks on a fit, one a module. Each takes a `Subject` and returns a `Finding`."""
