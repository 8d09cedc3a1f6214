"""`mse`: the closed-loop evaluation of catch rules, with its files written."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lime_jax.errors import InputError, check_whole
from lime_jax.management.choice import Rules
from lime_jax.management.evaluating import evaluate
from lime_jax.management.evaluation import Evaluation
from lime_jax.studies.running import Running


def mse(
    subject: str | os.PathLike[str],
    rules: Rules | None = None,
    *,
    replicates: int | None = None,
    robustness: bool = False,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    lanes: int | None = None,
    progress: bool = True,
) -> Evaluation:
    """Manage simulated stocks by each rule, and score the outcomes.

    subject: a built-in operating model's name, or a file.
    rules: built-in names and your own functions, in a list, or in a dict that names them; by default the file's. A
        function takes the data so far (`years`, `catch`, `index`, `mean_length`, `reference`, `previous_limit`,
        `maturity_l50`, `maturity_l95`) and returns a catch limit, or None to keep the last.
    robustness: also run the other depletions and selectivities in the file's `[robustness]`.
    The other arguments are those of `study`.
    """
    if not isinstance(subject, str | os.PathLike):
        raise InputError(f"`mse` takes the name or the file of an operating model, not {type(subject).__name__}.")
    check_whole("seed", seed, 0, 2**32 - 1)
    how = Running(None if out is None else Path(out), workers, scheduler, chunk, lanes, progress)
    changes = {**(overrides or {}), **({} if replicates is None else {"replicates": replicates})}
    result = evaluate(subject, rules, changes, robustness, int(seed), how)
    if how.out is not None:
        from lime_jax.report.evaluation_page import write_folder

        write_folder(result, how.out)
    return result
