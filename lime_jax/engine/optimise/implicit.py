"""Derivatives of a fit in its data and fixed parameters. The search itself is never differentiated.

At an optimum the gradient of the marginal L is zero. So as anything `a` moves, dθ = −H⁻¹ (∂²L / ∂θ ∂a) da, where H is
the Hessian of the fixed effects that are not at a bound, and the random effects' mode follows likewise. In a mixture,
each node is such a mode. It moves, its density changes, and the medians follow both.

For a mode, JAX differentiates that step; but for a few numbers outside `jit`, differences of it are as good and need
nothing more compiled. A mixture would need third derivatives of a whole model, so it always takes differences.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.inference.mixture import Mixture, Nodes, mixture_of
from lime_jax.engine.inference.nested import quantities_at
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace.mode import factored, marginal
from lime_jax.engine.model.fitted import with_leaves
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.scoring import TINY, Scoring
from lime_jax.engine.runtime.arrays import Array, Values, by_name, in_numpy, namespace
from lime_jax.engine.runtime.backend import Eager, Traced, eagerly
from lime_jax.engine.runtime.linalg import inverted, positive_inverse
from lime_jax.engine.runtime.staging import is_concrete, runs_in_turn, staged
from lime_jax.errors import InputError

FEW_NUMBERS, MOST_NUMBERS = 4, 5000
SMALL_STEP, REFIT_STEP = 1e-5, 0.002  # as shares of the number that moves, or of its SD
LEAST_PULL = 0.03  # a node that is drawn back to its mode more weakly than this is about to lose that mode

Nearby = tuple[Values, Array, Array]  # the estimates, the working vector and the nll
Build = Callable[[Any], Problem]


def differentiable(solve: Callable[..., Any], build: Build) -> Callable[..., Any]:
    """`solve(inputs, option)` of the problem `build(inputs)`, with first derivatives of `estimates`, `x` and `nll`.

    `inputs` is a tuple that begins with a problem. All the answer's other derivatives are NaN.
    """
    solved = jax.custom_jvp(lambda inputs, option: solve(inputs, option), (1,))

    @partial(solved.defjvp, symbolic_zeros=True)
    def _(option: Any, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        answer, every = solved(*primals, option), jax.tree.leaves(tangents)
        moved = tuple(place for place, push in enumerate(every) if not isinstance(push, SymbolicZero))
        pushes = [every[place] for place in moved]
        count = sum(map(np.size, pushes))
        if isinstance(answer, Mixture):
            if count > MOST_NUMBERS:
                raise InputError(
                    f"An approximate posterior has derivatives in at most {MOST_NUMBERS:,} numbers, not {count:,}. "
                    "Take them in the observations alone, such as the counts."
                )
            if count <= FEW_NUMBERS:
                jacobian = _of_refits(solve, option, moved, *primals, answer)
            else:
                jacobian = _of_nodes((*primals, answer), (build, moved))
            estimates, x, nll = _times(pushes, jacobian)
        elif count <= FEW_NUMBERS and is_concrete(answer) and runs_in_turn():
            estimates, x, nll = _times(pushes, _of_steps(build, moved, *in_numpy((*primals, answer))))
        else:
            estimates, x, nll = _by_jax(build, moved, *primals, answer, pushes)
        unknown = jnp.nan * sum(jnp.sum(push) for push in pushes)

        def blank(part: Array) -> Any:
            floating = jnp.issubdtype(part.dtype, jnp.floating)
            return jnp.broadcast_to(unknown, part.shape) if floating else np.zeros(part.shape, jax.dtypes.float0)

        slopes = jax.tree.map(blank, answer)
        known = {name: estimates[name] for name in estimates.keys() & answer.estimates.keys()}
        slopes = slopes._replace(estimates=slopes.estimates | known, x=x, nll=nll)
        return answer, slopes._replace(aic=2 * nll) if isinstance(answer, Solution) else slopes

    return solved


@partial(jax.jit, static_argnums=(0, 1))
def _by_jax(build: Build, moved: tuple[int, ...], inputs: Any, answer: Solution, pushes: list[Array]) -> Nearby:
    def at(own: list[Array]) -> Nearby:
        other = build(with_leaves(inputs, dict(zip(moved, own, strict=True))))
        return _nearby_mode(build(inputs), other, answer)

    leaves = jax.tree.leaves(inputs)
    return jax.jvp(at, ([leaves[place] for place in moved],), (pushes,))[1]


def _numbers(inputs: Any, moved: tuple[int, ...]) -> Any:
    """Those of the leaves that move, as one vector."""
    leaves = [jax.tree.leaves(inputs)[place] for place in moved]
    return namespace(leaves).concatenate([leaf.ravel() for leaf in leaves])


def _shifted(inputs: Any, moved: tuple[int, ...], shift: Array) -> Any:
    """With that added to `_numbers`."""
    leaves = jax.tree.leaves(inputs)
    parts = by_name(shift, {f"{place:09}": leaves[place].shape for place in moved}).values()
    return with_leaves(inputs, {place: leaves[place] + part for place, part in zip(moved, parts, strict=True)})


def _times(pushes: list[Array], jacobian: Nearby) -> Nearby:
    """The Jacobian has a row for each number. One product serves all its parts, as each shape compiles apart."""
    parts, structure = jax.tree.flatten(jacobian)
    rows = namespace(parts).concatenate([part.reshape(len(part), part.size // len(part)) for part in parts], axis=1)
    whole = jnp.concatenate([jnp.ravel(push) for push in pushes]) @ rows
    slopes = jnp.split(whole, np.cumsum([part.size // len(part) for part in parts])[:-1])
    return jax.tree.unflatten(structure, [one.reshape(part.shape[1:]) for one, part in zip(slopes, parts, strict=True)])


def _of_steps(build: Build, moved: tuple[int, ...], inputs: Any, solution: Solution) -> Nearby:
    """A mode's Jacobian, by central differences of one Newton step."""
    numbers, stepped, rows = _numbers(inputs, moved), partial(_refitted_mode, build(inputs), solution), []
    steps = SMALL_STEP * np.where(numbers != 0, abs(numbers), 1.0)
    for step, shift in zip(steps, np.diag(steps), strict=True):
        ends = [eagerly(stepped, build(_shifted(inputs, moved, side * shift))) for side in (1, -1)]
        rows.append(jax.tree.map(lambda up, down, step=step: (up - down) / (2 * step), *ends))
    return jax.tree.map(lambda *parts: np.stack(parts), *rows)


