"""The distributions in which a model of your own states its observations."""

from lime_jax.engine.model.observations import (
    DirichletMultinomial,
    Lognormal,
    Multinomial,
    NegativeBinomial,
    Normal,
    Observation,
    Poisson,
)

__all__ = ["DirichletMultinomial", "Lognormal", "Multinomial", "NegativeBinomial", "Normal", "Observation", "Poisson"]
