"""Matplotlib figures from rows and arrays. All but `view` are imported late, since Matplotlib is slow to import."""
