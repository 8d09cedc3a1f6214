"""Checks that fit again: from scattered starts, without the latest years, with other inputs, and to simulated data."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import bdtr

from lime_jax.assessment.diagnostics.subject import (
    HALF_CHI_SQUARE,
    Optimum,
    Subject,
    Target,
    as_optimum,
    reason,
    title_of,
    yearly_targets,
)
from lime_jax.assessment.estimates import fixed_effect_names
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.recovery import held, relative_errors, simulated, too_wide
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model
from lime_jax.engine.model.parameters import to_natural
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import column
from lime_jax.reporting.findings import PASS, SKIPPED, WARNING, Finding
from lime_jax.reporting.messages import Message
from lime_jax.text import Row, joined, number, plain, spans

SPREAD = 0.5  # the SD of a start's logarithm
MATERIAL = 0.1  # a relative difference in status between optima that fit about equally well


def jitter(subject: Subject, starts: int) -> Finding:
    """Whether searches from scattered starting values find a better optimum, or a rival with another status."""
    problem, random = subject.problem, np.random.default_rng(subject.stream("jitter"))
    if not problem.layout.n_fixed:
        return Finding(SKIPPED, Message("nothing_to_jitter"))
    ends = side_by_side(partial(_search_from, subject), [_scattered(problem, random) for _ in range(starts)])
    nll = subject.fit.nll if np.isfinite(subject.fit.nll) else np.inf
    rows: list[Row] = [
        {"start": start, "converged": end.converged, "nll": plain(end.nll), "delta_nll": plain(end.nll - nll)}
        | subject.followed(end.estimates)
        for start, end in enumerate(ends, start=1)
    ]
    tables = {"jitter": rows}
    finished = [end for end in ends if end.converged]
    same = sum(abs(end.nll - nll) <= subject.same_nll for end in finished)
    worse = sum(end.nll > nll + subject.same_nll for end in finished)
    counts = f"Of {starts} scattered starts, {same} reached this fit's likelihood"
    counts += f", {worse} a worse optimum" * bool(worse)
    counts += f", {starts - len(finished)} no optimum" * (len(finished) < starts) + "."
    status, here = subject.status, subject.status.of(subject.solution.estimates)

    def there(end: Optimum) -> str:
        return f"{status.title} is {number(status.of(end.estimates))} there, against {number(here)}"

    best = min((end for end in ends if np.isfinite(end.nll)), key=lambda end: end.nll, default=None)
    if best and best.nll < nll - subject.same_nll:
        verdict = Message("better_optimum", nll=nll - best.nll, best=there(best), counts=counts)
        return Finding(WARNING, verdict, tables | {"jitter_best": _parameters(subject, best)})
    near = [end for end in finished if end.nll < nll + HALF_CHI_SQUARE]
    rival = max(near, key=lambda end: abs(status.of(end.estimates) - here), default=None)
    if rival and abs(status.of(rival.estimates) - here) > MATERIAL * abs(here) + 1e-4:
        verdict = Message("rival_optimum", nll=abs(rival.nll - nll), rival=there(rival), counts=counts)
        return Finding(WARNING, verdict, tables)
    if not subject.fit.converged:
        return Finding(WARNING, Message("starts_do_not_mend", counts=counts), tables)
    if same < starts / 4:
        return Finding(WARNING, Message("too_few_starts_agree", counts=counts), tables)
    return Finding(PASS, Message("starts_agree", counts=counts), tables)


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


FEWEST_YEARS = 3  # with data, left in the shortest peel
# The limits of Hurtado-Ferro and others (2015). Their short-lived stock, a sardine, had this natural mortality.
RHO_LIMITS, SHORT_LIVED_RHO_LIMITS, SHORT_LIVED = (-0.15, 0.20), (-0.22, 0.30), 0.4


def retrospective(subject: Subject, peels: int) -> Finding:
    """Whether fits without the latest years (peels) lean one way from the whole fit, by Mohn's rho."""
    model, observed = subject.model, subject.model.years_observed()
    if subject.stock_model and subject.stock_model.independent_years:
        return Finding(SKIPPED, Message("years_fitted_alone"))
    targets = yearly_targets(model, subject.solution.estimates)
    if observed is None or not targets:
        return Finding(SKIPPED, Message("years_not_labelled"))
    modelled = model.tracks(subject.solution.estimates)[targets[0].name].years
    years = np.intersect1d(observed, modelled).tolist()
    ends = years[FEWEST_YEARS - 1 : -1][::-1][:peels]
    if not ends:
        return Finding(SKIPPED, Message("too_few_years_to_peel", fewest_years=FEWEST_YEARS, years=len(years)))
    rows = _series(targets, model, subject.solution, 0, int(modelled[-1]))
    trouble, problems = list[str](), {}
    for peel, last_year in enumerate(ends, start=1):
        try:
            problems[peel, last_year] = model.peeled(last_year)
        except InputError as error:
            trouble.append(Message("variant_refused", variant=f"The peel to {last_year}", reason=reason(error)))
    for (peel, last_year), solution in zip(problems, subject.refit_each(problems.values()), strict=True):
        rows += _series(targets, model, solution, peel, last_year)
    if failed := [row["last_year"] for row in rows if not row["converged"]]:
        trouble.append(Message("variants_not_converged", variants=f"the peels to {spans(failed)}"))
    rhos = [_rho(rows, target.name) for target in targets]
    tables = {"retrospective": rhos, "retrospective_peels": rows}
    if not rhos[0]["peels"]:
        return Finding(WARNING, Message("no_peel_fitted", trouble=trouble), tables)
    judged = {title_of(model, row["name"]): row["rho"] for row in rhos[:3] if row["rho"] is not None}
    short_lived = subject.stock_model is not None and np.mean(subject.values.get("m", 0.0)) >= SHORT_LIVED
    lowest, highest = SHORT_LIVED_RHO_LIMITS if short_lived else RHO_LIMITS
    beyond = [
        f"{'over' if rho > 0 else 'under'}stated {title}"
        for title, rho in judged.items()
        if not lowest <= rho <= highest
    ]
    figures = joined(f"{rho:+.2f} for {title}" for title, rho in judged.items())
    accepted = f"accepted{' for a short-lived stock' * bool(short_lived)}: {lowest} to +{highest:.2f}"
    details = [Message("mohns_rho", peels=rhos[0]["peels"], figures=figures, accepted=accepted), *trouble]
    if beyond:
        return Finding(WARNING, Message("retrospective_bias", biases=joined(beyond), details=details), tables)
    return Finding(WARNING if trouble else PASS, Message("no_retrospective_bias", details=details), tables)


