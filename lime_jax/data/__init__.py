"""Files and data frames to validated arrays. Imports neither JAX nor the packages that use it."""
