"""Refusing work that the machine cannot hold, before it starts."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from lime_jax.errors import InputError

GB = 2**30
_ASSUMED = 16 * GB  # where the system does not say


def limit() -> float:
    """`LIME_JAX_MEMORY_GB`, or else half of what the machine or its container has."""
    if chosen := os.environ.get("LIME_JAX_MEMORY_GB"):
        try:
            return float(chosen) * GB
        except ValueError:
            raise InputError(f"LIME_JAX_MEMORY_GB must be a number, not {chosen!r}.") from None
    total = _ASSUMED
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / 2


def check_memory(needed: float, what: str, advice: str = "Make the model smaller") -> None:
    if needed > GB / 16 and needed > limit():
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of memory, and the limit is {limit() / GB:,.1f} GB. "
            f"{advice}, or raise the limit with LIME_JAX_MEMORY_GB."
        )


def check_program(executable: Any) -> None:
    """The compiler knows what its code will allocate."""
    sizes = executable.get_compiled_memory_stats()
    advice = "Use fewer years, time steps, ages, bins, fleets, parameters or lanes"
    check_memory(sizes.temp_size_in_bytes + sizes.output_size_in_bytes, "This model's derivatives", advice)
