"""The Laplace approximation to the marginal likelihood, with its exact gradient.

With f(θ, u) the joint negative log density, û its minimum in u and H its Hessian there,

    marginal(θ) = f(θ, û) + ½ ln det H_uu − (n_u / 2) ln 2π,     dû/dθ = −H_uu⁻¹ H_uθ.

The gradient comes from the implicit function theorem, never from differentiating the inner loop.
"""

import math
from typing import NamedTuple

from lime_jax.engine.arrays import Array, largest, namespace
from lime_jax.engine.backend import Backend, eigen

MAX_INNER_STEPS = 60
TIGHT = 1e-7
LOG_2PI = math.log(2 * math.pi)
DIFFERENCE = 1e-6


class Marginal(NamedTuple):
    """The marginal at `fixed`. Where the inner problem has no strict minimum, `value` is infinite."""

    fixed: Array
    value: Array
    gradient: Array
    log_det_gradient: Array  # the part of `gradient` that comes from ½ ln det H_uu
    schur: Array  # H_θθ − H_θu H_uu⁻¹ H_uθ: the Hessian of the other part
    mode: Array
    mode_slope: Array  # dû/dθ
    mode_covariance: Array  # H_uu⁻¹
    mode_error: Array  # length of the last Newton step, which is applied to first order only
    density_finite: Array


class _Inner(NamedTuple):
    random: Array
    value: Array
    gradient: Array
    hessian: Array
    inverse: Array
    log_det: Array
    newton: Array
    positive: Array
    fraction: Array
    steps: Array


def unevaluated(backend: Backend, fixed: Array, random: Array) -> Marginal:
    xp, n, m = backend.xp, len(fixed), len(random)
    return Marginal(
        fixed, xp.asarray(xp.inf), xp.zeros(n), xp.zeros(n), xp.zeros((n, n)), random,
        xp.zeros((m, n)), xp.zeros((m, m)), xp.asarray(0.0), xp.asarray(False),
    )  # fmt: skip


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
    inner = _find_mode(backend, fixed, guess, tolerance, ceiling)
    error = _relative_step(inner)
    found = inner.positive & (error <= xp.maximum(tolerance, 1e-5))
    x = xp.concatenate([fixed, inner.random])
    log_det_gradient = backend.branch(found, lambda: backend.log_det_gradient(x, inner.inverse)[0], lambda: 0 * x)
    cross = inner.hessian[n:, :n]
    slope = -inner.inverse @ cross
    log_det_part = log_det_gradient[:n] + log_det_gradient[n:] @ slope
    gradient = inner.gradient[:n] + inner.newton @ cross + log_det_part
    value = (
        inner.value
        + (0.5 * inner.gradient[n:] + log_det_gradient[n:]) @ inner.newton
        + 0.5 * (inner.log_det - len(guess) * LOG_2PI)
    )
    valid = found & xp.isfinite(value + gradient.sum())
    return Marginal(
        fixed=fixed,
        value=xp.where(valid, value, xp.inf),
        gradient=gradient,
        log_det_gradient=log_det_part,
        schur=inner.hessian[:n, :n] + cross.T @ slope,
        mode=inner.random + inner.newton,
        mode_slope=slope,
        mode_covariance=inner.inverse,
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
    x, inverse = xp.concatenate([at.fixed, at.mode]), at.mode_covariance
    directions = xp.concatenate([xp.eye(n), at.mode_slope]).T
    inward = xp.where(at.fixed >= backend.problem.upper, -DIFFERENCE, DIFFERENCE) * scale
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


def _relative_step(inner: _Inner) -> Array:
    return largest(inner.newton / (1 + 1e-2 * namespace(inner.random).abs(inner.random)))


def _find_mode(
    backend: Backend, fixed: Array, guess: Array, tolerance: Array | float, ceiling: Array | float
) -> _Inner:
    """Newton's method with backtracking; away from the mode, negative curvature is made positive."""
    xp, n, m = backend.xp, len(fixed), len(guess)

    def going(state: _Inner) -> Array:
        # Four times the gain that Newton's step predicts, and a margin for the determinant.
        hope = state.value + 2 * state.gradient[n:] @ state.newton + 0.5 * (state.log_det - m * LOG_2PI) - 2
        hopeless = state.positive & (hope > ceiling)
        searching = xp.isfinite(state.value) & (_relative_step(state) > tolerance) & ~hopeless
        return (state.steps == 0) | (searching & (state.steps < MAX_INNER_STEPS) & (state.fraction > 1e-10))

    def step(state: _Inner) -> _Inner:
        random = state.random + state.fraction * state.newton
        value, gradient, hessian = backend.curvature(xp.concatenate([fixed, random]))
        curvatures, axes = eigen(xp, hessian[n:, n:])
        floor = 1e-14 * largest(curvatures) + 1e-300
        magnitudes = xp.maximum(abs(curvatures), floor)
        inverse = (axes / magnitudes) @ axes.T
        newton = -inverse @ gradient[n:]
        positive = curvatures[0] > floor
        # A nearly flat direction of an indefinite Hessian would send the step far away.
        fraction = xp.where(positive, 1.0, xp.minimum(1.0, 2 * (1 + largest(random)) / largest(newton)))
        moved = _Inner(
            random, value, gradient, hessian, inverse, xp.log(magnitudes).sum(), newton, positive,
            fraction, state.steps + 1,
        )  # fmt: skip
        better = xp.isfinite(value + newton.sum()) & (value <= state.value + 1e-9 * (1 + xp.abs(value)))
        shorter = state._replace(fraction=state.fraction / 3, steps=state.steps + 1)
        return backend.select(better, moved, shorter)

    first = _Inner(
        guess, xp.asarray(xp.inf), xp.zeros(n + m), xp.zeros((n + m, n + m)), xp.zeros((m, m)),
        xp.asarray(0.0), xp.zeros(m), xp.asarray(False), xp.asarray(1.0), xp.asarray(0),
    )  # fmt: skip
    return backend.while_loop(going, step, first)
