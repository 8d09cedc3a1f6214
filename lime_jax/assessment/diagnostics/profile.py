"""Likelihood profiles over estimated parameters and held inputs, by component, with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.assessment.diagnostics.subject import HALF_CHI_SQUARE, Optimum, Subject, as_optimum
from lime_jax.assessment.estimates import fixed_effect_names
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.densities import Z_95
from lime_jax.engine.model.fitted import terms_at
from lime_jax.engine.model.parameters import Slot, natural_bounds, to_natural, to_working
from lime_jax.engine.model.problem import Functions, Problem
from lime_jax.engine.optimise.solve import holding
from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.errors import InputError, suggestion
from lime_jax.models.base import StockModel
from lime_jax.reporting.findings import PASS, SKIPPED, WARNING, Finding
from lime_jax.reporting.messages import Message, together
from lime_jax.text import Row, joined, number, plain

IN_ERRORS = (1.0, 2.0, 3.2, 5.0, 8.0, 13.0, 20.0)  # an estimated parameter's steps, in standard errors
IN_FACTORS = (1.05, 1.15, 1.3, 1.6, 2.0)  # a held one's
MOST_BY_DEFAULT = 6
FAR_ENOUGH = 4.0  # a rise in nll at which a walk turns back
TOLERANCE = 0.02  # in nll, for the minimum and the interval's ends
REFINEMENTS = 5
DERIVED, STIFFNESS = -2, 30.0  # a derived quantity is held to within its standard error over this


class Axis(NamedTuple):
    """One number to profile. `position` is its place among the fixed effects, or -1 if it is held.

    A derived quantity has the position `DERIVED`, and a slot that only names it and its scale.
    """

    label: str
    slot: Slot
    position: int


def axes_for(model: Model, names: Sequence[str] | None) -> list[Axis]:
    """A yearly parameter's name stands for its last year, and any other array's for each element.

    A derived quantity's stands for its last element.
    """
    layout = problem_of(model).layout
    labels = fixed_effect_names(model)
    known = {label: [Axis(label, layout.owner_slots()[i], i)] for i, label in enumerate(labels)}
    for slot in layout.slots:
        if not slot.free and not slot.shape:
            known[slot.name] = [Axis(slot.name, slot, -1)]
        elif slot.free and not slot.random:
            rows = np.reshape(slot.positions, (slot.shape[0] if slot.shape else 1, -1))
            if slot.name in model.outputs and "year" in model.outputs[slot.name].labels:
                rows = rows[(rows >= 0).any(axis=1)][-1]
            known.setdefault(slot.name, [Axis(labels[i], slot, i) for i in np.unique(rows[rows >= 0]).tolist()])
    if names is None and not isinstance(model, StockModel):
        names = labels[:MOST_BY_DEFAULT]
    elif names is None and isinstance(model, StockModel):
        unused = set(model.stock.settings.life_history.__struct_fields__) - set(model.inputs())
        names = [name for name in model.profiled if name in known and name not in unused]
    if set(names or ()) - known.keys() and problem_of(model).functions.nested is None:
        with jax.enable_x64():
            reported = jax.eval_shape(Problem.reported, problem_of(model), problem_of(model).values)
        for name in reported.keys() - model.parameters.keys():
            scale = model.outputs[name].scale if name in model.outputs else "identity"
            known[name] = [Axis(name, Slot(name, (), scale, False, (), None), DERIVED)]
    for name in names or ():
        if name not in known and name in model.outputs.keys() - model.parameters.keys():
            raise InputError(Message("profile_not_needed", name=name))
        if name in model.parameters and name not in known:
            kind = "a random effect, which is integrated out" if model.parameters[name].random else "a held array"
            raise InputError(Message("profile_not_possible", name=name, kind=kind))
        if name not in known:
            raise InputError(Message("unknown_profile_parameter", name=name, advice=suggestion(str(name), known)))
    return list({axis.label: axis for name in names or () for axis in known[name]}.values())


def profiles(subject: Subject, axes: list[Axis]) -> Finding:
    if not axes:
        return Finding(SKIPPED, Message("nothing_to_profile"))
    intervals, points = [], []
    for interval, rows in side_by_side(partial(_profile, subject), axes):
        intervals.append(interval)
        points += rows
    concerns = _concerns(subject, axes, intervals)
    if concerns:
        return Finding(WARNING, together(concerns), {"profile": intervals, "profile_points": points})
    sentences = []
    if estimated := [row["parameter"] for row in intervals if row["estimated"]]:
        sentences.append(Message("no_better_value", parameters=joined(estimated, "or")))
    if held := [row["parameter"] for row in intervals if not row["estimated"]]:
        sentences.append(Message("given_values_not_contradicted", parameters=joined(held)))
    if vague := [r["parameter"] for r in intervals if not r["estimated"] and None in (r["lower"], r["upper"])]:
        sentences.append(Message("given_values_not_confirmed", parameters=joined(vague)))
    return Finding(PASS, together(sentences), {"profile": intervals, "profile_points": points})


def _profile(subject: Subject, axis: Axis) -> tuple[Row, list[Row]]:
    transform, solution, estimated = axis.slot.transform, subject.solution, axis.position != -1
    centre, se = _centre(subject, axis)
    problems = {centre: subject.problem}

    def natural(working: float | None) -> float | None:
        return None if working is None else plain(to_natural(transform, np.float64(working)))

    def evaluate(working: float, neighbour: Optimum) -> Optimum | None:
        try:
            problem = problems[working] = _held_at(subject, axis, working)
        except InputError:
            return None
        if problem.functions.solver is not None:
            return as_optimum(subject.refit(problem.starting_at(neighbour.x)))
        found = subject.descend(problem, neighbour.x)
        return found if found.converged else subject.descend(problem, problem.layout.pack(problem.values))

    first = as_optimum(solution)
    if (subject.integrates and estimated) or axis.position == DERIVED:  # the fit's own figure is summed over it
        again = evaluate(centre, first)
        first = again if again and again.converged else first
    profile = trace(evaluate, centre, first, _steps(subject, axis, centre, se))
    tried = [at for at, point in profile.points.items() if point.converged]
    at_bound = isinstance(solution, Solution) and axis.position != DERIVED and solution.bound[axis.position]
    usable_se = se > 0 and not at_bound
    interval = {
        "parameter": axis.label,
        "estimated": estimated,
        "value": natural(centre),
        "best": natural(profile.best),
        "gain": round(first.nll - profile.points[profile.best].nll, 6),
        "lower": natural(profile.lower),
        "upper": natural(profile.upper),
        "wald_lower": natural(centre - Z_95 * se) if usable_se else None,
        "wald_upper": natural(centre + Z_95 * se) if usable_se else None,
        "lowest_tried": natural(tried[0]),
        "highest_tried": natural(tried[-1]),
        "failed": len(profile.points) - len(tried),
    }
    rows = [
        {"parameter": axis.label, "value": natural(at)} | _point(subject, problems[at], point, profile)
        for at, point in profile.points.items()
    ]
    return interval, rows


def _centre(subject: Subject, axis: Axis) -> tuple[float, float]:
    """The value and any standard error, on the working scale."""
    solution, transform = subject.solution, axis.slot.transform
    if axis.position >= 0:
        return float(solution.x[axis.position]), float(np.sqrt(solution.covariance[axis.position, axis.position]))
    if axis.position != DERIVED:
        return float(to_working(transform, subject.values[axis.label])), np.nan
    value, se = (np.ravel(part[axis.label])[-1] for part in (solution.estimates, solution.se))
    slope = {"identity": 1.0, "log": value, "logit": value * (1 - value)}[transform]
    if not (se > 0 and slope > 0):
        raise InputError(Message("profile_needs_error", label=axis.label))
    return float(to_working(transform, value)), float(se / slope)


@dataclass(frozen=True)
class _Constrained:
    """A model's own density, and a stiff penalty that holds the last element of a derived quantity."""

    functions: Functions
    name: str
    scale: str

    def __call__(self, p: Values, data: Any) -> Values:
        assert self.functions.derived is not None
        own = self.functions.log_density(p, data) if self.functions.log_density else {}
        value = to_working(self.scale, jnp.ravel(self.functions.derived(p, data)[self.name])[-1])
        penalty = -0.5 * ((value - p[_HELD][0]) / p[_HELD][1]) ** 2
        return {**(own if isinstance(own, Mapping) else {"density": own}), "constraint": penalty}


