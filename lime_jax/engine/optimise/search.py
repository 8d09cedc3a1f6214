"""Minimising the marginal within bounds: Newton steps in a trust region."""

from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.laplace.mode import MANY, TIGHT, Marginal, marginal, unevaluated
from lime_jax.engine.runtime.arrays import Array, largest
from lime_jax.engine.runtime.backend import Backend
from lime_jax.engine.runtime.linalg import eigen, restricted

MAX_STEPS = 150
MAX_RADIUS = 3.0
ROUGH = 0.15
TOUCHING = 1e-7  # relative distance within which a fixed effect is put on its bound
# A search that takes longer than this is crawling along a curved, nearly flat valley. Every other step then
# leaves directions of less than this curvature alone, and drops to the valley's floor, where it can stop.
# The limit grows as the search goes on, since the narrower the valley, the less of a move along it leaves the floor.
USUAL_STEPS, VALLEY_CURVATURE = 18, 0.1


class _Search(NamedTuple):
    best: Marginal
    step: Array  # the next move to try from `best`
    log_det_hessian: Array  # estimated by SR1 updates; the rest of the Hessian is exact
    radius: Array
    steps: Array
    settling: Array  # whether `step` drops to the floor of a valley
    done: Array


def typical_size(backend: Backend, fixed: Array) -> Array:
    """What counts as a unit move in each fixed effect: 1 on a log or logit scale, else its own size."""
    slots = backend.problem.layout.owner_slots()[: len(fixed)]
    untransformed = np.array([slot.transform == "identity" for slot in slots], dtype=bool)
    return backend.xp.maximum(1.0, abs(fixed) * untransformed)


def blocked(backend: Backend, fixed: Array, direction: Array) -> Array:
    """Which fixed effects a bound keeps from moving in `direction`."""
    problem = backend.problem
    return ((fixed <= problem.lower) & (direction <= 0)) | ((fixed >= problem.upper) & (direction >= 0))


def projected_gradient(backend: Backend, at: Marginal) -> Array:
    return backend.xp.where(blocked(backend, at.fixed, -at.gradient), 0.0, at.gradient)


def search(backend: Backend, fixed: Array, random: Array, to_beat: Array | None = None) -> tuple[Marginal, Array]:
    """The best point reached from a start, and the number of marginals evaluated.

    The search is given up once it is clearly heading for a value above `to_beat`.
    """
    xp, problem, n = backend.xp, backend.problem, len(fixed)
    crowd = max(1.0, len(random) / MANY)
    rough = ROUGH / crowd**0.5
    untransformed = typical_size(backend, xp.full(n, 2.0)) > 1

    def advance(state: _Search) -> _Search:
        old, first = state.best, state.steps == 0
        scale = xp.maximum(1.0, xp.abs(old.fixed) * untransformed)
        trial = _within_bounds(backend, old.fixed + state.step)
        moved = trial - old.fixed
        length = largest(moved / scale)
        # Far from the optimum a rough mode will do: `marginal` corrects for the remaining step.
        tolerance = xp.where(first, rough, xp.clip(0.2 * length, TIGHT, rough))
        new = marginal(backend, trial, old.mode + old.mode_slope @ moved, tolerance, old.value)
        noise = 1e-10 * (1 + xp.abs(new.value)) + 3 * crowd * old.mode_error**2
        accepted = xp.isfinite(new.value) & (new.value <= old.value + noise)
        best = backend.select(accepted | first, new, old)

        informative = accepted & ~first & (length > 1e-7 + 5 * (old.mode_error + new.mode_error))
        change = new.log_det_gradient - old.log_det_gradient
        log_det_hessian = _sr1(xp, state.log_det_hessian, moved, change, informative)
        wider = xp.minimum(MAX_RADIUS, xp.maximum(state.radius, 2 * length))
        radius = xp.where(accepted, wider, length / 3)

        gradient = projected_gradient(backend, best)
        settling = (state.steps >= USUAL_STEPS) & accepted & ~state.settling
        least = xp.where(settling, VALLEY_CURVATURE * (state.steps / USUAL_STEPS) ** 4, 1e-10)
        step = _newton_step(backend, best, log_det_hessian, radius, scale, least)
        reach = largest(step / scale)
        slope = largest(gradient * scale)
        # A small gradient alone would stop short on a slope that flattens towards a bound.
        stationary = ((slope < 1e-5) & (reach < 1e-3)) | (slope < 1e-10) | (reach < 1e-10)
        stationary |= (state.steps >= USUAL_STEPS) & (slope < xp.minimum(5e-4, 5e-5 * (state.steps / USUAL_STEPS) ** 2))
        done = (
            (stationary & (best.mode_error <= 100 * TIGHT))
            | ~xp.isfinite(best.value)
            | (radius < 1e-10)
            | (state.steps >= MAX_STEPS)
        )
        if to_beat is not None:
            # Eight times the gain that Newton's step predicts, which is too little in a curved valley.
            done |= accepted & (state.steps > 1) & (best.value + 4 * gradient @ step - 0.5 > to_beat)
        step = step * xp.minimum(1.0, radius / xp.maximum(reach, 1e-300))
        return _Search(best, step, log_det_hessian, radius, state.steps + 1, settling, done)

    start = _Search(
        best=unevaluated(backend, xp.clip(fixed, problem.lower, problem.upper), random),
        step=xp.zeros(n),
        log_det_hessian=xp.zeros((n, n)),
        radius=xp.asarray(1.0),
        steps=xp.asarray(0),
        settling=xp.asarray(False),
        done=xp.asarray(False),
    )
    end = backend.while_loop(lambda state: ~state.done, advance, start)
    return end.best, end.steps


def _within_bounds(backend: Backend, fixed: Array) -> Array:
    """Errors and intervals are found differently at a bound, so rounding must not decide who is at one."""
    xp, lower, upper = backend.xp, backend.problem.lower, backend.problem.upper
    near = TOUCHING * xp.abs(fixed)
    return xp.where(fixed <= lower + near, lower, xp.where(fixed >= upper - near, upper, fixed))


def _sr1(xp: Any, hessian: Array, moved: Array, change: Array, wanted: Array) -> Array:
    residual = change - hessian @ moved
    overlap = residual @ moved
    stable = wanted & (overlap**2 > 1e-4 * (residual @ residual) * (moved @ moved))
    return xp.where(stable, hessian + residual * residual[:, None] / xp.where(stable, overlap, 1.0), hessian)


def _newton_step(
    backend: Backend, at: Marginal, log_det_hessian: Array, radius: Array, scale: Array, least_curvature: Array
) -> Array:
    xp = backend.xp
    hessian = (at.schur + log_det_hessian) * scale * scale[:, None]

    def step_in(free: Array) -> Array:
        curvatures, axes = eigen(xp, restricted(xp, hessian, free))
        slopes = xp.where(free, at.gradient * scale, 0.0) @ axes
        # Flooring each curvature keeps the step downhill, and within the radius along every axis.
        floor = xp.maximum(abs(slopes) / xp.maximum(radius, 1e-300), least_curvature)
        return xp.where(free, -axes @ (slopes / xp.maximum(abs(curvatures), floor)), 0.0) * scale

    free = ~blocked(backend, at.fixed, -at.gradient)
    step = step_in(free)
    pushed_out = free & blocked(backend, at.fixed, step)
    return backend.branch(pushed_out.any(), lambda: step_in(free & ~pushed_out), lambda: step)
