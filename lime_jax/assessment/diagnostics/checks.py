"""`diagnose`, and the `Diagnostics` that it returns."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from lime_jax.assessment.assess import assess
from lime_jax.assessment.diagnostics.profile import Axis, axes_for, profiles
from lime_jax.assessment.diagnostics.random_effects import bias_correction, laplace_check
from lime_jax.assessment.diagnostics.refits import jitter, retrospective, self_test, sensitivity
from lime_jax.assessment.diagnostics.residuals import judge
from lime_jax.assessment.diagnostics.subject import Subject
from lime_jax.assessment.fit import Fit
from lime_jax.data.stock import Stock
from lime_jax.engine.model.definition import Model
from lime_jax.errors import InputError, check_whole, suggestion
from lime_jax.files import Files
from lime_jax.progress import Progress
from lime_jax.reporting.findings import SKIPPED, TITLES, Finding, check_plot, tables_of
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.fits import diagnostics_in_brief
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Section
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Result):
    """The checks that were run on a fit, each with an outcome ("pass", "warning" or "skipped") and its tables.

    `plot` takes a check's name. The report and the output folder hold the fit too, and `estimates` are the fit's.

    Attributes:
        fit: The fit that was checked.
        seed: That of the checks' random numbers.

    Example:
        >>> checks = lj.diagnose(fit, ["residuals", "sensitivity"])
        >>> checks.verdicts.query("outcome == 'warning'")
    """

    fit: Fit
    seed: int
    _findings: dict[str, Finding]
    _settings: dict[str, Any]

    def __post_init__(self) -> None:
        vars(self).update({key: getattr(self.fit, key) for key in ("name", "warnings", "notes", "_rows")})

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self.fit.converged

    @property
    def _failure(self) -> str | None:
        return self.fit._failure

    @property
    def subtitle(self) -> str:
        return f"{self.fit.subtitle}, with diagnostics"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """The estimates of the fit that was checked."""
        return self.fit.estimates

    @cached_property
    def verdicts(self) -> "pd.DataFrame":
        """One row a check: its name, outcome and verdict in words."""
        return data_frame(self._verdict_rows())

    @property
    def tables(self) -> dict[str, list[Row]]:
        """Every check's tables by name, as lists of rows."""
        return tables_of(self._findings)

    def table(self, name: str) -> "pd.DataFrame":
        """One of `tables` as a data frame.

        Args:
            name: The table's name. A check's name gives its main table.

        Returns:
            Its rows.

        Example:
            >>> checks.table("sensitivity")
        """
        key = name.replace("-", "_")
        if key in self.tables:
            return data_frame(self.tables[key])
        if finding := self._findings.get(name.replace("_", "-")):
            raise InputError(f"{name} has no table. {finding.verdict}")
        raise InputError(f"There is no table {name!r}. {suggestion(name, self.tables)}")

    def sections(self, full: bool = True) -> list[Section]:
        if full:
            return self.fit._report(self._findings, {"seed of the diagnostics": self.seed, **self._settings})
        return diagnostics_in_brief(self.fit._account, self._findings)

    def _record(self) -> dict[str, Any]:
        return self.fit._record() | {"seed": self.seed, "verdicts": self._verdict_rows(), "diagnostics": self.tables}

    def _plots(self) -> Plots:
        return {name: partial(check_plot, self.fit._view, self._findings, name) for name in TITLES}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {
            f"diagnostics_{name}": [row | {"fit_converged": self.converged} for row in rows]
            for name, rows in {"verdicts": self._verdict_rows(), **self.tables}.items()
        }

    def _files(self) -> Files:
        return {**self.fit._files(), **super()._files(), self._summary_as: lambda: f"{self.fit}\n\n{self}\n".encode()}

    def _inputs(self) -> Collection[str]:
        return self.fit._inputs()

    def _verdict_rows(self) -> list[Row]:
        return [{"check": name, "outcome": f.outcome, "verdict": f.verdict} for name, f in self._findings.items()]


WITHOUT_CONVERGENCE = ("residuals", "jitter")  # these can show why a fit failed
LIMITS = {
    "peels": (1, 100),
    "starts": (1, 10_000),
    "replicates": (10, 100_000),
    "simulations": (20, 100_000),
    "seed": (0, 2**32 - 1),
}


