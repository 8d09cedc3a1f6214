"""Observations as objects: one statement of them gives the density, simulation, residuals and retrospectives."""

import copy
import math
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.densities import (
    Z_95,
    composition_residuals,
    dirichlet_multinomial_kernel,
    log_multinomial_coefficient,
    lognormal,
    mixed_dirichlet_multinomial_kernel,
    normal,
    normal_scores,
)
from lime_jax.engine.model.parameters import Transform, to_natural, to_working
from lime_jax.engine.runtime.arrays import Array, namespace
from lime_jax.engine.runtime.programs import storable


@storable
class Rows(NamedTuple):
    """What Fisher scoring needs of each element: the slope of minus its log density in its predictor, and the
    information there. But for a constant, that log density is ½ (freedom × log_precision − deviance).
    """

    score: Array
    weight: Array
    deviance: Array
    freedom: Array
    log_precision: Array


def normal_rows(gap: Array, log_precision: Array, present: Array) -> Rows:
    weight = present * namespace(log_precision).exp(log_precision)
    return Rows(weight * gap, weight, weight * gap**2, 1.0 * present, log_precision)


class Observation:
    """An array of the model's data, with the distribution that the parameters give it.

    Args:
        observed: An array of the model's `data` itself, so that simulation can put new values in its place. NaN
            marks a gap.
        expected: The centre of its distribution.
        spread: The distribution's other parameter, if it has one.
        where: Zero or false for further gaps.

    Example:
        >>> def observations(p, data):
        ...     return {"survey": lj.observations.Lognormal(data["survey"], p["q"] * p["biomass"], p["sd"])}
    """

    link: ClassVar[Transform] = "log"  # the scale on which `expected` is closest to normal
    edges: Array | None = None

    def __init__(self, observed: Array, expected: Array, spread: Array | float = 1.0, where: Array | None = None):
        self.observed, self.expected, self.spread, self.where = observed, expected, spread, where

    @property
    def present(self) -> Array:
        """Which elements, or for a composition which samples, were observed."""
        there = ~namespace(self.observed).isnan(self.observed)
        return there if self.where is None else there & (self.where > 0)

    def log_prob(self) -> Array:
        """The log density of each element, and zero in gaps.

        Returns:
            An array to be summed.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).log_prob()
        """
        present = self.present
        return jnp.where(present, self._log_prob(jnp.where(present, self.observed, 1.0)), 0.0)

    def _pointwise(self) -> Array:
        """`log_prob` in the shape of `present`, for the kinds that sum it sooner."""
        return self.log_prob()

    def draw(self, key: Array) -> Array:
        """New values, with the gaps of the old.

        Args:
            key: A JAX random key.

        Returns:
            An array shaped like `observed`.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).draw(jax.random.key(0))
        """
        return jnp.where(self.present, self._draw(key, jnp.shape(self.observed)), self.observed)

    def residuals(self, random: np.random.Generator) -> np.ndarray:
        """Quantile residuals, which are standard normal if the model is right.

        Args:
            random: Spreads each count over its step in the distribution function.

        Returns:
            A residual for each element.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).residuals(np.random.default_rng(0))
        """
        below, at = self.levels()
        return normal_scores(below + random.random(np.shape(at)) * (at - below))

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The chance of a value under the observed one, and of one no higher.

        Returns:
            The two arrays.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).levels()
        """
        raise NotImplementedError

    def error_range(self) -> tuple[Array, Array]:
        """About 95% of the error either side of each observed value, for plots.

        Returns:
            The lower and upper ends.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).error_range()
        """
        return np.maximum(self.observed - Z_95 * self._sd(), 0), self.observed + Z_95 * self._sd()

    def _sd(self) -> Array:
        raise NotImplementedError

    def _log_prob(self, observed: Array) -> Array:
        raise NotImplementedError

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def _predictor(self) -> Array:
        """`expected` on the scale of its link, for each element."""
        return jnp.broadcast_to(to_working(self.link, self.expected), jnp.shape(self.observed))

    def _predicting(self, predictor: Array) -> Self:
        return self.with_parts(expected=to_natural(self.link, predictor.reshape(jnp.shape(self.observed))))

    def _scored(self) -> tuple[Array, Rows]:
        """Flat predictors and their rows. Here the log of the spread is a predictor too, informed by its own score."""
        spread = jnp.broadcast_to(jnp.asarray(self.spread, float), self.present.shape)
        predictors = self._predictor(), jnp.log(jnp.where(jnp.isfinite(spread), spread, 1.0))

        def misfit(centre: Array, log_spread: Array) -> Array:
            moved = jnp.where(jnp.isfinite(spread), jnp.exp(log_spread), spread)
            return -jnp.sum(self._predicting(centre).with_parts(spread=moved).log_prob())

        both = jax.value_and_grad(misfit, (0, 1))
        ones = jnp.ones_like(predictors[0])
        (value, scores), (_, (weight, _)) = jax.jvp(lambda at: both(at, predictors[1]), predictors[:1], (ones,))
        predictor, score, weight = (
            jnp.concatenate([part.ravel() for part in pair]) for pair in (predictors, scores, (weight, scores[1] ** 2))
        )
        none = jnp.zeros(len(score))
        return predictor, Rows(score, jnp.maximum(weight, 0.0), none + 2 * value / len(score), none, none)

    def with_parts(self, **parts: Any) -> Self:
        """A copy with other arrays, by attribute name.

        Args:
            **parts: The new arrays.

        Returns:
            The copy.

        Example:
            >>> lj.observations.Poisson(np.array([2.0, 5.0]), 3.0).with_parts(expected=4.0)
        """
        other = copy.copy(self)
        vars(other).update(parts)
        return other


class Normal(Observation):
    """Numbers with normal errors.

    Args:
        observed, where: As in `Observation`.
        mean, sd: Of each number.

    Example:
        >>> lj.observations.Normal(data["y"], p["level"], p["sd"])
    """

    link: ClassVar[Transform] = "identity"

    def __init__(self, observed: Array, mean: Array, sd: Array | float, where: Array | None = None) -> None:
        super().__init__(observed, mean, sd, where)

    def _log_prob(self, observed: Array) -> Array:
        return normal(observed, self.expected, self.spread)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.expected + self.spread * jax.random.normal(key, shape)

    def residuals(self, random: np.random.Generator | None = None) -> np.ndarray:
        return np.asarray((self.observed - self.expected) / self.spread)

    def _gap(self) -> Array:
        """Expected less observed, on the scale of the link."""
        observed = namespace(self.observed).where(self.present, self.observed, 1.0)
        return to_working(self.link, self.expected) - to_working(self.link, observed)

    def _scored(self) -> tuple[Array, Rows]:
        parts = self._gap(), -2 * jnp.log(self.spread), self.present
        gap, log_precision, present = (jnp.broadcast_to(part, jnp.shape(self.observed)).ravel() for part in parts)
        return gap, normal_rows(gap, log_precision, present)

    def error_range(self) -> tuple[Array, Array]:
        return self.observed - Z_95 * self.spread, self.observed + Z_95 * self.spread


class Lognormal(Normal):
    """Positive numbers whose logarithms have normal errors.

    Args:
        observed, where: As in `Observation`.
        median: Of each number.
        sd: Of its logarithm.

    Example:
        >>> lj.observations.Lognormal(data["catch"], catch, 0.1)
    """

    link = "log"

    def __init__(self, observed: Array, median: Array, sd: Array | float, where: Array | None = None) -> None:
        super().__init__(observed, median, sd, where)

    def _log_prob(self, observed: Array) -> Array:
        return lognormal(observed, jnp.log(self.expected), self.spread)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.expected * jnp.exp(self.spread * jax.random.normal(key, shape))

    def residuals(self, random: np.random.Generator | None = None) -> np.ndarray:
        return np.log(self.observed / self.expected) / self.spread

    def error_range(self) -> tuple[Array, Array]:
        return self.observed * np.exp(-Z_95 * self.spread), self.observed * np.exp(Z_95 * self.spread)


class Poisson(Observation):
    """Counts of independent events.

    Args:
        observed, where: As in `Observation`.
        mean: Of each count.

    Example:
        >>> lj.observations.Poisson(data["counts"], jnp.exp(p["level"]))
    """

    def __init__(self, observed: Array, mean: Array, where: Array | None = None) -> None:
        super().__init__(observed, mean, 1.0, where)

    def _log_prob(self, observed: Array) -> Array:
        return observed * jnp.log(self.expected) - self.expected - jax.lax.lgamma(observed + 1.0)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.poisson(key, self.expected, shape)

    def _sd(self) -> Array:
        return np.sqrt(self.expected)

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import gammaincc

        below = np.where(self.observed > 0, gammaincc(np.maximum(self.observed, 1), self.expected), 0.0)
        return below, gammaincc(self.observed + 1, self.expected)


class NegativeBinomial(Observation):
    """Counts with the variance mean + mean² / size.

    Args:
        observed, where: As in `Observation`.
        mean: Of each count.
        size: The larger, the nearer to Poisson.

    Example:
        >>> lj.observations.NegativeBinomial(data["counts"], jnp.exp(p["level"]), p["size"])
    """

    def __init__(self, observed: Array, mean: Array, size: Array | float, where: Array | None = None) -> None:
        super().__init__(observed, mean, size, where)

    def _log_prob(self, observed: Array) -> Array:
        size, mean, log_gamma = jnp.asarray(self.spread, float), self.expected, jax.lax.lgamma
        ways = log_gamma(observed + size) - log_gamma(size) - log_gamma(observed + 1.0)
        return ways - size * jnp.log1p(mean / size) + observed * jnp.log(mean / (mean + size))

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        rate_key, count_key = jax.random.split(key)
        rate = jax.random.gamma(rate_key, self.spread, shape) * self.expected / self.spread
        return jax.random.poisson(count_key, rate)

    def _sd(self) -> Array:
        return np.sqrt(self.expected + self.expected**2 / self.spread)

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import betainc

        chance = self.spread / (self.spread + self.expected)
        below = np.where(self.observed > 0, betainc(self.spread, np.maximum(self.observed, 1), chance), 0.0)
        return below, betainc(self.spread, self.observed + 1, chance)


class Multinomial(Observation):
    """Samples of independent individuals, counted in classes on the last axis. An empty sample is a gap.

    Args:
        counts: As `observed` in `Observation`. They may be fractional.
        proportions: The expected share of each class.
        edges: Of the classes, one more than there are; by default they are numbered from 0.

    Example:
        >>> lj.observations.Multinomial(data["counts"], catch_at_age / catch_at_age.sum(-1, keepdims=True))
    """

    link: ClassVar[Transform] = "identity"  # on which the density's curvature is never negative

    def __init__(self, counts: Array, proportions: Array, edges: Array | None = None) -> None:
        super().__init__(counts, proportions, math.inf)
        self.edges = np.arange(np.shape(counts)[-1] + 1) - 0.5 if edges is None else edges

    @property
    def counts(self) -> Array:
        xp = namespace(self.observed)
        return xp.where(xp.isnan(self.observed), 0.0, self.observed)

    @property
    def present(self) -> Array:
        return self.counts.sum(axis=-1) > 0

    @property
    def concentration(self) -> Array:
        """The sum of each sample's Dirichlet parameters; infinite for a multinomial."""
        fish = self.counts.sum(axis=-1)
        return self.spread * namespace(fish).where(fish > 0, fish, 1.0)

    def log_prob(self) -> Array:
        counts = self.counts
        return (counts * jnp.log(self.expected)).sum(axis=-1) + log_multinomial_coefficient(counts)

    def draw(self, key: Array) -> Array:
        return self._sample(key, self.expected)

    def _sample(self, key: Array, proportions: Array) -> Array:
        fish = self.counts.sum(axis=-1)
        whole = jnp.maximum(jnp.round(fish), 1.0)
        drawn = jax.random.multinomial(jnp.asarray(key), whole, jnp.broadcast_to(proportions, self.observed.shape))
        return drawn * (fish / whole)[..., None]

    def residuals(self, random: np.random.Generator) -> np.ndarray:
        counts, shares = np.broadcast_arrays(self.counts, self.expected / self.expected.sum(axis=-1, keepdims=True))
        found, concentration = np.full(counts.shape, np.nan), np.broadcast_to(self.concentration, counts.shape[:-1])
        for sample in map(tuple, np.argwhere(self.present)):
            found[sample] = composition_residuals(counts[sample], shares[sample], concentration[sample], random)
        return found


