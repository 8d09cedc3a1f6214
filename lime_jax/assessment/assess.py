"""`assess`: the integrated model's posterior, with what it rests on, its reference points and its cross-checks."""

import calendar
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from lime_jax.assessment.estimates import rows_of
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.growth import DatedGrowth
from lime_jax.assessment.sizes import DRAWS, CaughtSizes, has_first_page
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.indicators import length_indicators
from lime_jax.data.stock import Stock
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.parameters import Output, to_working
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.machine import one_thread
from lime_jax.errors import InputError
from lime_jax.files import Files
from lime_jax.models import model_class
from lime_jax.models.base import lengths_alone
from lime_jax.models.integrated import equations, evidence, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.components import Component
from lime_jax.models.integrated.evidence import prior_draws
from lime_jax.models.integrated.future import for_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.integrated.parameters import BY_NAME
from lime_jax.reporting.decision import Sizes
from lime_jax.reporting.estimates import KOBE_CHANCES, LEVELS, USUAL_LEVELS
from lime_jax.reporting.findings import Findings
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.fits import assessment_in_brief, assessment_report
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Section
from lime_jax.reporting.status import MATTERS, spr_in_words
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
            tables["sources"] = by_source(self.model)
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
        names = [name for name in SHOWN_PRIORS if name in prior]
        draws = {name: posterior[name][None] for name in names}
        return {"posterior": draws, "parameters": draws, "prior": {name: prior[name][None] for name in names}}

    def _plots(self) -> Plots:
        return super()._plots() | DatedGrowth(self).plots() | ({"sizes": self._sizes.figure} if self._sizes else {})

    def _files(self) -> Files:
        checked = replace(self, tables={name: rows for name, rows in self._checked.items() if rows})
        vars(checked).update(_sizes=self._sizes)  # which takes as long as a tenth of the fit
        return Fit._files(checked)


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


def assess_for_a_report(model: Integrated, seed: int) -> Assessment:
    """Assess, and fit the cross-checks meanwhile: they mostly wait for compiled code, which leaves Python free."""
    pool = ThreadPoolExecutor(len(CROSS_CHECKS))
    with one_thread():  # begun here, since looking for BLAS can deadlock with an import in another thread
        checks = [pool.submit(cross_check, method, model.stock) for method in CROSS_CHECKS]
        pool.shutdown(wait=False)
        result = replace(explained(fit_model(model)), seed=seed)
        import_module("lime_jax.reporting.plots.drawing")
        vars(result).update(cross_checks=[check.result() for check in checks])
    return result


def explained(fit: Fit) -> Assessment:
    """A fit of the integrated model, with what it rests on."""
    result = Assessment(**{field.name: getattr(fit, field.name) for field in fields(fit)})
    if not result.converged or result.model is None or not isinstance(fit.solution, Mixture):
        return result
    tables, warnings = examine(result.model, fit.solution)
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


SHOWN_PRIORS = ("m", "linf", "k", "cv_length", "t0", "maturity_l50", "steepness", "sigma_r", "sigma_f", "sigma_misfit")
CLEAR = 2.0  # in SDs
FEWEST_DRAWS = 20
DOUBT_SHOWN = 0.1
GROWTH_SHOWN, PULSE = 0.5, 1.4  # the share of k's precision that the data give; a month's births over an even share


