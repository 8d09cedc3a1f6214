"""Gedamke-Hoenig in the form that NUTS runs on: change years summed out, and drawn again afterwards.

NUTS cannot cross between modes, so the change years are summed out. Each node is one set of change years
with its own normal approximation to the rates given them. Writing the rates as

    rates = that node's mode + its response to growth + its scale × deviates

gives deviates that are close to standard normal at every node, and so have a single mode. The
approximations only choose coordinates and where to put nodes: the density summed is the model's own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.special import logsumexp
from scipy.stats import qmc

from lime_jax.engine.inference.recovery import simulate_at
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.priors import describe
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, as_key, key_bits
from lime_jax.engine.runtime.linalg import eigen, positive_inverse
from lime_jax.engine.runtime.programs import compiled
from lime_jax.models.base import StockModel
from lime_jax.models.mean_length.equations import MeanLengthData, mean_length, start
from lime_jax.models.mean_length.search import bounds, descend, in_batches
from lime_jax.reporting.messages import Message

ROUND, ROUNDS = 4096, 3  # the first covers all years evenly; the others go where it found probability
_CENTRES, _WIDTHS = 64, (0.03, 0.15, 0.6, 2.0)  # of the normal kernels of a later round; widths in years
_GROWTH = ("linf", "k")


class Frame(NamedTuple):
    """Prior means and SDs of the unbounded rates, then of ln Linf and ln k; and the bounds of ln Z."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array

    def log_rates(self, standard: Array) -> tuple[Array, Array]:
        """ln Z for standardised unbounded rates, and the log Jacobian of that map up to a constant."""
        unbounded = self.mean[:-2] + self.sd[:-2] * standard
        log_z = self.lower + (self.upper - self.lower) * jax.nn.sigmoid(unbounded)
        return log_z, jnp.sum(unbounded - 2 * jax.nn.softplus(unbounded))


class Nodes(NamedTuple):
    """All on a first axis of nodes. `axes` and `information` are the eigensystem of JᵀJ in the rates."""

    change_year: Array
    log_weight: Array  # prior of the change years over the density with which nodes were placed
    mode: Array
    response: Array
    axes: Array
    information: Array


def at_node(node: Nodes, frame: Frame, problem: Problem, p: Values) -> tuple[Values, Array]:
    """The model's own parameters at one node, and the log of that node's term in the sum."""
    growth = (jnp.log(jnp.stack([p[name] for name in _GROWTH])) - frame.mean[-2:]) / frame.sd[-2:]
    scale = jax.lax.rsqrt(1 + node.information / p["sigma"] ** 2)
    rotated = scale * (node.axes * p["deviates"][:, None]).sum(axis=0)
    shift = (node.response * (growth - node.mode[-2:])).sum(axis=1) + (node.axes * rotated).sum(axis=1)
    log_z, log_jacobian = frame.log_rates(node.mode[:-2] + shift)
    values = {name: p[name] for name in problem.values if name in p}
    values |= {"z": jnp.exp(log_z), "change_year": node.change_year}
    terms = problem.terms(values)
    # The other priors are the same at every node, and the sampler adds them.
    own = sum(term for name, term in terms.items() if name == "z_prior" or not name.endswith("_prior"))
    return values, own + log_jacobian + jnp.log(scale).sum() + node.log_weight