class DirichletMultinomial(Multinomial):
    """Samples of individuals that come in clusters: n of them are worth (1 + theta n) / (1 + theta).

    Args:
        counts, proportions, edges: As in `Multinomial`.
        theta: One value, or one for each sample.

    Example:
        >>> lj.observations.DirichletMultinomial(data["counts"], proportions, p["theta"], edges=data["edges"])
    """

    def __init__(self, counts: Array, proportions: Array, theta: Array | float, edges: Array | None = None) -> None:
        super().__init__(counts, proportions, edges)
        self.spread = theta

    def log_prob(self) -> Array:
        """Summed over the samples, which spares a reduction in every derivative."""
        counts = self.counts
        kernel = dirichlet_multinomial_kernel(counts, self.expected, self.concentration)
        return kernel + log_multinomial_coefficient(counts).sum()

    def _pointwise(self) -> Array:
        kernel = jnp.vectorize(dirichlet_multinomial_kernel, signature="(b),(b),()->()")
        return kernel(self.counts, self.expected, self.concentration) + log_multinomial_coefficient(self.counts)

    def draw(self, key: Array) -> Array:
        shares_key, counts_key = jax.random.split(key)
        return self._sample(counts_key, jax.random.dirichlet(shares_key, self.concentration[..., None] * self.expected))


