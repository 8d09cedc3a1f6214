"""NUTS transitions in a whitened frame: NumPyro's over everything, BlackJAX's over the Laplace marginal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging

from lime_jax.engine.laplace.mode import Marginal, marginal
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import cholesky

BLOCK = 25  # transitions a call
MAX_DEPTH = 10


class Target(NamedTuple):
    """An unbounded problem, and the line along which the mode of its random effects is first sought."""

    problem: Problem
    fixed: Array
    mode: Array
    mode_slope: Array


class Frame(NamedTuple):
    """Position = centre + factor @ whitened position."""

    centre: Array
    factor: Array
    inverse: Array


class Chain(NamedTuple):
    key: Array
    position: Array
    step_size: Array
    averaging: Any  # dual averaging of the log step size


class Transitions(NamedTuple):
    position: Array
    score: Array  # gradient of the log density
    log_density: Array
    energy: Array
    acceptance: Array
    diverging: Array
    steps: Array


Transition = Callable[[Array, Any, Array], tuple[Any, Transitions]]
_start_averaging, _update_averaging = dual_averaging()


def start_chain(key: Array, position: Array, step_size: Array | float) -> Chain:
    averaging = _start_averaging(jnp.log(3.0 * step_size))
    return jax.tree.map(_strongly_typed, Chain(key, position, jnp.asarray(step_size), averaging))


def _strongly_typed(leaf: Any) -> Array:
    """Weak types would make the second call compile again."""
    array = jnp.asarray(leaf)
    return array.astype(array.dtype) if array.weak_type else array


def tuned_step_size(chain: Chain) -> Array:
    return jnp.exp(chain.averaging[1])


def run_block(sampler: str, target: Target, frame: Frame, chain: Chain, acceptance: Array) -> tuple[Chain, Transitions]:
    """`BLOCK` transitions. The step size adapts towards `acceptance`, unless that is zero."""
    whitened = frame.inverse @ (chain.position - frame.centre)
    state, transition = (_joint if sampler == "joint" else _laplace)(target, frame, whitened, chain.key)

    def step(carried: tuple[Chain, Any], _: None) -> tuple[tuple[Chain, Any], Transitions]:
        chain, state = carried
        key, draw_key = jax.random.split(chain.key)
        state, draw = transition(draw_key, state, chain.step_size)
        draw = draw._replace(position=frame.centre + frame.factor @ draw.position, score=draw.score @ frame.inverse)
        averaging = _update_averaging(acceptance - jnp.nan_to_num(draw.acceptance), chain.averaging)
        step_size = jnp.where(acceptance > 0, jnp.exp(averaging[0]), chain.step_size)
        return (Chain(key, draw.position, step_size, averaging), state), draw

    (chain, _), draws = jax.lax.scan(step, (chain, state), length=BLOCK)
    return chain, draws


def _joint(target: Target, frame: Frame, whitened: Array, key: Array) -> tuple[Any, Transition]:
    n = target.problem.layout.n_fixed

    @jax.jit
    def potential(whitened: Array) -> Array:
        x = frame.centre + frame.factor @ whitened
        return target.problem.objective(x[:n], x[n:])

    initialise, sample = hmc(potential, algo="NUTS")
    first = initialise(
        whitened, num_warmup=0, adapt_step_size=False, adapt_mass_matrix=False, max_tree_depth=MAX_DEPTH, rng_key=key
    )

    def transition(key: Array, state: Any, step_size: Array) -> tuple[Any, Transitions]:
        new = sample(state._replace(rng_key=key, adapt_state=state.adapt_state._replace(step_size=step_size)))
        return new, Transitions(
            new.z, -new.z_grad, -new.potential_energy, new.energy, new.accept_prob, new.diverging, new.num_steps
        )

    return first, transition


def marginal_at(target: Target, fixed: Array) -> Marginal:
    # The guess depends on the position alone, so the density is a fixed function, as NUTS requires.
    guess = target.mode + target.mode_slope @ (fixed - target.fixed)
    return marginal(Traced(target.problem, outer_curvature=False), fixed, guess, tolerance=3e-3)


@jax.custom_jvp
def _marginal_log_density(target: Target, fixed: Array) -> Array:
    return -marginal_at(target, fixed).value


@_marginal_log_density.defjvp
def _marginal_jvp(primals: tuple[Target, Array], tangents: tuple[Target, Array]) -> tuple[Array, Array]:
    at = marginal_at(*primals)
    return -at.value, -jnp.where(jnp.isfinite(at.value), at.gradient, 0.0) @ tangents[1]


def _laplace(target: Target, frame: Frame, whitened: Array, key: Array) -> tuple[Any, Transition]:
    from blackjax.mcmc import nuts

    def log_density(whitened: Array) -> Array:
        return _marginal_log_density(target, frame.centre + frame.factor @ whitened)

    kernel = nuts.build_kernel()

    def transition(key: Array, state: Any, step_size: Array) -> tuple[Any, Transitions]:
        new, info = kernel(key, state, log_density, step_size, jnp.ones(len(whitened)), MAX_DEPTH)
        return new, Transitions(
            new.position, new.logdensity_grad, new.logdensity, info.energy, info.acceptance_rate,
            info.is_divergent, info.num_integration_steps,
        )  # fmt: skip

    return nuts.init(whitened, log_density), transition


def draw_effects_given(target: Target, key: Array, fixed: Array) -> Array:
    """The whole unbounded vector, with random effects from the Laplace approximation's normal."""
    at = marginal_at(target, fixed)
    noise = cholesky(at.kept[2]) @ jax.random.normal(key, at.mode.shape)
    return jnp.concatenate([fixed, at.mode + noise])
