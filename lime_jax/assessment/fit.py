"""Maximum-likelihood fits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lime_jax.assessment.estimated import Estimated, model_from, model_record
from lime_jax.assessment.findings import TITLES, Findings, evidence, plain, verdicts_of
from lime_jax.assessment.records import decode, encode
from lime_jax.assessment.residuals import judge
from lime_jax.assessment.table import Row, fixed_effect_names, solution_rows
from lime_jax.assessment.wording import Caveats
from lime_jax.engine import afterwards
from lime_jax.engine.eager import solve_eagerly
from lime_jax.engine.fitted import Fitted
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.parameters import Output
from lime_jax.engine.solution import Solution, explain
from lime_jax.engine.solve import RESTARTS
from lime_jax.errors import InputError, suggestion
from lime_jax.models.base import StockModel
from lime_jax.progress import Progress
from lime_jax.results.sections import Block, Section, Text
from lime_jax.results.storage import Header, as_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_TECHNICAL = ("sigma_", "selectivity_", "effective_fish", "unfished_stock", "effort_q", "creep", "q")
PATIENCE = 10.0  # seconds before a fit shows its progress


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated):
    """A fitted model. Check `converged` and `warnings` before using `estimates`.

    `plot` takes "status", "kobe", "lengths", "series", "mean-length", "residuals", "selectivity", "estimates", or the
    name of a yearly quantity, such as "spr".

    Attributes:
        model: The model, or None for a loaded fit of a model of your own.
        solution: The same results as arrays, with the covariance.
        method: The method's name, as `--method` takes it.
        message: Whether the search converged, in words.
        tables: Further results of the method, such as an AIC table, as lists of rows.
        seed: That of any restarts; None if it is not known.

    Example:
        >>> fit = lj.fit(lj.Lime(stock))
        >>> fit.converged, fit.estimates.query("name == 'spr'").tail(1)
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

    _kind, _saved_as = "lime-jax fit", "fit.json"

    @property
    def _inference(self) -> str:
        return "maximum likelihood" if self.solution.posterior is None else "approximate posterior"

    @property
    def _numbers(self) -> str:
        return "Estimates" if self.solution.posterior is None else "Posterior medians"

    @property
    def converged(self) -> bool:
        """Whether the search ended at an optimum. If not, do not use the estimates."""
        return bool(self.solution.converged)

    @property
    def nll(self) -> float:
        """The marginal negative log-likelihood, with its constants, penalties and any priors."""
        return float(self.solution.nll)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(self.solution.aic)

    @property
    def max_gradient(self) -> float:
        """The steepest slope that was left at the end of the search."""
        return float(self.solution.max_gradient)

    def covariance(self, *names: str) -> "pd.DataFrame":
        """The covariance of parameters and derived quantities, by the delta method.

        Args:
            names: Any of the names in `estimates`. An array gives a row and a column for each element.

        Returns:
            The matrix, labelled as in `abundance[3]`.

        Example:
            >>> fit.covariance("drift", "abundance")
        """
        import pandas as pd

        estimates, ordered = self.solution.estimates, sorted(self.solution.estimates)
        for name in names or ("",):
            if name not in estimates:
                raise InputError(f"There is no estimate {name!r}. {suggestion(str(name), estimates)}")
        first = dict(zip(ordered, np.cumsum([0, *(estimates[name].size for name in ordered)]), strict=False))
        places = np.concatenate([first[name] + np.arange(estimates[name].size) for name in names])
        labels = [_label(name, place) for name in names for place in np.ndindex(estimates[name].shape)]
        matrix = afterwards.covariance_of(problem_of(self._with_errors()), self.solution, places)
        return pd.DataFrame(matrix, labels, labels)

    def joint_precision(self) -> tuple[Any, list[str]]:
        """The inverse of the covariance of fixed and random effects together, on the scales of their transforms.

        Returns:
            A sparse SciPy matrix, and the name of each row. Parameters that are held, or at a bound, are left out.

        Example:
            >>> precision, names = fit.joint_precision()
        """
        problem = problem_of(self._with_errors())
        matrix, places = afterwards.joint_precision(problem, self.solution)
        owners = [(problem.layout.slots[owner], element) for owner, element in problem.layout.owners]
        return matrix, [_label(owners[i][0].name, np.unravel_index(owners[i][1], owners[i][0].shape)) for i in places]

    def one_step_ahead(self, seed: int = 0) -> "pd.DataFrame":
        """Each observation against its prediction from those before it.

        If the model is right, the residuals are independent and standard normal. Observations are taken in order of
        year if `outputs` labels them so, and otherwise along their first axis. Length samples get no residual here.

        Args:
            seed: For the residuals of counts, which are randomised.

        Returns:
            A row an observation, with `predicted` and `residual`: missing until the states are determined.

        Example:
            >>> fit.one_step_ahead().residual.std()
        """
        import pandas as pd

        if self.model is None or not self.converged:
            raise InputError("One-step-ahead residuals need a converged fit with its model.")
        return pd.DataFrame(afterwards.one_step_ahead(self.model, self.solution, seed))

    def _with_errors(self) -> Model:
        if self.model is None or not np.isfinite(self.solution.covariance).all():
            raise InputError("This needs a converged fit with its model and its standard errors.")
        return self.model

    def _quality(self) -> str:
        if self.solution.posterior is not None:
            return f"Negative log marginal likelihood {self.nll:.1f}."
        gradient = f"largest gradient {self.max_gradient:.0e}"
        return f"Negative log-likelihood (NLL) {self.nll:.3f}, AIC {self.aic:.1f}, {gradient}."

    def _expectations(self) -> list[Fitted]:
        if self.model is None or not np.isfinite(self.nll):
            return []
        return self.model.fitted(problem_of(self.model).unpack(self.solution.x))

    def _caveats(self) -> Caveats:
        def on_a_bound(name: str) -> bool:
            return bool(np.ravel(self.solution.at_edge[name])[-1]) if self.model is None else rests_on_a_bound(self)

        reason = self.model.uninformed(self.solution) if isinstance(self.model, StockModel) and self.converged else None
        return super()._caveats()._replace(about="about ", on_a_bound=on_a_bound, uninformed=reason)

    def _report_sections(self, findings: Findings, options: Mapping[str, Any]) -> list[Section]:
        """Residuals need no further fit, so every report judges them."""
        if "residuals" not in findings and self._view.fitted:
            seed = options.get("seed of the diagnostics", self.seed or 0)
            findings = {
                "residuals": judge(self._view.fitted, seed, getattr(self.model, "clustered", False)),
                **findings,
            }
        return super()._report_sections(findings, options)

    def _status_sections(self, findings: Findings) -> list[Section]:
        blocks: list[Block] = [verdicts_of(findings)]
        if len(findings) < len(TITLES):
            blocks.append(Text("The full set of checks has not been run. `lime-jax diagnose` adds it to this report."))
        return [*super()._status_sections(findings), Section("Checks", blocks)]

    def _check_sections(self, findings: Findings) -> list[Section]:
        opening = f"{len(findings)} of the {len(TITLES)} checks of `lime-jax diagnose`, or `lime_jax.diagnose(fit)`."
        checks = evidence(findings, partial(self._check_plot, findings))
        return [Section("Diagnostics", [Text(f"This report has {opening}")], "diagnostics"), *checks]

    def _check_plot(self, findings: Findings, check: str) -> "Figure":
        from lime_jax.plots import diagnostics

        tables = {name: rows for finding in findings.values() for name, rows in finding.tables.items() if rows}
        if check == "bias-correction":
            return diagnostics.bias_correction(self._view, tables, getattr(self.model, "tracked", ()))
        return getattr(diagnostics, check.replace("-", "_"))(self._view, tables)

    def _record(self) -> dict[str, Any]:
        words = {name: getattr(self, name) for name in ("method", "converged", "message", "seed", "tables")}
        return words | {name: plain(getattr(self, name)) for name in ("nll", "aic", "max_gradient")}

    def _stored(self) -> bytes:
        parts = {name: part for name, part in self.solution._asdict().items() if part is not None}
        arrays = {name: part if isinstance(part, dict) else np.asarray(part) for name, part in parts.items()}
        return as_json(self._kind, self.to_dict() | {"solution": encode(arrays), "model": model_record(self.model)})

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str) -> Self:
        keys = ("name", "method", "message", "warnings", "notes", "tables", "estimates", "seed")
        solution = Solution(**decode(header["solution"]))
        return cls(model_from(header["model"], source), solution, *(header[key] for key in keys))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return f"<Fit of {self.name!r} by {self.method}: {state}, nll {self.nll:.4f}, {len(self.warnings)} warning(s)>"


