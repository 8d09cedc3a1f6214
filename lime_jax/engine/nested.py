"""A fast approximation to a skewed posterior: quadrature along one parameter, and Laplace's method across it.

At each value of the `focus`, Gauss-Newton steps find the mode of everything else, while the `scales` (the spreads of
the model's errors) go to the peak of their marginal. The determinant there weighs that value against the others. It
needs first derivatives only, and a model that states all but its priors as observations and deviations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.arrays import Array, Values, by_name, largest
from lime_jax.engine.backend import Backend, restricted
from lime_jax.engine.derivatives import along, pruned
from lime_jax.engine.intervals import LEVELS
from lime_jax.engine.observations import stated
from lime_jax.engine.parameters import Layout, to_natural, to_working
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import storable
from lime_jax.engine.solution import Solution, Status

NODES_A_SIDE = 7
NEGLIGIBLE = 4.5  # a fall in log density past which the tail is extrapolated
FIRST_STEPS, NODE_STEPS = 150, 40
MODE_TOLERANCE, NODE_TOLERANCE = 0.01, 0.05  # on the gain in log density that a step promises
MOST_CREDIT = 3.0  # a larger promise is not believed
LONGEST_STEP, LONGEST_SCALE_STEP = 1.0, 0.5
DRAWS = 1597  # with 987, two Fibonacci numbers, which spread a lattice evenly over the square


@dataclass(frozen=True)
class Nested:
    """focus: the parameter along whose last element to integrate. links: the derived quantities' scales."""

    focus: str
    scales: tuple[str, ...]
    links: tuple[tuple[str, str], ...]

    def place(self, layout: Layout) -> int:
        slot = layout.slot(self.focus)
        return slot.positions[-1] + layout.n_fixed * slot.random

    def is_scale(self, layout: Layout) -> np.ndarray:
        return np.array([slot.name in self.scales for slot in layout.owner_slots()], dtype=bool)


@storable
class Point(NamedTuple):
    """What one linearisation says. `step` moves the scales too, and `to_beat` is the value if only they move."""

    x: Array
    value: Array
    to_beat: Array
    step: Array
    gain: Array
    log_density: Array  # of the held values, with all else integrated out
    covariance: Array
    slope: Array  # of the mode, along the focus


