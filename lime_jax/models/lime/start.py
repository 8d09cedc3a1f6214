"""Starting values from the data, by rules of thumb that need no compiling and also work under `vmap`."""

from lime_jax.biology.growth import midpoints
from lime_jax.engine.arrays import Array, Values, namespace
from lime_jax.models.lime.data import LimeData
from lime_jax.models.series import SeriesData


def start(p: Values, data: LimeData) -> Values:
    xp = namespace(p, data)
    length, linf, k, m = xp.asarray(midpoints(data.edges)), p["linf"], p["k"], p["m"]
    by_fleet = data.counts.sum(axis=0)
    # A fleet without lengths borrows everyone's.
    by_fleet = xp.where(by_fleet.sum(axis=1, keepdims=True) > 0, by_fleet, by_fleet.sum(axis=0))
    pooled = by_fleet.sum(axis=0)

    def quantile(counts: Array, share: float) -> Array:
        return length[(xp.cumsum(counts, axis=-1) < share * counts.sum(axis=-1, keepdims=True)).sum(axis=-1)]

    l50 = xp.minimum(quantile(by_fleet, 0.2), 0.9 * linf)
    # Beverton and Holt's Z from the fish above the median, who are about fully selected.
    median = quantile(pooled, 0.5)
    larger = pooled * (length >= median) * (length <= xp.maximum(1.3 * linf, median))
    mean = larger @ length / larger.sum()
    z = k * (linf - mean) / xp.maximum(mean - median, 0.01 * linf)
    f = xp.clip(z - m, 0.5 * m, xp.maximum(xp.minimum(3 * m, 2.0), 0.5 * m))

    # The parameter is one fleet's F, or the total of the fleets that share it.
    values = {
        "f": xp.broadcast_to(f / data.f_shares.sum(axis=1, keepdims=True), p["f"].shape),
        "selectivity_l50": l50,
        "selectivity_width": 0.3 * l50,
        # Large samples are seldom worth their size, and the search is smoother when they count for less.
        "theta": xp.full(len(l50), xp.minimum(2.0, 200 / data.counts.sum(axis=-1).max())),
    }
    reaching_gear = (1 - l50.mean() / linf) ** (m / k)
    body_weight = p["weight_a"] * mean ** p["weight_b"]
    r0 = p["r0"]
    if data.catch is not None:
        annual = _mean(data.catch).sum() * data.catch.values.shape[1]
        fish = annual / body_weight if data.structure.catch_in_weight else annual
        r0 = values["r0"] = fish * (f + m) / f / reaching_gear
    if data.index is not None:
        values["q"] = _mean(data.index) * (f + m) / (r0 * reaching_gear * body_weight)
    return values


def _mean(series: SeriesData) -> Array:
    return (series.values * series.observed).sum(axis=(0, 1)) / (series.observed.sum(axis=(0, 1)) + 1e-9) + 1e-300
