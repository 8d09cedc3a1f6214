"""Fisher scoring: conditional modes from first derivatives, for a model stated as observations and a normal prior.

Each observation or deviation gives `Rows`: for element i, the score sᵢ and information wᵢ of its predictor ηᵢ, its
deviance dᵢ, its degrees of freedom νᵢ and its log precision λᵢ. With J = ∂η/∂x and the prior's precision P,

    H = Jᵀ diag(w) J + P          step = −H⁻¹ (Jᵀ s + the prior's gradient)

The scales φ, which set the λᵢ, go to the peak of their marginal, as in restricted maximum likelihood. With
S = ∂λ/∂φ, the leverages hᵢ = wᵢ Jᵢ H⁻¹ Jᵢᵀ and K = Jᵀ diag(s) S, their gradient and average information are

    ½ Sᵀ (d − ν + h)              ½ Sᵀ diag(s² / w) S − ½ Kᵀ H⁻¹ K

J and S come from automatic derivatives, unless the model can give them by its structure.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.laplace.derivatives import along
from lime_jax.engine.model.observations import Rows
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.model.problem import Bounds, Problem, stated
from lime_jax.engine.runtime.arrays import Array, Values, by_name, largest, namespace
from lime_jax.engine.runtime.backend import Backend
from lime_jax.engine.runtime.internals import pruned
from lime_jax.engine.runtime.linalg import inverted, positive_inverse
from lime_jax.engine.runtime.programs import call, storable
from lime_jax.errors import InputError

MOST_STEPS = 120
TINY = 1e-100  # keeps the derivatives finite where a row has no weight
CLOSE, REMEMBERED = 0.03, 10  # the gain under which steps are extrapolated, and from how many
MOST_CREDIT = 3.0  # a larger promised gain in log density is not believed
LONGEST_STEP, LONGEST_SCALE_STEP = 1.5, 0.5


@storable
class Block(NamedTuple):
    """Rows whose predictors depend only on these `columns` of the working vector; None for all of them."""

    columns: Any
    jacobian: Array  # (column, row)
    rows: Rows
    by_scale: Array  # (scale, row)


class Derivatives(Protocol):
    def blocks(self, x: Array) -> list[Block]: ...

    def quantities(self, x: Array) -> tuple[Values, Array]:
        """The derived quantities on their linked scales, and their Jacobian: a column an element, in order of name."""


class ByStructure(Derivatives, Protocol):
    """A model's own derivatives, in NumPy."""

    def __init__(self, problem: Problem) -> None: ...

    @staticmethod
    def quantities_at(problem: Problem, x: Array) -> Values:
        """The reported quantities for each row of working vectors."""


class Mode(NamedTuple):
    """A mode in unbounded coordinates. `log_density` is that of what was held, with all else integrated out.

    It was last looked at in `z`, and lies a `step` further on, which promises to `gain` that much log density.
    """

    z: Array
    step: Array
    gain: Array
    log_density: Array
    covariance: Array
    slope: Array  # of the mode, as the focus moves
    steps: Array

    @classmethod
    def starting_at(cls, z: Array) -> "Mode":
        xp = namespace(z)
        return cls(z, 0 * z, xp.zeros(()), xp.zeros(()), xp.eye(len(z)), 0 * z, xp.asarray(0))


class Local(NamedTuple):
    """At a point: the step to the mode, the covariance, and each derived quantity's slopes on its last axis."""

    step: Array
    covariance: Array
    slopes: Values


class _Point(NamedTuple):
    mode: Mode
    newton: Array  # the whole step, with the scales held
    deviance: Array
    log_precision: Array
    prior: Array  # half the squares of the prior's rows, but for the scales'
    slack: Array  # what the scales' step adds to the deviance by moving predictors


class _Search(NamedTuple):
    best: _Point
    fraction: Array  # of the next step to take
    steps: Array
    ends: Array  # where the latest whole steps near the mode would have led, the last first
    moves: Array  # those steps; NaN where there are none


