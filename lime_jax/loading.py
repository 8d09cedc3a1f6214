"""`load`: whatever the package saved, told apart by its first bytes."""

import os
from typing import Any

from lime_jax.errors import InputError


def load(path: str | os.PathLike[str]) -> Any:
    """Read a saved fit, posterior, study or evaluation. Its numbers are the saved ones; nothing is refitted."""
    try:
        with open(path, "rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None
    if signature == b"\x89HDF":
        from lime_jax.assessment.netcdf import load_posterior

        return load_posterior(path)
    if signature.startswith(b"PK"):
        return _load_archive(path)
    from lime_jax.assessment.storage import load_fit

    return load_fit(path)


def _load_archive(path: str | os.PathLike[str]) -> Any:
    from lime_jax.management import evaluation
    from lime_jax.studies import result
    from lime_jax.studies.archive import read_archive

    header, arrays = read_archive(path)
    try:
        return {result.KIND: result.study_from, evaluation.KIND: evaluation.evaluation_from}[header["kind"]](
            header, arrays
        )
    except KeyError as error:
        raise InputError(f"{path}: the saved results are damaged, or need a newer lime-jax ({error}).") from None