def linearised(problem: Problem, x: jax.Array, held: Array) -> Point:
    nested, n = problem.functions.nested, problem.layout.n_fixed
    is_scale = nested.is_scale(problem.layout)
    scales, others = np.flatnonzero(is_scale), np.flatnonzero(~is_scale)

    def statements(p: Values) -> Any:
        assert problem.functions.observations is not None
        return stated(problem.functions.observations, p, problem.data).values()

    def predictors(p: Values) -> Array:
        return jnp.concatenate([one._predictor().ravel() for one in statements(p)])

    def misfit(eta: Array, theta: Array) -> Any:
        parts = statements(problem.unpack(x.at[scales].set(theta)))
        ends = np.cumsum([one._predictor().size for one in parts])[:-1]
        return -sum(one._predicting(own).log_prob().sum() for one, own in zip(parts, jnp.split(eta, ends), strict=True))

    def slopes_and_weights(theta: Array) -> tuple[Array, Array, Array, Array]:
        both = jax.value_and_grad(misfit, (0, 1))
        (value, slopes), (_, (weight, _)) = jax.jvp(lambda eta: both(eta, theta), (eta,), (jnp.ones_like(eta),))
        return value, *slopes, weight

    def priors(fixed: Array) -> Any:
        return -sum(problem.prior_terms(problem.layout.unpack(fixed, x[n:], problem.values)).values())

    eta, jacobian = _jacobian(predictors, problem, x, others[others < n])
    theta = x[scales]
    misfit, priors = pruned(misfit, eta, theta), pruned(priors, x[:n])
    (value, slope, scale_slope, weight), changes = along(slopes_and_weights, theta, np.eye(len(theta)))
    slope_change, scale_curvature, weight_change = (change.T for change in changes[1:])
    (prior_value, prior_slope), (_, prior_curvature) = along(jax.value_and_grad(priors), x[:n], np.eye(n))
    prior_slope, prior_curvature = (jnp.pad(part, (0, len(x) - n)) for part in (prior_slope, prior_curvature))

    free, free_scales = ~held[others], ~held[scales]
    whole = (jacobian * weight) @ jacobian.T + prior_curvature[np.ix_(others, others)]
    covariance, log_det = _inverted(whole, free)
    gradient = jacobian @ slope + prior_slope[others]
    newton = -covariance @ gradient
    gain = -0.5 * gradient @ newton

    # The scales' curvature is the average of the observed and the expected information, as in REML.
    cross, own_prior = jacobian @ slope_change, prior_curvature[np.ix_(scales, scales)]
    leverage = ((covariance @ jacobian) * jacobian).sum(axis=0)
    scale_gradient = scale_slope + prior_slope[scales] + 0.5 * leverage @ weight_change + newton @ cross
    sizes, axes = jnp.linalg.eigh(scale_curvature - 0.5 * cross.T @ covariance @ cross)
    scale_covariance, _ = _inverted((axes * abs(sizes)) @ axes.T + own_prior, free_scales)
    scale_step = -scale_covariance @ scale_gradient
    scale_gain = -0.5 * scale_gradient @ scale_step
    # Far from the mode, the residuals say nothing of the scales.
    scale_step *= jnp.minimum(1.0, LONGEST_SCALE_STEP / (largest(scale_step) + 1e-12)) / (1 + (gain / 10) ** 2)
    newton -= covariance @ (cross @ scale_step)

    back = np.argsort(np.concatenate([others, scales]))
    value, focus = value + prior_value, int(np.searchsorted(others, nested.place(problem.layout)))
    drift = jnp.matmul(-covariance, whole[focus]).at[focus].set(1.0)
    return Point(
        x=x,
        value=value,
        to_beat=misfit(eta, theta + scale_step) + priors(x[:n].at[scales].add(scale_step)),
        step=jnp.concatenate([newton * jnp.minimum(1.0, LONGEST_STEP / (largest(newton) + 1e-12)), scale_step])[back],
        gain=gain + scale_gain,
        log_density=jnp.minimum(gain + scale_gain, MOST_CREDIT)
        - value
        - 0.5 * (log_det - free.sum() * math.log(2 * math.pi)),
        covariance=jax.scipy.linalg.block_diag(covariance, scale_covariance)[np.ix_(back, back)],
        slope=jnp.concatenate([drift, jnp.zeros(len(scales))])[back],
    )


def _jacobian(
    function: Callable[[Values], Array], problem: Problem, x: Array, fixed: np.ndarray
) -> tuple[Array, Array]:
    """One row for each of `fixed`, then each random effect. Each kind goes apart, to skip what it has no part in."""
    layout, p = problem.layout, problem.unpack(x)
    n, free = layout.n_fixed, {slot.name: p[slot.name] for slot in layout.slots if slot.free}
    value, linear = jax.linearize(pruned(lambda own: function(p | own), free), free)
    places = {slot.name: [n * slot.random + i for i in slot.positions if i >= 0] for slot in layout.slots}

    def rows(kind: np.ndarray) -> Array:
        def partly(x: Array) -> Array:
            moved = problem.unpack(x)
            return linear({name: moved[name] if np.isin(places[name], kind).any() else p[name] for name in free})

        return along(partly, x, np.eye(len(x))[kind])[1]

    kinds = np.split(np.arange(n, len(x)), 1 + np.flatnonzero(np.diff([slot for slot, _ in layout.owners[n:]])))
    return value, jnp.concatenate([rows(kind) for kind in (fixed, *kinds)])


def _inverted(matrix: Array, free: Array) -> tuple[Array, Array]:
    factor = jnp.linalg.cholesky(restricted(jnp, matrix, free))
    inverse = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(len(matrix)))
    return jnp.where(free & free[:, None], inverse, 0.0), 2 * jnp.log(jnp.diag(factor)).sum()