_HELD = "held at, and within"


def _held_at(subject: Subject, axis: Axis, working: float) -> Problem:
    if axis.position == DERIVED:
        problem, held = subject.problem, np.array([working, _centre(subject, axis)[1] / STIFFNESS])
        density = _Constrained(problem.functions, axis.label, axis.slot.transform)
        functions = problem.functions._replace(log_density=density, solver=None, moves=None)
        return replace(problem, functions=functions, values=problem.values | {_HELD: held}, pattern=None)
    if axis.position >= 0:
        return holding(subject.problem, axis.position, working)
    return subject.changed({axis.label: to_natural(axis.slot.transform, np.float64(working))})


def _steps(subject: Subject, axis: Axis, centre: float, se: float) -> list[list[float]]:
    transform = axis.slot.transform
    size = max(1.0, abs(centre)) if transform == "identity" else 1.0
    lower: Any
    upper: Any
    if axis.position == DERIVED:
        lower, upper, offsets = -np.inf, np.inf, np.array(IN_ERRORS[:5]) * se
    elif axis.position >= 0:
        lower, upper = subject.problem.lower[axis.position], subject.problem.upper[axis.position]
        unit = se if se > 0 else min(0.5 * size, (upper - lower) / 10)
        offsets = np.array(IN_ERRORS) * min(unit, (upper - lower) / 8, np.inf if transform == "identity" else 0.7)
    else:
        bounds = natural_bounds(axis.label, subject.model.parameters[axis.label])
        lower, upper = (to_working(transform, bound) for bound in bounds)
        offsets = np.log(IN_FACTORS) * size
    sides = (np.clip(centre + sign * offsets, lower, upper).tolist() for sign in (-1, 1))
    return [[at for at in dict.fromkeys(side) if at != centre] for side in sides]


