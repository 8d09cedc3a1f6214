"""`biology`: growth, weight, maturity and natural mortality alone, without the stock's status."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lime_jax.assessment.assess import assess
from lime_jax.assessment.estimates import KEYS, NUMBERS
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.growth import DatedGrowth, growth_draws, shows_growth
from lime_jax.data.life_history import STAGING_ERROR, WEIGHING_ERROR, whole_log_sd
from lime_jax.data.observations import ALL, FishCurves
from lime_jax.data.stock import Stock, derived_values, refusal
from lime_jax.data.usage import unused_notes
from lime_jax.engine.model.densities import Z_95
from lime_jax.errors import InputError
from lime_jax.models.integrated.seasons import FEWEST_SEXED
from lime_jax.reporting.estimates import View, interval_of, named
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.growth import SEX_LABELS, Ratio, biology_report
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Section
from lime_jax.text import Row


def male_ratios(fit: Fit) -> dict[str, Ratio]:
    """The males' "linf" and "k" over the females'. Empty unless the fit learnt them from sexed fish."""
    if not fit.converged or not named(fit._view, "male_linf"):
        return {}
    draws = growth_draws(fit)
    logs = np.log(draws["male"][:2]) - np.log(draws["female"][:2])
    return {key: Ratio(math.exp(np.median(x)), float(x.std())) for key, x in zip(("linf", "k"), logs, strict=True)}


@dataclass(frozen=True, eq=False, repr=False)
class Biology(Result):
    """Growth, weight, maturity and natural mortality. `estimates` has a row for each quantity and `sex`.

    `plot` takes "growth", "months", "linf-k", "weight" or "maturity", as far as the data allow.

    Attributes:
        stock: The stock.
        fit: The assessment that gives growth; None without dated or aged fish.
        male_ratios: The males' `linf` and `k` over the females', each with its log SD, if enough fish were sexed.

    Example:
        >>> lj.biology(stock).estimates.query("name == 'm'")
    """

    stock: Stock
    fit: Fit | None
    male_ratios: dict[str, Ratio]
    warnings: list[str]
    notes: list[str]

    _writes_plots = True

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(name=self.stock.name, _rows=[*self._growth_rows(), *_curve_rows(self._curves)])

    @property
    def subtitle(self) -> str:
        return "Growth, weight, maturity and natural mortality"

    @property
    def converged(self) -> bool:
        """Whether the fit of growth, if there is one, converged. If not, growth is left out."""
        return self.fit is None or self.fit.converged

    @property
    def _failure(self) -> str | None:
        return self.fit._failure if self.fit else None

    def sections(self, full: bool = True) -> list[Section]:
        return biology_report(self, self._rows, self.male_ratios, full)

    @property
    def _curves(self) -> FishCurves | None:
        return self.stock.observations.curves

    @cached_property
    def _growth(self) -> dict[str, list[np.ndarray]]:
        return growth_draws(self.fit) if self.fit and self.fit.converged else {}

    def _growth_rows(self) -> list[Row]:
        rows, source = [], "the integrated model"
        for name in ("linf", "k", "t0", "cv_length", "m") if self._growth else ():
            assert self.fit is not None
            sex = next(iter(self._growth)) if name in ("linf", "k") else ALL
            rows += [_row(name, sex, source, *(row[key] for key in NUMBERS)) for row in named(self.fit._view, name)]
        for name, draws in zip(("linf", "k"), self._growth.get("male", ()), strict=False):
            if not np.ptp(draws):  # it was given as known
                continue
            median, lower, upper = map(float, interval_of(draws).values())
            rows.append(_row(name, "male", source, median, float(draws.std()), lower, upper))
        if not any(row["name"] == "m" for row in rows):
            if given := self.stock.settings.life_history.m:
                rows.append(_row("m", ALL, "the value given", given, None, None, None))
            elif (m := derived_values(self.stock, True).get("m")) and (
                self.stock.observations.species or getattr(self.stock.settings.life_history, m.origin, None)
            ):
                rows.append(_lognormal("m", ALL, m.how, m.value, whole_log_sd(derived_values(self.stock, True), "m")))
        return rows

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots import growth

        view, curves, aged = View(self.name, "biology", True, [], list), self._curves, self.stock.observations.ages
        plots: Plots = {}
        if self._growth:
            # An age in whole years stands for the year that follows.
            points = np.column_stack([aged.age + 0.5 * (not (aged.age % 1).any()), aged.length]) if aged else None
            plots["growth"] = lambda: growth.length_at_age(
                view, {SEX_LABELS[sex]: draws for sex, draws in self._growth.items()}, points
            )
        dated = DatedGrowth(self.fit).plots() if self.fit else {}
        plots |= {kind: dated[kind] for kind in ("months", "linf-k") if kind in dated}
        if curves and curves.weight:
            powers = {SEX_LABELS[one.sex]: (one.a, one.b) for one in curves.weight}
            plots["weight"] = lambda: growth.weight(view, curves.weighed, powers)
        if curves and curves.maturity:
            ogives = {SEX_LABELS[one.sex]: (one.l50, one.l95) for one in curves.maturity}
            plots["maturity"] = lambda: growth.maturity(view, curves.staged, ogives)
        return plots

    def _record(self) -> dict[str, Any]:
        ratios = {key: ratio._asdict() for key, ratio in self.male_ratios.items()}
        return {"converged": self.converged, "male_ratios": ratios}

    def _inputs(self) -> Collection[str]:
        return dict(self.stock.observations.checksums).values()


def biology(stock: Stock, *, progress: bool = True) -> Biology:
    """Estimate growth, weight at length, maturity and natural mortality, as far as the data allow.

    Args:
        stock: With dated or aged fish for growth, weights for weight, and stages for maturity.
        progress: Whether to show progress on standard error if it takes long.

    Returns:
        The estimates, by sex too where enough fish were sexed.

    Example:
        >>> print(lj.biology(stock))
    """
    if not isinstance(stock, Stock):
        raise InputError(f"`biology` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    try:
        fit = assess(stock, progress=progress) if shows_growth(stock) else None
    except InputError as error:
        if stock.observations.curves is None:
            raise
        return biology_from(stock, None, Message("growth_refused", reason=error.reason))
    return biology_from(stock, fit)


def biology_from(stock: Stock, fit: Fit | None, *problems: str) -> Biology:
    """As `biology`, from an assessment that is already at hand. `problems` are further warnings."""
    lengths = stock.observations.lengths
    ratios = male_ratios(fit) if fit else {}
    warnings = [*(fit.warnings if fit else stock.warnings), *problems]
    notes = list(fit.notes) if fit else [*stock.observations.notes, *unused_notes(stock, None, "biology")]
    if fit:
        notes.append(Message("m_rests_on_prior"))
    elif not problems:
        notes.append(Message("growth_not_estimated"))
    if fit and not ratios and lengths is not None and lengths.dated_by_sex is not None:
        notes.append(Message("too_few_sexed", fewest=FEWEST_SEXED))
    result = Biology(stock, fit, ratios, warnings, notes)
    if fit is None and not result._rows:
        unclear = "".join(f" {doubt.message}" for doubt in stock.doubts)
        raise refusal(stock, Message("biology_needs_data", unclear=unclear))
    return result


def _curve_rows(curves: FishCurves | None) -> list[Row]:
    """The rows of weight and maturity. As in the assessment, they have errors that no number of fish removes."""
    rows = []
    for one in curves.weight if curves else ():
        source, extra = f"{one.fish:,.0f} weights", WEIGHING_ERROR * one.b / max(one.b_se, 1e-12)
        # An error in b turns the line about the middle of the fish, so it widens a in proportion.
        rows.append(_lognormal("weight_a", one.sex, source, one.a, one.a_log_sd * math.hypot(1, extra)))
        rows.append(_lognormal("weight_b", one.sex, source, one.b, math.hypot(one.b_se / one.b, WEIGHING_ERROR)))
    for ogive in curves.maturity if curves else ():
        for name, value, sd in (("l50", ogive.l50, ogive.l50_log_sd), ("l95", ogive.l95, ogive.l95_log_sd)):
            source = f"{ogive.fish:,.0f} stages"
            rows.append(_lognormal(f"maturity_{name}", ogive.sex, source, value, math.hypot(sd, STAGING_ERROR)))
    return rows


def _lognormal(name: str, sex: str, source: str, value: float, log_sd: float) -> Row:
    return _row(
        name, sex, source, value, value * log_sd, value * math.exp(-Z_95 * log_sd), value * math.exp(Z_95 * log_sd)
    )


def _row(name: str, sex: str, source: str, *figures: float | None) -> Row:
    labels: Row = dict.fromkeys(KEYS) | {"name": name, "sex": sex}
    return labels | dict(zip(NUMBERS, figures, strict=True)) | {"source": source}
