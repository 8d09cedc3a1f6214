"""The examples in the README, the manual and the notebooks run, and the links between pages hold."""

import json
import os
import re
import runpy
import shlex
from pathlib import Path

import pytest

from lime_jax.data.example import write_example
from lime_jax.reporting.glossary import terms_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


WITH_CODE = [page for page in PAGES if BLOCK.search(text_of(page))]


def test_the_page_for_jax_users_has_the_code_of_its_notebook_which_is_run():
    cells = json.loads(text_of(ROOT / "notebooks" / "8-for-jax-users.ipynb"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    assert code == [block.strip() for _, block in BLOCK.findall(text_of(ROOT / "docs" / "guide" / "jax.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in WITH_CODE if page.name != "jax.md"], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for command in re.findall(r"(?:^|&& )lime-jax (.*)", code, re.MULTILINE):
            if command.startswith("init"):
                Path("stock.toml").rename("filled-in.toml")
            status, _, messages = cli(*shlex.split(command, comments=True))
            if command.startswith("init"):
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
