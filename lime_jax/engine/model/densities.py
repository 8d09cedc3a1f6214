"""The distributions behind the observations: their log densities, and the quantile residuals of a composition.

The densities keep their constants, and have third derivatives that are cheap to compile and run.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.runtime.arrays import Array, Numeric

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_SHIFT = 8
Z_95, Z_50 = 1.959963984540054, 0.6744897501960817
LARGEST_SCORE = 5.0  # beyond this the upper tail is lost to rounding
LONGEST_SUM = 50_000


def normal(x: Array, mean: Numeric, sd: Numeric) -> Array:
    z = (x - mean) / sd
    return -0.5 * z * z - (jnp.log(sd) + 0.5 * math.log(2 * math.pi))


def lognormal(x: Array, log_median: Numeric, sd: Numeric) -> Array:
    log_x = jnp.log(x)
    return normal(log_x, log_median, sd) - log_x


def log_multinomial_coefficient(counts: Array) -> Array:
    """ln n! − Σ ln x!, over the last axis, for counts that may be fractional."""
    bins = counts.shape[-1]
    with_totals = jnp.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)
    factorials = _log_gamma_derivative(0, with_totals + 1.0) + 0.5 * math.log(2 * math.pi)
    return jnp.where(with_totals > 0, factorials, 0.0) @ np.append(-np.ones(bins), 1.0)


def dirichlet_multinomial_kernel(counts: Array, proportions: Array, concentration: Array) -> Array:
    """The Dirichlet-multinomial log density less `log_multinomial_coefficient`, summed over all samples."""
    bins = counts.shape[-1]
    # The totals ride along as a last column, so that the log-gamma series is compiled once.
    alphas = concentration[..., None] * jax.lax.pad(proportions, 1.0, [(0, 0, 0)] * (counts.ndim - 1) + [(0, 1, 0)])
    observed = jnp.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)
    return jnp.sum(_log_rising(0, alphas, observed) * np.append(np.ones(bins), -1.0))


def mixed_dirichlet_multinomial_kernel(counts: Array, weights: Array, components: Array, concentration: Array) -> Array:
    """`dirichlet_multinomial_kernel` for the proportions `weights @ components`.

    Its curvature in the weights is formed once, so that the directions of a Hessian never enter the classes.
    """
    totals = _log_rising(0, concentration, counts.sum(axis=-1)).sum()
    return _mixed(0, concentration[..., None] * weights, components, counts) - totals


def _mixed_plainly(order: int, weights: Array, components: Array, counts: Array) -> Array:
    """The sum of `_log_rising` over all classes; or with order 1, its gradient in the weights."""
    rising = _log_rising(order, weights @ components, counts)
    return rising @ components.T if order else rising.sum()


_mixed = jax.custom_jvp(_mixed_plainly, nondiff_argnums=(0,))


@partial(_mixed.defjvp, symbolic_zeros=True)
def _mixed_jvp(order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    moved = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
    if moved != [0]:

        def of_moved(*given: Array) -> Array:
            return _mixed_plainly(order, *(dict(enumerate(primals)) | dict(zip(moved, given, strict=True))).values())

        return jax.jvp(of_moved, [primals[place] for place in moved], [tangents[place] for place in moved])
    if order == 0:
        return _mixed(0, *primals), (_mixed(1, *primals) * tangents[0]).sum()
    weights, components, counts = primals
    curvature = (_log_rising(2, weights @ components, counts)[..., None, :] * components) @ components.T
    return _mixed(1, *primals), jnp.einsum("...a,...ab->...b", tangents[0], curvature)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_rising(order: int, alpha: Array, count: Array) -> Array:
    """The derivative of that order, in alpha, of ln Γ(alpha + count) − ln Γ(alpha)."""
    return _log_gamma_derivative(order, alpha + count) - _log_gamma_derivative(order, alpha)


@partial(_log_rising.defjvp, symbolic_zeros=True)
def _log_rising_jvp(order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    alpha, count = primals
    slope: Array = jnp.zeros_like(alpha)
    if not isinstance(tangents[0], SymbolicZero):
        slope = _log_rising(order + 1, alpha, count) * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        slope += _log_gamma_derivative(order + 1, alpha + count) * tangents[1]
    return _log_rising(order, alpha, count), slope


@partial(jax.jit, static_argnums=0)
def _log_gamma_derivative(order: int, z: Array) -> Array:
    """Stirling's series at z + 8, brought back by the recurrence; good to about 1e-13.

    It drops ½ ln 2π, which cancels. `gammaln` and `polygamma` cost several times more to compile and run.
    """
    lax, factorial = jax.lax, math.factorial
    shifted = lax.add(z, float(_SHIFT))
    r = lax.div(1.0, shifted)
    r2 = lax.mul(r, r)
    series: Numeric = 0.0
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, start=1))):
        coefficient = bernoulli * factorial(2 * k + order - 2) / factorial(2 * k)
        series = lax.add(lax.mul(series, r2), coefficient) if k < len(_BERNOULLI) else coefficient
    if order == 0:
        pair = z * (z + 7)  # (z + j)(z + 7 − j) = pair + j (7 − j)
        product = pair * (pair + 6) * (pair + 10) * (pair + 12)
        return (shifted - 0.5) * lax.log(shifted) - shifted + series * r - lax.log(product)
    recurrence = lax.integer_pow(z, -order)
    for j in range(1, _SHIFT):
        recurrence = lax.add(recurrence, lax.integer_pow(lax.add(z, float(j)), -order))
    if order == 1:
        return lax.log(shifted) - 0.5 * r - series * r2 - recurrence
    leading = factorial(order - 2) + factorial(order - 1) / 2 * r + series * r2
    return (-1) ** order * (r ** (order - 1) * leading + factorial(order - 1) * recurrence)


def normal_scores(levels: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri  # slow to import, and fits do without it

    return np.clip(ndtri(np.clip(levels, 0.0, 1.0)), -LARGEST_SCORE, LARGEST_SCORE)


def composition_residuals(
    counts: np.ndarray, proportions: np.ndarray, concentration: float, random: np.random.Generator
) -> np.ndarray:
    """One residual a class, or NaN where it would be noise alone.

    Given the fish in the classes before it, a class's count is binomial or beta-binomial. A uniform draw across the
    step that its distribution function takes there is uniform on (0, 1), and independent of the earlier ones.

    The first classes are pooled until one fish is expected, and the residuals stop when no fish is left. Neither
    rule looks at the count that is being judged. Fractional counts are rounded at random.
    """
    counts = np.diff(np.floor(np.cumsum(counts) + random.uniform(1e-6, 1 - 1e-6)), prepend=0.0)
    first = min(int(np.searchsorted(np.cumsum(proportions) * counts.sum(), 1.0)), int(np.argmax(proportions)))
    counts, shares = (np.append(a[: first + 1].sum(), a[first + 1 :]) for a in (counts, proportions))
    fish_left, share_left = np.cumsum(counts[::-1])[::-1], np.cumsum(shares[::-1])[::-1]
    residuals = np.full(len(proportions), np.nan)
    for i in np.flatnonzero(fish_left[:-1] > 0):
        level = _level(int(counts[i]), int(fish_left[i]), shares[i], share_left[i + 1], concentration, random.random())
        residuals[first + i] = normal_scores(level)
    return residuals


def _level(count: int, fish: int, here: float, later: float, concentration: float, draw: float) -> float:
    """P(X < count) + draw P(X = count), where the shares of this class and of the later ones are in that ratio."""
    from scipy.special import betainc, betaln

    if count > fish - count:
        return 1 - _level(fish - count, fish, later, here, concentration, 1 - draw)
    if np.isinf(concentration):
        below = betainc(fish - count + 1, count, later / (here + later)) if count else 0.0
        return below + draw * (betainc(fish - count, count + 1, later / (here + later)) - below)
    a, b = concentration * here, concentration * later
    if count > LONGEST_SUM:
        # With this many fish, a beta distribution of the same mean and variance is as good as exact.
        scale = (fish - 1) / (a + b + fish)
        return betainc(a * scale, b * scale, (count + draw - 0.5) / fish)
    k = np.arange(count)
    ratios = np.log((fish - k) * (k + a) / ((k + 1) * (fish - k - 1 + b)))
    masses = np.exp(betaln(a, fish + b) - betaln(a, b) + np.append(0.0, np.cumsum(ratios)))
    return masses[:-1].sum() + draw * masses[-1]
