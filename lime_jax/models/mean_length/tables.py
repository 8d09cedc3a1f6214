"""The tables that go with a mean-length fit."""

import math
from typing import Any

import numpy as np

from lime_jax.data.observations import Lengths
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.solution import Solution
from lime_jax.models.mean_length.density import MeanLengthData, predicted, sd_of_mean
from lime_jax.models.mean_length.prepare import is_binned
from lime_jax.models.mean_length.search import Survey

Rows = list[dict[str, Any]]


def plain(value: Array) -> float | None:
    return float(value) if math.isfinite(value) else None


def criteria(changes: int, parameters: int, years: int, nll: float, p: Values) -> dict[str, Any]:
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
    fits = survey.profile
    if fits is None:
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
