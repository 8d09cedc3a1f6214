"""The nested Laplace approximation: quadrature along one parameter, and Laplace's method across it.

With the focus θ held, let x̂(θ) be the mode of the other unknowns and Σ(θ) the inverse of the curvature there. Then

    p(θ, data) ≈ p(θ, x̂(θ), data) det(2π Σ(θ))^½

Nodes are laid outwards from a mode until that density has fallen away, and parabolas through its logarithm give the
mass Z of that component. A component is one hypothesis from one start; one that ends on an earlier one's path, or far
below its peak, is dropped. The answer is the mixture of normal(x̂(θ), Σ(θ)) over θ and the components, with weights
∝ prior weight × Z. A derived quantity is linearised at each node, on a scale that keeps it in range.

A model that is known to be rough has a `trust` τ under 1. The likelihood of θ and the hypothesis, with all else
integrated out, is then raised to that power: p(θ, data) becomes p(θ) p(data | θ)^τ.

It captures any skew or second mode along the focus, but only separate modes across it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from lime_jax.engine.inference.intervals import LEVELS
from lime_jax.engine.inference.solution import Solution, Status
from lime_jax.engine.model.bounds import Bounds
from lime_jax.engine.model.gaussian import Tempering
from lime_jax.engine.model.parameters import Layout, to_natural
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.scoring import Derivatives, Mode
from lime_jax.engine.runtime.arrays import Array, Values, by_name, namespace
from lime_jax.engine.runtime.backend import Backend

NODES_A_SIDE = 11
NODES = 2 * NODES_A_SIDE + 1
MODE_TOLERANCE, NODE_TOLERANCE = 0.05, 0.15  # on the gain in log density that a step promises
SAME_PATH = 1.0  # in SDs
DRAWS, TURN = 987, 610  # two Fibonacci numbers, which spread a lattice evenly over the square


@dataclass(frozen=True)
class Nested:
    """focus: the parameter along whose last element to integrate. links: the derived quantities' scales.

    stride: between nodes, in SDs. negligible: the fall in log density at which they stop.
    watched: a derived quantity whose last element is kept for every draw, to compare the hypotheses by.
    scales: for a model that can be fitted by Fisher scoring, the parameters that set its spreads.
    structured: gives such a model's derivatives in NumPy, so that nothing need be compiled.
    trust: the power of the likelihood of the focus and the hypothesis. Under 1, the focus needs a `Gaussian` prior.
    afresh: whether each hypothesis starts from its own prior, rather than from the last one's mode.
    """

    focus: str
    links: tuple[tuple[str, str], ...]
    starts: int = 1
    stride: float = 0.6
    negligible: float = 8.0
    watched: str | None = None
    scales: tuple[str, ...] | None = None
    structured: Callable[[Problem], Derivatives] | None = None
    trust: float = 1.0
    afresh: bool = False

    def place(self, layout: Layout) -> int:
        slot = layout.slot(self.focus)
        return max(slot.positions) + layout.n_fixed * slot.random


class Conditional(Protocol):
    """Finds modes, with the focus free or held."""

    def mode(self, near: Mode, hold_focus: Array, hypothesis: Array, tolerance: Array) -> Mode: ...
    def quantities(self, x: Array) -> tuple[Values, Array]: ...


class _Tempering(NamedTuple):
    """The focus's prior under one hypothesis."""

    trust: float
    centre: Array | float = 0.0
    precision: Array | float = 1.0

    def log_prior(self, focus: Array) -> Array:
        return (
            namespace(self.precision).log(self.precision / (2 * math.pi)) / 2
            - self.precision * (focus - self.centre) ** 2 / 2
        )

    def __call__(self, mode: Mode, focus: int) -> Mode:
        prior = self.log_prior(mode.z[focus] + mode.step[focus])
        return mode._replace(log_density=self.trust * mode.log_density + (1 - self.trust) * prior)


def _tempering(problem: Problem, hypothesis: Array | int) -> _Tempering:
    nested, prior = problem.functions.nested, problem.gaussian
    if nested.trust == 1:
        return _Tempering(1.0)
    focus = nested.place(problem.layout)
    root = prior.whitening[hypothesis, focus, focus] + prior.stand_in[focus, focus]
    return _Tempering(nested.trust, (prior.shift[hypothesis, focus] + prior.stand_in_shift[focus]) / root, root**2)


class _Node(NamedTuple):
    """The mean and variance of the unbounded vector, then of the derived quantities. Unvisited, it has no density."""

    log_density: Array
    mean: Array
    variance: Array
    unsettled: Array
    steps: Array


