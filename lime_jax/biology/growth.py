"""Length, weight and maturity at age, the age-length key, and selectivity at length."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.model.parameters import to_natural
from lime_jax.engine.runtime.arrays import Array, Values, namespace

_FAR = 1e9  # beyond any fish, in any unit
_ERF_SERIES = (
    1.59175120e-7,
    -5.98971758e-6,
    8.97389306e-5,
    -6.25794252e-4,
    -1.84292544e-4,
    0.10276544086,
    1.1283797111,
)


class Schedules(NamedTuple):
    """Life history at age. `key` is P(length bin | age), with axes (age, bin); the rest have axis (age,)."""

    length: Array
    weight: Array
    maturity: Array
    key: Array

    @property
    def spawning_weight(self) -> Array:
        return self.weight * self.maturity


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array) -> Array:
    """Mean length at age, kept above zero where t0 is not negative."""
    xp = namespace(exponent := -k * (ages - t0))
    return linf * xp.maximum(1 - xp.exp(exponent), 1e-6)


def logistic(x: Array, l50: Array, width: Array) -> Array:
    """A logistic curve that is a half at `l50`, and 0.95 at `l50 + width`."""
    return to_natural("logit", (x - l50) * (math.log(19) / width))


def mean_logistic(edges: Array, l50: Array, width: Array) -> Array:
    """`logistic` averaged over each class, so that even a knife edge moves smoothly through one."""
    steepness = math.log(19) / width
    return _differences(softplus((edges - l50) * steepness)) / (_differences(edges) * steepness)


def softplus(x: Array) -> Array:
    return namespace(x).logaddexp(x, 0.0)


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def inside(edges: Array, low: Array | float, high: Array | float) -> Array:
    """The share of each class that lies between two lengths."""
    xp = namespace(edges, low, high)
    return (xp.minimum(edges[1:], high) - xp.maximum(edges[:-1], low)).clip(0) / _differences(edges)


def age_length_key(length: Array, cv: Array, edges: Array, *, rough: bool = False) -> Array:
    """P(bin | age) for normal lengths, on axes (..., age, bin). The first and last bins are open.

    If `rough`, NumPy arrays get it to seven decimals.
    """
    ends = np.zeros(len(edges))
    ends[[0, -1]] = -_FAR, _FAR
    scale = 1 / (cv * math.sqrt(2))
    if namespace(length, cv, edges) is np:
        erf = _rough_erf if rough else _erf
        return 0.5 * _differences(erf((edges + ends) * (scale / length[..., None]) - scale))
    return _normal_shares(edges + ends, scale / length[..., None], scale * jnp.ones_like(length)[..., None])


def _erf(z: Array) -> Array:
    from scipy.special import erf

    return erf(z)


def _rough_erf(z: Array) -> Array:
    """erf within 1e-7, as the tanh of a polynomial. Importing SciPy's would add a tenth to `lime-jax assess`."""
    z = z.clip(-4.4, 4.4)
    square, series = z * z, np.full(z.shape, _ERF_SERIES[0])
    for coefficient in _ERF_SERIES[1:]:
        series *= square
        series += coefficient
    return np.tanh(z * series)


@jax.custom_jvp
def _normal_shares(edges: Array, slope: Array, offset: Array) -> Array:
    z = edges * slope - offset
    # Each edge keeps only its smaller tail, so that neither tail is lost to rounding.
    side = jnp.where(z > 0, -0.5, 0.5)
    return _differences(side * jax.lax.erfc(abs(z))) - _differences(side)


@partial(_normal_shares.defjvp, symbolic_zeros=True)
def _normal_shares_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Differences are taken once, and not for each of many directions."""
    edges, slope, offset = primals
    density = jnp.exp(-((edges * slope - offset) ** 2)) / math.sqrt(math.pi)
    parts = (
        lambda change: _differences(density * change) * slope,
        lambda change: _differences(density * edges) * change,
        lambda change: -_differences(density) * change,
    )
    moved = [part(one) for part, one in zip(parts, tangents, strict=True) if not isinstance(one, SymbolicZero)]
    return _normal_shares(*primals), sum(moved[1:], moved[0])


def _differences(array: Array) -> Array:
    return array[..., 1:] - array[..., :-1]


def schedules(life: Values, ages: Array, edges: Array, length: Array | None = None) -> Schedules:
    """From the stock file's life-history names. `length` replaces the growth curve.

    Where females turn into males, every male counts as mature.
    """
    if length is None:
        length = von_bertalanffy(ages, life["linf"], life["k"], life["t0"])
    key = age_length_key(length, life["cv_length"], edges)

    def ogive(name: str) -> Array:
        if f"{name}_a50" in life:
            return logistic(ages, life[f"{name}_a50"], life[f"{name}_a95"] - life[f"{name}_a50"])
        return key @ logistic(midpoints(edges), life[f"{name}_l50"], life[f"{name}_l95"] - life[f"{name}_l50"])

    mature = ogive("maturity")
    if "sex_change_a50" in life or "sex_change_l50" in life:
        mature += (1 - mature) * ogive("sex_change")
    return Schedules(length, life["weight_a"] * length ** life["weight_b"], mature, key)


# In widths above l50: where the logistic reaches 0.995.
_FULL = math.log(199) / math.log(19)


def dome(length: Array, l50: Array, width: Array, sd: Array) -> Array:
    """A logistic that, once it has reached 0.995, falls like a normal curve with this SD."""
    beyond = jnp.maximum(length - (l50 + _FULL * width), 0.0) / sd
    return logistic(length, l50, width) * jnp.exp(-0.5 * beyond * beyond)


def double_normal(length: Array, l5: Array, full: Array, linf: Array, at_linf: Array) -> Array:
    """0.05 at `l5`, rising to 1 at `full`, then falling to `at_linf` at `linf`."""
    rising = math.log(0.05) / (full - l5) ** 2
    falling = jnp.log(jnp.maximum(at_linf, 1e-12)) / (linf - full) ** 2
    return jnp.exp(jnp.where(length < full, rising, falling) * (length - full) ** 2)
