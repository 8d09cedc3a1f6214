"""The kinds of result that can be saved, and `load`, which reads any of them."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lime_jax.assessment.assess import Assessment
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.posterior import Posterior
from lime_jax.errors import InputError
from lime_jax.management.loop.evaluation import Evaluation
from lime_jax.reporting.storage import opened
from lime_jax.studies.study import Study
from lime_jax.version import __version__

KINDS: dict[str, Callable[..., Any]] = {
    kind._kind: kind._restored for kind in (Fit, Assessment, Posterior, Study, Evaluation)
} | {"lime-jax stock evaluation": Evaluation._restored}  # as earlier releases named those of an assessment


def load(path: str | os.PathLike[str], *, components: Sequence[Any] = ()) -> Any:
    """Read a saved fit, posterior, study or evaluation. Its numbers are the saved ones; nothing is refitted.

    Args:
        path: A file written by `save`, `write` or `--out`, in this release or an earlier one.
        components: Those that an assessment was fitted with. A file holds no code, so without them it has all its
            results and gives `measures`, but cannot be refitted or diagnosed.

    Returns:
        The `Fit`, `Posterior`, `Study` or `Evaluation`.

    Raises:
        InputError: If the file is missing, damaged, or from a newer release.

    Example:
        >>> fit = lj.load("results/fit.json")
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None
    try:
        header, arrays = opened(data)
        if header["kind"] not in KINDS:
            raise InputError(f"it is damaged, or a {header['kind']!r} needs a newer lime-jax than {__version__}.")
        if components and not header.get("model"):
            raise InputError("it holds no model that could take components.")
        result = KINDS[header["kind"]](header, arrays, str(path), *([components] if components else []))
        str(result)  # a file with no checksum may lack a part, which should show now rather than in use
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # zlib, zipfile, HDF5 and NumPy each have their own
        raise InputError(f"{path}: this is not a saved result, or it is damaged ({error!r:.100}).") from error
    return result
