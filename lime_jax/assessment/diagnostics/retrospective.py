"""Retrospective peels and Mohn's rho."""

import numpy as np

from lime_jax.assessment.diagnostics.subject import (
    PASS,
    SKIPPED,
    WARNING,
    Finding,
    Subject,
    Target,
    listed,
    plain,
    reason,
    title_of,
    yearly_targets,
)
from lime_jax.assessment.table import Row
from lime_jax.engine.model import Model
from lime_jax.engine.solution import Solution
from lime_jax.errors import InputError
from lime_jax.text import spans

FEWEST_YEARS = 3  # with data, left in the shortest peel
LOWEST_RHO, HIGHEST_RHO = -0.15, 0.20


def retrospective(subject: Subject, peels: int) -> Finding:
    model, observed = subject.model, subject.model.years_observed()
    if subject.stock_model and subject.stock_model.independent_years:
        return Finding(SKIPPED, "This model fits each year alone, so later data cannot revise it.")
    targets = yearly_targets(model, subject.solution.estimates)
    if observed is None or not targets:
        return Finding(SKIPPED, "This model does not say which of its data and estimates belong to which year.")
    modelled = model.tracks(subject.solution.estimates)[targets[0].name].years
    years = np.intersect1d(observed, modelled).tolist()
    ends = years[FEWEST_YEARS - 1 : -1][::-1][:peels]
    if not ends:
        return Finding(
            SKIPPED, f"Peeling needs data for more than {FEWEST_YEARS} years, and this stock has {len(years)}."
        )
    rows = _series(targets, model, subject.solution, 0, int(modelled[-1]))
    trouble = []
    for peel, last_year in enumerate(ends, start=1):
        try:
            problem = model.peeled(last_year)
        except InputError as error:
            trouble.append(f"The peel to {last_year} cannot be fitted: {reason(error)}.")
            continue
        rows += _series(targets, model, subject.refit(problem), peel, last_year)
    if failed := [row["last_year"] for row in rows if not row["converged"]]:
        trouble.append(f"Not converged, and left out: the peels to {spans(failed)}.")
    rhos = [_rho(rows, target.name) for target in targets]
    tables = {"retrospective": rhos, "retrospective_peels": rows}
    if not rhos[0]["peels"]:
        return Finding(WARNING, " ".join(["No peel could be fitted, so there is no Mohn's rho.", *trouble]), tables)
    judged = {title_of(model, row["name"]): row["rho"] for row in rhos[:3] if row["rho"] is not None}
    beyond = [
        f"{'over' if rho > 0 else 'under'}stated {title}"
        for title, rho in judged.items()
        if not LOWEST_RHO <= rho <= HIGHEST_RHO
    ]
    opening = (
        f"Fits that ended earlier {listed(beyond)}, compared with what later data showed; this one may do the same."
        if beyond
        else "Removing the latest years does not shift the estimates much in one direction."
    )
    figures = listed(f"{rho:+.2f} for {title}" for title, rho in judged.items())
    detail = f"Mohn's rho over {rhos[0]['peels']} peel(s) is {figures} (accepted: {LOWEST_RHO} to +{HIGHEST_RHO:.2f})."
    return Finding(WARNING if beyond or trouble else PASS, " ".join([opening, detail, *trouble]), tables)


def _series(targets: list[Target], model: Model, solution: Solution, peel: int, last_year: int) -> list[Row]:
    rows = []
    tracks = model.tracks(solution.estimates)
    for target in targets:
        years, elements = tracks[target.name]
        for year, element in zip(years[years <= last_year].tolist(), elements.tolist(), strict=False):
            here = target._replace(element=element)
            lower, upper = here.interval(solution)
            rows.append({
                "peel": peel, "last_year": last_year, "name": target.name, "year": year,
                "estimate": plain(here.of(solution.estimates)), "lower": plain(lower), "upper": plain(upper),
                "converged": bool(solution.converged),
            })  # fmt: skip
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
