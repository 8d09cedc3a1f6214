"""The nested Laplace approximation: quadrature along one parameter, and Laplace's method across it.

With the focus θ held, let x̂(θ) be the mode of the other unknowns and Σ(θ) the inverse of the curvature there. Then

    p(θ, data) ≈ p(θ, x̂(θ), data) det(2π Σ(θ))^½

Nodes are laid outwards from a mode until that density has fallen away, and parabolas through its logarithm give the
mass Z of that component. A component is one hypothesis from one start; one that ends on an earlier one's path, or far
below its peak, is dropped. The answer is the mixture of normal(x̂(θ), Σ(θ)) over θ and the components, with weights
∝ prior weight × Z, which `mixture.py` summarises.

A model that is known to be rough has a `trust` τ under 1. The likelihood of θ and the hypothesis, with all else
integrated out, is then raised to that power: p(θ, data) becomes p(θ) p(data | θ)^τ.

It captures any skew or second mode along the focus, but only separate modes across it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.mixture import Mixture, Nodes, focus_prior, log_focus_prior, mixture_of
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.parameters import Layout, Parameter, lay_out, log_jacobian, to_natural
from lime_jax.engine.model.problem import Bounds, Functions, Problem
from lime_jax.engine.optimise.scoring import ByStructure, Mode, Scoring
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.backend import Backend
from lime_jax.engine.runtime.linalg import inverted
from lime_jax.engine.runtime.programs import call

NODES_A_SIDE = 11
NODES = 2 * NODES_A_SIDE + 1
MODE_TOLERANCE, NODE_TOLERANCE = 0.05, 0.15  # on the gain in log density that a step promises
PRECISION, PRECISE_REACH = 1e-7, 1.5  # a precise search's share of those, and how much further its nodes fall
SAME_PATH = 1.0  # in SDs
BLOCK = 100  # draws a call


@dataclass(frozen=True)
class Nested:
    """How a model's posterior is to be approximated.

    focus: the parameter along whose last element to integrate.
    links: the scales on which derived quantities are nearest to normal. draws: how many the summaries rest on.
    stride: between nodes, in SDs. negligible: the fall in log density at which they stop.
    watched: a derived quantity whose last element is kept for every draw, to compare the hypotheses by.
    scales: for a model that can be fitted by Fisher scoring, the parameters that set its spreads.
    structured: gives such a model's derivatives in NumPy, so that nothing need be compiled.
    trust: the power of the likelihood of the focus and the hypothesis. Under 1, the focus needs a `Gaussian` prior.
    afresh: whether each hypothesis starts from its own prior, rather than from the last one's mode.
    precise: whether to search until the answer is a smooth function of the problem, which takes five times as long.
    """

    focus: str
    links: tuple[tuple[str, str], ...] = ()
    draws: int = 1000
    starts: int = 1
    stride: float = 0.6
    negligible: float = 8.0
    watched: str | None = None
    scales: tuple[str, ...] | None = None
    structured: type[ByStructure] | None = None
    trust: float = 1.0
    afresh: bool = False
    precise: bool = False

    def place(self, layout: Layout) -> int:
        slot = layout.slot(self.focus)
        return max(slot.positions) + layout.n_fixed * slot.random


class Conditional(Protocol):
    """Finds modes, with the focus free or held."""

    def mode(self, near: Mode, hold_focus: Array, hypothesis: Array, tolerance: Array) -> Mode: ...


class _Node(NamedTuple):
    """One element of `Nodes`."""

    log_density: Array
    mode: Array
    sd: Array
    unsettled: Array
    steps: Array


def approximate(backend: Backend, solver: Callable[[Problem], Solution], seed: int = 0) -> Mixture:
    """The approximate posterior of the backend's problem. `solver` fits another problem by maximum likelihood."""
    scored = backend.problem.functions.nested.scales is not None
    nodes = _nodes(backend, Scoring(backend) if scored else Marginals(backend, solver), seed)
    return mixture_of(backend.xp, backend.problem, nodes, partial(quantities_at, backend.problem))


