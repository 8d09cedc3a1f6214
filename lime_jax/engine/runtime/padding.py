"""Fitting a problem with the compiled code of a larger one, so that data of many sizes share a few programs.

The search still runs on the problem itself. Only its derivatives are taken in the larger arrays and cut back, so the
steps and the solution are those of its own code, to rounding.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from cachetools import LRUCache

from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace import derivatives
from lime_jax.engine.model.parameters import Parameter, lay_out, to_working
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve, solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, by_name, in_numpy
from lime_jax.engine.runtime.backend import Eager
from lime_jax.engine.runtime.machine import one_thread
from lime_jax.engine.runtime.programs import Program, program, shape_of

STREAK = 3  # fits in a row after which a shape gets code of its own, which runs about twice as fast
MAX_SETTLED = 4


def padded_size(count: int, smallest: int, halves: bool = True) -> int:
    """The next of smallest × (1, 1.5, 2, 3, 4, 6, ...); without `halves`, of smallest × (1, 2, 4, ...)."""
    doublings = max(0, math.floor(math.log2(count / smallest)))
    shares = (1, 1.5, 2) if halves else (1, 2)
    return next(size for share in shares if (size := int(smallest * 2**doublings * share)) >= count)


def repeating_last(count: int, size: int) -> np.ndarray:
    """The index that lengthens an axis with copies of its last element."""
    return np.minimum(np.arange(size), count - 1)


class Padding(NamedTuple):
    """How a problem is stated in larger arrays, with the same density.

    rows: for each parameter that grows, the index that lengthens its first axis.
    trimmed: cuts the larger problem's quantities, or any arrays of their shapes, back to the problem's own.
    """

    data: Any
    rows: Mapping[str, np.ndarray]
    trimmed: Callable[[Values], Values]


def solve_in_class(
    pad: Callable[[Problem, bool], Padding | None],
    problem: Problem,
    restarts: int,
    seed: int,
    once: bool,
    se: bool,
    tick: Callable[[], None],
) -> Solution:
    """As `solve_eagerly`. `pad(problem, coarse)` gives None for a problem that should have code of its own.

    A process that fits `once` gets a close size. Others may go through many stocks, and gain from fewer, larger ones.
    """
    padding = None if _settled(shape_of(problem)) else (not once and pad(problem, True)) or pad(problem, False)
    if padding is None or any(set(key.split(",")) & padding.rows.keys() for key in problem.priors):
        return solve_eagerly(problem, restarts, seed, once, se, tick)
    with jax.enable_x64(), np.errstate(all="ignore"), one_thread():
        return solve(Padded(problem, padding, once, tick), restarts, seed, se)


_counting = threading.Lock()
_latest: deque[Hashable] = deque(maxlen=STREAK)
_own_code: "LRUCache[Hashable, bool]" = LRUCache(MAX_SETTLED)


def _settled(shape: Hashable) -> bool:
    """Whether this shape is being fitted again and again."""
    with _counting:
        _latest.append(shape)
        if _latest.count(shape) == STREAK:
            _own_code[shape] = True
        return _own_code.get(shape, False)


class Padded(Eager):
    """The backend for a problem whose three dense derivatives come from a larger one."""

    def __init__(
        self, problem: Problem, padding: Padding, once: bool = False, tick: Callable[[], None] = lambda: None
    ) -> None:
        larger, self._source, self._held = _enlarged(problem, padding)
        super().__init__(larger, once, tick)
        self.problem, self._trimmed = in_numpy(problem), padding.trimmed
        layout = problem.layout
        self._slope = (self._source[:, None] == np.arange(layout.n_fixed + layout.n_random)) * 1.0
        self._random_slope = self._slope[larger.layout.n_fixed :, layout.n_fixed :]

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> Future[Program]:
        if function is derivatives.linearised_quantities and function not in self._programs:
            # It runs once a fit, which would not repay tuning.
            self._programs[function] = program(function, (self._bare, *arguments), "quick")
        return super().prepare(function, *arguments)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.quantities(*arguments)[0] if function is Problem.quantities else super().run(function, *arguments)

    def _placed(self, x: Array) -> Array:
        return np.where(self._source >= 0, x[self._source], self._held)

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = super().curvature(self._placed(x))
        return value, gradient @ self._slope, self._slope.T @ hessian @ self._slope

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        random = self._random_slope
        gradient, hessian = super().log_det_gradient(self._placed(x), random @ inverse @ random.T)
        return gradient @ self._slope, random.T @ hessian @ random

    def quantities(self, x: Array) -> tuple[Values, Array]:
        larger, jacobian = super().quantities(self._placed(x))
        kept = self._trimmed(by_name(np.arange(len(jacobian)), {name: one.shape for name, one in larger.items()}))
        rows = np.concatenate([kept[name].ravel() for name in sorted(kept)])
        return self._trimmed(larger), jacobian[rows] @ self._slope


def _enlarged(problem: Problem, padding: Padding) -> tuple[Problem, np.ndarray, np.ndarray]:
    """The larger problem; and for each place in its vector, the place in the problem's own, or -1 and a held value.

    Every element of a lengthened parameter is free there, so that holding or tying some needs no other code.
    """
    layout, values, parameters, places = problem.layout, dict(problem.values), {}, {}
    for slot in layout.slots:
        own = np.reshape(slot.positions, slot.shape)
        own = np.where(own >= 0, own + slot.random * layout.n_fixed, -1)
        held, ties = own < 0, own.astype(object)
        if slot.name in padding.rows:
            rows = padding.rows[slot.name]
            own, values[slot.name] = own[rows], values[slot.name][rows]
            held, ties = np.full(own.shape, not slot.free), np.array(None)
        places[slot.name] = own.ravel()
        kind: dict[str, Any] = {"transform": slot.transform, "random": slot.random, "spread": slot.spread}
        parameters[slot.name] = Parameter(np.full(own.shape, 0.5), fixed=held, tie=ties, **kind)
    larger = replace(problem, layout=lay_out(parameters), values=values, data=padding.data)
    owners = [(larger.layout.slots[number], element) for number, element in larger.layout.owners]
    source = np.array([places[slot.name][element] for slot, element in owners], dtype=int)
    working = {slot.name: np.ravel(to_working(slot.transform, values[slot.name])) for slot in layout.slots if slot.free}
    return larger, source, np.array([working[slot.name][element] for slot, element in owners])
