"""The self-test: can the model recover its own estimates from data simulated at them?"""

import numpy as np
from scipy.special import bdtr

from lime_jax.assessment.diagnostics.findings import PASS, SKIPPED, WARNING, Finding, listed, plain
from lime_jax.assessment.diagnostics.subject import Subject, Target
from lime_jax.engine.inference.recovery import held, relative_errors, simulated, too_wide
from lime_jax.reporting.estimates import column
from lime_jax.text import Row

# A fault counts if it is both unlikely by chance, over all the quantities judged, and at least this large.
CHANCE, LARGEST_BIAS, LEAST_COVERAGE, LEAST_CONVERGED = 0.02, 0.1, 0.85, 0.8


def self_test(subject: Subject, replicates: int) -> Finding:
    problem = subject.problem
    if problem.functions.simulate is None:
        return Finding(SKIPPED, "This model has no `simulate` function.")
    rows: list[Row] = []
    for number in range(replicates):
        data, _ = simulated(problem, subject.solution.x, subject.stream("self-test"), number, redraw=False)
        solution = subject.refit(problem.with_data(data))
        for target in subject.targets:
            lower, upper = target.interval(solution)
            rows.append({
                "replicate": number + 1, "name": target.key, "converged": bool(solution.converged),
                "truth": plain(target.of(subject.solution.estimates)), "estimate": plain(target.of(solution.estimates)),
                "lower": plain(lower), "upper": plain(upper),
                "in_50": bool(held(target.of(subject.solution.estimates), *target.interval(solution, 0.5))),
            })  # fmt: skip
    summary = [_summary(target, [row for row in rows if row["name"] == target.key]) for target in subject.targets]
    tables = {"self_test": summary, "self_test_replicates": rows}
    first = summary[0]
    if not first["converged"]:
        return Finding(WARNING, f"None of {replicates} fits to simulated data converged.", tables)
    faults = [f"only {first['converged']} of the fits converged"] * (first["converged"] < LEAST_CONVERGED * replicates)
    for target, row in zip(subject.judged, summary, strict=False):
        faults += _faults(target, row, CHANCE / len(subject.judged))
    opening = f"In {replicates} data sets simulated from this fit, "
    if faults:
        return Finding(WARNING, f"{opening}{listed(faults)}. Expect no better of the real data.", tables)
    verdict = f"{opening}no clear bias showed in {listed(target.title for target in subject.judged)}."
    if first["median_relative_error"] is not None:
        verdict += (
            f" The median error in {subject.status.title} was {first['median_relative_error']:+.0%}, and a typical fit "
            f"was {first['median_absolute_relative_error']:.0%} off."
        )
    if first["intervals"]:
        verdict += f" Its 95% interval held the truth in {first['covered']} of {first['intervals']}."
    if too_wide(first["covered_50"], first["intervals"]):
        verdict += (
            f" But its 50% interval held the truth in {first['covered_50']}, far more than half, so the intervals are "
            "wider than the fit's errors. Priors or penalties that agree with this truth can do that."
        )
        return Finding(PASS if subject.integrates else WARNING, verdict, tables)  # a posterior's priors always do
    return Finding(PASS, verdict, tables)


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