def diagnose(
    fit: Fit | Stock,
    checks: str | Sequence[str] | None = None,
    *,
    parameters: str | Sequence[str] | None = None,
    peels: int = 5,
    starts: int = 20,
    replicates: int = 40,
    simulations: int = 100,
    seed: int = 0,
    progress: bool = True,
) -> Diagnostics:
    """Run checks on a fit, and give a verdict on each.

    Args:
        fit: A fit, with its model; or a stock, which is assessed first.
        checks: Any of "residuals", "jitter", "retrospective", "profile", "sensitivity", "self-test", "laplace" and
            "bias-correction". By default, all.
        parameters: What to profile, estimated or held, as in "m" or "f[2015]". By default, the model's own choice.
        peels: Years that the retrospective removes.
        starts: Jittered starts.
        replicates: Data sets in the self-test.
        simulations: Data sets in the check of the Laplace approximation.
        seed: For the starts and the simulated data.
        progress: Whether to show progress on standard error.

    Returns:
        The verdicts, with their tables and plots.

    Example:
        >>> print(lj.diagnose(fit, ["retrospective", "profile"], parameters="m", peels=2))
    """
    if isinstance(fit, Stock):
        fit = assess(fit, progress=progress)
    if not isinstance(fit, Fit):
        raise InputError(f"`diagnose` takes a stock, or a fit as from lj.fit(model), not {type(fit).__name__}.")
    if fit.model is None:
        raise InputError(Message("checks_need_model"))
    sizes = {"peels": peels, "starts": starts, "replicates": replicates, "simulations": simulations}
    names, axes = checked_request(fit.model, checks, parameters, sizes | {"seed": seed})
    runs: dict[str, Callable[[Subject], Finding]] = {
        "residuals": residuals,
        "jitter": lambda subject: jitter(subject, starts),
        "retrospective": lambda subject: retrospective(subject, peels),
        "profile": lambda subject: profiles(subject, axes),
        "sensitivity": sensitivity,
        "self-test": lambda subject: self_test(subject, replicates),
        "laplace": lambda subject: laplace_check(subject, simulations),
        "bias-correction": bias_correction,
    }
    findings = {}
    with jax.enable_x64(), np.errstate(all="ignore"), Progress(progress) as shown:
        subject = Subject(fit, fit._with_model(), int(seed), shown.advance)
        for number, name in enumerate(names):
            shown.stage(f"Check {number + 1} of {len(names)}: {TITLES[name]}")
            possible = fit.converged or name in WITHOUT_CONVERGENCE
            findings[name] = runs[name](subject) if possible else Finding(SKIPPED, Message("check_needs_convergence"))
    return Diagnostics(fit, int(seed), findings, {"checks": names, "parameters": [a.label for a in axes], **sizes})


def checked_request(model: Model, checks: Any, parameters: Any, numbers: Row) -> tuple[list[str], list[Axis]]:
    """The checks to run, in their usual order, and what to profile."""
    for name, value in numbers.items():
        check_whole(name, value, *LIMITS[name])
    given = TITLES if checks is None else [checks] if isinstance(checks, str) else checks
    wanted = [str(name).replace("_", "-") for name in given]
    for name in wanted or [""]:
        if name not in TITLES:
            raise InputError(f"There is no check {name!r}. {suggestion(name, TITLES)}")
    if parameters is not None and "profile" not in wanted:
        raise InputError('Parameters were named to profile, but "profile" is not among the checks.')
    axes = axes_for(model, [parameters] if isinstance(parameters, str) else parameters)
    return [name for name in TITLES if name in wanted], axes


def residuals(subject: Subject) -> Finding:
    if not np.isfinite(subject.fit.nll):
        return Finding(SKIPPED, Message("no_predictions"))
    fitted = subject.model.fitted(subject.values)
    if not fitted:
        return Finding(SKIPPED, Message("saturated_model") if subject.stock_model else Message("no_observations"))
    return judge(subject.model, subject.solution, fitted, subject.seed)
