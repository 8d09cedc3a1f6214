"""What a user declares: parameters, a log density and derived quantities."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from lime_jax.engine.model import fitted as observed
from lime_jax.engine.model.fitted import Simulation
from lime_jax.engine.model.observations import Observation
from lime_jax.engine.model.parameters import Output, Parameter, lay_out, natural_bounds, working_bounds
from lime_jax.engine.model.problem import Functions, Problem, Statement
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError, suggestion


class Track(NamedTuple):
    """A quantity through time: for each year, its element in the flattened array of estimates."""

    years: np.ndarray
    elements: np.ndarray


class Model:
    """A statistical model as pure JAX functions of named parameter values `p` and a pytree `data`.

    Compiled code is reused by models with the same function objects, declarations and array shapes.

    Args:
        parameters: A `Parameter` for each name.
        log_density: `(p, data)` to the log density of the random effects, and of any data that are not among the
            `observations`: a number, or a dict of named terms, which are summed. `p` is on the natural scale; the
            density of a transformed random effect is that of its transformed value.
        data: Any pytree of arrays.
        observations: `(p, data)` to a dict of objects from `lj.observations`, or None for data that are absent.
            They add their density, and give simulation, residuals, plots of fit and retrospectives.
        derived: `(p, data)` to a dict of further quantities to report with standard errors.
        simulate: `(key, p, data)` to `data` with its observations drawn afresh. Not needed with `observations`.
        draw_effects: `(key, p, data)` to a dict of fresh draws of the random effects, given the rest of `p`.
        start: `(p, data)` to a dict of starting values for data other than the model's own, as in a batch.
        moves: For a likelihood with several peaks: `p` to a list of dicts of new values, each leading from the
            optimum `p` towards another. They are tried in turn; the first that gains is repeated while it gains.
        solver: Internal; lets a built-in model search globally around `solve(problem, restarts)`.
        outputs: An `Output` for any parameter, derived quantity or observation, in the order to report them.
        name: For reports.

    Example:
        >>> def observations(p, data):
        ...     return {"y": lj.observations.Normal(data, p["mean"], p["sd"])}
        >>> parameters = {"mean": lj.Parameter(0.0), "sd": lj.Parameter(1.0, transform="log")}
        >>> lj.fit(lj.Model(parameters, observations=observations, data=np.array([1.2, 0.7, 1.9])))
    """

    method: ClassVar[str] = "custom"
    # What a built-in model can tell the engine of itself; `Functions` describes each.
    dense: ClassVar[bool] = False
    levels: ClassVar[Any] = None
    nested: Any = None
    spread: Array | None = None  # the posterior's covariance about the starting values, where that is roughly known
    _fitter: ClassVar[Any] = None  # replaces `solve_eagerly` in a single fit, to share code between sizes of data

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        log_density: Callable[[Values, Any], Any] | None = None,
        *,
        data: Any = None,
        derived: Callable[[Values, Any], Values] | None = None,
        simulate: Callable[[Array, Values, Any], Any] | None = None,
        draw_effects: Callable[[Array, Values, Any], Values] | None = None,
        start: Callable[[Values, Any], Values] | None = None,
        moves: Callable[[Values], list[Values]] | None = None,
        solver: Callable[[Problem, Callable[..., Any]], Any] | None = None,
        outputs: Mapping[str, Output] | None = None,
        name: str = "model",
        observations: Statement | None = None,
    ) -> None:
        if log_density is None and observations is None:
            raise InputError("A model needs a `log_density`, or `observations`, or both.")
        if simulate is None and observations is not None:
            simulate = Simulation(observations)
        self.name = name
        self.parameters = dict(parameters)
        self.data = jax.tree.map(in_double_precision, data)
        self.outputs = dict(outputs or {})
        self.priors: dict[str, Any] = {}
        # Log-scale parameters that NUTS moves on their natural scale above the given size.
        self.linear_scales: dict[str, float] = {}
        self._functions = Functions(
            log_density=log_density,
            derived=derived,
            simulate=simulate,
            draw_effects=draw_effects,
            start=start,
            solver=solver,
            moves=moves,
            observations=observations,
            dense=self.dense,
            nested=self.nested,
            levels=type(self).levels,
        )
        self._problem = self._assemble()
        self._placed: dict[str, observed.Placed] | None = None

    def default_priors(self) -> dict[str, Any]:
        """The priors that sampling uses for parameters given none."""
        return {}

    def for_sampling(self) -> "Model":
        """The form of this model that NUTS runs on."""
        return self

    def as_declared(self) -> "Model":
        """The inverse of `for_sampling`."""
        return self

    def complete_draws(self, seed: int, quantities: Values, values: Values) -> Values:
        """The quantities to report, given their draws and the parameters', all on axes (chain, draw)."""
        return quantities

    def adjust_prior_draw(self, key: Array, p: Values) -> Values:
        """A draw from the priors, changed to follow any penalty in the density that acts as one."""
        return p

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        """What predictive checks compare between real and simulated data: the observations, or else all the data."""
        if placed := self._places():
            return observed.statistics(placed, self.outputs, data)
        leaves = jax.tree.leaves_with_path(data)
        return {
            jax.tree_util.keystr(path, simple=True, separator="_") or "data": (x * 1.0, Output()) for path, x in leaves
        }

    def fitted(self, p: Values) -> list[observed.Fitted]:
        """Each kind of observation, with what the parameter values `p` lead one to expect."""
        return observed.fitted(self._problem, self._places(), self.outputs, p)

    def _observed(self) -> dict[str, Observation]:
        """The observations, with nothing expected of them."""
        return {name: observed.as_observed(place, self.data) for name, place in self._places().items()}

    def years_observed(self) -> np.ndarray | None:
        """The years that have data; None unless `outputs` labels every observation by year."""
        return observed.years_observed(self._places(), self.outputs, self.data)

    def peeled(self, last_year: int) -> Problem:
        """The problem without the observations after that year, in arrays of the same shapes."""
        kept = {name: np.asarray(self.outputs[name].labels["year"]) <= last_year for name in self._places()}
        return self._problem.with_data(observed.keeping(self._places(), self.data, kept))

    def tracks(self, estimates: Values) -> dict[str, Track]:
        """The estimates that have one value a year."""
        years = {name: np.asarray(output.labels.get("year")) for name, output in self.outputs.items()}
        yearly = [name for name in years if name in estimates and years[name].shape == (estimates[name].size,)]
        return {name: Track(years[name], np.arange(len(years[name]))) for name in yearly}

    def _places(self) -> dict[str, observed.Placed]:
        if self._placed is None:
            self._placed = observed.places(self._problem)
        return self._placed

    def with_priors(self, priors: Mapping[Any, Any]) -> Self:
        """A copy with these NumPyro priors. A tuple of names takes a joint prior.

        A prior frees a parameter that was wholly fixed, and narrows its bounds to the prior's support.

        Args:
            priors: NumPyro distributions by parameter name.

        Returns:
            The new model.

        Example:
            >>> lj.Lime(stock).with_priors({"m": numpyro.distributions.LogNormal(np.log(0.3), 0.3)})
        """
        model = copy.copy(self)
        model.parameters = dict(self.parameters)
        model.priors = dict(self.priors)
        model._add_priors(by_joined_name(priors))
        model._problem = model._assemble()
        return model

    def with_nested(self, nested: Any) -> Self:
        """A copy whose fit is the approximate posterior that this `Nested` describes; with None, its mode."""
        model = copy.copy(self)
        model.nested, model._functions = nested, self._functions._replace(nested=nested)
        model._problem = replace(self._problem, functions=model._functions)
        return model

    def _add_priors(self, priors: Mapping[str, Any]) -> None:
        for key, prior in priors.items():
            with jax.enable_x64():
                self._add_prior(key.split(","), prior)

    def _add_prior(self, names: list[str], prior: Any) -> None:
        key = ",".join(names)
        for name in names:
            if name not in self.parameters:
                advice = suggestion(name, self.parameters)
                raise InputError(f"There is a prior for {name!r}, which is no parameter of this model. {advice}")
            if self.parameters[name].random:
                raise InputError(f"{name} is a random effect: its distribution is part of the model.")
            self.parameters[name] = _freed(name, self.parameters[name], prior)
        shapes = [np.shape(self.parameters[name].value) for name in names]
        if len(names) > 1 and (any(shapes) or tuple(prior.shape()) != (len(names),) or not prior.event_shape):
            raise InputError(f"The joint prior for {key} must have one dimension for each single parameter.")
        if len(names) == 1 and tuple(prior.shape()) != shapes[0][len(shapes[0]) - len(prior.shape()) :]:
            raise InputError(f"The prior for {key} has shape {prior.shape()}; the parameter has {shapes[0]}.")
        for other in [other for other in self.priors if set(other.split(",")) & set(names)]:
            if not set(other.split(",")) <= set(names):
                raise InputError(f"The priors for {other} and for {key} overlap. Give only one of them.")
            del self.priors[other]
        self.priors[key] = jax.tree.map(in_double_precision, prior)

    def _assemble(self) -> Problem:
        layout = lay_out(self.parameters)
        lower, upper = working_bounds(self.parameters, layout)
        owners = [self.parameters[slot.name] for slot in layout.owner_slots()[: layout.n_fixed]]
        values: Values = {}
        for name, parameter in self.parameters.items():
            value = np.asarray(parameter.value, dtype=float)
            values[name] = np.where(parameter.fixed, value, np.clip(value, *natural_bounds(name, parameter)))
        return Problem(
            functions=self._functions,
            layout=layout,
            values=values,
            data=self.data,
            priors=self.priors,
            lower=lower,
            upper=upper,
            harmless_lower=np.array([p.harmless in ("lower", "both") for p in owners], dtype=bool),
            harmless_upper=np.array([p.harmless in ("upper", "both") for p in owners], dtype=bool),
            nuisance=np.array([p.nuisance for p in owners], dtype=bool),
        )


