"""A model's pure functions, for the user's own `jit`, `vmap` and `grad`.

Each takes `parameters` by name on their natural scale, as `fit.parameters` gives them. Those left out keep the model's
declared values.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.mixture import Mixture, covariance_under, tempered, under_hypothesis
from lime_jax.engine.inference.recovery import simulate_at
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace.mode import marginal_value, mode_of
from lime_jax.engine.laplace.sparsity import with_pattern
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.implicit import differentiable
from lime_jax.engine.optimise.solve import RESTARTS, solve_among_many, solve_eagerly, solve_traced
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.programs import call
from lime_jax.engine.runtime.staging import is_concrete, staged
from lime_jax.errors import InputError, suggestion


def _problem(model: Model, caller: str) -> Problem:
    if not isinstance(model, Model):
        raise InputError(f"`{caller}` takes a model, such as Lime(stock), not {type(model).__name__}.")
    with jax.enable_x64():
        return with_pattern(problem_of(model))


def _posterior(problem: Problem, data: Any) -> Problem:
    """With these data; and for a model with hypotheses, the tempering and the weights that a fit to them finds."""
    if problem.gaussian is None or problem.functions.nested is None or problem.gaussian.tempering is not None:
        return problem if data is None else replace(problem, data=data)
    with jax.enable_x64():
        if data is None:
            return tempered(problem, _own_mixture(problem))
        still = jax.lax.stop_gradient(data)
        mixture = _solved((problem, {}, still), RESTARTS)
        return tempered(replace(problem, data=data), mixture)


@lru_cache(8)
def _own_mixture(problem: Problem) -> Mixture:
    return solve_eagerly(problem)


def _checked(problem: Problem, given: Mapping[str, Any]) -> Values:
    """An array may lack axes of length one, as the estimates of a single fleet do."""
    if not isinstance(given, Mapping):
        raise InputError(f"Give parameters as a dict by name, such as fit.parameters, not {type(given).__name__}.")
    shapes = {slot.name: slot.shape for slot in problem.layout.slots}
    found: Values = {}
    for name, value in given.items():
        if name not in shapes:
            raise InputError(f"{name!r} is no parameter of this model. {suggestion(name, shapes)}")
        array = jnp.asarray(value, dtype=float)
        if [size for size in array.shape if size != 1] != [size for size in shapes[name] if size != 1]:
            raise InputError(f"{name} has the shape {shapes[name]}, not {array.shape}.")
        found[name] = array.reshape(shapes[name])
    return found


def _at(function: Callable[..., Any], problem: Problem, parameters: Mapping[str, Any], data: Any) -> Any:
    """`function` of the problem with these values and data, in double precision."""
    wide = jax.config.read("jax_enable_x64")
    if not wide and not is_concrete((parameters, data)):
        raise InputError("This needs 64-bit floats. Transform and call it inside `with jax.enable_x64():`.")
    with jax.enable_x64():
        values = problem.values | _checked(problem, parameters)
        found = function(replace(problem, values=values, data=problem.data if data is None else data))
    # Outside 64-bit mode, JAX would round its own arrays at the next sum.
    return found if wide else jax.tree.map(np.asarray, found)


def marginal(model: Model, data: Any = None) -> Callable[..., Array]:
    """The model's negative log-likelihood with its random effects integrated out, as a pure function.

    `jax.grad`, `jit` and `vmap` work on it, so it can go to optax, BlackJAX or a larger program. Do all that with
    64-bit floats enabled. It ignores bounds, and is infinite where the random effects have no strict mode.

    Args:
        model: Any model. Its priors are included, and so is any tempering, as in `log_density`.
        data: Replaces the model's data, and must have the same structure and shapes.

    Returns:
        `nll(values, data=None)`. `values` has parameters by name, as `fit.parameters` gives them; those left out keep
        their declared values. Random effects among them are only where the search for their mode starts.

    Example:
        >>> nll = lj.marginal(model)
        >>> with jax.enable_x64():
        ...     slopes = jax.grad(nll)({"drift": 0.0, "step_sd": 0.3})
    """
    own = _problem(model, "marginal")
    if data is not None:
        with jax.enable_x64():
            own = with_pattern(problem_of(model).with_data(data))

    posterior = _posterior(own, None)

    def nll(values: Mapping[str, Any], data: Any = None) -> Array:
        return _at(marginal_value, posterior if data is None else _posterior(own, data), values, data)

    return nll


_terms = jax.jit(lambda problem: problem.terms(problem.values))
_reported = jax.jit(lambda problem: problem.reported(problem.values))


def log_density(model: Model, parameters: Mapping[str, Any], data: Any = None, *, by_term: bool = False) -> Any:
    """The joint log density of the data and the random effects, with the model's penalties and priors.

    A transformed random effect, or a parameter with a prior, has the density of its transformed value. For
    `Integrated` this is the posterior that `assess` reports, so the model is first fitted, to find the tempering and
    the weights of the hypotheses. Those count as constants in derivatives.

    Args:
        model: Any model. `Lime` and `Integrated` take `penalties=False`, which leaves out their own priors.
        parameters: Fixed and random effects by name.
        data: Replaces the model's data, and must have the same structure and shapes.
        by_term: Whether to keep the terms apart.

    Returns:
        One number, or a dict of terms by name.

    Example:
        >>> terms = lj.log_density(model, lj.fit(model).parameters, by_term=True)
    """
    terms = _at(_terms, _posterior(_problem(model, "log_density"), data), parameters, data)
    return terms if by_term else sum(terms.values())


def derived(model: Model, parameters: Mapping[str, Any], data: Any = None) -> Values:
    """The quantities that a fit reports, such as SPR, at these parameters.

    Args:
        model: Any model.
        parameters: Fixed and random effects by name. `modes` finds the latter for given fixed effects.
        data: Replaces the model's data, and must have the same structure and shapes.

    Returns:
        The derived quantities and the free parameters, by name.

    Example:
        >>> spr = lj.derived(fit.model, fit.parameters | {"m": 0.3})["spr"]
    """
    return _at(_reported, _problem(model, "derived"), parameters, data)


def _with_modes(problem: Problem) -> Values:
    if not problem.layout.n_random:
        return problem.values
    layout, random = problem.layout, {slot.name for slot in problem.layout.slots if slot.random}
    found = layout.unpack(layout.pack(problem.values)[: layout.n_fixed], mode_of(problem), problem.values)
    return {name: (found if name in random else problem.values)[name] for name in found}


def modes(model: Model, parameters: Mapping[str, Any], data: Any = None) -> Values:
    """The parameters, with the random effects at their mode given the fixed effects and the data.

    Args:
        model: Any model.
        parameters: Fixed effects by name.
        data: Replaces the model's data, and must have the same structure and shapes.

    Returns:
        Every parameter by name. The random effects are NaN if they have no strict mode.

    Example:
        >>> level = lj.modes(model, {"drift": 0.0, "step_sd": 0.3})["level"]
    """
    return _at(_with_modes, _problem(model, "modes"), parameters, data)


@dataclass(frozen=True)
class _Simulation:
    """From the bits of a key to a list of arrays, which is a form that can be cached on disk."""

    fresh: bool
    generator: str

    def __call__(self, problem: Problem, bits: Array) -> list[Array]:
        key = jax.random.wrap_key_data(jnp.asarray(bits), impl=self.generator)
        return jax.tree.leaves(simulate_at(key, problem, problem.values, self.fresh))


_simulated_in_jax = jax.jit(lambda inputs, simulation: simulation(*inputs), static_argnums=1)
_simulated = jax.custom_jvp(staged(lambda inputs, simulation: call(simulation, *inputs), _simulated_in_jax), (1,))
_simulated.defjvp(lambda simulation, *pair: jax.jvp(lambda inputs: _simulated_in_jax(inputs, simulation), *pair))


def simulate(
    model: Model,
    parameters: Mapping[str, Any],
    key: Array,
    *,
    fresh_effects: bool | None = None,
    with_parameters: bool = False,
) -> Any:
    """New data from the model, with the sample sizes and gaps of its own.

    Args:
        model: A model with `observations` or a `simulate` function.
        parameters: The truth, by name.
        key: A JAX random key.
        fresh_effects: Whether to draw new random effects. By default, only if `parameters` has none.
        with_parameters: Whether to return the truth too, with any new random effects.

    Returns:
        Data that `estimate` takes; or those and every parameter.

    Example:
        >>> with jax.enable_x64():
        ...     data = jax.vmap(lambda key: lj.simulate(model, {}, key))(jax.random.split(jax.random.key(0), 5))
    """
    problem = _problem(model, "simulate")
    random = {slot.name for slot in problem.layout.slots if slot.random and slot.free}
    fresh = bool(random) and (random.isdisjoint(parameters) if fresh_effects is None else fresh_effects)
    if problem.functions.simulate is None:
        raise InputError("To be simulated, a model needs `observations` or a `simulate` function.")
    if fresh and problem.functions.draw_effects is None:
        raise InputError(
            f"This model has no `draw_effects`. Give it one, or give values of {', '.join(sorted(random))}."
        )
    if isinstance(key, jax.core.Tracer) and not jax.config.read("jax_enable_x64"):
        raise InputError("`simulate` needs 64-bit floats. Transform and call it inside `with jax.enable_x64():`.")
    simulation = _Simulation(fresh, str(jax.random.key_impl(key)))

    def drawn(own: Problem) -> Any:
        leaves = _simulated((own.bare(), jax.random.key_data(key)), simulation)
        return jax.tree.unflatten(jax.tree.structure((own.data, own.values)), leaves)

    found = _at(drawn, problem, parameters, None)
    return found if with_parameters else found[0]


class UnderHypothesis(NamedTuple):
    """A model with one of its hypotheses alone, and that hypothesis's weight in the posterior."""

    model: Model
    weight: float


