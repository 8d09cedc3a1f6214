"""Observations beside what a model expects of them, in the two forms that residuals and plots understand."""

from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.engine.model import Output


class Compositions(NamedTuple):
    """Counts in classes. counts and proportions have axes (sample, class); labels has one entry a sample.

    concentration (sample): the sum of the Dirichlet-multinomial's parameters; infinite for a multinomial.
    """

    name: str
    labels: list[dict[str, Any]]
    edges: np.ndarray
    counts: np.ndarray
    proportions: np.ndarray
    concentration: np.ndarray


class Measurements(NamedTuple):
    """Numbers with normal errors, or lognormal ones about the median `expected`."""

    name: str
    labels: list[dict[str, Any]]
    observed: np.ndarray
    expected: np.ndarray
    sd: np.ndarray
    logarithmic: bool


Fitted = Compositions | Measurements


def labels_where(output: Output, present: np.ndarray) -> list[dict[str, Any]]:
    """The year, season and fleet of each element that is present."""
    columns = {key: np.broadcast_to(value, present.shape)[present].tolist() for key, value in output.labels.items()}
    blank = dict.fromkeys(("year", "season", "fleet"))
    return [blank | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def length_statistics(counts: np.ndarray, edges: np.ndarray, labels: Output) -> dict[str, tuple[np.ndarray, Output]]:
    """The mean and SD of each sample, for predictive checks; NaN without fish."""
    length, fish = midpoints(edges), counts.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        mean = counts @ length / fish
        sd = np.sqrt(np.maximum(counts @ length**2 / fish - mean**2, 0))
    return {"mean_length": (mean, labels), "sd_length": (sd, labels)}