def fit(
    model: Model,
    *,
    priors: Mapping[Any, Any] | None = None,
    restarts: int = RESTARTS,
    seed: int = 0,
    se: bool = True,
    progress: bool = True,
) -> Fit:
    """Fit by maximum marginal likelihood, with delta-method standard errors.

    Args:
        model: A built-in model of a stock, such as `Lime(stock)`, or a `Model` of your own.
        priors: NumPyro distributions by parameter name, applied as penalties. Each frees its parameter.
        restarts: Further attempts if the first fails.
        seed: For their jittered starting values.
        se: False skips the standard errors, and with them the check that every parameter is identified.
        progress: Whether a fit that takes long shows its progress on standard error.

    Returns:
        The fit, whether or not it converged.

    Example:
        >>> print(lj.fit(lj.Lime(lj.read_stock("stock.toml"))))
    """
    if not isinstance(model, Model):
        raise InputError(f"`fit` takes a model, such as Lime(stock), not {type(model).__name__}.")
    if restarts < 0:
        raise InputError(f"`restarts` must be zero or more, not {restarts}.")
    return fit_model(model.with_priors(priors) if priors else model, restarts, seed, se=se, progress=progress)


def fit_model(
    model: Model, restarts: int = RESTARTS, seed: int = 0, once: bool = False, se: bool = True, progress: bool = True
) -> Fit:
    """`once` says that this process will fit nothing more."""

    def solve(variant: Model) -> Solution:
        return (variant._fitter or solve_eagerly)(problem_of(variant), restarts, seed, once, se, shown.advance)

    with Progress(progress, delay=PATIENCE) as shown:
        shown.stage(f"Fitting {model.name}: compiling, then evaluating")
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
        notes += [*model.stock.observations.notes, *model.notes, *fixed_notes(model)]
    if model.priors:
        from lime_jax.engine.priors import describe

        own = model.priors.keys() - model.chosen_priors().keys() if isinstance(model, StockModel) else set()
        # Of a model's own priors, those on the spreads of its errors are left to the manual.
        shown = {key: p for key, p in model.priors.items() if key not in own or not key.startswith(_TECHNICAL)}
        defaulted = {*defaulted, *own}
        for label, wanted in (("Priors", False), ("Default priors", True)):
            listed = [f"{key} ~ {describe(p)}" for key, p in shown.items() if (key in defaulted) == wanted]
            notes += [f"{label}: {'; '.join(listed)}."] if listed else []
    return warnings, notes


def fixed_notes(model: StockModel) -> list[str]:
    biology = {name: model.parameters[name] for name in ("m", "linf", "k") if name in model.parameters}
    fixed = ", ".join(f"{name} = {float(p.value):g}" for name, p in biology.items() if np.all(p.fixed))
    return [f"Fixed, so the intervals leave out their uncertainty: {fixed}. A prior frees each."] if fixed else []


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


def _label(name: str, place: tuple[Any, ...]) -> str:
    return f"{name}[{', '.join(map(str, place))}]" if place else name
