"""Maximum-likelihood fits."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.assessment.table import Row, as_frame, fixed_effect_names, solution_rows
from lime_jax.engine.eager import solve_eagerly
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.parameters import Output
from lime_jax.engine.solution import Solution, explain
from lime_jax.engine.solve import RESTARTS
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. Check `converged` and `warnings` before using `estimates`.

    model: the model, or None for a loaded fit of a model of your own.
    solution: the same results as arrays, with the covariance.
    message: the status in words. notes: the defaults and assumptions used.
    tables: further results of the method, such as an AIC table, as lists of rows.
    seed: that of any restarts; None if it is not known.
    """

    model: Model | None
    solution: Solution
    name: str
    method: str
    message: str
    warnings: list[str]
    notes: list[str]
    tables: dict[str, list[Row]]
    _rows: list[Row]
    seed: int | None = None

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged)

    @property
    def nll(self) -> float:
        """The marginal negative log-likelihood, with its constants, penalties and any priors."""
        return float(self.solution.nll)

    @property
    def aic(self) -> float:
        return float(self.solution.aic)

    @property
    def max_gradient(self) -> float:
        return float(self.solution.max_gradient)

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row an estimate, with its standard error and 95% interval."""
        return as_frame(self._rows).assign(converged=self.converged)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        numbers = {name: getattr(self, name) for name in ("nll", "aic", "max_gradient")}
        return {
            "format": JSON_FORMAT,
            "name": self.name,
            "method": self.method,
            "converged": self.converged,
            "message": self.message,
            "seed": self.seed,
            **{name: value if np.isfinite(value) else None for name, value in numbers.items()},
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "estimates": [dict(row) for row in self._rows],
            "tables": self.tables,
        }

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit, with its stock, to one JSON file that `load` reads."""
        from lime_jax.assessment.storage import save_fit

        return save_fit(self, path)

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure; by default, of stock status.

        kind: "status", "kobe", "lengths", "series", "mean-length", "residuals", "selectivity", "estimates", or the
            name of a yearly quantity, such as "spr".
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
        from lime_jax.assessment.text import describe_fit

        return describe_fit(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Fit of {self.name!r} by {self.method}: {state}, nll {self.nll:.4f}, {len(self.warnings)} warning(s)>"


def fit(model: Model, *, priors: Mapping[Any, Any] | None = None, restarts: int = RESTARTS, seed: int = 0) -> Fit:
    """Fit by maximum marginal likelihood, with delta-method standard errors.

    priors: NumPyro distributions by parameter name, applied as penalties. Each frees its parameter.
    restarts: further attempts if the first fails. seed: for their jittered starting values.
    """
    if not isinstance(model, Model):
        raise InputError(f"`fit` takes a model, such as Lime(stock), not {type(model).__name__}.")
    if restarts < 0:
        raise InputError(f"`restarts` must be zero or more, not {restarts}.")
    return fit_model(model.with_priors(priors) if priors else model, restarts, seed)


def fit_model(model: Model, restarts: int = RESTARTS, seed: int = 0, once: bool = False) -> Fit:
    """`once` says that this process will fit nothing more."""

    def solve(variant: Model) -> Solution:
        return solve_eagerly(problem_of(variant), restarts, seed, once)

    chosen, solution = model.choose(solve) if isinstance(model, StockModel) else (model, solve(model))
    return replace(fit_from(chosen, solution), seed=int(seed))


def fit_from(model: Model, solution: Solution) -> Fit:
    names = fixed_effect_names(model)
    message = explain(solution, names)
    warnings, notes = remarks(model)
    if not solution.converged:
        warnings.insert(0, f"NOT CONVERGED: do not use these estimates. {message}")
    reviewed, tables = (model.review(solution), model.tables(solution)) if isinstance(model, StockModel) else (None, {})
    warnings += _bound_warnings(model, solution, names) if reviewed is None else reviewed
    rows = solution_rows(model, solution)
    return Fit(model, solution, model.name, model.method, message, warnings, notes, tables, rows)


def rests_on_a_bound(fit: Fit) -> bool:
    """Whether a parameter that bears on the last year is at a bound that is not harmless."""
    assert fit.model is not None
    problem, bound = problem_of(fit.model), fit.solution.bound
    stuck = ((bound < 0) & ~problem.harmless_lower) | ((bound > 0) & ~problem.harmless_upper)
    for slot in problem.layout.slots:
        if slot.free and not slot.random and slot.name != "change_year":
            places = np.reshape(slot.positions, (slot.shape[0] if slot.shape else 1, -1))
            # Of a parameter that changes through time, only the last value bears on the last year.
            if fit.model.outputs.get(slot.name, Output()).labels.keys() & {"year", "period"}:
                places = places[-1]
            if stuck[places[places >= 0]].any():
                return True
    return False


def remarks(model: Model, defaulted: Collection[str] = ()) -> tuple[list[str], list[str]]:
    """The warnings and notes that hold however the model is fitted. `defaulted` priors were not the user's."""
    warnings, notes = [], []
    if isinstance(model, StockModel):
        warnings += model.stock.warnings + model.warnings
        notes += [*model.stock.observations.notes, *model.notes]
        biology = {name: model.parameters[name] for name in ("m", "linf", "k") if name in model.parameters}
        fixed = [f"{name} = {float(p.value):g}" for name, p in biology.items() if np.all(p.fixed)]
        if fixed:
            notes.append(
                f"Fixed, so the intervals leave out their uncertainty: {', '.join(fixed)}. A prior frees each."
            )
    if model.priors:
        from lime_jax.engine.priors import describe

        for label, wanted in (("Priors", False), ("Default priors", True)):
            listed = [f"{key} ~ {describe(p)}" for key, p in model.priors.items() if (key in defaulted) == wanted]
            notes += [f"{label}: {'; '.join(listed)}."] if listed else []
    return warnings, notes


def _bound_warnings(model: Model, solution: Solution, names: list[str]) -> list[str]:
    problem = problem_of(model)
    warnings = []
    for side, harmless, end in ((-1, problem.harmless_lower, "lower"), (1, problem.harmless_upper, "upper")):
        stuck = [names[i] for i in np.flatnonzero((solution.bound == side) & ~harmless)]
        if stuck:
            warnings.append(f"At the {end} bound, so unreliable: {', '.join(stuck)}.")
    if solution.flat.any():
        flat = ", ".join(names[i] for i in np.flatnonzero(solution.flat))
        warnings.append(f"The likelihood is flat in {flat}: held, with no standard error.")
    return warnings