def _series(targets: list[Target], model: Model, solution: Solution | Mixture, peel: int, last_year: int) -> list[Row]:
    rows = []
    tracks = model.tracks(solution.estimates)
    for target in targets:
        years, elements = tracks[target.name]
        for year, element in zip(years[years <= last_year].tolist(), elements.tolist(), strict=False):
            here = target._replace(element=element)
            lower, upper = here.interval(solution)
            rows.append(
                {
                    "peel": peel,
                    "last_year": last_year,
                    "name": target.name,
                    "year": year,
                    "estimate": plain(here.of(solution.estimates)),
                    "lower": plain(lower),
                    "upper": plain(upper),
                    "converged": bool(solution.converged),
                }
            )
    return rows


def _rho(rows: list[Row], name: str) -> Row:
    """The mean relative difference between each peel's last estimate and the whole fit's for that year."""
    named = [row for row in rows if row["name"] == name and row["converged"] and row["estimate"] is not None]
    whole = {row["year"]: row["estimate"] for row in named if row["peel"] == 0}
    ends = [row for row in named if row["peel"] and row["year"] == row["last_year"] and whole.get(row["year"])]
    changes = [row["estimate"] / whole[row["year"]] - 1 for row in ends]
    bounded = [row for row in ends if row["lower"] is not None and row["upper"] is not None]
    return {
        "name": name,
        "rho": float(np.mean(changes)) if ends else None,
        "largest_change": max(changes, key=abs, default=None),
        "peels": len(ends),
        "intervals_that_held": sum(row["lower"] <= whole[row["year"]] <= row["upper"] for row in bounded),
    }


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
    """Whether status holds with each input a quarter lower and higher, and with other shapes of selectivity."""
    model = subject.stock_model
    if model is None:
        return Finding(SKIPPED, Message("no_life_history_to_vary"))
    base = _row(subject, "as fitted", None, None, subject.solution)
    problems, remarks = {}, list[str]()
    for label, group, value, problem in _variants(subject, model):
        if isinstance(problem, InputError):
            remarks.append(Message("variant_refused", variant=label, reason=reason(problem)))
        else:
            problems[label, group, value] = problem
    fits = subject.refit_each(problems.values())
    rows = [_row(subject, *variant, fit) for variant, fit in zip(problems, fits, strict=True)]
    tables = {"sensitivity": [base, *rows]}
    key, title = subject.status.key, subject.status.title
    if failed := [row["variant"] for row in rows if not row["converged"]]:
        remarks.append(Message("variants_not_converged", variants=joined(failed)))
    done = [row for row in rows if row["converged"] and row[key] is not None]
    if not done or base[key] is None:
        return Finding(WARNING, Message("no_variant_fitted", trouble=remarks), tables)
    low, high = (pick([base, *done], key=lambda row: row[key]) for pick in (min, max))
    concerns = _concerns(subject, base, done)
    ends = {"low": low[key], "lowest": low["variant"], "high": high[key], "highest": high["variant"]}
    details = [Message("range_over_variants", quantity=title, estimate=base[key], **ends), *concerns, *remarks]
    if model.has_selectivity and not any(row["input"] == SELECTIVITY for row in rows):
        details.append(Message("no_other_selectivity"))
    if concerns:
        return Finding(WARNING, Message("depends_on_inputs", details=details), tables)
    return Finding(WARNING if remarks else PASS, Message("holds_under_inputs", details=details), tables)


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


