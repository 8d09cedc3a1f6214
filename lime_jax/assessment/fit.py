"""Fits: a maximum of the likelihood with its curvature, or an approximate posterior."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from lime_jax.assessment import migration
from lime_jax.assessment.diagnostics.residuals import judge
from lime_jax.assessment.estimates import Estimated, fixed_effect_names, solution_rows
from lime_jax.assessment.storage import decode, encode, model_from, model_record, read_by_name
from lime_jax.data.usage import unused_notes, unused_warnings
from lime_jax.engine.inference import from_fit
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.nested import quantities_at
from lime_jax.engine.inference.solution import GRADIENT_LIMIT, Solution, Status
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.optimise.solve import RESTARTS, solve_eagerly
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, check_whole, suggestion
from lime_jax.models.base import StockModel
from lime_jax.progress import Progress
from lime_jax.reporting.findings import Findings
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.fits import fit_in_brief, fit_report
from lime_jax.reporting.result import data_frame
from lime_jax.reporting.sections import Section
from lime_jax.reporting.status import Caveats
from lime_jax.reporting.storage import Header, as_json
from lime_jax.text import Row, plain

if TYPE_CHECKING:
    import pandas as pd

_ANSWERS: dict[str, Any] = {"solution": Solution, "mixture": Mixture}  # by their key in a saved fit
PATIENCE = 2.0  # seconds before a fit shows its progress
COLLAPSED = 2.5  # on the log scale: both the fall from the starting value, and the standard error


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated):
    """A fitted model. Check `converged` and `warnings` before using `estimates`.

    `plot` takes "status", "kobe", "lengths", "series", "mean-length", "residuals", "selectivity", "estimates", or the
    name of a yearly quantity, such as "spr".

    Attributes:
        model: The model, or None for a loaded fit of a model of your own.
        solution: The same results as arrays: a mode with its curvature, or a mixture.
        method: The method's name, as `--method` takes it.
        message: Whether the search converged, in words.
        tables: Further results of the method, such as an AIC table, as lists of rows.
        seed: That of any restarts; None if it is not known.

    Example:
        >>> fit = lj.fit(lj.Lime(stock))
        >>> fit.converged, fit.estimates.query("name == 'spr'").tail(1)
    """

    model: Model | None
    solution: Solution | Mixture
    name: str
    method: str
    message: str
    warnings: list[str]
    notes: list[str]
    tables: dict[str, list[Row]]
    _rows: list[Row]
    seed: int | None = None
    _as_saved: Header | None = None  # of a loaded fit whose model is not all here

    _kind, _saved_as = "lime-jax fit", "fit.json"

    @property
    def inference(self) -> str:
        """What kind of answer this is: a mode with its curvature, or a weighted mixture of normal distributions."""
        return "maximum likelihood" if isinstance(self.solution, Solution) else "nested Laplace approximation"

    @property
    def parameters(self) -> Values:
        """Every parameter, fixed or estimated, in the shapes that `simulate`, `derived` and the others take.

        For an approximate posterior they are one typical point, in the middle of its weightiest component.
        """
        values = problem_of(self._with_model()).unpack(self.solution.x)
        return {name: np.array(value) for name, value in values.items()}

    def draws(self, count: int = 1000, seed: int = 0) -> Values:
        """Draws from the approximate posterior, or from the normal distribution about the estimates.

        Args:
            count: How many.
            seed: The same seed gives the same draws.

        Returns:
            Parameters and derived quantities by name, each with a first axis of draws.

        Example:
            >>> chance = (fit.draws(200)["spr"][:, -1] < 0.3).mean()
        """
        check_whole("count", count, 1, 1_000_000)
        return quantities_at(problem_of(self._with_errors()), self._drawn(count, np.random.default_rng(seed)))

    def _drawn(self, count: int, random: np.random.Generator, warnings: list[str] | None = None) -> np.ndarray:
        model = self._with_errors(whole=False)
        problem = problem_of(model)
        x, n = self.solution.drawn(problem, count, random), problem.layout.n_fixed
        if not isinstance(self.solution, Solution):
            return x
        outside = ((x[:, :n] <= problem.lower) & ~problem.harmless_lower) | (
            (x[:, :n] >= problem.upper) & ~problem.harmless_upper
        )
        cut_off = outside.mean(axis=0) * (self.solution.bound == 0) * (problem.lower < problem.upper)
        if warnings is not None and cut_off.max(initial=0) > 0.1:
            warnings.append(
                Message("draws_cut_off", share=cut_off.max(), parameter=fixed_effect_names(model)[cut_off.argmax()])
            )
        return x

    def delta(self, function: Callable[[Values], Any]) -> tuple[np.ndarray, np.ndarray]:
        """Any function of the parameters, with its standard error by the delta method.

        Args:
            function: A JAX function of one dict, which has every parameter and every derived quantity by name. Where
                both have a name, it gets the quantity, as `estimates` does.

        Returns:
            Its value and its standard error, each in the shape that it returns.

        Example:
            >>> change, se = fit.delta(lambda p: p["spr"][-1] - p["spr"][0])
        """
        return from_fit.delta(problem_of(self._with_errors()), self.solution, function)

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
        """Akaike's information criterion; NaN for an approximate posterior, which has none."""
        return float(self.solution.aic) if isinstance(self.solution, Solution) else math.nan

    @property
    def max_gradient(self) -> float:
        """The steepest slope that was left at the end of the search; NaN for an approximate posterior."""
        return float(self.solution.max_gradient) if isinstance(self.solution, Solution) else math.nan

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

        problem = problem_of(self._with_errors())
        with jax.enable_x64():
            estimates = jax.eval_shape(problem.quantities, self.solution.x)
        ordered = sorted(estimates)
        for name in names or ("",):
            if name not in estimates:
                raise InputError(f"There is no estimate {name!r}. {suggestion(str(name), estimates)}")
        first = dict(zip(ordered, np.cumsum([0, *(estimates[name].size for name in ordered)]), strict=False))
        places = np.concatenate([first[name] + np.arange(estimates[name].size) for name in names])
        labels = [_label(name, place) for name in names for place in np.ndindex(estimates[name].shape)]
        matrix = from_fit.covariance_of(problem, self.solution, places)
        return pd.DataFrame(matrix, labels, labels)

    def joint_precision(self) -> tuple[Any, list[str]]:
        """The inverse of the covariance of fixed and random effects together, on the scales of their transforms.

        Returns:
            A sparse SciPy matrix, and the name of each row. Parameters that are held, or at a bound, are left out.

        Example:
            >>> precision, names = fit.joint_precision()
        """
        problem = problem_of(self._with_errors())
        matrix, places = from_fit.joint_precision(problem, self.solution)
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
        if self.model is None or not self.converged:
            raise InputError("One-step-ahead residuals need a converged fit with its model.")
        return data_frame(from_fit.one_step_ahead(self.model, self.solution, seed))

    def _with_model(self, whole: bool = True) -> Model:
        if self.model is None:
            raise InputError("This needs the model, which a saved fit of a model of your own does not hold.")
        if whole and isinstance(self.model, StockModel) and (reason := self.model.lacks()):
            raise InputError(reason)
        return self.model

    def _with_errors(self, whole: bool = True) -> Model:
        if self.model is None or not np.isfinite(self.solution.covariance).all():
            raise InputError("This needs a converged fit with its model and its standard errors.")
        return self._with_model(whole)

    def _quality(self) -> str:
        if isinstance(self.solution, Mixture):
            return Message("quality_of_mixture", nll=self.nll)
        return Message("quality_of_mode", nll=self.nll, aic=self.aic, gradient=self.max_gradient)

    def _expectations(self) -> list[Fitted]:
        if self.model is None or not np.isfinite(self.nll):
            return []
        return self.model.fitted(problem_of(self.model).unpack(self.solution.x))

    def _caveats(self) -> Caveats:
        def on_a_bound(name: str) -> bool:
            if self.model is None and isinstance(self.solution, Solution):
                return bool(np.ravel(self.solution.at_edge[name])[-1])
            return rests_on_a_bound(self)

        reason = self.model.uninformed(self.solution) if isinstance(self.model, StockModel) and self.converged else None
        return super()._caveats()._replace(about="about ", on_a_bound=on_a_bound, uninformed=reason)

    def sections(self, full: bool = True) -> list[Section]:
        return self._report({}, {}) if full else fit_in_brief(self._account)

    def _report(self, findings: Findings, options: Mapping[str, Any]) -> list[Section]:
        """The report's sections, with the `findings` of any diagnostics and the `options` that they were run with."""
        return fit_report(self._account, self._with_residuals(findings, options), options)

    def _with_residuals(self, findings: Findings, options: Mapping[str, Any]) -> Findings:
        """The findings with that of the residuals. They need no further fit, so every report judges them."""
        if "residuals" in findings or self.model is None or not self._view.fitted:
            return findings
        seed = options.get("seed of the diagnostics", self.seed or 0)
        return {"residuals": judge(self.model, self.solution, self._view.fitted, seed), **findings}

    def _record(self) -> dict[str, Any]:
        words = {name: getattr(self, name) for name in ("method", "converged", "message", "seed", "tables")}
        return words | {name: plain(getattr(self, name)) for name in ("nll", "aic", "max_gradient")}

    def _stored(self) -> bytes:
        if self._as_saved is not None:
            return as_json(self._kind, self._as_saved | self.to_dict())
        arrays = {name: jax.tree.map(np.asarray, part) for name, part in self.solution._asdict().items()}
        mixed = isinstance(self.solution, Mixture)
        answer = {"mixture" if mixed else "solution": encode(arrays, packed=mixed)}
        return as_json(self._kind, self.to_dict() | answer | {"model": model_record(self.model)})

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str, components: Sequence[Any] = ()) -> Self:
        keys = ("name", "method", "message", "warnings", "notes", "tables", "estimates", "seed")
        kind, record = "mixture" if "mixture" in header else "solution", header["model"]
        parts = decode(header[kind])
        solution: Any = migration.as_mixture(parts) if "posterior" in parts else _ANSWERS[kind](**parts)
        if old := migration.version_of(record):
            record = migration.upgraded(record, {name: x.size for name, x in solution.estimates.items()}, source)
        model = model_from(record, source, components)
        if model is not None and "places" in record:
            solution = read_by_name(solution, record["places"], model)
            solution = migration.in_todays_terms(solution, model, old) if old else solution
        kept = {key: header[key] for key in (kind, "model")} if model is not None and model.lacks() else None
        return cls(model, solution, *(header[key] for key in keys), _as_saved=kept)  # type: ignore[misc]


