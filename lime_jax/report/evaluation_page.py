"""An evaluation's page and files."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from lime_jax.files import replacing, write_atomically
from lime_jax.management.evaluation import (
    BASE,
    Evaluation,
    metric_cells,
    replicate_rows,
    robustness_cells,
    trajectory_rows,
)
from lime_jax.management.loop import PERFECT
from lime_jax.management.metrics import MEANING
from lime_jax.report import record
from lime_jax.report.brief import Section, picture, table_from, write_brief
from lime_jax.report.evaluation_plots import PLOTS
from lime_jax.report.style import save
from lime_jax.report.wording import Status
from lime_jax.text import csv_text, write_csv

CAPTIONS = {
    "trade-offs": "The upper right is best. Dashed lines are the criteria, and bars are two Monte Carlo errors.",
    "trajectories": "The first year is the last before management. The best catch is that of the best constant F.",
    "robustness": "Each column changes one range of the operating model. All share their random numbers.",
}


def _figures(evaluation: Evaluation) -> dict[str, Figure]:
    several = len(evaluation.settings["scenarios"]) > 1
    return {kind: draw(evaluation) for kind, draw in PLOTS.items() if several or kind != "robustness"}


def _finding(evaluation: Evaluation) -> Status:
    rows = [row for row in evaluation._rows if row["scenario"] == BASE and row["rule"] not in PERFECT]
    passing = [row["rule"] for row in rows if row["passes"]]
    headline = (
        f"{len(passing)} of {len(rows)} catch rule(s) met all three criteria{': ' * bool(passing)}{', '.join(passing)}."
    )
    sentences = ["These results hold for the simulated stocks, which are only as realistic as their ranges."]
    if marginal := [row["rule"] for row in rows if row["marginal"]]:
        sentences.append(f"More replicates could reverse the verdict on {', '.join(marginal)}.")
    if passing and len(evaluation.settings["scenarios"]) > 1:
        robust = [rule for rule in passing if all(row["passes"] for row in evaluation._rows if row["rule"] == rule)]
        sentences.append(f"Passing in every scenario too: {', '.join(robust) or 'none'}.")
    return Status("unclear" if passing else "low", headline, sentences)


def write_report(
    evaluation: Evaluation, path: str | os.PathLike[str], figures: dict[str, Figure] | None = None
) -> Path:
    pictures = {kind: picture(figure, CAPTIONS[kind]) for kind, figure in (figures or _figures(evaluation)).items()}
    scores = table_from("Percentages, with Monte Carlo errors", metric_cells(evaluation))
    sections = [
        Section("Performance", [MEANING], [scores], [pictures["trade-offs"]]),
        Section("Trajectories", pictures=[pictures["trajectories"]]),
    ]
    if "robustness" in pictures:
        worst = table_from("Over all scenarios (%)", robustness_cells(evaluation))
        sections.append(Section("Robustness", tables=[worst], pictures=[pictures["robustness"]]))
    run = {key: evaluation.settings[key] for key in ("seed", "replicates", "scenarios")}
    tables = [
        record.settings_table("The run", run),
        record.settings_table("The operating model, with its defaults", evaluation.settings["operating_model"]),
        record.software_table(),
    ]
    sections += [Section("Notes", evaluation.notes), Section("Repeating this evaluation", tables=tables)]
    subtitle = "Closed-loop evaluation of catch rules"
    return write_brief(path, evaluation.name, subtitle, _finding(evaluation), evaluation.warnings, sections)


def write_folder(evaluation: Evaluation, folder: Path) -> None:
    evaluation.save(folder / "evaluation.npz")
    write_atomically(folder / "summary.txt", f"{evaluation}\n")
    write_atomically(folder / "results.csv", csv_text(evaluation._rows))
    for name, rows in (("replicates", replicate_rows), ("trajectories", trajectory_rows)):
        with replacing(folder / f"{name}.csv") as path, open(path, "w", newline="", encoding="utf-8") as file:
            write_csv(file, list(next(rows(evaluation))), rows(evaluation))
    figures = _figures(evaluation)
    for kind, figure in figures.items():
        save(figure, folder / f"{kind}.png")
    write_report(evaluation, folder / "report.html", figures)
