"""The reports of future catches: each rule's advice, the limits from the assessment, and projections."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lime_jax.data.stock import Stock
from lime_jax.reporting import provenance
from lime_jax.reporting.reports.fits import Account, repeating, status_of
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Block, Points, Section, Status, Table, Text, table_from, warnings_section
from lime_jax.reporting.status import chance_in_words
from lime_jax.text import Row, grouped, number, with_interval

PART_MEANINGS = {"ices_r": "trend in the index", "ices_f": "mean length over LF=M", "ices_b": "biomass safeguard"}


class Advised(NamedTuple):
    """The tables of `Advice`.

    `catches` has a row for each rule, and `parts` those of ICES's rules. `limits` has the OFL, ABC and any ACL.
    `orders` are the effort and size limits in words, and `run` the options that it takes to repeat the advice.
    """

    catches: list[Row]
    parts: list[Row]
    limits: list[Row]
    orders: Mapping[str, str]
    skipped: Mapping[str, str]
    run: Mapping[str, Any]


def advice_report(
    result: Result, advice: Advised, stock: Stock, stored_data: Mapping[str, Any], full: bool
) -> list[Section]:
    """The report of `advise`. `stored_data` are the stock's observations as they are saved, for their checksum."""
    status = _status(advice)
    parts = [[row["name"], PART_MEANINGS[row["name"]], number(row["estimate"]), _spread(row)] for row in advice.parts]
    tables = [
        table_from("In the unit of the catch data", _catch_cells(advice.catches)),
        Table("The parts of ICES's rules", ["Part", "Meaning", "Value", "Draws: median [95%]"], parts),
        Table("Effort and size limits", ["Rule", "Advice"], [list(order) for order in advice.orders.items()]),
    ]
    limits: list[Block] = [_limits_table(advice.limits, advice.run["p_star"])] if advice.limits else []
    lacking = Section("Rules that the data do not allow", [Points("Not possible", _lacking(advice.skipped))])
    if not full:
        return [Section("", [status, *limits, *tables]), lacking, *result._remarks()]
    picture = result._picture("advice", "The draws allow for errors in the data, and nothing else.")
    limits += [result._picture("ofl", "A catch above the true OFL is overfishing.")] if limits else []
    run = provenance.run_table({key: str(value) for key, value in advice.run.items()})
    repeat = [run, *provenance.stock_tables(stock, stored_data), provenance.software_table()]
    return [
        Section("", [status]),
        warnings_section(result.warnings),
        Section("Catch limits", limits, "limits"),
        Section("Advice", [*tables, *[picture] * bool(advice.catches)], "advice"),
        lacking,
        Section("Data and assumptions", [Points("Note", result.notes), provenance.data_table(stock)], "data"),
        Section("Repeating this advice", repeat, "repeat"),
    ]


def _status(advice: Advised) -> Status:
    sentences = []
    for year, rows in sorted(grouped([row for row in advice.catches if row["estimate"] is not None], "year").items()):
        given = sorted((row["estimate"], row["name"]) for row in rows)
        ends = dict.fromkeys(f"{number(catch)} ({name})" for catch, name in (given[0], given[-1]))
        sentences.append(f"The catch advised for {year} is {'from ' * (len(ends) > 1)}{' to '.join(ends)}.")
    if advice.orders:
        orders = "; ".join(f"{order} ({name})" for name, order in advice.orders.items())
        sentences.append(f"The measures advised are: {orders}.")
    if advice.limits:
        headline, risk = _limits_in_words(advice.limits)
        return Status("unclear", headline, [risk, *(f"By the data-limited rules: {text}" for text in sentences)])
    caution = "Choose the rule for how it performs in simulation, and before seeing which one gives the most."
    return Status("unclear", " ".join(sentences) or "No rule gave advice.", [caution])


def _catch_cells(catches: list[Row]) -> list[dict[str, str]]:
    def percent(share: float | None) -> str:
        return "?" if share is None else f"{share:.0%}"

    return [
        {
            "Rule": row["name"],
            "For": str(row["year"]),
            "Advice": "none" if row["estimate"] is None else number(row["estimate"]),
            "Of status quo": percent(row["share_of_status_quo"]),
            "Draws: median [95%]": _spread(row),
            "As shares": "{} [{}, {}]".format(*(percent(row[f"share_{key}"]) for key in ("median", "lower", "upper"))),
        }
        for row in catches
    ]


def _spread(row: Row) -> str:
    return f"{number(row['median'])} [{number(row['lower'])}, {number(row['upper'])}]"


def _lacking(skipped: Mapping[str, str]) -> list[str]:
    by_reason = grouped([{"rule": rule, "reason": reason} for rule, reason in skipped.items()], "reason")
    return [f"{', '.join(row['rule'] for row in rows)}: {reason}." for reason, rows in by_reason.items()]


def _limits_in_words(rows: list[Row]) -> tuple[str, str]:
    """The first year's limits, and the risk of the lowest."""
    first_year = min(row["year"] for row in rows if row["name"] == "ofl")
    ofl, abc, *acl = (row for row in rows if row["year"] == first_year)
    headline = f"The acceptable catch (ABC) for {abc['year']} is {number(abc['estimate'])}."
    headline += "".join(f" After the ramp, the catch limit (ACL) is {number(row['estimate'])}." for row in acl)
    lowest = acl[0] if acl else abc
    return headline, (
        f"The overfishing limit (OFL) is {number(ofl['estimate'])}, with a 95% interval of {number(ofl['lower'])} "
        f"to {number(ofl['upper'])}. By the assessment, the chance that the {lowest['name'].upper()} exceeds it "
        f"is {chance_in_words(lowest['p_overfishing'])}."
    )


def _limits_table(rows: list[Row], p_star: float) -> Table:
    limits, body = ["ABC", "ACL"] if any(row["name"] == "acl" for row in rows) else ["ABC"], []
    for year, (first, *catches) in grouped(rows, "year").items():
        if catches:
            spread = with_interval(first)
            state = [chance_in_words(catches[-1]["p_overfishing"]), f"{catches[-1]['depletion']:.0%}"]
            body.append([str(year), spread, *(number(row["estimate"]) for row in catches), *state])
        else:
            body.append([str(year), *[""] * len(limits), f"{number(first['estimate'])} (assumed)", "", ""])
    header = ["Year", "OFL: median [95%]", *limits, "Chance of overfishing", "Biomass over unfished"]
    return Table(f"Catch limits from the assessment, at P* = {p_star:g}", header, body)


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
    """The report of `project`. `source` is the fit or posterior that was projected."""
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
