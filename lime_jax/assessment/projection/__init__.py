"""Stochastic projections from a fit or a posterior."""
