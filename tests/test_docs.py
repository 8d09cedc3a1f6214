"""The examples in the README, the manual and the notebooks run, and the links between pages hold."""

import json
import os
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import lime_jax as lj
from lime_jax.data.example import write_example
from lime_jax.reporting.glossary import terms_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


WITH_CODE = [page for page in PAGES if BLOCK.search(text_of(page))]


def test_the_page_for_jax_users_has_the_code_of_its_notebook_which_is_run():
    cells = json.loads(text_of(ROOT / "notebooks" / "8-for-jax-users.ipynb"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    assert code == [block.strip() for _, block in BLOCK.findall(text_of(ROOT / "docs" / "guide" / "jax.md"))]


def test_every_kind_of_block_is_run_or_is_not_code():
    kinds = {(kind, page.name) for page in PAGES for kind in re.findall(r"^ *```(\w+)", text_of(page), re.MULTILINE)}
    others = {(kind, name) for kind, name in kinds if kind not in ("python", "sh", "console", "toml", "json", "text")}
    assert others == {("bash", "studies.md")}, "only the script for SLURM, which needs a cluster, is left out"


def with_catch(folder):
    (folder / "catch.csv").write_text("year,catch\n" + "".join(f"{year},200\n" for year in range(2015, 2025)))
    stock = folder / "stock.toml"
    stock.write_text(text_of(stock).replace("[data]\n", '[data]\ncatch = "catch.csv"\ncatch_unit = "weight"\n'))


def with_a_short_test(folder):
    with_catch(folder)
    with open(folder / "stock.toml", "a") as file:
        file.write("\n[management]\nreplicates = 4\nyears = 10\n")


def with_two_species(folder):
    fish = pd.read_csv(ROOT / "docs" / "tutorial" / "fish.csv")
    pd.concat([fish.assign(species=name) for name in ("Aus bus", "Cus dus")]).to_csv(
        folder / "species.csv", index=False
    )


def with_two_fits(folder):
    for name, last_year in (("old", 2022), ("new", 2024)):
        (folder / name).mkdir()
        lj.assess(lj.read_stock(folder / "stock.toml", {"data.last_year": last_year})).save(folder / name / "fit.json")


def with_dated_fish(folder):
    fish = pd.read_csv(ROOT / "docs" / "tutorial" / "fish.csv")
    fish["stage"] = fish.stage.map({"immature": "II", "mature": "IV"})
    fish.to_csv(folder / "fish.csv", index=False)
    pd.concat([fish.assign(species=name) for name in ("Aus bus", "Cus dus")]).to_csv(
        folder / "species.csv", index=False
    )
    (folder / "stock.toml").unlink()


# The files that a page takes its reader to have, besides the example stock.
SET_UP = {
    "advice.md": with_catch,
    "mse.md": with_a_short_test,
    "growth.md": with_dated_fish,
    "size-limit.md": with_two_species,
    "compare.md": with_two_fits,
}
RUN_ELSEWHERE = ("jax.md", "tutorial.md")  # as a notebook, and against its printed output


@pytest.mark.slow
@pytest.mark.parametrize("page", [one for one in WITH_CODE if one.name not in RUN_ELSEWHERE], ids=lambda one: one.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    write_example(tmp_path)
    SET_UP.get(page.name, lambda _: None)(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lime_jax.app.server.serve", lambda *_, **__: None)  # tests/app runs the real one
    monkeypatch.setattr("lime_jax.reporting.sections.PAGE_DPI", 20)  # every picture is still drawn
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        prompt = r"\$ " if language == "console" else ""
        for command in re.findall(rf"(?:^{prompt}|&& )lime-jax (.*)", code, re.MULTILINE):
            is_filled_in = command.startswith("init") and Path("stock.toml").exists()
            if is_filled_in:
                Path("stock.toml").rename("filled-in.toml")
            status, _, messages = cli(*shlex.split(command, comments=True))
            if is_filled_in:
                Path("filled-in.toml").replace("stock.toml")
            assert status == 0, f"{command}: {messages}"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebook_runs(path, tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND")  # so that the kernel draws inline, as a user's does
    write_example(tmp_path)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    if kept := os.environ.get("LIME_JAX_KEEP_NOTEBOOKS"):  # for the manual, which shows their outputs
        nbformat.write(notebook, Path(kept, path.name))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs), "no plot was shown"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text_of(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_glossary_is_that_of_the_reports_which_explain_the_terms_that_they_use():
    page = runpy.run_path(ROOT / "manual" / "glossary.py")
    assert page["text"]() == text_of(page["PAGE"]), "run manual/glossary.py"
    assert [term.name for term in terms_in(["F40 is above M.", "A weekly spring"])] == ["F40", "M"]


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    script, number = runpy.run_path(ROOT / "manual" / "tutorial.py"), re.compile(r"\d+(?:\.\d+)?")
    shown, printed = text_of(script["PAGE"]), script["rerun"](tmp_path)
    assert number.sub("", printed).split() == number.sub("", shown).split(), "run manual/tutorial.py"
    figures = [[float(found) for found in number.findall(text)] for text in (printed, shown)]
    # Another processor can round the last digit the other way.
    assert all(abs(now - then) <= max(0.03 * then, 1.0 * then.is_integer()) for now, then in zip(*figures, strict=True))