def by_hypothesis(model: Model) -> list[UnderHypothesis]:
    """The model under each of its hypotheses, for a sampler, which cannot cross from one to another.

    Sample each one's `log_density`, and pool the draws in proportion to the weights. That is what `sample` does.

    Args:
        model: Any model. One with no hypotheses comes back alone.

    Returns:
        A `model` and its `weight` for each hypothesis that has any. Each model's `parameters` start at its mode.

    Example:
        >>> [round(weight, 2) for _, weight in lj.by_hypothesis(lj.Integrated(stock))]
    """
    problem = _problem(model, "by_hypothesis")
    if problem.gaussian is None or problem.gaussian.tempering is not None:
        return [UnderHypothesis(model, 1.0)]
    if problem.functions.nested is None or not np.isfinite((mixture := _own_mixture(problem)).nll):
        raise InputError("This model has no approximate posterior, from which to weigh its hypotheses.")
    weights, found = mixture.weights.reshape(len(problem.gaussian.weight), -1).sum(axis=1), []
    for number in np.flatnonzero(weights).tolist():
        one = copy.copy(model)
        one._problem = own = under_hypothesis(problem, mixture, number)
        one.spread = covariance_under(problem, mixture, number)
        one.parameters = {name: replace(each, value=own.values[name]) for name, each in model.parameters.items()}
        found.append(UnderHypothesis(one, float(weights[number])))
    return found