def _point(subject: Subject, problem: Problem, point: Optimum, profile: "Profile") -> Row:
    """One point of a profile as a row. Its components are negative log densities, and sum to `nll`."""
    row: Row = {"converged": point.converged, "nll": plain(point.nll)}
    row["delta_nll"] = plain(point.nll - profile.points[profile.best].nll)
    terms = terms_at(problem, point.x)
    if problem.layout.n_random:
        terms["laplace"] = point.nll - sum(terms.values())
    return row | subject.followed(point.estimates) | {f"nll_{name}": plain(term) for name, term in terms.items()}


def _concerns(subject: Subject, axes: list[Axis], intervals: list[Row]) -> list[Message]:
    concerns, conflicts, unbounded = [], [], []
    for axis, row in zip(axes, intervals, strict=True):
        name, value, lower, upper = (row[key] for key in ("parameter", "value", "lower", "upper"))
        if row["estimated"]:
            if row["gain"] > subject.same_nll:
                concerns.append(Message("profile_finds_better", parameter=name, best=row["best"], gain=row["gain"]))
            if lower is None and (axis.position < 0 or not subject.problem.harmless_lower[axis.position]):
                unbounded.append(f"{name} as low as {number(row['lowest_tried'])}")
            if upper is None and (axis.position < 0 or not subject.problem.harmless_upper[axis.position]):
                unbounded.append(f"{name} as high as {number(row['highest_tried'])}")
        elif (lower is not None and value < lower) or (upper is not None and value > upper):
            span = f"{number(lower)} to {number(upper)}"
            if lower is None or upper is None:
                span = f"above {number(lower)}" if upper is None else f"below {number(upper)}"
            conflicts.append(f"{name} = {value:g} (they favour {span})")
    if conflicts:
        concerns.append(Message("given_values_contradicted", values=joined(conflicts)))
    if unbounded:
        concerns.append(Message("values_not_ruled_out", values=joined(unbounded)))
    if failed := [row["parameter"] for row in intervals if row["failed"]]:
        concerns.append(Message("profile_points_failed", parameters=joined(failed)))
    return concerns


