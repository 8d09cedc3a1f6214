"""Future data, as the stock has been sampled, and with the errors that its assessment estimated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lime_jax.data.observations import Series, averaged, binned_lengths, padded, summed
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.integrated import equations, gears, grids, inputs
from lime_jax.models.integrated.arrays import Weights
from lime_jax.models.integrated.model import Integrated

PATTERN = 5  # the last years, whose sampling is repeated
MEMORY = 10  # past periods from which an error that lasts is continued


class Programme(NamedTuple):
    """How the stock will be monitored.

    Attributes:
        past: The fish measured so far, on axes (year, fleet, bin), in the bins with these `edges`.
        fish: The fish to measure, on axes (future year, fleet).
        surveyed: Whether each index has a value, on axes (future year, index).
        binning: The share of each of the model's length classes that falls in each bin.
        gear, landed: For each fleet, its latest gear, and whether size limits apply to it.
        of_fishery: For each index, whether it comes from the fishery and not from a survey.
        multiple: The fish and trips, as a multiple of today's.
    """

    edges: np.ndarray
    past: np.ndarray
    fish: np.ndarray
    surveyed: np.ndarray
    binning: np.ndarray
    gear: np.ndarray
    landed: np.ndarray
    of_fishery: np.ndarray
    multiple: float


def programme(model: Integrated, years: int, multiple: float = 1.0) -> Programme:
    stock, prepared, classes = model.stock, model.prepared, np.asarray(model.data.body.classes)
    seen = stock.observations
    assert seen.lengths is not None
    edges, counts = padded(seen.lengths, float(classes[-1]))
    past = counts.sum(axis=1)[:, counts.any(axis=(0, 1, 3))]
    sampled = np.flatnonzero(past.any(axis=(1, 2)))
    fish = past[max(sampled[0], sampled[-1] + 1 - PATTERN) : sampled[-1] + 1].sum(axis=2)
    surveyed = np.zeros((1, 0), bool) if seen.index is None else averaged(seen.index).values[-PATTERN:, 0] > 0
    open_ended = np.concatenate([[-np.inf], edges[1:-1], [np.inf]])
    return Programme(
        edges=edges,
        past=past,
        fish=np.ceil(multiple * fish[np.arange(years) % len(fish)] - 1e-9).astype(np.int64),
        surveyed=surveyed[np.arange(years) % len(surveyed)],
        binning=grids.overlap(classes[:-1], classes[1:], open_ended) / np.diff(classes)[:, None],
        gear=np.array([gears.gear_in(prepared.gears, fleet, stock.years[-1]) for fleet in range(past.shape[1])]),
        landed=~gears.surveys_among(stock, prepared.fleets),
        of_fishery=~gears.surveys_among(stock, prepared.indices).astype(bool),
        multiple=multiple,
    )


def continued(
    past: Array, then: np.ndarray, years: int, parts: Sequence[tuple[float, float]], random: np.random.Generator
) -> list[np.ndarray]:
    """The next years of autoregressions, each with an SD and a correlation, given their sum in the years `then`.

    Years are on the first axis, and count from the last with data, which is 0.
    """
    time, known = np.concatenate([then, 1 + np.arange(years)]), len(then)
    covariances = [sd**2 * (rho ** abs(time - time[:, None]) + 1e-9 * np.eye(len(time))) for sd, rho in parts]
    drawn = [np.linalg.cholesky(one) @ random.standard_normal((len(time), *past.shape[1:])) for one in covariances]
    surprise = np.linalg.solve(np.sum(covariances, axis=0)[:known, :known], past - np.sum(drawn, axis=0)[:known])
    return [own[known:] + one[known:, :known] @ surprise for own, one in zip(drawn, covariances, strict=True)]


def errors(model: Integrated, plan: Programme, known: Values, random: np.random.Generator) -> Values:
    """One replicate's errors in each future year, which all rules share. All but `effective` are factors."""
    samples, years, seen = model.data.samples, len(plan.fish), model.stock.observations
    periods = np.unique(samples.period)[-MEMORY:]
    weights = (samples.period == periods[:, None]) * samples.counts.sum(axis=1).clip(max=equations.MOST_EFFECTIVE)
    sd, past = float(known["sigma_tilt"]), weights @ known["tilt"] / weights.sum(axis=1, keepdims=True)
    parts = (sd, inputs.TILT_CORRELATION), (sd * inputs.LASTING_TILT, inputs.LASTING_CORRELATION)
    yearly, lasting = continued(past, -np.asarray(model.data.time.years[periods]), years, parts, random)
    fish = plan.fish / plan.multiple
    own = 2 * known["sigma_fleets"] * random.standard_normal((*fish.shape, len(samples.tilts)))
    own -= (own * fish[..., None]).sum(axis=1, keepdims=True) / fish.sum(axis=1)[:, None, None].clip(1e-9)
    # More trips average out a year's tilt, but not one that lasts.
    tilt = lasting[:, None] + (yearly[:, None] + own) / math.sqrt(plan.multiple)
    together = Weights(np.ones((fish.shape[1],) * 2), np.full(fish.shape[1], plan.multiple))
    found = {
        "lengths": np.exp((known["misfit"] @ samples.curves + tilt @ samples.tilts) @ samples.binning.T),
        "effective": np.array([equations.effective_sizes(known, row[:, None], together)[0] for row in fish]),
    }
    for name, series in (("catch", seen.catch), ("effort", seen.effort)):
        if series is not None:
            stated = _latest_sd(summed(summed(series, axis=1), axis=2))[0]
            found[name] = np.exp((stated if stated > 0 else known[f"sigma_{name}"]) * random.standard_normal(years))
    if seen.index is not None:
        noise, steps = random.standard_normal((2, *plan.surveyed.shape))
        spread = np.hypot(np.nan_to_num(_latest_sd(averaged(seen.index))), known["sigma_index"])
        drift = known["sigma_drift"] * np.cumsum(steps, axis=0)
        found["index"] = np.where(plan.surveyed, np.exp(spread * noise + drift), np.nan)
    return found


