"""What size to catch: the sizes that were caught, the long-run outcome of each limit or gear, and the best of them.

The status may be unknown while the best size is not, because yield changes little about its peak. Each draw's yield is
therefore a share of the best that the same draw could give. All of it is NumPy, so that `assess` compiles nothing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lime_jax.assessment.estimates import Estimated, rows_of
from lime_jax.assessment.fit import Fit
from lime_jax.biology.growth import inside, mean_logistic, midpoints
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.stock import Stock
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.errors import InputError, suggestion
from lime_jax.models.integrated import equations, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.future import for_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting import decision
from lime_jax.reporting.estimates import LEVELS, Marks, Pooled, interval_of
from lime_jax.reporting.messages import Message
from lime_jax.reporting.status import PROBABLE
from lime_jax.text import Row

DRAWS = 200  # of the assessment's own, spread evenly over its SPR
MOST_LENGTHS = 50
SAFETY = 0.2  # the share of the best yield that is worth giving up to take a stock from below its limit to above it
TIE = 0.005  # of two options whose scores are this close, the earlier and milder is chosen
CUTS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)  # of today's fishing, where size alone is not safe
POOLED_YEARS = 3  # sampled years, at each end of the series


@dataclass(frozen=True)
class GearChange:
    """Every fleet's curve moves to `l50` and keeps its shape, or becomes that of the gear numbered `like`.

    With `only_up`, a fleet that takes larger fish already stays as it is.
    """

    l50: float | None = None
    like: int | None = None
    only_up: bool = False

    def __call__(self, p: Values, data: IntegratedData) -> Array:
        return self.curve(p, equations.project(p, data), data)

    def curve(self, p: Values, population: equations.Population, data: IntegratedData) -> Array:
        """The share of F that fish of each length then meet. Each fleet keeps its share of F.

        Gears that are known not to have been sampled stay as they are. Those that only stand for doubt move in step.
        """
        xp, gears, own = namespace(population.f), population.selectivity, p["selectivity_l50"]
        shares, moved = population.shares[..., -1:, :], own
        if self.like is not None:
            gears, moved = gears[..., [self.like], :] + 0 * gears, own[..., [self.like]]
        elif self.l50 is not None:
            moved = xp.maximum(own, self.l50) if self.only_up else self.l50 + 0 * own
            gears = equations.selectivity(p | {"selectivity_l50": moved}, data.body)
        if "unsampled_l50" in p:
            step = (shares[..., 0, :] * moved / own).sum(axis=-1) ** (1 - data.share_is_known)
            p = p | {"unsampled_l50": step * p["unsampled_l50"]}
        killing = equations.with_unsampled(p, data.body, gears, population.sampled)
        return (shares @ killing)[..., 0, :] + 0 * population.f[..., -1:]


class Option(NamedTuple):
    """A way to fish. By default it is today's. `effort` is a multiple of today's."""

    minimum_length: float = 0.0
    maximum_length: float = math.inf
    release_mortality: float = 0.0
    effort: float = 1.0
    gear: GearChange = GearChange()


@dataclass(frozen=True)
class _Settled:
    """For each option: SPR, the long-run weight landed, and the weight landed from the stock as it is today."""

    options: tuple[Option, ...]

    def __call__(self, p: Values, data: IntegratedData) -> Values:
        population = equations.project(p, data)
        xp, life = namespace(population.f), population.life
        least, most, dying, effort = np.array([option[:4] for option in self.options]).T[..., None]
        curves = {gear: gear.curve(p, population, data) for gear in dict.fromkeys(one.gear for one in self.options)}
        f = xp.stack([curves[one.gear] for one in self.options], axis=-2) * effort * population.f[..., -1:, None]
        kept = inside(data.body.classes, least, most)
        landing = f * kept * population.weight[..., None, :]

        stock = quantities.per_recruit(life, data.time.ages)
        present = stock.present(equations.at_age(life.key, f * (kept + dying * (1 - kept))))
        spr = equations.total(present * stock.spawning_weight) / stock.spawning(np.zeros((1, 1, 1)))
        landed = equations.total(present * equations.at_age(life.key, landing) * data.body.share)
        return {
            "spr": spr,
            "yield": landed * equilibrium_recruitment(spr, p["steepness"][..., None]).clip(0),
            "at_first": (landing * population.at_length[..., -1:, :]).sum(axis=-1),
        }


def outcomes(result: Estimated, options: Sequence[Option]) -> list[Row]:
    """A row for each option, with what it would give once the stock has settled.

    `yield_share` is the mean over the draws of the yield, as a share of the best that any size could give that draw at
    today's effort if no released fish died. `p_above_limit` is the chance that SPR is above the stock's limit.
    `change_at_first` is the median change in the weight landed, before the fish have grown.
    """
    model = result.model
    assert isinstance(model, Integrated)
    ideal = [Option(length) for length in np.linspace(0, model.longest, 13).tolist()]  # the first is no change
    x = result._drawn(DRAWS, np.random.default_rng(0))
    found = for_draws(_Settled((*ideal, *options)), problem_of(model), x)
    own = {name: np.asarray(values)[:, len(ideal) :] for name, values in found.items()}
    best = np.maximum(found["yield"][:, : len(ideal)].max(axis=1, keepdims=True), own["yield"]).clip(1e-300)
    columns = {
        "yield_share": (own["yield"] / best).mean(axis=0),
        "p_above_limit": (own["spr"] >= model.stock.settings.reference_points.spr_limit).mean(axis=0),
        "change_at_first": np.median(own["at_first"] / found["at_first"][:, :1].clip(1e-300), axis=0) - 1,
    }
    return [{name: float(values[place]) for name, values in columns.items()} for place in range(len(options))]


def score(outcome: Row) -> float:
    """How good an outcome is: near the best yield, with the stock above its limit."""
    return outcome["yield_share"] + SAFETY * outcome["p_above_limit"]


def best_of(rows: Iterable[Row]) -> Row:
    """The first outcome that is as good as any."""
    listed = list(rows)
    highest = max(map(score, listed))
    return next(row for row in listed if score(row) >= highest - TIE)


def is_safe(outcome: Row) -> bool:
    """Whether SPR is probably above its limit."""
    return outcome["p_above_limit"] >= PROBABLE


def cuts(result: Estimated, option: Option) -> list[Row]:
    """The outcomes of the option with less and less `effort`."""
    rows = outcomes(result, [option._replace(effort=effort) for effort in CUTS])
    return [{"effort": effort} | row for effort, row in zip(CUTS, rows, strict=True)]


def least_cut(rows: Sequence[Row]) -> Row:
    """The first of the cuts that is safe, or else the deepest."""
    return next(filter(is_safe, rows), rows[-1])


def cut_with(result: Estimated, limit: Row, release_mortality: float) -> Row | None:
    """The cut in fishing that makes a minimum length safe; None if it is safe alone.

    A longer limit is no way out: where fishing is that heavy, the length that would be safe all but closes the fishery.
    """
    if is_safe(limit):
        return None
    return limit | least_cut(cuts(result, Option(limit["length"], release_mortality=release_mortality)))


def round_lengths(longest: float, most: int = MOST_LENGTHS) -> list[float]:
    """From zero to `longest`, in steps that a regulation could name: 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(longest / most))
    step = next(power * times for times in (1, 2, 5, 10) if longest / (power * times) <= most)
    return np.arange(0, longest, step).round(9).tolist()


