"""`measures`: the size to catch, the effort or limit that would reach the target, and what a proposal would do."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from msgspec.structs import asdict, replace

from lime_jax.assessment import sizes
from lime_jax.assessment.assess import assess
from lime_jax.assessment.estimates import as_frame, blank_row, reference_levels
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.posterior import Posterior
from lime_jax.biology.projection import path, years_to_reach
from lime_jax.data.stock import Stock
from lime_jax.data.usage import unused_notes
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError, check_whole, is_within
from lime_jax.models.integrated.future import Fish, LastYear, Projected, SizeLimits, fish_of, for_draws, settled
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting.decision import LESS_FISHING
from lime_jax.reporting.estimates import LEVELS
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.measures import MeasuresFound, measures_report
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Section
from lime_jax.text import Row, number, plain

if TYPE_CHECKING:
    import pandas as pd

YEARS, MAPPED_DRAWS = 50, 200
EFFORTS, LIMITS = np.geomspace(1e-3, 1e3, 73), np.linspace(0, 1, 61)  # searched; limits are shares of Linf
MAPPED_EFFORTS, MAPPED_LIMITS = np.linspace(0, 1.5, 25), np.linspace(0, 0.9, 25)

DRAWS = 1000
CHANCES = (0.5, 0.75, 0.9)
MOST_EFFORT = 10.0
RECOMMENDED = {"recommended_length": "minimum_length", "recommended_gear_l50": "gear_l50"}  # rows, and their options
PROPOSAL = ("minimum_length", "maximum_length", "effort", "gear_l50", "gear_of")


def _grid(now: LastYear, fish: Fish, lengths: Array, efforts: Array, release_mortality: Array) -> tuple[Array, Array]:
    """SPR and yield, on axes (draw, limit, effort)."""

    def one(now: LastYear) -> tuple[Array, Array]:
        return jax.vmap(lambda at: settled(now, fish, SizeLimits(at, np.inf, release_mortality), efforts))(lengths)

    return jax.lax.map(one, now)


def _both_ways(now: LastYear, fish: Fish, lengths: Array, release_mortality: Array) -> tuple[Array, Array]:
    by_effort = _grid(now, fish, np.zeros(1), EFFORTS, release_mortality)[0]
    return by_effort[:, 0], _grid(now, fish, lengths, np.ones(1), release_mortality)[0][..., 0]


def needed(model: Integrated, now: LastYear, target: float, release_mortality: float) -> dict[str, np.ndarray]:
    """Each draw's SPR, and the effort and the limit that give the target; infinite where none does."""
    lengths = LIMITS * model.longest
    by_effort, by_limit = call(_both_ways, now, fish_of(model.data), lengths, release_mortality, level="tuned")
    return {
        "spr": by_limit[:, 0],
        "f_multiplier": np.exp([np.interp(-target, -spr, np.log(EFFORTS), right=np.inf) for spr in by_effort]),
        "minimum_length": np.array([np.interp(target, spr, lengths, right=np.inf) for spr in by_limit]),
    }


def mapped(model: Integrated, now: LastYear, release_mortality: float) -> list[Row]:
    """Over a grid: the median SPR, and the mean yield as a share of the best that the grid allows the same draw."""
    lengths, some = MAPPED_LIMITS * model.longest, jax.tree.map(lambda part: part[:MAPPED_DRAWS], now)
    spr, landed = call(_grid, some, fish_of(model.data), lengths, MAPPED_EFFORTS, release_mortality, level="tuned")
    spr, landed = np.median(spr, axis=0), np.mean(landed / landed.max(axis=(1, 2), keepdims=True).clip(1e-300), 0)
    return [
        {"minimum_length": float(length), "effort": float(effort), "spr": spr[i, j], "yield_over_best": landed[i, j]}
        for i, length in enumerate(lengths)
        for j, effort in enumerate(MAPPED_EFFORTS)
    ]


