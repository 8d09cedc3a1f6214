"""`diagnose`: from a fit to its diagnostics."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from lime_jax.assessment.diagnostics.bias_correction import bias_correction
from lime_jax.assessment.diagnostics.jitter import jitter
from lime_jax.assessment.diagnostics.laplace import laplace_check
from lime_jax.assessment.diagnostics.profile import axes_for, profiles
from lime_jax.assessment.diagnostics.residuals import residuals
from lime_jax.assessment.diagnostics.result import TITLES, Diagnostics
from lime_jax.assessment.diagnostics.retrospective import retrospective
from lime_jax.assessment.diagnostics.self_test import self_test
from lime_jax.assessment.diagnostics.sensitivity import sensitivity
from lime_jax.assessment.diagnostics.subject import SKIPPED, Finding, Subject
from lime_jax.assessment.fit import Fit
from lime_jax.errors import InputError, check_whole, suggestion

WITHOUT_CONVERGENCE = ("residuals", "jitter")  # these can show why a fit failed
LIMITS = {
    "peels": (1, 100), "starts": (1, 10_000), "replicates": (10, 100_000), "simulations": (20, 100_000),
    "seed": (0, 2**32 - 1),
}  # fmt: skip


def diagnose(
    fit: Fit,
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

    checks: any of "residuals", "jitter", "retrospective", "profile", "sensitivity", "self-test", "laplace" and
        "bias-correction"; by default all.
    parameters: what to profile, estimated or held, as in "m" or "f[2015]"; by default the model's own choice.
    peels, starts, replicates, simulations: the sizes of the retrospective, the jitter, the self-test and the
        check of the Laplace approximation.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"`diagnose` takes a fit, as from lj.fit(model), not {type(fit).__name__}.")
    if fit.model is None:
        raise InputError("This fit was loaded without its model, which the checks need. Fit the model again.")
    sizes = {"peels": peels, "starts": starts, "replicates": replicates, "simulations": simulations}
    names = checked_request(checks, parameters, sizes | {"seed": seed})
    axes = axes_for(fit.model, [parameters] if isinstance(parameters, str) else parameters)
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
    with jax.enable_x64(), np.errstate(all="ignore"), _progress(progress, len(names)) as (begin, tick):
        subject = Subject(fit, fit.model, int(seed), tick)
        for number, name in enumerate(names):
            begin(number, TITLES[name])
            possible = fit.converged or name in WITHOUT_CONVERGENCE
            findings[name] = runs[name](subject) if possible else Finding(SKIPPED, "The fit has not converged.")
    return Diagnostics(fit, int(seed), findings, {"checks": names, "parameters": [a.label for a in axes], **sizes})


def checked_request(checks: str | Sequence[str] | None, parameters: Any, numbers: dict[str, Any]) -> list[str]:
    """The checks to run, in their usual order."""
    for name, value in numbers.items():
        check_whole(name, value, *LIMITS[name])
    given = TITLES if checks is None else [checks] if isinstance(checks, str) else checks
    wanted = [str(name).replace("_", "-") for name in given]
    for name in wanted or [""]:
        if name not in TITLES:
            raise InputError(f"There is no check {name!r}. {suggestion(name, TITLES)}")
    if parameters is not None and "profile" not in wanted:
        raise InputError('Parameters were named to profile, but "profile" is not among the checks.')
    return [name for name in TITLES if name in wanted]


@contextmanager
def _progress(shown: bool, checks: int) -> Iterator[tuple[Callable[[int, str], None], Callable[[], None]]]:
    """A live line in a terminal or notebook, and otherwise a line for each check."""
    if not shown or not (sys.stderr.isatty() or "ipykernel" in sys.modules):

        def announce(number: int, title: str) -> None:
            if shown:
                print(f"Check {number + 1} of {checks}: {title}", file=sys.stderr)

        yield announce, lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), "{task.description}", "{task.completed:.0f} fits", TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield (
            lambda number, title: bar.update(task, description=f"Check {number + 1} of {checks}: {title}", completed=0),
            lambda: bar.advance(task),
        )
