"""The files that a study writes."""

import re
from pathlib import Path

from lime_jax.files import replacing, write_atomically
from lime_jax.report import study_plots
from lime_jax.report.style import save
from lime_jax.studies.result import Study, replicate_rows
from lime_jax.text import csv_text, write_csv


def write_study(study: Study, folder: Path) -> None:
    study.save(folder / "study.npz")
    write_atomically(folder / "summary.txt", f"{study}\n")
    write_atomically(folder / "results.csv", csv_text(study.to_dict()["results"]))
    with replacing(folder / "replicates.csv") as path, open(path, "w", newline="", encoding="utf-8") as file:
        write_csv(file, list(next(replicate_rows(study))), replicate_rows(study))
    for name in study_plots.quantity_names(study):
        stem = re.sub(r"\W", "_", name)
        save(study_plots.errors(study, name), folder / f"errors_{stem}.png")
        save(study_plots.coverage(study, name), folder / f"coverage_{stem}.png")