def linked_quantities(problem: Problem, x: Array) -> tuple[Values, Array]:
    """The reported quantities on the scales on which they are nearest to normal, and their Jacobian, as `_jacobian`'s.

    Its columns are their elements, in order of name.
    """
    links, shapes = _links(problem), {}

    def flat(p: Values) -> Array:
        found = problem.reported(p)
        shapes.update({name: value.shape for name, value in found.items()})
        return jnp.concatenate([to_working(links[name], found[name]).ravel() for name in sorted(found)])

    value, jacobian = _jacobian(flat, problem, x, np.arange(problem.layout.n_fixed))
    return by_name(value, shapes), jacobian


def _moments(backend: Backend, x: Array, covariance: Array) -> tuple[Values, Values]:
    means, jacobian = backend.run(linked_quantities, x)
    shapes = {name: mean.shape for name, mean in means.items()}
    return means, by_name(((covariance @ jacobian) * jacobian).sum(axis=0), shapes)


def _links(problem: Problem) -> dict[str, str]:
    return {slot.name: slot.transform for slot in problem.layout.slots} | dict(problem.functions.nested.links)


def held_in(xp: Any, problem: Problem) -> Array:
    return xp.concatenate([problem.lower >= problem.upper, xp.zeros(problem.layout.n_random, bool)])


class _Descent(NamedTuple):
    best: Point
    fraction: Array
    steps: Array


def _descend(backend: Backend, start: Point, held: Array, tolerance: Callable[[Point], Any], most: int) -> _Descent:
    """From `start.x`; the rest of `start` only gives the shapes."""
    xp, is_scale = backend.xp, backend.problem.functions.nested.is_scale(backend.problem.layout)

    def going(state: _Descent) -> Array:
        return (
            ((state.steps == 0) | (state.best.gain > tolerance(state.best)))
            & (state.steps < most)
            & (state.fraction > 1e-4)
        )

    def advance(state: _Descent) -> _Descent:
        best, fraction, steps = state
        new = backend.run(linearised, best.x + best.step * xp.where(is_scale, 1.0, fraction), held)
        better = (new.value <= best.to_beat + 1e-6) & xp.isfinite(new.log_density + new.step.sum())
        # A step that turns back has overshot, as Gauss-Newton's do where the model fits badly.
        turned = new.step @ best.step < -0.5 * best.step @ best.step * fraction
        fraction = xp.where(better, xp.where(turned, 0.6 * fraction, xp.minimum(1.0, 1.5 * fraction)), fraction / 3)
        return _Descent(backend.select(better, new, best), fraction, steps + 1)

    far = xp.asarray(xp.inf)
    unseen = start._replace(step=0 * start.x, to_beat=far, gain=far, log_density=-far)
    return backend.while_loop(going, advance, _Descent(unseen, xp.asarray(1.0), xp.asarray(0)))


class _Nodes(NamedTuple):
    """On a first axis, in order along the focus. Those not visited have a log density of minus infinity."""

    x: Array
    log_density: Array
    covariance: Array
    mean: Values
    variance: Values