def examine(model: Integrated, solution: Mixture) -> tuple[dict[str, list[Row]], list[str]]:
    """The tables of a converged fit, and warnings where the data disagree among themselves or with the history."""
    problem, local = problem_of(model), evidence.Evidence(problem_of(model), solution)
    prior, quantiles = evidence.prior_draws(model.before_lengths()), solution.quantiles
    before = {"spr": evidence.spr_at(problem, solution, np.quantile(prior["lifetime_f"], [0.5, 0.975, 0.025]))}
    before |= {name: np.quantile(prior[name], [*LEVELS.values()]) for name in SHOWN_PRIORS if name in prior}
    after = {
        name: quantiles[name].reshape(len(quantiles[name]), -1)[[len(quantiles[name]) // 2, 0, -1], -1]
        for name in before
    }
    # The central 80%, since the prior's far tails rest on the one gear for which it is worked out.
    central = evidence.spr_at(problem, solution, np.quantile(prior["lifetime_f"], [0.5, 0.9, 0.1]))
    centre, low, high = to_working("logit", central)
    ends = solution.estimates["spr"], *solution.interval("spr", "identity", 0.8)
    middle, lower, upper = (to_working("logit", min(end[-1], 1 - 1e-9)) for end in ends)
    learnt, shift = np.clip(1 - ((upper - lower) / (high - low)) ** 2, 0, 1), 2.563 * (middle - centre) / (high - low)
    tables: dict[str, list[Row]] = {
        "evidence": [{"from_data": float(learnt), "shift_in_prior_sds": float(shift)}],
        "additions": [
            {"addition": name, "narrower_by": share}
            for name, share in sorted(local.additions(model.signs).items(), key=lambda pair: -pair[1])
        ],
        "hypotheses": _hypotheses(model, solution),
        "priors": [
            {"parameter": name, "label": BY_NAME[name].label if name in BY_NAME else "SPR"}
            | {f"prior_{key}": float(value) for key, value in zip(LEVELS, before[name], strict=True)}
            | {key: float(value) for key, value in zip(LEVELS, after[name], strict=True)}
            for name in before
        ],
    }
    if "births" in solution.estimates:
        tables["growth"] = [_growth(solution, before.get("k"), after.get("k"))]
    warnings = _against_history(model, shift / math.sqrt(max(learnt, 0.25)))
    if "k" in model.prepared.derived and any(row["from_data"] < GROWTH_SHOWN for row in tables.get("growth", ())):
        warnings.append(Message("months_show_little_growth"))
    if max(map(abs, local.pulls().values()), default=0) > CLEAR:
        tables["sources"] = by_source(model)
        warnings += _disagreement(tables["sources"])
    return tables, warnings


def _growth(solution: Mixture, before: Array | None, after: Array | None) -> Row:
    """How much of k came from the data, the months in which births peak, and Somers's C."""
    births, widths = solution.estimates["births"], [np.log(k[2] / k[1]) for k in (before, after) if k is not None]
    lower, upper = solution.interval("births", "log", 0.8)
    peaks = (births > np.roll(births, 1)) & (births > np.roll(births, -1)) & (12 * births > PULSE) & (12 * lower > 1)

    def with_doubt(peak: int) -> str:
        """From the first to the last of the months around a peak that may have as many births."""
        as_many = np.roll(upper, -peak) >= births[peak]
        after, before = (int(np.cumprod(side[:5]).sum()) for side in (as_many[1:], as_many[::-1]))
        first, last = (calendar.month_name[month % 12 + 1] for month in (peak - before, peak + after))
        return first if first == last else f"{first} to {last}"

    return {
        "from_data": float(np.clip(1 - (widths[1] / widths[0]) ** 2, 0, 1)) if widths else 0.0,
        "pulses": int(peaks.sum()),
        "peak_months": " and ".join(map(with_doubt, np.flatnonzero(peaks).tolist())),
        "swing": float(np.hypot(*solution.estimates["swing"])),
    }


def _hypotheses(model: Integrated, solution: Mixture) -> list[Row]:
    """SPR under each reading of the history and of the gear, whatever the reading of the other."""
    drawn = solution.component // problem_of(model).functions.nested.starts
    labels, rows = [one.label.split(" with ") for one in model.hypotheses if one.label], []
    for reading in dict.fromkeys(part for parts in zip(*labels, strict=True) for part in parts):
        spr = solution.watched[np.array([reading in label for label in labels])[drawn]]
        ends = {key: float(np.quantile(spr, at)) if len(spr) >= FEWEST_DRAWS else None for key, at in LEVELS.items()}
        rows.append({"hypothesis": reading, "weight": len(spr) / len(drawn)} | ends)
    return rows


def _against_history(model: Integrated, surprise: float) -> list[str]:
    managed = model.stock.settings.history.managed
    if model.prepared.design.doubted and (chance := sum(one.weight for one in model.hypotheses if not one.group)) > 0:
        chance /= sum(one.weight for one in model.hypotheses)
        return [Message("tail_against_managed", chance=chance)] * (chance > DOUBT_SHOWN)
    if managed is None or model.prepared.eased > -0.1 or surprise * (-1 if managed else 1) < 2:
        return []
    seen = "fishing is still heavy, as it would be if the fish had run out" if managed else "fishing has eased"
    return [Message("data_against_managed", managed=str(managed).lower(), seen=seen)]


def by_source(model: Integrated) -> list[Row]:
    """The last year's SPR from each source with the priors. An index also gets any catch, to give it a meaning."""
    problem, rows = problem_of(model), []
    sources = evidence.sources_of(problem.data)
    for source in sources if len(sources) > 1 else ():
        kept = [name for name in sources if name == source or (source, name) == ("index", "catch")]
        if source == "lengths":  # the catch also shapes the prior, so the model is built again
            own = problem_of(model.rebuilt(lengths_alone(model.stock), components=()))
        else:
            own = replace(model.before_lengths(), data=evidence.without(problem.data, *(set(sources) - set(kept))))
        fit = solve_eagerly(own)
        ends = zip(LEVELS, (fit.estimates["spr"], *fit.interval("spr", "logit")), strict=True)
        rows.append(
            {"source": " and ".join(kept[::-1])} | {key: float(x[-1]) if fit.converged else None for key, x in ends}
        )
    return rows


def _disagreement(rows: list[Row]) -> list[str]:
    answers = [row for row in rows if row["estimate"] is not None]
    if len(answers) < 2 or np.ptp([row["estimate"] for row in answers]) < 2 * MATTERS:
        return []
    each = "; ".join(f"{spr_in_words(row)} from the {row['source']}" for row in answers)
    return [Message("sources_disagree", each=each)]


# FMSY is sought among these multiples of M, and is the last of them where the yield has no peak.
_F_OVER_M = np.geomspace(0.05, 30, 9)
_ZOOMS = (0.5, 0.15, 0.04)  # in ln F: the spacing of the three points of each later look


def at_msy(p: Values, data: IntegratedData) -> Values:
    """MSY with the last year's gears, and each year against it. Catch and biomass are in the unit of the catch."""
    population = equations.project(p, data)
    totals, life, xp = equations.totals(population, data), population.life, namespace(population.f)
    stock, selected = quantities.per_recruit(life, data.time.ages), quantities.by_gear_in(population, slice(-1, None))
    landed = equations.at_age(life.key, equations.vulnerability(population, data)[..., -1, :1, :]) * data.body.share
    unfished_eggs = stock.spawning(np.zeros((1, 1, 1)))

    def settled(log_f: Array) -> tuple[Array, Array]:
        """The yield of one unfished recruit, and the depletion. Both are negative past collapse."""
        present = stock.present(equations.wide(xp.exp(log_f)) * selected)
        spr = equations.total(present * stock.spawning_weight) / unfished_eggs
        recruits = equilibrium_recruitment(spr, p["steepness"][..., None])
        return xp.exp(log_f) * equations.total(present * landed) * recruits, spr * recruits

    tried = xp.log(p["m"][..., None] * _F_OVER_M) + 0 * population.f[..., -1:]
    log_f = xp.take_along_axis(tried, settled(tried)[0].argmax(axis=-1)[..., None], axis=-1)
    for spacing in _ZOOMS:  # to the top of a parabola through three points
        below, here, above = xp.split(settled(log_f + spacing * np.array([-1, 0, 1]))[0], 3, axis=-1)
        step = (above - below) / (2 * (2 * here - above - below).clip(1e-300))
        log_f = xp.minimum(log_f + spacing * step.clip(-2, 2), tried[..., -1:])
    msy, depletion = settled(log_f)

    r0 = p["unfished_stock"][..., None] / totals.unfished[..., :1]
    yearly = {
        "b_over_bmsy": totals.depletion / depletion,
        "f_over_fmsy": totals.f / xp.exp(log_f),
        "biomass": r0 * (population.at_length * population.weight[..., None, :]).sum(axis=-1),
        "spawning_biomass": r0 * totals.depletion * unfished_eggs,
    }
    once = {"msy": (r0 * msy)[..., 0], "fmsy": xp.exp(log_f)[..., 0]}
    return once | {name: values[..., data.time.of_year] for name, values in yearly.items()}


@dataclass(frozen=True)
class _AtOwnLevels:
    target: float
    limit: float

    def __call__(self, p: Values, data: IntegratedData) -> Values:
        f = quantities.f_at_spr(equations.project(p, data), data, np.array([self.target, self.limit]))
        return {"f_at_target": f[..., 0], "f_at_limit": f[..., 1]}


def reference_rows(fit: Fit) -> list[Row]:
    """The estimates against MSY, given a catch, and F at the stock's own target and limit if they are unusual."""
    model = fit.model
    assert isinstance(model, Integrated)
    points = model.stock.settings.reference_points
    has_msy = model.data.catch is not None and model.life_history["steepness"] < 1
    own_levels = (points.spr_target, points.spr_limit) != USUAL_LEVELS[:2]
    if not has_msy and not own_levels:
        return []
    problem, x = problem_of(model), fit._drawn(DRAWS, np.random.default_rng(0))
    draws = for_draws(at_msy, problem, x) if has_msy else {}
    if own_levels:
        draws |= for_draws(_AtOwnLevels(points.spr_target, points.spr_limit), problem, x)
    if not model.data.catch_in_weight:  # nothing then gives the weight of a fish
        draws.pop("biomass", None)
    if not model.data.catch_in_weight or "fecundity_b" in model.parameters:
        draws.pop("spawning_biomass", None)

    rows, years = [], model.stock.years
    for name, values in draws.items():
        # As elsewhere in an assessment, what does not exist in a draw counts as higher than any.
        ends = np.quantile(np.nan_to_num(values, nan=np.inf), [*LEVELS.values()], axis=0, method="inverted_cdf")
        numbers = dict(zip(LEVELS, ends, strict=True)) | {"se": np.std(values, axis=0)}
        rows += rows_of(name, Output(labels={"year": years} if np.ndim(values) == 2 else {}), numbers)
    for (is_low, is_heavy), name in KOBE_CHANCES.items() if has_msy else ():
        within = ((draws["b_over_bmsy"][:, -1] < 1) == is_low) & ((draws["f_over_fmsy"][:, -1] > 1) == is_heavy)
        rows += rows_of(name, Output(labels={"year": years[-1]}), {"estimate": np.array(np.mean(within))})
    return rows
