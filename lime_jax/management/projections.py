"""`project`: a stock's futures under other fishing, its chance of rebuilding, and a decision table."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.assessment.assess import assess
from lime_jax.assessment.estimates import as_frame, rows_of
from lime_jax.assessment.fit import Fit, fixed_notes, rests_on_a_bound
from lime_jax.assessment.posterior import Posterior
from lime_jax.biology.projection import path
from lime_jax.data.stock import Stock, given_settings
from lime_jax.data.usage import unused_notes
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.errors import InputError, check_whole, is_within
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import interval_of
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.advice import ProjectedTables, projection_report
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)"
_SHARE = re.compile(rf"(?:{_NUMBER}(%?)[*x]?)?(current|ftarget|f40|[fu]msy)")
_FIXED = re.compile(rf"([fu]|catch)={_NUMBER}")


class Scenario(NamedTuple):
    """`amount` times the `basis`: "current", "ftarget", "f40", "fmsy", or a plain "f" or "catch"."""

    label: str
    basis: str
    amount: float


def parsed(text: object) -> Scenario:
    label = re.sub(r"\s+", "", str(text)).lower()
    scenario = None
    if label == "none":
        scenario = Scenario(label, "f", 0.0)
    elif share := _SHARE.fullmatch(label):
        amount = float(share[1] or 1) / (100 if share[2] else 1)
        scenario = Scenario(label, share[3].replace("umsy", "fmsy"), amount)
    elif fixed := _FIXED.fullmatch(label):
        scenario = Scenario(label, "catch" if fixed[1] == "catch" else "f", float(fixed[2]))
    if scenario is None or not math.isfinite(scenario.amount):
        raise InputError(Message("no_such_scenario", text=repr(text)))
    return scenario


class Shared(NamedTuple):
    """What all the draws of a projection share.

    `stock` is the `shared` part of `LastYears`. `centre` is the estimates about which the state is linearised, if it
    is. `sigma` replaces the model's own log SD of the yearly shocks. `amounts` has the amount of each scenario.
    """

    stock: Any
    centre: Array | None
    sigma: Array | None
    amounts: Array


@dataclass(frozen=True)
class Futures:
    """Projects one draw. It gives arrays on (scenario, year) from the last year of data, and the reference points."""

    stock_of: Callable[[Any, Any], Any]
    bases: tuple[str, ...]
    spr_target: float = 0.4

    def __call__(self, shared: Shared, draw: tuple[Any, Array]) -> tuple[Values, Values]:
        x, shocks = draw
        last = self._last_year(shared, x)
        points = last.references()
        if "f40" in points:
            own = (points["f40"], points["depletion_at_f40"]) if self.spr_target == 0.4 else None
            points["ftarget"], points["depletion_at_ftarget"] = own or last.at_spr(self.spr_target)
        first, caught = last.fished(last.current_f, shocks[0])
        rates = points | {"current": last.current_f, "f": 1.0}
        by_rate = [i for i, basis in enumerate(self.bases) if basis != "catch"]
        by_catch = [i for i, basis in enumerate(self.bases) if basis == "catch"]
        parts = []
        if by_rate:
            f = jnp.minimum(jnp.array([shared.amounts[i] * rates[self.bases[i]] for i in by_rate]), last.max_f)
            parts.append(jax.vmap(lambda f: path(first, shocks[1:], f=jnp.full(len(shocks) - 1, f)))(f))
        if by_catch:
            parts.append(jax.vmap(lambda c: path(first, shocks[1:], catch=c))(shared.amounts[jnp.array(by_catch)]))
        order = np.argsort(by_rate + by_catch)
        known = {"depletion": last.depletion, "biomass": last.biomass, "f": last.current_f, "catch": caught}
        paths = {name: jnp.concatenate([part[name] for part in parts])[order] for name in known}
        return {name: jnp.insert(paths[name], 0, value, axis=1) for name, value in known.items()}, points

    def _last_year(self, shared: Shared, x: Any) -> Any:
        stock = self.stock_of(x, shared.stock)
        if shared.centre is not None:
            # Normal draws stray from the curved ridge on which such a stock survives its catches. The delta method
            # keeps the state as uncertain as the fit says it is.
            centre, shift = jax.jvp(
                lambda x: jnp.log(self.stock_of(x, shared.stock).state), (shared.centre,), (x - shared.centre,)
            )
            stock = stock._replace(state=jnp.exp(centre + shift))
        return stock if shared.sigma is None else stock._replace(sigma=shared.sigma)


def simulated_futures(
    model: StockModel, scenarios: Sequence[Scenario], x: Array, shocks: Array, centre: Array | None, sigma: float | None
) -> tuple[Values, Values]:
    """The paths, on axes (draw, scenario, year), and each draw's reference points.

    `x` has the working vector of each draw, and `shocks` its standard normal number for each year. `centre` and `sigma`
    are as in `Shared`.
    """
    stock_of, draws, stock = model.last_years(np.asarray(x))
    bases, amounts = tuple(one.basis for one in scenarios), np.array([one.amount for one in scenarios])
    futures = Futures(stock_of, bases, model.stock.settings.reference_points.spr_target)
    shared = Shared(stock, centre, None if sigma is None else np.asarray(sigma), amounts)
    return run_batch(futures, shared, (draws, shocks), Width(lanes=1, rounds=50).here())


if TYPE_CHECKING:
    import pandas as pd


STATES = {"low": (0.0, 0.25), "middle": (0.25, 0.75), "high": (0.75, 1.0)}  # quantiles of the last year's depletion
WRITTEN_DRAWS = 1000
MAX_VALUES = 20_000_000  # draws x scenarios x years
MOST_UNUSABLE = 0.1
TARGETS = {
    "fmsy": ("depletion_at_msy", "the biomass that gives MSY"),
    "f40": ("depletion_at_f40", "the biomass at F40"),
    "ftarget": ("depletion_at_ftarget", "the biomass at the target SPR"),
}
ORDER = ("b_over_target", "depletion", "biomass", "f", "catch", "catch_over_current")


def decision_rows(scenarios: Sequence[str], paths: Values, limit: float | None) -> list[Row]:
    """`paths` are on axes (draw, scenario, year), where year 0 is the last year of data."""
    order, rows = np.argsort(paths["depletion"][:, 0, 0], kind="stable"), []
    catch = "catch" if "catch" in paths else "catch_over_current"
    for place, scenario in enumerate(scenarios):
        for state, (first, last) in STATES.items():
            chosen = order[round(first * len(order)) : round(last * len(order))]
            own = {name: np.asarray(values[chosen, place]) for name, values in paths.items()}
            rows.append(
                {
                    "scenario": scenario,
                    "state": state,
                    "probability": last - first,
                    "depletion_now": float(np.median(own["depletion"][:, 0])),
                    "depletion": float(np.median(own["depletion"][:, -1])),
                    "p_above_target": float((own["b_over_target"][:, -1] >= 1).mean()),
                    "p_above_limit": None if limit is None else float((own["depletion"][:, -1] >= limit).mean()),
                    catch: float(np.median(own[catch][:, 1:].mean(axis=1))),
                }
            )
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Result):
    """A stock's possible futures. `plot` shows biomass, the chance of having rebuilt, and catch, for each scenario.

    Attributes:
        source: The fit or posterior that was projected.
        settings: The years, draws, target and sigma that were used.
        target: What counts as rebuilt, in words.
        draws: Every future, by the names in `estimates`, on axes (draw, scenario, year). The scenarios are in the
            order of `rebuilding`, and the first year is the last one with data.

    Example:
        >>> lj.project(fit, ["current", "f40"]).rebuilding
    """

    source: Fit | Posterior
    seed: int
    settings: dict[str, Any]
    target: str
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]
    _rebuilding: list[Row]
    draws: Values
    _decisions: list[Row]

    _writes_plots = True

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(name=self.source.name)

    @property
    def subtitle(self) -> str:
        years, draws = self.settings["years"], self.settings["draws"]
        return f"{years} years projected by {self.source._method_title}, in {draws:,} draws"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a quantity, scenario and year: the median, SD and central 95% of the draws, or a probability."""
        return as_frame(self._rows)[["name", "scenario", "year", "estimate", "se", "lower", "upper"]]

    @cached_property
    def rebuilding(self) -> "pd.DataFrame":
        """One row a scenario: the median years to rebuild with a 95% range, missing where beyond the projection."""
        whole = dict.fromkeys(("years_to_rebuild", "lower", "upper", "even_odds_year"), "Int64")
        return data_frame(self._rebuilding).astype(whole | {"p_catch_taken": float})

    @cached_property
    def decision_table(self) -> "pd.DataFrame":
        """One row a scenario and state of nature: the lowest quarter of today's depletion, the middle half, the top."""
        return data_frame(self._decisions)

    def sections(self, full: bool = True) -> list[Section]:
        tables = ProjectedTables(self._rows, self._rebuilding, self._decisions, self.target, self.settings, self.seed)
        return projection_report(self, tables, self.source._account, full)

    def _record(self) -> dict[str, Any]:
        run = {"method": self.source.method, "converged": self.source.converged, "seed": self.seed, **self.settings}
        tables = {"rebuilding": self._rebuilding, "decision_table": self._decisions}
        return run | {name: [dict(row) for row in rows] for name, rows in tables.items()}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import projections

        return {"projection": lambda: projections(self.source._view, self._rows)}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        tables = {"projection": self._rows, "rebuilding": self._rebuilding, "decision_table": self._decisions}
        return {**tables, "draws": self._draw_rows()}

    def _draw_rows(self) -> Iterator[Row]:
        years = [str(self._rows[0]["year"] + ahead) for ahead in range(self.settings["years"] + 1)]
        for name in filter(self.draws.__contains__, ("depletion", "catch", "catch_over_current")):
            for draw, paths in enumerate(self.draws[name][:WRITTEN_DRAWS].tolist()):
                for row, values in zip(self._rebuilding, paths, strict=True):
                    labels = {"name": name, "scenario": row["scenario"], "draw": draw}
                    yield labels | dict(zip(years, values, strict=True))

    def _inputs(self) -> Collection[str]:
        return self.source._inputs()


