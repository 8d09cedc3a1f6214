"""`assess`: the integrated model's posterior, with what it rests on, and the usual methods beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from lime_jax.assessment import influence
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.growth import DatedGrowth
from lime_jax.assessment.sizes import CaughtSizes, has_first_page
from lime_jax.assessment.yields import reference_rows
from lime_jax.data.indicators import length_indicators
from lime_jax.data.stock import Stock
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.model.definition import problem_of
from lime_jax.errors import InputError
from lime_jax.files import Files
from lime_jax.models import model_class
from lime_jax.models.base import lengths_alone
from lime_jax.models.integrated.components import Component
from lime_jax.models.integrated.evidence import prior_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting.decision import Sizes
from lime_jax.reporting.findings import Findings
from lime_jax.reporting.reports.fits import (
    assessment_in_brief,
    assessment_report,
)
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

CROSS_CHECKS = ("lime", "lbspr")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Fit):
    """A `Fit` of the integrated model: `estimates` are posterior medians with 95% intervals.

    They add `immature_share`; and with a catch `msy`, `fmsy`, `b_over_bmsy`, `f_over_fmsy`, `biomass`,
    `spawning_biomass` and the four chances of the Kobe plot, such as `p_kobe_red`. `plot` also takes "sizes".

    Attributes:
        tables: `evidence` has the share of the answer that came from the data, and `additions` how much narrower
            each further thing would make it. `hypotheses` has SPR under each reading of what was not declared, and
            `priors` each prior beside its posterior. `sources` has SPR from each kind of data, where they disagree.
            `growth` has what dated lengths showed. `length_indicators` are ICES's, by year.

    Example:
        >>> result = lj.assess(lj.read_stock("stock.toml"))
        >>> result.estimates.query("name == 'spr'").tail(1)
    """

    model: Integrated | None

    _kind = "lime-jax assessment"

    @cached_property
    def cross_checks(self) -> list[Row]:
        """The last year's SPR by LIME and by LB-SPR. They are fitted when first asked for, as by the report."""
        if "cross_checks" in self.tables:
            return self.tables["cross_checks"]
        return [cross_check(method, self._stock) for method in CROSS_CHECKS if self._stock]

    @cached_property
    def _checked(self) -> dict[str, list[Row]]:
        """The tables, with those that take further fits. Only reports and folders wait for them."""
        tables = self.tables | {"cross_checks": self.cross_checks} | DatedGrowth(self).tables()
        if "hypotheses" in tables and "sources" not in tables and self.model is not None and not self.model.lacks():
            tables["sources"] = influence.by_source(self.model)
        return tables

    @cached_property
    def _sizes(self) -> Sizes | None:
        return CaughtSizes(self).summary() if has_first_page(self) else None

    def sections(self, full: bool = True) -> list[Section]:
        return self._report({}, {}) if full else assessment_in_brief(self._account, self._sizes)

    def _report(self, findings: Findings, options: Mapping[str, Any]) -> list[Section]:
        account, growth = self._account._replace(tables=self._checked), DatedGrowth(self).sections()
        return assessment_report(account, self._sizes, growth, self._with_residuals(findings, options), options)

    def _with_priors(self) -> Mapping[str, Mapping[str, Any]]:
        if self.model is None or "priors" not in self.tables:
            return {}
        problem = problem_of(self.model)
        prior = prior_draws(self.model.before_lengths())
        posterior = problem.unpack(self._drawn(2000, np.random.default_rng(0)))
        names = [name for name in influence.SHOWN_PRIORS if name in prior]
        draws = {name: posterior[name][None] for name in names}
        return {"posterior": draws, "parameters": draws, "prior": {name: prior[name][None] for name in names}}

    def _plots(self) -> Plots:
        return super()._plots() | DatedGrowth(self).plots() | ({"sizes": self._sizes.figure} if self._sizes else {})

    def _files(self) -> Files:
        return Fit._files(replace(self, tables={name: rows for name, rows in self._checked.items() if rows}))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Assessment of {self.name!r}: {state}, {len(self.warnings)} warning(s)>"


def assess(
    stock: Stock,
    *,
    priors: Mapping[Any, Any] | None = None,
    components: Sequence[Component] = (),
    progress: bool = True,
) -> Assessment:
    """Estimate a stock's status from whatever data it has, allowing for doubt about its life history.

    Args:
        stock: With lengths, and at least natural mortality or `max_observed_age`.
        priors: NumPyro distributions by parameter name, in place of the defaults and the stock file's.
        components: Observations or processes of your own.
        progress: Whether to show progress on standard error if it takes long.

    Returns:
        The assessment. Read its `warnings`, and check `converged`.

    Example:
        >>> print(lj.assess(lj.read_stock("stock.toml")))
    """
    if not isinstance(stock, Stock):
        raise InputError(f"`assess` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    model = Integrated(stock, components)
    return explained(fit_model(model.with_priors(priors) if priors else model, progress=progress))


def explained(fit: Fit) -> Assessment:
    """A fit of the integrated model, with what it rests on."""
    result = Assessment(**{field.name: getattr(fit, field.name) for field in fields(fit)})
    if not result.converged or result.model is None or not isinstance(fit.solution, Mixture):
        return result
    tables, warnings = influence.examine(result.model, fit.solution)
    life = result.model.life_history
    indicators = length_indicators(result.model.stock, life["linf"], life["maturity_l50"], life["m"] / life["k"])
    rows = [*fit._rows, *CaughtSizes(fit).immature_rows(), *reference_rows(fit)] if has_first_page(fit) else fit._rows
    tables["length_indicators"] = indicators
    return replace(result, tables=tables, warnings=[*fit.warnings, *warnings], _rows=rows)


def cross_check(method: str, stock: Stock) -> Row:
    """The last year's SPR by one method, from the lengths alone; or the reason why it has none."""
    row: Row = {"method": method, **dict.fromkeys(("year", "estimate", "lower", "upper", "reason")), "converged": False}
    try:
        fit = fit_model(model_class(method)(lengths_alone(stock)), restarts=1, once=True, progress=False)
    except InputError as error:
        return row | {"reason": error.reason}
    last = [one for one in fit._rows if one["name"] == "spr"][-1]
    return row | {key: last[key] for key in ("year", "estimate", "lower", "upper")} | {"converged": fit.converged}
