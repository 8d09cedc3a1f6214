"""Catch advice's plot, page and files."""

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lime_jax.files import replacing, write_atomically
from lime_jax.management.advice import Advice, advice_cells, lacking_sentences
from lime_jax.report import record
from lime_jax.report.brief import Section, picture, table_from, write_brief
from lime_jax.report.drawing import TARGET, WIDTH, legend, short
from lime_jax.report.style import BLUE, VERMILION, panels, save
from lime_jax.report.wording import Status
from lime_jax.text import csv_text, number, write_csv


def distributions(advice: Advice) -> Figure:
    rows = advice._rows
    figure, axes = panels(size=(WIDTH, 1.5 + 0.28 * len(rows)))
    panel = axes[0, 0]
    for place, row in enumerate(rows):
        draws = advice.draws[row["name"]]
        if row["median"] is not None:
            panel.hlines(place, row["lower"], row["upper"], color=BLUE, lw=1, label="95% of the draws")
            panel.hlines(place, *np.nanquantile(draws, [0.25, 0.75]), color=BLUE, lw=5, label="Middle half")
        if row["estimate"] is not None:
            panel.plot(
                row["estimate"], place, "D", color=VERMILION, mec="white", ms=7, label="From the data as they are"
            )
    if shared := [row for row in rows if row["share_of_status_quo"]]:
        status_quo = shared[0]["estimate"] / shared[0]["share_of_status_quo"]
        panel.axvline(status_quo, label="Status quo", **TARGET)
        scale = 100 / status_quo
        panel.secondary_xaxis("top", functions=(lambda x: x * scale, lambda x: x / scale)).set_xlabel(
            "Percent of status quo"
        )
    panel.set_yticks(range(len(rows)), [short(row["name"], 40) for row in rows])
    panel.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), xlabel="Catch (unit of the data)")
    legend(figure)
    figure.suptitle(f"{short(advice.name, 40)}: catch advice for {rows[0]['year']}", fontsize=11)
    return figure


def write_report(advice: Advice, path: str | os.PathLike[str]) -> Path:
    given = sorted((row["estimate"], row["name"]) for row in advice._rows if row["estimate"] is not None)
    year, headline = advice._rows[0]["year"], "No rule gave advice."
    if given:
        ends = dict.fromkeys(f"{number(catch)} ({name})" for catch, name in (given[0], given[-1]))
        headline = f"The catch advised for {year} is {'from ' * (len(ends) > 1)}{' to '.join(ends)}."
    caution = "Choose the rule for how it performs in simulation, and before seeing which one gives the most."
    run = {"seed": advice.seed, "draws": advice.to_dict()["draws"]}
    sections = [
        Section(
            "Advice",
            tables=[table_from("In the unit of the catch data", advice_cells(advice))],
            pictures=[picture(distributions(advice), "The draws allow for errors in the data, and nothing else.")],
        ),
        *([Section("Rules that the data do not allow", lacking_sentences(advice))] if advice.skipped else []),
        Section("Data and assumptions", advice.notes, [record.data_table(advice.stock)]),
        Section(
            "Repeating this advice",
            tables=[record.settings_table("The run", run), *record.stock_tables(advice.stock), record.software_table()],
        ),
    ]
    status = Status("unclear", headline, [caution])
    return write_brief(path, advice.name, "Catch advice by data-limited rules", status, advice.warnings, sections)


def write_folder(advice: Advice, folder: Path) -> list[Path]:
    draws = np.array(list(advice.draws.values())).T
    with replacing(folder / "draws.csv") as path, open(path, "w", newline="", encoding="utf-8") as file:
        rows = np.where(np.isfinite(draws), draws, None).tolist()  # type: ignore[call-overload]
        write_csv(file, list(advice.draws), (dict(zip(advice.draws, row, strict=True)) for row in rows))
    return [
        write_atomically(folder / "summary.txt", f"{advice}\n"),
        write_atomically(folder / "advice.csv", csv_text(advice._rows)),
        folder / "draws.csv",
        save(distributions(advice), folder / "advice.png"),
        write_report(advice, folder / "report.html"),
    ]
