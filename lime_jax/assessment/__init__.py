"""Fits and posteriors as users see them: tables, warnings, saving and loading."""
