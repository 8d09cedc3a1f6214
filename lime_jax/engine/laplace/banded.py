"""Sparse symmetric matrices as a band of blocks with a border: their factors, solves and selected inverses.

Reordered, series, lattices and independent groups are all block tridiagonal, and effects shared by all of them make a
dense border. Cyclic reduction eliminates every other block at once, so it runs on NumPy and JAX alike with no loop
over elements, and can be differentiated, batched and run on an accelerator.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from lime_jax.engine.runtime.arrays import Array, namespace
from lime_jax.engine.runtime.linalg import positive_inverse

FEW_ROWS = 32  # are inverted whole, which is quicker than reducing them further


class Order(NamedTuple):
    """place: each row's position among `blocks` × `size` places, or after them if it is one of the `hubs`."""

    place: np.ndarray
    size: int
    blocks: int
    hubs: int

    @property
    def cells(self) -> int:
        return self.blocks * self.size * (2 * self.size + self.hubs) + self.hubs**2

    def cell(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries are among the diagonal blocks, those below them, the border and the corner; -1 if nowhere."""
        i, j, size, inner = self.place[rows], self.place[columns], self.size, self.blocks * self.size
        high, low = np.maximum(i, j), np.minimum(i, j)
        apart = high // size - low // size
        return np.select(
            [low >= inner, high >= inner, apart == 0, apart == 1],
            [
                inner * (2 * size + self.hubs) + (i - inner) * self.hubs + j - inner,
                2 * inner * size + low * self.hubs + high - inner,
                i * size + j % size,
                inner * size + (high - size) * size + low % size,
            ],
            -1,
        )


def best_order(pattern: Any) -> Order:
    """For a symmetric SciPy matrix: the cheapest of a few borders, in its own order or Cuthill and McKee's."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degree, orders = np.diff(pattern.indptr), []
    usual = np.median(degree)
    for hub in {(degree > most).tobytes() for most in (np.inf, 20 * usual, 5 * usual, 1.9 * usual)}:
        is_hub = np.frombuffer(hub, bool)
        inner = np.flatnonzero(~is_hub)
        rest = pattern[inner][:, inner]
        rows, columns = rest.nonzero()
        for rank in (np.arange(len(inner)), np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))):
            i, j = rank[rows], rank[columns]
            reach = int(abs(i - j).max(initial=1)) or 1
            # Blocks that line up with the model's own can be half as wide as the band.
            sizes = range(reach // 2 + 1, reach) if reach <= 400 else ()
            size = next((size for size in sizes if abs(i // size - j // size).max() <= 1), reach)
            blocks, place = -(-len(inner) // size), np.zeros(len(degree), int)
            place[inner], place[is_hub] = rank, blocks * size + np.arange(is_hub.sum())
            orders.append(Order(place, size, blocks, int(is_hub.sum())))
    return min(orders, key=lambda order: (order.cells, order.hubs))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Band:
    """source: for each cell, its place among the entries; past their end for a zero, and one more for a padding one."""

    size: int = field(metadata={"static": True})
    blocks: int = field(metadata={"static": True})
    hubs: int = field(metadata={"static": True})
    coupled: bool = field(metadata={"static": True})
    source: Array
    place: Array
    row_at: Array


def band_of(order: Order, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, count: int) -> Band:
    """`entries` says where, among `count` numbers, each entry of the whole symmetric pattern is found."""
    inner, size = order.blocks * order.size, order.size
    row_at = np.full(inner + order.hubs, len(order.place))
    row_at[order.place] = np.arange(len(order.place))
    source, padding = np.full(order.cells, count, np.int32), np.flatnonzero(row_at == len(order.place))
    source[padding * size + padding % size] = count + 1
    source[order.cell(rows, columns)] = entries
    coupled = bool((source[inner * size : 2 * inner * size] != count).any())
    return Band(size, order.blocks, order.hubs, coupled, source, order.place, row_at)


class Factor:
    """Of the matrix with these entries, plus `shift` on its diagonal. NaN unless that is positive definite."""

    def __init__(self, band: Band, entries: Array, shift: Array | float = 0.0) -> None:
        self._band = band
        self._xp = xp = namespace(entries, band, shift)
        size, inner, hubs = band.size, band.blocks * band.size, band.hubs
        cells = xp.concatenate([entries.ravel(), xp.asarray([0.0, 1.0])])[band.source]
        diagonal, below, border, corner = xp.split(cells, np.cumsum([inner * size, inner * size, inner * hubs]))
        diagonal, below = diagonal.reshape(-1, size, size) + shift * np.eye(size), below.reshape(-1, size, size)
        self._levels: list[tuple[int, Array, Array, Array]] = []
        self.log_det = 0.0 * cells[0]
        while len(diagonal) > max(1, FEW_ROWS // size) and band.coupled:
            count = len(diagonal)
            diagonal, below = _evened(xp, diagonal, np.eye(size)), _evened(xp, below, 0.0)
            pivot, right, left = self._inverted(diagonal[::2]), below[::2], _later(xp, below[1::2])
            to_right, to_left = _times(pivot, right.mT), _times(pivot, left)
            diagonal = diagonal[1::2] - _times(right, to_right) - _earlier(xp, _times(left.mT, to_left))
            below = -_earlier(xp, _times(right, to_left))
            self._levels.append((count, pivot, to_right, to_left))
        self._last = self._inverted(_whole(diagonal, below) if band.coupled else diagonal)
        if hubs:
            self._reach = self._solve_band(border.reshape(inner, hubs))
            schur = corner.reshape(hubs, hubs) + shift * np.eye(hubs) - border.reshape(inner, hubs).T @ self._reach
            self._corner = self._inverted(schur[None])[0]

    def _inverted(self, blocks: Array) -> Array:
        xp = self._xp
        if blocks.shape[-1] == 1:
            self.log_det = self.log_det + xp.log(blocks).sum()
            return 1 / blocks
        if xp is not np:
            inverses, log_dets = positive_inverse(xp, blocks)
            self.log_det = self.log_det + log_dets.sum()
            return inverses
        try:
            roots = np.linalg.cholesky(blocks).diagonal(axis1=-2, axis2=-1)
            self.log_det = self.log_det + 2 * xp.log(roots).sum()
            return np.linalg.inv(blocks)
        except np.linalg.LinAlgError:
            self.log_det = np.float64(np.nan)
            return blocks * np.nan

    def _solve_band(self, right_sides: Array) -> Array:
        xp, eliminated = self._xp, []
        y = right_sides.reshape(self._band.blocks, self._band.size, -1)
        for _, _, to_right, to_left in self._levels:
            y = _evened(xp, y, 0.0)
            eliminated.append(y[::2])
            y = y[1::2] - _times(to_right.mT, y[::2]) - _earlier(xp, _times(to_left.mT, y[::2]))
        x = _times(self._last, y.reshape(*self._last.shape[:2], -1)).reshape(y.shape)
        for (count, pivot, to_right, to_left), y in zip(self._levels[::-1], eliminated[::-1], strict=True):
            x = _woven(xp, _times(pivot, y) - _times(to_right, x) - _times(to_left, _later(xp, x)), x)[:count]
        return x.reshape(right_sides.shape)

    def solve(self, right_sides: Array) -> Array:
        """For a vector, or for each column of a matrix."""
        band, xp = self._band, namespace(right_sides, self._last)
        if not right_sides.size:
            return right_sides
        columns, inner = right_sides.reshape(len(right_sides), -1), band.blocks * band.size
        y = xp.concatenate([columns, xp.zeros((1, columns.shape[1]))])[band.row_at]
        x = self._solve_band(y[:inner])
        if band.hubs:
            at_hubs = self._corner @ (y[inner:] - self._reach.T @ y[:inner])
            x = xp.concatenate([x - self._reach @ at_hubs, at_hubs])
        return x[band.place].reshape(right_sides.shape)

    def selected_inverse(self) -> Array:
        """The inverse's entries in the band's own cells."""
        xp, size = self._xp, self._band.size
        diagonal, below = _in_blocks(xp, self._last, size) if self._band.coupled else (self._last, 0 * self._last)
        for count, pivot, to_right, to_left in self._levels[::-1]:
            behind = _later(xp, below)
            right = -_times(to_right, diagonal) - _times(to_left, behind.mT)
            left = -_times(to_right, behind) - _times(to_left, _later(xp, diagonal))
            own = pivot - _times(right, to_right.mT) - _times(left, to_left.mT)
            diagonal, below = _woven(xp, own, diagonal)[:count], _woven(xp, right.mT, _earlier(xp, left))[:count]
        if not self._band.hubs:
            return xp.concatenate([diagonal.ravel(), below.ravel()])
        border = -self._reach @ self._corner
        reach, weighted = (part.reshape(len(diagonal), self._band.size, -1) for part in (self._reach, -border))
        parts = diagonal + weighted @ reach.mT, below + _earlier(xp, weighted) @ reach.mT, border, self._corner
        return xp.concatenate([part.ravel() for part in parts])


def _whole(diagonal: Array, below: Array) -> Array:
    """The block tridiagonal matrix, as a stack of one."""
    count, size = diagonal.shape[:2]
    own, lower = (
        (np.eye(count, k=-step)[:, None, :, None] * blocks.swapaxes(0, 1)).reshape(count * size, -1)
        for step, blocks in enumerate((diagonal, below))
    )
    return (own + lower + lower.T)[None]


def _in_blocks(xp: Any, whole: Array, size: int) -> tuple[Array, Array]:
    """Its diagonal blocks, and those below them."""
    each = np.arange(whole.shape[-1] // size)
    blocks = whole.reshape(len(each), size, len(each), size).swapaxes(1, 2)
    return blocks[each, each], xp.concatenate([blocks[each[1:], each[:-1]], xp.zeros((1, size, size))])


def _times(a: Array, b: Array) -> Array:
    return a * b if a.shape[-1] == 1 else a @ b


def _evened(xp: Any, blocks: Array, filler: Array | float) -> Array:
    return xp.concatenate([blocks, xp.zeros((1, *blocks.shape[1:])) + filler]) if len(blocks) % 2 else blocks


def _later(xp: Any, blocks: Array) -> Array:
    return xp.concatenate([xp.zeros((1, *blocks.shape[1:])), blocks[:-1]])


def _earlier(xp: Any, blocks: Array) -> Array:
    return xp.concatenate([blocks[1:], xp.zeros((1, *blocks.shape[1:]))])


def _woven(xp: Any, even: Array, odd: Array) -> Array:
    return xp.concatenate([even[:, None], odd[:, None]], axis=1).reshape(-1, *even.shape[1:])