def _extrapolated(xp: Any, ends: Array, moves: Array, sd: Array) -> Array:
    """The blend of the ends whose step would be least (Anderson's acceleration).

    Near the mode, whole steps overshoot up to threefold in some directions, and go a tenth of the way in others. On a
    shoulder with no mode the least step lies behind, so a blend that leads back gives way to a double step.
    """
    known = xp.isfinite(moves[1:, :1])
    changes, shifts = (xp.where(known, rows[:1] - rows[1:], 0.0) for rows in (moves / sd, ends))
    squares = changes @ changes.T
    inverse = positive_inverse(xp, squares + xp.diag(1e-9 * xp.diag(squares) + TINY))[0]
    further = -(inverse @ (changes @ (moves[0] / sd))) @ shifts
    return ends[0] + xp.where((moves[0] + further) / sd @ (moves[0] / sd) < 0, moves[0], further)


def scale_places(problem: Problem) -> np.ndarray:
    scales = problem.functions.nested.scales
    return np.flatnonzero([slot.name in scales for slot in problem.layout.owner_slots()])


class Scoring:
    def __init__(self, backend: Backend) -> None:
        nested = backend.problem.functions.nested
        structured = nested.structured and backend.xp is np
        self.derivatives: Derivatives = nested.structured(backend.problem) if structured else Automatic(backend)
        self.backend, self.focus = backend, nested.place(backend.problem.layout)
        self.bounds = Bounds(backend.problem)
        self._scales = scale_places(backend.problem)
        self._to_scales = np.eye(len(self.bounds.fixed))[self._scales]

    def mode(self, near: Mode, hold_focus: Array, hypothesis: Array, tolerance: Array) -> Mode:
        """From `near.z`, until a step promises less than `tolerance`."""
        backend, xp, is_scale = self.backend, self.backend.xp, self._to_scales.any(axis=0)
        held = self.bounds.fixed | (hold_focus & (np.arange(len(near.z)) == self.focus))

        def going(state: _Search) -> Array:
            return (state.best.mode.gain > tolerance) & (state.steps < MOST_STEPS) & (state.fraction > 1e-3)

        def advance(state: _Search) -> _Search:
            best, fraction, steps, ends, moves = state
            z, step = best.mode.z, best.mode.step
            close = best.mode.gain < CLOSE
            ends, moves = (xp.concatenate([last[None], past[:-1]]) for last, past in ((z + step, ends), (step, moves)))
            trial = backend.branch(
                close & xp.isfinite(moves[1, 0]),
                lambda: _extrapolated(xp, ends, moves, xp.sqrt(xp.diag(best.mode.covariance) + TINY)),
                lambda: z + step * xp.where(is_scale, xp.sqrt(fraction), fraction),
            )
            new = self._point(trial, held, hypothesis)
            # Both points are judged by the new precisions.
            to_beat = 0.5 * best.deviance @ xp.exp(new.log_precision - best.log_precision) + best.prior + best.slack
            better = (0.5 * new.deviance.sum() + new.prior <= to_beat + 0.01) | (close & (new.mode.gain < CLOSE))
            better &= xp.isfinite(new.mode.log_density)
            # A step that turns back has overshot, as these do where the model fits badly.
            turned = ~close & (new.mode.step @ step < -0.5 * step @ step * fraction)
            grown = xp.where(turned, 0.6 * fraction, xp.minimum(1.0, 1.5 * fraction))
            fraction, moves = xp.where(better, grown, fraction / 3), xp.where(better & close, moves, xp.nan)
            return _Search(backend.select(better, new, best), fraction, steps + 1, ends, moves)

        none = xp.full((REMEMBERED, len(near.z)), np.nan)
        first = _Search(self._point(near.z, held, hypothesis), xp.asarray(1.0), xp.asarray(1), none, none)
        end = backend.while_loop(going, advance, first)
        return end.best.mode._replace(steps=end.steps)

    def at_node(self, z: Array, hypothesis: Array) -> Mode:
        """One look at `z`, with the focus held."""
        return self._point(z, self.bounds.fixed | (np.arange(len(z)) == self.focus), hypothesis).mode

    def _point(self, z: Array, held: Array, hypothesis: Array) -> _Point:
        xp, problem, scales = self.backend.xp, self.backend.problem, self._scales
        n, prior, is_scale = problem.layout.n_fixed, problem.gaussian, self._to_scales.any(axis=0)
        x, slope = self.bounds.working(z), self.bounds.slope(z)
        blocks = self.derivatives.blocks(x)
        rows = Rows(*(xp.concatenate(parts) for parts in zip(*(block.rows for block in blocks), strict=True)))
        by_scale = xp.concatenate([block.by_scale for block in blocks], axis=1) * slope[scales, None]

        information, pulls, roots = xp.zeros((len(z), len(z))), xp.zeros((len(z), 1 + len(scales))), []
        for columns, jacobian, own, moved in blocks:
            roots.append(root := jacobian * xp.sqrt(own.weight + TINY))
            information = _added(information, columns, columns, root @ root.T)
            pull = jacobian @ (own.score * xp.vstack([xp.ones(len(own.score)), moved])).T
            pulls = _added(pulls, columns, np.arange(pull.shape[1]), pull)
        outer, pulls = slope * slope[:, None], pulls * slope[:, None]
        whitening = prior.whitening[hypothesis]
        scores = whitening @ x[:n] - prior.shift[hypothesis] + prior.stand_in @ z[:n] - prior.stand_in_shift
        whitening = xp.concatenate([whitening * slope[:n] + prior.stand_in, xp.zeros((n, len(z) - n))], axis=1)
        precision = whitening.T @ whitening
        information = information * outer + precision
        gradient, cross = pulls[:, 0] + scores @ whitening, pulls[:, 1:] * slope[scales]

        covariance, log_volume = inverted(xp, information, ~held & ~is_scale)
        newton, in_working = -covariance @ gradient, covariance * outer
        gain = -0.5 * gradient @ newton
        pairs = zip(blocks, roots, strict=True)
        leverage = xp.concatenate([((_square(in_working, one.columns) @ root) * root).sum(0) for one, root in pairs])
        scale_gradient = 0.5 * by_scale @ (rows.deviance - rows.freedom + leverage) + gradient[scales] + newton @ cross
        pearson, follow = rows.score**2 / (rows.weight + TINY), covariance @ cross
        average = 0.5 * ((by_scale * pearson) @ by_scale.T - cross.T @ follow) + precision[np.ix_(scales, scales)]
        scale_covariance, scale_volume = inverted(xp, average, ~held[scales])
        scale_step = -scale_covariance @ scale_gradient
        scale_gain = -0.5 * scale_gradient @ scale_step
        # Far from the mode, the residuals say nothing of the scales.
        scale_step *= xp.minimum(1.0, LONGEST_SCALE_STEP / (largest(scale_step) + 1e-12)) / (1 + (gain / 10) ** 2)
        step = newton - follow @ scale_step
        step *= xp.minimum(1.0, LONGEST_STEP / (largest(step) + 1e-12))

        log_joint = prior.log_scale[hypothesis] - 0.5 * (
            rows.deviance.sum() - rows.freedom @ (rows.log_precision - math.log(2 * math.pi)) + scores @ scores
        )
        mode = Mode(
            z=z,
            step=step + scale_step @ self._to_scales,
            gain=gain + scale_gain,
            log_density=log_joint + xp.minimum(gain + scale_gain, MOST_CREDIT) + log_volume + scale_volume,
            covariance=covariance + self._to_scales.T @ scale_covariance @ self._to_scales,
            slope=xp.where(np.arange(len(z)) == self.focus, 1.0, -covariance @ information[self.focus]),
            steps=xp.asarray(1),
        )
        slack = xp.maximum(pulls[scales, 0] @ scale_step, 0.0)
        return _Point(mode, newton, rows.deviance, rows.log_precision, 0.5 * scores**2 @ ~is_scale[:n], slack)