def integrate(backend: Backend, conditional: Conditional, seed: int = 0) -> Solution:
    xp, problem = backend.xp, backend.problem
    nested, bounds, prior = problem.functions.nested, Bounds(problem), problem.gaussian
    first = bounds.unbounded(problem.layout.pack(problem.values))
    size, focus, n = len(first), nested.place(problem.layout), problem.layout.n_fixed
    count = nested.starts * (1 if prior is None else len(prior.weight))
    scatter = xp.asarray(_scatter(nested.starts, size, n, focus, seed)) * xp.maximum(1.0, abs(first))
    shapes = {name: value.shape for name, value in conditional.quantities(bounds.working(first))[0].items()}
    zero, width = xp.zeros(()), size + sum(map(math.prod, shapes.values()))
    blank = Mode(first, 0 * first, zero, zero, xp.eye(size), 0 * first, xp.asarray(0))
    unvisited = _Node(xp.asarray(-xp.inf), xp.zeros(width), xp.zeros(width), xp.asarray(False), xp.asarray(0))
    nowhere = jax.tree.map(lambda part: xp.stack([part] * NODES), unvisited)

    def node_at(mode: Mode, tolerance: Array) -> _Node:
        values, jacobian = conditional.quantities(bounds.working(mode.z))
        jacobian = jacobian * bounds.slope(mode.z)[:, None]
        flat = xp.concatenate([xp.zeros(0), *(values[name].ravel() for name in sorted(values))])
        mean = xp.concatenate([mode.z + mode.step, flat + mode.step @ jacobian])
        variance = xp.concatenate([xp.diag(mode.covariance), ((mode.covariance @ jacobian) * jacobian).sum(axis=0)])
        found = _Node(mode.log_density, mean, variance, mode.gain > 10 * tolerance, mode.steps)
        return backend.select(xp.isfinite(mode.log_density), found, unvisited)

    def component(carried: Any, number: Array) -> tuple[Any, tuple[_Node, Array]]:
        origin, paths, supports = carried
        hypothesis, start = number // nested.starts, number % nested.starts
        if prior is not None:
            # The last hypothesis's mode is a good start, once it has been moved with the prior.
            moved = (prior.centre[hypothesis] - prior.centre[xp.maximum(hypothesis - 1, 0)]) * (start == 0)
            origin = origin + xp.concatenate([moved, xp.zeros(size - n)])
        near = blank._replace(z=origin + scatter[start])
        mode = conditional.mode(near, xp.asarray(False), hypothesis, xp.asarray(MODE_TOLERANCE))
        earlier = (np.arange(count) // nested.starts == hypothesis) & (np.arange(count) < number)
        new = xp.isfinite(mode.log_density) & ~(earlier & _passes_through(xp, paths, mode, focus)).any()
        support = _tempering(problem, hypothesis)(mode, focus).log_density
        if prior is not None:
            support += xp.log(prior.weight[hypothesis])
            rivals = prior.group[np.arange(count) // nested.starts] == prior.group[hypothesis]
            new &= support > xp.where(rivals, supports, -xp.inf).max() - 2 * nested.negligible
        supports = xp.where(new & (np.arange(count) == number), support, supports)
        nodes, covariance = backend.branch(
            new,
            lambda: _walk(backend, conditional, node_at, unvisited, mode, hypothesis, focus),
            lambda: (nowhere, blank.covariance),
        )
        path = xp.where(xp.isfinite(nodes.log_density)[:, None], nodes.mean[:, :size], xp.nan)
        paths = xp.where((np.arange(count) == number)[:, None, None], path, paths)
        onward = xp.where(new & (nested.starts == 1 and not nested.afresh), mode.z + mode.step, origin)
        return (onward, paths, supports), (nodes, covariance)

    nodes, covariances = backend.scan(
        component, (first, xp.full((count, NODES, size), xp.nan), xp.full(count, -xp.inf)), count
    )[1]
    return _mixture(xp, problem, nodes, covariances, shapes)


def _scatter(starts: int, size: int, n_fixed: int, focus: int, seed: int) -> np.ndarray:
    """Moves from the first start: ever further along the focus, to each side in turn, and at random in the rest."""
    moves = np.zeros((starts, size))
    if starts > 1:
        noise = np.random.default_rng(seed).standard_normal((starts // 2, n_fixed))
        moves[1:, :n_fixed] = np.stack([noise, -noise], axis=1).reshape(-1, n_fixed)[: starts - 1] * 1.5
        moves[1:, focus] = [(-1) ** i * 2.0 ** (i // 2 % 4) for i in range(starts - 1)]
    return moves


def _passes_through(xp: Any, paths: Array, mode: Mode, focus: int) -> Array:
    """Whether each path, which is NaN where it has no node, comes within `SAME_PATH` of the mode."""
    z, (low, high) = mode.z + mode.step, (paths[:, :-1], paths[:, 1:])
    share = (z[focus] - low[..., focus]) / (high[..., focus] - low[..., focus])
    gaps = abs(low + share[..., None] * (high - low) - z) / xp.sqrt(xp.diag(mode.covariance) + 1e-12)
    return ((share > -0.5) & (share < 1.5) & (gaps.max(axis=-1) < SAME_PATH)).any(axis=1)


def _walk(
    backend: Backend,
    conditional: Conditional,
    node_at: Callable[[Mode, Array], _Node],
    unvisited: _Node,
    mode: Mode,
    hypothesis: Array,
    focus: int,
) -> tuple[_Node, Array]:
    """The nodes in order along the focus, and their mean covariance."""
    xp, nested = backend.xp, backend.problem.functions.nested
    column, variance = mode.covariance[focus], mode.covariance[focus, focus]
    centre = mode._replace(
        log_density=mode.log_density - 0.5 * xp.log(2 * math.pi * variance),
        covariance=mode.covariance - column * column[:, None] / variance,
        slope=column / variance,
    )
    tempered = _tempering(backend.problem, hypothesis)
    centre = tempered(centre, focus)
    variance = 1 / (nested.trust / variance + (1 - nested.trust) * tempered.precision)

    def visit(carried: tuple[Any, ...], turn: Array) -> tuple[tuple[Any, ...], _Node]:
        last, peak, mass, covariance = carried
        rank, side = turn % NODES_A_SIDE + 1, 2 * (turn // NODES_A_SIDE) - 1
        last = backend.select(rank == 1, centre, last)

        def further() -> tuple[tuple[Any, ...], _Node]:
            # Strides lengthen in the tails, which may be far heavier than the mode suggests.
            offset = side * nested.stride * xp.sqrt(variance) * rank * (1 + 0.012 * rank**2)
            here = last.z + last.step
            guess = here + last.slope * (centre.z[focus] + centre.step[focus] + offset - here[focus])
            # A node of little weight needs little precision, and a long search there may stray.
            tolerance = NODE_TOLERANCE / nested.trust * xp.exp(xp.clip(peak - last.log_density, 0, 3))
            found = tempered(conditional.mode(last._replace(z=guess), xp.asarray(True), hypothesis, tolerance), focus)
            share = xp.nan_to_num(xp.exp(xp.minimum(found.log_density - centre.log_density, 300)))
            summed = covariance + xp.where(share > 0, share * found.covariance, 0.0)
            return (found, xp.fmax(peak, found.log_density), mass + share, summed), node_at(found, tolerance)

        wanted = (rank == 1) | (last.log_density > peak - nested.negligible)
        return backend.branch(wanted, further, lambda: ((last, peak, mass, covariance), unvisited))

    middle = node_at(centre, xp.asarray(NODE_TOLERANCE))
    first = (centre, centre.log_density, xp.ones(()), centre.covariance)
    (_, _, mass, covariance), sides = backend.scan(visit, first, 2 * NODES_A_SIDE)
    return jax.tree.map(
        lambda own, both: xp.concatenate([both[:NODES_A_SIDE][::-1], own[None], both[NODES_A_SIDE:]]), middle, sides
    ), covariance / mass


def _masses(xp: Any, focus: Array, log_density: Array) -> tuple[Array, Array, Array]:
    """Fine edges along a component's nodes, as fractional numbers of a node; the log mass between; the last node."""
    seen = xp.isfinite(log_density)
    first, last = xp.argmax(seen), len(seen) - 1 - xp.argmax(seen[::-1])
    fine = first - 1 + (last - first + 2) * np.linspace(0, 1, 301)

    def parabolas(values: Array) -> Array:
        """A blend of the parabolas about the two nodes either side."""

        def about(middle: Array) -> Array:
            i = xp.clip(middle, first + 1, last - 1).astype(int)
            t, (a, b, c) = fine - i, (values[i + shift] for shift in (-1, 0, 1))
            return b + t * (c - a) / 2 + t * t * (a - 2 * b + c) / 2

        return about(xp.floor(fine)) * (1 - fine % 1) + about(xp.floor(fine) + 1) * (fine % 1)

    height = parabolas(log_density)
    log_mass = (height[1:] + height[:-1]) / 2 + xp.log(xp.diff(parabolas(focus)))
    return fine, xp.where(xp.isfinite(log_mass) & (seen.sum() > 2), log_mass, -xp.inf), xp.stack([first, last])


def _log_sum(xp: Any, logs: Array, axis: int = -1) -> Array:
    peak = xp.nan_to_num(logs.max(axis=axis, keepdims=True), neginf=0.0)
    return xp.log(xp.exp(logs - peak).sum(axis=axis)) + xp.squeeze(peak, axis)


def _weights(xp: Any, problem: Problem, log_mass: Array) -> tuple[Array, Array]:
    """Of the components, and the log of the whole integral."""
    nested, prior = problem.functions.nested, problem.gaussian
    by_start = log_mass.reshape(-1, nested.starts)
    evidence = _log_sum(xp, by_start)
    weight, group = (xp.ones(1), xp.zeros(1)) if prior is None else (prior.weight, prior.group)
    together, support = group == group[:, None], xp.log(weight) + evidence
    share = (together @ weight) * xp.exp(support - _log_sum(xp, xp.where(together, support, -xp.inf)))
    weights = xp.nan_to_num(share[:, None] * xp.exp(by_start - evidence[:, None])).ravel()
    return weights, _log_sum(xp, xp.log(weight) + evidence)


@cache
def _lattice() -> np.ndarray:
    return np.array([NormalDist().inv_cdf((i * TURN % DRAWS + 0.5) / DRAWS) for i in range(DRAWS)])


def _mixture(xp: Any, problem: Problem, nodes: _Node, scatter: Array, shapes: dict[str, tuple[int, ...]]) -> Solution:
    """Summaries, from a lattice of draws that is even along the components' paths and across them."""
    layout, nested, bounds, size = problem.layout, problem.functions.nested, Bounds(problem), scatter.shape[1]
    focus, n = nodes.mean[..., nested.place(layout)], layout.n_fixed
    fine, log_masses, ends = map(xp.stack, zip(*map(partial(_masses, xp), focus, nodes.log_density), strict=True))
    log_mass = _log_sum(xp, log_masses)
    weights, log_evidence = _weights(xp, problem, log_mass)
    # A hypothesis that could not be fitted at all leaves its group's share unclaimed.
    lost, weights = 1 - weights.sum(), weights / weights.sum()
    masses = xp.nan_to_num(xp.exp(log_masses - log_mass[:, None])) * weights[:, None]
    levels, below = (np.arange(DRAWS) + 0.5) / DRAWS, xp.cumsum(masses.ravel())
    cell = xp.minimum(xp.searchsorted(below, levels), masses.size - 1)
    component, left = cell // masses.shape[1], cell % masses.shape[1]
    short = (below[cell] - levels) / masses.ravel()[cell]
    position = xp.nan_to_num(fine[component, left] * short + fine[component, left + 1] * (1 - short))
    low = xp.clip(xp.floor(position), ends[component, 0], ends[component, 1] - 1).astype(int)
    node, beyond = component * NODES + low, position - low

    def drawn(by_node: Array, share: Array) -> Array:
        flat = by_node.reshape(len(weights) * NODES, -1)
        return flat[node] + share[:, None] * (flat[node + 1] - flat[node])

    inside, centres = xp.clip(beyond, 0, 1), drawn(nodes.mean, beyond)
    draws = centres + drawn(xp.sqrt(xp.maximum(nodes.variance, 0)), inside) * _lattice()[:, None]
    estimates, se, quantiles = _summaries(xp, problem, bounds.working(draws[:, :size]), draws[:, size:], shapes)
    posterior = {"quantiles": quantiles, "weights": weights, "log_evidence": log_mass, "scatter": scatter}
    posterior |= {"nodes": nodes.mean[..., :size], "node": node, "beyond": beyond, "log_density": nodes.log_density}
    if nested.watched is not None:
        last = size + sum(math.prod(shape) for name, shape in shapes.items() if name <= nested.watched) - 1
        posterior["watched"] = to_natural(dict(nested.links)[nested.watched], draws[:, last])

    # One point must stand for the answer in plots: the middle of the weightiest component.
    mine = component == xp.argmax(weights)
    z, share = centres[xp.argmax(xp.cumsum(mine) >= mine.sum() / 2), :size], mine / mine.sum()
    apart = centres[:, :size] - share @ centres[:, :size]
    covariance = (scatter[xp.argmax(weights)] + (apart.T * share) @ apart) * bounds.slope(z) * bounds.slope(z)[:, None]
    # A node may stop short where too little of the posterior lies to matter.
    unsettled = drawn(1.0 * nodes.unsettled, inside).mean() + lost
    status = xp.where(unsettled < 0.05, Status.CONVERGED.value, Status.UNSETTLED.value)
    return Solution(
        status=xp.where(xp.isfinite(log_evidence), status, Status.NOT_FINITE.value),
        nll=-log_evidence / nested.trust,
        aic=xp.nan * log_evidence,
        max_gradient=xp.nan * log_evidence,
        estimates=estimates,
        se=se,
        at_edge={name: xp.zeros(value.shape, bool) for name, value in se.items()},
        x=bounds.working(z),
        covariance=covariance,
        gradient=xp.zeros(n),
        bound=xp.zeros(n, int),
        flat=xp.zeros(n, bool),
        weakest=xp.zeros(n),
        evaluations=nodes.steps.sum(),
        attempts=xp.asarray(len(weights)),
        posterior=posterior,
    )


def _summaries(
    xp: Any, problem: Problem, x: Array, derived: Array, shapes: dict[str, tuple[int, ...]]
) -> tuple[Values, Values, Values]:
    """Medians, SDs and quantiles. A quantity that does not exist in a draw counts there as higher than any."""
    n, links = problem.layout.n_fixed, dict(problem.functions.nested.links)
    values = problem.layout.unpack(x[:, :n], x[:, n:], problem.values)
    draws = {slot.name: values[slot.name] for slot in problem.layout.slots if slot.free}
    draws |= {name: to_natural(links.get(name, "identity"), each) for name, each in by_name(derived, shapes).items()}
    shapes = {name: each.shape[1:] for name, each in draws.items()}
    ordered = xp.sort(xp.concatenate([draws[name].reshape(DRAWS, -1).T for name in sorted(draws)]), axis=1)
    quantiles = by_name(ordered[:, (LEVELS * DRAWS).astype(int)].T, shapes)
    medians = {name: each[len(LEVELS) // 2] for name, each in quantiles.items()}
    return medians, by_name(ordered.std(axis=1), shapes), quantiles


def mixture_draws(problem: Problem, posterior: Values, count: int, random: np.random.Generator) -> np.ndarray:
    """Working vectors, one a row, spread evenly over the components and along their paths."""
    chosen = ((random.permutation(count) + 0.5) / count * len(posterior["node"])).astype(int)
    node, nodes = posterior["node"][chosen], np.concatenate(posterior["nodes"])
    z = nodes[node] + posterior["beyond"][chosen, None] * (nodes[node + 1] - nodes[node])
    noise, component = random.standard_normal(z.shape), node // posterior["nodes"].shape[1]
    for number in np.unique(component):
        z[component == number] += noise[component == number] @ covariance_root(posterior["scatter"][number])
    return np.asarray(Bounds(problem).working(z))


def covariance_root(covariance: Array) -> np.ndarray:
    """What turns rows of standard normal numbers into draws, even if some variances are zero."""
    size = np.sqrt(np.diag(covariance).clip(0))
    size = np.where(size > 0, size, 1.0)
    variances, axes = np.linalg.eigh(covariance / size / size[:, None])
    return np.sqrt(variances.clip(0))[:, None] * axes.T * size


def under_hypothesis(problem: Problem, posterior: Values, number: int) -> Problem:
    """With that hypothesis alone, starting from its mode, and with a term that tempers its likelihood as this did."""
    nested, bounds = problem.functions.nested, Bounds(problem)
    first, focus = number * nested.starts, nested.place(problem.layout)
    seen = np.isfinite(posterior["log_density"][first])
    nodes, log_density = posterior["nodes"][first][seen], posterior["log_density"][first][seen]
    likelihood = (log_density - _tempering(problem, number).log_prior(nodes[:, focus])) / nested.trust
    # On a grid of one size, so that the hypotheses share compiled code.
    grid = np.tile(nodes[0], (2 * NODES, 1))
    grid[:, focus] = np.linspace(nodes[0, focus], nodes[-1, focus], 2 * NODES)
    added = (nested.trust - 1) * np.interp(grid[:, focus], nodes[:, focus], likelihood - likelihood.max())
    tempering = Tempering(np.eye(1, problem.layout.n_fixed, focus)[0], bounds.working(grid)[:, focus], added)
    start = problem.starting_at(bounds.working(nodes[np.argmax(log_density)]))
    return replace(start, gaussian=problem.gaussian.under(number)._replace(tempering=tempering))