def fit_model(
    model: Model, restarts: int = RESTARTS, seed: int = 0, once: bool = False, se: bool = True, progress: bool = True
) -> Fit:
    """Fit a model by its own kind of inference. `once` says that this process will fit nothing more."""

    def solve(variant: Model) -> Solution:
        fitter = variant._fitter if variant._fitter and not nested else solve_eagerly
        return fitter(problem_of(variant), restarts, seed, once, se, shown.advance)

    with Progress(progress, delay=PATIENCE) as shown:
        nested = problem_of(model).functions.nested
        first_time = "" if nested and nested.structured else ". The first fit of its kind takes longest"
        shown.stage(f"Fitting {model.name} to the data{first_time}")
        chosen, solution = (
            model.choose(solve) if isinstance(model, StockModel) and not nested else (model, solve(model))
        )
    return replace(fit_from(chosen, solution), seed=int(seed))


def fit_from(model: Model, solution: Any) -> Fit:
    names = fixed_effect_names(model)
    message = explain(solution, names)
    warnings, notes = remarks(model)
    if not solution.converged:
        warnings.insert(0, Message("not_converged", reason=message))
    reviewed, tables = (model.review(solution), model.tables(solution)) if isinstance(model, StockModel) else (None, {})
    warnings += reviewed or []
    if isinstance(solution, Solution):
        warnings += _bound_warnings(model, solution, names) if reviewed is None else []
        warnings += _collapse_warnings(model, solution, names) if solution.converged else []
    rows = solution_rows(model, solution)
    return Fit(model, solution, model.name, model.method, message, warnings, notes, tables, rows)


