"""Posteriors as users see them."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from lime_jax.assessment import mixing
from lime_jax.assessment.fit import remarks
from lime_jax.assessment.learning import learning_rows
from lime_jax.assessment.table import Row, as_frame, ordered_outputs, rows_of
from lime_jax.assessment.text import describe_posterior
from lime_jax.engine.arrays import Values
from lime_jax.engine.model import Model, problem_of
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from lime_jax.engine.sampling.kernels import Draws


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from a posterior. Check `converged` and `warnings` before using them.

    model: the model with all its priors, or None for a loaded posterior of a model of your own.
    r_hat, ess_bulk: the worst over all reported quantities.
    tables: `life_history` (prior against posterior), `predictive_checks` and its `predictive_summary`.
    """

    model: Model | None
    name: str
    method: str
    sampler: str
    seed: int
    converged: bool
    message: str
    r_hat: float | None
    ess_bulk: float
    divergences: int
    warnings: list[str]
    notes: list[str]
    tables: dict[str, list[Row]]
    _rows: list[Row]
    _groups: dict[str, Values]  # ArviZ's groups, and `parameters` for every free parameter as the model sees it

    @property
    def draws(self) -> Values:
        """Parameters and derived quantities by name, on axes (chain, draw, ...)."""
        return self._groups["posterior"]

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a quantity: median, SD, central 95% interval, R-hat and bulk effective size."""
        return as_frame(self._rows).assign(converged=self.converged)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        chains, draws = self._groups["sample_stats"]["diverging"].shape
        fields = ("name", "method", "sampler", "seed", "converged", "message", "r_hat", "ess_bulk", "divergences")
        return {
            "format": JSON_FORMAT,
            **{field: getattr(self, field) for field in fields},
            "nll": None,
            "max_gradient": None,
            "chains": chains,
            "draws": draws,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "estimates": [dict(row) for row in self._rows],
            "tables": self.tables,
        }

    def to_arviz(self) -> Any:
        """An ArviZ `InferenceData` with the posterior, sampler statistics, prior and predictive draws."""
        from lime_jax.assessment.netcdf import inference_data

        return inference_data(self)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write one NetCDF file, which both `load` and `arviz.from_netcdf` read."""
        from lime_jax.assessment.netcdf import save_posterior

        return save_posterior(self, path)

    def difference_from(self, other: "Posterior") -> "pd.DataFrame":
        """How far each median and SD is from another run's, such as the other sampler's."""
        import pandas as pd

        return pd.DataFrame(differences(self, other))

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure; by default, of stock status.

        kind: any that `Fit.plot` takes, "priors" (prior against posterior) or "trace".
        """
        from lime_jax.report.catalogue import plot

        return plot(self, kind)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file."""
        from lime_jax.report.page import write_report

        return write_report(self, path)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import fragment

        return fragment(self)

    def __str__(self) -> str:
        return describe_posterior(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Posterior of {self.name!r} by {self.method}: {state}, {self.divergences} divergence(s)>"


def posterior_from(
    model: Model,
    defaulted: list[str],
    sampler: str,
    seed: int,
    quantities: Values,
    values: Values,
    run: "Draws",
    quality: mixing.Quality,
) -> Posterior:
    from lime_jax.assessment.predictive import check_rows, check_summary, prior_draws, simulate_checks

    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), 1))
    values = jax.tree.map(np.asarray, values)
    prior = prior_draws(model, keys[0])
    checks = simulate_checks(model, keys[1], prior, values)
    free = [slot.name for slot in problem_of(model).layout.slots if slot.free]
    single = [name for name in free if values[name].ndim == 2]
    focus = None
    if isinstance(model, StockModel):
        single = [name for name in single if name in model.stock.settings.life_history.__struct_fields__]
        headline = quantities.get(next(iter(model.headline)))
        focus = None if headline is None else headline.reshape(*headline.shape[:2], -1)[..., -1]
    predictive = check_rows(checks)
    tables = {
        "life_history" if isinstance(model, StockModel) else "parameters": learning_rows(single, prior, values, focus),
        "predictive_summary": check_summary(predictive),
        "predictive_checks": predictive,
    }
    faults = mixing.advice(quality, float(run.diverging.mean()))
    message = " ".join(faults) or "The chains have mixed."
    rows, absent = _summary_rows(model, quantities, quality)
    cautions, notes = remarks(model, defaulted)
    cautions = [f"NOT CONVERGED: do not use these estimates. {message}"] * bool(faults) + cautions
    statistics = {"lp": run.log_density, "energy": run.energy, "acceptance_rate": run.acceptance}
    groups = {
        "posterior": quantities,
        "parameters": {name: values[name] for name in free},
        "sample_stats": statistics | {"diverging": run.diverging, "n_steps": run.steps},
        # Where a derived quantity has a parameter's name, only one of the same shape means the same.
        "prior": {k: prior[k][None] for k in free if k in prior and prior[k].shape[1:] == quantities[k].shape[2:]},
        "prior_predictive": {name: value[None] for name, value in checks.prior.items()},
        "posterior_predictive": {name: value[None] for name, value in checks.posterior.items()},
        "observed_data": checks.observed,
    }
    return Posterior(
        model, model.name, model.method, sampler, seed, not faults, message,
        quality.worst_r_hat[0] if np.isfinite(quality.worst_r_hat[0]) else None, quality.least_ess[0],
        int(run.diverging.sum()), cautions + _misfits(tables["predictive_summary"]), notes + absent,
        {name: table for name, table in tables.items() if table}, rows,
        {name: group for name, group in groups.items() if group},
    )  # fmt: skip


