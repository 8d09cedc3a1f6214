"""The tables that go with a mean-length fit, and the warnings drawn from them."""

import math
from typing import Any

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import Lengths
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.base import at_bounds, heavy_fishing
from lime_jax.models.mean_length.equations import (
    HIGHEST_Z,
    LOWEST_Z,
    MeanLengthData,
    mean_length,
    predicted,
    sd_of_mean,
)
from lime_jax.models.mean_length.search import SPACING, Survey
from lime_jax.reporting.messages import Message
from lime_jax.text import plain, spans

Rows = list[dict[str, Any]]


def criteria(changes: int, parameters: int, years: int, nll: Array | float, p: Values) -> dict[str, Any]:
    """A row of the AIC table. AICc needs at least two more years than parameters."""
    aic, spare = 2 * float(nll) + 2 * parameters, years - parameters - 1
    return {
        "change_points": changes,
        "parameters": parameters,
        "nll": plain(nll),
        "aic": plain(aic),
        "aicc": plain(aic + 2 * parameters * (parameters + 1) / spare) if spare > 0 else None,
        "delta_aic": None,
        "delta_aicc": None,
        "latest_z": plain(p["z"][-1]),
        "change_years": ", ".join(f"{year:.1f}" for year in sorted(p.get("change_year", ()))),
    }


def with_differences(rows: Rows) -> Rows:
    def difference(row: dict[str, Any], key: str) -> float | None:
        return None if row[key] is None else row[key] - min(other[key] for other in rows if other[key] is not None)

    return [row | {f"delta_{key}": difference(row, key) for key in ("aic", "aicc")} for row in rows]


def residual_rows(p: Values, data: MeanLengthData) -> Rows:
    """Each sampled year's observed and expected mean, and the Z whose equilibrium has the observed one."""
    expected = predicted(p, data)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = p["k"] * (p["linf"] - data.mean) / (data.mean - data.lc)
    columns = {
        "n": data.n,
        "observed": data.mean,
        "predicted": expected,
        "residual": data.mean - expected,
        "standardised": (data.mean - expected) / sd_of_mean(p, data),
        "equilibrium_z": np.where(z > 0, z, np.nan),
    }
    return [
        {"year": int(data.years[i])} | {name: plain(column[i]) for name, column in columns.items()}
        for i in np.flatnonzero(data.n > 0)
    ]


def profile_rows(survey: Survey) -> Rows:
    """The likelihood profile of each change year."""
    fits = survey.profile
    if fits is None or survey.held is None:
        return []
    best = min(survey.optima.nll[0], fits.nll.min())
    rows = {
        (j, years[j]): {
            "period": int(j) + 2,
            "change_year": float(years[j]),
            "nll": plain(nll),
            "delta_nll": plain(nll - best),
            "latest_z": plain(z[-1]),
        }
        for j, years, nll, z in zip(survey.held, fits.change_year, fits.nll, fits.z, strict=True)
    }
    return list(rows.values())


def is_binned(lengths: Lengths) -> bool:
    """Whether the file gave only the bin of each fish."""
    middle, length = midpoints(lengths.edges), lengths.measured[:, 1]
    place = np.clip(np.searchsorted(lengths.edges, length) - 1, 0, len(middle) - 1)
    return bool(np.allclose(middle[place], length, rtol=1e-9))


def other_cutoffs(lengths: Lengths, lc: float, linf: float) -> list[float]:
    """Values of lc around the one in use, 5% of Linf − lc apart, in whole bins or units of measurement."""
    unit = np.diff(lengths.edges if is_binned(lengths) else np.unique(lengths.measured[:, 1]))
    step = 0.05 * (linf - lc)
    if unit.size:
        step = np.median(unit) * max(1, round(step / np.median(unit)))
    return [float(f"{value:.10g}") for value in lc + step * np.arange(-2, 5) if 0 < value < linf]


def sensitivity_row(data: MeanLengthData, fit: Solution) -> dict[str, Any]:
    return {
        "lc": float(data.lc),
        "n": float(data.n.sum()),
        "latest_z": plain(fit.estimates["z"][-1]),
        "se": plain(fit.se["z"][-1]),
        "change_years": ", ".join(f"{year:.1f}" for year in fit.estimates.get("change_year", ())),
        "converged": bool(fit.converged),
    }


WITHIN_95 = 1.92  # half the 95% point of chi-squared with one degree of freedom


