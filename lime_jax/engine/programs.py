"""Compiling one derivative program for the CPU, in the background, and keeping it for later."""

import json
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxlib import xla_client

from lime_jax.engine import cache

# The arrays are small: threads and library calls cost more than they save, and the older fusion
# emitters compile twice as fast.
SMALL_ARRAY_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_backend_optimization_level": 2,
    "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE",
}
# Compiles three times faster and runs four times slower: right for one small fit.
QUICK_OPTIONS: dict[str, Any] = SMALL_ARRAY_OPTIONS | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}

_compiler = ThreadPoolExecutor(2, thread_name_prefix="lime-jax-compile")


class Program(NamedTuple):
    executable: Any
    outputs: Any  # the result's nesting, with each array's position in its place

    def __call__(self, arguments: list[jax.Array]) -> Any:
        results = self.executable.execute_sharded(arguments).disassemble_into_single_device_arrays()
        return jax.tree.map(lambda position: np.asarray(results[position][0]), self.outputs)


@lru_cache(1)
def cpu() -> Any:
    return jax.local_devices(backend="cpu")[0]


def on_cpu(array: np.ndarray) -> jax.Array:
    """`jax.device_put` without the checks, which cost a tenth of a derivative."""
    kind = jax.core.ShapedArray(array.shape, array.dtype)
    return xla_client.batched_device_put(kind, jax.sharding.SingleDeviceSharding(cpu()), [array], [cpu()])


def build(function: Callable[..., Any], arguments: tuple[Any, ...], key: str | None, quick: bool) -> Future[Program]:
    """Load the program cached under `key`, or trace it now and compile it while the caller goes on."""
    for level in ("tuned", "quick") if quick else ("tuned",):
        stored = cache.read(f"{level} {key}") if key else None
        if stored is not None:
            return _compiler.submit(_load, stored)
    with jax.default_device(cpu()):
        lowered = jax.jit(function, keep_unused=True).lower(*arguments)
    return _compiler.submit(_compile, lowered, key and f"{'quick' if quick else 'tuned'} {key}", quick)


def _compile(lowered: Any, key: str | None, quick: bool) -> Program:
    with jax.enable_x64():
        executable = lowered.compile(QUICK_OPTIONS if quick else SMALL_ARRAY_OPTIONS).runtime_executable()
    outputs = lowered.out_tree.unflatten(range(lowered.out_tree.num_leaves))
    code = cpu().client.serialize_executable(executable) if key else b""
    # A call into LAPACK would crash in a process that has not traced one.
    if key and b"lapack_" not in code:
        cache.write(key, json.dumps(outputs).encode() + b"\n" + code)
    return Program(executable, outputs)


def _load(stored: bytes) -> Program:
    outputs, _, code = stored.partition(b"\n")
    return Program(cpu().client.deserialize_executable(code, xla_client.DeviceList((cpu(),))), json.loads(outputs))
