"""Catch rules, and the data that they read."""