def outcomes(
    model: Integrated, now: LastYear, met: Array, target: float, option: sizes.Option, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """A proposal that starts in the year after the last with data, against no change. Its gear selects `met`."""
    shocks, rules = random.standard_normal((len(now.f), YEARS + 2)), np.array(option[:4], float)
    points = replace(model.stock.settings.reference_points, spr_target=target)
    goals = np.array([reference_levels(points, h).depletion_target for h in np.asarray(now.life["steepness"]).tolist()])
    found = call(_Proposal(model.outlook), now, met, goals, fish_of(model.data), shocks, rules, level="tuned")
    return {
        "proposed_spr": found["spr"],
        "p_target": found["spr"] >= target,
        "first_year_catch_change": found["catch"] - 1,
        # Where today's fishing would end in no stock at all, any yield is an infinite gain, but a closure has none.
        "long_run_yield_change": np.where(option.effort == 0, -1.0, np.nan_to_num(found["yield"] - 1, posinf=np.inf)),
        "years_to_recover": np.where(found["years"] > YEARS, np.inf, found["years"]),
    }


@dataclass(frozen=True)
class _Proposal:
    projected: Projected

    def __call__(self, now: LastYear, met: Array, goals: Array, fish: Fish, shocks: Array, rules: Array) -> Values:
        limits, effort = SizeLimits(*rules[:3]), rules[3]

        def one(draw: tuple[LastYear, Array, Array, Array]) -> Values:
            now, met, goal, shocks = draw
            regeared = now._replace(met=met)
            last = self.projected(now, fish, SizeLimits())
            first = last.fished(last.current_f, shocks[0])[0]
            changed = self.projected(regeared, fish, limits)
            changed = changed._replace(state=first.state, strength=first.strength)
            ahead = path(changed, shocks[1:], f=jnp.full(YEARS + 1, effort * last.current_f))
            spr, landed = settled(regeared, fish, limits, effort)
            return {
                "spr": spr,
                "catch": ahead["catch"][0] / first.fished(last.current_f, shocks[1])[1],
                "yield": landed / settled(now, fish, SizeLimits(), jnp.ones(()))[1],
                "years": years_to_reach(ahead["depletion"] >= goal),
            }

        return jax.lax.map(one, (now, met, goals, shocks))


@dataclass(frozen=True, eq=False, repr=False)
class Measures(Result):
    """What size to catch, and what would reach the target SPR. `plot` shows SPR and yield over size and effort.

    `estimates` has `recommended_length`, the minimum length that does best over all the draws, and
    `recommended_gear_l50`, the same for a gear; each is zero where no change is as good.

    It has `f_multiplier`, the share of today's fishing that gives the target, and `minimum_length`, the
    smallest limit that does at today's effort: zero where none is needed, and missing where none is enough.
    `p_no_limit_needed` and `p_no_limit_enough` are the chances of those two. A proposal adds `proposed_spr`,
    `p_target`, `first_year_catch_change`, `long_run_yield_change` (as shares) and `years_to_recover`.

    Attributes:
        source: The assessment.
        settings: The target, the release mortality and any proposal.
        options: No change, each recommendation, each fleet's gear and any proposal, by name. Each has its mean
            `yield_share` of the best, its `p_above_limit` for SPR, and the `change_at_first` in the weight landed.
            Where the minimum length is not safe alone, "less_fishing_and_minimum_length" has the `effort` that is.

    Example:
        >>> lj.measures(lj.assess(stock)).estimates.set_index("name").loc["minimum_length"]
    """

    name: str
    source: Fit | Posterior
    seed: int
    settings: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    options: dict[str, Row]
    _rows: list[Row]
    _by_chance: list[Row]
    _model: Integrated
    _draws: LastYear

    _writes_plots = True

    @property
    def subtitle(self) -> str:
        return f"What size to catch, and measures to reach an SPR of {self.settings['target']:.0%}"

    @property
    def converged(self) -> bool:
        """Whether the assessment converged, as it must have."""
        return self.source.converged

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a quantity: the median, SD and central 95% of the assessment's draws, or a probability."""
        return as_frame(self._rows)

    def sections(self, full: bool = True) -> list[Section]:
        unit = sizes.unit_of(self._model.stock)
        found = MeasuresFound(self._rows, self._by_chance, self.options, self.settings, unit, YEARS, self.seed)
        return measures_report(self, found, self.source._account, getattr(self.source, "_sizes", None), full)

    @cached_property
    def _map(self) -> list[Row]:
        return mapped(self._model, self._draws, self.settings["release_mortality"])

    def _record(self) -> dict[str, Any]:
        run = {"method": self.source.method, "converged": self.converged, "seed": self.seed}
        return (
            run
            | self.settings
            | {"by_chance": [dict(row) for row in self._by_chance], "options": option_rows(self.options)}
        )

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import measures_map

        return {"map": lambda: measures_map(self._map, self.settings)}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {
            "measures": self._rows,
            "options": option_rows(self.options),
            "by_chance": self._by_chance,
            "map": self._map,
        }

    def _inputs(self) -> Collection[str]:
        return self.source._inputs()


def measures(
    result: Fit | Posterior | Stock,
    target: float | None = None,
    release_mortality: float | None = None,
    *,
    minimum_length: float | None = None,
    maximum_length: float | None = None,
    effort: float | None = None,
    gear_l50: float | None = None,
    gear_of: str | None = None,
    seed: int = 0,
) -> Measures:
    """Recommend a size to catch, and find the effort or size limit that would reach a target SPR. It needs no catch.

    The release mortality and the proposal are by default those under the stock's `[management]`.

    Args:
        result: From `assess`, or a posterior of `Integrated`; or a stock, which is assessed first.
        target: The SPR to reach. By default, the stock's `reference_points.spr_target`.
        release_mortality: The share of released fish that die.
        minimum_length: A size limit to try, in the unit of the lengths.
        maximum_length: Fish above this are released too, which makes a slot.
        effort: Fishing to try, as a multiple of today's.
        gear_l50: Try a gear that keeps half of the fish of this length. Those that escape it are unharmed.
        gear_of: Try giving every fleet the gear of the fleet of this name.
        seed: For the draws.

    Returns:
        Each measure with its interval, and the outcome of any proposal.

    Example:
        >>> print(lj.measures(lj.assess(stock), release_mortality=0.1, minimum_length=40))
    """
    result = assess(result) if isinstance(result, Stock) else result
    model = getattr(result, "model", None)
    if not isinstance(result, Fit | Posterior) or not isinstance(model, Integrated):
        raise InputError("`measures` takes a result of the integrated model, as from assess(stock).")
    proposal = dict(zip(PROPOSAL, (minimum_length, maximum_length, effort, gear_l50, gear_of), strict=True))
    settings = checked_request(model, seed, target=target, release_mortality=release_mortality, **proposal)
    if not result.converged:
        raise InputError(Message("measures_need_convergence", reason=result.message))
    warnings, random = list(result.warnings), np.random.default_rng(seed)
    x = result._drawn(DRAWS, random, warnings)
    now = model.today(x)
    found = needed(model, now, settings["target"], settings["release_mortality"])
    efforts, limits = found["f_multiplier"], found["minimum_length"]
    found |= {"p_no_limit_needed": limits == 0, "p_no_limit_enough": np.isinf(limits)}
    if (proposed := proposed_option(model, settings)) is not None:
        met = for_draws(proposed.gear, problem_of(model), x) if proposed.gear != sizes.GearChange() else now.met
        found |= outcomes(model, now, met, settings["target"], proposed, random)
    by_chance = [
        {"chance": chance, "f_multiplier": _at(efforts, 1 - chance), "minimum_length": _at(limits, chance)}
        for chance in sorted({*CHANCES, model.stock.settings.management.chance})
    ]
    notes = [
        Message("measures_assume", year=model.stock.years[-1]),
        Message("release_mortality_assumed", release_mortality=settings["release_mortality"]),
        Message("gear_change_assumes"),
        Message("limits_tried_up_to", longest=model.longest),
        *unused_notes(model.stock, "integrated", "measures"),
    ]
    options = _options(result, model, settings)
    rows = [
        *(blank_row(name) | {"estimate": options[option]["length"]} for name, option in RECOMMENDED.items()),
        *(_summary(name, values) for name, values in found.items()),
    ]
    if result._caveats().uninformed:
        options, rows, by_chance = {}, [blank_row(row["name"]) for row in rows], []
    return Measures(result.name, result, int(seed), settings, warnings, notes, options, rows, by_chance, model, now)


def named_options(model: Integrated, fleets: list[str], request: Mapping[str, Any]) -> dict[str, sizes.Option]:
    """The ways to fish that need no search: no change, each fleet's gear if there are several, and any proposal."""
    options = {"no_change": sizes.Option()}
    for fleet in fleets if len(fleets) > 1 else ():
        options[f"gear_of_{fleet}"] = sizes.Option(gear=sizes.gear_change(model, None, fleet))
    return options | ({"proposal": proposed} if (proposed := proposed_option(model, request)) else {})


def _options(result: Fit | Posterior, model: Integrated, request: Mapping[str, Any]) -> dict[str, Row]:
    """The outcome of each named option, of the best minimum length with any cut that it needs, and of the best gear."""
    lengths, dying = sizes.round_lengths(model.longest), request["release_mortality"]
    named = named_options(model, [*map(str, sizes.gears_in_use(model))], request)
    others = dict(zip(named, sizes.outcomes(result, [*named.values()]), strict=True))
    limit = sizes.best_of(sizes.size_limits(result, lengths, dying))
    cut = sizes.cut_with(result, limit, dying)
    return {
        "no_change": others.pop("no_change"),
        "minimum_length": limit,
        **({f"{LESS_FISHING}minimum_length": cut} if cut else {}),
        "gear_l50": sizes.best_of(sizes.gear_sizes(result, lengths)),
        **others,
    }


def proposed_option(model: Integrated, request: Mapping[str, Any]) -> sizes.Option | None:
    """The way to fish that a checked request proposes, if it proposes any."""
    if all(request[key] is None for key in PROPOSAL):
        return None
    return sizes.Option(
        minimum_length=request["minimum_length"] or 0.0,
        maximum_length=request["maximum_length"] or math.inf,
        release_mortality=request["release_mortality"],
        effort=1.0 if request["effort"] is None else request["effort"],
        gear=sizes.gear_change(model, request["gear_l50"], request["gear_of"]),
    )


def checked_request(model: Integrated, seed: int = 0, **given: Any) -> dict[str, Any]:
    """The request, completed from the stock file. It needs no fit, so a command can refuse before fitting."""
    check_whole("seed", seed, 0, 2**32 - 1)
    in_file = asdict(model.stock.settings.management) | {"target": model.stock.settings.reference_points.spr_target}
    longest = float(model.data.body.classes[-1])
    length = f"a length from 0 to {number(longest)}, in the unit of the data"
    ranges = {
        "target": (0.01, 0.99, "an SPR from 0.01 to 0.99, such as 0.4"),
        "release_mortality": (0, 1, "a share from 0 to 1, such as 0.2"),
        **dict.fromkeys(("minimum_length", "maximum_length", "gear_l50"), (0, longest, length)),
        "effort": (0, MOST_EFFORT, f"a multiple of today's from 0 to {MOST_EFFORT:g}, such as 0.7"),
    }
    given = {name: value for name, value in given.items() if value is not None}
    if given.keys() & {"gear_l50", "gear_of"}:  # either replaces the gear that the file proposes
        in_file |= {"gear_l50": None, "gear_of": None}
    request: dict[str, Any] = {}
    for name, (low, high, words) in ranges.items():
        value = given.get(name, in_file[name])
        if value is not None and not is_within(value, low, high):
            raise InputError(Message("measure_out_of_range", name=name, range=words, value=value), key=name)
        request[name] = None if value is None else float(value)
    least, most = request["minimum_length"] or 0, request["maximum_length"]
    if most is not None and most <= least:
        raise InputError(Message("size_limits_reversed", most=most, least=least), key="maximum_length")
    request["gear_of"] = given.get("gear_of", in_file["gear_of"])
    sizes.gear_change(model, request["gear_l50"], request["gear_of"])
    return request


def _at(values: np.ndarray, level: float) -> float | None:
    return plain(np.quantile(values, level, method="inverted_cdf"))


def _summary(name: str, values: np.ndarray) -> Row:
    row = blank_row(name)
    if values.dtype == bool:
        return row | {"estimate": float(values.mean())}
    se = float(values.std()) if np.isfinite(values).all() else None
    return row | {key: _at(values, level) for key, level in LEVELS.items()} | {"se": se}


def option_rows(options: Mapping[str, Row]) -> list[Row]:
    """The options as a table."""
    return [{"option": name, "length": None, "effort": None} | row for name, row in options.items()]
