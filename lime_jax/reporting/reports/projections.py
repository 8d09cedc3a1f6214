"""The report of a projection: the times to rebuild, the decision table, and the years one by one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lime_jax.reporting.reports.fits import Account, repeating, status_of
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Points, Section, Status, Table, Text, table_from, warnings_section
from lime_jax.reporting.status import chance_in_words
from lime_jax.text import Row, grouped, number, with_interval

TITLES = {
    "b_over_target": "Biomass over the target",
    "p_rebuilt": "Chance of having reached the target",
    "catch": "Catch",
    "catch_over_current": "Catch over the last year's",
}


class ProjectedTables(NamedTuple):
    """The tables of a `Projection`, with its settings and seed, and its `target` in words."""

    rows: list[Row]
    rebuilding: list[Row]
    decisions: list[Row]
    target: str
    settings: Mapping[str, Any]
    seed: int


def projection_report(result: Result, projection: ProjectedTables, source: Account, full: bool) -> list[Section]:
    """`source` is the fit or posterior that was projected."""
    status = Status("unclear", _opening(projection))
    times = table_from(
        "Median years to reach the target, with the range of 95% of the draws", _rebuilding_cells(projection)
    )
    yearly = Section(
        "Year by year", [Text("Medians, with the range of 95% of the draws."), *_yearly_tables(projection)], "yearly"
    )
    caution = (
        "A catch, a plain F or a share of the current F is one decision, whatever the state. A reference point is "
        "each draw's own, as if the state were known."
    )
    table = _decision_table(projection.decisions, projection.rows[-1]["year"])
    decisions = Section("Decision table", [table, Text(caution)], "decisions")
    if not full:
        return [Section("", [status, times]), decisions, yearly, *result._remarks()]
    picture = result._picture("projection", "The first year is the last one with data.")
    assumed = [*result.notes, *source.assumptions]
    options = {f"projection {key}": value for key, value in projection.settings.items() if value is not None}
    return [
        Section("", [status._replace(sentences=status_of(source).sentences)]),
        warnings_section(result.warnings),
        Section("Rebuilding", [times, picture], "rebuilding"),
        decisions,
        yearly,
        Section("Assumptions", [Points("Assumption", assumed)], "assumptions"),
        repeating("Repeating this projection", source, options | {"projection seed": projection.seed}),
    ]


def _opening(projection: ProjectedTables) -> str:
    now = next(row for row in projection.rows if row["name"] == "p_above_target")
    chance = chance_in_words(now["estimate"])
    return f"The target is {projection.target}. The chance that the stock was above it in {now['year']} is {chance}."


def _rebuilding_cells(projection: ProjectedTables) -> list[dict[str, str]]:
    end, last = projection.rows[-1]["year"], projection.settings["years"] - 1

    def years(count: int | None) -> str:
        return f"over {last}" if count is None else str(count)

    return [
        {
            "Scenario": row["scenario"],
            "Years to rebuild": f"{years(row['years_to_rebuild'])} [{years(row['lower'])}, {years(row['upper'])}]",
            "Even odds from": str(row["even_odds_year"] or f"not by {end}"),
            f"P(reached by {end})": f"{row['p_rebuilt']:.2f}",
            f"P(above in {end})": f"{row['p_above_target']:.2f}",
        }
        for row in projection.rebuilding
    ]


def _yearly_tables(projection: ProjectedTables) -> list[Table]:
    """The first years and every fifth, with a column for each scenario."""
    labels, first = [row["scenario"] for row in projection.rebuilding], projection.rows[0]["year"]
    tables = []
    for name, title in TITLES.items():
        cells: dict[int, list[str]] = {}
        for row in projection.rows:
            ahead = row["year"] - first
            if row["name"] == name and (ahead <= 3 or ahead % 5 == 0 or ahead == projection.settings["years"]):
                cell = f"{row['estimate']:.2f}" if row["lower"] is None else with_interval(row)
                cells.setdefault(row["year"], []).append(cell)
        tables.append(Table(title, ["Year", *labels], [[str(year), *texts] for year, texts in cells.items()]))
    return tables


def _decision_table(rows: list[Row], year: int) -> Table:
    def cell(row: Row) -> str:
        catch = number(row["catch"]) if "catch" in row else f"{row['catch_over_current']:.0%} of today's"
        return f"{row['depletion']:.0%} ({row['p_above_target']:.0%}), catch {catch}"

    by_scenario = grouped(rows, "scenario")
    states = [
        f"{row['state'].capitalize()}: {row['depletion_now']:.0%} now (chance {row['probability']:.0%})"
        for row in next(iter(by_scenario.values()))
    ]
    caption = (
        f"Decision table, by the stock's true state now: its share of the unfished biomass in {year} (the chance of "
        "being at the target), and the mean yearly catch"
    )
    return Table(caption, ["Scenario", *states], [[name, *map(cell, own)] for name, own in by_scenario.items()])