def _summary_rows(model: Model, quantities: Values, quality: mixing.Quality) -> tuple[list[Row], list[str]]:
    rows, absent = [], []
    for name, output in ordered_outputs(model, quantities):
        draws = np.concatenate(quantities[name])
        missing = 1 - np.isfinite(draws).mean(axis=0)
        if np.any(missing > mixing.MAX_MISSING):
            absent.append(f"{name} does not exist in {np.max(missing):.0%} of the draws, so it is not summarised.")
        usable = np.where(np.isfinite(draws) & (missing <= mixing.MAX_MISSING), draws, np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # all-NaN columns
            lower, median, upper = np.nanquantile(usable, [0.025, 0.5, 0.975], axis=0)
            spread = np.where(lower == upper, 0.0, np.nanstd(usable, axis=0, ddof=1))
        mixed = {"r_hat": quality.r_hat[name], "ess_bulk": quality.ess[name]}
        rows += rows_of(name, output, dict(estimate=median, se=spread, lower=lower, upper=upper) | mixed)
        for label, threshold in output.below.items():
            rows += rows_of(label, output, {"estimate": (draws < threshold).mean(axis=0)} | mixed)
        for label, threshold in output.above.items():
            rows += rows_of(label, output, {"estimate": (draws > threshold).mean(axis=0)} | mixed)
    return rows, absent


def _misfits(summary: list[Row]) -> list[str]:
    warnings = []
    for row in summary:
        inside, n = row["inside_posterior_95"], row["observations"]
        if inside is not None and (1 - inside) * n > 0.05 * n + 3 * np.sqrt(0.05 * 0.95 * n) + 0.5:
            warnings.append(
                f"The model reproduces {row['statistic']} poorly: only {inside:.0%} of {n} observations are "
                "inside their 95% posterior predictive range."
            )
    return warnings


def differences(first: Posterior, second: Posterior) -> list[Row]:
    """`shift` is the gap between medians in SDs; it `differs` if over 0.2 and beyond Monte Carlo error."""
    if [row["name"] for row in first._rows] != [row["name"] for row in second._rows]:
        raise InputError("Only posteriors of the same model and data can be compared.")
    rows = []
    for a, b in zip(first._rows, second._rows, strict=True):
        if a["se"] and b["se"] and a["ess_bulk"] and b["ess_bulk"]:
            shift = (b["estimate"] - a["estimate"]) / a["se"]
            noise = 1.25 * np.sqrt(1 / a["ess_bulk"] + 1 / b["ess_bulk"])
            labels = {key: a[key] for key in a if key not in ("estimate", "se", "lower", "upper", "r_hat", "ess_bulk")}
            numbers = {
                "median": a["estimate"],
                "other_median": b["estimate"],
                "shift": shift,
                "sd_ratio": b["se"] / a["se"],
            }
            rows.append(labels | numbers | {"differs": bool(abs(shift) > max(0.2, 3.5 * noise))})
    return rows


def with_laplace_check(joint: Posterior, laplace: Posterior) -> Posterior:
    """The joint posterior with its comparison to the Laplace sampler's added."""
    rows = differences(joint, laplace)
    verdict = _laplace_verdict(rows, joint.converged and laplace.converged)
    holds = laplace.converged and not any(row["differs"] for row in rows)
    remark = {"notes": [*joint.notes, verdict]} if holds else {"warnings": [*joint.warnings, verdict]}
    return replace(joint, tables=joint.tables | {"laplace_check": rows}, **remark)  # type: ignore[arg-type]


def _laplace_verdict(rows: list[Row], converged: bool) -> str:
    if not (converged and rows):
        return "The two samplers cannot be compared until both have converged."
    worst = max(rows, key=lambda row: abs(row["shift"]))
    gap = f"the largest gap between medians is {abs(worst['shift']):.2f} SD, in {worst['name']}"
    differing = ", ".join(dict.fromkeys(row["name"] for row in rows if row["differs"]))
    if differing:
        return f"The Laplace approximation shifts {differing}: {gap}. Prefer the joint sampler to it and to `fit`."
    return f"The Laplace approximation holds for this stock: {gap}."
