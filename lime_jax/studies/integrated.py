"""The integrated model as a study's estimator. Its bins and priors follow the data, so each sample rebuilds it."""

from dataclasses import replace

import numpy as np

from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.models.integrated.model import Integrated
from lime_jax.studies.operating.base import Sample


def problem_for(template: Stock, sample: Sample) -> Problem:
    seen = template.observations
    assert seen.lengths is not None and sample.lengths is not None
    series = {
        kind: replace(own, values=drawn)
        for kind in ("catch", "index")
        if (own := getattr(seen, kind)) is not None and (drawn := getattr(sample, kind)) is not None
    }
    drawn = replace(seen, lengths=replace(seen.lengths, counts=np.asarray(sample.lengths)), **series)
    return problem_of(Integrated(assemble(given_settings(template), drawn)))