def quantities_at(problem: Problem, x: Array) -> Values:
    """The reported quantities for each row of working vectors."""
    if namespace(problem, x) is not np:
        return _each_quantities(problem, x)
    if (nested := problem.functions.nested) and nested.structured:
        return nested.structured.quantities_at(problem, x)
    # Blocks of one size share their compiled code.
    blocks = np.resize(x, (-(-len(x) // BLOCK), BLOCK, x.shape[1]))
    parts = [call(_each_quantities, problem.bare(), block, level="whole") for block in blocks]
    return {name: np.concatenate([part[name] for part in parts])[: len(x)] for name in parts[0]}


def _each_quantities(problem: Problem, x: Array) -> Values:
    return jax.lax.map(jax.checkpoint(problem.quantities), x)


def _tempered(problem: Problem, hypothesis: Array, mode: Mode) -> Mode:
    """With the likelihood raised to the power of the model's trust."""
    nested = problem.functions.nested
    if nested.trust == 1:
        return mode
    prior = log_focus_prior(problem, hypothesis, (mode.z + mode.step)[nested.place(problem.layout)])
    return mode._replace(log_density=nested.trust * mode.log_density + (1 - nested.trust) * prior)


def _nodes(backend: Backend, conditional: Conditional, seed: int) -> Nodes:
    """Search from each start under each hypothesis, and walk along the focus from every mode that is new."""
    xp, problem = backend.xp, backend.problem
    nested, prior = problem.functions.nested, problem.gaussian
    first = Bounds(problem).unbounded(problem.layout.pack(problem.values))
    size, focus, n = len(first), nested.place(problem.layout), problem.layout.n_fixed
    count = nested.starts * (1 if prior is None else len(prior.weight))
    scatter = xp.asarray(_scatter(nested.starts, size, n, focus, seed)) * xp.maximum(1.0, abs(first))
    blank = Mode.starting_at(first)
    unvisited = _Node(xp.asarray(-xp.inf), xp.zeros(size), xp.zeros(size), xp.asarray(False), xp.asarray(0))
    starts = xp.full((count, NODES, size), xp.nan) if problem.earlier_nodes is None else problem.earlier_nodes
    nowhere = jax.tree.map(lambda part: xp.stack([part] * NODES), unvisited)

    def component(carried: Any, number: Array) -> tuple[Any, tuple[_Node, Array]]:
        origin, paths, supports = carried
        hypothesis, start = number // nested.starts, number % nested.starts
        if prior is not None:
            # The last hypothesis's mode is a good start, once it has been moved with the prior.
            moved = (prior.centre[hypothesis] - prior.centre[xp.maximum(hypothesis - 1, 0)]) * (start == 0)
            origin = origin + xp.concatenate([moved, xp.zeros(size - n)])
        middle = starts[number, NODES_A_SIDE]
        near = blank._replace(z=xp.where(xp.isnan(middle), origin + scatter[start], middle))
        mode = conditional.mode(
            near, xp.asarray(False), hypothesis, xp.asarray(MODE_TOLERANCE * (PRECISION if nested.precise else 1))
        )
        earlier = (np.arange(count) // nested.starts == hypothesis) & (np.arange(count) < number)
        new = xp.isfinite(mode.log_density) & ~(earlier & _passes_through(xp, paths, mode, focus)).any()
        support = _tempered(problem, hypothesis, mode).log_density
        if prior is not None:
            support += xp.log(prior.weight[hypothesis])
            rivals = prior.group[np.arange(count) // nested.starts] == prior.group[hypothesis]
            new &= support > xp.where(rivals, supports, -xp.inf).max() - 2 * nested.negligible
        supports = xp.where(new & (np.arange(count) == number), support, supports)
        walk = partial(_walk, backend, conditional, unvisited, mode, hypothesis, starts[number])
        nodes, covariance = backend.branch(new, walk, lambda: (nowhere, blank.covariance))
        path = xp.where(xp.isfinite(nodes.log_density)[:, None], nodes.mode, xp.nan)
        paths = xp.where((np.arange(count) == number)[:, None, None], path, paths)
        onward = xp.where(new & (nested.starts == 1 and not nested.afresh), mode.z + mode.step, origin)
        return (onward, paths, supports), (nodes, covariance)

    unseen = first, xp.full((count, NODES, size), xp.nan), xp.full(count, -xp.inf)
    nodes, covariances = backend.scan(component, unseen, count)[1]
    return Nodes(**nodes._asdict(), scatter=covariances)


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
    backend: Backend, conditional: Conditional, unvisited: _Node, mode: Mode, hypothesis: Array, starts: Array
) -> tuple[_Node, Array]:
    """The nodes in order along the focus, and their mean covariance. Each begins at its row of `starts`, unless NaN."""
    xp, nested = backend.xp, backend.problem.functions.nested
    focus, tempered = nested.place(backend.problem.layout), partial(_tempered, backend.problem, hypothesis)
    column, variance = mode.covariance[focus], mode.covariance[focus, focus]
    centre = mode._replace(
        log_density=mode.log_density - 0.5 * xp.log(2 * math.pi * variance),
        covariance=mode.covariance - column * column[:, None] / variance,
        slope=column / variance,
    )
    centre = tempered(centre)
    if nested.trust < 1:
        variance = 1 / (nested.trust / variance + (1 - nested.trust) * focus_prior(backend.problem, hypothesis)[1])

    def node_at(mode: Mode, tolerance: Array) -> _Node:
        sd = xp.sqrt(xp.diag(mode.covariance).clip(0))
        found = _Node(mode.log_density, mode.z + mode.step, sd, mode.gain > 10 * tolerance, mode.steps)
        return backend.select(xp.isfinite(mode.log_density), found, unvisited)

    def visit(carried: tuple[Any, ...], turn: Array) -> tuple[tuple[Any, ...], _Node]:
        last, peak, mass, covariance = carried
        rank, side = turn % NODES_A_SIDE + 1, 2 * (turn // NODES_A_SIDE) - 1
        last = backend.select(rank == 1, centre, last)

        def further() -> tuple[tuple[Any, ...], _Node]:
            # Strides lengthen in the tails, which may be far heavier than the mode suggests.
            offset = side * nested.stride * xp.sqrt(variance) * rank * (1 + 0.012 * rank**2)
            here = last.z + last.step
            guess = here + last.slope * (centre.z[focus] + centre.step[focus] + offset - here[focus])
            start = starts[NODES_A_SIDE + side * rank]
            guess = xp.where(xp.isnan(start) | (np.arange(len(start)) == focus), guess, start)
            # A node of little weight needs little precision, and a long search there may stray.
            tolerance = NODE_TOLERANCE / nested.trust * xp.exp(xp.clip(peak - last.log_density, 0, 3))
            aim = PRECISION * tolerance if nested.precise else tolerance
            found = tempered(conditional.mode(last._replace(z=guess), xp.asarray(True), hypothesis, aim))
            share = xp.nan_to_num(xp.exp(xp.minimum(found.log_density - centre.log_density, 300)))
            summed = covariance + xp.where(share > 0, share * found.covariance, 0.0)
            return (found, xp.fmax(peak, found.log_density), mass + share, summed), node_at(found, tolerance)

        wanted = (rank == 1) | (last.log_density > peak - nested.negligible - PRECISE_REACH * nested.precise)
        return backend.branch(wanted, further, lambda: ((last, peak, mass, covariance), unvisited))

    middle = node_at(centre, xp.asarray(NODE_TOLERANCE))
    first = (centre, centre.log_density, xp.ones(()), centre.covariance)
    (_, _, mass, covariance), sides = backend.scan(visit, first, 2 * NODES_A_SIDE)
    return jax.tree.map(
        lambda own, both: xp.concatenate([both[:NODES_A_SIDE][::-1], own[None], both[NODES_A_SIDE:]]), middle, sides
    ), covariance / mass


def _order(problem: Problem) -> tuple[np.ndarray, int]:
    """The places of the working vector, with a random focus moved among the fixed effects; and how many those are."""
    n, focus = problem.layout.n_fixed, problem.functions.nested.place(problem.layout)
    places = np.arange(n + problem.layout.n_random)
    return (places, n) if focus < n else (np.array([*places[:n], focus, *np.delete(places, focus)[n:]]), n + 1)


def _log_density(p: Values, problem: Problem) -> Array:
    """In unbounded coordinates. A prior that is a term of the model's own density is one on the natural scale."""
    n, bounds = problem.layout.n_fixed, Bounds(problem)
    z = jnp.concatenate([p["fixed"], p["random"]])[np.argsort(_order(problem)[0])]
    x, given = bounds.working(z), problem.with_prior()
    natural = [
        log_jacobian(slot.transform, to_natural(slot.transform, x[place]))
        for place, slot in enumerate(problem.layout.owner_slots()[:n])
        if slot.name not in given
    ]
    return jnp.log(bounds.slope(z)).sum() + sum(natural) - problem.objective(x[:n], x[n:])


class Marginals:
    """Conditional modes for any model, from its exact Laplace marginal.

    The fixed effects go to the peak of their marginal, and then get Laplace's approximation themselves.
    """

    def __init__(self, backend: Backend, solver: Callable[[Problem], Solution]) -> None:
        self._backend, self._solver, problem = backend, solver, backend.problem
        self._places, self._count = places, count = _order(problem)
        self._focus = problem.functions.nested.place(problem.layout)
        self._fixed = Bounds(problem).fixed[places[:count]]
        parts = {"fixed": Parameter(np.zeros(count)), "random": Parameter(np.zeros(len(places) - count), random=True)}
        none, functions = np.zeros(count, bool), Functions(_log_density, dense=True)
        self._problem = Problem(functions, lay_out(parts), {}, problem, {}, none, none, none, none, none)

    def mode(self, near: Mode, hold_focus: Array, hypothesis: Array, tolerance: Array) -> Mode:
        xp, count, back = self._backend.xp, self._count, np.argsort(self._places)
        z, held = near.z[self._places], self._fixed | (hold_focus & (self._places[:count] == self._focus))
        lower, upper = (xp.where(held, z[:count], side) for side in (-math.inf, math.inf))
        values = {"fixed": z[:count], "random": z[count:]}
        found = self._solver(replace(self._problem, values=values, lower=lower, upper=upper))
        log_volume = (~held).sum() * math.log(2 * math.pi) - inverted(xp, found.covariance[:count, :count], ~held)[1]
        z = found.x[back]
        return Mode(
            z=z,
            step=0 * z,
            gain=xp.zeros(()),
            log_density=xp.where(found.converged, log_volume - found.nll, -math.inf),
            covariance=found.covariance[np.ix_(back, back)],
            slope=near.slope,
            steps=found.evaluations,
        )
