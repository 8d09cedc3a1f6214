"""Simulation-recovery: operating models, estimators, and running many replicates."""
