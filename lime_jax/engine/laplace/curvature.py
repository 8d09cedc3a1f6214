"""The algebra of the random effects' Hessian H, dense or sparse, behind one small interface."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.banded import Factor
from lime_jax.engine.laplace.sparsity import BATCH, Seeds
from lime_jax.engine.runtime.arrays import Array, Values, largest, namespace
from lime_jax.engine.runtime.backend import Backend, Eager
from lime_jax.engine.runtime.linalg import eigen

WHOLE_COVARIANCE = 1000  # with more random effects than this, a sparse fit keeps only the fixed effects' covariance
COLUMNS = 32  # of the whole inverse at a time, so that the work stays in the processor's cache


class Local(NamedTuple):
    """The joint objective near a point. Where H is not `positive` definite, `newton` is some step downhill."""

    value: Array
    gradient: Array  # in the random effects
    newton: Array
    log_det: Array
    positive: Array
    kept: Any  # what the algebra needs to go on from here


class Slopes(NamedTuple):
    """Derivatives in the fixed effects θ; `log_det` is that of ½ ln det H in everything."""

    gradient: Array
    hessian: Array
    cross: Array  # H_uθ
    mode: Array  # dû/dθ
    log_det: Array


class Dense:
    """It keeps the whole gradient, the whole Hessian and H⁻¹."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.n, self.m = backend, backend.problem.layout.n_fixed, backend.problem.layout.n_random

    def blank(self) -> Any:
        xp, size = self.backend.xp, self.n + self.m
        return xp.zeros(size), xp.zeros((size, size)), xp.zeros((self.m, self.m))

    def look(self, x: Array) -> Local:
        xp, n = self.backend.xp, self.n
        value, gradient, hessian = self.backend.curvature(x)
        curvatures, axes = eigen(xp, hessian[n:, n:])
        floor = 1e-14 * largest(curvatures) + 1e-300
        magnitudes = xp.maximum(abs(curvatures), floor)
        inverse = (axes / magnitudes) @ axes.T
        newton, log_det = -inverse @ gradient[n:], xp.log(magnitudes).sum()
        return Local(value, gradient[n:], newton, log_det, curvatures[0] > floor, (gradient, hessian, inverse))

    def slopes(self, x: Array, kept: Any, wanted: Array | np.bool_) -> Slopes:
        (gradient, hessian, inverse), n = kept, self.n
        log_det = self.backend.branch(wanted, lambda: self.backend.log_det_gradient(x, inverse)[0], lambda: 0 * x)
        return Slopes(gradient[:n], hessian[:n, :n], hessian[n:, :n], -inverse @ hessian[n:, :n], log_det)

    def solve(self, kept: Any, right_sides: Array) -> Array:
        return kept[2] @ right_sides

    def quantities(self, x: Array, mode_slope: Array, kept: Any) -> tuple[Values, Array, Array]:
        """The reported quantities, their slopes in θ as the mode follows it, and their variances given θ."""
        estimates, jacobian = self.backend.quantities(x)
        fixed, random = jacobian[:, : self.n], jacobian[:, self.n :]
        return estimates, fixed + random @ mode_slope, ((random @ kept[2]) * random).sum(axis=1)

    def whole_inverse(self, kept: Any) -> Array | None:
        return kept[2]


