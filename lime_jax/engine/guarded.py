"""`jit` for functions that run in the user's own JAX programs, around a fault in one release of JAX."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_OPTION = "xla_cpu_experimental_ynn_fusion_type"


@cache
def _sums_wrongly() -> bool:
    """JAX 0.10.2 on a CPU drops terms from some sums over large arrays."""
    if jax.default_backend() != "cpu":
        return False
    with jax.enable_x64():
        rows = np.arange(16_385.0)[:, None] * np.array([1.0, 0, 0])
        squares = jax.jit(jax.vmap(lambda row: ((np.eye(3) @ row) ** 2).sum())).lower(rows).compile()
        return bool(np.asarray(squares(rows))[-1] != rows[-1, 0] ** 2)


def guarded_jit(function: Callable[..., Any], **keywords: Any) -> Callable[..., Any]:
    """Inside another `jit` the compiler's options are no longer ours to set, so the user is told how."""
    plain, safe = (jax.jit(function, compiler_options=options, **keywords) for options in (None, {_OPTION: ""}))

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with jax.ensure_compile_time_eval():
            faulty = _sums_wrongly()
        if faulty and not isinstance(jnp.add(0, 0), jax.core.Tracer):
            with suppress(ValueError):  # JAX refuses the option under a derivative too
                return safe(*arguments)
        found = plain(*arguments)
        if faulty:
            warnings.warn(
                f"JAX {jax.__version__} can sum arrays of over about 16,000 numbers wrongly on a CPU. Inside your own "
                f"jit, avoid that with another version of JAX, or with XLA_FLAGS=--{_OPTION}=-reduce.",
                RuntimeWarning,
                stacklevel=3,
            )
        return found

    return run
