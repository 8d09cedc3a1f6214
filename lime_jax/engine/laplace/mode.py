"""The Laplace approximation to the marginal likelihood, with its exact gradient.

With f(θ, u) the joint negative log density, û its minimum in u and H its Hessian there,

    marginal(θ) = f(θ, û) + ½ ln det H_uu − (n_u / 2) ln 2π,     dû/dθ = −H_uu⁻¹ H_uθ.

The gradient comes from the implicit function theorem, never from differentiating the inner loop. `marginal` gives it
to the searches; `marginal_value` is the same function for JAX to differentiate, any number of times.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.banded import Factor
from lime_jax.engine.laplace.curvature import Local, algebra
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, largest
from lime_jax.engine.runtime.backend import Backend, Traced
from lime_jax.engine.runtime.linalg import positive_inverse

MAX_INNER_STEPS = 60
TIGHT = 1e-7
LOG_2PI = math.log(2 * math.pi)
DIFFERENCE = 1e-6
MANY = 150  # random effects, whose small errors add up in the determinant


class Marginal(NamedTuple):
    """The marginal at `fixed`. Where the inner problem has no strict minimum, `value` is infinite."""

    fixed: Array
    value: Array
    gradient: Array
    log_det_gradient: Array  # the part of `gradient` that comes from ½ ln det H_uu
    schur: Array  # H_θθ − H_θu H_uu⁻¹ H_uθ: the Hessian of the other part
    mode: Array
    mode_slope: Array  # dû/dθ
    kept: Any  # H_uu, in the form that its `algebra` keeps
    mode_error: Array  # length of the last Newton step, which is applied to first order only
    density_finite: Array


class Mode(NamedTuple):
    """The end of a search for the mode. `error` is the length of the Newton step that remains."""

    random: Array
    local: Local
    error: Array
    found: Array


def unevaluated(backend: Backend, fixed: Array, random: Array) -> Marginal:
    xp, n, m = backend.xp, len(fixed), len(random)
    return Marginal(
        fixed=fixed,
        value=xp.asarray(xp.inf),
        gradient=xp.zeros(n),
        log_det_gradient=xp.zeros(n),
        schur=xp.zeros((n, n)),
        mode=random,
        mode_slope=xp.zeros((m, n)),
        kept=algebra(backend).blank(),
        mode_error=xp.asarray(0.0),
        density_finite=xp.asarray(False),
    )


def marginal(
    backend: Backend, fixed: Array, guess: Array, tolerance: Array | float = TIGHT, ceiling: Array | float = math.inf
) -> Marginal:
    """Find the mode from `guess`, to within `tolerance`, and approximate the integral there.

    If the value is clearly going to be above `ceiling`, give up early and call it infinite.
    """
    xp, n = backend.xp, len(fixed)
    if len(guess) == 0:
        value, gradient, hessian = backend.curvature(fixed)
        finite = xp.isfinite(value + gradient.sum() + hessian.sum())
        return unevaluated(backend, fixed, guess)._replace(
            value=xp.where(finite, value, xp.inf), gradient=gradient, schur=hessian, density_finite=finite
        )
    random, inner, error, found = find_mode(backend, fixed, guess, tolerance, ceiling)
    slopes = algebra(backend).slopes(xp.concatenate([fixed, random]), inner.kept, found)
    log_det_part = slopes.log_det[:n] + slopes.log_det[n:] @ slopes.mode
    gradient = slopes.gradient + inner.newton @ slopes.cross + log_det_part
    value = (
        inner.value
        + (0.5 * inner.gradient + slopes.log_det[n:]) @ inner.newton
        + 0.5 * (inner.log_det - len(guess) * LOG_2PI)
    )
    valid = found & xp.isfinite(value + gradient.sum())
    return Marginal(
        fixed=fixed,
        value=xp.where(valid, value, xp.inf),
        gradient=gradient,
        log_det_gradient=log_det_part,
        schur=slopes.hessian + slopes.cross.T @ slopes.mode,
        mode=random + inner.newton,
        mode_slope=slopes.mode,
        kept=inner.kept,
        mode_error=error,
        density_finite=xp.isfinite(inner.value),
    )


def marginal_hessian(backend: Backend, at: Marginal, scale: Array) -> Array:
    """The marginal's Hessian. Differences of exact derivatives spare compiling fourth ones.

    With W = H_uu⁻¹ held, D the directions (e_i, dû/dθ_i) and H_i the slope of H_uu along them, it is

        Schur + Dᵀ ∇²(½ Σ W ∘ H_uu) D − ½ tr(W H_i W H_j) − Dᵀ (slope of H along λ) D,

    where λ = W ∇_u(½ ln det H_uu) carries the curvature of û.
    """
    xp, n, m = backend.xp, len(at.fixed), len(at.mode)
    if m == 0 or n == 0:
        return at.schur
    inward = xp.where(at.fixed >= backend.problem.upper, -DIFFERENCE, DIFFERENCE) * scale
    if backend.problem.pattern is not None:
        return _by_differences(backend, at, 10 * inward)
    x, inverse = xp.concatenate([at.fixed, at.mode]), at.kept[2]
    directions = xp.concatenate([xp.eye(n), at.mode_slope]).T
    steps = xp.concatenate([directions * inward[:, None], xp.zeros((1, n + m))])
    gradients, hessians = backend.stack(lambda row: backend.log_det_gradient(x + steps[row], inverse), n + 1)
    held = ((gradients[:n] - gradients[n]) / inward[:, None]) @ directions.T
    slopes = inverse @ ((hessians[:n] - hessians[n]) / inward[:, None, None])
    traces = slopes.reshape(n, -1) @ slopes.swapaxes(1, 2).reshape(n, -1).T

    adjoint = xp.concatenate([xp.zeros(n), inverse @ gradients[n, n:]])
    reach = DIFFERENCE / xp.maximum(largest(adjoint), 1e-2)
    here, along = backend.stack(lambda moved: backend.curvature(x + moved * reach * adjoint)[2], 2)
    hessian = directions @ (here - (along - here) / reach) @ directions.T + held - 0.5 * traces
    return (hessian + hessian.T) / 2


def _by_differences(backend: Backend, at: Marginal, steps: Array) -> Array:
    """The exact Schur complement, and differences of the determinant's gradient along the predicted modes."""
    xp, n = backend.xp, len(at.fixed)
    moves = xp.concatenate([xp.diag(steps), xp.zeros((1, n))])

    def moved(row: Any) -> Array:
        return marginal(backend, at.fixed + moves[row], at.mode + at.mode_slope @ moves[row]).log_det_gradient

    gradients = backend.stack(moved, n + 1)
    slopes = (gradients[:n] - gradients[n]) / steps[:, None]
    return at.schur + (slopes + slopes.T) / 2


