"""LB-SPR: each year's lengths as a sample from a population in equilibrium.

Source: Hordyk, Ono, Prince and Walters (2016), Canadian Journal of Fisheries and Aquatic Sciences 73: 1787-1799.
Axes: year, growth-type group and length bin.

Recruits are split into growth-type groups g, each with its own Linf. In a bin with edges e and e′,

    Z/k = (M/k) (1 + (F/M) selectivity(e)),     n′ = n ((Linf_g − e′) / (Linf_g − e))^(Z/k),

and the standing numbers are (n − n′) / (Z/k). The catch is those times selectivity at the midpoint.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import logistic, midpoints
from lime_jax.engine.model.observations import Multinomial
from lime_jax.engine.runtime.arrays import Array, Values, namespace

GROUPS = 13
SPREAD = 2  # the groups' Linf reach this many SDs either side of the mean
FLOOR = 1e-6  # added to each proportion, so that a fish larger than every group is not impossible
YEARLY = ("f_over_m", "selectivity_l50", "selectivity_width")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LbsprData:
    """years (year,); edges (bin + 1,); counts (year, bin). SPR is summed over `spr_groups` groups.

    In a size class, only the first `groups_used` of them have recruits.
    """

    years: Array
    edges: Array
    counts: Array
    spr_groups: int = field(default=GROUPS, metadata={"static": True})
    groups_used: Array | None = None


def growth_types(p: Values, count: int, used: Array | None = None) -> tuple[Array, Array]:
    """Each group's Linf as a multiple of the mean, and its share of the recruits."""
    xp, place = namespace(used), np.arange(count) / ((count if used is None else used) - 1)
    deviates = SPREAD * (2 * xp.minimum(place, 1) - 1)
    density = xp.exp(-0.5 * deviates**2) * (place < 1 + 1e-9)
    return 1 + p["cv_length"] * deviates, density / density.sum()


def standing_numbers(
    p: Values, edges: Array, relative_f: Array, groups: tuple[Array, Array], pooled: bool = False
) -> Array:
    """Numbers per recruit on axes (..., group, bin), for F/M in each bin on axes (..., bin).

    `pooled` joins the groups into one as early as it can, which is faster than summing the result.
    """
    size, share = groups
    to_grow = p["linf"] * size[:, None] - edges
    reached = to_grow > 0
    time_in_bin = -jnp.diff(jnp.log(jnp.where(reached, to_grow, 1.0))) * reached[:, 1:]  # in units of 1 / k
    z = (p["m"] / p["k"] * (1 + relative_f))[..., None, :]
    leaving = jnp.exp(-jnp.cumsum(time_in_bin * z, axis=-1)) * reached[:, 1:]
    if pooled:
        leaving, share = (leaving * share[:, None]).sum(axis=-2, keepdims=True), np.ones(1)
    entering = jax.lax.pad(leaving, 1.0, [(0, 0, 0)] * (leaving.ndim - 1) + [(1, -1, 0)])
    return (entering - leaving) * share[:, None] / z


def selectivity(p: Values, length: Array) -> Array:
    return logistic(length, p["selectivity_l50"][:, None], p["selectivity_width"][:, None])


def composition(p: Values, edges: Array) -> Array:
    """The expected share of the catch in each bin, on axes (year, bin)."""
    fished = p["f_over_m"][:, None] * selectivity(p, edges[:-1])
    standing = standing_numbers(p, edges, fished, growth_types(p, GROUPS), pooled=True)
    caught = standing[:, 0] * selectivity(p, midpoints(edges))
    return caught / caught.sum(axis=-1, keepdims=True)


def spawning_potential(p: Values, data: LbsprData) -> Array:
    """Each year's SPR. As in the R package, fishing here follows selectivity half a bin below the lower edge."""
    edges, groups = data.edges, growth_types(p, data.spr_groups, data.groups_used)
    length = midpoints(edges)
    mature = logistic(length / groups[0][:, None], p["maturity_l50"], p["maturity_l95"] - p["maturity_l50"])
    fished = p["f_over_m"][:, None] * selectivity(p, edges[:-1] - jnp.diff(edges) / 2)
    standing = standing_numbers(p, edges, jnp.pad(fished, ((1, 0), (0, 0))), groups)
    eggs = (standing * mature * (length / p["linf"]) ** 3).sum(axis=(-2, -1))
    return eggs[1:] / eggs[0]


def observations(p: Values, data: LbsprData) -> dict[str, Multinomial]:
    return {"lengths": Multinomial(data.counts, composition(p, data.edges) + FLOOR, data.edges)}


def derived(p: Values, data: LbsprData) -> Values:
    return {
        "spr": spawning_potential(p, data),
        "f": p["f_over_m"] * p["m"],
        "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"],
    }


def start(p: Values, data: LbsprData) -> Values:
    """Selectivity that rises around each year's most common length, and light fishing."""
    xp = namespace(p, data)
    mode = xp.asarray(midpoints(data.edges))[xp.argmax(data.counts, axis=-1)]
    return {"f_over_m": xp.full(mode.shape, 0.5), "selectivity_l50": mode, "selectivity_width": 0.2 * mode}
