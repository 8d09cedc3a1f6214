"""The operating model whose stocks are drawn from a file of ranges. It tests rules that set a catch."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import msgspec
import numpy as np

from lime_jax.biology.growth import age_length_key
from lime_jax.data.indicators import length_at_f_equal_m
from lime_jax.data.observations import Observations, stand_in_lengths
from lime_jax.data.stock import assemble
from lime_jax.engine.inference.recovery import replicate_key
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_traced
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.errors import InputError
from lime_jax.management.loop import ranges_dynamics as dynamics
from lime_jax.management.loop.closed_loop import ClosedLoop, Experiment
from lime_jax.management.loop.evaluation import REFERENCE_YEARS
from lime_jax.management.loop.ranges_dynamics import Conditioned, Conditioning, Ranges
from lime_jax.management.loop.ranges_file import RangesFile, ends, ranges, read_operating_model
from lime_jax.management.loop.scores import BASE, YARDSTICKS
from lime_jax.management.rules import ices
from lime_jax.management.rules.built_in import ADJUSTING, ICES, INDICATORS, RULES
from lime_jax.management.rules.choice import Chosen, OwnRule, Rules, chosen_rules
from lime_jax.management.rules.history import History, Regulation
from lime_jax.models.lime.model import Lime
from lime_jax.reporting.messages import Message
from lime_jax.studies.trials import stream_of
from lime_jax.text import number

OBSERVED = (*INDICATORS, "length_ratio")
WIDTH = Width(lanes=25)
MAX_DRAWS = 1000  # for one replicate
TRIAL_DRAWS, LEAST_POSSIBLE = 100, 0.05  # a scenario is refused if less than this share of its trial draws is possible
# LIME's bins, in units of the Linf that the analyst assumes, so that every replicate has the same bins and bounds.
LIME_EDGES = np.linspace(0, 1.3, 27)


class FromRanges(NamedTuple):
    """One scenario. `years` and `reference` cover the history. `lime` is the problem that `lime_spr` refits."""

    conditioning: Conditioning
    ranges: Ranges
    years: np.ndarray
    reference: np.ndarray
    managed_years: int
    interval: int
    lime: Problem | None

    def shape(self) -> Hashable:
        return self.conditioning

    def block(self, lanes: int | None) -> int:
        """The runner saves ten blocks at a time, or fifty replicates of small ones."""
        return WIDTH.here(lanes).block * (2 if self.lime is None else 1)

    def stocks(self, numbers: np.ndarray, rules: Chosen, lanes: int | None) -> "_Stocks":
        return _Stocks(self, numbers, rules, lanes)

    def drawn(self, numbers: np.ndarray, tries: np.ndarray, lanes: int | None) -> tuple[Conditioned, np.ndarray]:
        """Those replicates, and which of them reached their depletion."""
        found = run_batch(self.conditioning, self.ranges, (numbers, tries), WIDTH.here(lanes))
        return found, abs(found.depletion / found.stock.p["depletion"] - 1) < dynamics.DEPLETION_TOLERANCE

    def conditioned(self, numbers: np.ndarray, lanes: int | None) -> tuple[Conditioned, Values]:
        """Each replicate's first possible draw, and how many before it were impossible for each reason."""
        counts = {name: np.zeros(len(numbers), int) for name in ("unsound", "unreached")}
        waiting, kept = np.arange(len(numbers)), None
        for attempt in range(MAX_DRAWS):
            found, reached = self.drawn(numbers[waiting], np.full(len(waiting), attempt), lanes)
            kept = found if kept is None else kept
            for whole, part in zip(jax.tree.leaves(kept), jax.tree.leaves(found), strict=True):
                whole[waiting] = part
            counts["unsound"][waiting] += ~found.sound
            counts["unreached"][waiting] += found.sound & ~reached
            if not len(waiting := waiting[~(found.sound & reached)]):
                return kept, {**counts}
        raise InputError(f"No possible stock was found in {MAX_DRAWS} draws. Widen stock.depletion.")


