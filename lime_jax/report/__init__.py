"""Plots, the HTML report and the files that `--out` writes."""
