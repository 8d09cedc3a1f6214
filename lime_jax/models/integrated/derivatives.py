"""The integrated model's derivatives in NumPy, so that an assessment compiles nothing.

The equations run once on a stack of parameter values, each with one parameter moved a little: these derivatives are
finite differences. A step of the equations sees only the rows that can change it, by each parameter's `Stage`.
Fishing and recruitment in each period would need too many rows; but log numbers are linear in F and numbers in
recruitment, so `_slopes` gives theirs exactly. The tests hold every row of the table to JAX's own derivatives.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from lime_jax.engine.model.observations import Normal, Rows, normal_rows
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.scoring import Block, linked, scale_places
from lime_jax.engine.runtime.arrays import Array, T, Values
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.models.integrated import equations, quantities
from lime_jax.models.integrated.arrays import IntegratedData, Weights
from lime_jax.models.integrated.equations import PROPORTION_FLOOR, Growth, Population, Totals
from lime_jax.models.integrated.parameters import Stage, at_stage

STEP = 1e-6
DRAWS_A_BLOCK = 40  # enough to spread the cost of NumPy's calls, and few enough to stay in the processor's cache
SAMPLES_A_BLOCK = 10
OF_GROWTH, OF_POPULATION = at_stage(Stage.GROWTH), at_stage(Stage.POPULATION)
OF_SERIES, IN_TIME, OF_SAMPLES = at_stage(Stage.SERIES, Stage.SPREAD), at_stage(Stage.PERIODS), at_stage(Stage.SAMPLES)


class _Stack(NamedTuple):
    """`p` and `stock` have every row, and `populated` and `population` those up to their own parameters'.

    `here` is the first row.
    """

    p: Values
    populated: Values
    population: Population
    here: Population
    stock: Totals


class Structured:
    """The derivatives that Fisher scoring needs, for a model with no components."""

    def __init__(self, problem: Problem) -> None:
        self._problem, layout = problem, problem.layout
        self._data: IntegratedData = problem.data
        self._names = np.array([slot.name for slot in layout.owner_slots()])
        stages = [self._places(*names) for names in (OF_GROWTH, OF_POPULATION, OF_SERIES, IN_TIME)]
        self._columns, self._ends = np.concatenate(stages), 1 + np.cumsum([len(stage) for stage in stages])
        self._moves = STEP * np.vstack([np.zeros(len(self._names)), np.eye(len(self._names))[self._columns]])
        self._scale_rows = 1 + np.array([list(self._columns).index(place) for place in scale_places(problem)], int)
        self._scales, self._free = self._names[scale_places(problem)].tolist(), set(self._names.tolist())
        self._of_population = np.concatenate([*stages[:2], stages[3]])

        samples, shapes = self._data.samples, [layout.slot(name).shape for name in OF_SAMPLES]
        misfits, tilts = (self._places(name).reshape(shape) for name, shape in zip(OF_SAMPLES, shapes, strict=True))
        # A sample's tilt moves no other sample, so small groups of samples have far fewer columns than all together.
        self._groups = [
            (own, np.concatenate([self._of_population, misfits[fleet], *tilts[own]]))
            for fleet in np.unique(samples.fleet)
            for own in _in_parts(np.flatnonzero(samples.fleet == fleet), SAMPLES_A_BLOCK)
        ]
        self._whitening = [
            np.kron(departures.whitening.T, np.eye(shape[1]))
            for departures, shape in zip((samples.misfit, samples.tilt), shapes, strict=True)
        ]

    def _places(self, *names: str) -> np.ndarray:
        return np.concatenate([np.flatnonzero(self._names == name) for name in names])

    def _stack(self, x: Array) -> _Stack:
        problem, data, (grown, populated, light, _) = self._problem, self._data, self._ends
        p = problem.unpack(x + self._moves)
        p |= {name: p[name][0] for name in OF_SAMPLES}

        def rows(count: int) -> Values:
            own = {name: value[:count] if name in self._free else value for name, value in p.items()}
            own |= {name: np.broadcast_to(own[name], count) for name in ("linf", "m")}  # so every array has the axis
            return own | {name: p[name][0] for name in IN_TIME}

        sizes = equations.growth(rows(grown), data.body, data.time.ages)
        own = rows(populated)
        population = equations.project(own, data, Growth(*(_extended(one, populated) for one in sizes)))
        here = _first(population)
        stock = equations.totals(population, data)
        moved = self._total_slopes(here, Totals(*(part[0] for part in stock)), p["recruits"][0])
        pairs = zip(stock, moved, strict=True)
        stock = Totals(*(np.concatenate([_extended(part, light), part[0] + STEP * slope]) for part, slope in pairs))
        return _Stack(p, own, population, here, stock)

    def _slopes(
        self, here: Population, recruits: Array, periods: Any, terms: Array, born: Array | None = None
    ) -> np.ndarray:
        """For sums of `terms` (period, group, age, sum) that are in proportion to the numbers: their slopes in each
        period's ln F and then in its ln recruitment, on axes (period, either, sum).
        """
        time, (count, _, _, sums) = self._data.time, terms.shape
        by_lag = here.exposure @ terms.reshape(count, -1, sums)
        rates = time.past[periods].swapaxes(1, 2)[..., None] * (here.f[:, None] * here.shares)[:, None]
        born = ((time.born[periods] if born is None else born) * recruits).swapaxes(1, 2)
        by_age = terms.sum(axis=1) / born.sum(axis=1)[..., None]
        return np.concatenate([-rates.reshape(count, len(recruits), -1) @ by_lag, born @ by_age], axis=1)

    def _total_slopes(self, here: Population, stock: Totals, recruits: Array) -> Totals:
        periods, share = len(recruits), self._data.body.share
        weights = (
            equations.at_age(here.life.key, equations.vulnerability(here, self._data) / stock.unfished[:, None]) * share
        )
        weights = np.concatenate([weights, np.broadcast_to(here.spawning, weights[:, :1].shape)], axis=1)
        terms = np.moveaxis(weights, 1, -1) * here.numbers[..., None]
        found = self._slopes(here, recruits, slice(None), terms).swapaxes(0, 1)
        first = np.zeros(2 * periods)
        first[0] = found[0, 0, -1] / recruits[0]
        f = np.eye(2 * periods, periods) * stock.f
        return Totals(f, found[..., :-1], found[..., -1], first, np.zeros((2 * periods, len(stock.unfished))))

    def blocks(self, x: Array) -> list[Block]:
        stack, data = self._stack(x), self._data
        by_scale = stack.p | {name: stack.p[name][[0, *self._scale_rows]] for name in self._scales}
        gap, precision, present = _joined(equations.series(stack.p, data, stack.stock).values(), len(self._moves))
        moved = (precision[self._scale_rows] - precision[0]) / STEP
        found = [Block(self._columns, _differences(gap), normal_rows(gap[0], precision[0], present), moved)]
        errors = equations.sampling_errors(by_scale, data.samples)
        for name, whitening in zip(OF_SAMPLES, self._whitening, strict=True):
            gap, precision, present = _joined([errors[name]], 1 + len(self._scale_rows))
            rows = normal_rows(gap[0], precision[0], present)
            found.append(Block(self._places(name), whitening, rows, _differences(precision)))
        return [*found, *self._lengths(stack, by_scale), *self._ages(stack, by_scale)]

    def _composition(self, by_scale: Values, counts: Array, weights: Weights, expected: Array) -> tuple[Rows, Array]:
        """The rows on axes (sample, bin), and the slopes of each sample's log precision in the scales."""
        p: Values = {"effective_fish": np.ravel(by_scale["effective_fish"])[0, ...]}
        rows = equations.composition(p, counts, weights, expected, self._data.samples.edges)._scored()[1]
        sizes = np.log(equations.effective_sizes(by_scale, counts, weights)[0])
        moved = _differences(np.broadcast_to(sizes, (1 + len(self._scale_rows), len(counts))))
        return Rows(*(part.reshape(counts.shape) for part in rows)), moved

    def _lengths(self, stack: _Stack, by_scale: Values) -> list[Block]:
        data, here, samples = self._data, stack.here, self._data.samples
        caught, distortion = (
            equations.caught(stack.populated, stack.population, data),
            equations.distortion(stack.p, samples),
        )
        expected = caught[0] * distortion
        rows, moved = self._composition(by_scale, samples.counts, samples.weights, expected)
        periods, place = np.unique(samples.period, return_inverse=True)
        numbers, born, recruits = here.numbers[periods], None, stack.p["recruits"][0]
        if samples.dates is not None:
            first = {name: np.reshape(stack.p[name], (-1, stack.p[name].shape[-1]))[0] for name in ("season", "swing")}
            numbers = equations.at_dates(first | {"recruits": recruits}, here, data)
            periods, place, born = np.asarray(samples.period), np.arange(len(numbers)), samples.dates.born
        at_length = self._slopes(here, recruits, periods, (numbers * data.body.share)[..., None] * here.life.key, born)
        blocks = []
        for own, columns in self._groups:
            in_time = at_length[place[own]] @ (here.selectivity[samples.gear[own], :, None] * samples.binning)
            tilted = np.eye(len(own))[:, None, :, None] * samples.tilts[:, None] * expected[own]
            slopes = np.concatenate(
                [
                    _differences(caught[:, own]) * distortion[own],
                    in_time.swapaxes(0, 1) * distortion[own],
                    samples.curves[:, None] * expected[own],
                    tilted.reshape(-1, *expected[own].shape),
                ]
            )
            blocks.append(
                _of_shares(columns, slopes, expected[own], Rows(*(part[own] for part in rows)), moved[:, own])
            )
        return blocks

    def _ages(self, stack: _Stack, by_scale: Values) -> list[Block]:
        data, here = self._data, stack.here
        if data.aged is None:
            return []
        within = equations.aged(stack.population, data, stack.population.survival[:, -1])
        rates = data.time.past[-1].T[..., None] * (here.f[:, None] * here.shares)[:, None]
        deaths = (rates.reshape(len(rates), -1) @ here.exposure).reshape(-1, *here.unfished.shape)
        slopes = np.concatenate([_differences(within), equations.aged(here, data, -deaths * here.survival[-1])])
        rows, moved = self._composition(by_scale, data.aged.counts, data.aged.weights, within[0])
        return [_of_shares(self._of_population[: len(slopes)], slopes, within[0], rows, moved)]

    @staticmethod
    def quantities_at(problem: Problem, x: Array) -> Values:
        free = {slot.name for slot in problem.layout.slots if slot.free}
        return {name: each for name, each in problem.unpack(x).items() if name in free} | in_blocks(
            _derived, problem, x
        )

    def quantities(self, x: Array) -> tuple[Values, Array]:
        problem, data, (p, populated, population, here, stock) = self._problem, self._data, self._stack(x)
        spr, light, count = quantities.spr_by_period(population, data), self._ends[2], len(self._moves)
        heavier = quantities.spr_by_period(here._replace(f=here.f * np.exp(STEP)), data)
        spr = np.concatenate([_extended(spr, light), np.where(np.eye(count - light, len(heavier)), heavier, spr[0])])
        parts = quantities.references(populated, population, data), population.selectivity
        found = quantities.status(p, data, stock, spr, *(_extended(part, count) for part in parts))
        kept = linked(dict(problem.functions.nested.links), found)
        jacobian = np.zeros((len(x), sum(value[0].size for value in kept.values())))
        jacobian[self._columns] = _differences(np.hstack([kept[name].reshape(count, -1) for name in sorted(kept)]))
        return {name: value[0] for name, value in kept.items()}, jacobian


