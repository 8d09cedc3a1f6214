"""NUTS in a whitened frame: NumPyro's over everything, or BlackJAX's over the Laplace marginal.

Chains warm up and run side by side on the cores, a block of transitions at a time.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging

from lime_jax.engine.inference.solution import Status
from lime_jax.engine.laplace.mode import Marginal, marginal
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime.arrays import Array, as_key, in_numpy, key_bits
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import cholesky
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.engine.runtime.programs import Program, compiled, on_cpu, program, storable
from lime_jax.errors import InputError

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


@storable
class Chain(NamedTuple):
    key: Array  # its raw numbers
    position: Array
    step_size: Array
    averaging: Any  # dual averaging of the log step size


@storable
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


@partial(compiled, level="quick")
def start_chain(key: Array, position: Array, step_size: Array | float) -> Chain:
    return Chain(key, position, jnp.asarray(step_size), _start_averaging(jnp.log(3.0 * step_size)))


def tuned_step_size(chain: Chain) -> Array:
    return np.exp(chain.averaging[1])


@dataclass(frozen=True)
class _Block:
    """`BLOCK` transitions. The step size adapts towards `acceptance`, unless that is zero."""

    sampler: str
    library_version: str  # so that code from the cache is this version's

    def __call__(self, target: Target, frame: Frame, chain: Chain, acceptance: Array) -> tuple[Chain, Transitions]:
        whitened, first_key = frame.inverse @ (chain.position - frame.centre), as_key(chain.key)
        state, transition = (_joint if self.sampler == "joint" else _laplace)(target, frame, whitened, first_key)

        def step(carried: tuple[Chain, Any], _: None) -> tuple[tuple[Chain, Any], Transitions]:
            chain, state = carried
            key, draw_key = jax.random.split(as_key(chain.key))
            state, draw = transition(draw_key, state, chain.step_size)
            position = frame.centre + frame.factor @ draw.position
            averaging = _update_averaging(acceptance - jnp.nan_to_num(draw.acceptance), chain.averaging)
            step_size = jnp.where(acceptance > 0, jnp.exp(averaging[0]), chain.step_size)
            moved = Chain(jax.random.key_data(key), position, step_size, averaging)
            return (moved, state), draw._replace(position=position, score=draw.score @ frame.inverse)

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
            new.position,
            new.logdensity_grad,
            new.logdensity,
            info.energy,
            info.acceptance_rate,
            info.is_divergent,
            info.num_integration_steps,
        )

    return nuts.init(whitened, log_density), transition


def draw_effects_given(target: Target, key: Array, fixed: Array) -> Array:
    """The whole unbounded vector, with random effects from the Laplace approximation's normal."""
    at = marginal_at(target, fixed)
    noise = cholesky(at.kept[2]) @ jax.random.normal(key, at.mode.shape)
    return jnp.concatenate([fixed, at.mode + noise])


FIRST_STEP_SIZE = 0.2


