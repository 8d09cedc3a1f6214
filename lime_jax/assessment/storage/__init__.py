"""Saved fits and posteriors."""
