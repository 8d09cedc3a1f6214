"""The Laplace approximation and its derivatives."""