def project(
    result: Fit | Posterior | Stock,
    scenarios: str | Sequence[str] | None = None,
    *,
    years: int = 30,
    draws: int = 1000,
    target: str | float | None = None,
    sigma: float | None = None,
    seed: int = 0,
) -> Projection:
    """Project a stock forward, with the uncertainty of its parameters and of its future recruitment.

    Args:
        result: A converged fit or posterior of the integrated model, LIME, catch-at-age or the production model;
            or a stock, which is assessed first.
        scenarios: "current", "ftarget" (the F at the stock's target SPR), "f40", "fmsy", a share of one as in
            "0.75fmsy", "none", "f=0.2" or "catch=500". By default, those that the assessment supports.
        years: How far to project.
        draws: Futures to simulate.
        target: The biomass that counts as rebuilt: that at "fmsy", "ftarget" or "f40", or a share of the unfished
            biomass. By default, the stock's own reference point if it has one.
        sigma: The log SD of future recruitment, or of biomass in the production model. By default, the model's own.
        seed: For the draws, which all scenarios share.

    Returns:
        Each scenario's path, and its chance and time of rebuilding.

    Example:
        >>> print(lj.project(fit, ["current", "f40", "none"], years=15))
    """
    result = assess(result) if isinstance(result, Stock) else result
    model = _projectable(result)
    chosen, target = checked_request(model, scenarios, years, draws, target, sigma, seed)
    warnings, random = list(result.warnings), np.random.default_rng(seed)
    x = result._drawn(draws, random, warnings)
    centre = result.solution.x if isinstance(result, Fit) and model.near_collapse else None
    sigma = model.unestimated_sigma() if sigma is None else float(sigma)
    paths, points = simulated_futures(model, chosen, x, random.standard_normal((draws, years + 1)), centre, sigma)
    goal = points[TARGETS[target][0]] if isinstance(target, str) else np.full(draws, target)
    paths = _usable(paths | {"b_over_target": paths["depletion"] / goal[:, None, None]}, warnings)

    estimated = {row["name"] for row in result._rows}
    if estimated.isdisjoint(("msy", "unfished_stock")):
        paths["catch_over_current"] = (catch := paths.pop("catch")) / catch[..., :1]
    if "spawning_biomass" not in estimated and model.method != "production":
        del paths["biomass"]
    last_year = int(np.ravel(model.outputs[model.tracked[0]].labels["year"])[-1])
    rebuilding = rebuilding_rows(chosen, paths, last_year)
    warnings += [
        Message("catch_cannot_be_taken", scenario=row["scenario"], share=1 - row["p_catch_taken"])
        for row in rebuilding
        if row["p_catch_taken"] is not None and row["p_catch_taken"] < 0.995
    ]
    words = TARGETS[target][1] if isinstance(target, str) else f"{target:.0%} of the unfished biomass"
    settings = {"years": years, "draws": draws, "target": target, "sigma": sigma}
    limit = (
        result._view.points.depletion_limit
        if "f40" in points
        else model.stock.settings.reference_points.depletion_limit
    )
    declared = given_settings(model.stock).get("reference_points")
    rows, notes = yearly_rows(chosen, paths, last_year, limit if declared else None), _notes(result, model, sigma)
    notes += [Message("projection_limit", limit=limit)] if limit else []
    decisions = decision_rows([scenario.label for scenario in chosen], paths, limit)
    return Projection(result, int(seed), settings, words, warnings, notes, rows, rebuilding, paths, decisions)