class _Stocks:
    """The `Stocks` of the closed loop. `record` has axes (replicate, rule, year), and grows as the years pass."""

    def __init__(self, model: FromRanges, numbers: np.ndarray, rules: Chosen, lanes: int | None) -> None:
        def by_rule(values: Array) -> np.ndarray:
            return np.repeat(values[:, None], len(rules), axis=1)

        self.model, self.numbers, self.rules, self.lanes = model, numbers, rules, lanes
        self.start, self.redraws = model.conditioned(numbers, lanes)
        stock, past = self.start.stock, self.start.past
        future = jax.tree.map(lambda x: x[:, : model.managed_years], self.start.future)
        each = stock, self.start.usual, future, self.start.numbers
        self.points = run_batch(dynamics.reference_points, None, each, WIDTH.here(lanes))
        self.fixed_f = self.points["fmsy"][:, None] * [YARDSTICKS.get(str(rule), np.nan) for rule in rules.values()]
        self.state = by_rule(self.start.numbers)
        self.record: Values = {name: by_rule(past[name]) for name in ("spawners", "f", "landings", *INDICATORS)}
        self.ages_caught = past["ages_caught"]  # under the rule that refits LIME
        self.for_ices: Values = {}  # what ICES sets once, at the first advice
        if any(rule in ICES for rule in rules.values()):
            latest = (past[name][:, -ices.POOLED_YEARS :] for name in ("ages_caught", "length"))
            self.lc = dynamics.catch_lc(stock.p, *latest)
            ratio = self._length_ratio(past["ages_caught"], past["length"], past["length_error"])
            catch, index = np.asarray(past["catch"]), np.asarray(past["index"])
            self.record["length_ratio"] = by_rule(ratio)
            self.for_ices = {
                "k": stock.p["k"] * stock.p["k_bias"],
                "index_trigger": ices.index_trigger(index),
                "harvest_rate": ices.harvest_rate(catch, index, ratio)[0],
            }
        self.without_advice = np.array([Regulation(catch) for catch in past["catch"][:, -1]])
        self.cannot_order = dict.fromkeys(Regulation._fields[1:], "which only `mse` on a stock file can test.")

    def known_order(self, name: str, years_managed: int) -> np.ndarray | None:
        """A yardstick sets F itself, and needs no limit."""
        return np.array(Regulation(catch=0.0)) if str(self.rules[name]) in YARDSTICKS else None

    def history(self, column: int, rule: str | OwnRule) -> History:
        seen: dict[str, Any] = {name: x[:, column] for name, x in self.record.items() if name in OBSERVED}
        seen |= self.for_ices
        years = self.model.years[0] + np.arange(seen["catch"].shape[1])
        reference = np.pad(self.model.reference, (0, len(years) - len(self.model.years)))
        l50, l95 = self._assumed_maturity()
        spr = self._spr_by_lime() if rule == "lime_spr" else np.nan
        return History(years, reference, maturity_l50=l50, maturity_l95=l95, spr=spr, **seen)

    def fish(self, orders: np.ndarray, first: int, end: int) -> None:
        # A whole interval is always run, so that one program serves. Any years beyond `end` are not scored.
        years = jax.tree.map(lambda x: x[:, first : first + self.model.interval], self.start.future)
        each = self.start.stock, years, self.state, orders[..., 0], self.fixed_f
        self.state, new = run_batch(dynamics.managed, None, each, WIDTH.here(self.lanes))
        if self.for_ices:
            ratios = self._length_ratio(new["ages_caught"].swapaxes(0, 1), years.length, years.length_error)
            new["length_ratio"] = ratios.swapaxes(0, 1)
        self.record = {name: np.concatenate([values, new[name]], axis=2) for name, values in self.record.items()}
        if self.model.lime is not None:
            column = list(self.rules.values()).index("lime_spr")
            self.ages_caught = np.concatenate([self.ages_caught, new["ages_caught"][:, column]], axis=1)

    def outcome(self) -> tuple[dict[str, np.ndarray], Values]:
        def over(name: str, point: str) -> np.ndarray:
            last = len(self.model.years) - 1
            values = self.record[name][..., last : last + 1 + self.model.managed_years]
            return np.asarray(values / self.points[point][:, None, None])

        series = {
            "ssb_over_ssb_msy": over("spawners", "ssb_msy"),
            "f_over_fmsy": over("f", "fmsy"),
            "catch_over_best": over("landings", "best_yield"),
        }
        stock = self.start.stock
        drawn = {name: stock.p[name] for name in ("depletion", "steepness", "m", "catch_bias", "share_taken")}
        drawn |= {"fmsy": self.points["fmsy"], "depletion_at_msy": self.points["ssb_msy"] / stock.unfished}
        return series, self.redraws | drawn

    def _assumed_maturity(self) -> np.ndarray:
        p = self.start.stock.p
        return np.array([p["maturity_l50"], p["maturity_l50"] + p["maturity_width"]]) * p["maturity_bias"]

    def _length_ratio(self, ages_caught: Array, length: Array, error: Array) -> np.ndarray:
        """Each year's mean length from Lc up, over the LF=M that the analyst's Linf gives."""
        p = self.start.stock.p
        mean = dynamics.mean_above(p, self.lc, ages_caught, length, error)
        return mean / length_at_f_equal_m(self.lc, p["linf"] * p["linf_bias"])[:, None]

    def _spr_by_lime(self) -> np.ndarray:
        """Each replicate's latest SPR, by LIME with the analyst's mistaken life history."""
        problem, p, now = self.model.lime, self.start.stock.p, self.ages_caught.shape[1]
        assert problem is not None
        years, linf = np.arange(now - problem.data.structure.years, now), p["linf"] * p["linf_bias"]
        life = {name: p[name] * p[f"{name}_bias"] for name in ("m", "k")}
        life |= {name: p[name] for name in ("t0", "weight_b", "cv_length")}
        life["maturity_l50"], life["maturity_l95"] = self._assumed_maturity() / linf
        length = np.concatenate([self.start.past["length"], self.start.future.length], axis=1)
        each = {
            "life": life,
            "number": self.numbers,
            "fish": p["fish"],
            "length": length[:, years] / linf[:, None, None],
            "ages_caught": self.ages_caught[:, years],
        }
        return run_batch(_refit_lime, (problem, ~self.model.ranges.stream, years), each, Width().here(self.lanes))