def linearised(backend: Backend, z: Array, hypothesis: int, quantities: bool) -> Local:
    scoring = Scoring(backend)
    slopes: Values = {}
    point = scoring._point(z, scoring.bounds.fixed, np.asarray(hypothesis))
    if quantities:
        values, jacobian = scoring.derivatives.quantities(scoring.bounds.working(z))
        parts = by_name(jacobian * scoring.bounds.slope(z)[:, None], {name: x.shape for name, x in values.items()})
        slopes = {name: np.moveaxis(np.asarray(part), 0, -1) for name, part in parts.items()}
    return Local(point.newton, point.mode.covariance, slopes)


def refined(backend: Backend, x: Array, held: Array, steps: int = 8) -> Array:
    """With the elements that are not held moved to their mode, in which the model must be nearly linear."""
    scoring = Scoring(backend)
    z = scoring.bounds.unbounded(x, 1e-6)
    for _ in range(steps):
        z = z + scoring._point(z, held, np.asarray(0)).mode.step
    return np.where(held, x, scoring.bounds.working(z))


def _square(matrix: Array, columns: Any) -> Array:
    return matrix if columns is None else matrix.take(columns, 0).take(columns, 1)


def _added(matrix: Any, rows: Any, columns: Any, part: Array) -> Array:
    """With `part` added at these rows and columns, or everywhere if the rows are None."""
    if rows is None:
        return matrix + part
    np.add.at(matrix.ravel(), (rows[:, None] * matrix.shape[1] + columns).ravel(), part.ravel())
    return matrix


