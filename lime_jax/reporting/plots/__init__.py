"""Matplotlib figures from rows and arrays. They are imported late, since Matplotlib is slow to import."""