def by_joined_name(priors: Mapping[Any, Any]) -> dict[str, Any]:
    joined = {(key if isinstance(key, str) else ",".join(key)).replace(" ", ""): prior for key, prior in priors.items()}
    for key, prior in joined.items():
        if not hasattr(prior, "log_prob") or isinstance(prior, type):
            raise InputError(f"The prior for {key} must be a NumPyro distribution, not {prior!r}.")
    return joined


def problem_of(model: Model) -> Problem:
    return model._problem


def in_double_precision(leaf: Any) -> Array:
    if isinstance(leaf, jax.core.Tracer):
        return leaf
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise InputError(f"A model's data must be arrays of numbers; found {leaf!r}.")
    return array.astype(float) if array.dtype.kind == "f" else array


def _freed(name: str, parameter: Parameter, prior: Any) -> Parameter:
    support = getattr(prior.support, "base_constraint", prior.support)
    lower, upper = natural_bounds(name, parameter)
    # Just inside the support, where the density is finite and differentiable.
    low, high = (np.asarray(getattr(support, side, np.nan), float) for side in ("lower_bound", "upper_bound"))
    margin = 1e-9 * np.where(np.isfinite(high - low), high - low, np.fmax(abs(low), abs(high)))
    lower, upper = np.fmax(lower, low + margin), np.fmin(upper, high - margin)
    if (lower >= upper).any():
        raise InputError(f"The prior for {name} lies wholly outside the values that {name} can take.")
    value = np.asarray(parameter.value, dtype=float)
    fixed = np.zeros(value.shape, bool) if np.all(parameter.fixed) else np.asarray(parameter.fixed, bool)
    outside = ~fixed & ((value <= lower) | (value >= upper))
    if outside.any():
        with np.errstate(invalid="ignore"):
            inside = np.where(np.isfinite(upper), upper - 0.1 * abs(upper), lower + 0.1 * abs(lower) + 1e-3)
            value = np.where(outside, np.where(np.isfinite(upper - lower), (lower + upper) / 2, inside), value)
    return replace(parameter, value=value, fixed=fixed, lower=lower, upper=upper)
