"""A projection's plot, page and files."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from lime_jax.assessment.projection.result import Projection, opening, rebuilding_cells, yearly_tables
from lime_jax.files import write_atomically
from lime_jax.report import record
from lime_jax.report.brief import Section, picture, table_from, write_brief
from lime_jax.report.drawing import TARGET, finished, grid, legend, value_limits, year_axis
from lime_jax.report.markup import Table, method_title
from lime_jax.report.results import column, grouped
from lime_jax.report.style import COLOURS, DASHES, save
from lime_jax.report.wording import Status, status_in_words
from lime_jax.text import csv_text

AXES = {
    "b_over_target": "Biomass over the target (ratio)",
    "p_rebuilt": "Chance of having reached it",
    "catch": "Catch (unit of the data)",
    "catch_over_current": "Catch over the last year's (ratio)",
    "f": "F (per year)",
}


def trajectories(projection: Projection) -> Figure:
    by_name = grouped(projection._rows, "name")
    names = [name for name in AXES if name in by_name]
    figure, axes = grid(len(names), 2, 2.6)
    for panel, name in zip(axes, names, strict=True):
        for number, (scenario, rows) in enumerate(grouped(by_name[name], "scenario").items()):
            years, colour = column(rows, "year"), COLOURS[number % len(COLOURS)]
            style = {"color": colour, "ls": DASHES[number % len(DASHES)], "lw": 1.7}
            panel.plot(years, column(rows, "estimate"), label=scenario, **style)
            panel.fill_between(years, column(rows, "lower"), column(rows, "upper"), color=colour, alpha=0.1, lw=0)
        levels = {"b_over_target": [1.0], "p_rebuilt": [0.5]}.get(name, [])
        for level in levels:
            panel.axhline(level, **TARGET)
        limits = value_limits(name, column(by_name[name], "estimate"), column(by_name[name], "upper"), levels)
        harvest = name == "f" and projection.source.method == "production"
        panel.set(ylim=(0, 1.02) if name == "p_rebuilt" else limits, ylabel="Harvest rate" if harvest else AXES[name])
        year_axis(panel, years)
    legend(figure, 5)
    return finished(figure, projection.source, "projections, as medians and 95% ranges")


def write_report(projection: Projection, path: str | os.PathLike[str]) -> Path:
    source = projection.source
    now = status_in_words(source)._replace(headline=opening(projection))
    results = Section(
        "Rebuilding",
        tables=[
            table_from(
                "Median years to reach the target, with the range of 95% of the draws", rebuilding_cells(projection)
            )
        ],
        pictures=[picture(trajectories(projection), "The first year is the last one with data.")],
    )
    yearly = [Table(title, cells[0], cells[1:]) for title, cells in yearly_tables(projection).items()]
    options = {f"projection {key}": value for key, value in projection.settings.items() if value is not None}
    sections = [
        results,
        Section("Year by year", ["Medians, with the range of 95% of the draws."], yearly),
        Section("Assumptions", [*projection.notes, *getattr(source.model, "assumptions", ())]),
        Section(
            "Repeating this projection",
            tables=record.repeat_tables(source, None, options | {"projection seed": projection.seed}),
        ),
    ]
    status = Status("unclear", now.headline, now.sentences)
    return write_brief(
        path, projection.name, f"Projections by {method_title(source)}", status, projection.warnings, sections
    )


def write_folder(projection: Projection, folder: Path) -> list[Path]:
    return [
        write_atomically(folder / "summary.txt", f"{projection}\n"),
        write_atomically(folder / "projection.csv", csv_text(projection._rows)),
        write_atomically(folder / "rebuilding.csv", csv_text(projection._rebuilding)),
        save(trajectories(projection), folder / "projection.png"),
        write_report(projection, folder / "report.html"),
    ]
