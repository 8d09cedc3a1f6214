"""LIME, the length-based integrated mixed-effects model of Rudd and Thorson."""