def windows(warmup: int) -> list[int]:
    """Warm-up in blocks. The frame is refined after each window but the last, which only tunes the step."""
    blocks = max(2, -(-warmup // BLOCK))
    ends = sorted({max(1, round(blocks * share)) for share in (0.1, 0.25, 0.75, 1)})
    return np.diff([0, *ends]).tolist()


def approximation(problem: Problem, x: Array, covariance: Array, sampler: str) -> tuple[Target, Frame]:
    """The target and its first frame, from a normal approximation to the unbounded problem."""
    n = problem.layout.n_fixed
    known = np.isfinite(covariance).all()
    slope = np.linalg.solve(np.where(known, covariance[:n, :n], np.eye(n)), np.where(known, covariance[:n, n:], 0.0))
    size = len(x) if sampler == "joint" else n
    return Target(problem, x[:n], x[n:], slope.T), frame_of(x[:size], covariance[:size, :size])


def _compiling_block(problem: Problem, sampler: str, key: Array) -> Future[Program]:
    """From shapes alone, so that it can compile while the mode is being found."""
    n, m = problem.layout.n_fixed, problem.layout.n_random
    size = n + m if sampler == "joint" else n
    target = Target(problem, np.zeros(n), np.zeros(m), np.zeros((m, n)))
    frame, chain = Frame(np.zeros(size), np.eye(size), np.eye(size)), start_chain(key, np.zeros(size), FIRST_STEP_SIZE)
    block = _Block(sampler, version("numpyro" if sampler == "joint" else "blackjax"))
    return program(block, in_numpy((target, frame, chain, 0.0)), "tuned")


def _about_the_mode(problem: Problem, sampler: str) -> tuple[Array, Array]:
    solution = solve_eagerly(problem, restarts=1, once=True)
    if solution.status == Status.NOT_FINITE or (solution.status == Status.INNER_FAILURE and sampler == "laplace"):
        raise InputError("Sampling cannot start, as the density is not finite there. `fit` says more of the cause.")
    return solution.x, solution.covariance


class Run:
    """Chains that run in threads. The draws depend on the seed, not on the number of cores."""

    def __init__(
        self, problem: Problem, sampler: str, chains: int, seed: int, tick: Callable[[int], None], normal: Any = None
    ) -> None:
        """`normal` is the posterior's centre and covariance. Without them, they are found from its mode."""
        self._random = np.random.default_rng(seed)
        keys = key_bits(self._random, chains)
        compiling = _compiling_block(problem, sampler, keys[0])
        normal = normal or _about_the_mode(problem, sampler)
        self.sampler, self._tick, self._block = sampler, tick, compiling.result()
        self.target, self.frame = approximation(problem, normal[0], normal[1], sampler)
        self._blocks: list[Transitions] = []
        noise = self._random.standard_normal((chains, len(self.frame.centre)))
        starts = self.frame.centre + noise @ self.frame.factor.T
        self._chains = [start_chain(key, x, FIRST_STEP_SIZE) for key, x in zip(keys, starts, strict=True)]

    def warm_up(self, warmup: int, acceptance: float) -> None:
        """From where the chains are. Any draws so far are dropped."""
        lengths, self._blocks = windows(warmup), []
        # The averaging of the step size has run on through those draws, with no target.
        self._chains = [start_chain(one.key, one.position, float(one.step_size)) for one in self._chains]
        for number, blocks in enumerate(lengths, start=1):
            draws = self._advance(blocks, acceptance)
            if number < len(lengths):
                positions, scores = (np.concatenate(x) for x in (draws.position, draws.score))
                usable = np.isfinite(scores).all(axis=1)
                if usable.any():
                    self.frame = refined(self.frame, positions[usable], scores[usable])
            step_size = float(np.median([tuned_step_size(chain) for chain in self._chains]))
            stuck = ~np.isfinite(draws.log_density[:, -1])
            # A chain that started where the density is zero joins the others.
            starts = np.where(stuck[:, None], self.frame.centre, draws.position[:, -1])
            self._chains = [start_chain(c.key, x, step_size) for c, x in zip(self._chains, starts, strict=True)]

    def extend(self, total: int) -> Transitions:
        """The first `total` draws of each chain, on axes (chain, draw), with complete positions."""
        missing = total - sum(block.position.shape[1] for block in self._blocks)
        if missing > 0:
            draws = self._advance(-(-missing // BLOCK), 0.0)
            if self.sampler == "laplace":
                flat = np.concatenate(draws.position)
                whole = _with_effects(self.target, key_bits(self._random, len(flat)), flat)
                draws = draws._replace(position=np.reshape(whole, (*draws.position.shape[:2], -1)))
            self._blocks.append(draws)
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :total], *self._blocks)

    def _advance(self, blocks: int, acceptance: float) -> Transitions:
        shared = on_cpu(in_numpy((self.target, self.frame)))

        def run(chain: Chain) -> tuple[Chain, Transitions]:
            return self._block(shared + on_cpu(in_numpy((chain, acceptance))))

        rounds = []
        for _ in range(blocks):
            results = side_by_side(run, self._chains)
            self._chains = [chain for chain, _ in results]
            self._tick(BLOCK)
            rounds.append(jax.tree.map(lambda *parts: np.stack(parts), *(draws for _, draws in results)))
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *rounds)


@compiled
def _with_effects(target: Target, keys: Array, fixed: Array) -> Array:
    return jax.lax.map(lambda pair: draw_effects_given(target, *pair), (as_key(keys), fixed))


def frame_of(centre: Array, covariance: Array) -> Frame:
    """From a normal approximation; plain coordinates if that failed."""
    covariance = np.where(np.isfinite(covariance).all(), covariance, 0.01 * np.eye(len(centre)))
    size = np.sqrt(np.diag(covariance))
    correlation = covariance / size / size[:, None]
    return Frame(centre, size[:, None] * _power(correlation, 0.5), _power(correlation, -0.5) / size)


def refined(frame: Frame, positions: Array, scores: Array) -> Frame:
    """A better frame from draws and their scores.

    For a normal posterior the covariance of the scores is the inverse of that of the draws. The geometric
    mean of these two estimates needs far fewer draws than the first alone, and it narrows the frame where
    the density has a steep wall.
    """
    n, size, centre = len(positions), len(frame.centre), positions.mean(axis=0)
    draws, slopes = (positions - centre) @ frame.inverse.T, (scores - scores.mean(axis=0)) @ frame.factor
    # Both shrink towards the present frame.
    spread, precision = ((x.T @ x + 5 * np.eye(size)) / (n + 5) for x in (draws, slopes))
    root, inverse_root = _power(precision, 0.5), _power(precision, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    return Frame(centre, frame.factor @ _power(covariance, 0.5), _power(covariance, -0.5) @ frame.inverse)


def _power(matrix: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(np.where(np.isfinite(matrix).all(), matrix, np.eye(len(matrix))))
    return (axes * np.maximum(values, 1e-12) ** exponent) @ axes.T