def review(problem: Problem, solution: Solution, tables: dict[str, Rows]) -> list[str]:
    """The warnings about a fit, given its tables."""
    data, p = problem.data, problem.unpack(solution.x)
    warnings = _bounds(problem, solution)
    if "m" in p and (p["z"] < p["m"]).any():
        warnings.append(
            Message(
                "z_below_m",
                m=float(p["m"]),
                when=_when(data, p["z"] < p["m"]),
                consequence=" and SPR is shown as 1" if "maturity_l50" in p else "",
            )
        )
    if "m" in p:
        warnings += heavy_fishing(p["z"] / p["m"] - 1, lambda heavy: _when(data, heavy))
    if solution.flat.any():
        warnings.append(Message("rates_undetermined"))
    if "change_year" in p:
        warnings += _changes(p, data, problem.layout.slot("change_year").free)
    if not data.by_year:
        warnings += _residuals(tables["residuals"], problem.layout.n_fixed - 1)
    if solution.converged:
        warnings += _rivals(solution, tables, float(data.lc))
    return warnings


def _when(data: MeanLengthData, where: Array) -> str:
    if data.by_year:
        return f" in {spans(data.years[where])}"
    return f" in period {', '.join(map(str, np.flatnonzero(where) + 1))}" if len(where) > 1 else ""


def _bounds(problem: Problem, solution: Solution) -> list[str]:
    warnings: list[str] = []
    for name, end, stuck in at_bounds(problem, solution):
        if name == "z":
            value = "" if "z" in problem.priors else f" of {LOWEST_Z if end == 'lower' else HIGHEST_Z:g}"
            warnings.append(Message("z_at_bound", end=end, value=value, when=_when(problem.data, stuck)))
        elif (name, end) == ("sigma", "lower"):
            warnings.append(Message("means_fitted_exactly"))
        else:
            warnings.append(Message("at_bound", name=name, end=end))
    return warnings


def _changes(p: Values, data: MeanLengthData, estimated: bool) -> list[str]:
    changes, sampled = np.sort(p["change_year"]), data.years[data.n > 0]
    warnings: list[str] = []
    after = int((sampled > changes[-1] + 0.05).sum())
    last, before, settled = (
        mean_length(list(z), list(years), p, data)[-1]
        for z, years in ((p["z"], changes), (p["z"][:-1], changes[:-1]), (p["z"][-1:], ()))
    )
    response = (last - before) / (settled - before) if abs(settled - before) > 1e-9 else 1.0
    if after <= 3 or response < 0.5:
        warnings.append(Message("last_change_late", year=changes[-1], after=after, response=np.clip(response, 0, 1)))
    if (sampled <= changes[0]).sum() < 2:
        warnings.append(Message("first_change_early", year=changes[0]))
    if estimated and (np.diff(changes) < SPACING - 1).any():
        warnings.append(Message("changes_close_together", gap=np.diff(changes).min()))
    return warnings


def _residuals(rows: Rows, parameters: int) -> list[str]:
    if len(rows) - parameters < 4:
        return [Message("too_few_years_for_sigma", count=len(rows), parameters=parameters)]
    errors = np.array([row["standardised"] for row in rows], dtype=float)
    errors -= errors.mean()
    correlation = errors[1:] @ errors[:-1] / max(errors @ errors, 1e-12)
    if correlation > 2 / math.sqrt(len(rows)):
        return [Message("residuals_in_streaks", correlation=correlation)]
    return []


def _rivals(solution: Solution, tables: dict[str, Rows], lc: float) -> list[str]:
    """Other choices that the data support about as well, and that the reported intervals leave out."""
    z, se = solution.estimates["z"][-1], solution.se["z"][-1]

    def differs(row: dict[str, float]) -> bool:
        return row["latest_z"] is not None and bool(abs(math.log(row["latest_z"] / z)) > 1.96 * se / z)

    warnings: list[str] = [
        Message(
            "rival_number_of_changes",
            change_points=row["change_points"],
            delta_aicc=row["delta_aicc"],
            latest_z=row["latest_z"],
        )
        for row in tables.get("aic", ())
        if row["delta_aicc"] and row["delta_aicc"] < 2 and differs(row)
    ]
    years, errors = solution.estimates.get("change_year", ()), solution.se.get("change_year", ())
    for period, (year, error) in enumerate(zip(years, errors, strict=True), start=2):
        close = [r for r in tables.get("profile", ()) if r["period"] == period and r["delta_nll"] < WITHIN_95]
        if any(abs(row["change_year"] - year) > 1.96 * error + 2 for row in close):
            warnings.append(
                Message(
                    "rival_change_year",
                    year=year,
                    years=(round(row["change_year"]) for row in close),
                    lowest=min(row["latest_z"] for row in close),
                    highest=max(row["latest_z"] for row in close),
                )
            )
    rows = tables.get("lc_sensitivity", [])
    higher = [row for row in rows if row["lc"] > lc * (1 + 1e-9) and row["se"] and row["converged"]]
    moved = [row for row in higher if abs(row["latest_z"] - z) > max(0.25 * z, 2 * row["se"])]
    if moved:
        warnings.append(Message("z_depends_on_lc", lc=moved[0]["lc"], latest_z=moved[0]["latest_z"], z=z))
    return warnings
