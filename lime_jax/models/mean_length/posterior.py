"""Gedamke-Hoenig in the form that NUTS runs on: change years summed out, and drawn again afterwards."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.distributions import describe
from lime_jax.engine.model import Model, Output, problem_of
from lime_jax.engine.parameters import Parameter
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import SMALL_ARRAY_OPTIONS
from lime_jax.engine.solution import Solution
from lime_jax.models.base import StockModel
from lime_jax.models.mean_length import density
from lime_jax.models.mean_length.model import GedamkeHoenig
from lime_jax.models.mean_length.nodes import Frame, Nodes, at_node, evenly_drawn, place

SUMMED, OFFERED = 64, 128  # nodes in the density; and fresh ones among which each draw picks its change years
_SUMMED_OUT = ("z", "change_year")


class Summed(NamedTuple):
    problem: Problem  # the model itself
    frame: Frame
    nodes: Nodes


def _terms(p: Values, data: Summed) -> tuple[Values, Array]:
    return jax.vmap(at_node, (0, None, None, None))(data.nodes, data.frame, data.problem, p)


def log_density(p: Values, data: Summed) -> Values:
    return {"mean_lengths": jax.nn.logsumexp(_terms(p, data)[1])}


def _draw_node(key: Array, p: Values, data: Summed) -> Values:
    values, terms = _terms(p, data)
    chosen = jax.random.categorical(key, terms)
    return jax.tree.map(lambda a: a[chosen], values)


def simulate(key: Array, p: Values, data: Summed) -> Summed:
    node_key, noise_key = jax.random.split(key)
    series = density.simulate(noise_key, _draw_node(node_key, p, data), data.problem.data)
    return data._replace(problem=replace(data.problem, data=series))


@partial(jax.jit, compiler_options=SMALL_ARRAY_OPTIONS)
def _completed(keys: Array, values: Values, offered: Array, everything: Summed) -> Values:
    def one(draw: tuple[Array, Values, Array]) -> Values:
        key, p, places = draw
        own = _draw_node(key, p, everything._replace(nodes=jax.tree.map(lambda a: a[places], everything.nodes)))
        return everything.problem.quantities(everything.problem.layout.pack(own))

    return jax.lax.map(one, (keys, values, offered))


class Marginalised(StockModel):
    """Its parameters are the model's, with standardised `deviates` in place of the rates and change years."""

    method, title, headline = GedamkeHoenig.method, GedamkeHoenig.title, GedamkeHoenig.headline

    def __init__(self, model: GedamkeHoenig) -> None:
        vars(self).update(vars(model))
        self._original = model
        defaults = {name: model.default_priors()[name] for name in _SUMMED_OUT if name not in model.priors}
        problem = problem_of(model.with_priors(defaults))
        frame, nodes, self._chance, effective = place(problem)
        self._everything = Summed(problem, frame, nodes)
        self._problem = self._assemble()
        self.notes = [
            *model.notes,
            "Change years were summed out while sampling and drawn afterwards, so each of their modes appears in "
            "proportion to its probability.",
            *(f"Default prior: {name} ~ {_in_words(prior)}." for name, prior in defaults.items()),
        ]
        self._known_warnings = self.warnings = list(model.warnings)
        if effective < 200:
            self.warnings.append(
                f"The sum over change years rests on about {effective:.0f} points, too few to weigh their modes "
                "reliably. Use fewer change points, or give mean_length.change_years."
            )

    def _assemble(self) -> Problem:
        nodes = self._everything.nodes
        summed = evenly_drawn(nodes.change_year, self._chance, SUMMED)
        parameters = {name: parameter for name, parameter in self.parameters.items() if name not in _SUMMED_OUT}
        parameters["deviates"] = Parameter(np.zeros(np.shape(self.parameters["z"].value)), random=True)
        data = self._everything._replace(nodes=jax.tree.map(lambda a: a[summed], nodes))
        priors = {key: prior for key, prior in self.priors.items() if key not in _SUMMED_OUT}
        return replace(problem_of(Model(parameters, log_density, data=data, simulate=simulate)), priors=priors)

    def default_priors(self) -> dict[str, Any]:
        return self._original.default_priors()

    def for_sampling(self) -> Model:
        return self._plain().for_sampling()

    def choose(self, solve: Callable[[Model], Solution]) -> tuple[StockModel, Solution]:
        return self._plain().choose(solve)

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        return self._original.statistics(data.problem.data)

    def complete_draws(self, seed: int, quantities: Values, values: Values) -> Values:
        shape = values["sigma"].shape
        flat = {name: np.concatenate(np.asarray(value)) for name, value in values.items()}
        offered = np.random.default_rng(seed).choice(len(self._chance), (len(flat["sigma"]), OFFERED), p=self._chance)
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), 2), len(offered))
        drawn = jax.tree.map(np.asarray, _completed(keys, flat, offered, self._everything))
        self.warnings = self._known_warnings + _review(drawn["change_year"], self.data)
        return {name: value.reshape(*shape, *value.shape[1:]) for name, value in drawn.items()}

    def _plain(self) -> GedamkeHoenig:
        return self._original.with_priors(self.priors)


def _in_words(prior: Any) -> str:
    return f"uniform({float(prior.low):g}, {float(prior.high):g})" if hasattr(prior, "low") else describe(prior)


def _review(changes: np.ndarray, data: density.MeanLengthData) -> list[str]:
    warnings = []
    for period, draws in enumerate(changes.T, start=2):
        if len(found := modes(draws)) > 1:
            listed = ", ".join(f"about {year:.0f} ({share:.0%})" for year, share in found)
            warnings.append(
                f"The year in which period {period} began has several modes: {listed}. Medians blend them, and so "
                "do the rates on either side; look at the draws."
            )
    late = (changes[:, -1] > data.years[data.n > 0][-4]).mean()
    if late > 0.25:
        warnings.append(
            f"In {late:.0%} of the draws the last change is too near the end of the series, with at most 3 sampled "
            "years after it. The latest Z then leans on its prior."
        )
    return warnings


def modes(draws: np.ndarray) -> list[tuple[float, float]]:
    """The year and probability of each peak that stands at least twice as high as the valley beside it."""
    counts, edges = np.histogram(draws, np.arange(draws.min() - 3, draws.max() + 3.25, 0.25))
    height = gaussian_filter1d(counts.astype(float), 3)
    peaks, _ = find_peaks(height, prominence=height / 2)
    valleys = [first + np.argmin(height[first:second]) for first, second in pairwise(peaks)]
    shares = np.add.reduceat(counts, [0, *valleys]) / len(draws)
    return [(edges[peak] + 0.125, share) for peak, share in zip(peaks, shares, strict=True) if share >= 0.05]