def place(problem: Problem) -> tuple[Frame, Nodes, np.ndarray, float]:
    """Many nodes, the chance with which to draw each, and their effective number as an importance sample.

    Their weights are for nodes so drawn. `problem` has priors on the rates and on the change years.
    """
    frame, random = _frame(problem), np.random.default_rng(0)
    lower, upper = (np.asarray(side) for side in bounds(problem, "change_year"))
    count, span = len(lower), upper.max() - lower.min()
    years = np.sort(lower.min() + span * qmc.Sobol(count, seed=0).random(ROUND), axis=1)
    sigma = start(problem.values, problem.data)["sigma"]
    # One pass to learn the size of the errors, which sets how much the priors count.
    sigma = np.sqrt(np.nanmin(_approximate(problem, frame, years, sigma)[2]) / (problem.data.n > 0).sum())
    sigma = max(sigma, np.exp(bounds(problem, "sigma")[0][0]))
    parts = []
    kernels: list[np.ndarray] = []
    for _ in range(ROUNDS):
        parts.append(jax.tree.map(np.asarray, _approximate(problem, frame, years, sigma)))
        nodes, evidence, _ = jax.tree.map(lambda *each: np.concatenate(each), *parts)
        at = nodes.change_year
        placed = [np.full(len(at), math.lgamma(count + 1) - count * math.log(span))]
        placed += [_log_kernel_density(at, centres) for centres in kernels]
        allowed = ((at >= lower) & (at <= upper)).all(axis=1) & (np.diff(at) > 0).all(axis=1) & np.isfinite(evidence)
        log_weight = np.where(allowed, nodes.log_weight - logsumexp(placed, axis=0), -np.inf)
        evidence = np.where(allowed, evidence, -np.inf)
        # Flatter than the approximate posterior, so that a mode it underrates still gets nodes.
        chance = _normalised(log_weight + 0.75 * evidence)
        kernels.append(at[evenly_drawn(at, chance, _CENTRES)])
        widths = np.resize(_WIDTHS, ROUND)[:, None]
        years = np.repeat(kernels[-1], ROUND // _CENTRES, axis=0) + widths * random.standard_normal((ROUND, count))
    kept = chance > 1e-12
    nodes = jax.tree.map(lambda a: a[kept], nodes._replace(log_weight=log_weight - np.log(np.where(kept, chance, 1))))
    return frame, nodes, chance[kept] / chance[kept].sum(), 1 / (_normalised(log_weight + evidence) ** 2).sum()


def evenly_drawn(years: np.ndarray, chance: np.ndarray, count: int) -> np.ndarray:
    """A systematic sample of nodes, taken in order of their whole years so that it spreads over the modes."""
    order = np.lexsort([years[:, -1], *np.floor(years.T[-2::-1] / 2)] if years.shape[1] > 1 else years.T)
    return order[np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)]


def _normalised(log_weight: np.ndarray) -> np.ndarray:
    return np.exp(log_weight - logsumexp(log_weight))


def _log_kernel_density(years: np.ndarray, centres: np.ndarray) -> np.ndarray:
    distance, count = ((years[:, None] - centres) ** 2).sum(axis=-1), years.shape[1]
    density = sum(np.exp(-0.5 * distance / width**2) / (width * math.sqrt(2 * math.pi)) ** count for width in _WIDTHS)
    return np.log(np.mean(density, axis=1) / len(_WIDTHS) + 1e-300)


def _frame(problem: Problem) -> Frame:
    lower, upper = bounds(problem, "z")
    draws = {name: np.full(2000, problem.values[name]) for name in _GROWTH}
    for key, prior in problem.priors.items():
        names = key.split(",")
        if {"z", *_GROWTH} & set(names):
            drawn = np.reshape(prior.sample(jax.random.key(0), (2000,)), (2000, -1))
            draws |= {"z": drawn} if key == "z" else dict(zip(names, drawn.T, strict=True))
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip((np.log(np.maximum(draws["z"], 0)) - lower) / (upper - lower), 0.01, 0.99)
        unbounded = np.column_stack([np.log(share / (1 - share)), *(np.log(draws[name]) for name in _GROWTH)])
    sd = np.maximum(np.nanstd(unbounded, axis=0), [0.1] * len(lower) + [1e-6] * 2)
    return Frame(np.nanmean(unbounded, axis=0), sd, lower, upper)


@compiled
def _approximate(problem: Problem, frame: Frame, years: Array, sigma: Array) -> tuple[Nodes, Array, Array]:
    """Nodes weighted by their prior alone, with the approximate log evidence and the sum of squares of each."""
    data, size = problem.data, len(frame.mean)

    def errors(x: Array, changes: Array) -> Array:
        growth = dict(zip(_GROWTH, jnp.exp(frame.mean[-2:] + frame.sd[-2:] * x[-2:]), strict=True))
        expected = mean_length(list(jnp.exp(frame.log_rates(x[:-2])[0])), list(changes), growth, data)
        return jnp.sqrt(data.n) * (expected - data.mean)

    def one(changes: Array) -> tuple[Nodes, Array, Array]:
        limit = jnp.full(size, 30.0)
        x, _ = descend(lambda x: jnp.append(errors(x, changes) / sigma, x), jnp.zeros(size), -limit, limit, 40, 1e-4)
        jacobian, squares = jax.jacfwd(errors)(x, changes), (errors(x, changes) ** 2).sum()
        precision = jacobian.T @ jacobian / sigma**2 + jnp.eye(size)
        information, axes = eigen(jnp, jacobian[:, :-2].T @ jacobian[:, :-2])
        information = jnp.maximum(information, 0.0)
        response = -(axes / (1 + information / sigma**2)) @ axes.T @ precision[:-2, -2:]
        floor = 1e-3 * sigma**2
        evidence = -0.5 * ((data.n > 0).sum() * jnp.log(squares + floor) + x @ x + positive_inverse(jnp, precision)[1])
        log_prior = problem.priors["change_year"].log_prob(changes).sum()
        return Nodes(changes, log_prior, x, response, axes, information), evidence, squares

    return in_batches(one, years)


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
    series, _ = simulate_at(noise_key, data.problem, _draw_node(node_key, p, data), redraw=False)
    return data._replace(problem=replace(data.problem, data=series))