def integrate(backend: Backend) -> Solution:
    xp, problem = backend.xp, backend.problem
    n, focus = problem.layout.n_fixed, problem.functions.nested.place(problem.layout)
    x, held = problem.layout.pack(problem.values), held_in(xp, problem)
    x = xp.concatenate([xp.clip(x[:n], problem.lower, problem.upper), x[n:]])
    backend.prepare(linearised, x, held)
    backend.prepare(linked_quantities, x)
    zero = xp.zeros(())
    blank = Point(x, zero, zero, 0 * x, zero, zero, xp.eye(len(x)), 0 * x)
    mode, _, steps = _descend(backend, blank, held, lambda _: MODE_TOLERANCE, FIRST_STEPS)
    nodes, rough, more = _walk(backend, mode, held | (np.arange(len(x)) == focus), focus)

    position, log_mass = _quantiles_of_focus(xp, nodes.x[:, focus], nodes.log_density)
    count = len(nodes.x)
    low = xp.clip(xp.floor(position), *_visited(xp, nodes.log_density, 1)).astype(int)
    weights = (np.arange(count) == low[:, None]) * (1 + low - position)[:, None]
    weights += (np.arange(count) == low[:, None] + 1) * (position - low)[:, None]
    share = xp.clip(weights, 0, 1) / xp.clip(weights, 0, 1).sum(axis=1, keepdims=True)
    estimates, se, quantiles = _summaries(xp, _links(problem), nodes, weights, share)
    path, scatter = weights @ nodes.x, xp.tensordot(share.mean(axis=0), nodes.covariance, 1)

    # A node may stop short where too little of the posterior lies to matter.
    status = xp.where(share.mean(axis=0) @ rough < 0.05, Status.CONVERGED.value, Status.UNSETTLED.value)
    status = xp.where(xp.isfinite(mode.log_density + log_mass), status, Status.NOT_FINITE.value)
    return Solution(
        status=status,
        nll=-log_mass,
        aic=xp.nan * log_mass,
        max_gradient=xp.nan * log_mass,
        estimates=estimates,
        se=se,
        at_edge={name: xp.zeros(value.shape, bool) for name, value in se.items()},
        x=path[DRAWS // 2],
        covariance=scatter + xp.cov(path.T),
        gradient=xp.zeros(n),
        bound=xp.zeros(n, int),
        flat=xp.zeros(n, bool),
        weakest=xp.zeros(n),
        evaluations=steps + more,
        attempts=xp.asarray(1),
        posterior={"quantiles": quantiles, "path": path[(LEVELS * DRAWS).astype(int)], "scatter": scatter},
    )


def _walk(backend: Backend, mode: Point, held: Array, focus: int) -> tuple[_Nodes, Array, Array]:
    """Outwards on each side of the mode in turn; also whether each node stopped short, and the steps taken."""
    xp, count = backend.xp, 2 * NODES_A_SIDE + 1
    stride = xp.clip(1.2 * xp.sqrt(mode.covariance[focus, focus]), 0.02, 0.6)

    def visit(state: tuple[Any, ...]) -> tuple[Any, ...]:
        nodes, rough, steps, place, last, centre = state
        offset = place - NODES_A_SIDE
        # Strides lengthen in the tails, which may be far heavier than the mode suggests.
        wanted = mode.x[focus] + stride * offset * (1 + 0.012 * offset**2)
        guess = last.x + last.step + last.slope * (wanted - last.x[focus] - last.step[focus])
        peak = nodes.log_density.max()

        def tolerance(point: Point) -> Array:
            """A node of little weight needs little precision, and a long search there may stray."""
            return NODE_TOLERANCE * xp.exp(0.5 * xp.clip(xp.nan_to_num(peak - point.log_density), 0, 8))

        point, _, taken = _descend(backend, last._replace(x=guess), held, tolerance, NODE_STEPS)
        mean, variance = _moments(backend, point.x + point.step, point.covariance)
        new = _Nodes(point.x + point.step, point.log_density, point.covariance, mean, variance)
        here = (np.arange(count) == place) & xp.isfinite(point.log_density)
        nodes = jax.tree.map(lambda old, own: xp.where(here.reshape(-1, *[1] * own.ndim), own, old), nodes, new)
        spent = ~(point.log_density > nodes.log_density.max() - NEGLIGIBLE) | (abs(offset) == NODES_A_SIDE)
        centre = backend.select(offset == 0, point, centre)
        turning = spent & (offset > 0)
        place = xp.where(offset < 0, xp.where(spent, -1, place - 1), xp.where(turning, NODES_A_SIDE - 1, place + 1))
        rough = xp.where(here, point.gain > 10 * tolerance(point), rough)
        return nodes, rough, steps + taken, place, backend.select(turning, centre, point), centre

    mean, variance = _moments(backend, mode.x, mode.covariance)
    nodes = jax.tree.map(
        lambda a: xp.stack([a] * count), _Nodes(mode.x, -xp.asarray(xp.inf), mode.covariance, mean, variance)
    )
    first = (nodes, xp.zeros(count, bool), xp.asarray(0), xp.asarray(NODES_A_SIDE), mode, mode)
    return backend.while_loop(lambda state: state[3] >= 0, visit, first)[:3]


def _visited(xp: Any, log_density: Array, short: int = 0) -> tuple[Array, Array]:
    seen = xp.isfinite(log_density)
    first = xp.argmax(seen)
    return first, xp.maximum(len(seen) - 1 - xp.argmax(seen[::-1]) - short, first)


def _quantiles_of_focus(xp: Any, focus: Array, log_density: Array) -> tuple[Array, Array]:
    """Evenly spaced quantiles of the focus, as fractional numbers of a node; and the log of the whole integral."""
    first, last = _visited(xp, log_density)
    fine = first - 0.5 + (last - first + 1) * np.linspace(0, 1, 401)

    def parabolas(values: Array) -> Array:
        """A blend of the parabolas about the two nodes either side."""

        def about(middle: Array) -> Array:
            i = xp.clip(middle, first + 1, last - 1).astype(int)
            t, (a, b, c) = fine - i, (values[i + shift] for shift in (-1, 0, 1))
            return b + t * (c - a) / 2 + t * t * (a - 2 * b + c) / 2

        return about(xp.floor(fine)) * (1 - fine % 1) + about(xp.floor(fine) + 1) * (fine % 1)

    at, height = parabolas(focus), parabolas(log_density)
    mass = xp.exp((height[1:] + height[:-1]) / 2 - height.max()) * xp.diff(at)
    below = xp.concatenate([xp.zeros(1), xp.cumsum(mass)]) / mass.sum()
    position = xp.interp((np.arange(DRAWS) + 0.5) / DRAWS, below, fine)
    return xp.nan_to_num(position, nan=NODES_A_SIDE), xp.log(mass.sum()) + height.max()


@cache
def _lattice() -> np.ndarray:
    return np.array([NormalDist().inv_cdf((i * 987 % DRAWS + 0.5) / DRAWS) for i in range(DRAWS)])


def _summaries(
    xp: Any, links: dict[str, str], nodes: _Nodes, weights: Array, share: Array
) -> tuple[Values, Values, Values]:
    """Medians, SDs and quantiles of the mixture of normals, from a lattice of draws."""
    estimates, se, quantiles = {}, {}, {}
    for name, mean in nodes.mean.items():
        centre, variance = (part.reshape(len(mean), -1).T for part in (mean, nodes.variance[name]))
        draws = centre @ weights.T + xp.sqrt(xp.maximum(variance, 0)) @ (share.T * _lattice())
        draws = to_natural(links[name], xp.sort(draws, axis=1))
        quantiles[name] = draws[:, (LEVELS * DRAWS).astype(int)].T.reshape(-1, *mean.shape[1:])
        estimates[name], se[name] = quantiles[name][len(LEVELS) // 2], draws.std(axis=1).reshape(mean.shape[1:])
    return estimates, se, quantiles


class Linearisation:
    """The normal approximation at `x` to the variance of a quantity's last element, on its linked scale."""

    def __init__(self, backend: Backend, x: Array, name: str) -> None:
        self._held, (means, jacobian) = held_in(np, backend.problem), backend.run(linked_quantities, x)
        last = sum(mean.size for other, mean in means.items() if other <= name) - 1
        self._slope, self._covariance = jacobian[:, last], backend.run(linearised, x, self._held).covariance

    def variance(self, known: tuple[int, ...] = ()) -> float:
        """With the parameters at the positions `known` taken as exact."""
        places = [place for place in known if place >= 0 and not self._held[place]]
        shared = self._covariance @ self._slope
        explained = shared[places] @ np.linalg.solve(self._covariance[np.ix_(places, places)], shared[places])
        return float(shared @ self._slope - explained)

    def variance_in(self, other: Backend, x: Array) -> float:
        """With another backend's data, at an `x` that differs only in its scales."""
        return float(self._slope @ other.run(linearised, x, self._held).covariance @ self._slope)


def along_focus(backend: Backend, x: Array, name: str, values: Array) -> list[float]:
    """A quantity's last element, on its linked scale, with the focus at each of these working values."""
    here = np.arange(len(x)) == backend.problem.functions.nested.place(backend.problem.layout)
    return [float(np.ravel(backend.run(linked_quantities, np.where(here, one, x))[0][name])[-1]) for one in values]