def _of_refits(
    solve: Callable[..., Mixture], option: Any, moved: tuple[int, ...], inputs: Any, mixture: Mixture
) -> Nearby:
    """A mixture's Jacobian, by central differences. The refits start from its nodes, so none jumps to another mode."""
    numbers = _numbers(jax.tree.map(jnp.asarray, inputs), moved)
    steps = REFIT_STEP * jnp.where(numbers != 0, abs(numbers), 1.0)
    nodes = jnp.where(jnp.isfinite(mixture.log_density)[..., None], mixture.nodes, jnp.nan)

    def refit(shift: Array) -> Nearby:
        problem, *rest = _shifted(inputs, moved, shift)
        fit = solve((replace(problem, earlier_nodes=nodes), *rest), option)
        return fit.estimates, fit.x, fit.nll

    ends = jax.vmap(refit)(np.vstack([np.eye(len(steps)), -np.eye(len(steps))]) * steps)
    ends, steps = in_numpy((ends, steps)) if is_concrete(ends) else (ends, steps)
    return jax.tree.map(lambda both: ((both[: len(steps)] - both[len(steps) :]).T / (2 * steps)).T, ends)


def _held_moved(problem: Problem, other: Problem, solution: Solution) -> tuple[Array, Array]:
    """The fixed effects, with any that are held at their values in `other`; and the covariance of those that follow.

    The solution's own covariance may have released a parameter at a bound. Here it stays there.
    """
    xp, n = namespace(solution, other), problem.layout.n_fixed
    held, covariance = problem.lower >= problem.upper, solution.covariance[:n, :n]
    stuck = (solution.bound != 0) & (xp.diag(covariance) > 0)
    covariance = covariance - covariance @ inverted(xp, covariance, stuck)[0] @ covariance
    return xp.where(held, other.lower, solution.x[:n]), covariance


def _refitted_mode(problem: Problem, solution: Solution, backend: Eager) -> Nearby:
    """One Newton step from the solution, with the programs that found it."""
    fixed, covariance = _held_moved(problem, backend.problem, solution)
    at = marginal(backend, fixed, solution.x[len(fixed) :], tolerance=1e-10)
    step = -covariance @ at.gradient
    x = np.concatenate([fixed + step, at.mode + at.mode_slope @ step])
    return backend.reported(x), x, at.value


