"""Refusing work that the machine cannot hold, before it starts."""

import ctypes
import os
import struct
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
    return total() / 2


def total() -> float:
    """The bytes of memory that the machine or its container has."""
    size = _ASSUMED
    with suppress(AttributeError, OSError, ValueError):
        found = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else _on_windows()
        size = found if found > 0 else size
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


def _on_windows() -> int:
    """MEMORYSTATUSEX is two 32-bit fields, the first its own size, and then seven of 64 bits, the first the total."""
    status = ctypes.create_string_buffer(struct.pack("<I", 64), 64)
    succeeded = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined, unused-ignore]
    return struct.unpack_from("<Q", status, 8)[0] if succeeded else 0


def check_memory(needed: float, what: str, advice: str = "Make the model smaller") -> None:
    if needed > GB / 16 and needed > limit():
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of memory, and the limit is {limit() / GB:,.1f} GB. "
            f"{advice}, or raise the limit with LIME_JAX_MEMORY_GB."
        )


def check_program(sizes: Any) -> None:
    """The compiler knows what its code will allocate, unless `sizes` is None."""
    if sizes is None:
        return
    advice = "Use fewer years, time steps, ages, bins, fleets, parameters or lanes"
    check_memory(sizes.temp_size_in_bytes + sizes.output_size_in_bytes, "This model's derivatives", advice)