def _lime_template(years: int, max_age: int, options: dict[str, Any], source: str) -> Problem:
    """LIME on that many years of lengths alone. Each fit gives it its own life history."""
    lengths = stand_in_lengths(LIME_EDGES, np.full((years, 1), 100), 10)
    life = {"linf": 1.0, "k": 0.2, "m": 0.3, "maturity_l50": 0.5, "maturity_l95": 0.6, "max_age": max_age}
    tables = {"life_history": life, "lime": {"composition": "multinomial"} | options}
    return problem_of(Lime(assemble(tables, Observations(np.arange(years), lengths), source)))


def _refit_lime(shared: tuple[Problem, Array, Array], replicate: dict[str, Any]) -> Array:
    """The last year's SPR from freshly measured lengths, or NaN if the fit fails.

    A year's fish depend only on the replicate, the year and the catch, so later assessments see the same ones.
    """
    problem, stream, years = shared
    life, key = replicate["life"], replicate_key(stream, replicate["number"])
    at_age = age_length_key(replicate["length"], life["cv_length"], LIME_EDGES)
    proportions = jnp.einsum("ya,yab->yb", replicate["ages_caught"], at_age)
    counts = jax.vmap(
        lambda year, shares: jax.random.multinomial(jax.random.fold_in(key, year), replicate["fish"], shares)
    )(years, proportions)
    solution = solve_traced(
        replace(problem, values=problem.values | life).with_data(replace(problem.data, counts=counts[:, None]))
    )
    return jnp.where(solution.converged, solution.estimates["spr"][-1], jnp.nan)


def experiment(
    path: Path, rules: Rules | None, overrides: Mapping[str, Any], robustness: bool, seed: int, lanes: int | None
) -> Experiment:
    """The test of these rules on the file's stocks, in each of its scenarios that is possible."""
    file, source = read_operating_model(path, overrides)
    plan, warnings = file.management, list[str]()
    chosen = chosen_rules(plan.rules if rules is None else rules, [*RULES, *YARDSTICKS])
    base, loops = operating_model(file, chosen, seed, source), {}
    for label, changes in _scenarios(file, robustness):
        model = base._replace(ranges=base.ranges._replace(parameters=base.ranges.parameters | changes))
        if (fault := _impossible(model, lanes and min(lanes, file.replicates))) is None:
            loops[label] = ClosedLoop(model, chosen, file.rules, plan.years, plan.interval, {})
        elif label == BASE:
            raise InputError(f"{source}: {fault}")
        else:
            warnings.append(Message("scenario_impossible", label=label, fault=fault))
    if file.rules.reference_years is None:
        warnings.append(Message("reference_years_differ", count=REFERENCE_YEARS))
    return Experiment(
        name=file.name,
        last_year=int(base.years[-1]),
        replicates=file.replicates,
        scenarios=loops,
        settings={"operating_model": msgspec.json.decode(msgspec.json.encode(file))},
        defaults={"operating_model": _defaults(file)},
        warnings=warnings,
        notes=_notes(file, base, chosen),
        review=_review_redraws,
    )


def _defaults(table: msgspec.Struct) -> dict[str, Any]:
    """The default of each key that has one, table by table, as JSON holds it."""
    found = {}
    for field in msgspec.structs.fields(table):
        if isinstance(value := getattr(table, field.name), msgspec.Struct):
            found[field.encode_name] = _defaults(value)
        elif not field.required:
            default = field.default_factory() if callable(field.default_factory) else field.default
            found[field.encode_name] = msgspec.json.decode(msgspec.json.encode(default))
    return found