def _row(subject: Subject, label: str, group: str | None, value: float | None, solution: Solution | Mixture) -> Row:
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
    key, concerns = subject.status.key, list[str]()
    output = subject.model.outputs.get(subject.status.name)
    levels = {*output.below.values(), *output.above.values()} if output else set()
    mentioned: list[str] = []
    # The farthest level first, so that each variant is named once.
    for level in sorted(levels, key=lambda level: -abs(level - base[key])):
        crossed = [row["variant"] for row in rows if (row[key] < level) != (base[key] < level)]
        if crossed := [variant for variant in crossed if variant not in mentioned]:
            mentioned += crossed
            move = "rises above" if base[key] < level else "falls below"
            concerns.append(Message("variants_cross_level", move=move, level=level, variants=joined(crossed)))
    lower, upper = base[f"{key}_lower"], base[f"{key}_upper"]
    if lower is None or upper is None:
        return [*concerns, Message("no_interval_to_compare")]
    if outside := [row["variant"] for row in rows if not lower <= row[key] <= upper]:
        concerns.append(Message("variants_leave_interval", variants=joined(outside)))
    return concerns


# A fault counts if it is both unlikely by chance, over all the quantities judged, and at least this large.
CHANCE, LARGEST_BIAS, LEAST_COVERAGE, LEAST_CONVERGED = 0.02, 0.1, 0.85, 0.8


