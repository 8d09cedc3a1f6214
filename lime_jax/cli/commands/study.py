"""`lime-jax study`."""

from collections.abc import Sequence
from typing import Any

from click import argument, option

from lime_jax.cli.shared import finish, replicate_options, stock_at, usual_options
from lime_jax.errors import InputError


@argument("subject", metavar="NAME_OR_FILE")
@option("--method", help="For a stock file: the method to self-test.")
@replicate_options
@usual_options
def study(
    subject: str, method: str | None, show: bool, as_json: bool, assignments: Sequence[str], **running: Any
) -> None:
    """Simulate, fit and score an estimator. With --out, a stopped run resumes.

    NAME_OR_FILE is a built-in study, a study file, or a stock file to self-test.
    """
    from lime_jax.assessment.fit import fit_model
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock_file import read_tables
    from lime_jax.models.registry import model_class
    from lime_jax.studies import recovery
    from lime_jax.studies.design import located

    path = located(subject)
    if show:
        print(path.read_text(encoding="utf-8-sig"), end="")
        return
    tables = read_tables(path)
    is_stock = "data" in tables and "operating_model" not in tables
    if method and not is_stock:
        raise InputError("--method is for a stock file. In a study, set estimator.method.")
    result = recovery.study(
        fit_model(model_class(method or "lime")(stock_at(path, assignments))) if is_stock else path,
        overrides=None if is_stock else parse_assignments(assignments),
        **running,
    )
    finish(result, as_json)


COMMANDS = (study,)