def operating_model(model: RangesFile, rules: Chosen, seed: int, source: str) -> FromRanges:
    """The base scenario of the file."""
    fleet, plan = model.fleet, model.management
    years = np.arange(fleet.effort_years[0], fleet.effort_years[-1] + 1)
    interpolation = np.array([np.interp(years, fleet.effort_years, knot) for knot in np.eye(len(fleet.effort_years))]).T
    # Scenarios and rules all share their random numbers, so their differences are not chance.
    drawn = Ranges(
        stream_of(seed, "mse"), {**ranges(model)}, np.array([fleet.effort_lower, fleet.effort_upper]), interpolation
    )
    first, last = model.rules.reference_years or (years[-REFERENCE_YEARS], years[-1])
    lime = (
        _lime_template(plan.lime_years, model.stock.max_age, model.lime, source)
        if "lime_spr" in rules.values()
        else None
    )
    conditioning = Conditioning(model.stock.max_age, plan.interval * -(-plan.years // plan.interval))
    reference = (years >= first) & (years <= last)
    return FromRanges(conditioning, drawn, years, reference, plan.years, plan.interval, lime)


def _scenarios(model: RangesFile, robustness: bool) -> Iterator[tuple[str, Values]]:
    yield BASE, {}
    for key in model.robustness.__struct_fields__ if robustness else ():
        for value in map(ends, getattr(model.robustness, key)):
            yield f"{key} {'-'.join(f'{end:g}' for end in dict.fromkeys(value))}", {key: value}


def _impossible(model: FromRanges, lanes: int | None) -> str | None:
    """Why nearly every draw would have to be thrown away, if so."""
    found, reached = model.drawn(np.arange(TRIAL_DRAWS), np.zeros(TRIAL_DRAWS, int), lanes)
    if (found.sound & reached).mean() >= LEAST_POSSIBLE:
        return None
    if found.sound.mean() < 0.5:
        return (
            f"in {1 - found.sound.mean():.0%} of the draws, fleet.selectivity_l5 is not below selectivity_full, or "
            "full selection or maturity is not below stock.linf. Narrow those ranges."
        )
    nearest, wanted = found.depletion[found.sound], found.stock.p["depletion"][found.sound]
    low, high = model.ranges.parameters["depletion"]
    start = f"a depletion of {low:g} to {high:g} was reached in only {(found.sound & reached).mean():.0%} of the draws."
    typical = number(float(np.median(nearest)))
    if np.median(nearest / wanted) > 1:
        return (
            f"{start} Even at fleet.max_f a typical stock stays at {typical}, as fish spawn at sizes that are not "
            "caught. Raise stock.depletion, or widen the selectivity."
        )
    return f"{start} Even unfished, a typical stock ends at {typical}. Lower stock.depletion."


def _review_redraws(experiment: Experiment, arrays: Values) -> None:
    """Say how many stocks were impossible, and so were drawn again."""
    unsound, unreached = (int(arrays[key][0].sum()) for key in ("unsound", "unreached"))
    if unsound + unreached:
        experiment.notes.append(Message("stocks_drawn_again", unreached=unreached, unsound=unsound))
    redrawn = zip(experiment.scenarios, (arrays["unsound"] + arrays["unreached"]).mean(axis=1), strict=True)
    if narrowed := [f"{label} ({x / (1 + x):.0%})" for label, x in redrawn if x > 1 / 3]:
        experiment.warnings.append(Message("many_draws_impossible", scenarios=narrowed))


def _notes(model: RangesFile, base: FromRanges, rules: Chosen) -> list[str]:
    notes: list[str] = [Message("reference_period", years=base.years[base.reference])]
    if adjusting := [name for name in ADJUSTING if name in rules.values()]:
        start = "a mean of the catches" if model.rules.base == "catch" else "the limit in force"
        notes.append(Message("base_of_rules", base=model.rules.base, start=start, rules=adjusting))
    if used := {name: years for name, years in ices.INTERVALS.items() if name in rules.values()}:
        notes.append(
            Message("ices_rules_in_loop", catch_years=ices.CATCH_YEARS, medium_k=ices.MEDIUM_K, fast_k=ices.FAST_K)
        )
    if other := [f"{name} every {years}" for name, years in used.items() if years != base.interval]:
        notes.append(Message("ices_interval_differs", interval=base.interval, other=other))
    return notes
