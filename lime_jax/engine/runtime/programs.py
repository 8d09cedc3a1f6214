"""Compiled programs for the CPU: built in the background, kept in memory up to a limit, and cached on disk."""

import hashlib
import json
import re
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial, wraps
from types import MethodType
from typing import Any, NamedTuple

import jax
import numpy as np
from cachetools import LRUCache

from lime_jax.engine.runtime import cache as disk, internals
from lime_jax.engine.runtime.arrays import in_numpy
from lime_jax.engine.runtime.machine import check_program

# Each program holds hundreds of memory maps, of which Linux allows a process 65,000.
MAX_KEPT = 48
# The arrays are small: threads, library calls and sums in stages cost more than they save, and the older fusion
# emitters compile twice as fast.
_SMALL_ARRAYS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE",
}
LEVELS: dict[str, dict[str, Any]] = {
    "tuned": _SMALL_ARRAYS | {"xla_backend_optimization_level": 2},
    # A whole fit is a thousand small kernels, which this level compiles sooner and runs as fast.
    "whole": _SMALL_ARRAYS | {"xla_backend_optimization_level": 1},
    # Compiles three times faster and runs four times slower: right for one small fit.
    "quick": _SMALL_ARRAYS | {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
}

_compiler = ThreadPoolExecutor(2, thread_name_prefix="lime-jax-compile")
_kept: "LRUCache[Hashable, Future[Program]]" = LRUCache(MAX_KEPT)
_keeping = threading.RLock()


class Program(NamedTuple):
    executable: Any
    outputs: Any  # the result's nesting, with each array's position in its place
    compiled: Callable[[], Any]  # JAX's public form of it

    def __call__(self, arguments: list[jax.Array]) -> Any:
        results = internals.executed(self.executable, arguments, self._publicly)
        return jax.tree.map(lambda position: np.asarray(results[position]), self.outputs)

    def _publicly(self, arguments: list[jax.Array]) -> list[Any]:
        compiled = self.compiled()
        with jax.enable_x64():
            return jax.tree.leaves(compiled(*compiled.in_tree.unflatten(arguments)[0]))


@cache
def cpu() -> Any:
    """The CPU; or the default device where `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def on_cpu(tree: Any) -> list[jax.Array]:
    """Its arrays, as a `Program` takes them."""
    return [internals.placed(leaf, cpu()) for leaf in jax.tree.leaves(tree)]


@cache
def compiler_options(level: str) -> dict[str, Any]:
    """Those of the level's options that this version of XLA knows."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            with jax.default_device(cpu()):
                jax.jit(lambda: ()).lower().compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    options = LEVELS[level] if cpu().platform == "cpu" else {}
    return options if accepted(options) else {key: value for key, value in options.items() if accepted({key: value})}


def shape_of(tree: Any) -> tuple[Hashable, Hashable]:
    """Equal for arguments that one compiled program can take."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), np.result_type(leaf).str) for leaf in leaves)


def call(function: Callable[..., Any], *arguments: Any, level: str = "quick") -> Any:
    """`function(*arguments)` in double precision, from and to NumPy arrays."""
    arguments = in_numpy(arguments)
    with jax.enable_x64():
        return program(function, arguments, level).result()(on_cpu(arguments))


def compiled(function: Callable[..., Any], level: str = "tuned") -> Callable[..., Any]:
    """As `jax.jit`, but through `call`, so that the code is cached on disk and not kept for ever."""
    return wraps(function)(partial(call, function, level=level))


def program(function: Callable[..., Any], arguments: tuple[Any, ...], level: str) -> Future[Program]:
    """Kept, or loaded, or else traced now and compiled while the caller goes on. Needs 64-bit floats enabled."""
    shape = shape_of(arguments), disk.configuration()
    with _keeping:
        for each in ("tuned", level):
            known = _kept.get((function, shape, each))
            # One that failed may have been interrupted, or short of memory.
            if known and not (known.done() and known.exception()):
                return known
        _kept[function, shape, level] = built = build(function, arguments, level)
        return built


def is_built_in(tree: Any) -> bool:
    """Whether all its functions are this package's own, and so the same in any process."""
    return _description(is_built_in, shape_of(tree)) is not None


def _description(function: Callable[..., Any], shape: Any) -> str | None:
    """What identifies a program in another process without tracing it; None unless all its source is our own."""
    foreign = []

    def named(part: Any) -> str:
        if isinstance(part, tuple | list):
            return f"{named(type(part)) if callable(part) else ''}({','.join(map(named, part))})"
        if part is None or isinstance(part, str | bytes | int | float | np.number):
            return repr(part)
        if isinstance(part, dict):
            return named(list(part.items()))
        if isinstance(part, partial):
            return named((part.func, part.args, part.keywords))
        if isinstance(part, MethodType):
            return named((part.__func__, part.__self__))
        owner = part if hasattr(part, "__qualname__") else type(part)
        name = f"{owner.__module__}.{owner.__qualname__}"
        if not name.startswith(("lime_jax.", "builtins.", "numpyro.")) or "<" in name:
            foreign.append(name)
        return name if owner is part else name + named(getattr(part, "__dict__", None) or repr(part))

    def nodes(structure: Any) -> str:
        return named(structure.node_data()) + "".join(f"[{nodes(child)}]" for child in structure.children())

    text = named(function) + nodes(shape[0]) + repr(shape[1])
    if "numpyro." in text:
        import numpyro

        text += numpyro.__version__
    return None if foreign or re.search(" at 0x", text) else text


def build(function: Callable[..., Any], arguments: tuple[Any, ...], level: str) -> Future[Program]:
    """As `program`, for a caller that keeps the result itself."""
    key = _description(function, shape_of(arguments))

    @cache
    def lowered() -> Any:
        # JAX keeps what it compiled for as long as the function lives, so it gets one that does not.
        with jax.enable_x64(), jax.default_device(cpu()), internals.constants_embedded():
            return jax.jit(lambda *given: function(*given), keep_unused=True).lower(*arguments)

    if key is None and disk.cache_folder() is not None:
        text = lowered().as_text()
        # A callback is an address in this process.
        key = None if "callback" in text else hashlib.sha256(f"{text}{lowered().out_tree}".encode()).hexdigest()
    key = f"{key} {disk.configuration()}" if key and internals.can_store() else None
    for each in dict.fromkeys(("tuned", level)) if key else ():
        if (stored := disk.read(f"{each} {key}")) is not None:
            return _compiler.submit(_load, stored, arguments, lowered, f"{each} {key}", each)
    return _compiler.submit(_compile, lowered(), key and f"{level} {key}", level)


def _compile(lowered: Any, key: str | None, level: str) -> Program:
    with jax.enable_x64():
        compiled = lowered.compile(compiler_options(level))
    check_program(compiled.memory_analysis())
    executable, outputs = (
        internals.executable_of(compiled),
        lowered.out_tree.unflatten(range(lowered.out_tree.num_leaves)),
    )
    # Code that JAX loaded from a cache of its own does not survive being stored again.
    kept = key and internals.can_store() and not jax.config.values["jax_compilation_cache_dir"]
    if key and kept and (nesting := _stored_nesting(outputs)) and (code := internals.serialised(executable, cpu())):
        disk.write(key, nesting.encode() + b"\n" + code)
    return Program(executable, outputs, lambda: compiled)


def _load(stored: bytes, arguments: tuple[Any, ...], lowered: Callable[[], Any], key: str, level: str) -> Program:
    """An entry that does not load and run is built again."""
    nesting, _, code = stored.partition(b"\n")
    if b"lapack_" in code:
        _ready_lapack()
    afresh = cache(lambda: _compile(lowered(), key, level))
    with suppress(jax.errors.JaxRuntimeError, ValueError, KeyError), jax.enable_x64():
        if (executable := internals.deserialised(code, cpu())) is not None:
            loaded = Program(executable, json.loads(nesting, object_hook=_rebuilt), lambda: afresh().compiled())
            loaded(on_cpu(in_numpy(arguments)))
            return loaded
    disk.drop(key)
    return afresh()


@cache
def _ready_lapack() -> None:
    """JAX finds LAPACK only when it first lowers a call to it, and loaded code would crash before then."""
    with jax.default_device(cpu()):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


_RECORDS: dict[str, type] = {}


def storable(record: Any) -> Any:
    """Lets a cached program return this named tuple, or dataclass with no static field."""
    _RECORDS[record.__name__] = record
    return record


def _stored_nesting(outputs: Any) -> str | None:
    def plain(part: Any) -> Any:
        if isinstance(part, dict) and all(isinstance(key, str) for key in part):
            return {"dict": [[key, plain(item)] for key, item in part.items()]}
        if type(part) in (list, tuple) or _RECORDS.get(type(part).__name__) is type(part):
            items = [getattr(part, field.name) for field in fields(part)] if is_dataclass(part) else part
            return {type(part).__name__: [plain(item) for item in items]}
        if part is None or isinstance(part, int):
            return part
        raise TypeError

    try:
        return json.dumps(plain(outputs))
    except TypeError:
        return None


def _rebuilt(stored: dict[str, Any]) -> Any:
    ((kind, items),) = stored.items()
    builtin: dict[str, Any] = {"dict": dict, "list": list, "tuple": tuple}
    return builtin[kind](items) if kind in builtin else _RECORDS[kind](*items)
