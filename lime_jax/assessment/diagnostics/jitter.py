"""Searches from scattered starting values: is the fit at the best optimum?"""

import numpy as np

from lime_jax.assessment.diagnostics.subject import (
    HALF_CHI_SQUARE,
    PASS,
    SAME_NLL,
    SKIPPED,
    WARNING,
    Finding,
    Optimum,
    Subject,
    as_optimum,
    plain,
)
from lime_jax.assessment.table import Row, fixed_effect_names
from lime_jax.engine.arrays import Array
from lime_jax.engine.parameters import to_natural
from lime_jax.engine.problem import Problem
from lime_jax.text import number

SPREAD = 0.5  # the SD of a start's logarithm
MATERIAL = 0.1  # a relative difference in status between optima that fit about equally well


def jitter(subject: Subject, starts: int) -> Finding:
    problem, random = subject.problem, np.random.default_rng(subject.stream("jitter"))
    if not problem.layout.n_fixed:
        return Finding(SKIPPED, "The model has no estimated parameter to start elsewhere.")
    ends = [_search_from(subject, _scattered(problem, random)) for _ in range(starts)]
    nll = subject.fit.nll if np.isfinite(subject.fit.nll) else np.inf
    rows: list[Row] = [
        {"start": start, "converged": end.converged, "nll": plain(end.nll), "delta_nll": plain(end.nll - nll)}
        | subject.followed(end.estimates)
        for start, end in enumerate(ends, start=1)
    ]
    tables = {"jitter": rows}
    finished = [end for end in ends if end.converged]
    same = sum(abs(end.nll - nll) <= SAME_NLL for end in finished)
    worse = sum(end.nll > nll + SAME_NLL for end in finished)
    counts = f"Of {starts} scattered starts, {same} reached this fit's likelihood"
    counts += f", {worse} a worse optimum" * bool(worse)
    counts += f", {starts - len(finished)} no optimum" * (len(finished) < starts) + "."
    status, here = subject.status, subject.status.of(subject.solution.estimates)

    def there(end: Optimum) -> str:
        return f"{status.title} is {number(status.of(end.estimates))} there, against {number(here)}"

    best = min((end for end in ends if np.isfinite(end.nll)), key=lambda end: end.nll, default=None)
    if best and best.nll < nll - SAME_NLL:
        verdict = (
            f"This fit is not the best one: another start lowered the negative log-likelihood by {nll - best.nll:.2f}, "
            f"and {there(best)}. Fit again from the values in the table jitter_best. {counts}"
        )
        return Finding(WARNING, verdict, tables | {"jitter_best": _parameters(subject, best)})
    near = [end for end in finished if end.nll < nll + HALF_CHI_SQUARE]
    rival = max(near, key=lambda end: abs(status.of(end.estimates) - here), default=None)
    if rival and abs(status.of(rival.estimates) - here) > MATERIAL * abs(here) + 1e-4:
        verdict = (
            f"Another optimum fits about as well (its negative log-likelihood is {abs(rival.nll - nll):.2f} higher), "
            f"and {there(rival)}. The intervals do not allow for it. {counts}"
        )
        return Finding(WARNING, verdict, tables)
    if not subject.fit.converged:
        return Finding(WARNING, f"Other starting values do not mend this fit. {counts}", tables)
    if same < starts / 4:
        return Finding(WARNING, f"No start did better, but too few found this fit to be sure of it. {counts}", tables)
    return Finding(PASS, f"No other starting values gave a better fit. {counts}", tables)


def _scattered(problem: Problem, random: np.random.Generator) -> Array:
    """About the model's own starts; anywhere in its range for an untransformed parameter with two bounds."""
    x, n = problem.layout.pack(problem.values), problem.layout.n_fixed
    untransformed = np.array([slot.transform == "identity" for slot in problem.layout.owner_slots()[:n]])
    moved = x[:n] + SPREAD * np.maximum(1.0, abs(x[:n]) * untransformed) * random.standard_normal(n)
    span = problem.upper - problem.lower
    moved = np.where(untransformed & np.isfinite(span), problem.lower + span * random.random(n), moved)
    return np.concatenate([np.clip(moved, problem.lower, problem.upper), x[n:]])


def _search_from(subject: Subject, x: Array) -> Optimum:
    # In one search over independent years, a year that did worse would hide one that did better.
    if subject.stock_model and subject.stock_model.independent_years:
        return as_optimum(subject.refit(subject.problem.starting_at(x)))
    return subject.descend(subject.problem, x)


def _parameters(subject: Subject, best: Optimum) -> list[Row]:
    owners = zip(fixed_effect_names(subject.model), subject.problem.layout.owner_slots(), strict=False)
    return [
        {"parameter": name}
        | {key: plain(to_natural(slot.transform, x[i])) for key, x in (("fit", subject.solution.x), ("best", best.x))}
        for i, (name, slot) in enumerate(owners)
    ]
