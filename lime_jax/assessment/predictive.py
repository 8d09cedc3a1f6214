"""Priors against the posterior: what the data taught, and data simulated from draws of each."""

from typing import NamedTuple

import jax
import numpy as np

from lime_jax.assessment.estimates import NUMBERS, rows_of
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.priors import draw_from_priors
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, as_key, key_bits
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.engine.runtime.programs import call
from lime_jax.reporting.estimates import interval_of
from lime_jax.text import Row, grouped

PRIOR_DRAWS, REPLICATES = 1000, 200
MOST_ROUNDS = 8  # of that many draws, until nearly as many are within the bounds


class Predictive(NamedTuple):
    """Statistics of the data by name; simulated ones have a leading axis of replicates."""

    observed: Values
    prior: Values
    posterior: Values
    outputs: dict[str, Output]


def prior_draws(model: Model, random: np.random.Generator) -> Values:
    """Draws of all parameters within their bounds; none if some prior is only a term of the density."""
    problem = problem_of(model)
    covered = problem.with_prior()
    if any(slot.free and not slot.random and slot.name not in covered for slot in problem.layout.slots):
        return {}
    draw = jax.vmap(lambda bits: draw_from_priors(model, as_key(bits)))
    rounds = []
    for _ in range(MOST_ROUNDS):
        rounds.append(call(draw, key_bits(random, PRIOR_DRAWS)))
        if sum(inside.sum() for _, inside in rounds) >= 0.9 * PRIOR_DRAWS:
            break
    values, inside = jax.tree.map(lambda *parts: np.concatenate(parts), *rounds)
    drawn = problem.functions.draw_effects is not None
    known = {slot.name for slot in problem.layout.slots if drawn or not (slot.random and slot.free)}
    return {name: value[inside] for name, value in values.items() if name in known} if inside.any() else {}


def _replicates(problem: Problem, bits: Array, values: Values) -> list[Array]:
    """The arrays of the data that each key and row of values simulate."""
    simulate = problem.functions.simulate
    assert simulate is not None
    pairs = as_key(bits), values
    return jax.lax.map(lambda pair: jax.tree.leaves(simulate(pair[0], pair[1], problem.data)), pairs)


def simulate_checks(model: Model, random: np.random.Generator, prior: Values, posterior: Values) -> Predictive:
    """`posterior` has axes (chain, draw); `prior` has one leading axis."""
    problem = problem_of(model)
    if problem.functions.simulate is None:
        return Predictive({}, {}, {}, {})

    structure = jax.tree.structure(problem.data)

    def statistics(task: tuple[Array, Values]) -> Values:
        bits, values = task
        picked = np.linspace(0, len(next(iter(values.values()))) - 1, REPLICATES).astype(int)
        leaves = call(_replicates, problem.bare(), bits, {name: value[picked] for name, value in values.items()})
        each = [model.statistics(jax.tree.unflatten(structure, one)) for one in zip(*leaves, strict=True)]
        return {name: np.stack([one[name][0] for one in each]) for name in each[0]}

    sources: list[Values] = [{name: np.concatenate(np.asarray(value)) for name, value in posterior.items()}]
    sources += [prior] * (prior.keys() == posterior.keys())
    after, *before = side_by_side(statistics, [(key_bits(random, REPLICATES), values) for values in sources])
    seen = model.statistics(problem.data)
    # What simulation leaves alone is a setting, not an observation.
    varied = [name for name in seen if not np.array_equal(after[name][0], after[name][1], equal_nan=True)]
    return Predictive(
        {name: np.asarray(seen[name][0]) for name in varied},
        {name: before[0][name] for name in varied if before},
        {name: after[name] for name in varied},
        {name: seen[name][1] for name in varied},
    )


def check_rows(checks: Predictive) -> list[Row]:
    """Each observed statistic, with the 95% range of its prior and posterior replicates."""
    rows = []
    for name, observed in checks.observed.items():
        columns = {"estimate": observed, "observed": observed}
        for label, simulated in (("prior", checks.prior), ("posterior", checks.posterior)):
            if name in simulated:
                _, columns[f"{label}_lower"], columns[f"{label}_upper"] = interval_of(simulated[name]).values()
        higher, equal = checks.posterior[name] > observed, checks.posterior[name] == observed
        columns["p_value"] = (higher + equal / 2).mean(axis=0)
        for row in rows_of(name, checks.outputs[name], columns):
            rows.append({key: value for key, value in row.items() if key not in NUMBERS})
    return [row for row in rows if row["observed"] is not None]


def check_summary(rows: list[Row]) -> list[Row]:
    """For each statistic, the share of observations inside the prior and posterior 95% ranges."""

    def inside(own: list[Row], label: str) -> float | None:
        ranges = [(row.get(f"{label}_lower"), row["observed"], row.get(f"{label}_upper")) for row in own]
        held = [low <= observed <= high for low, observed, high in ranges if low is not None and high is not None]
        return float(np.mean(held)) if held else None

    return [
        {"statistic": name, "observations": len(own)}
        | {f"inside_{x}_95": inside(own, x) for x in ("prior", "posterior")}
        for name, own in grouped(rows, "name").items()
    ]


def learning_rows(names: list[str], prior: Values, posterior: Values, focus: Array | None) -> list[Row]:
    """Prior against posterior for these single parameters. `focus` holds draws of the quantity of interest."""
    rows = []
    for name in names:
        after = np.ravel(posterior[name])
        before = np.ravel(prior[name]) if name in prior else None
        rows.append(
            {
                "parameter": name,
                "prior_median": None if before is None else float(np.median(before)),
                "prior_sd": None if before is None else float(before.std()),
                "posterior_median": float(np.median(after)),
                "posterior_sd": float(after.std()),
                "sd_ratio": None if before is None else float(after.std() / before.std()),
                "variance_explained": variance_explained(focus, [after]),
            }
        )
    if len(rows) > 1:
        together = variance_explained(focus, [np.ravel(posterior[name]) for name in names])
        rows.append(dict.fromkeys(rows[0]) | {"parameter": "together", "variance_explained": together})
    return rows


def variance_explained(outcome: Array | None, inputs: list[Array]) -> float | None:
    """Var E[outcome | inputs] / Var outcome, as the adjusted R² of a regression on cubics and products."""
    if outcome is None or not np.isfinite(outcome).all() or np.ptp(outcome) == 0 or any(x.std() == 0 for x in inputs):
        return None
    outcome, scaled = np.ravel(outcome), [(x - x.mean()) / x.std() for x in inputs]
    products = [a * b for i, a in enumerate(scaled) for b in scaled[:i]]
    design = np.column_stack([np.ones(len(outcome)), *(x**power for x in scaled for power in (1, 2, 3)), *products])
    residual = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    unexplained = residual @ residual / max(len(outcome) - design.shape[1], 1) / outcome.var(ddof=1)
    return float(max(0.0, 1 - unexplained))