@compiled
def _completed(keys: Array, values: Values, offered: Array, everything: Summed) -> Values:
    def one(draw: tuple[Array, Values, Array]) -> Values:
        key, p, places = draw
        own = _draw_node(key, p, everything._replace(nodes=jax.tree.map(lambda a: a[places], everything.nodes)))
        return everything.problem.quantities(everything.problem.layout.pack(own))

    return jax.lax.map(one, (as_key(keys), values, offered))


class Marginalised(StockModel):
    """Its parameters are the model's, with standardised `deviates` in place of the rates and change years."""

    def __init__(self, model: StockModel) -> None:
        vars(self).update(vars(model), method=model.method, title=model.title, headline=model.headline, _placed={})
        self._original = model
        defaults = {name: model.default_priors()[name] for name in _SUMMED_OUT if name not in model.priors}
        problem = problem_of(model.with_priors(defaults))
        frame, nodes, self._chance, effective = place(problem)
        self._everything = Summed(problem, frame, nodes)
        self._problem = self._assemble()
        self.notes = [
            *model.notes,
            Message("change_years_summed_out"),
            *(Message("default_prior", name=name, prior=_in_words(prior)) for name, prior in defaults.items()),
        ]
        self._known_warnings = self.warnings = list(model.warnings)
        if effective < 200:
            self.warnings.append(Message("change_years_too_coarse", effective=effective))

    def _assemble(self) -> Problem:
        nodes = self._everything.nodes
        summed = evenly_drawn(np.asarray(nodes.change_year), self._chance, SUMMED)
        parameters = {name: parameter for name, parameter in self.parameters.items() if name not in _SUMMED_OUT}
        parameters["deviates"] = Parameter(np.zeros(np.shape(self.parameters["z"].value)), random=True)
        data = self._everything._replace(nodes=jax.tree.map(lambda a: a[summed], nodes))
        priors = {key: prior for key, prior in self.priors.items() if key not in _SUMMED_OUT}
        return replace(problem_of(Model(parameters, log_density, data=data, simulate=simulate)), priors=priors)

    def default_priors(self) -> dict[str, Any]:
        return self._original.default_priors()

    def for_sampling(self) -> Model:
        return self.as_declared().for_sampling()

    def choose(self, solve: Callable[[Model], Solution]) -> tuple[StockModel, Solution]:
        return self.as_declared().choose(solve)

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        return self._original.statistics(data.problem.data)

    def complete_draws(self, seed: int, quantities: Values, values: Values) -> Values:
        shape = values["sigma"].shape
        flat = {name: np.concatenate(np.asarray(value)) for name, value in values.items()}
        random, count = np.random.default_rng(seed), len(flat["sigma"])
        offered = random.choice(len(self._chance), (count, OFFERED), p=self._chance)
        drawn = _completed(key_bits(random, count), flat, offered, self._everything)
        self.warnings = self._known_warnings + _review(drawn["change_year"], self.data)
        return {name: value.reshape(*shape, *value.shape[1:]) for name, value in drawn.items()}

    def as_declared(self) -> StockModel:
        return self._original.with_priors(self.priors)


def _in_words(prior: Any) -> str:
    return f"uniform({float(prior.low):g}, {float(prior.high):g})" if hasattr(prior, "low") else describe(prior)


def _review(changes: np.ndarray, data: MeanLengthData) -> list[str]:
    warnings: list[str] = []
    for period, draws in enumerate(changes.T, start=2):
        if len(found := modes(draws)) > 1:
            listed = ", ".join(f"about {year:.0f} ({share:.0%})" for year, share in found)
            warnings.append(Message("change_year_has_modes", period=period, modes=listed))
    late = (changes[:, -1] > data.years[data.n > 0][-4]).mean()
    if late > 0.25:
        warnings.append(Message("last_change_often_late", share=late))
    return warnings


def modes(draws: np.ndarray) -> list[tuple[float, float]]:
    """The year and probability of each peak that stands at least twice as high as the valley beside it."""
    counts, edges = np.histogram(draws, np.arange(draws.min() - 3, draws.max() + 3.25, 0.25))
    height = gaussian_filter1d(counts.astype(float), 3)
    peaks, _ = find_peaks(height, prominence=height / 2)
    valleys = [first + np.argmin(height[first:second]) for first, second in pairwise(peaks)]
    shares = np.add.reduceat(counts, [0, *valleys]) / len(draws)
    return [(edges[peak] + 0.125, share) for peak, share in zip(peaks, shares, strict=True) if share >= 0.05]