def checked_request(
    model: StockModel,
    scenarios: str | Sequence[str] | None,
    years: int,
    draws: int,
    target: str | float | None,
    sigma: float | None,
    seed: int,
) -> tuple[list[Scenario], str | float]:
    """The scenarios and the target, with their defaults. It needs no fit, so a command can refuse before fitting."""
    if model.outlook is None:
        raise InputError(Message("nothing_to_project", title=model.title))
    check_whole("years", years, 1, 200)
    check_whole("draws", draws, 20, 100_000)
    check_whole("seed", seed, 0, 2**32 - 1)
    if sigma is not None and not is_within(sigma, 0, 3):
        raise InputError(f"sigma must be a log SD from 0 to 3, not {sigma!r}.")
    lacking = model.cannot_project()
    lacking |= {"ftarget": lacking["f40"]} if "f40" in lacking else {}
    own = given_settings(model.stock).get("reference_points", {})
    if target is None:
        target = own.get("depletion_target", "ftarget" if "spr_target" in own and "f40" not in lacking else None)
    # Where steepness is only a prior, FMSY is given when asked for, but is no default.
    unusual = {*lacking, *["fmsy"] * (model.method == "integrated" and not np.all(model.parameters["steepness"].fixed))}
    if target is None:
        target = "f40" if "fmsy" in unusual else "fmsy"
    if scenarios is None:
        usual = map(parsed, ("current", "ftarget" if "spr_target" in own else "f40", "fmsy", "0.75fmsy", "none"))
        chosen = [scenario for scenario in usual if scenario.basis not in unusual]
    else:
        texts = [scenarios] if isinstance(scenarios, str | Real) else scenarios
        chosen = list(dict.fromkeys(map(parsed, texts)))
    if not chosen or draws * len(chosen) * years > MAX_VALUES:
        raise InputError(f"A projection needs a scenario, and at most {MAX_VALUES:,} draws x scenarios x years.")
    for scenario in chosen:
        if scenario.basis in lacking:
            raise InputError(Message("scenario_not_possible", scenario=scenario.label, reason=lacking[scenario.basis]))
    return chosen, _target(target, lacking)


