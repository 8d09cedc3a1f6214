"""`lime-jax study`."""

from typing import Annotated

import typer

from lime_jax.cli.shared import (
    AsJson,
    Assignments,
    Chunk,
    Lanes,
    Out,
    Replicates,
    Scheduler,
    Seed,
    Show,
    Workers,
    finish,
    stock_at,
)
from lime_jax.errors import InputError

Subject = Annotated[
    str,
    typer.Argument(metavar="NAME_OR_FILE", help="A built-in study, a study file, or a stock file to self-test."),
]


def study(
    subject: Subject,
    replicates: Replicates = None,
    method: Annotated[str | None, typer.Option(help="For a stock file: the method to self-test.")] = None,
    show: Show = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk: Chunk = None,
    lanes: Lanes = None,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Simulate, fit and score an estimator. With --out, a stopped run resumes."""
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
        overrides=None if is_stock else parse_assignments(assignments or []),
        replicates=replicates,
        seed=seed,
        out=out,
        workers=workers,
        scheduler=scheduler,
        chunk=chunk,
        lanes=lanes,
    )
    finish(result, as_json)


COMMANDS = (study,)
