"""The integrated model: the recommended estimator, which `assess` runs."""
