"""`fit`, and the ways of inference that it takes. Each works on any model, and gives `estimates` and `draws(n)`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, overload

from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.engine.inference.nested import Nested
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.optimise.solve import RESTARTS
from lime_jax.errors import InputError, check_whole, suggestion

if TYPE_CHECKING:
    from lime_jax.assessment.posterior import Posterior

MOST_RANDOM = 1000  # for the nested method, whose covariances are dense


@dataclass(frozen=True)
class MaximumLikelihood:
    """The peak of the marginal likelihood, times any priors, with standard errors from its curvature.

    It is the default for every model but `Integrated`.

    Example:
        >>> lj.fit(model, inference=lj.MaximumLikelihood()).inference
        'maximum likelihood'
    """

    def _applied(self, model: Model) -> Model:
        return model.with_nested(None)


@dataclass(frozen=True)
class NestedLaplace:
    """An approximate posterior: quadrature along one parameter, and Laplace's method across it, from several starts.

    It follows any skew along that parameter, and weighs separate modes by their mass. Free parameters with no prior get
    the defaults that `sample` gives them. It is the default for `Integrated`.

    Args:
        over: The parameter whose posterior is least normal; of an array, the last element is used. By default, a
            built-in model's fishing, or else the first free parameter. `Integrated` is tempered only along its own.
        starts: Searches for a mode, for each hypothesis. By default 7, or 1 for `Integrated`.

    Example:
        >>> draws = lj.fit(model, inference=lj.NestedLaplace(over="step_sd")).draws(100)
    """

    over: str | None = None
    starts: int | None = None

    def _applied(self, model: Model) -> Model:
        if self.starts is not None:
            check_whole("starts", self.starts, 1, 100)
        nested = problem_of(model).functions.nested
        if nested is None:
            from lime_jax.engine.model.priors import with_default_priors  # NumPyro is slow to import

            model = with_default_priors(model)[0]
        free = [slot.name for slot in problem_of(model).layout.slots if slot.free]
        usual = [nested.focus] if nested else [name for name in ("f", "f_over_m", "z") if name in free]
        if (over := self.over or next(iter([*usual, *free]), "")) not in free:
            raise InputError(f"`over` must name a parameter that is estimated, not {over!r}. {suggestion(over, free)}")
        if nested is None:
            if problem_of(model).layout.n_random > MOST_RANDOM:
                raise InputError(f"The nested method takes at most {MOST_RANDOM:,} random effects. Use lj.Nuts().")
            nested = Nested(over, starts=7)
        elif over in (nested.scales or ()):
            raise InputError(f"This model's spreads, such as {over}, cannot be integrated over. Choose another.")
        trust = nested.trust if over == nested.focus else 1.0
        return model.with_nested(replace(nested, focus=over, starts=self.starts or nested.starts, trust=trust))


@dataclass(frozen=True)
class Nuts:
    """Draws from the exact posterior, as `sample` gives them.

    Args:
        chains, draws, warmup, sampler, target_acceptance: As in `sample`.

    Example:
        >>> posterior = lj.fit(model, inference=lj.Nuts(chains=2, draws=100), progress=False)
    """

    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    sampler: Literal["joint", "laplace"] = "joint"
    target_acceptance: float = 0.9


@overload
def fit(model: Model, *, inference: MaximumLikelihood | NestedLaplace | None = None, **options: Any) -> Fit: ...
@overload
def fit(model: Model, *, inference: Nuts, **options: Any) -> "Posterior": ...
def fit(  # type: ignore[misc]
    model: Model,
    *,
    priors: Mapping[Any, Any] | None = None,
    restarts: int = RESTARTS,
    seed: int = 0,
    se: bool = True,
    progress: bool = True,
    inference: MaximumLikelihood | NestedLaplace | Nuts | None = None,
) -> "Fit | Posterior":
    """Fit a model: by default by maximum marginal likelihood, with delta-method standard errors.

    Args:
        model: A built-in model of a stock, such as `Lime(stock)`, or a `Model` of your own.
        priors: NumPyro distributions by parameter name, applied as penalties. Each frees its parameter.
        restarts: Further attempts if the first fails.
        seed: For their jittered starting values, or for NUTS.
        se: False skips the standard errors, and with them the check that every parameter is identified.
        progress: Whether a fit that takes long shows its progress on standard error.
        inference: `MaximumLikelihood()`, `NestedLaplace()` or `Nuts()`, in place of the model's own.

    Returns:
        The fit, or for `Nuts` the posterior, whether or not it converged.

    Example:
        >>> fit = lj.fit(lj.Lime(stock))
    """
    if not isinstance(model, Model):
        raise InputError(f"`fit` takes a model, such as Lime(stock), not {type(model).__name__}.")
    if restarts < 0:
        raise InputError(f"`restarts` must be zero or more, not {restarts}.")
    if isinstance(inference, Nuts):
        from lime_jax.assessment.sample import sample  # NumPyro is slow to import

        return sample(model, priors=priors, seed=seed, progress=progress, **asdict(inference))
    if not isinstance(inference, MaximumLikelihood | NestedLaplace | None):
        raise InputError(f"`inference` is lj.MaximumLikelihood(), lj.NestedLaplace() or lj.Nuts(), not {inference!r}.")
    model = model.with_priors(priors) if priors else model
    return fit_model(inference._applied(model) if inference else model, restarts, seed, se=se, progress=progress)
