"""`study`: simulation-recovery from whatever describes it, with its files written."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lime_jax.assessment.fit import Fit
from lime_jax.engine.model import Model
from lime_jax.errors import InputError, check_whole
from lime_jax.studies.recovery import run_file, self_test
from lime_jax.studies.result import Study
from lime_jax.studies.running import Running


def study(
    subject: str | os.PathLike[str] | Fit | Model,
    *,
    replicates: int | None = None,
    quantities: Sequence[str] | None = None,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    lanes: int | None = None,
    progress: bool = True,
) -> Study:
    """Simulate data, fit them, and compare the estimates with the truth.

    subject: a built-in study's name or a study file; or a fit or a model, to test against itself.
    overrides: dotted keys of the study file, as in `{"factors.data": ["lc10"]}`.
    out: a folder for the results. A run that was stopped resumes from it.
    workers: start a Dask cluster of this many processes. scheduler: join the one at this address.
    chunk: replicates saved at a time. lanes: replicates under each `vmap`; by default to suit the device.
    """
    check_whole("seed", seed, 0, 2**32 - 1)
    how = Running(None if out is None else Path(out), workers, scheduler, chunk, lanes, progress)
    quantities = [quantities] if isinstance(quantities, str) else quantities
    if isinstance(subject, Fit | Model):
        if overrides:
            raise InputError("`overrides` changes a study file. For a self-test, change the model.")
        result = self_test(subject, quantities, replicates, int(seed), how)
    elif isinstance(subject, str | os.PathLike):
        given = {key: v for key, v in (("replicates", replicates), ("quantities", quantities)) if v is not None}
        result = run_file(subject, {**(overrides or {}), **given}, int(seed), how)
    else:
        raise InputError(f"`study` takes a name, a file, a fit or a model, not {type(subject).__name__}.")
    if how.out is not None:
        from lime_jax.report.study_folder import write_study

        write_study(result, how.out)
    return result
