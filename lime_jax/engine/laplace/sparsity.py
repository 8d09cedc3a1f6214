"""Finding which random effects meet in the Hessian, and in each reported quantity, with nothing declared.

The patterns are read from products with a few random vectors, at a random point. So they follow the data's own index
arrays, and work for any JAX code. Since an entry can be zero there and not elsewhere, every use of a pattern checks it
against one more product.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from cachetools import LRUCache, cached

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.banded import Band, Order, band_of, best_order
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.machine import check_memory
from lime_jax.engine.runtime.programs import on_cpu, program, shape_of

FEWEST = 64  # random effects; with fewer, dense algebra is as fast
BATCH = 6  # products a call while searching
MOST_CLASSES = {"hessian": 512, "jacobian": 64}
MAX_KEPT = 8
Multiply = Callable[[np.ndarray], np.ndarray]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Seeds:
    """Vectors (colour, effect) whose products with a sparse matrix hold all its entries; the last is random.

    checks (colour, row): that random vector at the column of each entry, or zero where the pattern has none.
    """

    vectors: Array
    checks: Array
    checked: Array  # (row)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pattern:
    """Of the Hessian: `cells` and `counts` (colour, effect) give each entry's cell in the band, and its count.

    Of the quantities: each of `pairs` (row, colour, colour, cell) adds to a variance. `far` rows need a solve instead.
    """

    band: Band
    hessian: Seeds
    cells: Array
    counts: Array
    jacobian: Seeds
    pairs: Array
    far: Array
    entries: Array  # (row, column, place in the products) of the Hessian


def with_pattern(problem: Problem) -> Problem:
    """The problem with its pattern, if it is large and sparse, and its numbers are there to be seen."""
    functions, m = problem.functions, problem.layout.n_random
    if m < FEWEST or problem.pattern is not None or functions.dense or functions.solver:
        return problem
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(problem)):
        return problem
    return replace(problem, pattern=_pattern_of(problem))


def _structure(problem: Problem) -> Hashable:
    """Its shapes, and its whole numbers, which may be indices that decide the pattern."""
    indices = [leaf.tobytes() for leaf in map(np.asarray, jax.tree.leaves(problem.data)) if leaf.dtype.kind in "biu"]
    return shape_of(problem), hash(tuple(indices))


@cached(LRUCache(MAX_KEPT), _structure, threading.Lock())
def _pattern_of(problem: Problem) -> Pattern | None:
    return _search(problem, _somewhere(problem, problem.layout.pack(problem.values)), None)


def widened(problem: Problem, x: Array) -> Problem:
    """With the entries that showed at `x` too, or else dense."""
    bare = replace(problem, pattern=None)
    pattern = _search(bare, [np.asarray(x), *_somewhere(bare, x)[:1]], problem.pattern, every=True)
    grown = pattern is not None and pattern.entries.shape[1] > problem.pattern.entries.shape[1]
    return replace(problem, pattern=pattern if grown else None)


def _somewhere(problem: Problem, x: Array) -> list[np.ndarray]:
    """Points ever nearer to `x`, in case the density is not finite further off."""
    random, n = np.random.default_rng(0), problem.layout.n_fixed
    points = [x + size * random.standard_normal(len(x)) for size in (0.2, 1e-2, 1e-4)]
    inside = 1e-3 * np.minimum(1.0, problem.upper - problem.lower)
    return [np.append(np.clip(p[:n], problem.lower + inside, problem.upper - inside), p[n:]) for p in points]


def _search(problem: Problem, points: list[np.ndarray], known: Pattern | None, every: bool = False) -> Pattern | None:
    from scipy import sparse

    n, m = problem.layout.n_fixed, problem.layout.n_random
    with jax.enable_x64(), np.errstate(all="ignore"):
        products = _products(derivatives.inner_products, problem, points[0], m)
        slopes = _products(derivatives.quantity_products, problem, points[0], n + m)
        points = [x for x in points if np.isfinite(products(x, np.ones((1, m)))).all()][: None if every else 1]
        pattern = sparse.identity(m, format="csr")
        if known is not None:
            pattern += sparse.csr_matrix((np.ones(known.entries.shape[1]), tuple(known.entries[:2])), (m, m))
        for x in points:
            matrix, unresolved = _decoded(lambda vectors, x=x: products(x, vectors), m, "hessian")  # type: ignore[misc]
            if unresolved.any():
                return None
            pattern += abs(matrix)
        order = best_order(pattern)
        if not points or order.size + order.hubs > m / 4:
            return None
        check_memory(130 * order.cells, f"{m:,} random effects, in a band {order.size + order.hubs:,} wide,")
        jacobian, far = _decoded(lambda vectors: slopes(points[0], np.pad(vectors, [(0, 0), (n, 0)])), m, "jacobian")
    return _laid_out(pattern, order, jacobian, far)


def _products(function: Callable[..., Any], problem: Problem, x: np.ndarray, width: int) -> Callable[..., np.ndarray]:
    bare = jax.tree.map(np.asarray, problem.bare())
    compiled = program(function, (bare, x, np.zeros((BATCH, width))), "tuned")
    leaves = on_cpu(bare)

    def multiply(x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        batches = np.pad(vectors, [(0, -len(vectors) % BATCH), (0, 0)]).reshape(-1, BATCH, width)
        return np.concatenate([compiled.result()(leaves + on_cpu((x, v)))[-1] for v in batches])[: len(vectors)]

    return multiply


def _decoded(multiply: Multiply, columns: int, kind: str) -> tuple[Any, np.ndarray]:
    """A sparse matrix from its products with vectors, and which rows are too full to be told.

    The columns are dealt at random into classes. Where a row has one unknown entry in a class, weighting the class by
    rank reveals its column, and a third weighting confirms it. Known entries are taken off, and the deal is repeated.
    """
    from scipy import sparse

    random, classes, symmetric = np.random.default_rng(0), 4, kind == "hessian"
    test = random.uniform(1, 2, columns)
    tested = multiply(test[None])[0]
    known = sparse.csr_matrix((len(tested), columns))
    for _ in range(40):
        size = abs(known) @ test
        unresolved = ~(abs(tested - known @ test) <= 1e-9 * size + 1e-14 * np.median(size))
        rows = np.flatnonzero(unresolved)
        if symmetric and 0 < len(rows) <= 3 * classes:
            units = sparse.identity(columns, format="csr")[rows]
            whole = units.T @ sparse.csr_matrix(multiply(units.toarray()))
            return abs(known) + abs(whole) + abs(whole.T), np.zeros(columns, bool)
        if len(rows) <= 8 * (not symmetric) or classes > min(MOST_CLASSES[kind], columns / 4):
            break
        found, cells, dealt = [], 0, random.permutation(columns)
        for pair in np.split(np.arange(classes), classes // 2):
            members = [dealt[each::classes] for each in pair]
            vectors = np.zeros((2, 3, columns))
            for own, vector in zip(members, vectors, strict=True):
                vector[:, own] = np.ones(len(own)), np.arange(len(own)), test[own]
            flat = vectors.reshape(6, columns)
            left = (multiply(flat) - (known @ flat.T).T)[:, rows].reshape(2, 3, -1)
            for own, (value, ranked, weighted) in zip(members, left, strict=True):
                column = own[np.nan_to_num(ranked / value).round().clip(0, len(own) - 1).astype(int)]
                there = abs(value) > 1e-12 * size[rows]
                alone = there & (abs(weighted - value * test[column]) < 1e-7 * abs(value))
                found.append((value[alone], rows[alone], column[alone]))
                cells += there.sum()
        value, i, j = map(np.concatenate, zip(*found, strict=True))
        if symmetric:
            # An entry seen from both sides must get one value, or the two would correct each other for ever.
            _, first = np.unique(np.minimum(i, j) * columns + np.maximum(i, j), return_index=True)
            mirror = first[i[first] != j[first]]
            value, i, j = (np.append(own[first], other[mirror]) for own, other in ((value, value), (i, j), (j, i)))
        known += sparse.csr_matrix((value, (i, j)), known.shape)
        classes *= 2 if len(value) < 0.4 * max(cells, 1) else 1
    return known, unresolved


def _colours(pattern: Any, order: Order) -> np.ndarray:
    """No two columns of a colour share a row. Each hub has its own, and the last ones."""
    inner = order.blocks * order.size
    is_hub, colours = order.place >= inner, np.zeros(len(order.place), int)
    rest = pattern.multiply(~is_hub).tocsr()
    rest.eliminate_zeros()
    filled = np.diff(rest.indptr)
    places, starts = order.place[rest.indices], rest.indptr[:-1][filled > 0]
    span = (np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)).max() + 1 if len(starts) else 1
    if span <= 1.2 * max(filled.max(initial=0), 1):
        colours = order.place % span
    else:
        rest.data[:] = 1
        near = (rest.T @ rest).tocsr()
        colours[:] = -1
        for column in np.argsort(order.place)[: (~is_hub).sum()]:
            taken = set(colours[near.indices[near.indptr[column] : near.indptr[column + 1]]].tolist())
            colours[column] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return np.where(is_hub, colours[~is_hub].max() + 1 + order.place - inner, colours)


def _seeds(colours: np.ndarray, rows: np.ndarray, columns: np.ndarray, checked: np.ndarray) -> Seeds:
    count, test = colours.max() + 1, np.random.default_rng(1).uniform(1, 2, len(colours))
    checks = np.zeros((count, len(checked)))
    checks[colours[columns], rows] = test[columns]
    return Seeds(np.vstack([colours == np.arange(count)[:, None], test]), checks, checked)


def _laid_out(hessian: Any, order: Order, jacobian: Any, far: np.ndarray) -> Pattern:
    m, is_hub = len(order.place), order.place >= order.blocks * order.size
    colours, (rows, columns) = _colours(hessian[~is_hub], order), hessian.nonzero()
    # A hub's row mixes the columns of a colour, so it is read from the hub's column instead.
    read = ~is_hub[rows] | is_hub[columns]
    entries = np.where(read, colours[columns] * m + rows, colours[rows] * m + columns)
    cells, counts = np.zeros((colours.max() + 1) * m, int), np.bincount(entries, minlength=(colours.max() + 1) * m)
    cells[entries] = order.cell(rows, columns)

    # Within a row of the Jacobian, every pair of entries.
    far = far | (np.diff(jacobian.indptr) > 2 * order.size + order.hubs)
    row, column = jacobian.nonzero()
    row, column = row[~far[row]], column[~far[row]]
    filled = np.bincount(row, minlength=len(far))
    first = np.repeat(np.arange(len(row)), filled[row])
    second = np.searchsorted(row, row)[first] + np.arange(len(first)) - np.searchsorted(first, first)
    cell = order.cell(column[first], column[second])
    far[row[first][cell < 0]] = True
    own_colours = _colours(jacobian[~far], order)
    pairs = np.stack([row[first], own_colours[column[first]], own_colours[column[second]], cell])
    return Pattern(
        band=band_of(order, rows, columns, entries, len(cells)),
        hessian=_seeds(colours, rows[read], columns[read], ~is_hub),
        cells=cells.reshape(-1, m),
        counts=counts.reshape(-1, m) * 1.0,
        jacobian=_seeds(own_colours, row, column, ~far),
        pairs=pairs[:, ~far[pairs[0]]],
        far=np.flatnonzero(far),
        entries=np.stack([rows, columns, entries]),
    )