def explain(solution: Any, names: list[str]) -> Message:
    """Why a `Solution` or a `Mixture` ended as it did, and what to try. `names` has one entry a fixed effect."""
    status = int(solution.status)
    if status == Status.LARGE_GRADIENT:
        steepest = names[int(np.argmax(np.abs(solution.gradient)))]
        return Message("gradient_too_large", gradient=solution.max_gradient, name=steepest, limit=GRADIENT_LIMIT)
    if status == Status.UNIDENTIFIED:
        weights = abs(np.asarray(solution.weakest))
        involved = [names[i] for i in np.argsort(-weights, kind="stable") if weights[i] > 0.3 * weights.max()]
        return Message("unidentified", names=involved[:6] + [f"{len(involved) - 6} more"] * (len(involved) > 6))
    plain: dict[int, Message] = {
        Status.CONVERGED: Message("fit_converged"),
        Status.NOT_FINITE: Message("start_not_finite"),
        Status.INNER_FAILURE: Message("no_strict_mode"),
        Status.UNSETTLED: Message("search_unsettled"),
    }
    return plain[status]


def rests_on_a_bound(fit: Fit) -> bool:
    """Whether a parameter that bears on the last year is at a bound that is not harmless."""
    if fit.model is None or not isinstance(fit.solution, Solution):
        return False
    problem = problem_of(fit.model)
    stuck = fit.solution.at_harmful_bound(problem)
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
        warnings += unused_warnings(model.stock, model.method, model.title)
        notes += [*model.stock.observations.notes, *model.notes, *fixed_notes(model), *model.prior_notes()]
        notes += unused_notes(model.stock, model.method)
    if model.priors:
        from lime_jax.engine.model.priors import describe

        for label, wanted in (("Priors", False), ("Default priors", True)):
            listed = [f"{key} ~ {describe(p)}" for key, p in model.priors.items() if (key in defaulted) == wanted]
            notes += [Message("priors_listed", label=label, priors="; ".join(listed))] if listed else []
    return warnings, notes


