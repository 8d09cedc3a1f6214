"""From a stock to a series of mean lengths, and the parameters that go with it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.observations import Lengths
from lime_jax.data.stock import (
    Stock,
    defaults_used,
    exact_use_warnings,
    refusal,
    required,
    with_medians,
)
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.runtime.arrays import Array, as_values
from lime_jax.models.base import life_history_parameters
from lime_jax.models.mean_length.equations import (
    HIGHEST_Z,
    LOWEST_Z,
    MeanLengthData,
    beverton_holt,
    equilibrium_sd,
    start,
)
from lime_jax.reporting.messages import Message

FEW_FISH = 10  # below this a sample's own SD is too rough to use


class Prepared(NamedTuple):
    data: MeanLengthData
    life: dict[str, float]
    lengths: Lengths | None  # None when the means came as a table
    notes: list[str]
    warnings: list[str]


def prepare(stock: Stock, title: str, by_year: bool) -> Prepared:
    seen, lc = stock.observations, stock.settings.mean_length.lc
    notes: list[str] = []
    warnings: list[str] = []
    if seen.mean_lengths is None and seen.lengths is None:
        raise refusal(stock, Message("needs_lengths_or_means", method=title))
    life = _life_history(with_medians(stock, *DERIVABLE), title, notes)
    warnings += exact_use_warnings(stock, *life)
    lengths = seen.lengths if seen.mean_lengths is None else None
    if lengths is not None:
        lc = _cutoff(lengths, lc, warnings)
        mean, n, sd = summarise(lengths, len(stock.years), lc)
        if lengths.counts[0, ..., 0].size > 1:
            notes.append(Message("lengths_pooled"))
    elif lc is None or seen.mean_lengths is None:
        raise refusal(stock, Message("needs_lc", method=title))
    else:
        mean, n, sd = seen.mean_lengths.mean, seen.mean_lengths.n, np.full(len(stock.years), np.nan)
        if seen.lengths is not None:
            notes.append(Message("mean_lengths_used"))
    if lc >= life["linf"]:
        raise refusal(stock, Message("lc_not_below_linf", lc=lc, linf=life["linf"]))
    n = np.where(np.isfinite(mean) & (n > 0), n, 0.0)
    if not n.any():
        raise refusal(stock, Message("no_fish_above_lc", lc=lc, years=stock.years))
    if not n.all():
        notes.append(Message("years_without_fish_above_lc", years=stock.years[n == 0]))
    data = MeanLengthData(stock.years.astype(float), np.where(n > 0, mean, lc), n, np.asarray(lc, float))
    by_year = by_year or (n > 0).sum() == 1
    usable = _usable(stock, data, life["linf"], by_year, warnings)
    first, last = np.flatnonzero(usable)[[0, -1]]
    kept = usable if by_year else slice(first, last + 1)
    data = replace(data, years=data.years[kept], mean=data.mean[kept], n=data.n[kept])
    if by_year:
        notes.append(Message("each_year_an_equilibrium"))
        data = replace(data, sd=spread(data, sd[kept], life), by_year=True)
    return Prepared(data, life, lengths, notes, warnings)


def summarise(lengths: Lengths, years: int, lc: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each year's mean, number and SD of the fish of at least `lc`; NaN where there are too few."""
    year, length, count = lengths.measured[lengths.measured[:, 1] >= lc * (1 - 1e-12)].T
    year = year.astype(int)
    n = np.bincount(year, count, years)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(year, count * length, years) / n
        variance = np.bincount(year, count * (length - mean[year]) ** 2, years) / (n - 1)
    return mean, n, np.sqrt(np.where((n >= FEW_FISH) & (variance > 1e-12 * lc**2), variance, np.nan))


def spread(data: MeanLengthData, measured_sd: np.ndarray, life: dict[str, float]) -> np.ndarray:
    """The SD of one fish's length: as measured, or else as each year's equilibrium implies."""
    implied = equilibrium_sd(beverton_holt(data.mean, as_values(life), data.lc), as_values(life), data.lc)
    return np.where(np.isfinite(measured_sd), measured_sd, implied)


def is_binned(lengths: Lengths) -> bool:
    """Whether the file gave only the bin of each fish."""
    middle, length = midpoints(lengths.edges), lengths.measured[:, 1]
    place = np.clip(np.searchsorted(lengths.edges, length) - 1, 0, len(middle) - 1)
    return bool(np.allclose(middle[place], length, rtol=1e-9))