def _target(target: str | float, lacking: dict[str, str]) -> str | float:
    name = str(target).lower().replace("umsy", "fmsy")
    if name in lacking and name in TARGETS:
        raise InputError(Message("target_not_possible", target=target, reason=lacking[name]))
    if name in TARGETS:
        return name
    try:
        share = float(target)
    except (TypeError, ValueError):
        share = math.nan
    if not 0 < share < 1:
        raise InputError(f"The target is fmsy, ftarget, f40, or a share of the unfished biomass; not {target!r}.")
    return share


def _projectable(result: Fit | Posterior) -> StockModel:
    if not isinstance(result, Fit | Posterior):
        raise InputError(f"`project` takes a stock, a fit or a posterior, not {type(result).__name__}.")
    model = result.model
    if not isinstance(model, StockModel):
        raise InputError("A projection needs a built-in model with its stock, and this result has none.")
    if reason := model.lacks(future_only=True):
        raise InputError(reason)
    if not result.converged:
        raise InputError(Message("projection_needs_convergence", reason=result.message))
    if isinstance(result, Fit) and model.outlook is not None:
        if reason := model.uninformed(result.solution):
            advice = Message("project_with_priors") if isinstance(result.solution, Solution) else ""
            raise InputError(Message("fit_supports_no_projection", reason=reason, advice=advice))
        status = np.ravel(result.solution.se[model.tracked[0]])[-1]
        if rests_on_a_bound(result) or not np.isfinite(status):
            raise InputError(Message("last_year_at_bound"))
    return model