class Sparse(Dense):
    """It keeps H's products with one vector for each colour of its pattern."""

    def blank(self) -> Any:
        return self.backend.xp.zeros(self.backend.problem.pattern.cells.shape)

    def factor(self, kept: Array, shift: Array | float = 0.0) -> Factor:
        """The slopes at a mode need the factor that the last step towards it made."""
        make = partial(Factor, self.backend.problem.pattern.band, kept, shift)
        return self.backend.reused(kept, make) if isinstance(self.backend, Eager) and not shift else make()

    def look(self, x: Array) -> Local:
        backend, xp, seeds = self.backend, self.backend.xp, self.backend.problem.pattern.hessian
        value, gradient, products = backend.run(derivatives.inner_products, x, seeds.vectors)
        value = xp.where(backend.holds(xp.all(~_strays(seeds, products)), x), value, xp.nan)
        kept, size = products[:-1], abs(products[-1]).mean()

        def shifted(state: tuple[Array, ...]) -> tuple[Array, ...]:
            factor = self.factor(kept, state[0])
            return xp.maximum(4 * state[0], 1e-3 * size), -factor.solve(gradient), factor.log_det, state[3] + 1

        def going(state: tuple[Array, ...]) -> Array:
            return ~xp.isfinite(state[2]) & (state[3] < xp.where(xp.isfinite(size + value), 14, 1))

        first: tuple[Array, ...] = (xp.asarray(0.0), 0 * gradient, xp.asarray(xp.inf), xp.asarray(0))
        _, newton, log_det, tries = backend.while_loop(going, shifted, first)
        return Local(value, gradient, newton, log_det, (tries == 1) & xp.isfinite(log_det), kept)

    def slopes(self, x: Array, kept: Any, wanted: Array | np.bool_) -> Slopes:
        xp, n, m, pattern = self.backend.xp, self.n, self.m, self.backend.problem.pattern

        def found() -> Slopes:
            factor = self.factor(kept)
            weights = 0.5 * factor.selected_inverse()[pattern.cells] * pattern.counts
            gradient, rows, log_det = self.backend.run(
                derivatives.outer_products, x, pattern.hessian.vectors[:-1], weights
            )
            return Slopes(gradient, rows[:, :n], rows[:, n:].T, -factor.solve(rows[:, n:].T), log_det)

        nothing = Slopes(xp.zeros(n), xp.zeros((n, n)), xp.zeros((m, n)), xp.zeros((m, n)), 0 * x)
        return self.backend.branch(wanted, found, lambda: nothing)

    def solve(self, kept: Any, right_sides: Array) -> Array:
        return self.factor(kept).solve(right_sides)

    def quantities(self, x: Array, mode_slope: Array, kept: Any) -> tuple[Values, Array, Array]:
        backend, xp, n, pattern = self.backend, self.backend.xp, self.n, self.backend.problem.pattern
        seeds, factor = pattern.jacobian, self.factor(kept)
        vectors = xp.block([[xp.eye(n), mode_slope.T], [xp.zeros((len(seeds.vectors), n)), seeds.vectors]])
        estimates, products = backend.run(derivatives.quantity_products, x, vectors)
        (row, first, second, cell), count = pattern.pairs, products.shape[1]
        terms = products[n + first, row] * products[n + second, row] * factor.selected_inverse()[cell]
        variance = xp.where(_strays(seeds, products[n:]), xp.nan, _added(xp, count, row, terms))
        far = pattern.far if xp is not np else np.union1d(pattern.far, np.flatnonzero(np.isnan(variance)))
        if len(far):
            batches = xp.resize(far, (-(-len(far) // BATCH), BATCH))

            def solved(batch: Array | int) -> Array:
                rows = backend.run(derivatives.quantity_rows, x, batches[batch])[:, n:].T
                return (rows * factor.solve(rows)).sum(axis=0)

            found = _added(xp, count, far, backend.stack(solved, len(batches)).ravel()[: len(far)])
            variance = xp.where(_added(xp, count, far, xp.ones(len(far))) > 0, found, variance)
        return estimates, products[:n].T, variance

    def whole_inverse(self, kept: Any) -> Array | None:
        if self.m > WHOLE_COVARIANCE:
            return None
        factor, places = self.factor(kept), self.backend.xp.arange(self.m)[:, None]

        def rows(part: Array | int) -> Array:
            return factor.solve(1.0 * (places == part * COLUMNS + np.arange(COLUMNS))).T

        return self.backend.stack(rows, -(-self.m // COLUMNS)).reshape(-1, self.m)[: self.m]


def algebra(backend: Backend) -> Dense:
    return Dense(backend) if backend.problem.pattern is None else Sparse(backend)


def _strays(seeds: Seeds, products: Array) -> Array:
    """The rows whose product with the random vector is not what the pattern's entries give."""
    terms = products[:-1] * seeds.checks
    size = namespace(terms).abs(terms).sum(axis=0)
    return seeds.checked & (abs(terms.sum(axis=0) - products[-1]) > 1e-7 * size + 1e-13 * size.mean())


def _added(xp: Any, count: int, places: Array, values: Array) -> Array:
    return np.bincount(places, values, count) if xp is np else xp.zeros(count).at[places].add(values)