class Automatic:
    """Derivatives of any model's observations, by forward differentiation."""

    def __init__(self, backend: Backend) -> None:
        self._backend, x = backend, backend.problem.layout.pack(backend.problem.values)
        backend.prepare(automatic_block, x)

    def blocks(self, x: Array) -> list[Block]:
        return [self._backend.run(automatic_block, x)]

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self._backend.run(linked_quantities, x)


def scales_among(
    problem: Problem, names: Sequence[str], known: Sequence[str], slight: Sequence[str] = ()
) -> tuple[str, ...]:
    """The `known` scales, and those of the named parameters that set a spread. It refuses one that does more.

    The `slight` parameters move a spread too little for their mode to depend on that.
    """
    layout, free = problem.layout, {slot.name for slot in problem.layout.slots if slot.free}
    x = layout.pack(problem.values) + 0.01 * np.sin(np.arange(layout.n_fixed + layout.n_random))
    jacobian, by_all = (abs(part).sum(axis=1) > 0 for part in call(_slopes, problem.bare(), x)[1:])
    owners = np.array([slot.name for slot in layout.owner_slots()])
    scales = [name for name in free - {*known, *slight} if by_all[owners == name].any()]
    for name in scales:
        if name not in names or jacobian[owners == name].any():
            raise InputError(
                f"the SD of a normal or lognormal observation depends on {name}, which also moves a prediction. Give "
                "it an SD of its own; for an error in proportion to the value, use a lognormal."
            )
    return (*known, *sorted(scales))


def automatic_block(problem: Problem, x: Array) -> Block:
    rows, jacobian, by_all = _slopes(problem, x)
    return Block(None, jacobian, rows, by_all[scale_places(problem)])


def _slopes(problem: Problem, x: Array) -> tuple[Rows, Array, Array]:
    """Also the Jacobians of the predictors and of the log precisions."""

    def predictors(x: Array) -> tuple[Array, Rows]:
        assert problem.functions.observations is not None
        statements = stated(problem.functions.observations, problem.unpack(x), problem.data).values()
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *(one._scored() for one in statements))

    (_, rows), (jacobian, moved) = along(pruned(predictors, x), x, np.eye(len(x)))
    return rows, jacobian, moved.log_precision


def linked(links: dict[str, str], derived: Values) -> Values:
    """Each on the scale on which it is nearest to normal."""
    inside = {"identity": (-np.inf, np.inf), "log": (1e-300, np.inf), "logit": (1e-12, 1 - 1e-12)}
    scales = {name: links.get(name, "identity") for name in derived}
    return {name: to_working(link, derived[name].clip(*inside[link])) for name, link in scales.items()}


def linked_quantities(problem: Problem, x: Array) -> tuple[Values, Array]:
    shapes = {slot.name: slot.shape for slot in problem.layout.slots if slot.free}

    def flat(x: Array) -> tuple[Array, Values]:
        """A quantity that repeats a free parameter is left to that."""
        derived = {name: value for name, value in problem.quantities(x).items() if shapes.get(name) != value.shape}
        found = linked(dict(problem.functions.nested.links), derived)
        return jnp.concatenate([jnp.zeros(0), *(found[name].ravel() for name in sorted(found))]), found

    (_, found), (jacobian, _) = along(pruned(flat, x), x, np.eye(len(x)))
    return found, jacobian
