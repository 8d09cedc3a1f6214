"""Compiled code kept in the user's cache folder between runs.

An entry's name hashes all that its machine code depends on, so a stale one is never read. Entries carry
a checksum and are written atomically; any trouble with one only means compiling again.

`jax.export` with JAX's own cache would do this job, but it loads LIME's programs in three times as long. That makes a
warm `fit` command about a quarter slower, and it needs a global setting.
"""

import hashlib
import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib

from lime_jax.files import cache_folder, write_atomically

MAX_BYTES = 256 * 2**20
_SETTINGS = """default_matmul_precision default_prng_impl threefry_partitionable random_seed_offset softmax_custom_jvp
    numpy_dtype_promotion numpy_rank_promotion disable_most_optimizations optimization_level"""


def configuration() -> tuple[str, ...]:
    """Those of JAX's settings that change compiled code, as they are in this thread."""
    return tuple(str(getattr(jax.config, f"jax_{name}", None)) for name in _SETTINGS.split())


def read(description: str) -> bytes | None:
    path = _path(description)
    if path is None:
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored[:32] != _checksum(path, stored[32:]):
        return None
    with suppress(OSError):
        path.touch()
    return stored[32:]


def write(description: str, contents: bytes) -> None:
    path = _path(description)
    if path is not None:
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(path, _checksum(path, contents) + contents)
            _prune(path.parent)


def drop(description: str) -> None:
    if path := _path(description):
        with suppress(OSError):
            path.unlink()


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + contents).digest()


def _path(description: str) -> Path | None:
    root = cache_folder()
    return root and root / f"{hashlib.sha256(_environment() + description.encode()).hexdigest()}.xla"


def _prune(root: Path) -> None:
    """Drop the entries used longest ago."""
    size = 0
    for status, path in sorted(((p.stat(), p) for p in root.glob("*.xla")), key=lambda e: -e[0].st_mtime):
        size += status.st_size
        if size > MAX_BYTES:
            path.unlink(missing_ok=True)


@cache
def _environment() -> bytes:
    """The package's own source, the compiler, and the processor, since a home folder may be shared."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(source.read_bytes())
    try:
        with open("/proc/cpuinfo") as lines:
            processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    facts = (
        jax.__version__,
        jaxlib.__version__,
        platform.machine(),
        processor,
        os.environ.get("XLA_FLAGS"),
    )
    digest.update(repr(facts).encode())
    return digest.digest()
