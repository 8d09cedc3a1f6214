"""Identifiability and delta-method standard errors, as in TMB's `sdreport`."""

from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.laplace.curvature import algebra
from lime_jax.engine.laplace.mode import Marginal
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, by_name
from lime_jax.engine.runtime.backend import Backend
from lime_jax.engine.runtime.linalg import eigen, restricted


class Identification(NamedTuple):
    definite: Array  # whether the Hessian of the fixed effects that are not held is positive definite
    flat: Array  # nuisance parameters held because the likelihood is flat in them
    weakest: Array  # the direction of least curvature


class Uncertainty(NamedTuple):
    estimates: Values
    se: Values
    at_edge: Values  # elements whose uncertainty comes mostly from a parameter at a bound
    covariance: Array  # of the whole working vector, or in a large sparse problem of the fixed effects


def at_bounds(backend: Backend, fixed: Array) -> Array:
    return (fixed <= backend.problem.lower) | (fixed >= backend.problem.upper)


def identify(backend: Backend, fixed: Array, hessian: Array, scale: Array) -> Identification:
    xp, nuisance = backend.xp, backend.problem.nuisance
    interior = ~at_bounds(backend, fixed)
    hessian = hessian * scale * scale[:, None]
    definite, weakest = _definite(xp, hessian, interior)
    # Flat along a nuisance parameter, or along a ridge that only nuisance parameters take part in.
    only_nuisance = ~definite & (xp.where(nuisance, 0.0, weakest**2).sum() < 1e-4)
    without_nuisance, _ = _definite(xp, hessian, interior & ~nuisance)
    no_descent = eigen(xp, restricted(xp, hessian, interior))[0].min(initial=1.0) > -1e-4
    rescued = only_nuisance & without_nuisance & no_descent
    return Identification(definite | rescued, rescued & nuisance & interior, weakest)


def _definite(xp: Any, hessian: Array, free: Array) -> tuple[Array, Array]:
    """Whether the curvature clears the error of the differences in every direction, and the weakest one."""
    if len(free) == 0:
        return xp.asarray(True), xp.zeros(0)
    diagonal = abs(xp.diag(hessian))
    error = xp.minimum(1e-5, 1e-4 * diagonal) + 1e-13 * diagonal + 1e-8
    size = xp.sqrt(diagonal + error)
    curvatures, axes = eigen(xp, restricted(xp, (hessian - xp.diag(error)) / size / size[:, None], free))
    weakest = axes[:, 0] / size
    return curvatures[0] > 0, weakest / xp.sqrt(weakest @ weakest)


def _inverse(xp: Any, hessian: Array, free: Array) -> Array:
    hessian = restricted(xp, hessian, free)
    size = xp.sqrt(abs(xp.diag(hessian)))
    curvatures, axes = eigen(xp, hessian / size / size[:, None])
    return xp.where(free & free[:, None], (axes / curvatures) @ axes.T / size / size[:, None], 0.0)


def propagate(backend: Backend, at: Marginal, hessian: Array, scale: Array, found: Identification) -> Uncertainty:
    """Var φ = φ_u H_uu⁻¹ φ_uᵀ + d V dᵀ, where d = φ_θ + φ_u dû/dθ and V inverts the marginal Hessian.

    Holding a parameter at a bound that is not harmless would make errors falsely small. It is released
    instead, with its curvature on the natural scale. If that curvature is not positive, the quantities
    that depend on it get no standard error, as do those that depend on a flat parameter.
    """
    xp, problem = backend.xp, backend.problem
    interior = ~at_bounds(backend, at.fixed) & ~found.flat
    harmful = (problem.lower < problem.upper) & (
        ((at.fixed <= problem.lower) & ~problem.harmless_lower)
        | ((at.fixed >= problem.upper) & ~problem.harmless_upper)
    )
    transform_curvature = _transform_curvature(backend, at.fixed)
    natural = hessian - xp.diag(xp.where(harmful, at.gradient * transform_curvature, 0.0))
    releasable = _definite(xp, natural * scale * scale[:, None], interior | harmful)[0]
    held, released = _inverse(xp, hessian, interior), _inverse(xp, natural, interior | harmful)
    # An SD larger than the value reaches far below an upper bound, where slopes taken at the bound mean nothing.
    releasable &= ~(harmful & (at.fixed >= problem.upper) & (transform_curvature > 0) & (xp.diag(released) > 1)).any()
    outer = xp.where(releasable, released, held)

    random = algebra(backend)
    estimates, total, inner = random.quantities(xp.concatenate([at.fixed, at.mode]), at.mode_slope, at.kept)
    flat = xp.concatenate([estimates[name].ravel() for name in sorted(estimates)])
    variance = inner + ((total @ outer) * total).sum(axis=1)
    held_variance = inner + ((total @ held) * total).sum(axis=1)

    exposure = abs(total) @ xp.where((harmful & ~releasable) | found.flat, scale, 0.0)
    exposed = exposure > 0.5 * xp.sqrt(abs(variance))
    harmless = at_bounds(backend, at.fixed) & ~harmful
    only_held = (variance == 0) & (abs(total) @ xp.where(harmless, 1.0, 0.0) > 0)
    usable = found.definite & xp.isfinite(at.value + flat) & ~exposed & ~only_held
    se = xp.where(usable, xp.sqrt(xp.maximum(variance, 0.0)), xp.nan)

    covariance = outer
    if (inverse := random.whole_inverse(at.kept)) is not None:
        cross = at.mode_slope @ outer
        covariance = xp.block([[outer, cross.T], [cross, inverse + cross @ at.mode_slope.T]])
    shapes = {name: estimate.shape for name, estimate in estimates.items()}
    return Uncertainty(estimates, by_name(se, shapes), by_name(variance > 25 * held_variance, shapes), covariance)


def _transform_curvature(backend: Backend, fixed: Array) -> Array:
    """T″ / T′ for each fixed effect's map T from the working to the natural scale."""
    transforms = np.array([slot.transform for slot in backend.problem.layout.owner_slots()[: len(fixed)]], str)
    return (transforms == "log") * 1.0 - (transforms == "logit") * backend.xp.tanh(fixed / 2)


def unknown(backend: Backend, at: Marginal) -> Uncertainty:
    """The estimates alone."""
    xp, n = backend.xp, len(at.fixed)
    estimates = backend.run(Problem.quantities, xp.concatenate([at.fixed, at.mode]))
    se, at_edge = ({name: xp.full(x.shape, blank) for name, x in estimates.items()} for blank in (xp.nan, False))
    return Uncertainty(estimates, se, at_edge, xp.full((n, n), xp.nan))
