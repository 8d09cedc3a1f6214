"""Fits with the life history a quarter lower and higher, and with another shape of selectivity."""

from collections.abc import Iterator

from lime_jax.assessment.diagnostics.subject import PASS, SKIPPED, WARNING, Finding, Subject, listed, plain, reason
from lime_jax.assessment.table import Row
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.text import number

INPUTS = {
    "M": ("m",),
    "Linf": ("linf",),
    "k": ("k",),
    "maturity": ("maturity_l50", "maturity_l95"),
    "age at maturity": ("maturity_a50", "maturity_a95"),
}
FACTORS = (0.75, 1.25)
SELECTIVITY = "selectivity"


def sensitivity(subject: Subject) -> Finding:
    model = subject.stock_model
    if model is None:
        return Finding(SKIPPED, "This model has no life history to vary. Profile a held parameter instead.")
    base = _row(subject, "as fitted", None, None, subject.solution)
    rows, remarks = [], []
    for label, group, value, problem in _variants(subject, model):
        if isinstance(problem, InputError):
            remarks.append(f"{label} cannot be fitted: {reason(problem)}.")
        else:
            rows.append(_row(subject, label, group, value, subject.refit(problem)))
    tables = {"sensitivity": [base, *rows]}
    key, title = subject.status.key, subject.status.title
    if failed := [row["variant"] for row in rows if not row["converged"]]:
        remarks.append(f"Not converged, and left out: {listed(failed)}.")
    done = [row for row in rows if row["converged"] and row[key] is not None]
    if not done or base[key] is None:
        return Finding(WARNING, " ".join(["No variant could be compared with the fit.", *remarks]), tables)
    low, high = (pick([base, *done], key=lambda row: row[key]) for pick in (min, max))
    concerns = _concerns(subject, base, done)
    sentences = [
        "The result depends on the assumed inputs." if concerns else "The result holds under the other inputs tried.",
        f"{title}, estimated at {number(base[key])}, ranges from {number(low[key])} ({low['variant']}) to "
        f"{number(high[key])} ({high['variant']}).",
        *concerns,
        *remarks,
    ]
    if model.has_selectivity and not any(row["input"] == SELECTIVITY for row in rows):
        sentences.append("No other selectivity was tried; if large fish escape the gear, mortality is overstated.")
    return Finding(WARNING if concerns or remarks else PASS, " ".join(sentences), tables)


def _variants(subject: Subject, model: StockModel) -> Iterator[tuple[str, str, float | None, Problem | InputError]]:
    for group, names in INPUTS.items():
        for factor in FACTORS if set(names) <= set(model.inputs()) else ():
            values = {name: factor * float(subject.values[name]) for name in names}
            problem: Problem | InputError
            try:
                problem = subject.changed(values)
            except InputError as error:
                problem = error
            yield f"{group} {factor - 1:+.0%}", group, values[names[0]], problem
    try:
        for label, problem in model.alternatives(subject.values).items():
            yield label, SELECTIVITY if model.has_selectivity else "shape", None, problem
    except InputError as error:
        yield "Another selectivity", SELECTIVITY, None, error


def _row(subject: Subject, label: str, group: str | None, value: float | None, solution: Solution) -> Row:
    lower, upper = subject.status.interval(solution)
    key, followed = subject.status.key, subject.followed(solution.estimates)
    return {
        "variant": label,
        "input": group,
        "value": value,
        "converged": bool(solution.converged),
        "delta_nll": plain(round(float(solution.nll) - subject.fit.nll, 6)),
        key: followed[key],
        f"{key}_lower": plain(lower),
        f"{key}_upper": plain(upper),
    } | followed


def _concerns(subject: Subject, base: Row, rows: list[Row]) -> list[str]:
    key, concerns = subject.status.key, []
    output = subject.model.outputs.get(subject.status.name)
    levels = {*output.below.values(), *output.above.values()} if output else set()
    mentioned: list[str] = []
    # The farthest level first, so that each variant is named once.
    for level in sorted(levels, key=lambda level: -abs(level - base[key])):
        crossed = [row["variant"] for row in rows if (row[key] < level) != (base[key] < level)]
        if crossed := [variant for variant in crossed if variant not in mentioned]:
            mentioned += crossed
            move = "rises above" if base[key] < level else "falls below"
            concerns.append(f"It {move} {level:g} with {listed(crossed)}.")
    lower, upper = base[f"{key}_lower"], base[f"{key}_upper"]
    if lower is None or upper is None:
        return [*concerns, "The fit has no interval to compare that range with."]
    if outside := [row["variant"] for row in rows if not lower <= row[key] <= upper]:
        concerns.append(f"It leaves the fit's 95% interval with {listed(outside)}.")
    return concerns
