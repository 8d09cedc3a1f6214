"""Operating models: the populations that studies simulate, and how they are sampled."""