def _latest_sd(series: Series) -> np.ndarray:
    """Each fleet's latest stated SD; NaN where the file gives none."""
    return np.array([np.append(np.nan, own[own > 0])[-1] for own in series.sd[:, 0].T])


def measured(expected: np.ndarray, effective: np.ndarray, random: np.random.Generator, fish: np.ndarray) -> np.ndarray:
    """Counts on the last axis, as variable as those of `effective` independent fish. No fishing gives no sample."""
    total = expected.sum(axis=-1, keepdims=True)
    concentration = (fish * (effective - 1)).clip(1e-3) / (fish - effective).clip(1e-6)
    schools = random.standard_gamma(concentration[..., None] * expected / total.clip(1e-300))
    schools = np.where(schools.any(axis=-1, keepdims=True), schools, expected + 1e-300)
    return random.multinomial(fish * (total[..., 0] > 0), schools / schools.sum(axis=-1, keepdims=True))


def with_future(model: Integrated, plan: Programme, new: Values) -> Stock:
    """The stock as its analyst would have it after the years of these data."""
    stock, seen = model.stock, model.stock.observations
    assert seen.lengths is not None
    binned = binned_lengths(plan.edges, np.concatenate([plan.past, new["lengths"]])[:, None], model.prepared.fleets)

    def longer(series: Series, values: np.ndarray) -> Series:
        sd = np.broadcast_to(_latest_sd(series), values.shape)
        return Series(np.vstack([series.values, values[:, None]]), np.vstack([series.sd, sd[:, None]]), series.fleets)

    def shared_out(series: Series | None, name: str) -> Series | None:
        if series is None:
            return None
        annual = summed(series, axis=1)
        values = np.nan_to_num(annual.values[:, 0])
        shares = values[values.any(axis=1)][-PATTERN:].sum(axis=0)
        return longer(annual, np.outer(new[name], shares / shares.sum()))

    # Fleets without fish are gone, and empty bins were added below.
    number = np.cumsum(seen.lengths.counts.any(axis=(0, 1, 3))) - 1
    added = np.argmin(abs(plan.edges - seen.lengths.edges[0]))
    dates: dict[str, Any] = {
        name: np.array(x)
        for name in ("dated", "dated_by_sex", "trips")
        if (x := getattr(seen.lengths, name)) is not None
    }
    for name, own in dates.items():
        own[:, 1] = number[own[:, 1].astype(int)]
        own[:, 2] += added * (name != "trips")
    every = np.vstack([seen.lengths.measured, binned.measured[binned.measured[:, 0] >= len(stock.years)]])
    as_measured = {name: getattr(seen.lengths, name) for name in ("unit", "kind", "conversions")}
    later = replace(
        seen,
        years=stock.years[0] + np.arange(len(binned.counts)),
        lengths=replace(binned, measured=every, **dates, **as_measured),
        catch=shared_out(seen.catch, "catch"),
        effort=shared_out(seen.effort, "effort"),
        index=seen.index and longer(averaged(seen.index), np.asarray(new["index"])),
        mean_lengths=None,
    )
    tables = given_settings(stock)
    return assemble(tables | {"data": tables.get("data", {}) | {"seasons": 1}}, later, stock._source)


def reassessing(model: Integrated, stock: Stock) -> Integrated:
    """The model for that longer stock. Future fish have no dates, which must not cost the past ones theirs."""
    design = model.prepared.design
    longer = design._replace(starts=[*design.starts, *range(design.starts[-1] + 1, stock.years[-1] + 2)])
    return model.rebuilt(stock, longer if design.dated else None, components=())