def in_blocks(function: Callable[[Values, IntegratedData], T], problem: Problem, x: Array) -> T:
    """`function(p, data)` in NumPy for each row of working vectors. Its arrays must have the leading axes of `p`."""
    parts = side_by_side(lambda rows: function(problem.unpack(rows), problem.data), _in_parts(x, DRAWS_A_BLOCK))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _in_parts(rows: Array, most: int) -> list[np.ndarray]:
    return np.array_split(rows, -(-len(rows) // most))


def _derived(p: Values, data: IntegratedData) -> Values:
    return quantities.derived(p | {name: p[name] + 0 * p["recruits"][:, 0] for name in ("linf", "m")}, data)


def _extended(stack: Array, count: int) -> Array:
    """Rows that cannot change it repeat the first."""
    return stack[np.where(np.arange(count) < len(stack), np.arange(count), 0)]


def _differences(stack: Array) -> Array:
    return (stack[1:] - stack[0]) / STEP


def _first(population: Population) -> Population:
    life, *rest = population
    whole = {"shares": population.shares.ndim == 2, "recruits_at_age": True}
    parts = [part if whole.get(name) else part[0] for name, part in zip(Population._fields[1:], rest, strict=True)]
    return Population(equations.AgeSchedules(*(part[0] for part in life)), *parts)


def _joined(statements: Any, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gaps and log precisions of normal statements on axes (row of the stack, element), and which are present."""
    one: Normal
    sizes = [one.observed.size for one in statements]
    gap, sd, present = np.empty((count, sum(sizes))), np.empty((count, sum(sizes))), np.empty(sum(sizes))
    for one, end, size in zip(statements, np.cumsum(sizes), sizes, strict=True):
        place, shape = slice(end - size, end), (count, *one.observed.shape)
        gap[:, place].reshape(shape)[...], sd[:, place].reshape(shape)[...] = one._gap(), one.spread
        present[place] = one.present.ravel()
    return gap, -2 * np.log(sd), present


def _of_shares(columns: Array, slopes: Array, expected: Array, rows: Rows, by_scale: Array) -> Block:
    """From the slopes of the expected numbers, on axes (column, sample, bin), to those of their log shares."""
    total = expected.sum(axis=-1, keepdims=True) + 1e-100
    slopes -= (slopes @ np.ones((expected.shape[1], 1))) * (expected / total)
    slopes /= expected + total * PROPORTION_FLOOR
    flat = Rows(*(part.ravel() for part in rows))
    return Block(columns, slopes.reshape(len(columns), -1), flat, by_scale.repeat(expected.shape[1], axis=1))