class Profile(NamedTuple):
    """Points by working value. An end of the interval is None where the profile did not rise far enough."""

    points: dict[float, Optimum]
    best: float
    lower: float | None
    upper: float | None


# The optimum at a working value, given a neighbouring one to start from; None where the value is not allowed.
Evaluate = Callable[[float, Optimum], Optimum | None]


def trace(evaluate: Evaluate, centre: float, first: Optimum, sides: list[list[float]]) -> Profile:
    """Walk out from `centre` through the values of `sides`, nearest first; then refine the minimum and the ends."""
    points = {centre: first}

    def good() -> list[tuple[float, float]]:
        return sorted((at, point.nll) for at, point in points.items() if point.converged)

    def add(at: float) -> bool:
        nearest = min(good(), key=lambda point: abs(point[0] - at))[0]
        found = None if at in points else evaluate(at, points[nearest])
        if found is not None:
            points[at] = found
        return found is not None and found.converged

    for side in sides:
        lowest = first.nll
        for at in side:
            if add(at):
                lowest = min(lowest, points[at].nll)
                if points[at].nll > lowest + FAR_ENOUGH:
                    break
            elif at not in points:
                break
    for _ in range(REFINEMENTS):
        vertex = _vertex(good())
        if vertex is None or not add(vertex):
            break
    ends = []
    for direction in (1, -1):
        for _ in range(REFINEMENTS):
            end, close = _crossing(good()[::direction])
            if end is None or close or not add(end):
                break
        ends.append(_crossing(good()[::direction])[0])
    return Profile(dict(sorted(points.items())), min(good(), key=lambda point: point[1])[0], *ends)


def _vertex(points: list[tuple[float, float]]) -> float | None:
    """The bottom of the parabola through the lowest point and its neighbours, if it promises a gain."""
    i = int(np.argmin([nll for _, nll in points]))
    if i in (0, len(points) - 1):
        return None
    (a, above_a), (b, lowest), (c, above_c) = points[i - 1 : i + 2]
    left, right = (lowest - above_a) / (b - a), (above_c - lowest) / (c - b)
    curvature = (right - left) / (c - a)
    if curvature <= 0:
        return None
    vertex = (a + b) / 2 - left / (2 * curvature)
    return vertex if curvature * (vertex - b) ** 2 > TOLERANCE else None


def _crossing(points: list[tuple[float, float]]) -> tuple[float | None, bool]:
    """Where the profile first comes within the interval, and whether a point lies close to that place.

    The square root of the rise is interpolated, as it is straight where the profile is a parabola.
    """
    lowest, level = min(nll for _, nll in points), np.sqrt(HALF_CHI_SQUARE)
    roots = [(at, np.sqrt(nll - lowest)) for at, nll in points]
    if roots[0][1] > level:
        for (outer, high), (inner, low) in pairwise(roots):
            if low <= level:
                close = min(high**2 - HALF_CHI_SQUARE, HALF_CHI_SQUARE - low**2) < 5 * TOLERANCE
                return float(inner + (outer - inner) * (level - low) / (high - low)), close
    return None, True