class MixedDirichletMultinomial(DirichletMultinomial):
    """With the proportions `weights @ components`. Its Hessian is cheaper where the components are few."""

    def __init__(self, counts: Array, weights: Array, components: Array, theta: Array, edges: Array) -> None:
        super().__init__(counts, weights @ components, theta, edges)
        self._mixture = weights, components

    def log_prob(self) -> Array:
        counts = self.counts
        kernel = mixed_dirichlet_multinomial_kernel(counts, *self._mixture, self.concentration)
        return kernel + log_multinomial_coefficient(counts).sum()

    def with_parts(self, **parts: Any) -> Any:
        return DirichletMultinomial(self.observed, self.expected, self.spread, self.edges).with_parts(**parts)


class TemperedMultinomial(DirichletMultinomial):
    """Each sample counts as `size` independent individuals. Unlike a Dirichlet-multinomial's, that favours no shares.

    It is a quasi-likelihood, in which a sample has the share `credit` of its usual degrees of freedom. Simulation and
    residuals use the Dirichlet-multinomial of the same variance.
    """

    link = "log"

    def __init__(self, counts: Array, proportions: Array, size: Array, credit: Array | float, edges: Array) -> None:
        super().__init__(counts, proportions, size, edges)
        self._credit = credit

    @property
    def concentration(self) -> Array:
        fish = self.counts.sum(axis=-1).clip(1e-9)
        return (fish * (self.spread - 1)).clip(1e-3) / (fish - self.spread).clip(1e-6)

    def _scored(self) -> tuple[Array, Rows]:
        xp, counts, expected = namespace(self.expected, self.observed), self.counts, self.expected
        seen, there = counts / counts.sum(axis=-1, keepdims=True).clip(1e-300), self.present[..., None]
        log_size = xp.log(xp.where(there, xp.asarray(self.spread)[..., None], 1.0)) + 0 * expected
        size, filled, predictor = there * xp.exp(log_size), 1.0 * (counts > 0), xp.log(expected)
        deviance = 2 * size * (seen * (xp.log(seen.clip(1e-300)) - predictor) + expected - seen)
        freedom = filled * (1 - 1 / filled.sum(axis=-1, keepdims=True).clip(1)) * xp.asarray(self._credit)[..., None]
        # Between the expected and the observed information, steps are steady even where the two disagree.
        rows = Rows(size * (expected - seen), size * (expected + seen) / 2, deviance, freedom, log_size)
        return predictor.ravel(), Rows(*(part.ravel() for part in rows))

    def log_prob(self) -> Array:
        rows = self._scored()[1]
        terms = rows.freedom * (rows.log_precision - math.log(2 * math.pi)) - rows.deviance
        return 0.5 * terms.reshape(self.observed.shape).sum(axis=-1)

    _pointwise = log_prob


class Deviation(Normal):
    """Not data: a vector, computed from the parameters, that is normal about zero."""

    def __init__(self, value: Array, sd: Array | float) -> None:
        super().__init__(np.zeros(value.shape[-1:]), value, sd)

    def _gap(self) -> Array:
        return self.expected
