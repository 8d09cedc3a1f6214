"""One size limit or gear for a catch of many species, with who gains from it and who is still at risk."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.assessment import sizes
from lime_jax.assessment.assess import Assessment, assess
from lime_jax.biology.growth import midpoints
from lime_jax.data.reading import amount
from lime_jax.data.stock import Stock, read_groups, tables_for
from lime_jax.errors import InputError, is_within, suggestion
from lime_jax.management.measures import checked_request, named_options, option_rows
from lime_jax.models.integrated.model import Integrated
from lime_jax.progress import Progress
from lime_jax.reporting import decision
from lime_jax.reporting.messages import Message, merged
from lime_jax.reporting.reports.measures import SharedChoice, shared_measure_report
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

RECENT_YEARS = 3  # of catch, for the weights
OUTCOMES = ("yield_share", "p_above_limit", "change_at_first")


@dataclass(frozen=True, eq=False, repr=False)
class SharedMeasure(Result):
    """The one size limit or gear that does best for a catch of many stocks.

    `estimates` has a row for each `option` and `stock`, with the stock's `weight` and the outcomes that
    `Measures.options` has.

    Attributes:
        recommended: The name of the best of the `options`.
        options: No change, the best minimum length, the best gear, each fleet's gear and any proposal, with their
            outcomes as weighted means over the stocks. Where the best is not safe alone, it is there again after
            "less_fishing_and_", with the `effort` that is.
        fits: The assessment of each stock.
        refused: Why each other stock was left out.

    Example:
        >>> print(lj.measures_many("mixed.toml", by="species"))
    """

    name: str
    recommended: str
    options: dict[str, Row]
    fits: dict[str, Assessment]
    refused: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]
    _unit: str | None

    @property
    def subtitle(self) -> str:
        return f"One measure for {amount(len(self.fits), 'stock')}"

    def sections(self, full: bool = True) -> list[Section]:
        accounts = {label: fit._account for label, fit in self.fits.items()}
        caught = {label: fit._sizes for label, fit in self.fits.items() if fit._sizes}
        choice = SharedChoice(self.recommended, self.options, self._rows, self._unit)
        return shared_measure_report(self, choice, accounts, caught, self.refused)

    def _record(self) -> dict[str, Any]:
        lengths = {
            "recommended_length": self.options["minimum_length"]["length"],
            "recommended_gear_l50": self.options["gear_l50"]["length"],
        }
        return {
            "recommended": self.recommended,
            **lengths,
            "options": option_rows(self.options),
            "refused": dict(self.refused),
        }

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"options": option_rows(self.options), "stocks": self._rows}

    def _inputs(self) -> Collection[str]:
        return {checksum for fit in self.fits.values() for checksum in fit._inputs()}


def measures_many(
    path: str | os.PathLike[str],
    by: str,
    *,
    prices: Mapping[str, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> SharedMeasure:
    """Assess each stock of a mixed catch, and find the one size limit or gear that does best for them all.

    Args:
        path: A stock file, or a file of lengths. Any proposal is under its `[management]`.
        by: The column that tells the stocks apart, such as "species".
        prices: For a unit of weight of each stock, by its name. Without them, stocks count by their landings.
        overrides: Dotted keys that replace the stock file's.
        progress: Whether to show progress on standard error.

    Returns:
        The recommendation, and what it does to each stock.

    Example:
        >>> print(lj.measures_many("mixed.toml", by="species", prices={"Snapper": 9, "Grouper": 14}))
    """
    stocks, warnings = read_groups(path, by, overrides or {})
    _check_prices(prices or {}, stocks)
    fits, refused = _assessed(stocks, progress)
    models = {label: fit.model for label, fit in fits.items() if fit.model is not None}
    weights, basis = _landings(models)
    if prices:
        weights, basis = weights * [prices[label] for label in fits], f"{basis}, times its price"
    weights = weights / weights.sum()

    largest = max(models.values(), key=lambda model: model.longest)
    request, lengths = checked_request(largest), sizes.round_lengths(largest.longest, 2 * sizes.MOST_LENGTHS)
    fleets = sorted(set.intersection(*({*map(str, sizes.gears_in_use(model))} for model in models.values())))
    options, rows, dying = dict[str, Row](), list[Row](), request["release_mortality"]

    def choose(name: str, by_stock: Iterable[list[Row]], rule: Callable[[list[Row]], Row] = sizes.best_of) -> None:
        """Of the candidates that every stock has tried, keep the one whose mean outcome the rule picks."""
        candidates = list(zip(*by_stock, strict=True))
        means = [own[0] | {key: float(weights @ [row[key] for row in own]) for key in OUTCOMES} for own in candidates]
        options[name] = rule(means)
        for label, weight, row in zip(fits, weights.tolist(), candidates[means.index(options[name])], strict=True):
            rows.append({"option": name, "stock": label, "weight": weight, "length": None, "effort": None} | row)

    named = {label: named_options(model, fleets, request) for label, model in models.items()}
    for name in next(iter(named.values())):  # the simplest to bring in come first, and so win a tie
        choose(name, (sizes.outcomes(fit, [named[label][name]]) for label, fit in fits.items()))
    choose("gear_l50", (sizes.gear_sizes(fit, lengths) for fit in fits.values()))
    choose("minimum_length", (sizes.size_limits(fit, lengths, dying) for fit in fits.values()))
    best = sizes.best_of(row | {"option": name} for name, row in options.items() if name != "proposal")["option"]
    if not sizes.is_safe(alone := options[best]):
        gear = sizes.Option(gear=sizes.GearChange(alone.get("length"), only_up=True))
        by_length = gear if best == "gear_l50" else sizes.Option(alone.get("length", 0), release_mortality=dying)
        tried = (sizes.cuts(fit, named[label].get(best, by_length)) for label, fit in fits.items())
        choose(decision.LESS_FISHING + best, [[alone | row for row in own] for own in tried], sizes.least_cut)
    recommended = decision.LESS_FISHING * decision.needs_cut(alone) + best
    notes: list[str] = [
        Message("weighted_by", basis=basis),
        Message("gear_change_assumes"),
        Message("one_length_for_all_shapes"),
        Message("release_mortality_assumed", release_mortality=dying),
    ]
    warnings += merged({label: fit.warnings for label, fit in fits.items()})
    name = tables_for(Path(path), overrides or {}).get("name") or Path(path).stem
    return SharedMeasure(name, recommended, options, fits, refused, warnings, notes, rows, sizes.unit_of(largest.stock))


def _check_prices(prices: Mapping[str, float], stocks: Mapping[str, Stock | str]) -> None:
    for label, price in prices.items():
        if label not in stocks:
            raise InputError(f"There is a price for {label!r}, but no such stock. {suggestion(label, stocks)}")
        if not is_within(price, 1e-12, 1e12):
            raise InputError(f"The price of {label} must be a number above zero, not {price!r}.")
    if prices and (
        missing := [label for label, one in stocks.items() if isinstance(one, Stock) and label not in prices]
    ):
        raise InputError(f"Give a price for every stock, or for none. There is none for {', '.join(missing)}.")


def _assessed(stocks: Mapping[str, Stock | str], progress: bool) -> tuple[dict[str, Assessment], dict[str, str]]:
    """The assessments that can support a measure, and why each other stock has none."""
    fits, refused = {}, {}
    with Progress(progress) as shown:
        shown.stage("Assessing the stocks", len(stocks))
        for label, stock in stocks.items():
            try:
                if isinstance(stock, str):
                    raise InputError(stock)
                fit = assess(stock, progress=False)
                if reason := fit._caveats().uninformed if fit.converged else fit.message:
                    raise InputError(reason)
                fits[label] = fit
            except InputError as error:
                refused[label] = str(error)
            shown.advance()
    if not fits:
        raise InputError("No stock could be assessed." + "".join(f"\n  {key}: {why}" for key, why in refused.items()))
    return fits, refused


def _landings(models: Mapping[str, Integrated]) -> tuple[np.ndarray, str]:
    """Each stock's weight landed, on any one scale, and how it was found."""
    stocks = [model.stock for model in models.values()]
    catches = [stock.observations.catch for stock in stocks if stock.settings.data.catch_unit == "weight"]
    if len(catches) == len(stocks) and all(catches):
        yearly = [np.nansum(catch.values, axis=(1, 2)) for catch in catches if catch]
        return np.array([own[own > 0][-RECENT_YEARS:].mean() for own in yearly]), "its recent catch"
    has_weights, measured = all(stock.settings.life_history.weight_a for stock in stocks), []
    for model in models.values():
        lengths, life = model.stock.observations.lengths, model.stock.settings.life_history
        assert lengths is not None
        factor, exponent = (life.weight_a or 1.0, life.weight_b) if has_weights else (1.0, 3.0)
        fishing = [fleet in sizes.gears_in_use(model) for fleet in lengths.fleets]
        measured.append(
            factor * lengths.counts[:, :, fishing].sum(axis=(0, 1, 2)) @ midpoints(lengths.edges) ** exponent
        )
    return np.array(measured), "the weight of its fish that were measured" + ", as length cubed" * (not has_weights)
