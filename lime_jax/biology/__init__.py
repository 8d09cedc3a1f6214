"""Growth, selectivity, the population step and reference points, shared by every model."""