def _life_history(stock: Stock, title: str, notes: list[str]) -> dict[str, float]:
    given = stock.settings.life_history
    life = required(stock, title, "life_history", "linf", "k")
    if given.m is None:
        notes.append(Message("give_m_for_f"))
        return life
    if given.maturity_l50 is None or given.maturity_l95 is None:
        notes.append(Message("give_maturity_for_spr"))
        return life | {"m": given.m}
    notes += [
        Message("defaults_used", defaults=default) for default in defaults_used(stock, "life_history", "weight_b")
    ]
    notes.append(Message("spr_assumes_none_below_lc"))
    return life | {key: getattr(given, key) for key in ("m", "maturity_l50", "maturity_l95", "weight_b")}


def _cutoff(lengths: Lengths, lc: float | None, warnings: list[str]) -> float:
    edges = lengths.edges
    if lc is None:
        mode = int(np.argmax(lengths.counts.sum(axis=(0, 1, 2))))
        lc = float(edges[mode] or edges[mode + 1])
        warnings.append(Message("lc_from_mode", lc=lc, lower=edges[mode], upper=edges[mode + 1]))
    elif is_binned(lengths) and edges[0] < lc < edges[-1] and not np.isclose(edges, lc, rtol=1e-9).any():
        edge = edges[np.searchsorted(midpoints(edges), lc * (1 - 1e-12))]
        warnings.append(Message("lc_inside_bin", lc=lc, edge=edge, direction="high" if edge < lc else "low"))
    return lc


def _usable(stock: Stock, data: MeanLengthData, linf: float, by_year: bool, warnings: list[str]) -> Array:
    """The years to fit. Means outside (lc, Linf) are explained, and refused if nothing else is left."""
    sampled, lc = data.n > 0, float(data.lc)
    low, high = sampled & (data.mean <= lc), sampled & (data.mean >= linf)
    outcome, explanations = Message("such_years_get_no_estimate" if by_year else "such_years_stay"), []
    if low.any():
        explanations.append(Message("mean_not_above_lc", lc=lc, years=data.years[low], outcome=outcome))
    if high.any():
        explanations.append(Message("mean_not_below_linf", linf=linf, years=data.years[high], outcome=outcome))
    inside = sampled & ~low & ~high
    if not inside.any() or not (by_year or lc < data.n @ data.mean / data.n.sum() < linf):
        raise refusal(
            stock, "Z cannot be estimated. " + " ".join(one.removesuffix(f" {outcome}") for one in explanations)
        )
    warnings += explanations
    return inside if by_year else sampled


YEARS_BEFORE = 10  # how long before the first sample a change may be placed


def declare(
    data: MeanLengthData, life: dict[str, float], changes: int, given: list[float] | None = None
) -> dict[str, Parameter]:
    first = start(as_values(life) | {"z": np.zeros(changes + 1)}, data)
    parameters = {"z": Parameter(first["z"], transform="log", lower=LOWEST_Z, upper=HIGHEST_Z)}
    if changes:
        sampled = data.years[data.n > 0]
        evenly = np.linspace(sampled[0], sampled[-1], changes + 2)[1:-1]
        # After the last sample but one, any year would fit equally well with a matching Z.
        parameters["change_year"] = Parameter(
            given or evenly, fixed=bool(given), lower=sampled[0] - YEARS_BEFORE, upper=sampled[-2]
        )
    if not data.by_year:
        parameters["sigma"] = Parameter(first["sigma"], transform="log", lower=1e-4 * (life["linf"] - data.lc))
    return parameters | life_history_parameters(life)


def default_priors(parameters: dict[str, Parameter], data: MeanLengthData) -> dict[str, Any]:
    import numpyro.distributions as dist  # slow to import, and fits do without it

    priors = {"z": dist.LogNormal(np.log(0.5), 1.0)}
    if "sigma" in parameters:
        priors["sigma"] = dist.LogNormal(np.log((parameters["linf"].value - data.lc) / 4), 2.0)
    if "change_year" in parameters and not np.all(parameters["change_year"].fixed):
        priors["change_year"] = dist.Uniform(data.years[0], parameters["change_year"].upper)
    return priors