def fixed_notes(model: StockModel) -> list[str]:
    biology = {name: model.parameters[name] for name in ("m", "linf", "k") if name in model.parameters}
    fixed = ", ".join(f"{name} = {float(p.value):g}" for name, p in biology.items() if np.all(p.fixed))
    return [Message("fixed_parameters", names=fixed)] if fixed else []


def _bound_warnings(model: Model, solution: Solution, names: list[str]) -> list[str]:
    problem = problem_of(model)
    warnings: list[str] = []
    for side, harmless, end in ((-1, problem.harmless_lower, "lower"), (1, problem.harmless_upper, "upper")):
        stuck = [names[i] for i in np.flatnonzero((solution.bound == side) & ~harmless)]
        if stuck:
            warnings.append(Message("parameters_at_bound", end=end, names=stuck))
    if solution.flat.any():
        flat = ", ".join(names[i] for i in np.flatnonzero(solution.flat))
        warnings.append(Message("flat_likelihood", names=flat))
    return warnings


def _collapse_warnings(model: Model, solution: Solution, names: list[str]) -> list[str]:
    """Warn of a spread that ran towards zero. Its likelihood goes flat there, and the search stops as at a peak."""
    problem, n = problem_of(model), len(names)
    logged = np.array([slot.transform == "log" for slot in problem.layout.owner_slots()[:n]], dtype=bool)
    fallen = solution.x[:n] < problem.layout.pack(problem.values)[:n] - COLLAPSED
    vague = np.diag(solution.covariance)[:n] > COLLAPSED**2
    return [
        Message("parameter_collapsed", name=names[i], value=np.exp(solution.x[i]))
        for i in np.flatnonzero(logged & fallen & vague & (solution.bound == 0) & ~solution.flat)
    ]


def _label(name: str, place: tuple[Any, ...]) -> str:
    return f"{name}[{', '.join(map(str, place))}]" if place else name
