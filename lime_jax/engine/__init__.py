"""Inference for any model written as pure JAX functions. Knows nothing about fish."""