def self_test(subject: Subject, replicates: int) -> Finding:
    """Whether the model can recover its own estimates from data that were simulated at them."""
    problem = subject.problem
    if problem.functions.simulate is None:
        return Finding(SKIPPED, Message("cannot_simulate"))
    rows: list[Row] = []

    def recovered(replicate: int) -> Solution | Mixture:
        data, _ = simulated(problem, subject.solution.x, subject.stream("self-test"), replicate, redraw=False)
        return subject.refit(problem.with_data(data))

    for replicate, solution in enumerate(side_by_side(recovered, range(replicates))):
        for target in subject.targets:
            lower, upper = target.interval(solution)
            rows.append(
                {
                    "replicate": replicate + 1,
                    "name": target.key,
                    "converged": bool(solution.converged),
                    "truth": plain(target.of(subject.solution.estimates)),
                    "estimate": plain(target.of(solution.estimates)),
                    "lower": plain(lower),
                    "upper": plain(upper),
                    "in_50": bool(held(target.of(subject.solution.estimates), *target.interval(solution, 0.5))),
                }
            )
    summary = [_summary(target, [row for row in rows if row["name"] == target.key]) for target in subject.targets]
    tables = {"self_test": summary, "self_test_replicates": rows}
    first = summary[0]
    if not first["converged"]:
        return Finding(WARNING, Message("self_test_never_converged", replicates=replicates), tables)
    faults = [f"only {first['converged']} of the fits converged"] * (first["converged"] < LEAST_CONVERGED * replicates)
    for target, row in zip(subject.judged, summary, strict=False):
        faults += _faults(target, row, CHANCE / len(subject.judged))
    if faults:
        return Finding(WARNING, Message("self_test_fails", replicates=replicates, faults=joined(faults)), tables)
    details = []
    if (bias := first["median_relative_error"]) is not None:
        typical = first["median_absolute_relative_error"]
        details.append(Message("self_test_errors", quantity=subject.status.title, bias=bias, typical=typical))
    if first["intervals"]:
        details.append(Message("self_test_coverage", covered=first["covered"], intervals=first["intervals"]))
    if is_too_wide := too_wide(first["covered_50"], first["intervals"]):
        details.append(Message("self_test_too_wide", covered=first["covered_50"]))
    judged = joined(target.title for target in subject.judged)
    verdict = Message("self_test_unbiased", replicates=replicates, quantities=judged, details=details)
    # A posterior's priors always widen its intervals.
    return Finding(WARNING if is_too_wide and not subject.integrates else PASS, verdict, tables)


def _summary(target: Target, rows: list[Row]) -> Row:
    done = [row for row in rows if row["converged"] and None not in (row["estimate"], row["truth"])]
    truth, estimate, lower, upper = (column(done, key) for key in ("truth", "estimate", "lower", "upper"))
    errors = relative_errors(estimate, truth)
    return {
        "name": target.key,
        "truth": rows[0]["truth"],
        "converged": len(done),
        "median_relative_error": float(np.median(errors)) if len(errors) else None,
        "median_absolute_relative_error": float(np.median(np.abs(errors))) if len(errors) else None,
        "too_high": int((estimate > truth).sum()),
        "intervals": int(np.isfinite(lower + upper).sum()),
        "covered": int(held(truth, lower, upper).sum()),
        "covered_50": sum(row["in_50"] for row in done),
    }


def _faults(target: Target, row: Row, chance: float) -> list[str]:
    faults = []
    bias, fits, covered, intervals = (
        row[key] for key in ("median_relative_error", "converged", "covered", "intervals")
    )
    rarer_side = min(row["too_high"], fits - row["too_high"])
    if bias is not None and abs(bias) > LARGEST_BIAS and 2 * bdtr(rarer_side, fits, 0.5) < chance:
        faults.append(f"{target.title} came out too {'high' if bias > 0 else 'low'} by a median {abs(bias):.0%}")
    if covered < LEAST_COVERAGE * intervals and bdtr(covered, intervals, 0.95) < chance:
        faults.append(f"the 95% interval for {target.title} held the truth in only {covered} of {intervals}")
    return faults