def _posed(inputs: tuple[Problem, Values, Any]) -> Problem:
    """The problem with these parameters held at these values, and with these data unless they are None."""
    problem, given, data = inputs
    problem = replace(problem, values=problem.values | given)
    problem = problem if data is None else problem.with_data(data)
    for name, value in given.items():
        slot = problem.layout.slot(name)
        if slot.free:
            xp, chosen = namespace(value), np.arange(problem.layout.n_fixed)[:, None] == np.array(slot.positions)
            working = to_working(slot.transform, value).ravel()[chosen.argmax(axis=1)]
            lower, upper = (xp.where(chosen.any(axis=1), working, side) for side in (problem.lower, problem.upper))
            problem = replace(problem, values=problem.values | {name: value}, lower=lower, upper=upper)
    return problem


_solved = staged(
    lambda inputs, restarts: solve_among_many(_posed(inputs), restarts),
    jax.jit(lambda inputs, restarts: solve_traced(_posed(inputs), restarts), static_argnums=1),
)
_estimated = differentiable(_solved, _posed)


def estimate(
    model: Model, data: Any = None, *, restarts: int = RESTARTS, fixed: Mapping[str, Any] | None = None
) -> Solution | Mixture:
    """Fit a model, standard errors included, as one pure JAX function: use it under `jit`, `vmap` and `grad`.

    Call it with 64-bit floats enabled. `estimates` and `nll` have first derivatives in the data and in `fixed`; any
    other derivative is NaN.

    Args:
        model: Any model.
        data: Replaces the model's data, and must have the same structure and shapes.
        restarts: Further attempts if the first fails.
        fixed: Values by name for parameters that are fixed, such as M, or that are to be fixed for this fit.

    Returns:
        Arrays: `converged`, `nll`, and `estimates` and `se` by name, among others.

    Example:
        >>> with jax.enable_x64():
        ...     slope = jax.grad(lambda sd: lj.estimate(model, fixed={"survey_sd": sd}).estimates["step_sd"])(0.15)
    """
    if not jax.config.read("jax_enable_x64"):
        raise InputError("`estimate` needs 64-bit floats. Call it inside `with jax.enable_x64():`.")
    problem = _problem(model, "estimate")
    given = _checked(problem, fixed or {})
    for name in given:
        if (slot := problem.layout.slot(name)).free and slot.random:
            raise InputError(f"{name} is a random effect, and cannot be fixed for one fit. Declare it with `fixed`.")
    if (nested := problem.functions.nested) is not None and (given or data is not None):
        problem = replace(problem, functions=problem.functions._replace(nested=replace(nested, precise=True)))
    return _estimated((problem, given, data), restarts)