def size_limits(result: Estimated, lengths: Sequence[float], release_mortality: float) -> list[Row]:
    """The outcome of each minimum `length`. Zero is no change."""
    rows = outcomes(result, [Option(length, release_mortality=release_mortality) for length in lengths])
    return [{"length": length} | row for length, row in zip(lengths, rows, strict=True)]


def gear_sizes(result: Estimated, lengths: Sequence[float]) -> list[Row]:
    """The outcome of gears that let half of the fish of each `length` escape unharmed. Zero is no change."""
    rows = outcomes(result, [Option(gear=GearChange(length, only_up=True)) for length in lengths])
    return [{"length": length} | row for length, row in zip(lengths, rows, strict=True)]


def gears_in_use(model: Integrated) -> dict[str | None, int]:
    """For each fleet that fishes, the number of the gear that it had in the last year."""
    prepared = model.prepared
    return {
        prepared.fleets[prepared.gears[gear].fleet]: gear for gear in np.flatnonzero(model.data.shares[-1]).tolist()
    }


def gear_change(model: Integrated, gear_l50: float | None, gear_of: str | None) -> GearChange:
    """The change of gear that a proposal asks for, or an error if it names no fleet of this stock."""
    if gear_of is None:
        return GearChange(gear_l50)
    if gear_l50 is not None:
        raise InputError(Message("two_gears_proposed"), key="gear_of")
    fleets = {str(fleet): gear for fleet, gear in gears_in_use(model).items() if fleet is not None}
    if gear_of not in fleets:
        advice = suggestion(gear_of, fleets) if fleets else "The lengths name no fleets."
        raise InputError(Message("unknown_gear_fleet", gear_of=gear_of, advice=advice), key="gear_of")
    return GearChange(like=fleets[gear_of])