def _nearby_mode(problem: Problem, other: Problem, solution: Solution) -> Nearby:
    """That step in a form that JAX can differentiate."""
    (fixed, covariance), random = _held_moved(problem, other, solution), solution.x[problem.layout.n_fixed :]
    solver = factored(problem.starting_at(solution.x), random)[1] if len(random) else None

    def mode(fixed: Array, steps: int) -> Array:
        """Each step with the optimum's own Hessian gets one more order of derivatives right."""
        found = random
        for _ in range(steps if solver else 0):
            assert solver is not None
            found = found - solver(jax.grad(other.objective, 1)(fixed, found))
        return found

    def laplace(fixed: Array) -> Array:
        found = mode(fixed, 2)
        there = replace(other, values=other.layout.unpack(fixed, found, other.values))
        return other.objective(fixed, found) + (0.5 * factored(there, found)[0] if solver else 0.0)

    value, gradient = jax.value_and_grad(laplace)(fixed)
    fixed = fixed - covariance @ (gradient - jax.lax.stop_gradient(gradient))
    x = jnp.concatenate([fixed, mode(fixed, 1)])
    return other.quantities(x), x, value


def _nodes_jacobian(backend: Any, given: tuple[Any, Mixture], build: Build, moved: tuple[int, ...]) -> Nearby:
    """A mixture's Jacobian in many numbers: each node takes one Newton step, and the draws are summarised again.

    A number that is zero or missing, such as the count in an empty bin, has no derivative. It gets zero.
    """
    (inputs, mixture), xp, problem = given, backend.xp, backend.problem
    if (nested := problem.functions.nested).scales is None:
        raise InputError(f"A fit by NestedLaplace has derivatives in at most {FEW_NUMBERS} numbers.")
    components, count, size = mixture.nodes.shape
    seen, z, sd = (
        xp.isfinite(mixture.log_density).ravel(),
        mixture.nodes.reshape(-1, size),
        mixture.sd.reshape(-1, size),
    )
    unit, numbers, own = sd + TINY, xp.nan_to_num(_numbers(inputs, moved)), Scoring(backend)

    def look(scoring: Scoring, node: Any, shift: Array | float = 0.0) -> Array:
        """The node's step in SDs, its SDs and its log density, as one vector."""
        mode = scoring.at_node(z[node] + shift * sd[node], xp.asarray(node // count // nested.starts))
        return xp.concatenate([mode.step / unit[node], xp.sqrt(xp.diag(mode.covariance)), mode.log_density[None]])

    def each_node(row: Callable[[Any], Array], *shape: int) -> Array:
        return backend.stack(
            lambda node: backend.branch(seen[node], lambda: row(node), lambda: xp.zeros(shape)), len(z)
        )

    here = each_node(partial(look, own), 2 * size + 1)

    def following(node: Any) -> Array:
        """From a change in the step, to the shift of the mode and the changes that it brings."""
        slopes = (
            backend.stack(lambda i: look(own, node, SMALL_STEP * xp.eye(size)[i]), size) - here[node]
        ) / SMALL_STEP
        pull = -slopes[:, :size]
        shift = pull.T @ positive_inverse(xp, pull @ pull.T + LEAST_PULL**2 * xp.eye(size))[0]
        shift = shift @ (2 * xp.eye(size) - pull @ shift)  # which leaves strong pulls all but undamped
        return xp.concatenate([shift * sd[node], shift @ slopes[:, size:]], axis=1)

    follow = each_node(following, size, 2 * size + 1)

    def summary(problem: Problem, change: Array) -> Nearby:
        change = change.reshape(components, count, -1)
        log_density, none = mixture.log_density + nested.trust * change[..., -1], 0 * change[..., -1]
        modes, sds = mixture.nodes + change[..., :size], mixture.sd + change[..., size:-1]
        nodes = Nodes(log_density, modes, sds, none, none, mixture.scatter)
        found = mixture_of(xp, problem, nodes, partial(quantities_at, problem))
        return found.estimates, found.x, found.nll

    before = summary(problem, 0 * here)

    def slopes(number: Any) -> Nearby:
        step = SMALL_STEP * abs(numbers[number])
        other = type(backend)(build(_shifted(inputs, moved, step * (np.arange(len(numbers)) == number))))
        direct = each_node(partial(look, Scoring(other)), 2 * size + 1) - here
        change = (direct[:, None, :size] @ follow)[:, 0] + direct * (np.arange(2 * size + 1) >= size)
        return jax.tree.map(lambda new, old: (new - old) / step, summary(other.problem, change), before)

    zeros = jax.tree.map(xp.zeros_like, before)
    return backend.stack(lambda i: backend.branch(numbers[i] != 0, lambda: slopes(i), lambda: zeros), len(numbers))


_of_nodes = staged(
    lambda given, static: eagerly(lambda backend: _nodes_jacobian(backend, given, *static), static[0](given[0])),
    jax.jit(lambda given, static: _nodes_jacobian(Traced(static[0](given[0])), given, *static), static_argnums=1),
)
