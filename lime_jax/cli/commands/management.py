"""`lime-jax advise` and `lime-jax mse`."""

from typing import Annotated, Any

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
    StockFile,
    Workers,
    print_result,
    say,
    stock_at,
)

Rules = Annotated[
    list[str] | None,
    typer.Option("--rule", help="Only this rule: a built-in name, or FILE.py:FUNCTION. Repeat for more."),
]
Subject = Annotated[
    str,
    typer.Argument(
        metavar="NAME_OR_FILE", help="queen-triggerfish, yellowtail-snapper, stoplight-parrotfish or a file."
    ),
]


def _rules(texts: list[str] | None) -> list[Any] | None:
    from lime_jax.management.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] if texts else None


def advise(
    stock: StockFile,
    rules: Rules = None,
    draws: Annotated[int, typer.Option(help="Draws of the errors in the data.")] = 10_000,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Give next year's catch by each data-limited rule that the data allow."""
    import lime_jax as lj

    advice = lj.advise(stock_at(stock, assignments), _rules(rules), draws=draws, seed=seed)
    print_result(advice, as_json)
    if out is not None:
        from lime_jax.report.advice_page import write_folder

        say(f"Wrote {', '.join(path.name for path in write_folder(advice, out))} to {out}")


def mse(
    subject: Subject,
    rules: Rules = None,
    replicates: Replicates = None,
    robustness: Annotated[bool, typer.Option("--robustness", help="Also try other depletions and gears.")] = False,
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
    """Test catch rules on simulated stocks, in a closed loop. With --out, a stopped run resumes."""
    import lime_jax as lj
    from lime_jax.data.settings import parse_assignments
    from lime_jax.management.operating.settings import BUILT_IN
    from lime_jax.studies.design import located

    if show:
        print(located(subject, BUILT_IN).read_text(encoding="utf-8-sig"), end="")
        return
    result = lj.mse(
        subject, _rules(rules), replicates=replicates, robustness=robustness, seed=seed,
        overrides=parse_assignments(assignments or []), out=out, workers=workers, scheduler=scheduler, chunk=chunk,
        lanes=lanes,
    )  # fmt: skip
    print_result(result, as_json)
    if out is not None:
        say(f"Wrote the tables, every replicate and the plots to {out}. Open {out / 'report.html'}")


COMMANDS = (advise, mse)
