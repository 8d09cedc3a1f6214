"""One pure function over many replicates: compiled once, in blocks of bounded size, on all local devices."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from lime_jax.engine.programs import compiler_options, shape_of

ACCELERATOR_LANES = 128
MAX_KEPT = 12

Function = Callable[[Any, Any], Any]


class Width(NamedTuple):
    """Each call gives a device `rounds` successive `vmap`s of `lanes` replicates.

    Lanes wait for the slowest among them and take both sides of every branch. That pays on an accelerator,
    and for tiny models; a CPU core runs a larger fit fastest alone. `quick` is for a few replicates: it compiles
    three times sooner and runs four times slower.
    """

    lanes: int = 1
    rounds: int = 1
    quick: bool = False

    @property
    def block(self) -> int:
        return self.lanes * self.rounds * jax.local_device_count()

    def here(self, lanes: int | None = None) -> "Width":
        """This CPU width, changed for the user's `lanes` or for an accelerator."""
        if lanes is None and jax.default_backend() == "cpu":
            return self
        lanes = lanes or max(ACCELERATOR_LANES, self.lanes * self.rounds)
        return Width(lanes, max(1, self.lanes * self.rounds // lanes), self.quick)


def batched(function: Function, lanes: int) -> Function:
    """`function(shared, one)` over the leading axis of its second argument, split between the local devices."""

    def on_device(shared: Any, each: Any) -> Any:
        return jax.lax.map(lambda one: function(shared, one), each, batch_size=lanes if lanes > 1 else None)

    devices = jax.local_devices()
    if len(devices) == 1:
        return on_device
    split = PartitionSpec("replicate")
    mesh = Mesh(np.array(devices), ("replicate",))
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)


def run_batch(function: Function, shared: Any, each: Any, width: Width) -> Any:
    """The results for every replicate in `each`, as NumPy arrays. Equal functions and shapes compile once."""
    shared, each = jax.tree.map(np.asarray, (shared, each))
    count, block = len(jax.tree.leaves(each)[0]), width.block
    parts = []
    with jax.enable_x64():
        for first in range(0, count, block):
            # The last block is filled up with repeats, so that it needs no program of its own.
            rows = np.minimum(np.arange(first, first + block), count - 1)
            taken = jax.tree.map(lambda leaf, rows=rows: leaf[rows], each)
            parts.append(jax.tree.map(np.asarray, _compiled(function, width, shared, taken)(shared, taken)))
    return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *parts)


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.program: Any = None


_kept: OrderedDict[Any, _Slot] = OrderedDict()
_keeping = threading.Lock()


def _compiled(function: Function, width: Width, *arguments: Any) -> Function:
    key = (function, width, shape_of(arguments))
    with _keeping:
        slot = _kept.setdefault(key, _Slot())
        _kept.move_to_end(key)
        if len(_kept) > MAX_KEPT:
            _kept.popitem(last=False)
    with slot.lock:
        if slot.program is None:
            options = None if jax.default_backend() != "cpu" else compiler_options("quick" if width.quick else "whole")
            slot.program = jax.jit(batched(function, width.lanes)).lower(*arguments).compile(options)
    return slot.program
