"""All use of JAX's private parts. Each saves time, and has a public way to do without it.

The public way is taken once the private one has failed, or always with `LIME_JAX_PUBLIC_JAX=1`. Compiled code is then
not kept on disk, since JAX's public format for it is a pickle.
"""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from lime_jax.engine.runtime.arrays import Array

P = ParamSpec("P")
T = TypeVar("T")
PUBLIC_ONLY = os.environ.get("LIME_JAX_PUBLIC_JAX") == "1"
failed: set[str] = set()


def _or_else(public: Callable[..., Any]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    def decorate(private: Callable[P, T]) -> Callable[P, T]:
        @wraps(private)
        def either(*arguments: P.args, **keywords: P.kwargs) -> T:
            if PUBLIC_ONLY or private.__name__ in failed:
                return public(*arguments, **keywords)
            try:
                return private(*arguments, **keywords)
            except Exception:
                found = public(*arguments, **keywords)  # a fault that is not JAX's is raised again here
                failed.add(private.__name__)
                return found

        return either

    return decorate


@cache
def _placing(device: Any) -> tuple[Any, Any, Any]:
    from jaxlib import xla_client

    sharding = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return xla_client.batched_device_put, lru_cache(1024)(jax.core.ShapedArray), sharding(device)


@_or_else(jax.device_put)
def placed(array: Array, device: Any) -> jax.Array:
    """Without the checks of `jax.device_put`, which cost a tenth of a derivative."""
    put, shaped, sharding = _placing(device)
    return put(shaped(array.shape, array.dtype), sharding, [array], [device])


@_or_else(lambda executable, arguments, public: public(arguments))
def executed(executable: Any, arguments: list[jax.Array], public: Callable[[list[jax.Array]], list[Any]]) -> list[Any]:
    return [parts[0] for parts in executable.execute_sharded(arguments).disassemble_into_single_device_arrays()]


@_or_else(lambda compiled: None)
def executable_of(compiled: Any) -> Any:
    return compiled.runtime_executable()


@_or_else(nullcontext)
def constants_embedded() -> AbstractContextManager[Any]:
    """Constants must stay inside code that is hashed, stored and run without them."""
    from jax._src.config import embedded_constants_max_bytes

    return embedded_constants_max_bytes(sys.maxsize)


def can_store() -> bool:
    return not PUBLIC_ONLY and not failed & {"constants_embedded", "executable_of", "executed"}


@_or_else(lambda executable, device: None)
def serialised(executable: Any, device: Any) -> bytes | None:
    return device.client.serialize_executable(executable)


_counting, _loading = threading.Lock(), list[bytes]()


@_or_else(lambda code, device: None)
def deserialised(code: bytes, device: Any) -> Any:
    """None if it cannot be loaded."""
    from jaxlib import utils, xla_client

    # On a processor with AVX-512, JAX 0.10.1 logs a long and false error for every program that it loads.
    with _counting:
        _loading.append(code)
        utils.absl_set_min_log_level(3)
    try:
        return device.client.deserialize_executable(code, xla_client.DeviceList((device,)))
    except jax.errors.JaxRuntimeError:
        return None
    finally:
        with _counting:
            _loading.pop()
            if not _loading:  # other threads load too
                utils.absl_set_min_log_level(int(os.environ["TF_CPP_MIN_LOG_LEVEL"]))


@_or_else(lambda function, *examples: function)
def pruned(function: Callable[..., T], *examples: Any) -> Callable[..., T]:
    """The function as the plain steps that its result needs, which are the quickest to differentiate."""
    from jax.interpreters import partial_eval

    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    steps, _ = partial_eval.dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
    evaluate = jax.core.eval_jaxpr
    return lambda *given: jax.tree.unflatten(
        jax.tree.structure(shapes), evaluate(steps, traced.consts, *jax.tree.leaves(given))
    )