def find_mode(
    backend: Backend,
    fixed: Array,
    guess: Array,
    tolerance: Array | float = TIGHT,
    ceiling: Array | float = math.inf,
    most_steps: int = MAX_INNER_STEPS,
) -> Mode:
    """Newton's method with backtracking; away from the mode, negative curvature is made positive."""
    xp, m, hessian = backend.xp, len(guess), algebra(backend)

    def remaining(random: Array, here: Local) -> Array:
        return largest(here.newton / (1 + 1e-2 * xp.abs(random)))

    def going(state: tuple[Array, Local, Array, Array]) -> Array:
        random, here, fraction, steps = state
        # Four times the gain that Newton's step predicts, and a margin for the determinant.
        hope = here.value + 2 * here.gradient @ here.newton + 0.5 * (here.log_det - m * LOG_2PI) - 2
        hopeless = here.positive & (hope > ceiling) & (m < MANY or remaining(random, here) < 0.01)
        searching = xp.isfinite(here.value) & (remaining(random, here) > tolerance) & ~hopeless
        return (steps == 0) | (searching & (steps < most_steps) & (fraction > 1e-10))

    def step(state: tuple[Array, Local, Array, Array]) -> tuple[Array, Local, Array, Array]:
        before, old, fraction, steps = state
        random = before + fraction * old.newton
        new = hessian.look(xp.concatenate([fixed, random]))
        # A nearly flat direction of an indefinite Hessian would send the step far away.
        reach = xp.where(new.positive, 1.0, xp.minimum(1.0, 2 * (1 + largest(random)) / largest(new.newton)))
        better = xp.isfinite(new.value + new.newton.sum()) & (new.value <= old.value + 1e-9 * (1 + xp.abs(new.value)))
        return backend.select(better, (random, new, reach, steps + 1), (before, old, fraction / 3, steps + 1))

    unseen = Local(xp.asarray(xp.inf), xp.zeros(m), xp.zeros(m), xp.asarray(0.0), xp.asarray(False), hessian.blank())
    random, here, _, _ = backend.while_loop(going, step, (guess, unseen, xp.asarray(1.0), xp.asarray(0)))
    error = remaining(random, here)
    return Mode(random, here, error, here.positive & (error <= xp.maximum(tolerance, 1e-5)))


def _start(problem: Problem) -> tuple[Array, Array]:
    x = problem.layout.pack(problem.values)
    return x[: problem.layout.n_fixed], x[problem.layout.n_fixed :]


def factored(problem: Problem, random: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The log determinant of the random effects' Hessian, and a solver for it."""
    x, pattern = jnp.concatenate([_start(problem)[0], random]), problem.pattern
    vectors = jnp.eye(len(random)) if pattern is None else pattern.hessian.vectors[:-1]
    products = derivatives.inner_products(problem, x, vectors)[2]
    if pattern is not None:
        factor = Factor(pattern.band, products)
        return factor.log_det, factor.solve
    inverse, log_det = positive_inverse(jnp, products)
    return log_det, lambda right: inverse @ right


def _found(problem: Problem) -> Array:
    found = find_mode(Traced(problem, outer_curvature=False), *_start(problem))
    return jnp.where(found.found, found.random + found.local.newton, jnp.nan)


mode_of = jax.custom_jvp(jax.jit(_found))


@mode_of.defjvp
def _mode_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Array]:
    """By the implicit function theorem; in terms of `mode_of` itself, so that higher derivatives follow."""
    mode = mode_of(*primals)
    _, push = jax.jvp(lambda problem: jax.grad(problem.objective, 1)(_start(problem)[0], mode), primals, tangents)
    return mode, -factored(*primals, mode)[1](push)


@jax.jit
def marginal_value(problem: Problem) -> Array:
    """The negative log marginal at the problem's values; infinite where the random effects have no strict mode."""
    fixed, random = _start(problem)
    if not len(random):
        return problem.objective(fixed, random)
    mode = mode_of(problem)
    value = problem.objective(fixed, mode) + 0.5 * (factored(problem, mode)[0] - len(mode) * math.log(2 * math.pi))
    return jnp.where(jnp.isnan(value), jnp.inf, value)