def unit_of(stock: Stock) -> str | None:
    """The unit of the lengths, if the stock file or the data give it."""
    lengths = stock.observations.lengths
    return stock.settings.data.length_unit or (lengths.unit if lengths else None)


def has_first_page(fit: Fit) -> bool:
    """Whether the result is of the integrated model, and can be believed at all."""
    model = fit.model
    return isinstance(model, Integrated) and fit.converged and not model.lacks() and not model.uninformed(fit.solution)


class CaughtSizes:
    """The sizes in the catch of a fit that `has_first_page`. Each part is worked out when it is first needed."""

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.model, Integrated)
        self._fit, self._model = fit, fit.model

    def immature_rows(self) -> list[Row]:
        """The share by number of the recent samples that is immature, with the doubt in the length at maturity."""
        if (maturity := self._maturity) is None:
            return []
        recent, widening = self._samples[-1], float(self._model.data.body.maturity_ratio) - 1

        def share(end: str) -> float:
            l50 = maturity[end]
            return 1 - np.average(mean_logistic(recent.edges, l50, widening * l50), weights=recent.counts)

        last_year = Output(labels={"year": recent.years[-1]})
        return rows_of("immature_share", last_year, {end: np.array(share(end)) for end in LEVELS})

    def summary(self) -> decision.Sizes:
        """What the first page needs, with the outcomes of the best minimum length and of none."""
        stock, derived = self._model.stock, self._model.prepared.derived.get("maturity_l50")
        dying = stock.settings.management.release_mortality
        limits = size_limits(self._fit, round_lengths(self._model.longest), dying)
        best, maturity = best_of(limits), self._marks.maturity
        return decision.Sizes(
            name=self._fit.name,
            unit=unit_of(stock),
            samples=self._samples,
            marks=self._marks,
            immature=self.immature_rows(),
            maturity_is_guessed=derived is not None and derived.origin == "linf",
            release_mortality=dying,
            recommended=best,
            unchanged=limits[0],
            with_cut=cut_with(self._fit, best, dying),
            at_maturity=min(limits, key=lambda row: abs(row["length"] - maturity)) if maturity else None,
        )

    @cached_property
    def _samples(self) -> list[Pooled]:
        """The fishery's earliest fish and its latest; or only the latest, if one year was sampled."""
        stock = self._model.stock
        lengths = stock.observations.lengths
        assert lengths is not None
        fishing = np.array([fleet in gears_in_use(self._model) for fleet in lengths.fleets])
        counts = lengths.counts[:, :, fishing].sum(axis=(1, 2))
        sampled = np.flatnonzero(counts.any(axis=1))
        each = min(POOLED_YEARS, len(sampled) // 2)
        found = []
        for places in [sampled[:each], sampled[-each:]] if each else [sampled]:
            fish = counts[places].sum(axis=0)
            mean = float(np.average(midpoints(lengths.edges), weights=fish))
            found.append(Pooled(stock.years[places].tolist(), lengths.edges, fish, mean))
        return found

    @cached_property
    def _maturity(self) -> Row | None:
        """The length at maturity with its interval; None if maturity is known only by age."""
        if self._model.data.body.maturity_at_age is not None:
            return None
        held = dict.fromkeys(LEVELS, float(self._model.parameters["maturity_l50"].value))
        return next((row for row in self._fit._rows if row["name"] == "maturity_l50"), held)

    @cached_property
    def _marks(self) -> Marks:
        model = self._model
        p = problem_of(model).unpack(self._fit._drawn(DRAWS, np.random.default_rng(0)))
        # Where growth in weight just balances natural deaths (Beverton 1992).
        best = p["linf"] * p["weight_b"] / (p["weight_b"] + p["m"] / p["k"])
        estimates = self._fit.solution.estimates
        l50 = np.ravel(estimates.get("selectivity_l50", model.parameters["selectivity_l50"].value))
        gears = {fleet: float(l50[gear]) for fleet, gear in gears_in_use(model).items()}
        maturity = self._maturity["estimate"] if self._maturity else None
        return Marks(gears, maturity, interval_of(np.ravel(best)))
