"""Catch rules, and their closed-loop evaluation."""