def _usable(paths: Values, warnings: list[str]) -> Values:
    usable = np.all([np.isfinite(values).all(axis=(1, 2)) for values in paths.values()], axis=0)
    if usable.mean() < 1 - MOST_UNUSABLE:
        raise InputError(Message("reference_point_missing", share=1 - usable.mean()))
    if not usable.all():
        warnings.append(Message("draws_left_out", share=1 - usable.mean()))
    return jax.tree.map(lambda values: values[usable], paths)


def _notes(result: Fit | Posterior, model: StockModel, sigma: float | None) -> list[str]:
    source = "the posterior"
    if isinstance(result, Fit):
        source = (
            "a normal approximation to the fit" if isinstance(result.solution, Solution) else "the fitted posterior"
        )
    what = "Biomass" if model.method == "production" else "Recruitment"
    spread = "its estimated log SD" if sigma is None else Message("sigma_assumed", sigma=sigma)
    return [
        Message("projection_draws", source=source, what=what, spread=spread),
        Message("projection_fishing"),
        *fixed_notes(model),
        *unused_notes(model.stock, model.method),
    ]


def _reached(paths: Values) -> np.ndarray:
    """Whether a draw has been at its target in that projected year or an earlier one."""
    return np.maximum.accumulate(paths["b_over_target"][..., 1:] >= 1, axis=-1)


def yearly_rows(scenarios: list[Scenario], paths: Values, last_year: int, limit: float | None) -> list[Row]:
    """`paths` are on axes (draw, scenario, year), where year 0 is the last year of data."""
    labels = np.array([scenario.label for scenario in scenarios], dtype=object)[:, None]
    years = last_year + np.arange(paths["f"].shape[-1])
    every_year, rows = Output(labels={"scenario": labels, "year": years}), []
    for name in filter(paths.__contains__, ORDER):
        rows += rows_of(name, every_year, interval_of(paths[name]) | {"se": paths[name].std(axis=0)})
    rows += rows_of("p_above_target", every_year, {"estimate": (paths["b_over_target"] >= 1).mean(axis=0)})
    if limit is not None:
        rows += rows_of("p_above_limit", every_year, {"estimate": (paths["depletion"] >= limit).mean(axis=0)})
    projected = Output(labels={"scenario": labels, "year": years[1:]})
    return rows + rows_of("p_rebuilt", projected, {"estimate": _reached(paths).mean(axis=0)})


def rebuilding_rows(scenarios: list[Scenario], paths: Values, last_year: int) -> list[Row]:
    """Times count from the first projected year, and are None beyond the last."""

    def first(flags: Array) -> int | None:
        return int(flags.argmax()) if flags.any() else None

    rows, rebuilt = [], _reached(paths).mean(axis=0)
    for place, scenario in enumerate(scenarios):
        above = (paths["b_over_target"][:, place, 1:] >= 1).mean(axis=0)
        even, taken = first(above >= 0.5), None
        if scenario.basis == "catch":
            taken = float((paths["catch"][:, place, 1:] >= 0.999 * scenario.amount).all(axis=1).mean())
        rows.append(
            {
                "scenario": scenario.label,
                "years_to_rebuild": first(rebuilt[place] >= 0.5),
                "lower": first(rebuilt[place] >= 0.025),
                "upper": first(rebuilt[place] >= 0.975),
                "even_odds_year": None if even is None else last_year + 1 + even,
                "p_rebuilt": float(rebuilt[place, -1]),
                "p_above_target": float(above[-1]),
                "p_catch_taken": taken,
            }
        )
    return rows
