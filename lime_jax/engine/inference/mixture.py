"""An approximate posterior: a weighted mixture of normal distributions, laid along one parameter, its focus.

`nested.py` finds the nodes. Here they are weighed, drawn from and summarised. Every estimate and interval comes from
one set of draws, each taken through the model's own equations, so they agree with each other and with any advice.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.inference.solution import LEVELS, Status, share_below
from lime_jax.engine.model.gaussian import Tempering
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.model.problem import Bounds, Problem
from lime_jax.engine.runtime.arrays import Array, Values, by_name, namespace
from lime_jax.engine.runtime.linalg import correlation_root

ALL_BUT_ONE = 0.9999
MOST_UNSETTLED = 0.05  # of the posterior, at nodes where the search stopped short
BAND = 0.4  # a quantile at the level p is a mean of the draws within BAND p (1 − p) of that level
TEMPERING_POINTS = 46
NO_MASS = -1e30  # stands for the log of zero, so that differences of it are not NaN

Evaluate = Callable[[Array], Values]  # the reported quantities, for each row of working vectors


class Nodes(NamedTuple):
    """On axes (component, node), in order along the focus. A node that was not visited has no density.

    mode, sd: of the unbounded vector there. scatter: each component's mean covariance about its nodes, with no axis
    of nodes. It gives the correlations, which change far less along the focus than the SDs do.
    """

    log_density: Array
    mode: Array
    sd: Array
    unsettled: Array
    steps: Array
    scatter: Array


class Mixture(NamedTuple):
    """An approximate posterior as a pytree of arrays, so that it survives `jit` and `vmap`.

    Attributes:
        nll: Minus the log of the marginal likelihood.
        estimates, se, quantiles: Medians, SDs, and quantiles at every 2.5%, by name.
        x, covariance: One typical working vector, and the covariance of the component that it lies in.
        weights, log_evidence: Of each component.
        nodes, sd, log_density, scatter: As in `Nodes`.
        node, beyond: Where along the components each draw lies: at that node, and that share of the way to the next.
        watched: The last element of the model's main quantity in each draw.
    """

    status: Array
    nll: Array
    estimates: Values
    se: Values
    quantiles: Values
    x: Array
    covariance: Array
    evaluations: Array
    weights: Array
    log_evidence: Array
    nodes: Array
    sd: Array
    log_density: Array
    scatter: Array
    node: Array
    beyond: Array
    watched: Array

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value

    @property
    def component(self) -> Array:
        """That of each draw."""
        return self.node // self.nodes.shape[1]

    def interval(self, name: str, scale: str, share: float = 0.95) -> tuple[Array, Array]:
        """The central interval that holds this share of the posterior."""
        place = round((1 - share) / 2 / LEVELS[0]) - 1
        lower, upper = self.quantiles[name][place], self.quantiles[name][-1 - place]
        # A logit never reaches the end of its range, which may be the truth.
        return lower, namespace(upper).where(upper > ALL_BUT_ONE, 1.0, upper) if scale == "logit" else upper

    def chance_below(self, name: str, scale: str, threshold: float) -> Array:
        """The share of the posterior that is under the threshold."""
        return share_below(to_working(scale, self.quantiles[name]), to_working(scale, np.float64(threshold)))

    def drawn(self, problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
        """Working vectors, one a row. The draws behind the estimates are each used once before any others are made."""
        own, rounds = len(self.node), []
        for number in range(-(-count // own)):
            z = _along(self.nodes, self.node, self.beyond) + _offsets(self, random if number else _seeded())
            wanted = min(own, count - number * own)
            # Spread evenly along the components, in no order.
            rounds.append(z[((random.permutation(wanted) + 0.5) / wanted * own).astype(int)])
        return np.asarray(Bounds(problem).working(np.concatenate(rounds)))


def _seeded() -> np.random.Generator:
    return np.random.default_rng(0)


def _along(by_node: Array, node: Array, beyond: Array) -> Array:
    """For each draw, from values on axes (component, node, anything)."""
    flat = by_node.reshape(-1, by_node.shape[-1])
    return flat[node] + beyond[:, None] * (flat[node + 1] - flat[node])


def _offsets(mixture: Mixture, random: np.random.Generator) -> Array:
    """How far each draw lies from its component's path. Neighbours lie on opposite sides, which steadies medians."""
    xp, count = namespace(mixture.scatter), len(mixture.node)
    half = random.standard_normal((-(-count // 2), mixture.nodes.shape[-1]))
    noise = np.stack([half, -half], axis=1).reshape(-1, half.shape[1])[:count]
    found = xp.zeros(noise.shape)
    for number, scatter in enumerate(mixture.scatter):
        found = xp.where((mixture.component == number)[:, None], noise @ correlation_root(xp, scatter), found)
    return found * _along(mixture.sd, mixture.node, xp.clip(mixture.beyond, 0, 1))


def mixture_of(xp: Any, problem: Problem, nodes: Nodes, evaluate: Evaluate) -> Mixture:
    """Weigh the components, and summarise draws that are spread evenly along their paths."""
    nested, bounds = problem.functions.nested, Bounds(problem)
    focus = nodes.mode[..., nested.place(problem.layout)]
    fine, log_masses, ends = map(xp.stack, zip(*map(partial(_masses, xp), focus, nodes.log_density), strict=True))
    log_mass = _log_sum(xp, log_masses)
    weights, log_evidence = _weights(xp, problem, log_mass)
    # A hypothesis that could not be fitted at all leaves its group's share unclaimed.
    lost, weights = 1 - weights.sum(), weights / weights.sum()

    masses = xp.exp(log_masses - xp.where(weights > 0, log_mass, 0.0)[:, None]) * weights[:, None]
    # Components are walked up and down by turns. A draw that a change of weights moves from one to the next then stays
    # in the same tail, so that medians change smoothly.
    back = (xp.cumsum(weights > 0) % 2 == 0)[:, None]
    masses, fine = (xp.where(back, part[:, ::-1], part) for part in (masses, fine))
    levels, below = (np.arange(nested.draws) + 0.5) / nested.draws, xp.cumsum(masses.ravel())
    cell = xp.minimum(xp.searchsorted(below, levels), masses.size - 1)
    component, left = cell // masses.shape[1], cell % masses.shape[1]
    short = (below[cell] - levels) / masses.ravel()[cell]
    position = xp.nan_to_num(fine[component, left] * short + fine[component, left + 1] * (1 - short))
    low = xp.clip(xp.floor(position), ends[component, 0], ends[component, 1] - 1).astype(int)
    node, beyond = component * focus.shape[1] + low, position - low
    centres = _along(nodes.mode, node, beyond)

    # One point must stand for the answer in plots: the middle of the weightiest component.
    mine = component == xp.argmax(weights)
    z, share = centres[xp.argmax(xp.cumsum(mine) >= mine.sum() / 2)], mine / mine.sum()
    apart = centres - share @ centres
    covariance = nodes.scatter[xp.argmax(weights)] + (apart.T * share) @ apart

    unsettled = _along(1.0 * nodes.unsettled[..., None], node, xp.clip(beyond, 0, 1)).mean() + lost
    status = xp.where(unsettled < MOST_UNSETTLED, Status.CONVERGED.value, Status.UNSETTLED.value)
    mixture = Mixture(
        status=xp.where(log_evidence > NO_MASS / 2, status, Status.NOT_FINITE.value),
        nll=xp.where(log_evidence > NO_MASS / 2, -log_evidence / nested.trust, xp.inf),
        estimates={},
        se={},
        quantiles={},
        x=bounds.working(z),
        covariance=covariance * bounds.slope(z) * bounds.slope(z)[:, None],
        evaluations=nodes.steps.sum(),
        weights=weights,
        log_evidence=log_mass,
        nodes=nodes.mode,
        sd=nodes.sd,
        log_density=nodes.log_density,
        scatter=nodes.scatter,
        node=node,
        beyond=beyond,
        watched=xp.zeros(0),
    )
    return _summarised(mixture, evaluate(bounds.working(centres + _offsets(mixture, _seeded()))), nested.watched)


def _masses(xp: Any, focus: Array, log_density: Array) -> tuple[Array, Array, Array]:
    """Fine edges along a component's nodes, as fractional numbers of a node; the log mass between; the end nodes."""
    seen = xp.isfinite(log_density)
    first, last = xp.argmax(seen), len(seen) - 1 - xp.argmax(seen[::-1])
    fine, enough = first - 1 + (last - first + 2) * np.linspace(0, 1, 301), seen.sum() > 2

    def parabolas(values: Array) -> Array:
        """A blend of the parabolas about the two nodes either side."""

        def about(middle: Array) -> Array:
            i = xp.clip(middle, first + 1, last - 1).astype(int)
            t, (a, b, c) = fine - i, (values[i + shift] for shift in (-1, 0, 1))
            return b + t * (c - a) / 2 + t * t * (a - 2 * b + c) / 2

        return about(xp.floor(fine)) * (1 - fine % 1) + about(xp.floor(fine) + 1) * (fine % 1)

    height, width = parabolas(xp.where(seen, log_density, 0.0)), xp.diff(parabolas(focus))
    log_mass = (height[1:] + height[:-1]) / 2 + xp.log(xp.where(width > 0, width, 1.0))
    return fine, xp.where(enough & (width > 0), log_mass, NO_MASS), xp.stack([first, last])


def _log_sum(xp: Any, logs: Array, axis: int = -1) -> Array:
    peak = logs.max(axis=axis, keepdims=True)
    return xp.log(xp.exp(logs - peak).sum(axis=axis)) + xp.squeeze(peak, axis)


def _weights(xp: Any, problem: Problem, log_mass: Array) -> tuple[Array, Array]:
    """The components' weights, and the log of the whole integral."""
    nested, prior = problem.functions.nested, problem.gaussian
    by_start = log_mass.reshape(-1, nested.starts)
    evidence = _log_sum(xp, by_start)
    weight, group = (xp.ones(1), xp.zeros(1)) if prior is None else (prior.weight, prior.group)
    together = group == group[:, None]
    blank = _log_sum(xp, xp.where(together & (prior is not None and prior.blank), evidence, NO_MASS))
    support = xp.log(weight) + xp.where(evidence > NO_MASS / 2, xp.logaddexp(evidence, blank), evidence)
    share = (together @ weight) * xp.exp(support - _log_sum(xp, xp.where(together, support, NO_MASS)))
    weights = (share[:, None] * xp.exp(by_start - evidence[:, None])).ravel() * (log_mass > NO_MASS / 2)
    return weights, _log_sum(xp, xp.log(weight) + evidence)


@cache
def _shares_in_quantiles(count: int) -> np.ndarray:
    """On axes (level, sorted draw). Smooth weights, unlike single draws, give the quantiles steady derivatives."""
    level = LEVELS[:, None]
    t = ((np.linspace(0, 1, count + 1) - level) / (BAND * level * (1 - level))).clip(-1, 1)
    return np.diff(0.75 * t - 0.25 * t**3)


def _summarised(mixture: Mixture, draws: Values, watched: str | None) -> Mixture:
    """A quantity that does not exist in a draw counts there as higher than any."""
    xp, shapes = namespace(draws), {name: each.shape[1:] for name, each in draws.items()}
    columns = xp.concatenate([draws[name].reshape(len(draws[name]), -1).T for name in sorted(draws)])
    ordered, shares = xp.sort(columns, axis=1), _shares_in_quantiles(columns.shape[1])
    # Measured from the least draw, a quantity that never varies keeps its value exactly.
    above = ordered - ordered[:, :1]
    missing = ~xp.isfinite(above)
    levels = xp.where(shares @ missing.T > 0, xp.nan, ordered[:, 0] + shares @ xp.where(missing, 0.0, above).T)
    quantiles = by_name(levels, shapes)
    return mixture._replace(
        estimates={name: each[len(LEVELS) // 2] for name, each in quantiles.items()},
        se=by_name(above.std(axis=1), shapes),
        quantiles=quantiles,
        watched=mixture.watched if watched is None else draws[watched][:, -1],
    )


def focus_prior(problem: Problem, hypothesis: Array | int) -> tuple[Array, Array]:
    """The mean and precision of the focus's normal prior under one hypothesis."""
    prior, focus = problem.gaussian, problem.functions.nested.place(problem.layout)
    root = prior.whitening[hypothesis, focus, focus] + prior.stand_in[focus, focus]
    return (prior.shift[hypothesis, focus] + prior.stand_in_shift[focus]) / root, root**2


def log_focus_prior(problem: Problem, hypothesis: Array | int, focus: Array) -> Array:
    mean, precision = focus_prior(problem, hypothesis)
    return (namespace(precision).log(precision / (2 * math.pi)) - precision * (focus - mean) ** 2) / 2


def tempered(problem: Problem, mixture: Mixture) -> Problem:
    """The problem whose joint density is this posterior's: tempered as it was, with its weights on the hypotheses."""
    xp, nested, prior = namespace(mixture), problem.functions.nested, problem.gaussian
    focus, count = nested.place(problem.layout), len(prior.weight)
    weights = mixture.weights.reshape(count, -1).sum(axis=1)
    evidence = _log_sum(xp, mixture.log_evidence.reshape(count, -1))
    with np.errstate(all="ignore"):
        rescaled = xp.where(
            weights > 0, xp.log(weights / prior.weight) - evidence - nested.trust * mixture.nll, -xp.inf
        )
    values, added = [], []
    for number in range(count):
        log_density, z = (part[number * nested.starts] for part in (mixture.log_density, mixture.nodes))
        seen, at = xp.isfinite(log_density), z[:, focus]
        # Nodes that were not visited repeat the nearest that was.
        nearest = xp.clip(np.arange(len(seen)), xp.argmax(seen), len(seen) - 1 - xp.argmax(seen[::-1]))
        grid = xp.linspace(at[nearest[0]], at[nearest[-1]], TEMPERING_POINTS)
        removed = 0 * grid
        if nested.trust < 1:
            likelihood = (xp.where(seen, log_density, 0.0) - log_focus_prior(problem, number, at)) / nested.trust
            removed = (1 - nested.trust) * xp.interp(grid, at[nearest], likelihood[nearest])
        values.append(Bounds(problem).working(grid[:, None] + xp.zeros(z.shape[1]))[:, focus])
        added.append(-removed)
    place = np.eye(1, problem.layout.n_fixed, focus)[0]
    tempering = Tempering(place, xp.stack(values), xp.stack(added), rescaled)
    return replace(problem, gaussian=prior._replace(tempering=tempering))


def under_hypothesis(problem: Problem, mixture: Mixture, number: int) -> Problem:
    """The tempered problem with that hypothesis alone, starting from its mode."""
    first = number * problem.functions.nested.starts
    start = Bounds(problem).working(mixture.nodes[first, np.argmax(mixture.log_density[first])])
    return replace(problem.starting_at(start), gaussian=tempered(problem, mixture).gaussian.under(number))


def covariance_under(problem: Problem, mixture: Mixture, number: int) -> Array:
    """That of the working vector under one hypothesis."""
    first = number * problem.functions.nested.starts
    share = np.exp(mixture.log_density[first] - mixture.log_density[first].max())
    apart = mixture.nodes[first] - mixture.nodes[first, np.argmax(share)]
    slope = Bounds(problem).slope(mixture.nodes[first, np.argmax(share)])
    return (mixture.scatter[first] + (apart.T * share) @ apart / share.sum()) * slope * slope[:, None]
